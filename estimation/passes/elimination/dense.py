"""Gaussian elimination with row swaps, in one dense matrix.

A core's matrix is small and mostly zeros, and there are thousands of them. So the kernels skip zeros, which
on such matrices beats a call to LAPACK. Their innermost loops count in unsigned numbers: an index that
cannot be negative lets the compiler vectorise them.
"""

import math

import numpy as np

from voltswarm.estimation.passes.elimination.base import SingularError, Workspace
from voltswarm.estimation.passes.vectors import dot
from voltswarm.grid.arrays import Floats, Indices, Unsigned
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step

_WHOLE_VECTORS = 16  # a loop over a multiple of so many numbers leaves none for its slow remainder


class DenseElimination:
    """`fill` writes the system into `matrix`, where the factors then take its place."""

    def __init__(self, fill: Step, matrix: Floats, work: Workspace) -> None:
        self._fill = fill
        self._matrix = matrix
        self._work = work
        self._swaps = np.zeros(work.own, np.intp)

    @property
    def eliminate(self) -> Step:
        return [self._fill, _factorise.bound(self._matrix, self._swaps, self._work.block)]

    @property
    def extend(self) -> Step:
        return _extend.bound(self._matrix, self._work.own, self._work.vectors)

    @property
    def extend_transposed(self) -> Step:
        return _extend_transposed.bound(self._matrix, self._swaps, self._work.transposed)

    @property
    def reduce(self) -> Step:
        return _reduce.bound(self._matrix, self._swaps, self._work.right, np.zeros(self._work.size))

    @property
    def invert(self) -> Step:
        work = self._work
        width = _WHOLE_VECTORS * math.ceil(len(work.wanted.columns) / _WHOLE_VECTORS)
        columns = work.scratch.array((work.size + len(work.top_inverse), width), float)
        picked = work.scratch.array((work.size,), np.uint32)
        return _invert.bound(
            self._matrix, self._swaps, work.top_inverse, *work.wanted, columns, picked, work.entries
        )


@compiled
def _factorise(lu: Floats, swaps: Indices, block: Floats) -> tuple[float, bool]:
    """Returns ln |det A|, and whether det A is positive. Only the zone's own rows are swapped."""
    size = len(lu)
    own = len(swaps)
    log_size = 0.0
    is_positive = True
    for k in range(own):
        best = k
        largest = abs(lu[k, k])
        for row in range(k + 1, own):
            if abs(lu[row, k]) > largest:
                best = row
                largest = abs(lu[row, k])
        if largest == 0:
            raise SingularError
        swaps[k] = best
        if best != k:
            is_positive = not is_positive
            _swap_rows(lu, k, best)
        pivot = lu[k, k]
        log_size += math.log(largest)
        if pivot < 0:
            is_positive = not is_positive
        for row in range(k + 1, size):
            if lu[row, k] != 0:
                lu[row, k] /= pivot
                _subtract_row(lu, row, lu[row, k], k, k + 1)
    for row in range(size - own):
        for column in range(size - own):
            block[row, column] = lu[own + row, own + column]
    return log_size, is_positive


@compiled
def _swap_rows(matrix: Floats, first: int, second: int) -> None:
    for column in range(np.uintp(matrix.shape[1])):
        kept = matrix[first, column]
        matrix[first, column] = matrix[second, column]
        matrix[second, column] = kept


@compiled
def _subtract_row(matrix: Floats, row: int, factor: float, other: int, first_column: int) -> None:
    for column in range(np.uintp(first_column), np.uintp(matrix.shape[1])):
        matrix[row, column] -= factor * matrix[other, column]


@compiled
def _subtract_rows(
    matrix: Floats, row: int, factors: Floats, start: int, end: int, shift: int, picked: Unsigned
) -> None:
    """Take factors[k] × row k + `shift` from one row, for each k from `start` to `end`.

    Zeros are left out without a branch, which would be mispredicted. The rest go four at a time, since a row
    is so short that starting a loop costs as much as running it.
    """
    count = 0
    for k in range(start, end):
        picked[count] = k
        count += factors[k] != 0
    for first in range(0, count, 4):
        a, a_row = _picked(factors, picked, first, count, shift)
        b, b_row = _picked(factors, picked, first + 1, count, shift)
        c, c_row = _picked(factors, picked, first + 2, count, shift)
        d, d_row = _picked(factors, picked, first + 3, count, shift)
        for column in range(np.uintp(matrix.shape[1])):
            first_pair = a * matrix[a_row, column] + b * matrix[b_row, column]
            second_pair = c * matrix[c_row, column] + d * matrix[d_row, column]
            matrix[row, column] -= first_pair + second_pair


@compiled
def _picked(factors: Floats, picked: Unsigned, place: int, count: int, shift: int) -> tuple[float, int]:
    """A factor and its row. Beyond the last, it is zero times the last row."""
    k = picked[min(place, count - 1)]
    return factors[k] * (place < count), k + shift


@compiled
def _invert(
    lu: Floats,
    swaps: Indices,
    at_top: Floats,
    rows: Indices,
    which: Indices,
    places: Indices,
    columns: Floats,
    picked: Unsigned,
    entries: Floats,
) -> None:
    """`columns` has spare rows after those of the matrix, for the product at the top."""
    own = len(swaps)
    size = len(lu)
    for place in range(np.uintp(columns.size)):
        columns.flat[place] = 0.0
    for k in range(len(places)):
        columns[places[k], k] = 1.0
    for row in range(size):
        if row < own and swaps[row] != row:
            _swap_rows(columns, row, swaps[row])
        _subtract_rows(columns, row, lu[row], 0, min(row, own), 0, picked)
    for row in range(len(at_top)):
        _subtract_rows(columns, size + row, at_top[row], 0, len(at_top), own, picked)
    for row in range(size - own):
        for k in range(len(places)):
            columns[own + row, k] = -columns[size + row, k] if row < len(at_top) else 0.0
    for row in range(own - 1, -1, -1):
        _subtract_rows(columns, row, lu[row], row + 1, size, 0, picked)
        reciprocal = 1 / lu[row, row]
        for k in range(np.uintp(columns.shape[1])):
            columns[row, k] *= reciprocal
    for k in range(len(rows)):
        entries[k] = columns[rows[k], which[k]]


@compiled
def _reduce(lu: Floats, swaps: Indices, right: Floats, solved: Floats) -> float:
    own = len(swaps)
    for row in range(len(lu)):
        solved[row] = right[row]
    for row in range(own):
        swapped = solved[swaps[row]]
        solved[swaps[row]] = solved[row]
        solved[row] = swapped - dot(lu[row], solved, 0, row)
    for row in range(own, len(lu)):
        right[row] -= dot(lu[row], solved, 0, own)
    for row in range(own - 1, -1, -1):
        solved[row] = (solved[row] - dot(lu[row], solved, row + 1, own)) / lu[row, row]
    return dot(right, solved, 0, own)


@compiled
def _extend(lu: Floats, own: int, vectors: Floats) -> None:
    for row in range(own - 1, -1, -1):
        for side in range(len(vectors)):
            vectors[side, row] = -dot(lu[row], vectors[side], row + 1, len(lu)) / lu[row, row]


@compiled
def _extend_transposed(lu: Floats, swaps: Indices, vector: Floats) -> None:
    own = len(swaps)
    for row in range(own):
        vector[row] = 0.0
    for row in range(len(lu) - 1, 0, -1):
        known = vector[row]
        for column in range(np.uintp(min(row, own))):
            vector[column] -= lu[row, column] * known
    for row in range(own - 1, -1, -1):
        kept = vector[row]
        vector[row] = vector[swaps[row]]
        vector[swaps[row]] = kept
