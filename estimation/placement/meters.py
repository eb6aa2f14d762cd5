"""What meters would read, as linear functions of the unknowns in `linear`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltswarm.estimation.placement.linear import LinearFeeder
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.circuit import GROUND, across
from voltswarm.grid.errors import SolverError
from voltswarm.grid.three_phase.flow import solve_flow

USUAL_NOISE = Noise(voltage=0.005, power=0.01, current=0.01)
USUAL_LOADING = 0.85  # between the warning and the critical level, where an error matters most
_RESOLUTION = 0.05  # of a typical load
_READINGS_AT_ONCE = 64


class Readings(NamedTuple):
    """A row for each reading, in standard deviations of its noise."""

    bus: Indices
    by_voltage: sparse.csr_array  # by the nodes' real parts, and then their imaginary parts
    by_unknown: sparse.csr_array  # with the voltages held


class LinearMeters:
    """What a meter at each bus would read at one loading of the nominal loads."""

    def __init__(self, feeder: LinearFeeder, loading: float, noise: Noise) -> None:
        circuit = feeder.layout.circuit
        self.feeder = feeder
        self.loading = loading
        self._noise = noise
        self._multiple = loading * feeder.fold.multiple
        self._demand = self._multiple * circuit.demand
        voltage = solve_flow(circuit, self._demand)
        if voltage is None:
            raise SolverError(f"{feeder.layout.feeder.grid.name}: no power flow at a loading of {loading:g}")
        self._voltage = voltage
        self._jacobian = feeder.jacobian(voltage, self._demand)
        self._mismatch = feeder.mismatch(voltage, self._multiple)
        self._least_power = _RESOLUTION * np.abs(self._demand[self._demand != 0]).mean()
        kinds = [self._voltages(), self._port_powers(), self._flows()]
        self._readings = Readings(
            bus=np.concatenate([kind.bus for kind in kinds]),
            by_voltage=sparse.vstack([kind.by_voltage for kind in kinds], format="csr"),
            by_unknown=sparse.vstack([kind.by_unknown for kind in kinds], format="csr"),
        )

    def responses(self, buses: Sequence[int]) -> tuple[Floats, Indices]:
        """A row by the unknowns for each reading, bus after bus, and where each bus's rows begin and end."""
        readings = self._readings
        rows_of = [np.flatnonzero(readings.bus == bus) for bus in buses]
        rows = np.concatenate(rows_of)
        responses = readings.by_unknown[rows].toarray()
        for first in range(0, len(rows), _READINGS_AT_ONCE):
            part = slice(first, first + _READINGS_AT_ONCE)
            adjoint = self._jacobian.solve(readings.by_voltage[rows[part]].toarray().T, trans="T")
            responses[part] -= (self._mismatch.T @ adjoint).T
        return responses, np.cumsum([0, *map(len, rows_of)])

    def _voltages(self) -> Readings:
        layout = self.feeder.layout
        circuit = layout.circuit
        phases = np.flatnonzero(layout.live)
        between = circuit.port_to != GROUND
        first = np.concatenate([phases, circuit.port_from[between]])
        second = np.concatenate([np.full(len(phases), GROUND), circuit.port_to[between]])
        spans = across(first, second, circuit.size)
        relative = sparse.diags_array(1 / (self._noise.voltage * (spans @ self._voltage))) @ spans
        return Readings(
            bus=circuit.node_bus[first],
            by_voltage=_real_part(relative),
            by_unknown=sparse.csr_array((len(first), self._mismatch.shape[1])),
        )

    def _port_powers(self) -> Readings:
        circuit = self.feeder.layout.circuit
        used = np.flatnonzero((circuit.load != 0) | (circuit.generation != 0))
        change = self._weights(self._demand[used]) @ (self._multiple * self.feeder.powers[used])
        by_unknown = sparse.vstack([change.real, change.imag], format="csr")
        by_unknown.resize((2 * len(used), self._mismatch.shape[1]))
        return Readings(
            bus=np.tile(circuit.port_bus[used], 2),
            by_voltage=sparse.csr_array((2 * len(used), 2 * circuit.size)),
            by_unknown=by_unknown,
        )

    def _flows(self) -> Readings:
        layout = self.feeder.layout
        circuit = layout.circuit
        entries = circuit.entries
        nodes = layout.outlet_node
        shape = (len(nodes), circuit.size)
        part = layout.entry_outlet >= 0
        places = (layout.entry_outlet[part], entries.column[part])
        to_current = sparse.csr_array((entries.at(circuit.settings)[part], places), shape)
        current = to_current @ self._voltage
        weights = self._weights(self._voltage[nodes] * current)
        # With S = V conj(I), dP is the real part of conj(I) dV + conj(V) dI. dQ has their difference.
        own = weights @ sparse.csr_array((current.conj(), (np.arange(len(nodes)), nodes)), shape)
        by_current = weights @ sparse.diags_array(self._voltage[nodes].conj())
        through = by_current @ to_current
        lines = by_current @ self.feeder.line_currents(self._voltage, layout.entry_outlet, len(nodes))
        before = sparse.csr_array((2 * len(nodes), self.feeder.powers.shape[1]))
        after = sparse.csr_array((2 * len(nodes), 1))
        return Readings(
            bus=np.tile(circuit.node_bus[nodes], 2),
            by_voltage=_real_part(sparse.vstack([through + own, 1j * (through - own)], format="csr")),
            by_unknown=sparse.hstack([before, sparse.vstack([lines.real, -lines.imag]), after], format="csr"),
        )

    def _weights(self, powers: Complexes) -> sparse.dia_array:
        return sparse.diags_array(1 / (self._noise.power * (np.abs(powers) + self._least_power)))


def _real_part(matrix: sparse.csr_array) -> sparse.csr_array:
    """The real matrix that takes stacked voltages to the real part of this one's product with them."""
    return sparse.hstack([matrix.real, -matrix.imag], format="csr")
