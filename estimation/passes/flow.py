"""A zone's share of one linear step of the power flow, which opening and tracing both take."""

from functools import lru_cache

import numpy as np

from voltswarm.estimation.passes.boxes import Inbox, Outbox, Outboxes
from voltswarm.estimation.passes.elimination.base import Workspace
from voltswarm.estimation.passes.elimination.choice import elimination_for
from voltswarm.estimation.passes.elimination.interior import Pivots
from voltswarm.estimation.passes.equations import Equations, slot_places
from voltswarm.estimation.passes.shape import SHAPES_KEPT, Shape, shape_of
from voltswarm.estimation.passes.terms import Records, beginning, both_parts, places_of
from voltswarm.estimation.passes.vectors import fill
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step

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
        first_sums = []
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
            first_sums.append((end - RIGHT_SIDES * width, end - width))
            parts = [columns] * RIGHT_SIDES + [rows] * (vectors - RIGHT_SIDES)
            starts = (self.size + RIGHT_SIDES) * np.arange(vectors)
            self.in_solutions.append((starts[:, None] + parts).ravel())
        # Where each begins and ends, among the numbers of all children's blocks.
        self.first_sums = np.array(first_sums, np.intp).reshape(-1, 2)
        self.block_lengths = [len(rows) for rows in block_rows]
        self.block_places = places_of(block_rows, block_columns)


_layout_of = lru_cache(SHAPES_KEPT)(_Layout)


class FlowSystem:
    """The right sides are the columns `size` and `size + 1`. A pass may use those two rows as well.

    On the way up, messages go from `from_below` to `for_parent`, and on the way down from `from_above` to
    `for_children`.
    """

    def __init__(self, zone: Zone, equations: Equations, terms: Records, solutions: Complexes) -> None:
        """`solutions` has a row of slots for each right side, and may have one for the transposed system."""
        layout = _layout_of(shape_of(zone), len(solutions))
        self._layout = layout
        self._terms = terms
        self.size = layout.size
        self.places = layout.places
        # In real numbers, ground's slot is where the right sides have their unknowns.
        self._vectors = vectors = solutions.view(float)
        work = Workspace.of(
            layout.own, layout.top + RIGHT_SIDES, vectors[:RIGHT_SIDES], transposed=vectors[-1]
        )
        pivots = None
        if len(equations.interior):
            inner = both_parts(self.places[equations.interior]).reshape(-1, 2)
            pivots = Pivots(inner, inner)
        self._elimination = elimination_for(terms, work, pivots)
        self.from_below = Inbox(layout.block_lengths)
        self.for_parent = Outbox(work.block.ravel(), layout.whole_block)
        self.from_above = Inbox([len(vectors) * layout.top])
        self.for_children = Outboxes(vectors.ravel(), layout.in_solutions)

    def silencing(self) -> Step:
        """Leaves out the first further row of the children's blocks. Call it with the one to spare."""
        return _silence.bound(self.from_below.numbers, self._layout.first_sums)

    def ascending(self, *adding: Step) -> Step:
        """With the steps that add the zone's own terms. It returns what the elimination does."""
        begin = beginning(self._terms, self._layout.block_places, self.from_below.numbers)
        return [begin, *adding, self._elimination.eliminate, self.for_parent.filling]

    def descending(self) -> Step:
        """Fills in the solutions. The transposed system has the last row of the matrix as its right side."""
        vectors = self._vectors
        steps = [_set_top.bound(vectors, self.from_above.numbers, self._layout.own), self._elimination.extend]
        if len(vectors) > RIGHT_SIDES:
            steps.append(self._elimination.extend_transposed)
        grounds: Step = [fill.bound(vector[-RIGHT_SIDES:], 0.0) for vector in vectors]
        return [*steps, grounds, self.for_children.filling]


@compiled
def _silence(numbers: Floats, first_sums: Indices, spared: int) -> None:
    for child in range(len(first_sums)):
        if child != spared:
            for place in range(first_sums[child, 0], first_sums[child, 1]):
                numbers[place] = 0.0


@compiled
def _set_top(solutions: Floats, at_top: Floats, own: int) -> None:
    vectors, width = solutions.shape
    top = width - RIGHT_SIDES - own
    for vector in range(vectors):
        for k in range(top):
            solutions[vector, own + k] = at_top[vector * top + k]
        solutions[vector, width - 2] = -1.0 if vector == 0 else 0.0
        solutions[vector, width - 1] = 0.0 if vector == 0 else -1.0
