"""The power-flow equations in rectangular voltages, where they are quadratic and their Jacobian is linear.

A bus's two equations form one complex number: P + jQ, or P + j|V|² where it holds its voltage.
"""

import numpy as np

from voltswarm.grid.arrays import Complexes, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.model import PV, Grid
from voltswarm.grid.network import SparseAdmittance, network_of
from voltswarm.grid.newton import factorise, fill_power, mutual_block, substitute


class Jacobian:
    """The factorised Jacobian at one state. Where it is singular, solutions are not finite."""

    def __init__(self, grid: Grid, voltage: Complexes) -> None:
        self._grid, self._network, self._held = grid, network_of(grid), grid.kind == PV
        self.values, self._blocks, negative_pivots = _factorised(self._network, self._held, voltage)
        self.sign = -1 if negative_pivots % 2 else 1  # of the determinant, up to a constant of the grid

    def solve(self, changes: Complexes) -> Complexes:
        """The voltage changes that cause each row of changes in the equations. Slack buses stay still."""
        return _solved(self._network, self._blocks, changes)

    def bending(self, one: Complexes, others: Complexes) -> Complexes:
        """The equations' second derivative along one voltage change and each row of others."""
        admittance = self._grid.admittance
        second = one * (admittance @ others.T).T.conj() + others * (admittance @ one).conj()
        return np.where(self._held, second.real + 2j * (one * others.conj()).real, second)


def equation_targets(grid: Grid, injection: Complexes) -> Complexes:
    return np.where(grid.kind == PV, injection.real + 1j * np.abs(grid.setpoint) ** 2, injection)


# The Jacobian at these voltages, factorised in 2×2 blocks.
@compiled
def _factorised(
    network: SparseAdmittance, held: Mask, voltage: Complexes
) -> tuple[Complexes, Complexes, int]:
    size, entries = len(voltage), len(network.later)
    values, blocks = np.empty(size, np.complex128), np.empty((size + 2 * entries, 2), np.complex128)
    diagonal, upper, lower = blocks[:size], blocks[size : size + entries], blocks[size + entries :]
    fill_power(network, voltage, values)
    for k, bus in enumerate(network.order):
        v = voltage[bus]
        squared = v.real**2 + v.imag**2
        current, own = values[bus] * v.conjugate() * (1 / squared), v * network.own[bus].conjugate()
        diagonal[bus, 0], diagonal[bus, 1] = current + own, 1j * (current - own)
        if held[bus]:
            diagonal[bus, 0] = complex(diagonal[bus, 0].real, 2 * v.real)
            diagonal[bus, 1] = complex(diagonal[bus, 1].real, 2 * v.imag)
            values[bus] = complex(values[bus].real, squared)
        for entry in range(network.first[k], network.first[k + 1]):
            other = network.later[entry]
            upper[entry, 0], upper[entry, 1] = mutual_block(v * network.upper[entry].conjugate(), held[bus])
            across = voltage[other] * network.lower[entry].conjugate()
            lower[entry, 0], lower[entry, 1] = mutual_block(across, held[other])
    return values, blocks, factorise(network, diagonal, upper, lower)


@compiled
def _solved(network: SparseAdmittance, blocks: Complexes, changes: Complexes) -> Complexes:
    count, size = changes.shape
    entries = len(network.later)
    diagonal, upper, lower = blocks[:size], blocks[size : size + entries], blocks[size + entries :]
    solved = np.zeros((count + count % 2, size), np.complex128)
    for row in range(count):
        for bus in network.order:
            solved[row, bus] = changes[row, bus]
    for row in range(0, count, 2):
        substitute(network, diagonal, upper, lower, solved[row], solved[row + 1])
    return solved[:count]
