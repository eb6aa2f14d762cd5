"""What the user should know about a plan before time starts."""

from math import ceil
from typing import Any

from voltswarm.agents.consensus.trimmed import Trimmed, bears_liars
from voltswarm.estimation.verdict import UNCHECKED_METER
from voltswarm.grid.errors import listing
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.neighbours import Neighbours
from voltswarm.scenarios.schema import Scenario
from voltswarm.simulation.model import Model

VERDICT_PASSES = 25  # enough to find a bad sensor too
PLAN_PASSES = 75  # further ones, for nearly every plan of relief
_USABLE = 0.9  # of a sample, after which an agent has had its last word
_WAIT_FOR_A_LOSS = 2.5  # times the delay
_MOST_LOSS = 0.9


def few_meters(model: Model, faults: list[PlacedFault]) -> list[str]:
    grid = model.grid
    lines = int(model.metered_lines.sum())
    if lines == len(model.feeder.lines):
        return []
    notes = [
        f"{len(model.agents):,} of {grid.size:,} buses have a meter. The loading is of the whole feeder, "
        f"and VSIA of the {lines:,} of its {len(model.feeder.lines):,} lines whose flow is read."
    ]
    if len(model.agents) == 1:
        notes.append(f"{WARNING}{UNCHECKED_METER}")
    faults = [each for each in faults if each.fault.quantity != "output"]
    if idle := [grid.bus_ids[bus] for each in faults for bus in each.buses if bus not in model.agents]:
        notes.append(f"Faults at buses with no meter have no effect on an agent: {listing(idle)}.")
    return notes


def ignored_limits(scenario: Scenario, grid: Grid) -> list[str]:
    if scenario.reactive_limits or not len(grid.limited):
        return []
    return [
        "Generators hold their voltage whatever that takes, which overstates the margin. "
        "Set reactive_limits = true to keep them within their limits."
    ]


def too_little_time(scenario: Scenario, depth: int, round_period: float) -> list[str]:
    """`depth` is the most links between the substation's agent and another."""
    links = scenario.links
    loss = min(links.loss, _MOST_LOSS)
    hop = (links.delay + links.jitter) * (1 + _WAIT_FOR_A_LOSS * loss / (1 - loss))
    passes = VERDICT_PASSES + PLAN_PASSES * (scenario.control.mode == "act")
    for_passes = passes * hop * scenario.consensus.exact / _USABLE
    needed = 2 * depth * max(for_passes, round_period)
    if scenario.sample_period >= needed:
        return []
    return [
        f"{WARNING}A sample of {scenario.sample_period:g} s may be too short for these links. A verdict that "
        f'comes late can alarm, but is never "safe" and commands nothing. '
        f"sample_period = {ceil(needed)} would do."
    ]


def too_few_links(scenario: Scenario, neighbours: Neighbours) -> list[str]:
    if scenario.consensus.algorithm != "trimmed":
        return []
    parameters: dict[str, Any] = scenario.consensus.parameters or {}
    liars = Trimmed(**parameters).liars
    if bears_liars(neighbours, liars):
        return []
    return [
        f"{WARNING}This graph is not known to bear trimming with liars = {liars}, so the agents may never "
        f'agree. consensus.graph = "k-hop" with hops = {2 * liars + 1} does.'
    ]
