"""The nodes of a zone that no reading touches, in the order in which they can be eliminated."""

import numpy as np

from voltswarm.estimation.zones.zone import GROUND, Zone
from voltswarm.grid.arrays import Indices

_FEWEST = 4  # fewer are as quickly eliminated along with the rest


def interior_nodes(zone: Zone) -> Indices:
    """The furthest from the meter come first. On a tree, that joins no two nodes that were apart."""
    if zone.nodes < _FEWEST:
        return np.empty(0, np.intp)
    spans = [*zone.voltmeters, *(port for port in zone.ports if port.bus == zone.bus)]
    reached = {GROUND, *range(zone.nodes, zone.own_slots + zone.top)}
    reached.update(end for span in spans for end in (span.first, span.second))
    reached.update(outlet.node for outlet in zone.outlets)

    neighbours = _neighbours(zone)
    outwards: list[int] = []
    front = sorted(reached - {GROUND})
    while front:
        front = sorted({other for slot in front for other in neighbours[slot]} - reached)
        reached.update(front)
        outwards += front
    outwards += [node for node in range(zone.nodes) if node not in reached]
    return np.array(outwards[::-1] if len(outwards) >= _FEWEST else [], np.intp)


def _neighbours(zone: Zone) -> list[set[int]]:
    neighbours: list[set[int]] = [set() for _ in range(zone.own_slots + zone.top + 1)]
    for row, column in zip(zone.admittances.row, zone.admittances.column, strict=True):
        neighbours[row].add(column)
    for port in zone.ports:
        neighbours[port.first].add(port.second)
        neighbours[port.second].add(port.first)
    return neighbours
