"""Eliminating a zone's interior, and then its core."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.passes.elimination import blocks
from voltswarm.estimation.passes.elimination.base import Elimination, Wanted, Workspace, wanted_at
from voltswarm.estimation.passes.elimination.pattern import Pattern, Runs
from voltswarm.estimation.passes.terms import Records, listed
from voltswarm.estimation.passes.vectors import copying, fill, gather
from voltswarm.grid.arrays import Floats, Indices, Unsigned
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Program, Step, program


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


class InteriorElimination:
    """`of_core` makes the core's elimination, from the step that fills its matrix.

    The interior is planned at the first elimination, when the terms' places are known.
    """

    def __init__(
        self,
        terms: Records,
        work: Workspace,
        pivots: Pivots,
        symmetric: bool,
        of_core: Callable[[Step, Floats, Workspace], Elimination],
    ) -> None:
        self._terms = terms
        self._work = work
        self._pivots = pivots
        self._symmetric = symmetric
        self._of_core = of_core
        self._is_planned = False

    def _plan(self) -> None:
        work = self._work
        self._interior = interior = Interior(
            self._terms, work.size, self._pivots, self._symmetric, work.wanted
        )
        pattern = interior.pattern
        border = len(interior.border)
        top = len(work.block)
        vectors = np.zeros((len(work.vectors), border))
        core = Workspace.of(border - top, top, vectors, scratch=work.scratch, wanted=interior.wanted_of_core)
        self._core_work = core._replace(block=work.block, top_inverse=work.top_inverse)
        self._blocks = np.zeros((pattern.slots + 1, 4))
        numbers = self._blocks.ravel()
        matrix = np.zeros((border, border))
        fill_core = gather.bound(numbers, interior.border_cells.ravel(), matrix.ravel())
        self._core = self._of_core(fill_core, matrix, self._core_work)
        self._by_pair = np.zeros((pattern.pairs, 2))
        self._eliminate = program(
            fill.bound(numbers, 0.0),
            _add_up.bound(self._terms, interior.cells, interior.mirror_cells, numbers),
            blocks.factorise.bound(self._blocks, pattern.below.first, pattern.right.first, pattern.updated),
            self._core.eliminate,
        )
        self._is_planned = True

    def eliminate(self) -> tuple[float, bool]:
        if not self._is_planned:
            self._plan()
        log_size, is_positive, of_core, core_is_positive = self._eliminate()
        return log_size + of_core, is_positive == core_is_positive

    def extend(self) -> None:
        self._extension()

    def extend_transposed(self) -> None:
        self._transposed_extension()

    # No system takes all of these steps.

    @cached_property
    def _extension(self) -> Program:
        vectors = list(zip(self._core_work.vectors, self._work.vectors, strict=True))
        return self._extending(self._core.extend, vectors, transposed=False)

    @cached_property
    def _transposed_extension(self) -> Program:
        vectors = [(self._core_work.transposed, self._work.transposed)]
        return self._extending(self._core.extend_transposed, vectors, transposed=True)

    @cached_property
    def _reduce_core(self) -> Program:
        return program(self._core.reduce)

    @cached_property
    def _invert_core(self) -> Program:
        return program(self._core.invert)

    def _extending(self, of_core: Step, vectors: list[tuple[Floats, Floats]], transposed: bool) -> Program:
        """Each vector is given twice: as the core has it, and whole."""
        interior = self._interior
        top = len(self._work.block)
        runs = interior.pattern.below if transposed else interior.pattern.right
        places = interior.row_places if transposed else interior.column_places
        return program(
            [copying(whole[-top:], in_core[-top:]) for in_core, whole in vectors],
            of_core,
            [
                _extend.bound(self._blocks, *runs, transposed, in_core, places, self._by_pair, whole)
                for in_core, whole in vectors
            ],
        )

    def reduce(self) -> float:
        """Only for a symmetric matrix."""
        interior = self._interior
        pattern = interior.pattern
        by_rows = self._forward(interior.row_places, pattern.below, False)
        by_columns = self._forward(interior.column_places, pattern.right, True)
        self._core_work.right[:] = by_rows.ravel()[interior.border_start :]
        (of_core,) = self._reduce_core()
        top = len(self._work.block)
        self._work.right[-top:] = self._core_work.right[-top:]
        return of_core + blocks.through_pivots(self._blocks, pattern.pivots, by_columns, by_rows)

    def invert(self) -> None:
        interior = self._interior
        pattern = interior.pattern
        self._invert_core()
        inverse = np.empty_like(self._blocks)
        inverse.put(interior.cells_from_core, self._core_work.entries)
        blocks.invert(
            self._blocks,
            pattern.below.first,
            pattern.right.first,
            pattern.updated,
            pattern.first_update,
            interior.needed_pivots,
            inverse,
        )
        self._work.entries[:] = inverse.take(interior.wanted_cells)

    def _forward(self, places: Indices, runs: Runs, transposed: bool) -> Floats:
        vector = np.zeros((self._interior.pattern.pairs, 2))
        vector.put(places, self._work.right)
        blocks.forward(self._blocks, runs.first, runs.pairs, transposed, vector)
        return vector


@compiled
def _extend(
    factors: Floats,
    first: Unsigned,
    pairs: Unsigned,
    transposed: bool,
    on_border: Floats,
    places: Indices,
    by_pair: Floats,
    vector: Floats,
) -> None:
    start = by_pair.size - len(on_border)
    for k in range(start):
        by_pair[k >> 1, k & 1] = 0.0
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
