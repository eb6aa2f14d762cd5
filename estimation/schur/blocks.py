"""Sparse LU in blocks of two by two, with the pivots in a given order.

`blocks` has a row of four numbers for each *slot*. Pivot k has slot k. The blocks below it have the slots
from below[k] to below[k + 1], and likewise those to its `right`. `pairs` says for each slot in which other
pair of rows or columns it lies. Each block below a pivot meets each to its right, and `updated` lists the
slots that their products change.

With P a pivot, the factors are P⁻¹ in its own slot, (a block below) × P⁻¹, and P⁻¹ × (a block to the right).
"""

import math
from typing import TypeAlias

from voltswarm.estimation.schur.base import SingularError
from voltswarm.grid.arrays import Floats, Indices, Unsigned
from voltswarm.grid.compiled import compiled

_Block: TypeAlias = tuple[float, float, float, float]


@compiled
def _read(blocks: Floats, slot: int) -> _Block:
    return blocks[slot, 0], blocks[slot, 1], blocks[slot, 2], blocks[slot, 3]


@compiled
def _write(blocks: Floats, slot: int, block: _Block) -> None:
    blocks[slot, 0] = block[0]
    blocks[slot, 1] = block[1]
    blocks[slot, 2] = block[2]
    blocks[slot, 3] = block[3]


@compiled
def _times(left: _Block, right: _Block) -> _Block:
    a, b, c, d = left
    e, f, g, h = right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@compiled
def _subtract(blocks: Floats, slot: int, block: _Block) -> None:
    a, b, c, d = _read(blocks, slot)
    _write(blocks, slot, (a - block[0], b - block[1], c - block[2], d - block[3]))


@compiled
def factorise(blocks: Floats, below: Unsigned, right: Unsigned, updated: Unsigned) -> tuple[float, bool]:
    """Returns the logarithm of the size of the pivots' determinant, and whether that is positive."""
    log_size = 0.0
    is_positive = True
    update = 0
    for pivot in range(len(below) - 1):
        a, b, c, d = _read(blocks, pivot)
        determinant = a * d - b * c
        if determinant == 0:
            raise SingularError
        log_size += math.log(abs(determinant))
        if determinant < 0:
            is_positive = not is_positive
        reciprocal = 1 / determinant
        inverse = (d * reciprocal, -b * reciprocal, -c * reciprocal, a * reciprocal)
        _write(blocks, pivot, inverse)
        for lower in range(below[pivot], below[pivot + 1]):
            factor = _times(_read(blocks, lower), inverse)
            _write(blocks, lower, factor)
            for upper in range(right[pivot], right[pivot + 1]):
                _subtract(blocks, updated[update], _times(factor, _read(blocks, upper)))
                update += 1
        for upper in range(right[pivot], right[pivot + 1]):
            _write(blocks, upper, _times(inverse, _read(blocks, upper)))
    return log_size, is_positive


@compiled
def invert(
    blocks: Floats,
    below: Unsigned,
    right: Unsigned,
    updated: Unsigned,
    first_update: Unsigned,
    pivots: Indices,
    inverse: Floats,
) -> None:
    """Fill in the slots of these `pivots`, by the recurrence of Takahashi, Erisman and Tinney.

    The slot of the matrix's block (i, j) gets the inverse's block (j, i). The border's must be given.
    """
    nothing = (0.0, 0.0, 0.0, 0.0)
    for pivot in pivots:
        update = first_update[pivot]
        for upper in range(right[pivot], right[pivot + 1]):
            _write(inverse, upper, nothing)
        for lower in range(below[pivot], below[pivot + 1]):
            _write(inverse, lower, nothing)
            for upper in range(right[pivot], right[pivot + 1]):
                later = _read(inverse, updated[update])
                _subtract(inverse, lower, _times(_read(blocks, upper), later))
                _subtract(inverse, upper, _times(later, _read(blocks, lower)))
                update += 1
        _write(inverse, pivot, _read(blocks, pivot))
        for upper in range(right[pivot], right[pivot + 1]):
            _subtract(inverse, pivot, _times(_read(blocks, upper), _read(inverse, upper)))


@compiled
def _applied(blocks: Floats, slot: int, transposed: bool, pair: tuple[float, float]) -> tuple[float, float]:
    a, b, c, d = _read(blocks, slot)
    if transposed:
        return a * pair[0] + c * pair[1], b * pair[0] + d * pair[1]
    return a * pair[0] + b * pair[1], c * pair[0] + d * pair[1]


@compiled
def forward(blocks: Floats, first: Unsigned, pairs: Unsigned, transposed: bool, vector: Floats) -> None:
    """Take each pivot's part of the `vector`, which has a row for each pair, out of the later ones."""
    for pivot in range(len(first) - 1):
        known = (vector[pivot, 0], vector[pivot, 1])
        for slot in range(first[pivot], first[pivot + 1]):
            upper, lower = _applied(blocks, slot, transposed, known)
            vector[pairs[slot], 0] -= upper
            vector[pairs[slot], 1] -= lower


@compiled
def backward(blocks: Floats, first: Unsigned, pairs: Unsigned, transposed: bool, vector: Floats) -> None:
    """Finish what `forward` began, with the solution beyond the last pivot in place."""
    for pivot in range(len(first) - 2, -1, -1):
        upper, lower = _applied(blocks, pivot, transposed, (vector[pivot, 0], vector[pivot, 1]))
        for slot in range(first[pivot], first[pivot + 1]):
            product = _applied(blocks, slot, transposed, (vector[pairs[slot], 0], vector[pairs[slot], 1]))
            upper -= product[0]
            lower -= product[1]
        vector[pivot, 0] = upper
        vector[pivot, 1] = lower


@compiled
def through_pivots(blocks: Floats, pivots: int, left: Floats, right: Floats) -> float:
    """The sum of leftᵀ P⁻¹ right."""
    total = 0.0
    for pivot in range(pivots):
        upper, lower = _applied(blocks, pivot, False, (right[pivot, 0], right[pivot, 1]))
        total += left[pivot, 0] * upper + left[pivot, 1] * lower
    return total
