"""What every way of eliminating offers."""

from typing import NamedTuple, Protocol

import numpy as np

from voltswarm.grid.arrays import Floats, Indices

_NOTHING = np.empty(0, np.intp)


class SingularError(ArithmeticError):
    pass


class Wanted(NamedTuple):
    """Entries of an inverse. Each lies in one of a few `columns`, which `which` picks."""

    rows: Indices = _NOTHING
    which: Indices = _NOTHING
    columns: Indices = _NOTHING


def wanted_at(rows: Indices, columns: Indices) -> Wanted:
    distinct, which = np.unique(columns, return_inverse=True)
    return Wanted(rows=rows, which=which, columns=distinct)


class Factors(Protocol):
    """A matrix with the zone's own unknowns eliminated. A vector has every unknown, the zone's own first."""

    complement: Floats  # D − C A⁻¹ B, row after row
    log_determinant: float  # ln |det A|
    is_positive: bool  # whether det A is

    def solve(self, vectors: Floats) -> None:
        """Each row is given at the top. Fill in the rest, so that [A B] takes it to zero."""

    def solve_transposed(self, vector: Floats) -> None:
        """The same for one vector, and the transposed matrix."""

    def reduce(self, right: Floats) -> float:
        """Of a further right side [f, g] of a symmetric matrix: turn g into g − C A⁻¹ f. Returns fᵀ A⁻¹ f."""

    def inverse_entries(self, at_top: Floats) -> Floats:
        """The wanted entries of the whole feeder's inverse.

        `at_top` is its part at the top, without the last unknown, which is a right side's.
        """
