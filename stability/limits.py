"""Operating limits as smooth functions of the bus voltages, for margins and boundaries."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.grid.limit_checks import HIGHEST_VOLTAGE, check_band
from voltswarm.grid.model import PQ, Grid

Range: TypeAlias = tuple[float | None, float | None]
_Rows: TypeAlias = tuple[Indices, Indices, Complexes]  # of a compressed sparse matrix

CASE_LIMITS = ("voltage", "reactive", "lines")
# Every quantity comes from a product w = (left·V)·conj(right·V): it is Re w, or |w| to this power.
_REAL_PART, _MAGNITUDE, _ROOT = 0.0, 1.0, 0.5


@dataclass(frozen=True, eq=False)
class Limits:
    """One row for each one-sided limit. Its room is positive where the limit holds."""

    names: tuple[str, ...]
    left: sparse.csr_array
    right: sparse.csr_array
    power: Floats
    bound: Floats
    sign: Floats  # +1 for an upper limit, -1 for a lower one

    def row(self, row: int) -> "Limits":
        only = slice(row, row + 1)
        matrices = self.left[only], self.right[only]
        return Limits(self.names[only], *matrices, self.power[only], self.bound[only], self.sign[only])

    def room(self, voltage: Complexes) -> Floats:
        return self.room_and_rates(voltage[None])[0]

    def room_and_rates(self, vectors: Complexes) -> tuple[Floats, Floats]:
        """The room at the voltages in the first row, and how fast it grows along each further row."""
        return self._evaluate(vectors)[:2]

    def gradients(self, voltage: Complexes) -> sparse.csr_array:
        """Complex rows g: a voltage change dV adds Re(conj(g)·dV) to the room."""
        left, right = self.left @ voltage, self.right @ voltage
        slope = self._evaluate(voltage[None])[2]
        on_left, on_right = (slope.conj() * right)[:, None], (slope * left)[:, None]
        return sparse.csr_array(self.left.conj().multiply(on_left) + self.right.conj().multiply(on_right))

    def broken(self, voltage: Complexes) -> tuple[str, ...]:
        """The limits that a state breaks by more than rounding, worst first."""
        room = self.room(voltage)
        worst_first = np.argsort(room, kind="stable")
        return tuple(dict.fromkeys(self.names[row] for row in worst_first if room[row] < -1e-9))

    def _evaluate(self, vectors: Complexes) -> tuple[Floats, Floats, Complexes]:
        return _evaluated(*self._arrays, np.ascontiguousarray(vectors, complex))

    @cached_property
    def _arrays(self) -> tuple[_Rows | Floats, ...]:
        """Always of the same types, so that the kernel is compiled once."""
        matrices = [
            (part.indptr.astype(np.intp), part.indices.astype(np.intp), part.data.astype(complex))
            for part in (self.left, self.right)
        ]
        return *matrices, *(np.array(values, float) for values in (self.power, self.bound, self.sign))


@compiled
def _evaluated(
    left: _Rows, right: _Rows, power: Floats, bound: Floats, sign: Floats, vectors: Complexes
) -> tuple[Floats, Floats, Complexes]:
    """Rooms, their rates, and slopes: a change dw of the product adds Re(slope·dw) to the room."""
    count, changes = len(bound), len(vectors) - 1
    room, rates, slope = np.empty(count), np.empty((count, changes)), np.empty(count, np.complex128)
    lefts, rights = _times(left, vectors), _times(right, vectors)
    for row in range(count):
        one, other = lefts[row, 0], rights[row, 0].conjugate()
        product = one * other
        value, slope[row] = product.real, -sign[row]
        if power[row] != _REAL_PART:
            size = math.sqrt(product.real**2 + product.imag**2) + 1e-100
            value = math.sqrt(size) if power[row] == _ROOT else size
            slope[row] *= power[row] * value / size**2 * product.conjugate()
        room[row] = sign[row] * (bound[row] - value)
        for at in range(changes):
            moved = lefts[row, at + 1] * other + one * rights[row, at + 1].conjugate()
            rates[row, at] = (slope[row] * moved).real
    return room, rates, slope


@compiled
def _times(matrix: _Rows, vectors: Complexes) -> Complexes:
    starts, columns, values = matrix
    products = np.zeros((len(starts) - 1, len(vectors)), np.complex128)
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            for at in range(len(vectors)):
                products[row, at] += values[entry] * vectors[at, columns[entry]]
    return products


def joined(grid: Grid, parts: Sequence[Limits]) -> Limits:
    nothing = sparse.csr_array((0, grid.size), dtype=complex)
    return Limits(
        tuple(name for part in parts for name in part.names),
        sparse.vstack([nothing, *(part.left for part in parts)], format="csr"),
        sparse.vstack([nothing, *(part.right for part in parts)], format="csr"),
        np.concatenate([[], *(part.power for part in parts)]),
        np.concatenate([[], *(part.bound for part in parts)]),
        np.concatenate([[], *(part.sign for part in parts)]),
    )


def bus_limits(grid: Grid, quantity: str, side: str, buses: Indices, bound: Floats | float) -> Limits:
    """The "min" or "max" of net injection "P" or "Q", or of voltage "V". Infinite bounds are left out."""
    bounds = np.broadcast_to(bound, buses.shape)
    buses, bounds = buses[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
    own = _selector(grid, buses)
    names = tuple(f"{quantity.lower()}{side} at bus {grid.bus_ids[bus]}" for bus in buses.tolist())
    sign = np.full(len(buses), 1.0 if side == "max" else -1.0)
    if quantity == "V":
        return Limits(names, own, own, np.full(len(buses), _ROOT), bounds, sign)
    left = own if quantity == "P" else -1j * own
    return Limits(names, left, grid.admittance[buses], np.full(len(buses), _REAL_PART), bounds, sign)


def branch_limits(grid: Grid, quantity: str, branches: Indices, bound: Floats | float) -> Limits:
    """The most apparent power "S" or current "I" at either end of each branch."""
    start, end = grid.branch_from[branches], grid.branch_to[branches]
    ff, ft, tf, tt = (part[branches] for part in grid.branch_admittances)
    current = sparse.csr_array(
        _selector(grid, np.tile(start, 2)).multiply(np.concatenate([ff, tf])[:, None])
        + _selector(grid, np.tile(end, 2)).multiply(np.concatenate([ft, tt])[:, None])
    )
    word, power = ("rating", _MAGNITUDE) if quantity == "S" else ("current", _ROOT)
    left = _selector(grid, np.concatenate([start, end])) if quantity == "S" else current
    ids = grid.bus_ids
    names = 2 * tuple(f"{word} of branch {ids[a]}-{ids[b]}" for a, b in zip(start, end, strict=True))
    bounds = np.tile(np.broadcast_to(bound, branches.shape), 2)
    return Limits(names, left, current, np.full(len(names), power), bounds, np.ones(len(names)))


def operating_limits(
    grid: Grid,
    *,
    vmin: float | None = None,
    vmax: float | None = None,
    case_limits: Collection[str] = (),
    limits: Mapping[str, Range] | None = None,
) -> Limits:
    """Only the limits asked for.

    `vmin` and `vmax` hold at every load bus and override the case's. `case_limits` picks from the case's own
    `CASE_LIMITS`. `limits` maps "P:bus", "Q:bus", "V:bus", "I:from-to" or "S:from-to" to (low, high).
    """
    kinds = case_kinds(case_limits)
    check_band(vmin, vmax)
    parts = []
    for side, given, own in (("min", vmin, grid.v_min), ("max", vmax, grid.v_max)):
        if given is not None or "voltage" in kinds:
            parts.append(bus_limits(grid, "V", side, grid.pq, own[grid.pq] if given is None else given))
    if "reactive" in kinds:
        generators = np.flatnonzero(grid.kind != PQ)
        for side, output in (("min", grid.q_min), ("max", grid.q_max)):
            parts.append(bus_limits(grid, "Q", side, generators, (output - grid.load.imag)[generators]))
    if "lines" in kinds:
        rated = np.flatnonzero(grid.closed & np.isfinite(grid.rating))
        parts.append(branch_limits(grid, "S", rated, grid.rating[rated]))
    for name, allowed in (limits or {}).items():
        parts += _named_limits(grid, name, allowed)
    return joined(grid, parts)


def split_name(name: str, quantities: str) -> tuple[str, str]:
    """A name such as "P:18" as its quantity and its place."""
    quantity, _, place = (part.strip() for part in str(name).partition(":"))
    if quantity.upper() not in tuple(quantities) or not place:
        raise InputError(f"{name!r}: expected {' or '.join(quantities)}, a colon and a place, such as P:18")
    return quantity.upper(), place


def _named_limits(grid: Grid, name: str, allowed: Range) -> list[Limits]:
    quantity, place = split_name(name, "PQVIS")
    low, high = (
        -math.inf if allowed[0] is None else allowed[0],
        math.inf if allowed[1] is None else allowed[1],
    )
    if not low < high:
        raise InputError(f"limit {name}: the low end must be a number below the high end, not {low}:{high}")
    if quantity == "V" and any(HIGHEST_VOLTAGE < end < math.inf for end in (low, high)):
        raise InputError(f"limit {name} must be a voltage in per unit, such as 0.95, not {low}:{high}")
    if quantity in "PQV":
        bus = np.array([grid.index(place)])
        return [bus_limits(grid, quantity, "min", bus, low), bus_limits(grid, quantity, "max", bus, high)]
    if low > 0 or not 0 < high < math.inf:
        raise InputError(f"limit {name}: a branch takes only a positive upper limit")
    return [branch_limits(grid, quantity, _branches_named(grid, place), high)]


def _branches_named(grid: Grid, place: str) -> Indices:
    ends = ((grid.bus_ids[a], grid.bus_ids[b]) for a, b in zip(grid.branch_from, grid.branch_to, strict=True))
    found = np.flatnonzero(grid.closed & np.array([place in (f"{a}-{b}", f"{b}-{a}") for a, b in ends]))
    if not len(found):
        raise InputError(f"{grid.name} has no closed branch {place!r}; name one by its buses, such as 1-2")
    return found


def case_kinds(asked: Collection[str]) -> set[str]:
    words = {word.strip().lower() for word in (asked.split(",") if isinstance(asked, str) else asked)}
    for word in sorted(words - {"", "all", *CASE_LIMITS}):
        choices = f"{', '.join(CASE_LIMITS)} or all"
        raise InputError(f"unknown kind of limit {word!r}: choose {choices}{suggestion(word, CASE_LIMITS)}")
    return set(CASE_LIMITS) if "all" in words else words


def _selector(grid: Grid, buses: Indices) -> sparse.csr_array:
    count = len(buses)
    return sparse.csr_array((np.ones(count, complex), buses, np.arange(count + 1)), shape=(count, grid.size))
