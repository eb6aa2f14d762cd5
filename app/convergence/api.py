"""One snapshot and the real agents: how fast they agree, and whether on the right value.

The agents are given one sample's readings, and then run round by round. After each round two things are
measured: the error, which is the worst agent's distance from the true VSIA, and the spread between the
highest agent and the lowest. The experiment ends when both are within the tolerance, when the agents have
come to rest on a wrong value, or after the most rounds allowed.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil, inf, isfinite, log, log1p
from pathlib import Path
from typing import Any, Literal

import networkx as nx
import numpy as np

from voltswarm.agents.consensus.base import Consensus
from voltswarm.convergence.result import Convergence
from voltswarm.convergence.spectrum import spectral_gap
from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import warnings_in
from voltswarm.grid.plugins import check_parameters
from voltswarm.readers.grids.formats import load_grid
from voltswarm.scenarios.reader import ScenarioSource, load_scenario
from voltswarm.scenarios.schema import MOST_ROUNDS
from voltswarm.simulation.plan import Plan, make_plan
from voltswarm.simulation.swarm import Swarm
from voltswarm.simulation.transport import carrier_for

_GRAPHS = ("feeder", "k-hop", "ring", "small-world", "geometric")
# Agents this much closer to each other than the tolerance have stopped moving, wherever they are.
_STILL = 0.1


def consensus(
    case: Grid | str | Path,
    *,
    algorithm: str | type[Consensus] = "tree",
    graph: str | Path = "feeder",
    loss: float = 0.0,
    scale: float = 1.0,
    seed: int = 1,
    tolerance: float = 1e-6,
    max_rounds: int = 100_000,
    overrides: Mapping[str, Any] | None = None,
    transport: Literal["mqtt", "sim"] = "sim",
    broker: str | None = None,
    three_phase: bool = False,
) -> Convergence:
    """Run the agents on one snapshot of a grid, and measure how fast they agree on its VSIA.

    The VSIA is the approximate voltage stability index, an average over the feeder's lines. In one round
    each agent may exchange messages with its neighbours.

    Args:
        case: A grid, a grid file or a bundled case's name.
        algorithm: "tree", "metropolis", "push-sum", "gossip", "trimmed", "FILE.py:Class" or a subclass of
            `Consensus`. Its parameters go in `overrides`, as "consensus.parameters.NAME".
        graph: Who talks to whom: "feeder", "k-hop", "ring", "small-world", "geometric" or a file of edges.
        loss: The chance that a message is lost, from 0 to 1.
        scale: The factor on every load.
        seed: The seed of all that is random.
        tolerance: How near the true VSIA every agent must get (dimensionless).
        max_rounds: When to give up.
        overrides: Further scenario keys, dotted, and their values.
        transport: "sim" for simulated links, or "mqtt" to pass the messages through a broker.
        broker: The address of your own MQTT broker.
        three_phase: Takes a pandapower net in three phases. An OpenDSS feeder always is.

    Returns:
        The rounds, messages and bytes that it took, and the error after each round.

    Examples:
        >>> import voltswarm
        >>> voltswarm.consensus("case33bw", loss=0.1).converged
        True
    """
    if overrides and "three_phase" in overrides:
        asked = {"grid": "given", "three_phase": overrides["three_phase"]}
        three_phase = three_phase or load_scenario(asked).three_phase
    grid = load_grid(case, three_phase=three_phase)
    if not (isinstance(algorithm, str) or (isinstance(algorithm, type) and issubclass(algorithm, Consensus))):
        raise InputError("the algorithm must be a name or a subclass of voltswarm.Consensus")
    scenario = {
        "grid": grid.name,
        "seed": seed,
        "load": {"scale": scale},
        "links": {"loss": loss},
        "consensus": {
            "algorithm": algorithm if isinstance(algorithm, str) else "tree",
            "graph": {"file": str(graph)} if graph not in _GRAPHS and Path(graph).suffix else graph,
            "tolerance": tolerance,
        },
    }
    if isinstance(algorithm, str):
        return _measure(make_plan(scenario, overrides, grid), max_rounds, None, transport, broker)
    # A class has no name that a scenario could give, so its parameters go round the scenario's checks.
    named = load_scenario(scenario, overrides=overrides)
    check_parameters(f"algorithm {algorithm.__name__}", algorithm, named.consensus.parameters)
    plan = make_plan(named, {"consensus.parameters": None}, grid)
    return _measure(replace(plan, scenario=named), max_rounds, algorithm, transport, broker)


def measure_convergence(
    scenario: ScenarioSource,
    *,
    overrides: Mapping[str, Any] | None = None,
    grid: Any = None,
    max_rounds: int = 100_000,
    transport: str = "sim",
) -> Convergence:
    """The same experiment on the first sample of a scenario."""
    return _measure(make_plan(scenario, overrides, grid), max_rounds, None, transport, None)


def _measure(
    plan: Plan, max_rounds: int, own_class: type[Consensus] | None, transport: str, broker: str | None
) -> Convergence:
    if not 1 <= max_rounds <= MOST_ROUNDS:
        raise InputError(f"max_rounds must be from 1 to {MOST_ROUNDS:,}, not {max_rounds}")
    scenario, tolerance = plan.scenario, plan.scenario.consensus.tolerance
    plant = plan.plant()
    truth = next(plant.samples())
    rows = []
    if truth.vsia is not None:
        with carrier_for(plan, transport, broker) as carrier:
            swarm = Swarm(_one_long_sample(plan, max_rounds), carrier=carrier, algorithm=own_class)
            swarm.measure(plant.read(truth), 0.0)
            rows = _run_rounds(swarm, plan.round_period, truth.vsia, tolerance, max_rounds)
    errors, spreads, messages, sizes = np.array(rows, float).reshape(-1, 4).T
    converged_at = _stays_within(errors, tolerance)
    agreed_at = _stays_within(spreads, tolerance)
    rounds = converged_at or len(rows)
    name = own_class.__name__ if own_class else scenario.consensus.algorithm
    gap = spectral_gap(plan.graph, name)
    diameter = _diameter(plan, name)
    return Convergence(
        algorithm=name,
        solvable=bool(truth.solvable),
        tolerance=tolerance,
        true_vsia=truth.vsia,
        converged=converged_at is not None,
        agreed=agreed_at is not None,
        rounds=rounds,
        rounds_to_agree=agreed_at,
        messages=int(messages[rounds - 1]) if rows else 0,
        bytes=int(sizes[rounds - 1]) if rows else 0,
        max_error=_last_if_finite(errors[:rounds]),
        spread=_last_if_finite(spreads),
        diameter=diameter,
        spectral_gap=gap,
        predicted_rounds=diameter if name == "tree" else _rounds_at_rate(errors, gap, tolerance),
        history={"error": errors, "spread": spreads, "messages": messages, "bytes": sizes},
        notes=tuple(dict.fromkeys([*plan.grid.notes, *warnings_in(plan.notes)])),
    )


def _one_long_sample(plan: Plan, max_rounds: int) -> Plan:
    """The agents do consensus alone, and no deadline of a sample falls within the experiment."""
    scenario = plan.scenario
    changes = {
        "sample_period": 4 * (max_rounds + 1) * plan.round_period,
        "consensus": scenario.consensus.model_copy(update={"exact": False}),
        "detection": scenario.detection.model_copy(update={"enabled": False}),
    }
    return replace(plan, scenario=scenario.model_copy(update=changes))


def _run_rounds(
    swarm: Swarm, period: float, truth: float, tolerance: float, max_rounds: int
) -> list[tuple[float, float, int, int]]:
    """The error, the spread, and the messages and bytes so far, after each round."""
    rows = []
    for done in range(max_rounds):
        swarm.env.run(until=(done + 0.9) * period)
        traffic = swarm.network.traffic
        held = [agent.vsia for agent in swarm.agents.values()]
        values = [value for value in held if value is not None]
        error = spread = inf
        if values and len(values) == len(held):
            error = max(max(values) - truth, truth - min(values))
            spread = max(values) - min(values)
        rows.append((error, spread, traffic.peer_messages, traffic.peer_bytes))
        converged = error <= tolerance and spread <= tolerance
        at_rest = spread <= _STILL * tolerance
        if converged or at_rest:
            break
    return rows


def _last_if_finite(values: Floats) -> float | None:
    if len(values) and isfinite(values[-1]):
        return float(values[-1])
    return None


def _stays_within(values: Floats, tolerance: float) -> int | None:
    """The round from which the values stay within the tolerance."""
    outside = np.flatnonzero(values > tolerance)
    first = int(outside[-1]) + 1 if len(outside) else 0
    return first + 1 if first < len(values) else None


def _diameter(plan: Plan, algorithm: str) -> int:
    """Of the links in use: tree sums use only a spanning tree."""
    graph = plan.graph
    if algorithm == "tree":
        graph = nx.Graph((parents[0], bus) for bus, parents in plan.overlay.parents.items() if parents)
    if len(graph) < 2:
        return 0
    if len(graph) > 1_000 or nx.is_tree(graph):  # two sweeps: exact on a tree, and otherwise a lower bound
        return int(nx.approximation.diameter(graph, seed=0))
    return int(nx.diameter(graph, usebounds=True))


def _rounds_at_rate(errors: Floats, gap: float, tolerance: float) -> int | None:
    """The rounds that it takes if each removes the share `gap` of the first error that is known."""
    known = np.flatnonzero(np.isfinite(errors))
    if not len(known) or gap <= 0:
        return None
    needed = log(max(errors[known[0]] / tolerance, 1)) / -log1p(-min(gap, 1 - 1e-12))
    return int(known[0]) + 1 + ceil(needed)
