"""The room for more load in one direction: until the first operating limit, and until collapse.

A direction is a pattern of load whose active power adds up to 1 per unit, so a step along it is the power
that is added. Generation stays as it is, and so does a load that feeds in. A grid that has no solution is
approached from a lighter load instead, and its room is negative.

Each figure is the load of a solved AC power flow: the last before the limit, or the one at the nose.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from voltswarm.analysis.assessment.findings import UNSOLVED
from voltswarm.analysis.assessment.first_limit import breach_above
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.limit_checks import BalancedLimits, Judged, PhaseLimits
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.controls import Controls
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.growth import Growth
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.outline import with_ports

_SHARES_TO_SHED = (0.1, 0.25, 0.5, 0.75, 0.9, 1.0)
_ENDLESS = "no amount of this load leads to collapse"


@dataclass(frozen=True)
class Room:
    """A figure is None if there is no such point or it was not found, and `reason` then says which."""

    collapse_kw: float | None = None  # more load at collapse; negative if that much must go for a solution
    limit_kw: float | None = None  # more load at the first operating limit; 0 if one is broken already
    limit: str | None = None  # "undervoltage", "overvoltage", "overload", or "collapse" if that comes first
    limit_bus: BusId | None = None
    weakest_bus: BusId | None = None  # whose voltage falls fastest at collapse
    weakest_phase: str | None = None
    reason: str | None = None


class Study(ABC):
    """One grid in one state.

    Attributes:
        present: That state against its limits; None if there is no solution.
    """

    def _take(self, grid: Grid, load: Complexes, present: Judged | None) -> None:
        self.grid = grid
        self.present = present
        self._load: Complexes = np.where(load.real < 0, 0, load)
        self._kw = 1000 * grid.base_mva

    @property
    def load(self) -> complex:
        """All that grows, in per unit."""
        return complex(self._load.sum())

    @abstractmethod
    def after(self, grid: Grid) -> "Study":
        """The study of what a contingency leaves of this grid, with taps and capacitors held."""

    def whole(self) -> Room:
        """For all loads in proportion."""
        if self.load.real == 0:
            return Room(reason="there is no load to grow")
        direction = self._load / self.load.real
        if self.present is None:
            return _or_reason(lambda: self._shortfall(direction))
        return _or_reason(lambda: self._room(direction))

    def at_bus(self, bus: int, power: complex) -> Room:
        """For a load at one bus, with the reactive power of `power` for each unit of active."""
        if self.present is None:
            return Room(reason=UNSOLVED["no solution"])
        return _or_reason(lambda: self._room(power * self._shares(bus)))

    def _shortfall(self, direction: Complexes) -> Room:
        for share in _SHARES_TO_SHED:
            room = self._collapse_from(share * self._load, direction)
            if room is not None and room.collapse_kw is not None:
                collapse_kw = min(room.collapse_kw - share * self.load.real * self._kw, 0.0)
                return replace(room, collapse_kw=collapse_kw, limit_kw=0.0, limit="collapse")
        raise NotApplicableError(
            "there is no solution with this generation, at this load or at a lighter one"
        )

    def _room(self, direction: Complexes) -> Room:
        assert self.present is not None
        if self.present.breaches:
            breach = self.present.breaches[0]
            room = self._collapse_from(np.zeros_like(direction), direction)
            if room is None:
                raise SolverError(UNSOLVED["not converged"])
            return self._with_limit(room, 0.0, breach.kind, self.grid.index(breach.bus))
        room = self._within_limits(direction)
        if room.limit is None and room.collapse_kw is not None:
            return replace(room, limit_kw=room.collapse_kw, limit="collapse")
        return room

    def _with_limit(self, room: Room, step: float, kind: str, bus: int) -> Room:
        return replace(room, limit_kw=step * self._kw, limit=kind, limit_bus=self.grid.bus_ids[bus])

    @abstractmethod
    def _shares(self, bus: int) -> Complexes:
        """How a load at this bus is spread, adding up to 1."""

    @abstractmethod
    def _collapse_from(self, shed: Complexes, direction: Complexes) -> Room | None:
        """The room until collapse alone, once this load is shed. None if that leaves no solution."""

    @abstractmethod
    def _within_limits(self, direction: Complexes) -> Room:
        """The room of a state that keeps its limits. It has no `limit` if none is met."""


def _or_reason(find: Callable[[], Room]) -> Room:
    try:
        return find()
    except (NotApplicableError, SolverError) as error:
        return Room(reason=str(error))


class BalancedStudy(Study):
    def __init__(self, grid: Grid, reactive_limits: bool) -> None:
        self._reactive_limits = reactive_limits
        self._limits = BalancedLimits(grid)
        self._flow = power_flow(grid, reactive_limits=reactive_limits)
        if self._flow.status == "not converged":
            raise SolverError(f"{grid.name}: {UNSOLVED[self._flow.status]}")
        present = self._limits.judge(self._flow.voltage, self._flow.injection) if self._flow.solved else None
        self._take(grid, grid.load, present)

    def after(self, grid: Grid) -> Study:
        return BalancedStudy(grid, self._reactive_limits)

    def _shares(self, bus: int) -> Complexes:
        return (np.arange(self.grid.size) == bus).astype(complex)

    def _collapse_from(self, shed: Complexes, direction: Complexes) -> Room | None:
        base = self.grid.injection + shed
        if shed.any() and not power_flow(self.grid, base, reactive_limits=self._reactive_limits).solved:
            return None
        nose = find_nose(self.grid, -direction, base=base, reactive_limits=self._reactive_limits)
        if nose is None:
            return Room(reason=_ENDLESS)
        return Room(collapse_kw=nose.step * self._kw, weakest_bus=nose.weakest_bus)

    def _within_limits(self, direction: Complexes) -> Room:
        grid = self.grid
        start = self._flow.voltage

        def judged_at(step: float) -> Judged | None:
            nonlocal start
            injection = grid.injection - step * direction
            flow = power_flow(grid, injection, start=start, reactive_limits=self._reactive_limits)
            if not flow.solved:
                return None
            start = flow.voltage
            return self._limits.judge(flow.voltage, flow.injection)

        room = self._collapse_from(np.zeros_like(direction), direction)
        assert room is not None and self.present is not None
        nose = None if room.collapse_kw is None else room.collapse_kw / self._kw
        step, breach = breach_above(judged_at, 0.0, self.present, nose)
        if breach is None:
            return room
        return self._with_limit(room, step, breach.kind, grid.index(breach.bus))


class PhaseStudy(Study):
    """Without `controls`, taps and capacitors are held. Load can be added at the `buses`."""

    def __init__(self, grid: Grid, controls: Controls | None = None, buses: Sequence[int] = ()) -> None:
        layout = layout_of(feeder_of(grid))
        first, second = layout.services
        chosen = np.isin(layout.circuit.node_bus[first], buses)
        services = list(zip(first[chosen].tolist(), second[chosen].tolist(), strict=True))
        circuit = with_ports(layout.circuit, services)
        served = {frozenset(pair) for pair in services}
        ports = zip(circuit.port_from.tolist(), circuit.port_to.tolist(), strict=True)
        self._serves = np.array([frozenset(pair) in served for pair in ports], bool)
        self._circuit = circuit
        self._controls = controls or Controls(circuit)
        self._limits = PhaseLimits(layout)
        self._solve(grid, circuit)

    def after(self, grid: Grid) -> Study:
        assert grid.circuit is not None
        if grid.circuit.elements is not self._circuit.elements or self._serves.any():
            return PhaseStudy(grid)
        # Ordering the equations of a large feeder takes ten times as long as the study itself.
        study = copy(self)
        study._controls = Controls(self._circuit)
        study._solve(grid, grid.circuit)
        return study

    def _solve(self, grid: Grid, state: Circuit) -> None:
        self._demand = state.demand
        self._settings = state.settings
        self._voltage = solve_flow(self._circuit, state.demand, state.settings)
        present = None if self._voltage is None else self._limits.judge(self._voltage, state.settings)
        self._take(grid, state.load, present)

    def _shares(self, bus: int) -> Complexes:
        ports = self._serves & (self._circuit.port_bus == bus)
        if not ports.any():
            raise NotApplicableError("the bus has no phase to take a load")
        return (ports / ports.sum()).astype(complex)

    def _collapse_from(self, shed: Complexes, direction: Complexes) -> Room | None:
        circuit = self._circuit
        voltage = self._voltage
        controls = self._controls
        if shed.any():
            voltage = solve_flow(circuit, self._demand - shed, self._settings)
            controls = Controls(circuit)  # they are where the collapse left them
        if voltage is None:
            return None
        return self._to_collapse(
            Growth(circuit, controls, self._demand - shed, direction, voltage, self._settings)
        )

    def _within_limits(self, direction: Complexes) -> Room:
        assert self._voltage is not None
        limits = self._limits
        growth = Growth(self._circuit, self._controls, self._demand, direction, self._voltage, self._settings)
        ending = growth.advance(lambda _, voltage, settings: limits.judge(voltage, settings).excesses)
        if ending != "watched":
            return self._at_the_end(growth)
        step = growth.step
        kind, bus = limits.judge(growth.voltage, growth.settings).tightest
        return self._with_limit(self._to_collapse(growth), step, kind, bus)

    def _to_collapse(self, growth: Growth) -> Room:
        growth.advance()
        return self._at_the_end(growth)

    def _at_the_end(self, growth: Growth) -> Room:
        port = growth.weakest_port
        if port is None:
            return Room(reason=_ENDLESS)
        return Room(
            collapse_kw=growth.step * self._kw,
            weakest_bus=self.grid.bus_ids[self._circuit.port_bus[port]],
            weakest_phase=self._circuit.port_keys[port],
        )
