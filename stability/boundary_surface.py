"""The surface of power-flow solutions over a plane of two injections, and Newton's method on it.

A state is the real vector of unknown voltages followed by the two injections. Two more conditions fix a point
of the surface. Every problem of the boundary tracer is such a pair: a limit and a sphere for a step, two
limits for a corner, a limit and a ray for a first point.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from voltswarm.grid.errors import InputError, SolverError
from voltswarm.grid.model import PQ, SLACK, Complexes, Floats, Grid
from voltswarm.stability.limits import Limits, bus_limits, joined, split_name
from voltswarm.stability.rectangular import PowerEquations

FOLD = "solvability"
# Solvable regions can be endless, as more reactive power raises voltages without bound. Curves stop here.
_HIGHEST_VOLTAGE = 2.0


@dataclass(frozen=True)
class Axis:
    """The net active or reactive injection of one bus."""

    name: str
    bus: int
    unit: complex

    def read(self, injection: Complexes) -> float:
        return float((injection[self.bus] / self.unit).real)

    def set(self, injection: Complexes, value: float) -> Complexes:
        changed = injection.copy()
        changed[self.bus] += (value - self.read(injection)) * self.unit
        return changed


def axes_of(grid: Grid, *names: str) -> list[Axis]:
    """Check names such as "P:18" and "Q:18" against the grid."""
    axes: list[Axis] = []
    for name in names:
        quantity, place = split_name(name, "PQ")
        bus = grid.index(place)
        if grid.kind[bus] == SLACK:
            raise InputError(f"{name}: bus {place} is a slack bus, whose power follows from the others'")
        if quantity == "Q" and grid.dc:
            raise InputError(f"{name}: {grid.name} is a DC grid, which has no reactive power")
        if quantity == "Q" and grid.kind[bus] != PQ:
            raise InputError(f"{name}: bus {place} holds its voltage, so its reactive power is not free")
        axis = Axis(f"{quantity}:{grid.bus_ids[bus]}", bus, 1 if quantity == "P" else 1j)
        if axis in axes:
            raise InputError(f"{name}: each axis needs a different injection, but {axis.name} comes twice")
        axes.append(axis)
    return axes


class Surface:
    """The edges are the limits, then the highest voltage traced at each load bus, and last the fold."""

    def __init__(
        self, grid: Grid, injection: Complexes, axes: Sequence[Axis], limits: Limits, voltage: Complexes
    ) -> None:
        self.equations = PowerEquations(grid)
        highest = _HIGHEST_VOLTAGE * max(1.0, np.abs(voltage).max())
        self.limits = joined(grid, [limits, bus_limits(grid, "V", "max", grid.pq, highest)])
        self.names = (*self.limits.names, FOLD)
        self.fold = len(self.names) - 1
        self.is_limit = np.arange(len(self.names)) < len(limits.names)
        self.origin = np.array([axis.read(injection) for axis in axes])
        self._held = np.where(grid.kind == SLACK, voltage, 0)
        self._targets = self.equations.targets(injection)
        self._rows = [2 * int(np.searchsorted(self.equations.free, a.bus)) + (a.unit == 1j) for a in axes]
        self._lay_out_matrix()
        self.units = np.ones(2)
        self.units = 1 / self._sensitivities(voltage)

    def state_of(self, voltage: Complexes) -> Floats:
        return np.append(voltage[self.equations.free].view(float), [0, 0])

    def voltage_of(self, state: Floats) -> Complexes:
        return self._held + self.equations.spread(state[:-2])

    def patch(self, state: Floats, nearby: Floats | None = None) -> "Patch | None":
        """Linearise at a state. `nearby`, a tangent plane, picks the local coordinates and the orientation."""
        size = len(state)
        nearby = np.eye(size, 2, 2 - size) if nearby is None else nearby
        first = int(np.argmax(np.einsum("ij,ij->i", nearby, nearby)))
        self._columns[-2:] = first, np.argmax(np.abs(nearby @ [nearby[first, 1], -nearby[first, 0]]))
        voltage = self.voltage_of(state)
        values = np.concatenate([self.equations.entries(voltage), -self.units, [1, 1]])[self._order]
        right = np.eye(size, 3, 2 - size)
        right[:-2, 2] = self._targets - self.equations.values(voltage)
        right[self._rows, 2] += self.units * state[-2:]
        try:
            transposed = sparse.csc_array((values, self._columns, self._starts), shape=(size, size))
            factor = splu(transposed, relax=1, panel_size=1)
        except RuntimeError:
            return None
        frame = factor.solve(right, "T")
        if not np.abs(frame).max() < 1e50:
            return None
        frame[:, 0] /= np.linalg.norm(frame[:, 0])
        frame[:, 1] -= frame[:, 0] * (frame[:, 0] @ frame[:, 1])
        flipped = _determinant(nearby.T @ frame[:, :2]) < 0
        frame[:, 1] /= np.linalg.norm(frame[:, 1]) * (-1 if flipped else 1)
        frame[:, 2] -= frame[:, :2] @ (frame[:, 2] @ frame[:, :2])
        return Patch(self, state, frame, factor, flipped)

    def solve(
        self, guess: Floats, near: "Patch", one: "Condition", other: "Condition", tolerance: float = 1e-8
    ) -> "Patch | None":
        """Newton's method on the power-flow equations and two conditions. None unless it contracts."""
        last = np.inf
        for _ in range(10):
            patch = self.patch(guess, near.plane)
            if patch is None:
                return None
            (value, slopes), (other_value, other_slopes) = one(patch), other(patch)
            try:
                left_over = [-value - slopes[2], -other_value - other_slopes[2]]
                step = patch.frame @ np.append(np.linalg.solve([slopes[:2], other_slopes[:2]], left_over), 1)
            except np.linalg.LinAlgError:
                return None
            guess, length = guess + step, np.abs(step).max()
            if length <= tolerance:
                return replace(patch, state=guess)
            if not length < min(last, 1e3):
                return None
            last = length
        return None

    def settle(self, guess: Floats, plane: Floats | None = None) -> "Patch | None":
        """A point of the surface near any state, by damped Newton steps of least length."""
        for _ in range(40):
            patch = self.patch(guess, plane)
            if patch is None:
                return None
            step, plane = patch.frame[:, 2], patch.plane
            guess = guess + step / max(1, 4 * np.abs(step[:-2]).max())
            if np.abs(step).max() <= 1e-7:
                return replace(patch, state=guess)
        return None

    def on_edge(self, edge: int) -> "Condition":
        if edge == self.fold:
            return self._singular
        return lambda patch: (patch.room[edge], patch.rates[edge])

    def _singular(self, patch: "Patch") -> tuple[float, Floats]:
        """The transversality condition uᵀJv = 0 on the Jacobian's smallest singular value, with a sign.

        Near a fold v is the tangent that leaves the injections still, and one more solve gives u.
        """
        normals, values, tangents = np.linalg.svd(patch.plane[-2:])
        sign = _determinant(normals) * _determinant(tangents)
        right, normal, least = patch.plane[:-2] @ tangents[1], sign * normals[:, 1], sign * values[1]
        left = patch.factor.solve(np.append(least * right, -normal))[:-2]
        left, length = left / np.linalg.norm(left), np.linalg.norm(right)
        # The equations are quadratic, so the derivative of J(x)·v is J(v).
        gradient = left @ self.equations.jacobian(self.equations.spread(right / length))
        return least * (self.units * left[self._rows]) @ normal / length, gradient @ patch.frame[:-2]

    def _lay_out_matrix(self) -> None:
        """The Jacobian, a column for each injection, and two last rows that each hold one coordinate still."""
        pattern = self.equations.pattern.tocoo()
        size = pattern.shape[0]
        rows = np.concatenate([pattern.row, self._rows, [size, size + 1]])
        self._order = np.argsort(rows, kind="stable")
        self._columns = np.concatenate([pattern.col, 2 * [size, size + 1]])[self._order].astype(np.int32)
        self._starts = np.append(0, np.cumsum(np.bincount(rows))).astype(np.int32)

    def _sensitivities(self, voltage: Complexes) -> Floats:
        """How far each injection moves the voltages, so that a sphere weighs both alike.

        Near a fold they grow without bound, so those at a flat voltage cap them.
        """
        found = []
        for trial in (voltage, np.ones_like(voltage)):
            changes = np.zeros((len(self._targets), 2))
            changes[self._rows, [0, 1]] = 1
            with suppress(RuntimeError):
                found.append(
                    np.linalg.norm(splu(self.equations.jacobian(trial).tocsc()).solve(changes), axis=0)
                )
        if not found:
            raise SolverError(f"{self.equations.grid.name}: the Jacobian is singular at the operating point")
        return np.min(found, axis=0)


@dataclass(frozen=True, eq=False)
class Patch:
    """The surface's linearisation at one state."""

    surface: Surface
    state: Floats
    frame: Floats  # two orthonormal tangents, then the shortest step onto the surface
    factor: SuperLU
    flipped: bool  # whether the second tangent is the reverse of the one that the factors give

    @property
    def plane(self) -> Floats:
        return self.frame[:, :2]

    @cached_property
    def voltage(self) -> Complexes:
        return self.surface.voltage_of(self.state)

    @cached_property
    def room(self) -> Floats:
        """Positive inside each edge. The fold's is the plane's tilt, which changes sign with det J."""
        return np.append(self.surface.limits.room(self.voltage), _determinant(self.plane[-2:]))

    @cached_property
    def rates(self) -> Floats:
        """The derivatives of every room but the fold's along the frame."""
        changes = np.zeros((len(self.voltage), 3), complex)
        changes[self.surface.equations.free] = self.frame[:-2:2] + 1j * self.frame[1:-2:2]
        return self.surface.limits.rates(self.voltage, changes)

    def upright(self) -> "Patch":
        """Oriented like the plane of injections, which puts it on the inner side of the fold."""
        if self.room[-1] > 0:
            return self
        return replace(self, frame=self.frame * [1, -1, 1], flipped=not self.flipped)

    def continues(self, previous: "Patch") -> bool:
        """Whether a step stayed on its sheet. Jumping a gap to a nearby one turns the determinant's sign."""
        return (
            _determinant(previous.plane.T @ self.plane) > 0.7 and self._is_negative == previous._is_negative
        )

    @cached_property
    def _is_negative(self) -> bool:
        size = len(self.state)
        links = sparse.csr_array((np.ones(size), self.factor.perm_r[self.factor.perm_c], np.arange(size + 1)))
        swaps = size - connected_components(links, connection="strong", return_labels=False)
        return bool((swaps + (self.factor.U.diagonal() < 0).sum() + self.flipped) % 2)


# A condition gives its value at a patch, and its derivatives along the patch's frame.
Condition: TypeAlias = Callable[[Patch], tuple[float, Floats]]


def on_sphere(centre: Floats, radius: float) -> Condition:
    def condition(patch: Patch) -> tuple[float, Floats]:
        offset = patch.state - centre
        return (offset @ offset - radius**2) / 2, offset @ patch.frame

    return condition


def on_line(through: Floats, direction: Floats) -> Condition:
    """A straight line in the plane of injections; positive to its left."""
    normal = np.array([-direction[1], direction[0]])
    return lambda patch: (normal @ (patch.state[-2:] - through), normal @ patch.frame[-2:])


def _determinant(matrix: Floats) -> float:
    return float(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0])
