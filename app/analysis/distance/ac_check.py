"""What the AC grid itself does at the demands of its DC analogue, which can be far more hopeful."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from voltswarm.analysis.scaled_case import collapsed_case, held_controls, scaled_case, scaled_nose
from voltswarm.grid.arrays import Indices
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.flow import phase_flow
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.grid.three_phase.outline import with_ports


@dataclass(frozen=True, eq=False)
class AcCheck:
    """Each answer is worked out when it is first asked for."""

    given: Grid
    scale: float
    added: complex  # to the demand of each of the analogue's buses
    buses: Indices  # those, on a balanced grid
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

    @cached_property
    def _grid(self) -> Grid:
        grid = scaled_case(self.given, self.scale)
        load = grid.load.copy()
        load[self.buses] += self.added
        return replace(grid, load=load)

    @cached_property
    def _circuit(self) -> Circuit:
        layout = layout_of(feeder_of(scaled_case(self.given, self.scale)))
        if not self.added:
            return layout.circuit
        services = list(zip(*(ends.tolist() for ends in layout.services), strict=True))
        circuit = with_ports(layout.circuit, services)
        served = {frozenset(pair) for pair in services}
        ports = zip(circuit.port_from.tolist(), circuit.port_to.tolist(), strict=True)
        at_service = np.array([frozenset(pair) in served for pair in ports])
        return replace(circuit, load=circuit.load + self.added * at_service)
