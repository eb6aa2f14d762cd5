"""Elimination by SuperLU, at a bus with so many lines that a dense one would take too long."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from voltswarm.estimation.schur.base import SingularError, Wanted
from voltswarm.estimation.schur.terms import Records, listed
from voltswarm.grid.arrays import Floats


def matrix_of_terms(terms: Records, size: int, symmetric: bool) -> sparse.csc_array:
    given = listed(terms)
    matrix = sparse.csc_array((given["value"], (given["row"], given["column"])), shape=(size, size))
    if not symmetric:
        return matrix
    beside = sparse.triu(matrix, 1) + sparse.tril(matrix, -1)
    return sparse.csc_array(matrix + beside.T)


class HubFactors:
    """See `Factors`. As in a kernel, absurd numbers raise no warning."""

    @np.errstate(all="ignore")
    def __init__(self, given: sparse.csc_array | Floats, own: int, wanted: Wanted) -> None:
        matrix = sparse.csc_array(given)
        self._own = own
        self._wanted = wanted
        try:
            # A star's factors have no large dense blocks, so looking for them only adds fill and time.
            self._lu = splu(matrix[:own, :own], relax=1, panel_size=1)
        except RuntimeError:
            raise SingularError from None
        self._below = matrix[own:, :own].toarray()
        self._solved = self._lu.solve(matrix[:own, own:].toarray())  # A⁻¹ B
        self.complement: Floats = (matrix[own:, own:].toarray() - self._below @ self._solved).ravel()
        pivots = self._lu.U.diagonal()
        self.is_positive = (int(np.count_nonzero(pivots < 0)) + self._swaps()) % 2 == 0
        self.log_determinant = float(np.log(np.abs(pivots)).sum())

    @np.errstate(all="ignore")
    def solve(self, vectors: Floats) -> None:
        own = self._own
        vectors[:, :own] = -vectors[:, own:] @ self._solved.T

    @np.errstate(all="ignore")
    def solve_transposed(self, vector: Floats) -> None:
        own = self._own
        vector[:own] = self._lu.solve(-vector[own:] @ self._below, "T")

    @np.errstate(all="ignore")
    def reduce(self, right: Floats) -> float:
        own = self._own
        solution = self._lu.solve(right[:own])
        right[own:] -= self._below @ solution
        return float(right[:own] @ solution)

    @np.errstate(all="ignore")
    def inverse_entries(self, at_top: Floats) -> Floats:
        own = self._own
        known = own + len(at_top)
        wanted = self._wanted
        columns = np.zeros((known + 1, len(wanted.columns)))
        columns[wanted.columns, np.arange(len(wanted.columns))] = 1
        columns[:own] = self._lu.solve(columns[:own])
        columns[own:] -= self._below @ columns[:own]
        columns[own:known] = at_top @ columns[own:known]
        columns[known:] = 0
        columns[:own] -= self._solved @ columns[own:]
        return columns[wanted.rows, wanted.which]

    def _swaps(self) -> int:
        """A permutation takes as many swaps as it has places, less its cycles."""
        order = self._lu.perm_r[np.argsort(self._lu.perm_c)]
        size = len(order)
        moves = sparse.csr_array((np.ones(size), order, np.arange(size + 1)), shape=(size, size))
        return size - connected_components(moves, directed=False, return_labels=False)
