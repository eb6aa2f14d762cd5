"""What every way of eliminating offers."""

from typing import NamedTuple, Protocol

import numpy as np

from voltswarm.estimation.passes.scratch import Scratch
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled.programs import Step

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


class Workspace(NamedTuple):
    """The arrays that an elimination reads and fills. A vector has every unknown, the zone's own first."""

    own: int
    block: Floats  # D − C A⁻¹ B
    vectors: Floats  # one in each row
    transposed: Floats
    right: Floats
    top_inverse: Floats  # it ends before the last unknown, which is a right side's
    wanted: Wanted
    entries: Floats  # the wanted ones
    scratch: Scratch

    @classmethod
    def of(
        cls,
        own: int,
        top: int,
        vectors: Floats,
        *,
        scratch: Scratch | None = None,
        transposed: Floats | None = None,
        wanted: Wanted = Wanted(),  # noqa: B008 - it cannot change
        entries: Floats | None = None,
    ) -> "Workspace":
        """With new arrays for all that is not given."""
        return cls(
            own=own,
            block=np.zeros((top, top)),
            vectors=vectors,
            transposed=np.zeros(own + top) if transposed is None else transposed,
            right=np.zeros(own + top),
            top_inverse=np.zeros((top - 1, top - 1)),
            wanted=wanted,
            entries=np.zeros(len(wanted.rows)) if entries is None else entries,
            scratch=scratch or Scratch(),
        )

    @property
    def size(self) -> int:
        return self.own + len(self.block)


class Elimination(Protocol):
    """Each step works in the `Workspace`, with the factors that `eliminate` has left."""

    @property
    def eliminate(self) -> Step:
        """Fills the `block`. Returns ln |det A| and whether det A is positive, or raises `SingularError`."""

    @property
    def extend(self) -> Step:
        """Each of the `vectors` is given at the top. Fills in the rest, so that [A B] takes it to zero."""

    @property
    def extend_transposed(self) -> Step:
        """The same for the vector `transposed`, and the transposed matrix."""

    @property
    def reduce(self) -> Step:
        """`right` is a further right side [f, g]. Turns g into g − C A⁻¹ f, and returns fᵀ A⁻¹ f."""

    @property
    def invert(self) -> Step:
        """Fills the `entries` of the whole feeder's inverse, given its part at the top."""
