"""The *sections* of a zone: the subtrees of its unmetered buses, any of which may have taken its growth."""

from collections import defaultdict

import numpy as np

from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.feeder import Feeder

MOST_GROWTH = 35.0  # times a section's share of its zone's load
MOST_SERVICE_GROWTH = 3.0  # a fuse would not bear more
LEAST_REST = 0.4  # of their share, that the zone's other loads keep
_MOST_SECTIONS = 256  # of a zone
_LOW_VOLTAGE_KV = 1.0
_SERVICE_SHARE = 0.02  # of the feeder's load; a transformer with more behind it feeds a network


def subtree_sums(feeder: Feeder, values: np.ndarray) -> np.ndarray:
    """By bus."""
    running = np.append(0, np.cumsum(values[feeder.order]))
    place = np.argsort(feeder.order)
    return running[place + feeder.subtree_size] - running[place]


def service_buses(feeder: Feeder) -> Mask:
    """Those behind a small transformer to low voltage."""
    grid = feeder.grid
    behind = subtree_sums(feeder, np.abs(grid.load))
    is_small = (
        (grid.base_kv > 0) & (grid.base_kv < _LOW_VOLTAGE_KV) & (behind < _SERVICE_SHARE * behind.max())
    )
    is_service = np.zeros(grid.size, bool)
    for bus in feeder.lines[is_small[feeder.lines]].tolist():
        above = feeder.parent[bus]
        is_service[bus] = is_service[above] or grid.base_kv[above] >= _LOW_VOLTAGE_KV
    return is_service


class Sections:
    """`zone_of` has each bus's meter, and `sizes` the power that it may draw.

    Attributes:
        place: Of each bus, depth first.
        outlet: By bus, the one that its meter feeds on the way to it; -1 at a meter.
    """

    def __init__(self, feeder: Feeder, zone_of: Indices, sizes: Floats) -> None:
        self._feeder = feeder
        self.place = np.argsort(feeder.order)
        self.is_service = service_buses(feeder)
        self.outlet = np.full(len(zone_of), -1)
        self._own = sizes.copy()  # of the bus's subtree, within its zone
        self._distinct: defaultdict[int, list[int]] = defaultdict(list)
        unmetered = feeder.lines[zone_of[feeder.lines] != feeder.lines].tolist()
        for bus in unmetered:
            above = feeder.parent[bus]
            self.outlet[bus] = bus if above == zone_of[bus] else self.outlet[above]
        loaded_children = np.zeros(len(zone_of), int)
        for bus in reversed(unmetered):
            self._own[feeder.parent[bus]] += self._own[bus]
            loaded_children[feeder.parent[bus]] += self._own[bus] > 0
            if sizes[bus] > 0 or loaded_children[bus] > 1:  # any other has the same loads as its child
                self._distinct[int(zone_of[bus])].append(bus)

    def of(self, meter: int) -> tuple[tuple[int, int], ...]:
        """A large zone has those in which growth would lower the voltage most."""
        buses = self._distinct[meter]
        if len(buses) > _MOST_SECTIONS:
            own = self._own[buses]
            most = np.where(self.is_service[buses], MOST_SERVICE_GROWTH, MOST_GROWTH)
            added = np.minimum((most - 1) * own, (1 - LEAST_REST) * (self._own[self.outlet[buses]] - own))
            drops = added * np.abs(self._feeder.path[buses] - self._feeder.path[meter])
            buses = np.take(buses, np.argsort(-drops)[:_MOST_SECTIONS]).tolist()
        return tuple(
            (int(self.place[bus]), int(self.place[bus] + self._feeder.subtree_size[bus])) for bus in buses
        )
