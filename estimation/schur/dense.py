"""Gaussian elimination with row swaps, in one dense matrix.

A core's matrix is small and mostly zeros, and there are thousands of them. So the kernels skip zeros, which
on such matrices beats a call to LAPACK. Their innermost loops count in unsigned numbers: an index that
cannot be negative lets the compiler vectorise them.
"""

import math

import numpy as np
from msgspec import Struct

from voltswarm.estimation.schur.base import SingularError, Wanted
from voltswarm.estimation.schur.terms import Records, count_of
from voltswarm.grid.arrays import Floats, Indices, Unsigned
from voltswarm.grid.compiled import compiled, compiled_sum

MOST_DENSE = 200  # unknowns of a core
_WHOLE_VECTORS = 16  # a loop over a multiple of so many numbers leaves none for its slow remainder


class DenseFactors(Struct, gc=False):
    """See `Factors`."""

    lu: Floats
    swaps: Indices
    complement: Floats
    log_determinant: float
    is_positive: bool
    wanted: Wanted

    def solve(self, vectors: Floats) -> None:
        _solve(self.lu, len(self.swaps), vectors)

    def solve_transposed(self, vector: Floats) -> None:
        _solve_transposed(self.lu, self.swaps, vector)

    def reduce(self, right: Floats) -> float:
        return _reduce(self.lu, self.swaps, right)

    def inverse_entries(self, at_top: Floats) -> Floats:
        return _inverse_entries(self.lu, self.swaps, at_top, *self.wanted)


def factorise_terms(terms: Records, own: int, size: int, symmetric: bool, wanted: Wanted) -> DenseFactors:
    lu, swaps, complement, log_determinant, is_positive = _factorise_terms(terms, own, size, symmetric)
    return DenseFactors(lu, swaps, complement, log_determinant, is_positive, wanted)


def factorise_matrix(matrix: Floats, own: int, wanted: Wanted) -> DenseFactors:
    """The factors take the matrix's place."""
    lu, swaps, complement, log_determinant, is_positive = _factorise(matrix, own)
    return DenseFactors(lu, swaps, complement, log_determinant, is_positive, wanted)


@compiled
def _factorise_terms(
    terms: Records, own: int, size: int, symmetric: bool
) -> tuple[Floats, Indices, Floats, float, bool]:
    matrix = np.zeros((size, size))
    for k in range(1, count_of(terms) + 1):
        term = terms[k]
        row = np.uintp(term["row"])
        column = np.uintp(term["column"])
        matrix[row, column] += term["value"]
        if symmetric and row != column:
            matrix[column, row] += term["value"]
    return _factorise(matrix, own)


@compiled
def _factorise(lu: Floats, own: int) -> tuple[Floats, Indices, Floats, float, bool]:
    """Only the zone's own rows are swapped."""
    size = len(lu)
    swaps = np.empty(own, np.intp)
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
    top = size - own
    complement = np.empty(top * top)
    for row in range(top):
        for column in range(top):
            complement[row * top + column] = lu[own + row, own + column]
    return lu, swaps, complement, log_size, is_positive


@compiled_sum
def _dot(matrix: Floats, row: int, vector: Floats, start: int, end: int) -> float:
    """Of one row with the vector, over the places from `start` to `end`."""
    total = 0.0
    for k in range(np.uintp(start), np.uintp(end)):
        total += matrix[row, k] * vector[k]
    return total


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
def _inverse_entries(
    lu: Floats, swaps: Indices, at_top: Floats, rows: Indices, which: Indices, places: Indices
) -> Floats:
    """Solves for the columns of the inverse at these `places`, all side by side."""
    own = len(swaps)
    size = len(lu)
    width = _WHOLE_VECTORS * math.ceil(len(places) / _WHOLE_VECTORS)
    columns = np.zeros((size + len(at_top), width))  # the spare rows take the product at the top
    picked = np.empty(size, np.uint32)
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
    entries = np.empty(len(rows))
    for k in range(len(rows)):
        entries[k] = columns[rows[k], which[k]]
    return entries


@compiled
def _reduce(lu: Floats, swaps: Indices, right: Floats) -> float:
    own = len(swaps)
    solved = right.copy()
    for row in range(own):
        swapped = solved[swaps[row]]
        solved[swaps[row]] = solved[row]
        solved[row] = swapped - _dot(lu, row, solved, 0, row)
    for row in range(own, len(lu)):
        right[row] -= _dot(lu, row, solved, 0, own)
    for row in range(own - 1, -1, -1):
        solved[row] = (solved[row] - _dot(lu, row, solved, row + 1, own)) / lu[row, row]
    product = 0.0
    for row in range(own):
        product += right[row] * solved[row]
    return product


@compiled
def _solve(lu: Floats, own: int, vectors: Floats) -> None:
    for side in range(len(vectors)):
        vector = vectors[side]
        for row in range(own - 1, -1, -1):
            vector[row] = -_dot(lu, row, vector, row + 1, len(lu)) / lu[row, row]


@compiled
def _solve_transposed(lu: Floats, swaps: Indices, vector: Floats) -> None:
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
