"""Sparse LU of a circuit's Jacobian, whose nodes are numbered in the order of their elimination.

A constant-power load answers a change x of its voltage with a current in conj(x). So each entry of the
Jacobian is a pair (a, b) that takes x to a·x + b·conj(x), which is a real 2 × 2 block with determinant
|a|² − |b|². Keeping the two apart keeps the loads' small b clear of the rounding in a switch's huge a.

Nodes are eliminated without pivoting. A node's pivot is the admittance that it sees through those
eliminated before it, and that vanishes only where that part of the feeder would collapse by itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltswarm.grid.arrays import Complexes, Floats, Indices, Unsigned
from voltswarm.grid.compiled import compiled
from voltswarm.grid.three_phase.ordering import column_sets


class Pattern(NamedTuple):
    """Where the entries of the factors lie, in *slots*.

    Each node has a slot for its pivot, and then two for each later node: the entry right of the pivot, and
    the one below it.
    """

    first: Unsigned  # where each node's run in `later` begins, and where the last ends
    later: Unsigned  # the nodes that it is joined to when its turn comes
    updated: Unsigned  # the slot that each pair of those changes

    @property
    def nodes(self) -> int:
        return len(self.first) - 1

    @property
    def slots(self) -> int:
        return self.nodes + 2 * int(self.first[-1])

    def split(self, nodes: int) -> tuple["Pattern", "Pattern"]:
        """The pattern that stops after so many nodes, and that of the rest as a matrix of their own."""
        head = self._replace(first=self.first[: nodes + 1])
        places = self.first[nodes]
        updates = int((np.diff(head.first) ** 2).sum())
        tail = Pattern(
            first=self.first[nodes:] - places,
            later=self.later[places:] - np.uint32(nodes),
            updated=self.updated[updates:] - np.uint32(head.slots),
        )
        return head, tail


def plan(joined: sparse.csr_array, rows: Indices, columns: Indices) -> tuple[Pattern, Indices]:
    """The pattern for a matrix with the symmetric shape of `joined`, and the slots of some of its entries."""
    lengths, later = _with_fill(sparse.triu(joined, 1, format="csr"))
    size = len(lengths)
    first = np.concatenate([[0], np.cumsum(lengths)])
    keys = np.repeat(np.arange(size), lengths) * size + later

    def slot(row: Indices, column: Indices) -> Indices:
        node = np.minimum(row, column)
        place = np.searchsorted(keys, node * size + np.maximum(row, column))
        return node + np.where(row == column, 2 * first[node], 2 * place + 1 + (row > column))

    partners = np.repeat(lengths, lengths)
    within_run = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners, partners)
    partner = np.repeat(first[:-1], lengths**2) + within_run
    updated = slot(np.repeat(later, partners), later[partner])
    pattern = Pattern(*(indices.astype(np.uint32) for indices in (first, later, updated)))
    return pattern, slot(rows, columns)


def _with_fill(upper: sparse.csr_array) -> tuple[Indices, Indices]:
    """How many later nodes each is joined to in its turn, and all those nodes.

    Eliminating a node joins its neighbours. It is enough to hand them to the next of them.
    """
    neighbours = column_sets(upper)
    runs = []
    for others in neighbours:
        run = sorted(others)
        if run:
            neighbours[run[0]].update(run[1:])
        runs.append(run)
    lengths = np.array([len(run) for run in runs], np.intp)
    return lengths, np.array([other for run in runs for other in run], np.intp)


@compiled
def factorise(pattern: Pattern, a: Complexes, b: Complexes, determinants: Floats) -> None:
    """Overwrite the entries with their factors, the pivots inverted, and give the pivots' determinants."""
    first, _, updated = pattern
    update = 0
    for node in range(len(first) - 1):
        pivot = node + 2 * first[node]
        determinant = a[pivot].real ** 2 + a[pivot].imag ** 2 - b[pivot].real ** 2 - b[pivot].imag ** 2
        determinants[node] = determinant
        scale = 1 / determinant
        inverse_a = complex(a[pivot].real * scale, -a[pivot].imag * scale)
        inverse_b = complex(-b[pivot].real * scale, -b[pivot].imag * scale)
        a[pivot] = inverse_a
        b[pivot] = inverse_b
        for row in range(first[node], first[node + 1]):
            below = node + 2 * row + 2
            row_a = a[below] * inverse_a + b[below] * inverse_b.conjugate()
            row_b = a[below] * inverse_b + b[below] * inverse_a.conjugate()
            a[below] = row_a
            b[below] = row_b
            for column in range(first[node], first[node + 1]):
                right_a = a[node + 2 * column + 1]
                right_b = b[node + 2 * column + 1]
                slot = updated[update]
                a[slot] -= row_a * right_a + row_b * right_b.conjugate()
                b[slot] -= row_a * right_b + row_b * right_a.conjugate()
                update += 1


@compiled
def sweep_forward(pattern: Pattern, a: Complexes, b: Complexes, values: Complexes) -> None:
    """Given the factors, hand the current at each node on to the later ones."""
    first, later, _ = pattern
    for node in range(len(first) - 1):
        own = values[node]
        if own == 0:
            continue  # as at most nodes, when only one is fed
        for place in range(first[node], first[node + 1]):
            below = node + 2 * place + 2
            values[later[place]] -= a[below] * own + b[below] * own.conjugate()


@compiled
def sweep_back(pattern: Pattern, a: Complexes, b: Complexes, values: Complexes) -> None:
    """Overwrite the currents that the forward sweep left with the voltages that they cause."""
    first, later, _ = pattern
    for node in range(len(first) - 2, -1, -1):
        own = values[node]
        for place in range(first[node], first[node + 1]):
            right = node + 2 * place + 1
            other = values[later[place]]
            own -= a[right] * other + b[right] * other.conjugate()
        pivot = node + 2 * first[node]
        values[node] = a[pivot] * own + b[pivot] * own.conjugate()


def substitute(pattern: Pattern, a: Complexes, b: Complexes, values: Complexes) -> None:
    """Overwrite the currents at the nodes with the voltages that they cause, given the factors."""
    sweep_forward(pattern, a, b, values)
    sweep_back(pattern, a, b, values)
