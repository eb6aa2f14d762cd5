"""All zones' passes in one process, for whoever has every reading."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.passes.advising import advise
from voltswarm.estimation.passes.noses import Nose, find_nose
from voltswarm.estimation.passes.root import conclude
from voltswarm.estimation.passes.zone_solver import ZoneSolver
from voltswarm.estimation.relief.programme import cheapest
from voltswarm.estimation.state.bad_data import Residuals, worst_group
from voltswarm.estimation.zones.orders import (
    FAILURE,
    NO_NUMBERS,
    Advice,
    Case,
    Conclusion,
    EstimationStep,
    Numbers,
    Order,
    PassSummary,
    Report,
)
from voltswarm.estimation.zones.partition import Metering, Partition, layout_for_zones, partition_of
from voltswarm.estimation.zones.zone import LEAST_NOISE, Action, Channel, Noise
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import plain_grid

_Result = TypeVar("_Result")
_ASSUMED = Case(from_no_load=True)


class WhatIf(NamedTuple):
    """A loading, and its gradient."""

    loading: float
    by_demand: Complexes  # of each port: by its active power, plus j times that by its reactive power
    by_setting: Floats  # of each element


class InProcess:
    """After `solve`, each of the `solvers` holds its part of the state."""

    def __init__(self, partition: Partition, noise: Noise, checks: bool = True) -> None:
        self._partition = partition
        self.solvers = [ZoneSolver(zone, noise, checks) for zone in partition.zones.values()]
        places = {solver.zone.bus: place for place, solver in enumerate(self.solvers)}
        self._children = [[places[child.agent] for child in each.zone.children] for each in self.solvers]
        self._tour = _depth_first(self._children)
        self.passes = 0  # that the last sample took
        self._noses: tuple[Nose, ...] = ()

    def solve(self, values: Mapping[str, Mapping[Channel, float]]) -> Conclusion:
        """`values` has each meter's readings, by its bus."""
        conclusion, self._noses = self._carry_out(conclude(self.solvers[0], self._open(values)))
        for solver in self.solvers:
            solver.finish(conclusion.whole)
        return conclusion

    def state(self) -> tuple[Complexes, Complexes, Floats]:
        """A copy of the estimate: the circuit's voltages, its ports' demand and its elements' settings."""
        circuit = self._partition.layout.circuit
        voltage = np.zeros(circuit.size, complex)
        demand = circuit.demand
        settings = circuit.settings.copy()
        for solver, members in zip(self.solvers, self._partition.members.values(), strict=True):
            if state := solver.state:
                voltage[members.nodes] = state.slots[: len(members.nodes)]
                demand[members.ports] = state.power
                settings[members.elements] = state.settings[:-1]
        return voltage, demand, settings

    def what_if(
        self, demand: Complexes, settings: Floats, reports: Mapping[Channel, float] | None = None
    ) -> WhatIf | None:
        """Trace any state, such as a changed copy of the estimate, in its place. None if no nose is found.

        The state may be beyond the nose. `demand` leaves out the reactive power that holds a voltage.
        With no estimate, `reports` may say what the flexible devices can give.
        """
        self._noses = ()
        if self.solvers[0].state is None:
            self._open({solver.zone.bus: reports or {} for solver in self.solvers})
            self._pass(EstimationStep(), NO_NUMBERS)
        zones = list(zip(self.solvers, self._partition.members.values(), strict=True))
        for solver, members in zones:
            solver.assume(demand[members.ports], np.append(settings[members.elements], 1))
        nose = self._carry_out(find_nose(_ASSUMED, self.solvers[0].zone.regulated))
        if nose is None or nose.loading is None or nose.cut is None:
            return None
        self._noses = (nose,)
        by_demand = np.zeros(len(demand), complex)
        by_setting = np.zeros(len(settings))
        for solver, members in zones:
            assert solver.curves is not None
            by_demand[members.ports], by_setting[members.elements] = solver.curves.gradient(_ASSUMED)
        by_demand *= nose.cut.factor
        by_setting *= nose.cut.factor
        return WhatIf(nose.loading, by_demand, by_setting)

    def advise(self, target: float) -> Advice | None:
        """Relief for the last sample or `what_if`."""
        if not self._noses:
            return None
        return self._carry_out(
            advise(self._noses, target, self.solvers[0].zone.regulated, shows_limits=False)
        )

    def actions(self, advice: Advice) -> list[Action]:
        """By how much each device that takes part lowers the demand."""
        return [action for solver in self.solvers for action in solver.actions(advice)]

    def _carry_out(self, passes: Passes[_Result]) -> _Result:
        try:
            command = next(passes)
            while True:
                command = passes.send(self._pass(*command))
        except StopIteration as end:
            return end.value

    def _open(self, values: Mapping[str, Mapping[Channel, float]]) -> Report:
        self.passes = 1
        reports = [FAILURE] * len(self.solvers)
        for place in reversed(range(len(reports))):
            solver = self.solvers[place]
            solver.begin(values.get(solver.zone.bus, {}))
            reports[place] = solver.open(*self._from_below(place, reports))
        return reports[0]

    def _pass(self, order: Order, solution: Numbers) -> Report:
        """Down and up again. Depth first, a zone answers while its arrays are in the processor's cache."""
        self.passes += 1
        at_top = [solution] * len(self.solvers)
        reports = [FAILURE] * len(self.solvers)
        for place, is_way_down in self._tour:
            solver = self.solvers[place]
            if is_way_down:
                children = self._children[place]
                for k, numbers in enumerate(solver.obey(order, at_top[place])):
                    at_top[children[k]] = numbers
            else:
                reports[place] = solver.answer(*self._from_below(place, reports))
        return reports[0]

    def _from_below(self, place: int, reports: list[Report]) -> tuple[list[Numbers], list[PassSummary]]:
        complements = []
        summaries = []
        for child in self._children[place]:
            complement, summary = reports[child]
            complements.append(complement)
            summaries.append(summary)
        return complements, summaries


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
    passes = InProcess(partition, LEAST_NOISE)
    passes.solve(readings)
    for solver in passes.solvers:
        if solver.state:
            solver.limits.breach(solver.state)
    cheapest(np.ones((1, 2)), np.ones(1), [None])
    worst_group(Residuals(value=np.ones(1), covariance=np.ones((1, 1)), channels=0), channels=[])
