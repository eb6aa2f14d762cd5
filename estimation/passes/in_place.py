"""All zones' passes in one process, for whoever has every reading."""

from collections.abc import Mapping

import numpy as np

from voltswarm.estimation.passes.fit_step import Residuals
from voltswarm.estimation.passes.limits import ZoneLimits
from voltswarm.estimation.passes.misfits import culprits
from voltswarm.estimation.passes.pilot import pilot
from voltswarm.estimation.passes.scratch import Scratch
from voltswarm.estimation.passes.worker import FAILURE, Report, Worker
from voltswarm.estimation.zones.orders import Conclusion, Digest, Numbers, Order
from voltswarm.estimation.zones.partition import Metering, Partition, layout_for_zones, partition_of
from voltswarm.estimation.zones.zone import LEAST_NOISE, Channel, Noise
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import plain_grid


class InPlace:
    """After `solve`, each of the `workers` holds its part of the state."""

    def __init__(self, partition: Partition, noise: Noise, checks: bool = True) -> None:
        self._partition = partition
        scratch = Scratch()
        self.workers = [Worker(zone, noise, scratch, checks) for zone in partition.zones.values()]
        places = {worker.zone.bus: place for place, worker in enumerate(self.workers)}
        self._children = [[places[child.agent] for child in each.zone.children] for each in self.workers]
        self._tour = _depth_first(self._children)
        self.passes = 0  # that the last sample took

    def solve(self, values: Mapping[str, Mapping[Channel, float]]) -> Conclusion:
        """`values` has each meter's readings, by its bus."""
        substation = self.workers[0]
        decisions = pilot(substation, self._open(values))
        try:
            command = next(decisions)
            while True:
                command = decisions.send(self._pass(*command))
        except StopIteration as end:
            conclusion: Conclusion = end.value
        for worker in self.workers:
            worker.finish(conclusion.whole)
        return conclusion

    def state(self) -> tuple[Complexes, Complexes, Floats]:
        """The circuit's voltages, its ports' demand and its elements' settings, as they were fitted."""
        circuit = self._partition.layout.circuit
        voltage = np.zeros(circuit.size, complex)
        demand = circuit.demand
        settings = circuit.settings.copy()
        for worker, members in zip(self.workers, self._partition.members.values(), strict=True):
            if worker.is_fitting:
                state = worker.state
                voltage[members.nodes] = state.slots[: len(members.nodes)]
                demand[members.ports] = state.power
                settings[members.elements] = state.settings[:-1]
        return voltage, demand, settings

    def _open(self, values: Mapping[str, Mapping[Channel, float]]) -> Report:
        self.passes = 1
        reports = [FAILURE] * len(self.workers)
        for place in reversed(range(len(reports))):
            worker = self.workers[place]
            worker.begin(values.get(worker.zone.bus, {}))
            reports[place] = worker.open(*self._from_below(place, reports))
        return reports[0]

    def _pass(self, order: Order, solution: Numbers) -> Report:
        """Down and up again. Depth first, a zone answers while its arrays are in the processor's cache."""
        self.passes += 1
        at_top = [solution] * len(self.workers)
        reports = [FAILURE] * len(self.workers)
        for place, is_way_down in self._tour:
            worker = self.workers[place]
            if is_way_down:
                children = self._children[place]
                for k, numbers in enumerate(worker.obey(order, at_top[place])):
                    at_top[children[k]] = numbers
            else:
                reports[place] = worker.answer(*self._from_below(place, reports))
        return reports[0]

    def _from_below(self, place: int, reports: list[Report]) -> tuple[list[Numbers], list[Digest]]:
        blocks = []
        digests = []
        for child in self._children[place]:
            block, digest = reports[child]
            blocks.append(block)
            digests.append(digest)
        return blocks, digests


def _depth_first(children: list[list[int]]) -> list[tuple[int, bool]]:
    """Each zone twice: on the way down, and once all that is below it is done."""
    tour = []
    waiting = [(0, True)]
    while waiting:
        place, is_way_down = waiting.pop()
        tour.append((place, is_way_down))
        if is_way_down:
            waiting.append((place, False))
            waiting += [(child, True) for child in children[place]]
    return tour


def rehearse(with_interior: bool = False) -> None:
    """Solve a small feeder, so that the kernels are loaded: those for unmetered buses only if asked."""
    buses = 10 if with_interior else 2
    lines = np.column_stack([np.arange(buses - 1), np.arange(1, buses)])
    load = np.eye(buses, dtype=complex)[1]
    grid = plain_grid("rehearsal", 1.0, load, lines, np.full(buses - 1, 0.1 + 0.1j))
    partition = partition_of(layout_for_zones(feeder_of(grid)), Metering(buses=[0, 1]))
    readings = {"1": {Channel("voltage"): 1.0}, "2": {Channel("voltage"): 0.88, Channel("p"): 1.0}}
    passes = InPlace(partition, LEAST_NOISE)
    passes.solve(readings)
    for worker in passes.workers:
        ZoneLimits(worker.zone, worker.state).breach()
    culprits(Residuals(value=np.ones(1), covariance=np.ones((1, 1)), channels=0), channels=[])
