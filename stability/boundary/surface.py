"""The surface of power-flow solutions over a plane of two injections, and Newton's method on it.

A state is the real and imaginary part of every bus voltage, then the two injections. Two more conditions fix
a point of the surface. Every problem of the boundary tracer is such a pair: a limit and a sphere for a step,
two limits for a corner, a limit and a ray for a first point.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import InputError, SolverError
from voltswarm.grid.model import PQ, SLACK, Grid
from voltswarm.stability.limits import Limits, bus_limits, joined, split_name
from voltswarm.stability.rectangular import Jacobian, equation_targets

FOLD = "solvability"
# Solvable regions can be endless, as more reactive power raises voltages without bound. Curves stop here.
_HIGHEST_VOLTAGE = 2.0
# Stopping this short of a zero singular value keeps the Jacobian's factors usable. The injections are
# stationary at a fold, so they miss it by only the square of this.
_LEAST_SINGULAR_VALUE = 1e-6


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
        self.grid = grid
        highest = _HIGHEST_VOLTAGE * max(1.0, np.abs(voltage).max())
        self.limits = joined(grid, [limits, bus_limits(grid, "V", "max", grid.pq, highest)])
        self._rows: dict[int, Limits] = {}
        self.names = (*self.limits.names, FOLD)
        self.fold = len(self.names) - 1
        self.is_limit = np.arange(len(self.names)) < len(limits.names)
        self.origin = np.array([axis.read(injection) for axis in axes])
        directions = np.array([axis.set(np.zeros(grid.size, complex), 1) for axis in axes])
        self.units = 1 / _sensitivities(grid, voltage, directions)
        self._directions = self.units[:, None] * directions
        self._moves = [
            (axis.bus, axis.unit * unit) for axis, unit in zip(axes, self.units.tolist(), strict=True)
        ]
        self._right_sides = np.vstack([self._directions, equation_targets(grid, injection)])

    def change(self, state: Floats) -> Complexes:
        """What a state adds to each bus's injection."""
        return np.dot(state[-2:], self._directions)

    def patch(self, state: Floats, sheet: int) -> "Patch | None":
        """Linearise at a state. `sheet` is the sign of det J on the fold's inner side."""
        jacobian = Jacobian(self.grid, voltage_of(state))
        right_sides = self._right_sides.copy()
        mismatch = right_sides[-1]
        mismatch -= jacobian.values
        for (bus, unit), amount in zip(self._moves, state[-2:].tolist(), strict=True):
            mismatch[bus] += amount * unit
        frame = _orthonormal(jacobian.solve(right_sides).view(float), sheet * jacobian.sign)
        # Whatever is not finite spreads through the overlaps to the last entry.
        return Patch(self, state, frame.T, jacobian, sheet) if math.isfinite(frame[-1, -1]) else None

    def solve(
        self, guess: Floats, sheet: int, one: "Condition", other: "Condition", tolerance: float = 1e-8
    ) -> "Patch | None":
        """Newton's method on the power-flow equations and two conditions. None unless it contracts."""
        last = 1e3
        for _ in range(10):
            patch = self.patch(guess, sheet)
            if patch is None:
                return None
            p, slopes = one(patch)
            q, other_slopes = other(patch)
            a, b, da = slopes.tolist()
            c, d, dc = other_slopes.tolist()
            determinant = a * d - b * c
            if abs(determinant) < 1e-100:
                return None
            p, q = (p + da) / determinant, (q + dc) / determinant
            step = patch.frame.dot(np.array([b * q - d * p, c * p - a * q, 1.0]))
            guess = guess + step
            length = abs(step[np.abs(step).argmax()])
            if length <= tolerance:
                return Patch(self, guess, patch.frame, patch.jacobian, sheet)
            if not length < last:
                return None
            last = length
        return None

    def settle(self, guess: Floats, sheet: int = 1) -> "Patch | None":
        """A point of the surface near any state, by damped Newton steps of least length."""
        for _ in range(40):
            patch = self.patch(guess, sheet)
            if patch is None:
                return None
            step = patch.frame[:, 2]
            guess = guess + step / max(1, 4 * np.abs(step[:-2]).max())
            if np.abs(step).max() <= 1e-7:
                return replace(patch, state=guess)
        return None

    def on_edge(self, edge: int) -> "Condition":
        if edge == self.fold:
            return _transversality
        if edge not in self._rows:
            self._rows[edge] = self.limits.row(edge)  # slicing a sparse matrix costs more than a Newton step
        limit = self._rows[edge]

        def condition(patch: Patch) -> tuple[float, Floats]:
            room, rates = limit.room_and_rates(patch.vectors)
            return float(room[0]), rates[0]

        return condition


@dataclass(frozen=True, eq=False)
class Patch:
    """The surface's linearisation at one state."""

    surface: Surface
    state: Floats
    frame: Floats  # as columns: two orthonormal tangents, then the shortest step onto the surface
    jacobian: Jacobian
    sheet: int

    @property
    def plane(self) -> Floats:
        return self.frame[:, :2]

    @property
    def vectors(self) -> Complexes:
        """The voltages, then their changes along the frame, as rows."""
        return np.concatenate([self.state[None, :-2], self.frame.T[:, :-2]]).view(complex)

    @property
    def room(self) -> Floats:
        """Positive inside each edge."""
        return self._limits[0]

    @property
    def rates(self) -> Floats:
        """The derivatives of every room but the fold's along the frame."""
        return self._limits[1]

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        room, rates = self.surface.limits.room_and_rates(self.vectors)
        return np.concatenate([room, [self.weakest()[0] - _LEAST_SINGULAR_VALUE]]), rates

    def weakest(self) -> tuple[float, Floats]:
        """The smallest singular value of the Jacobian on the tangent plane, negative beyond the fold, and
        its singular vector: the tangent that moves the injections least."""
        (a, b), (c, d) = self.plane[-2:].tolist()
        largest = (math.hypot(a + d, c - b) + math.hypot(a - d, c + b)) / 2
        angle = math.atan2(2 * (a * b + c * d), a * a + c * c - b * b - d * d) / 2
        return (a * d - b * c) / largest, self.plane @ (-math.sin(angle), math.cos(angle))

    def upright(self) -> "Patch":
        """The same point, with its own sheet taken as the fold's inner side."""
        if self.sheet == self.jacobian.sign:
            return self
        return replace(self, frame=(self.frame.T * [[1], [-1], [1]]).T, sheet=-self.sheet)

    def continues(self, previous: "Patch") -> bool:
        """Whether a step kept to the surface. A jump to a nearby part of it turns the plane over."""
        (a, b), (c, d) = (previous.plane.T @ self.plane).tolist()
        return a * d - b * c > 0.7


# A condition gives its value at a patch, and its derivatives along the patch's frame.
Condition: TypeAlias = Callable[[Patch], tuple[float, Floats]]


def on_sphere(centre: Floats, radius: float) -> Condition:
    def condition(patch: Patch) -> tuple[float, Floats]:
        offset = patch.state - centre
        return (float(offset.dot(offset)) - radius**2) / 2, offset.dot(patch.frame)

    return condition


def on_line(through: Floats, direction: Floats) -> Condition:
    """A straight line in the plane of injections; positive to its left."""
    normal = np.array([-direction[1], direction[0]])
    return lambda patch: (float(normal.dot(patch.state[-2:] - through)), normal.dot(patch.frame[-2:]))


def state_of(voltage: Complexes) -> Floats:
    """The state with these voltages and the surface's own injections."""
    return np.append(np.ascontiguousarray(voltage, complex).view(float), [0, 0])


def voltage_of(state: Floats) -> Complexes:
    return state[:-2].view(complex)


def _transversality(patch: Patch) -> tuple[float, Floats]:
    """The smallest singular value vanishes. Along a change y its logarithm grows by vᵀJ⁻¹F''(v, y)."""
    value, vector = patch.weakest()
    bending = patch.jacobian.bending(voltage_of(vector), patch.vectors[1:])
    slopes = np.dot(patch.jacobian.solve(bending).view(float), vector[:-2])
    return value - _LEAST_SINGULAR_VALUE, value * slopes


@compiled
def _orthonormal(changes: Floats, orientation: int) -> Floats:
    """A frame, as rows, from the voltages' response to each injection and to the mismatch."""
    size = changes.shape[1] + 2
    frame = np.zeros((3, size))
    frame[0, -2], frame[1, -1] = 1, 1
    for row in range(3):
        for at in range(size - 2):
            frame[row, at] = changes[row, at]
        for sweep in range(2 * row):  # near a fold the rows are almost parallel, and one pass leaves too much
            overlap = _dot(frame[sweep % row], frame[row])
            for at in range(size):
                frame[row, at] -= overlap * frame[sweep % row, at]
        if row < 2:
            scale = (orientation if row else 1) / math.sqrt(_dot(frame[row], frame[row]))
            for at in range(size):
                frame[row, at] *= scale
    return frame


@compiled
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


def _sensitivities(grid: Grid, voltage: Complexes, directions: Complexes) -> Floats:
    """How far each injection moves the voltages, so that a sphere weighs both alike.

    Near a fold they grow without bound, so those at a flat voltage cap them.
    """
    responses = [Jacobian(grid, trial).solve(directions) for trial in (voltage, np.ones_like(voltage))]
    lengths = np.fmin(*(np.linalg.norm(response.view(float), axis=1) for response in responses))
    if not np.isfinite(lengths).all():
        raise SolverError(f"{grid.name}: the Jacobian is singular at the base point")
    return lengths
