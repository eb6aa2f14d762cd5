"""A zone's share of one linear step of the power flow, which opening and tracing both take."""

from collections.abc import Sequence

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.zones.orders import Numbers
from voltswarm.grid.zones.zone import Zone
from voltswarm.stability.passes.boxes import Inbox, Outbox
from voltswarm.stability.passes.elimination.base import Workspace, joined_indices
from voltswarm.stability.passes.elimination.choice import elimination_for
from voltswarm.stability.passes.elimination.interior import Pivots
from voltswarm.stability.passes.equations import Equations, slot_places
from voltswarm.stability.passes.terms import Records, beginning, both_parts

RIGHT_SIDES = 2
_TERMS_OF_A_GENERATOR = 6


def most_flow_terms(zone: Zone, equations: Equations) -> int:
    of_children = sum((2 * len(child.rows) + RIGHT_SIDES) ** 2 for child in zone.children)
    of_sums = 4 * len(zone.ports) + 2 * zone.nodes
    return equations.linear_terms + _TERMS_OF_A_GENERATOR * len(zone.generators) + of_children + of_sums


class FlowSystem:
    """The right sides are the columns `size` and `size + 1`. A pass may use those two rows as well.

    On the way up, `begin` the terms, add the zone's own, `eliminate`, and take the block from `for_parent`.
    """

    def __init__(self, zone: Zone, equations: Equations, terms: Records, solutions: Complexes) -> None:
        """`solutions` has a row of slots for each right side, and may have one for the transposed system."""
        own = 2 * equations.own
        top = 2 * equations.top
        self.size = own + top
        self.places = slot_places(0, equations.own, own, equations.top)
        # In real numbers, ground's slot is where the right sides have their unknowns.
        vectors = solutions.view(float)
        self._grounds = solutions[:, -1]
        self._has_transposed = len(vectors) > RIGHT_SIDES
        work = Workspace.of(own, top + RIGHT_SIDES, vectors[:RIGHT_SIDES], transposed=vectors[-1])
        inner = both_parts(self.places[equations.interior]).reshape(-1, 2)
        self._elimination = elimination_for(terms, work, Pivots(inner, inner) if len(inner) else None)
        self.eliminate = self._elimination.eliminate
        self.for_parent = Outbox(work.block.ravel(), np.arange(work.block.size))
        self._from_above = Inbox([len(vectors) * top])
        self._set_top = _set_top.bound(vectors, self._from_above.numbers, own)

        rows = [both_parts(self.places[child.rows]) for child in zone.children]
        columns = [both_parts(self.places[child.columns]) for child in zone.children]
        self._plan_blocks(terms, rows, columns)
        self._for_children = [
            Outbox(vectors.ravel(), self._in_solutions(*places)) for places in zip(rows, columns, strict=True)
        ]

    def _plan_blocks(self, terms: Records, rows: list[Indices], columns: list[Indices]) -> None:
        sides = self.size + np.arange(RIGHT_SIDES)
        of_rows = [np.append(each, sides).repeat(len(each) + RIGHT_SIDES) for each in rows]
        of_columns = [np.tile(np.append(each, sides), len(each) + RIGHT_SIDES) for each in columns]
        self._from_below = Inbox([len(each) for each in of_rows])
        numbers = self._from_below.numbers
        self._begin = beginning(terms, joined_indices(of_rows), joined_indices(of_columns), numbers)
        self._first_sums = []
        end = 0
        for each in rows:
            width = len(each) + RIGHT_SIDES
            end += width * width
            self._first_sums.append(numbers[end - RIGHT_SIDES * width : end - width])

    def _in_solutions(self, rows: Indices, columns: Indices) -> Indices:
        places = [columns] * RIGHT_SIDES + [rows] * self._has_transposed
        width = self.size + RIGHT_SIDES
        return np.concatenate([k * width + each for k, each in enumerate(places)])

    def begin(self, below: Sequence[Numbers], first_sum_from: int | None = None) -> None:
        """With the children's blocks. The first of the two further rows is that of one child at most."""
        for child, block in enumerate(below):
            self._from_below.put(child, block)
            if child != first_sum_from:
                self._first_sums[child].fill(0.0)
        self._begin()

    def solve(self, at_top: Numbers) -> list[Numbers]:
        """Fill in the solutions from their parts at the top, and return their parts at each child's top.

        The transposed system has the last row of the matrix as its right side.
        """
        self._from_above.put(0, at_top)
        self._set_top()
        self._elimination.extend()
        if self._has_transposed:
            self._elimination.extend_transposed()
        self._grounds.fill(0.0)
        return [outbox.take_or_zeros() for outbox in self._for_children]


@compiled
def _set_top(solutions: Floats, at_top: Floats, own: int) -> None:
    vectors, width = solutions.shape
    top = width - RIGHT_SIDES - own
    for vector in range(vectors):
        for k in range(top):
            solutions[vector, own + k] = at_top[vector * top + k]
        solutions[vector, width - 2] = -1.0 if vector == 0 else 0.0
        solutions[vector, width - 1] = 0.0 if vector == 0 else -1.0
