"""What the AC grid itself does at the demands of its DC analogue, and along the analogue's direction.

A demand of the analogue is a real number. In AC it stands for active power, for reactive power, or in the
magnitude analogue for apparent power at the power factor of the load that is there.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from voltswarm.analysis.scaled_case import collapsed_case, held_controls, scaled_case, scaled_nose
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.flow import phase_flow
from voltswarm.grid.three_phase.layout import Layout, layout_of
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.grid.three_phase.outline import with_ports
from voltswarm.stability.dc.model import DcGrid

_MOST_DOUBLINGS = 30


@dataclass(frozen=True, eq=False)
class AcCheck:
    """Each answer is worked out when it is first asked for. Arrays follow the analogue's buses."""

    given: Grid
    scale: float
    dc: DcGrid
    added: float  # to each demand of the analogue
    direction: Floats
    reactive_limits: bool

    @cached_property
    def solvable(self) -> bool | None:
        if self._collapsed:
            return False
        if self.given.circuit is None:
            status = power_flow(self.given, self._grid.injection, reactive_limits=self.reactive_limits).status
        else:
            status = phase_flow(self._circuit).status
        return None if status == "not converged" else status == "solved"

    @cached_property
    def loading(self) -> float | None:
        if self._collapsed:
            return None
        try:
            if self.given.circuit is not None:
                fold = find_fold(self._circuit)
                return None if fold is None else fold.loading
            grid, scale = (self._grid, 1.0) if self.added else (self.given, self.scale)
            nose = scaled_nose(grid, scale, self.reactive_limits)
        except (NotApplicableError, SolverError):
            return None
        return None if nose is None else scale / nose.step

    @cached_property
    def distance(self) -> float | None:
        """The largest multiple of the direction that can be added; None if there is no such limit."""
        if self.solvable is None:
            return None
        if not self.solvable:
            return 0.0
        try:
            if self.given.circuit is not None:
                return self._distance_in_phases()
            growth = -self._by_bus(self.direction)
            base = self._grid.injection
            nose = find_nose(self.given, growth, base=base, reactive_limits=self.reactive_limits)
        except (NotApplicableError, SolverError):
            return None
        return None if nose is None else float(nose.step)

    def _distance_in_phases(self) -> float | None:
        """The continuation only multiplies a load, so this seeks the step at which the loading is 1."""
        circuit = self._serviced
        growth = self._by_port(self.direction)
        base = circuit.demand + self._by_port(np.full(len(self.direction), self.added))

        def excess(step: float) -> float:
            fold = find_fold(circuit, base + step * growth)
            return -1.0 if fold is None else fold.loading - 1

        alone = find_fold(circuit, growth)
        if alone is None:
            return None
        for far in alone.multiple * 1.01 * 2.0 ** np.arange(_MOST_DOUBLINGS):
            if excess(far) > 0:
                return float(brentq(excess, 0, far, xtol=1e-6 * far))
        return None

    @property
    def notes(self) -> tuple[str, ...]:
        notes = (*self._collapse, *held_controls(self.given, self.scale))
        if self.solvable is not False or self._collapsed:
            return notes
        return (
            f"{WARNING}the AC power flow has NO SOLUTION at this load. "
            "The figures are those of its DC analogue only.",
            *notes,
        )

    @cached_property
    def _collapse(self) -> tuple[str, ...]:
        return collapsed_case(self.given)

    @property
    def _collapsed(self) -> bool:
        return bool(self._collapse) and self.scale >= 1

    def _unit_power(self, load: Complexes) -> Complexes:
        """What one unit of the analogue's demand draws at each of these loads."""
        if self.dc.analogue != "magnitude":
            return np.full(len(load), 1j if self.dc.analogue == "reactive" else 1 + 0j)
        return np.exp(1j * np.angle(np.where(load.real > 0, load, load[load.real > 0].sum())))

    def _by_bus(self, demand: Floats) -> Complexes:
        by_bus = np.zeros(self.given.size)
        by_bus[self.dc.buses] = demand
        return by_bus * self._unit_power(self.given.load)

    def _by_port(self, demand: Floats) -> Complexes:
        """Each phase's demand is shared by the services that touch it."""
        circuit = self._serviced
        of_phase = dict(zip(self.dc.bus_ids, demand.tolist(), strict=True))
        nodes = zip(circuit.node_bus.tolist(), circuit.node_phase.tolist(), strict=True)
        by_node = np.array([of_phase.get(f"{self.given.bus_ids[bus]}.{phase}", 0.0) for bus, phase in nodes])
        served = set(map(frozenset, self._services))
        ports = zip(circuit.port_from.tolist(), circuit.port_to.tolist(), strict=True)
        at_service = np.array([frozenset(pair) in served for pair in ports], float)
        touching = abs(circuit.incidence)
        shares = by_node / np.maximum(at_service @ touching, 1)
        return at_service * (touching @ shares) * self._unit_power(circuit.load)

    @cached_property
    def _grid(self) -> Grid:
        grid = scaled_case(self.given, self.scale)
        return replace(grid, load=grid.load + self._by_bus(np.full(len(self.direction), self.added)))

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(feeder_of(scaled_case(self.given, self.scale)))

    @cached_property
    def _services(self) -> list[tuple[int, int]]:
        return list(zip(*(ends.tolist() for ends in self._layout.services), strict=True))

    @cached_property
    def _serviced(self) -> Circuit:
        """With a port wherever a customer could be."""
        return with_ports(self._layout.circuit, self._services)

    @cached_property
    def _circuit(self) -> Circuit:
        if not self.added:
            return self._layout.circuit
        added = self._by_port(np.full(len(self.direction), self.added))
        return replace(self._serviced, load=self._serviced.load + added)
