"""Where each unknown of a zone's state estimation is, in its system and in its messages."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.network.equations import slot_places
from voltswarm.estimation.network.numbers import shares_at
from voltswarm.estimation.network.shape import SHAPES_KEPT, ChildShape, Shape
from voltswarm.estimation.schur.base import Wanted, wanted_at
from voltswarm.estimation.schur.terms import both_parts, places_of
from voltswarm.estimation.state.packing import rows_and_columns, triangle
from voltswarm.estimation.state.priors import USUAL_COMMON
from voltswarm.grid.arrays import Indices


class EstimationShape(NamedTuple):
    slots: Shape
    ports: int
    parameters: int
    rows: int  # of readings and expectations
    tested: tuple[int, ...]  # those rows whose residuals are


class EstimationLayout:
    """The zone's own unknowns are in the order that leaves the most zeros in the factors.

    That is: the rows' residuals, the multipliers, the powers, the settings, the level and the slots. `powers`
    and `settings` are where those begin. The right side is the column `size`.
    """

    def __init__(self, shape: EstimationShape) -> None:
        own, top, children = shape.slots
        self.powers = shape.rows + 2 * own
        self.settings = self.powers + 2 * shape.ports
        self.level = self.settings + shape.parameters
        self.own = self.level + 1 + 2 * own
        self.top = 4 * top + len(USUAL_COMMON)
        self.size = self.own + self.top
        self.slots = slot_places(self.level + 1, own, self.own, top)
        self.multipliers = slot_places(shape.rows, own, self.own + 2 * top, top)
        self.tested = np.array(shape.tested, np.intp)
        self.children = [self._top_of(child) for child in children]

        # On the way up: the children's packed Schur complements, and our own.
        rows = []
        columns = []
        for places in self.children:
            in_rows, in_columns = rows_and_columns(len(places))
            rows.append(places[in_rows])
            columns.append(np.append(places, self.size)[in_columns])
        self.places_below = places_of(rows, columns)
        in_rows, in_columns = rows_and_columns(self.top)
        self.in_complement = in_rows * (self.top + 1) + in_columns

        # On the way down.
        self.wanted = self._wanted_of_inverse()
        self.inverses_and_steps = shares_at(self._packings())
        self.steps = shares_at(self.children)

        # In the variance's pass: the children's right sides, and our own.
        self.sides_below = self.steps.places
        self.at_top = np.arange(self.own, self.size)

    def _top_of(self, child: ChildShape) -> Indices:
        voltages = both_parts(self.slots.take(child.columns))
        multipliers = both_parts(self.multipliers.take(child.rows))
        return np.concatenate([voltages, multipliers, np.arange(self.size - len(USUAL_COMMON), self.size)])

    def _wanted_of_inverse(self) -> Wanted:
        """All among the tested rows, and then the upper triangle at each child's top."""
        tested = self.tested
        rows = [tested.repeat(len(tested))]
        columns = [np.tile(tested, len(tested))]
        for places in self.children:
            upper, later = triangle(len(places))
            rows.append(places[upper])
            columns.append(places[later])
        return wanted_at(np.concatenate(rows), np.concatenate(columns))

    def _packings(self) -> list[Indices]:
        """Where each child's numbers are, in the wanted entries of the inverse followed by the step."""
        packings = []
        start = len(self.tested) ** 2
        for places in self.children:
            end = start + len(triangle(len(places))[0])
            packings.append(np.concatenate([np.arange(start, end), len(self.wanted.rows) + places]))
            start = end
        return packings


layout_of = lru_cache(SHAPES_KEPT)(EstimationLayout)
