"""A quick ranking of all buses, by how well a meter there splits the loads.

Meters cut the loads into groups whose totals are known. With w the loading's sensitivity to a load and P its
size, knowing a group's total takes (Σ w P)² / Σ P² from the loading's variance. So a meter is worth most
where it parts the loads that matter from those that do not. Voltages and phases are left out.
"""

import heapq
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.placement.linear import LinearFeeder
from voltswarm.grid.arrays import Floats, Indices

_ROUNDING = 1e-12  # of a running sum


class _Split(NamedTuple):
    """The best meter in one group. Groups hold places in the feeder's depth-first order."""

    loss: float  # the gain's negative, so that a heap gives the best first
    place: int
    parts: list[Indices]


def best_splits(linear: LinearFeeder, metered: Collection[int]) -> Iterator[int]:
    """Every bus that is not `metered`, each the best after those before it."""
    splitter = _Splitter(linear)
    waiting = [splitter.best_in(group) for group in splitter.groups(set(metered))]
    heapq.heapify(waiting)
    while waiting:
        split = heapq.heappop(waiting)
        yield int(linear.layout.feeder.order[split.place])
        for part in split.parts:
            heapq.heappush(waiting, splitter.best_in(part))


class _Splitter:
    def __init__(self, linear: LinearFeeder) -> None:
        feeder = linear.layout.feeder
        circuit = linear.layout.circuit
        self._feeder = feeder
        place_of = np.argsort(feeder.order)
        self._above = place_of[feeder.parent[feeder.order]]
        self._beyond = np.arange(len(place_of)) + feeder.subtree_size[feeder.order]
        size = np.abs(circuit.load[linear.loaded])
        # A row for each bus: P², and then w P in each load pattern.
        terms = np.column_stack([size**2, (linear.gradients[:, : len(size)] * size).T])
        self._terms = np.zeros((len(place_of), terms.shape[1]))
        np.add.at(self._terms, place_of[circuit.port_bus[linear.loaded]], terms)
        self._least = _ROUNDING * (size @ size or 1.0)

    def groups(self, metered: set[int]) -> list[Indices]:
        """The unmetered buses behind each line that leaves a meter."""
        groups: list[list[int]] = []
        group_of: dict[int, list[int]] = {}
        for place, bus in enumerate(self._feeder.order.tolist()):
            if bus in metered:
                continue
            parent = int(self._feeder.parent[bus])
            if parent in metered:
                groups.append([])
                group_of[bus] = groups[-1]
            else:
                group_of[bus] = group_of[parent]
            group_of[bus].append(place)
        return [np.array(group) for group in groups]

    def best_in(self, group: Indices) -> _Split:
        own = self._terms[group]
        running = np.vstack([np.zeros(own.shape[1]), np.cumsum(own, axis=0)])
        ends = np.searchsorted(group, self._beyond[group])
        below = running[ends] - running[:-1]
        known_below = self._known(below)
        gain = self._known(own) + self._known(below[0] - below) - known_below[0]
        np.add.at(gain, np.searchsorted(group, self._above[group[1:]]), known_below[1:])
        best = int(gain.argmax())
        parts = [np.concatenate([group[:best], group[ends[best] :]])] if best else []
        child = best + 1
        while child < ends[best]:
            parts.append(group[child : ends[child]])
            child = int(ends[child])
        return _Split(loss=-float(gain[best]), place=int(group[best]), parts=parts)

    def _known(self, sums: Floats) -> Floats:
        return (sums[:, 1:] ** 2).mean(axis=1) / (np.abs(sums[:, 0]) + self._least)
