"""A zone's share of one linear step of the power flow, which the initial guess and continuation both take."""

from functools import lru_cache

import numpy as np

from voltswarm.estimation.network.equations import Equations, slot_places
from voltswarm.estimation.network.numbers import for_children, for_parent, shares_at
from voltswarm.estimation.network.shape import SHAPES_KEPT, Shape, shape_of
from voltswarm.estimation.schur.base import Factors
from voltswarm.estimation.schur.choice import Elimination
from voltswarm.estimation.schur.interior import Pivots
from voltswarm.estimation.schur.terms import Records, both_parts, places_of
from voltswarm.estimation.zones.orders import Numbers
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Indices

RIGHT_SIDES = 2
_TERMS_OF_A_GENERATOR = 6


class _Layout:
    """Where a zone's unknowns are. A pass down carries so many `vectors`."""

    def __init__(self, shape: Shape, vectors: int) -> None:
        self.own = 2 * shape.own
        self.top = 2 * shape.top
        self.size = self.own + self.top
        self.places = slot_places(0, shape.own, self.own, shape.top)
        self.whole_complement = np.arange((self.top + RIGHT_SIDES) ** 2)
        first_sums = []
        in_solutions: list[Indices] = []  # of each child's top
        block_rows = []
        block_columns = []
        sides = self.size + np.arange(RIGHT_SIDES)
        end = 0
        for child in shape.children:
            rows = both_parts(self.places.take(child.rows))
            columns = both_parts(self.places.take(child.columns))
            width = len(rows) + RIGHT_SIDES
            block_rows.append(np.append(rows, sides).repeat(width))
            block_columns.append(np.tile(np.append(columns, sides), width))
            end += width * width
            first_sums.append((end - RIGHT_SIDES * width, end - width))
            parts = [columns] * RIGHT_SIDES + [rows] * (vectors - RIGHT_SIDES)
            starts = (self.size + RIGHT_SIDES) * np.arange(vectors)
            in_solutions.append((starts[:, None] + parts).ravel())
        # Where each begins and ends, among the numbers of all children's Schur complements.
        self.first_sums = np.array(first_sums, np.intp).reshape(-1, 2)
        self.places_below = places_of(block_rows, block_columns)
        self.shares = shares_at(in_solutions)
        # A right side's unknown is −1 in its own solution. The transposed system takes the matrix's last row.
        self.blank_solutions = np.zeros((vectors, self.size + RIGHT_SIDES))
        self.blank_solutions[0, -2] = -1.0
        self.blank_solutions[1:, -1] = -1.0


_layout_of = lru_cache(SHAPES_KEPT)(_Layout)


class FlowSystem:
    """The two right sides are the columns after the slots'. A pass may use those two rows as well.

    With an `adjoint`, the transposed system is solved too.
    """

    def __init__(self, zone: Zone, equations: Equations, adjoint: bool = False) -> None:
        layout = _layout_of(shape_of(zone), RIGHT_SIDES + adjoint)
        self._layout = layout
        self._has_adjoint = adjoint
        self.equations = equations
        self.size = layout.size
        self.places = layout.places
        self.places_below = layout.places_below
        self.first_sums = layout.first_sums
        of_sums = 4 * len(zone.ports) + 2 * zone.nodes
        of_generators = _TERMS_OF_A_GENERATOR * len(zone.generators)
        self.most_terms = equations.linear_terms + len(layout.places_below) + of_generators + of_sums
        pivots = None
        if len(equations.interior):
            inner = both_parts(self.places[equations.interior]).reshape(-1, 2)
            pivots = Pivots(inner, inner)
        self._elimination = Elimination(layout.own, layout.size + RIGHT_SIDES, pivots)

    def eliminate(self, terms: Records) -> tuple[Factors, Numbers]:
        """Also returns the Schur complement."""
        factors = self._elimination.factorise(terms)
        return factors, for_parent(factors.complement, self._layout.whole_complement)

    def solve(self, factors: Factors | None, above: Numbers) -> tuple[Complexes, list[Numbers]]:
        """A row of slots for each solution, and the solutions at each child's top.

        A zone whose elimination has failed has no `factors`, and hands on what it has.
        """
        layout = self._layout
        vectors = layout.blank_solutions.copy()
        vectors[:, layout.own : layout.size] = np.frombuffer(above).reshape(len(vectors), layout.top)
        if factors is not None:
            factors.solve(vectors[:RIGHT_SIDES])
            if self._has_adjoint:
                factors.solve_transposed(vectors[RIGHT_SIDES])
        # In real numbers, ground's slot is where the right sides have their unknowns.
        vectors[:, layout.size :] = 0.0
        return vectors.view(complex), for_children(vectors.ravel(), layout.shares)
