"""Choosing how one of a zone's systems is eliminated."""

from functools import partial

import numpy as np

from voltswarm.estimation.passes.elimination.base import Elimination, Workspace
from voltswarm.estimation.passes.elimination.dense import DenseElimination
from voltswarm.estimation.passes.elimination.interior import InteriorElimination, Pivots
from voltswarm.estimation.passes.terms import Records, count_of
from voltswarm.grid.arrays import Floats
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step, program

_MOST_DENSE = 200  # unknowns of a core


def elimination_for(
    terms: Records, work: Workspace, pivots: Pivots | None, symmetric: bool = False
) -> Elimination:
    """For a system whose terms have the same places every time. `pivots` are those of the interior, if any.

    If it is `symmetric`, each term beside the diagonal stands for its mirror image too.
    """
    if pivots is not None:
        return InteriorElimination(terms, work, pivots, symmetric, _of_core)
    if work.own <= _MOST_DENSE:
        matrix = np.zeros((work.size, work.size))
        return DenseElimination(_add_up.bound(terms, symmetric, matrix), matrix, work)
    from voltswarm.estimation.passes.elimination.hub import HubElimination, matrix_of_terms  # slow to import

    return HubElimination(partial(matrix_of_terms, terms, work.size, symmetric), work)


def _of_core(fill: Step, matrix: Floats, work: Workspace) -> Elimination:
    """`fill` writes what the interior leaves into `matrix`."""
    if work.own <= _MOST_DENSE:
        return DenseElimination(fill, matrix, work)
    from voltswarm.estimation.passes.elimination.hub import HubElimination

    fill_matrix = program(fill)

    def assemble() -> Floats:
        fill_matrix()
        return matrix

    return HubElimination(assemble, work)


@compiled
def _add_up(terms: Records, symmetric: bool, matrix: Floats) -> None:
    for place in range(np.uintp(matrix.size)):
        matrix.flat[place] = 0.0
    for k in range(1, count_of(terms) + 1):
        term = terms[k]
        row = np.uintp(term["row"])
        column = np.uintp(term["column"])
        matrix[row, column] += term["value"]
        if symmetric and row != column:
            matrix[column, row] += term["value"]
