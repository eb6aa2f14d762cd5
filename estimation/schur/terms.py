"""A linear system as a list of terms, which kernels fill and an `Elimination` solves.

A term adds a value at one row and column, and terms on the same place add up. The right sides are further
columns after the matrix's own. A complex number is a pair of real ones, the real part first. The list's
first record is no term: its `row` counts those that follow.

Kernels check no index, so whatever comes from a zone's data or from a message is checked before it gets here.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled

Records: TypeAlias = NDArray[Any]
Places: TypeAlias = NDArray[np.int32]  # a row and a column for each term

NOWHERE = -2  # the index of an unknown that does not exist, such as ground's voltage; so is the next
_TERM = np.dtype([("row", np.int32), ("column", np.int32), ("value", float)], align=True)


def room_for(terms: int) -> Records:
    """A list that must be begun with `begin`."""
    return np.empty(terms + 1, _TERM)


def places_of(rows: Sequence[Indices], columns: Sequence[Indices]) -> Places:
    """Of several runs of terms, or of none."""
    runs = [np.column_stack(run) for run in zip(rows, columns, strict=True)]
    return np.concatenate([np.empty((0, 2), np.int32), *runs], dtype=np.int32)


def listed(terms: Records) -> Records:
    return terms[1 : count_of(terms) + 1]


def check_indices(what: str, indices: Iterable[int], count: int) -> None:
    """Each must be one of so many, or -1."""
    for index in indices:
        if not -1 <= index < count:
            raise ValueError(f"a zone refers to {what} {index}, but has only {count}")


def both_parts(places: Indices) -> Indices:
    """The places of the real and imaginary parts, in turn."""
    parts = places.repeat(2)
    parts[1::2] += 1
    return parts


@compiled
def _claim(terms: Records, row: int, column: int, count: int) -> int:
    """The first of so many new terms, or 0 for none. Those that find no room are counted, to be noticed."""
    if row < 0 or column < 0:
        return 0
    first = terms[0]["row"] + 1
    terms[0]["row"] = first + count - 1
    return first if first + count <= len(terms) else 0


@compiled
def _set(terms: Records, number: int, row: int, column: int, value: float) -> None:
    term = terms[np.uintp(number)]
    term["row"] = row
    term["column"] = column
    term["value"] = value


@compiled
def add(terms: Records, row: int, column: int, value: float) -> None:
    first = _claim(terms, row, column, 1)
    if first:
        _set(terms, first, row, column, value)


@compiled
def add_pair(terms: Records, row: int, column: int, value: complex) -> None:
    """To a complex equation: `value` × a real unknown, or `value` itself on a right side."""
    first = _claim(terms, row, column, 2)
    if first:
        _set(terms, first, row, column, value.real)
        _set(terms, first + 1, row + 1, column, value.imag)


@compiled
def add_complex(terms: Records, row: int, column: int, direct: complex, conjugate: complex) -> None:
    """To a complex equation: `direct` × z + `conjugate` × conj(z), for a complex unknown z."""
    first = _claim(terms, row, column, 4)
    if first:
        _set(terms, first, row, column, direct.real + conjugate.real)
        _set(terms, first + 1, row + 1, column, direct.imag + conjugate.imag)
        _set(terms, first + 2, row, column + 1, conjugate.imag - direct.imag)
        _set(terms, first + 3, row + 1, column + 1, direct.real - conjugate.real)


@compiled
def count_of(terms: Records) -> int:
    if terms[0]["row"] >= len(terms):
        raise IndexError("a system has more terms than there was room for")
    return terms[0]["row"]


@compiled
def begin(terms: Records, places: Places, values: Floats) -> None:
    """Begin the list with these values, such as those of the children's Schur complements."""
    if len(values) != len(places):
        raise ValueError("a message has too many numbers or too few")
    terms[0]["row"] = 0
    for k in range(len(values)):
        add(terms, np.intp(places[k, 0]), np.intp(places[k, 1]), values[k])
