"""A zone's share of one linear step of the power flow, which opening and tracing both take."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.zones.orders import Numbers
from voltswarm.grid.zones.zone import Zone
from voltswarm.stability.passes.boxes import Inbox, Outbox
from voltswarm.stability.passes.elimination.base import Workspace
from voltswarm.stability.passes.elimination.choice import elimination_for
from voltswarm.stability.passes.elimination.interior import Pivots
from voltswarm.stability.passes.equations import Equations, slot_places
from voltswarm.stability.passes.shape import SHAPES_KEPT, Shape, shape_of
from voltswarm.stability.passes.terms import Records, beginning, both_parts, places_of

RIGHT_SIDES = 2
_TERMS_OF_A_GENERATOR = 6


def most_flow_terms(zone: Zone, equations: Equations) -> int:
    of_children = sum((2 * len(child.rows) + RIGHT_SIDES) ** 2 for child in zone.children)
    of_sums = 4 * len(zone.ports) + 2 * zone.nodes
    return equations.linear_terms + _TERMS_OF_A_GENERATOR * len(zone.generators) + of_children + of_sums


class _Layout:
    """Where a zone's unknowns are. A pass down carries so many `vectors`."""

    def __init__(self, shape: Shape, vectors: int) -> None:
        self.own = 2 * shape.own
        self.top = 2 * shape.top
        self.size = self.own + self.top
        self.places = slot_places(0, shape.own, self.own, shape.top)
        self.whole_block = np.arange((self.top + RIGHT_SIDES) ** 2)
        self.first_sums: list[slice] = []  # among the numbers of all children's blocks
        self.in_solutions: list[Indices] = []  # of each child's top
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
            self.first_sums.append(slice(end - RIGHT_SIDES * width, end - width))
            parts = [columns] * RIGHT_SIDES + [rows] * (vectors - RIGHT_SIDES)
            starts = (self.size + RIGHT_SIDES) * np.arange(vectors)
            self.in_solutions.append((starts[:, None] + parts).ravel())
        self.block_lengths = [len(rows) for rows in block_rows]
        self.block_places = places_of(block_rows, block_columns)


_layout_of = lru_cache(SHAPES_KEPT)(_Layout)


class FlowSystem:
    """The right sides are the columns `size` and `size + 1`. A pass may use those two rows as well.

    On the way up, `begin` the terms, add the zone's own, `eliminate`, and take the block from `for_parent`.
    """

    def __init__(self, zone: Zone, equations: Equations, terms: Records, solutions: Complexes) -> None:
        """`solutions` has a row of slots for each right side, and may have one for the transposed system."""
        layout = _layout_of(shape_of(zone), len(solutions))
        self.size = layout.size
        self.places = layout.places
        # In real numbers, ground's slot is where the right sides have their unknowns.
        vectors = solutions.view(float)
        self._grounds = solutions[:, -1]
        self._has_transposed = len(vectors) > RIGHT_SIDES
        work = Workspace.of(
            layout.own, layout.top + RIGHT_SIDES, vectors[:RIGHT_SIDES], transposed=vectors[-1]
        )
        pivots = None
        if len(equations.interior):
            inner = both_parts(self.places[equations.interior]).reshape(-1, 2)
            pivots = Pivots(inner, inner)
        self._elimination = elimination_for(terms, work, pivots)
        self.eliminate = self._elimination.eliminate

        self._from_below = Inbox(layout.block_lengths)
        self._first_sums = [self._from_below.numbers[part] for part in layout.first_sums]
        self._begin = beginning(terms, layout.block_places, self._from_below.numbers)
        self.for_parent = Outbox(work.block.ravel(), layout.whole_block)
        self._from_above = Inbox([len(vectors) * layout.top])
        self._set_top = _set_top.bound(vectors, self._from_above.numbers, layout.own)
        self._for_children = [Outbox(vectors.ravel(), places) for places in layout.in_solutions]

    def begin(self, below: Sequence[Numbers], silenced: Iterable[int] = ()) -> None:
        """With the children's blocks. Of those that are `silenced`, the first further row is left out."""
        for child, block in enumerate(below):
            self._from_below.put(child, block)
        for child in silenced:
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
