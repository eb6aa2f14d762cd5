"""Brouwer certificates: regions of injections around a solved point that are proved solvable.

Theorems 2 and 3 and Corollary 1 of Nguyen, Dvijotham, Yu and Turitsyn, "A framework for robust long-term
voltage stability of distribution systems". With y = V*/V − 1 the power flow is a fixed point of a map whose
norm is at most a + b‖y‖ + c‖y‖², so a solution exists within every radius r with a + br + cr² ≤ r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import SLACK, Grid
from voltswarm.grid.powerflow import PowerFlow

MOST_BUSES = 2_000  # a certificate holds several dense n×n matrices
ROUNDING = 1e-9  # kept clear of the edge, which can touch the true boundary


@dataclass(frozen=True, eq=False)
class Impedances:
    """What all certificates of one network share: V = no_load_voltage + impedance @ conj(S / V)."""

    buses: Indices  # the columns of a scenario that the arrays follow: PQ buses, or a circuit's ports
    impedance: Complexes
    no_load_voltage: Complexes


@dataclass(frozen=True, eq=False)
class LoadNetwork(Impedances):
    """A balanced grid's."""

    admittance: sparse.csr_array


@once_each
def load_network(grid: Grid) -> LoadNetwork:
    """The network seen from the PQ buses. A grid that breaks the method's assumptions is refused."""
    _require_applicable(grid)
    rows = grid.admittance[grid.pq]
    admittance = rows[:, grid.pq]
    try:
        factors = _factors(admittance.tocsc())
    except RuntimeError:
        raise NotApplicableError(f"{grid.name} resonates: its admittance matrix is singular") from None
    impedance = factors.solve(np.eye(len(grid.pq), dtype=complex))
    no_load_voltage = factors.solve(-(rows @ np.where(grid.kind == SLACK, grid.setpoint, 0)))
    return LoadNetwork(
        buses=grid.pq, impedance=impedance, no_load_voltage=no_load_voltage, admittance=admittance
    )


def _factors(matrix: sparse.csc_array) -> SuperLU:
    """The default pads the factors into dense blocks, which a network is too sparse to gain from."""
    return splu(matrix, relax=1, panel_size=1)


def _require_applicable(grid: Grid) -> None:
    grid.require_balanced("a certificate over buses")
    if len(grid.pv):
        raise NotApplicableError(
            f"Brouwer certificates need PQ buses only, but {grid.name} has "
            f"voltage-controlled (PV) buses ({len(grid.pv)}), such as bus {grid.bus_ids[grid.pv[0]]}"
        )
    if not len(grid.pq):
        raise NotApplicableError(f"{grid.name} has no PQ bus, so there is nothing to certify")
    if grid.size > MOST_BUSES:
        raise NotApplicableError(
            f"Brouwer certificates use dense matrices and are limited to {MOST_BUSES:,} buses; "
            f"{grid.name} has {grid.size:,}"
        )


@compiled
def smallest_radius(a: float, b: float, c: float) -> float:
    """The least r with a + br + cr² ≤ r; infinite where there is none."""
    room = 1 - ROUNDING - b
    discriminant = room**2 - 4 * a * c
    return 2 * a / (room + np.sqrt(discriminant)) if room > 0 and discriminant >= 0 else np.inf


@compiled
def smallest_radii(a: Floats, b: Floats, c: Floats) -> Floats:
    radii = np.empty(len(a))
    for k in range(len(a)):
        radii[k] = smallest_radius(a[k], b[k], c[k])
    return radii


def largest_step(holds: Callable[[float], bool], guess: float) -> float:
    """The end of the interval from 0 on which `holds` is true, from inside."""
    if not holds(0.0):
        return 0.0
    inside, outside = 0.0, guess
    while holds(outside):
        inside, outside = outside, 2 * outside
    for _ in range(45):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def _norm(matrix: Complexes) -> float:
    return float(np.abs(matrix).sum(axis=1).max())


@dataclass(frozen=True, eq=False)
class Certificate:
    """The certified region around one point. Methods take injections for all the grid's buses.

    `radius` asks for more than a solution: one with |V*|/(1+r) ≤ |V| ≤ |V*|/(1−r) at every bus.
    """

    buses: Indices
    voltage: Complexes  # V*
    injection: Complexes  # S*
    Z: Complexes  # conj(Y⁻¹), scaled by the voltages
    M: Complexes  # the inverse Jacobian is [[M, N], [conj N, conj M]]
    N: Complexes
    A: Complexes  # M conj(Z)
    B: Complexes  # N Z
    inverse_norm: float
    residual: float  # what the base point's own mismatch adds to a and to b

    @cached_property
    def abs_z(self) -> Floats:
        return np.abs(self.Z)

    def centre(self, size: int) -> Complexes:
        """S* for all `size` buses of the grid."""
        centre = np.zeros(size, complex)
        centre[self.buses] = self.injection
        return centre

    def terms(self, injection: Complexes) -> tuple[float, float, float]:
        """The a, b and c of Theorem 2."""
        a, b = self._slopes(injection[self.buses] - self.injection)
        return a + self.residual, b + self.residual, self._c(np.abs(injection[self.buses]))

    def radius(self, injection: Complexes) -> float:
        """The smallest radius that is proved to hold a solution; infinite if none is."""
        return float(smallest_radius(*self.terms(injection)))

    def gain(self, direction: Complexes, *, radius: float = np.inf, as_printed: bool = False) -> float:
        """The largest certified multiple of `direction` that can be added to the base point.

        `as_printed` bounds c by the triangle inequality, as the paper's Appendix D does, and certifies less.
        """
        change = direction[self.buses]
        if not change.any():
            return np.inf
        a, b = self._slopes(change)
        if as_printed:
            start, slope = self._c(np.abs(self.injection)), self._c(np.abs(change))
            return self._gain(a, b, lambda step: start + step * slope, radius)
        return self._gain(a, b, lambda step: self._c(np.abs(self.injection + step * change)), radius)

    def box_gain(self, half_width: Complexes, *, radius: float = np.inf) -> float:
        """The largest certified multiple of the box S* ± half_width, in which every P and Q moves freely."""
        width = half_width[self.buses]
        if not width.any():
            return np.inf
        active, reactive, reach = np.abs(width.real), np.abs(width.imag), np.abs(width)
        a = (np.abs(self.A + self.B) @ active + np.abs(self.A - self.B) @ reactive).max()
        w = self.abs_z @ reach
        b = (np.abs(self.A) @ reach + np.abs(self.N) @ w).max()
        b += (np.abs(self.B) @ reach + np.abs(self.M) @ w).max()
        p, q = np.abs(self.injection.real), np.abs(self.injection.imag)
        return self._gain(
            a, b, lambda step: self._c(np.hypot(p + step * active, q + step * reactive)), radius
        )

    def admissible_gain(self, *, radius: float = np.inf, as_printed: bool = False) -> float:
        """The apparent power that every bus may add at once, each at any angle (Theorem 3).

        The paper bounds b by 2aλ, which the triangle inequality does not give. `as_printed` uses that form.
        """
        a, z = _norm(self.A) + _norm(self.B), _norm(self.Z)
        b = 2 * a if as_printed else a + (_norm(self.M) + _norm(self.N)) * z
        largest = np.abs(self.injection).max()
        return self._gain(a, b, lambda step: self.inverse_norm * z * (largest + step), radius)

    def _slopes(self, change: Complexes) -> tuple[float, float]:
        w = self.Z @ change
        a = float(np.abs(self.A @ change.conj() + self.B @ change).max())
        return a, _norm(self.A * change.conj() + self.N * w) + _norm(self.M * w.conj() + self.B * change)

    def _c(self, magnitude: Floats) -> float:
        return self.inverse_norm * float((self.abs_z @ magnitude).max())

    def _gain(self, a: float, b: float, c: Callable[[float], float], radius: float) -> float:
        def holds(step: float) -> bool:
            found = smallest_radius(a * step + self.residual, b * step + self.residual, c(step))
            return bool(found < radius)

        return largest_step(holds, 1 / float(b))


def certificate_at(grid: Grid, voltage: Complexes, injection: Complexes) -> Certificate:
    """The certificate around a power-flow solution. It stays valid if the solution is inexact."""
    network = load_network(grid)
    return _certificate(network, voltage[network.buses], injection[network.buses])


def no_load_certificate(grid: Grid) -> Certificate:
    """The certificate around zero injection, which needs no power flow."""
    network = load_network(grid)
    return _certificate(network, network.no_load_voltage, np.zeros_like(network.no_load_voltage))


def sparse_jacobian(network: LoadNetwork, voltage: Complexes, injection: Complexes) -> sparse.csc_array:
    """J* is dense, but Y[V*] times it is sparse, and gives a certificate in O(n²) instead of O(n³)."""
    entries, size = network.admittance.tocoo(), len(voltage)
    own, current, buses = entries.data * voltage[entries.col], (injection / voltage).conj(), np.arange(size)
    values = np.concatenate([own, current, current.conj(), own.conj()])
    rows = np.concatenate([entries.row, buses, size + buses, size + entries.row])
    columns = np.concatenate([entries.col, size + buses, buses, size + entries.col])
    return sparse.csc_array((values, (rows, columns)), shape=(2 * size, 2 * size))


def _certificate(network: LoadNetwork, voltage: Complexes, injection: Complexes) -> Certificate:
    size = len(voltage)
    right = np.zeros((2 * size, size), complex, order="F")
    right[np.arange(size), np.arange(size)] = 1 / voltage.conj()
    try:
        solved = _factors(sparse_jacobian(network, voltage, injection)).solve(right)
    except RuntimeError:
        raise SolverError("no certificate exists at this point: its Jacobian is singular") from None
    A, B = np.ascontiguousarray(solved[:size]), np.ascontiguousarray(solved[size:].conj())
    return certificate_from(network, voltage, injection, A, B)


def certificate_from(
    network: Impedances, voltage: Complexes, injection: Complexes, A: Complexes, B: Complexes
) -> Certificate:
    """A small change d of the injections moves the voltages by the share A conj(d) + B d."""
    M = -B * injection
    M[np.diag_indices_from(M)] += 1
    N = -A * injection.conj()
    Z = np.ascontiguousarray(network.impedance.conj() / np.outer(voltage.conj(), voltage))
    inverse_norm = float((np.abs(M) + np.abs(N)).sum(axis=1).max())
    current = (injection / voltage).conj()
    mismatch = np.abs((network.no_load_voltage + network.impedance @ current) / voltage - 1).max()
    residual = inverse_norm * float(mismatch)
    return Certificate(network.buses, voltage, injection, Z, M, N, A, B, inverse_norm, residual)


def admissible_gain(grid: Grid, flow: PowerFlow) -> float:
    """The apparent power in p.u. that every PQ bus may add at once, at any angle, and stay solvable."""
    load_network(grid)
    if not flow.solved:
        raise NotApplicableError(f"{grid.name} has no solved operating point to certify around")
    return certificate_at(grid, flow.voltage, flow.injection).admissible_gain()


class WangBernstein:
    """The zero-load condition ‖Z₀[S]‖ ≤ ¼, which the no-load certificate contains."""

    def __init__(self, network: Grid | Impedances) -> None:
        if isinstance(network, Grid):
            network = load_network(network)
        magnitude = np.abs(network.no_load_voltage)
        self._buses = network.buses
        self._weights = np.abs(network.impedance) / np.outer(magnitude, magnitude)

    def holds(self, injections: Complexes) -> np.ndarray:
        """Whether each row of injections meets the condition."""
        return (np.abs(injections[..., self._buses]) @ self._weights.T).max(axis=-1) <= 0.25

    def gain(self, base: Complexes, direction: Complexes) -> float:
        """The largest multiple of `direction` that can be added to `base`; 0 if `base` itself fails."""
        slope = float((self._weights @ np.abs(direction[self._buses])).max())
        if slope == 0:
            return np.inf if self.holds(base) else 0.0
        return largest_step(lambda step: bool(self.holds(base + step * direction)), 1 / slope)
