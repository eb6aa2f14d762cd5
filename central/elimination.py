"""Linear least squares on a tree: a sparse QR factorisation with no fill, in O(n).

Each bus has three unknowns: the P and Q drawn there, and its squared voltage. So has each line: the P and
Q sent into it, and its parent's squared voltage. Entry [bus, OWN] of an array is about the former and
[bus, LINE] about the line into that bus. `transfer[bus]` maps a line's unknowns to what arrives at its far
end, which is the sum of all that is drawn and sent on there.

Rotations keep the accuracy that normal equations would lose where some readings are nearly exact.
"""

import math

import numpy as np

from voltswarm.grid.compiled import compiled
from voltswarm.grid.model import Floats, Indices

OWN, LINE = 0, 1


@compiled
def _absorb(triangle: Floats, row: Floats) -> None:
    """Rotate a row into an upper triangle. The row is used up."""
    for pivot in range(triangle.shape[0]):
        if row[pivot] != 0:
            length = math.sqrt(triangle[pivot, pivot] ** 2 + row[pivot] ** 2)
            if length == 0:
                continue
            cos, sin = triangle[pivot, pivot] / length, row[pivot] / length
            for column in range(pivot, triangle.shape[1]):
                kept = triangle[pivot, column]
                triangle[pivot, column] = cos * kept + sin * row[column]
                row[column] = cos * row[column] - sin * kept


@compiled
def eliminate(lines: Indices, parent: Indices, transfer: Floats, rows: Floats, pivots: Floats) -> None:
    """Fold each line, and all behind it, into its parent.

    `rows[bus, side]` are three weighted equations with their right sides; a bus's own are upper triangular.
    They end up as all that the bus's subtree says about what arrives there. `pivots[bus]` becomes two
    equations that give a line's P and Q from its parent's total, in the columns of `work`.
    """
    work, row = np.empty((5, 6)), np.empty(6)  # the line's P and Q, the parent's total P and Q, v, right side
    for position in range(len(lines) - 1, -1, -1):
        bus = lines[position]
        above = parent[bus]
        work.fill(0.0)
        for i in range(3):
            for j in range(2):
                row[j], row[2 + j] = rows[bus, LINE, i, j], 0.0
                row[4 + j] = rows[bus, LINE, i, 2 + j]
            _absorb(work, row)
        for i in range(3):
            row.fill(0.0)
            for k in range(i, 3):
                row[0] += rows[bus, OWN, i, k] * transfer[bus, k, 0]
                row[1] += rows[bus, OWN, i, k] * transfer[bus, k, 1]
                row[4] += rows[bus, OWN, i, k] * transfer[bus, k, 2]
            row[5] = rows[bus, OWN, i, 3]
            _absorb(work, row)
        for i in range(3):
            for j in range(4):
                row[2 + j] = rows[above, OWN, i, j]
            row[0], row[1] = -row[2], -row[3]
            _absorb(work, row)
        for j in range(6):
            pivots[bus, 0, j], pivots[bus, 1, j] = work[0, j], work[1, j]
        for i in range(3):
            for j in range(4):
                rows[above, OWN, i, j] = work[2 + i, 2 + j]


@compiled
def substitute(
    lines: Indices, parent: Indices, transfer: Floats, rows: Floats, pivots: Floats, out: Floats
) -> None:
    """From the substations outwards, the solution into `out[bus, side, 0]`.

    If `out` has six vectors a side, the other five become a square root of the solution's covariance.
    """
    vectors = out.shape[2]
    triangle = np.empty((3, 3))
    out.fill(0.0)
    for bus in range(len(parent)):
        if parent[bus] < 0:
            for k in range(min(vectors, 4)):
                for i in range(2, -1, -1):
                    value = rows[bus, OWN, i, 3] if k == 0 else 1.0 * (k == i + 1)
                    for j in range(i + 1, 3):
                        value -= rows[bus, OWN, i, j] * out[bus, OWN, k, j]
                    out[bus, OWN, k, i] = value / rows[bus, OWN, i, i]
    for bus in lines:
        total, sent = out[parent[bus], OWN], out[bus, LINE]
        if vectors > 1:
            _free_last_two(total, triangle)
        for k in range(vectors):
            sent[k, 2] = total[k, 2]
            for i in range(1, -1, -1):
                value = pivots[bus, i, 5] if k == 0 else 1.0 * (k == i + 4)
                for j in range(3):
                    value -= pivots[bus, i, 2 + j] * total[k, j]
                sent[k, i] = (value - pivots[bus, i, 1] * sent[k, 1]) / pivots[bus, i, i]
            for i in range(3):
                for j in range(3):
                    out[bus, OWN, k, i] += transfer[bus, i, j] * sent[k, j]
            total[k, 0] -= sent[k, 0]
            total[k, 1] -= sent[k, 1]


@compiled
def _free_last_two(vectors: Floats, triangle: Floats) -> None:
    """Hold the same covariance in three vectors, which leaves two for the next line's own uncertainty."""
    triangle.fill(0.0)
    for k in range(1, 6):
        _absorb(triangle, vectors[k])
    for k in range(1, 6):
        for j in range(3):
            vectors[k, j] = triangle[k - 1, j] if k < 4 else 0.0
