"""How much of the loading a set of meters leaves to the hypotheses, at the nominal loads.

It is estimation/hypotheses/ in outline, quick enough to try many sets: each line is one impedance, and
voltage readings are left out. A *group* is the unmetered buses behind one line that leaves a meter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.hypotheses.response import stress
from voltswarm.estimation.zones.sections import LEAST_REST, MOST_GROWTH, MOST_SERVICE_GROWTH, service_buses
from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.outline import PHASES

_STRAYING = 0.9  # of a zone's load from the feeder's level, as far as the agents allow for
_ALONE = 10.0  # and that of a substation with no other meter
_TINY = 1e-30


class Hiding(NamedTuple):
    """By place, depth first: the share by which its loading may exceed the feeder's."""

    by_section: Floats  # if its own subtree has grown
    by_meter: Floats  # if a meter at an end of its group is wrong
    group: Indices  # the place at which that begins


class Outline:
    """Arrays go by place, depth first. `multiple` of the loads collapses the feeder."""

    def __init__(self, layout: Layout, multiple: float) -> None:
        feeder = layout.feeder
        circuit = layout.circuit
        order = feeder.order
        self.place = np.argsort(order)
        self._places = np.arange(len(order))
        self._end = self._places + feeder.subtree_size[order]
        self._is_top = feeder.parent[order] < 0
        self.above = np.where(self._is_top, self._places, self.place[feeder.parent[order]])
        self._width = np.ones(len(order))  # the share of the phases that a bus has
        if feeder.grid.circuit is not None:
            phases = np.bincount(circuit.node_bus[layout.live], minlength=len(order))[order]
            self._width = np.where(service_buses(feeder)[order], 1, phases.clip(1, PHASES)) / PHASES
        self._most_growth = np.where(service_buses(feeder)[order], MOST_SERVICE_GROWTH, MOST_GROWTH) - 1
        load = multiple * feeder.grid.load[order] * ~self._is_top
        direction = np.exp(-1j * np.angle(load.sum()))
        self._line_stress = (
            stress(feeder.impedance[order] * direction) / self._width
        )  # for each unit of power
        self._path = self._along_paths(self._line_stress)
        self._load = np.abs(load)
        self._behind = self._in_subtrees(self._load)
        present = self._along_paths(self._line_stress * self._behind)
        self._worst_behind = np.minimum(present / min(present.max(), 1.0), 1.0)
        for place in self._places[::-1].tolist():
            above = self.above[place]
            self._worst_behind[above] = max(self._worst_behind[above], self._worst_behind[place])

    def hiding(self, meters: Sequence[int]) -> Hiding:
        """`meters` are places."""
        is_metered = np.zeros(len(self._places), bool)
        is_metered[meters] = True
        begins = is_metered | is_metered[self.above]
        group = self._latest(begins)
        zone = self._latest(is_metered)
        of_zone = np.bincount(zone, self._load, len(zone))
        own = self._in_subtrees(self._load - of_zone).clip(0)  # of each subtree, short of any meter
        top = np.where(is_metered, self._places, self.above[group])
        distance = self._path - self._path[top]
        of_group = self._along_paths(self._line_stress * own)
        of_group -= of_group[top]

        rest = own[group] - own
        added = np.minimum(self._most_growth * own, (1 - LEAST_REST) * rest * self._width)
        by_section = added * (distance - (of_group - distance * own) / (rest + _TINY))

        # A wrong meter moves power between its zone and the group that feeds it.
        fed = np.flatnonzero(is_metered & ~self._is_top)
        feeding = self.above[fed]
        of_feeding = own[group[feeding]]
        moved = _STRAYING * of_zone[fed] * of_feeding / (of_zone[fed] + of_feeding + _TINY)
        upstream = np.zeros(len(zone))
        mean_distance = of_group[feeding] / (of_feeding + _TINY)
        upstream[fed] = moved * (distance[feeding] + self._line_stress[fed] - mean_distance)
        more = np.full(len(zone), _STRAYING if len(fed) else _ALONE)
        more[fed] = moved / (of_zone[fed] + _TINY)
        less = np.zeros(len(zone))
        np.maximum.at(less, group[feeding], moved / (of_feeding + _TINY))
        by_meter = np.maximum(upstream[zone] + more[zone] * of_group, less[group] * of_group)
        return Hiding(by_section + self._worst_behind - 1, by_meter + self._worst_behind - 1, group)

    def _latest(self, marked: Mask) -> Indices:
        """For each place, the nearest marked one on its way to the substation."""
        nearest = np.where(marked, self._places, self.above)
        while not marked[nearest].all():
            nearest = nearest[nearest]
        return nearest

    def _in_subtrees(self, values: Floats) -> Floats:
        running = np.append(0, np.cumsum(values))
        return running[self._end] - running[:-1]

    def _along_paths(self, values: Floats) -> Floats:
        return np.cumsum(values - np.bincount(self._end, values, len(values) + 1)[:-1])
