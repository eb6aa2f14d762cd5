"""The loading as a linear function of all that is uncertain.

Each *unknown* is counted in its own standard deviations. With F(V, x) = 0 the circuit's current equation and
J its Jacobian, the voltages move by −J⁻¹ ∂F/∂x. At the nose, J has a left null vector ψ, and the logarithm
of the loading moves by ψ ∂F/∂x over ψ ∂F/∂ln λ.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.nose import Fold, find_fold

# Relative deviations, like those that the agents' fit allows for.
_POWER_FACTOR_SPREAD = 0.1
_GENERATION_SPREAD = 0.3
_LINE_SPREAD = 0.1
_ALL_LINES_SPREAD = 0.12
_ALL_LOADS_SPREAD = 1.0
_SOURCE_SPREAD = 0.05
_PATTERNS = 24
_PATTERNS_IF_LARGE = 8  # its many small loads even out
_LARGE = 1000  # loads


def load_factors(spread: float, count: int, random: np.random.Generator) -> Floats:
    """Lognormal, with a mean of 1."""
    return random.lognormal(-(spread**2) / 2, spread, count)


class LinearFeeder:
    """The first unknowns are the sizes of the loads at the `loaded` ports."""

    def __init__(self, layout: Layout, load_spread: float) -> None:
        self.layout = layout
        circuit = layout.circuit
        self.load_spread = load_spread
        self.loaded = np.flatnonzero(circuit.load)
        self._generating = np.flatnonzero(circuit.generation)
        self._is_line = np.array([each.kind == "line" and each.closed for each in circuit.elements])
        self._admittance = circuit.admittance()
        self.fold = self._fold_of(circuit.load)

    @cached_property
    def gradients(self) -> Floats:
        """Of the loading's logarithm, with a row for each of some load patterns.

        Each has its own weakest place, so a lateral that is nearly the weakest counts too.
        """
        load = self.layout.circuit.load
        random = np.random.default_rng(0)
        count = _PATTERNS if len(self.loaded) < _LARGE else _PATTERNS_IF_LARGE
        patterns = [load * load_factors(self.load_spread, len(load), random) for _ in range(count)]
        return np.array([self.gradient(pattern) for pattern in patterns])

    def gradient(self, load: Complexes) -> Floats:
        """Of the loading's logarithm by each unknown, where the ports have this load."""
        circuit = self.layout.circuit
        fold = self._fold_of(load)
        demand = fold.multiple * (load - circuit.generation)
        jacobian = self.jacobian(fold.voltage, demand)
        growth = _stacked(circuit.incidence.T @ (demand / (circuit.incidence @ fold.voltage)).conj())
        # The Jacobian is all but singular, so any solution with it is a null vector.
        null = jacobian.solve(jacobian.solve(growth), trans="T")
        return self.mismatch(fold.voltage, fold.multiple).T @ null / (null @ growth)

    def _fold_of(self, load: Complexes) -> Fold:
        circuit = self.layout.circuit
        fold = find_fold(circuit, load - circuit.generation)
        if fold is None:
            name = self.layout.feeder.grid.name
            raise NotApplicableError(f"{name}: no multiple of its load collapses, so no meter tells more")
        return fold

    def jacobian(self, voltage: Complexes, demand: Complexes) -> SuperLU:
        incidence = self.layout.circuit.incidence
        response = -(demand / (incidence @ voltage) ** 2).conj()
        mirrored = incidence.T @ sparse.diags_array(response) @ incidence  # acts on the conjugate voltages
        plus = self._admittance + mirrored
        minus = self._admittance - mirrored
        matrix = sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")
        try:
            return splu(matrix)
        except RuntimeError as error:
            raise SolverError(f"{self.layout.feeder.grid.name}: its Jacobian is singular") from error

    def mismatch(self, voltage: Complexes, multiple: float) -> sparse.csr_array:
        """∂F/∂x, with the real parts above the imaginary ones."""
        circuit = self.layout.circuit
        drawn = sparse.diags_array(1 / (circuit.incidence @ voltage)) @ (multiple * self.powers)
        lines = self.line_currents(voltage, circuit.entries.row, circuit.size)
        source = -_SOURCE_SPREAD * circuit.source_current()[:, None]
        currents = sparse.hstack([circuit.incidence.T @ drawn.conj(), lines, sparse.csr_array(source)])
        return sparse.vstack([currents.real, currents.imag], format="csr")

    @cached_property
    def powers(self) -> sparse.csr_array:
        """How each port's demand changes with the unknowns of loads and generators."""
        circuit = self.layout.circuit
        loads = sparse.diags_array(circuit.load, format="csc")[:, self.loaded]
        generators = sparse.diags_array(-circuit.generation, format="csc")[:, self._generating]
        blocks = [
            self.load_spread * loads,
            1j * _POWER_FACTOR_SPREAD * loads,
            _GENERATION_SPREAD * generators,
            sparse.csc_array(_ALL_LOADS_SPREAD * circuit.load[:, None]),
        ]
        return sparse.hstack(blocks, format="csr")

    def line_currents(self, voltage: Complexes, rows: Indices, height: int) -> sparse.csr_array:
        """How currents change with each line's impedance, and with all. Entries add to their `rows`."""
        circuit = self.layout.circuit
        entries = circuit.entries
        part = self._is_line[entries.element] & (rows >= 0)
        column = np.cumsum(self._is_line)[entries.element] - 1
        change = -entries.at(circuit.settings) * voltage[entries.column]
        each = sparse.csr_array((change[part], (rows[part], column[part])), (height, self._is_line.sum()))
        together = sparse.csr_array(each.sum(axis=1)[:, None])
        return sparse.hstack([_LINE_SPREAD * each, _ALL_LINES_SPREAD * together], format="csr")


def _stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])
