"""Eliminating a zone's interior, and then its core."""

from typing import NamedTuple

import numpy as np

from voltswarm.estimation.schur import blocks
from voltswarm.estimation.schur.base import Factors, Wanted, wanted_at
from voltswarm.estimation.schur.dense import MOST_DENSE, factorise_matrix
from voltswarm.estimation.schur.pattern import Pattern, Runs
from voltswarm.estimation.schur.terms import Records, listed
from voltswarm.grid.arrays import Floats, Indices, Unsigned
from voltswarm.grid.compiled import compiled


class Pivots(NamedTuple):
    """In their order, each with two rows and two columns. The rows and the columns are the same unknowns."""

    rows: Indices
    columns: Indices


class Interior:
    """What all eliminations of one system share. Their terms must have the places of these, in this order."""

    def __init__(self, terms: Records, size: int, pivots: Pivots, symmetric: bool, wanted: Wanted) -> None:
        self.border = np.setdiff1d(np.arange(size), pivots.rows)
        # An odd border begins with a blank, since the pairs that touch every node are those at its end.
        self.blank = len(self.border) % 2
        self.border_start = pivots.rows.size + self.blank
        self.row_places = self._places(pivots.rows, size)
        self.column_places = self._places(pivots.columns, size)

        given = listed(terms)
        rows = given["row"].astype(np.intp)
        columns = given["column"].astype(np.intp)
        if symmetric:
            rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        pairs = (size + self.blank) // 2
        self.pattern = Pattern(
            len(pivots.rows), pairs, self.row_places[rows] // 2, self.column_places[columns] // 2
        )
        cells = self._cells(rows, columns)
        self.cells = cells[: len(given)].astype(np.uint32)
        rows_of_border, columns_of_border = np.meshgrid(self.border, self.border, indexing="ij")
        self.border_cells = self._cells(rows_of_border, columns_of_border)
        self._plan_mirror(cells, rows != columns if symmetric else np.zeros(len(rows), bool))
        self._plan_inverse(wanted)

    def _places(self, of_pivots: Indices, size: int) -> Indices:
        places = np.empty(size, np.intp)
        places[of_pivots.ravel()] = np.arange(of_pivots.size)
        places[self.border] = self.border_start + np.arange(len(self.border))
        return places

    def _cells(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries of the matrix are among the blocks' numbers."""
        row_pair, in_row = np.divmod(self.row_places[rows], 2)
        column_pair, in_column = np.divmod(self.column_places[columns], 2)
        return 4 * self.pattern.slot(row_pair, column_pair) + 2 * in_row + in_column

    def _plan_mirror(self, cells: Indices, is_mirrored: Indices) -> None:
        """A term that has no mirror image adds it to a spare block, after the last."""
        count = len(self.cells)
        spare = 4 * self.pattern.slots
        self.mirror_cells = np.where(is_mirrored[count:], cells[count:], spare).astype(np.uint32)

    def _plan_inverse(self, wanted: Wanted) -> None:
        pattern = self.pattern
        cells = self._cells(wanted.columns[wanted.which], wanted.rows)
        self.wanted_cells = _transposed(cells)
        self.needed_pivots, slots = pattern.needed_for(cells // 4)
        border_cells = (4 * slots[:, None] + np.arange(4)).ravel()
        row_pair, column_pair = np.divmod(
            border_cells // 4 - pattern.first_of_border, pattern.pairs - pattern.pivots
        )
        rows = np.maximum(2 * row_pair + border_cells // 2 % 2 - self.blank, 0)  # the blank's are never used
        columns = np.maximum(2 * column_pair + border_cells % 2 - self.blank, 0)
        self.wanted_of_core = wanted_at(columns, rows)
        self.cells_from_core = _transposed(border_cells)


def _transposed(cells: Indices) -> Indices:
    """Each within its own block."""
    return cells + np.array([0, 1, -1, 0])[cells % 4]


class InteriorFactors:
    """See `Factors`. The last so many unknowns are at the `top`."""

    def __init__(self, interior: Interior, terms: Records, top: int) -> None:
        pattern = interior.pattern
        self._interior = interior
        self._top = top
        self._blocks = np.zeros((pattern.slots + 1, 4))
        _add_up(terms, interior.cells, interior.mirror_cells, self._blocks.ravel())
        log_determinant, is_positive = blocks.factorise(
            self._blocks, pattern.below.first, pattern.right.first, pattern.updated
        )
        border = self._blocks.take(interior.border_cells)
        self._core = _factorise_core(border, len(border) - top, interior.wanted_of_core)
        self.complement = self._core.complement
        self.log_determinant = log_determinant + self._core.log_determinant
        self.is_positive = is_positive == self._core.is_positive

    def solve(self, vectors: Floats) -> None:
        interior = self._interior
        on_border = vectors.take(interior.border, axis=1)
        self._core.solve(on_border)
        for vector, known in zip(vectors, on_border, strict=True):
            _solve(self._blocks, *interior.pattern.right, False, known, interior.column_places, vector)

    def solve_transposed(self, vector: Floats) -> None:
        interior = self._interior
        on_border = vector.take(interior.border)
        self._core.solve_transposed(on_border)
        _solve(self._blocks, *interior.pattern.below, True, on_border, interior.row_places, vector)

    def reduce(self, right: Floats) -> float:
        interior = self._interior
        pattern = interior.pattern
        by_rows = self._forward(right, interior.row_places, pattern.below, False)
        by_columns = self._forward(right, interior.column_places, pattern.right, True)
        on_border = by_rows.ravel()[interior.border_start :]
        of_core = self._core.reduce(on_border)
        right[-self._top :] = on_border[-self._top :]
        return of_core + blocks.through_pivots(self._blocks, pattern.pivots, by_columns, by_rows)

    def inverse_entries(self, at_top: Floats) -> Floats:
        interior = self._interior
        pattern = interior.pattern
        inverse = np.empty_like(self._blocks)
        inverse.put(interior.cells_from_core, self._core.inverse_entries(at_top))
        blocks.invert(
            self._blocks,
            pattern.below.first,
            pattern.right.first,
            pattern.updated,
            pattern.first_update,
            interior.needed_pivots,
            inverse,
        )
        return inverse.take(interior.wanted_cells)

    def _forward(self, right: Floats, places: Indices, runs: Runs, transposed: bool) -> Floats:
        vector = np.zeros((self._interior.pattern.pairs, 2))
        vector.put(places, right)
        blocks.forward(self._blocks, runs.first, runs.pairs, transposed, vector)
        return vector


def _factorise_core(matrix: Floats, own: int, wanted: Wanted) -> Factors:
    if own <= MOST_DENSE:
        return factorise_matrix(matrix, own, wanted)
    from voltswarm.estimation.schur.hub import HubFactors  # slow to import

    return HubFactors(matrix, own, wanted)


@compiled
def _solve(
    factors: Floats,
    first: Unsigned,
    pairs: Unsigned,
    transposed: bool,
    on_border: Floats,
    places: Indices,
    vector: Floats,
) -> None:
    """Fill the `vector` in, from its part on the border."""
    by_pair = np.zeros(((len(places) + 1) // 2, 2))
    start = by_pair.size - len(on_border)
    for k in range(len(on_border)):
        by_pair[(start + k) >> 1, (start + k) & 1] = on_border[k]
    blocks.backward(factors, first, pairs, transposed, by_pair)
    for k in range(len(places)):
        vector[k] = by_pair[places[k] >> 1, places[k] & 1]


@compiled
def _add_up(terms: Records, cells: Unsigned, mirror_cells: Unsigned, numbers: Floats) -> None:
    if terms[0]["row"] != len(cells):
        raise IndexError("a system's terms have changed their places")
    for k in range(len(cells)):
        value = terms[k + 1]["value"]
        numbers[cells[k]] += value
        if len(mirror_cells):
            numbers[mirror_cells[k]] += value
