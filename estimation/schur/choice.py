"""Choosing how one of a zone's systems is eliminated."""

from voltswarm.estimation.schur.base import Factors, Wanted
from voltswarm.estimation.schur.dense import MOST_DENSE, factorise_terms
from voltswarm.estimation.schur.interior import Interior, InteriorFactors, Pivots
from voltswarm.estimation.schur.terms import Records


class Elimination:
    """For a system of `size` unknowns whose terms have the same places every time.

    The first so many are the zone's `own`. `pivots` are those of the interior, if it has one. If the system
    is `symmetric`, each term beside the diagonal stands for its mirror image too.
    """

    def __init__(
        self,
        own: int,
        size: int,
        pivots: Pivots | None,
        symmetric: bool = False,
        wanted: Wanted = Wanted(),  # noqa: B008 - it cannot change
    ) -> None:
        self._own = own
        self._size = size
        self._pivots = pivots
        self._symmetric = symmetric
        self._wanted = wanted
        self._interior: Interior | None = None  # planned once the terms' places are known

    def factorise(self, terms: Records) -> Factors:
        """Raises `SingularError` if the zone's own unknowns cannot be solved for."""
        if self._pivots is not None:
            if self._interior is None:
                self._interior = Interior(terms, self._size, self._pivots, self._symmetric, self._wanted)
            return InteriorFactors(self._interior, terms, top=self._size - self._own)
        if self._own <= MOST_DENSE:
            return factorise_terms(terms, self._own, self._size, self._symmetric, self._wanted)
        from voltswarm.estimation.schur.hub import HubFactors, matrix_of_terms  # slow to import

        return HubFactors(matrix_of_terms(terms, self._size, self._symmetric), self._own, self._wanted)
