"""The power-flow equations in rectangular voltages, where they are quadratic and their Jacobian is linear.

A real vector holds each bus's real and imaginary part side by side, as `complex_array.view(float)` does.
"""

import numpy as np
from scipy import sparse

from voltswarm.grid.model import PV, SLACK, Complexes, Floats, Grid


def real_columns(gradients: sparse.csr_array) -> sparse.csr_array:
    """Complex rows g, which stand for dV -> Re(conj(g)·dV), as real rows of twice the length."""
    values = np.ascontiguousarray(gradients.data, complex).view(float)
    columns = (2 * gradients.indices[:, None] + np.arange(2, dtype=np.int32)).ravel()
    rows, width = gradients.shape
    return sparse.csr_array((values, columns, 2 * gradients.indptr), shape=(rows, 2 * width))


class PowerEquations:
    """Two equations for each bus but the slacks: its P, then its Q or, at a PV bus, its squared voltage."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.free = np.flatnonzero(grid.kind != SLACK)
        self._regulated = grid.kind[self.free] == PV
        rows = grid.admittance[self.free].tocoo()
        own, other, admittance = self.free[rows.row], rows.col, rows.data
        second = np.where(self._regulated[rows.row], own == other, -1j * admittance.conj())
        # Equation r is a sum of terms Re(c·V[own]·conj V[other]). Each term has a gradient at both buses.
        equation = np.concatenate([2 * rows.row, 2 * rows.row + 1]).astype(np.intp)
        own, other, c = np.tile(own, 2), np.tile(other, 2), np.concatenate([admittance.conj(), second])
        at, times = np.concatenate([own, other]), np.concatenate([other, own])
        moves = grid.kind[at] != SLACK
        count = len(self.free)
        cells = (np.tile(equation, 2) * count + np.searchsorted(self.free, at))[moves]
        cells, entry = np.unique(cells, return_inverse=True)
        factors = np.concatenate([c.conj(), c])[moves]
        self._entries = sparse.csr_array((factors, (entry, times[moves])), shape=(len(cells), grid.size))
        layout = sparse.csr_array((np.ones(len(cells)), divmod(cells, count)), shape=(2 * count, count))
        self.pattern = real_columns(layout)

    def powers(self, injection: Complexes) -> Floats:
        """The part of the equations' right side that the injections set."""
        return self._paired(injection, 0.0)

    def targets(self, injection: Complexes) -> Floats:
        return self._paired(injection, np.abs(self.grid.setpoint[self.free]) ** 2)

    def values(self, voltage: Complexes) -> Floats:
        power = voltage * (self.grid.admittance @ voltage).conj()
        return self._paired(power, np.abs(voltage[self.free]) ** 2)

    def entries(self, voltage: Complexes) -> Floats:
        """The Jacobian's values, in the order of `pattern`."""
        return (self._entries @ voltage).view(float)

    def jacobian(self, voltage: Complexes) -> sparse.csr_array:
        layout = self.pattern
        return sparse.csr_array((self.entries(voltage), layout.indices, layout.indptr), shape=layout.shape)

    def spread(self, change: Floats) -> Complexes:
        """A real vector of unknowns as a voltage change at every bus."""
        voltage = np.zeros(self.grid.size, complex)
        voltage[self.free] = np.ascontiguousarray(change).view(complex)
        return voltage

    def _paired(self, power: Complexes, squared_voltage: Floats | float) -> Floats:
        power = power[self.free]
        return (power.real + 1j * np.where(self._regulated, squared_voltage, power.imag)).view(float)
