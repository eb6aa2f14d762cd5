"""Where the factors of an interior have their blocks.

Rows go in pairs, and so do columns: first those of the pivots, in their order, and then the *border*, which
is the core and the top. Each block of the factors has a numbered *slot*. The pivots come first, then the
blocks below them, then those to their right, and last all of the border's, row by row.
"""

from bisect import bisect
from itertools import chain
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Indices, Unsigned


class Runs(NamedTuple):
    """The blocks on one side of the pivots. Those of pivot k have the slots from first[k] to first[k + 1]."""

    first: Unsigned
    pairs: Unsigned  # by slot: a block's other pair, beside that of its pivot


class Pattern:
    """For a matrix of so many `pairs`, with blocks at these rows and columns. Some may be named twice."""

    def __init__(self, pivots: int, pairs: int, rows: Indices, columns: Indices) -> None:
        self.pivots = pivots
        self.pairs = pairs
        below, right = _with_fill(pivots, *np.divmod(np.unique(rows * pairs + columns), pairs))
        lengths = np.array([len(run) for run in chain(below, right)], np.intp)
        others = np.fromiter(chain(range(pivots), *below, *right), np.intp)
        first = pivots + np.concatenate([[0], np.cumsum(lengths)])
        self.below = Runs(first[: pivots + 1].astype(np.uint32), others.astype(np.uint32))
        self.right = Runs(first[pivots:].astype(np.uint32), self.below.pairs)
        self.first_of_border = len(others)
        self.slots = self.first_of_border + (pairs - pivots) ** 2

        turns = np.arange(pivots)
        self.pivot_of = np.concatenate([turns, np.repeat(np.tile(turns, 2), lengths)])  # by slot
        is_right = np.arange(len(others)) >= first[pivots]
        keys = np.where(is_right, self.pivot_of * pairs + others, others * pairs + self.pivot_of)
        self._by_key = np.argsort(keys)
        self._keys = keys[self._by_key]

        # Each block below a pivot meets each block to its right, and their product changes a later one.
        met = np.repeat(lengths[pivots:], lengths[:pivots])
        lower = np.repeat(np.arange(pivots, first[pivots]), met)
        within_run = np.arange(met.sum()) - np.repeat(np.cumsum(met) - met, met)
        upper = first[pivots + self.pivot_of[lower]] + within_run
        self.updated = self.slot(others[lower], others[upper]).astype(np.uint32)
        updates = lengths[:pivots] * lengths[pivots:]
        self.first_update = np.concatenate([[0], np.cumsum(updates)]).astype(np.uint32)

    def slot(self, rows: Indices, columns: Indices) -> Indices:
        """Of blocks that the pattern has."""
        border = self.pairs - self.pivots
        slots = self.first_of_border + (rows - self.pivots) * border + columns - self.pivots
        inside = np.minimum(rows, columns) < self.pivots
        slots[inside] = self._by_key[np.searchsorted(self._keys, (rows * self.pairs + columns)[inside])]
        return slots

    def needed_for(self, slots: Indices) -> tuple[Indices, Indices]:
        """What the inverse in these slots is worked out from: pivots, the last first, and border slots."""
        is_needed = np.zeros(self.pairs, bool)
        is_needed[self.pivot_of[slots[slots < self.first_of_border]]] = True
        used = [slots]
        for pivot in range(self.pivots):
            if is_needed[pivot]:
                for first, pairs in (self.below, self.right):
                    is_needed[pairs[first[pivot] : first[pivot + 1]]] = True
                updates = slice(self.first_update[pivot], self.first_update[pivot + 1])
                used.append(self.updated[updates].astype(np.intp))
        every = np.unique(np.concatenate(used))
        return np.flatnonzero(is_needed[: self.pivots])[::-1].copy(), every[every >= self.first_of_border]


def _with_fill(pivots: int, rows: Indices, columns: Indices) -> tuple[list[list[int]], list[list[int]]]:
    """For each pivot when its turn comes: the rows below it, and the columns to its right."""
    below: list[set[int]] = [set() for _ in range(pivots)]
    right: list[set[int]] = [set() for _ in range(pivots)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if column < min(row, pivots):
            below[column].add(row)
        elif row < min(column, pivots):
            right[row].add(column)
    runs_below = []
    runs_right = []
    for pivot in range(pivots):
        lower = sorted(below[pivot])
        later = sorted(right[pivot])
        for row in lower[: bisect(lower, pivots - 1)]:
            right[row].update(later[bisect(later, row) :])
        for column in later[: bisect(later, pivots - 1)]:
            below[column].update(lower[bisect(lower, column) :])
        runs_below.append(lower)
        runs_right.append(later)
    return runs_below, runs_right
