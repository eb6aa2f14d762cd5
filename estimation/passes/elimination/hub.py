"""Elimination by SuperLU, at a bus with so many lines that a dense one would take too long."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from voltswarm.estimation.passes.elimination.base import SingularError, Workspace
from voltswarm.estimation.passes.terms import Records, listed
from voltswarm.grid.arrays import Floats


def matrix_of_terms(terms: Records, size: int, symmetric: bool) -> sparse.csc_array:
    given = listed(terms)
    matrix = sparse.csc_array((given["value"], (given["row"], given["column"])), shape=(size, size))
    if not symmetric:
        return matrix
    beside = sparse.triu(matrix, 1) + sparse.tril(matrix, -1)
    return sparse.csc_array(matrix + beside.T)


class HubElimination:
    """`assemble` gives the system's present matrix. As in a kernel, absurd numbers raise no warning."""

    def __init__(self, assemble: Callable[[], sparse.csc_array | Floats], work: Workspace) -> None:
        self._assemble = assemble
        self._work = work

    @np.errstate(all="ignore")
    def eliminate(self) -> tuple[float, bool]:
        matrix = sparse.csc_array(self._assemble())
        own = self._work.own
        try:
            # A star's factors have no large dense blocks, so looking for them only adds fill and time.
            self._lu = splu(matrix[:own, :own], relax=1, panel_size=1)
        except RuntimeError:
            raise SingularError from None
        self._below = matrix[own:, :own].toarray()
        self._solved = self._lu.solve(matrix[:own, own:].toarray())  # A⁻¹ B
        self._work.block[:] = matrix[own:, own:].toarray() - self._below @ self._solved
        pivots = self._lu.U.diagonal()
        is_positive = (int(np.count_nonzero(pivots < 0)) + self._swaps()) % 2 == 0
        return float(np.log(np.abs(pivots)).sum()), is_positive

    @np.errstate(all="ignore")
    def extend(self) -> None:
        own = self._work.own
        vectors = self._work.vectors
        vectors[:, :own] = -vectors[:, own:] @ self._solved.T

    @np.errstate(all="ignore")
    def extend_transposed(self) -> None:
        own = self._work.own
        vector = self._work.transposed
        vector[:own] = self._lu.solve(-vector[own:] @ self._below, "T")

    @np.errstate(all="ignore")
    def reduce(self) -> float:
        own = self._work.own
        right = self._work.right
        solution = self._lu.solve(right[:own])
        right[own:] -= self._below @ solution
        return float(right[:own] @ solution)

    @np.errstate(all="ignore")
    def invert(self) -> None:
        work = self._work
        own = work.own
        known = own + len(work.top_inverse)
        wanted = work.wanted
        columns = np.zeros((work.size, len(wanted.columns)))
        columns[wanted.columns, np.arange(len(wanted.columns))] = 1
        columns[:own] = self._lu.solve(columns[:own])
        columns[own:] -= self._below @ columns[:own]
        columns[own:known] = work.top_inverse @ columns[own:known]
        columns[known:] = 0
        columns[:own] -= self._solved @ columns[own:]
        work.entries[:] = columns[wanted.rows, wanted.which]

    def _swaps(self) -> int:
        """A permutation takes as many swaps as it has places, less its cycles."""
        order = self._lu.perm_r[np.argsort(self._lu.perm_c)]
        size = len(order)
        moves = sparse.csr_array((np.ones(size), order, np.arange(size + 1)), shape=(size, size))
        return size - connected_components(moves, directed=False, return_labels=False)
