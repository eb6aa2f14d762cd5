"""The base voltages of buses, where the script gives none or one that does not fit.

The engine gives each bus the nearest base in the script's list, however far off that is.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import sqrt
from statistics import median_low
from typing import NamedTuple

import networkx as nx

from voltswarm.grid.errors import listing
from voltswarm.readers.grids.opendss.commands import set_base
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.readers.grids.opendss.primitives import WOUND, Primitive
from voltswarm.readers.grids.opendss.state import array_property

# Windings are rated up to 11% above their system, as 13.8 kV on 12.47, and 240 V is 15% above 208.
_MISFIT = 1.12


class _Rating(NamedTuple):
    bus: str
    kv: float  # to neutral
    is_sure: bool  # of one between two phases, nothing says that they are 120° apart


def fitting_bases(feeder: Engine, primitives: Sequence[Primitive], notes: list[str]) -> list[str]:
    """Commands that give its rated voltage to each bus whose base fits nothing that is connected to it.

    The buses that lines join share their ratings: those of sources and windings, which loads can confirm.
    """
    level_of = _levels(feeder, primitives)
    supplies = _by_level(_supply_ratings(feeder, primitives), level_of)
    loads = _by_level(_load_ratings(feeder), level_of)
    commands = []
    changed: dict[tuple[float, float], list[str]] = defaultdict(list)
    for bus, level in level_of.items():
        rated = [each.kv for each in supplies[level] if each.is_sure]
        fitting = [*rated, *(each.kv for each in loads[level] if each.is_sure)]
        if not rated:
            rated = [each.kv for each in supplies[level]]
            fitting += [kv * share for kv in rated for share in (1, sqrt(3) / 2, sqrt(3))]
        base = feeder.Buses(bus).kVBase
        if rated and not any(kv / _MISFIT < base < kv * _MISFIT for kv in fitting):
            commands.append(set_base(bus, median_low(rated), to_neutral=True))
            changed[base, median_low(rated)].append(bus)
    for (base, kv), buses in changed.items():
        notes.append(
            f"the base of {base:.4g} kV to neutral fits nothing at {listing(buses)}, so it is the "
            f"rated {kv:.4g} kV; 'Set VoltageBases' lacks {kv * sqrt(3):.4g}"
        )
    return commands


def _levels(feeder: Engine, primitives: Sequence[Primitive]) -> dict[str, int]:
    graph = nx.empty_graph(feeder.AllBusNames)
    for primitive in primitives:
        if primitive.kind not in WOUND:
            nx.add_path(graph, {node.rpartition(".")[0] for node in primitive.conductors if node})
    level_of = {bus: level for level, buses in enumerate(nx.connected_components(graph)) for bus in buses}
    return {bus: level_of[bus] for bus in feeder.AllBusNames}


def _by_level(ratings: Iterator[_Rating], level_of: dict[str, int]) -> dict[int, set[_Rating]]:
    found = defaultdict(set)
    for rating in ratings:
        found[level_of[rating.bus]].add(rating._replace(bus=""))
    return found


def _supply_ratings(feeder: Engine, primitives: Sequence[Primitive]) -> Iterator[_Rating]:
    element = feeder.ActiveCktElement
    for source in feeder.Vsources:
        yield _rating(element, 0, source.BasekV, element.NodeOrder[[0, element.NumConductors]])
    for primitive in primitives:
        if primitive.kind in WOUND:
            feeder.SetActiveElement(primitive.name)
            nodes = element.NodeOrder.reshape(element.NumTerminals, -1)
            for terminal, kv in enumerate(array_property(element, "kvs")):
                ends = nodes[terminal, :2] if primitive.kind == "transformer" else [nodes[terminal, 0], 0]
                yield _rating(element, terminal, kv, ends)


def _load_ratings(feeder: Engine) -> Iterator[_Rating]:
    for load in feeder.Loads:
        yield _rating(feeder.ActiveCktElement, 0, load.kV, feeder.ActiveCktElement.NodeOrder)


def _rating(element: Engine, terminal: int, kv: float, ends: Sequence[int]) -> _Rating:
    """The engine's ratings are between phases, but that of a single phase is across its own two `ends`."""
    bus = element.BusNames[terminal].partition(".")[0].lower()
    if element.NumPhases > 1:
        return _Rating(bus, kv / sqrt(3), True)
    if all(1 <= node <= 3 for node in ends):
        return _Rating(bus, kv / sqrt(3), False)
    return _Rating(bus, kv, True)
