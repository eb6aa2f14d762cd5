"""Solving the linear system of one step of the fit, together with the zones above and below.

On the way up goes the packed block at the zone's top. On the way down come the inverse and the step there.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from voltswarm.estimation.passes.boxes import Inbox, Outbox, Outboxes
from voltswarm.estimation.passes.elimination.base import Workspace
from voltswarm.estimation.passes.elimination.choice import elimination_for
from voltswarm.estimation.passes.fit_system import FitSystem
from voltswarm.estimation.passes.packing import matrix_places, packed_length
from voltswarm.estimation.passes.scratch import Scratch
from voltswarm.estimation.passes.terms import Records, beginning
from voltswarm.estimation.passes.vectors import copying, gather, scatter
from voltswarm.estimation.zones.orders import Numbers
from voltswarm.grid.arrays import Floats
from voltswarm.grid.compiled.programs import Step, program


class Residuals(NamedTuple):
    """Of the rows that are tested, in standard deviations."""

    value: Floats
    covariance: Floats
    channels: int  # the rows of readings, which come before those of expectations


class FitStep:
    """A pass down fills the `step`. The caller supplies what adds the terms, and what takes the step."""

    def __init__(self, system: FitSystem, terms: Records, scratch: Scratch) -> None:
        self._layout = layout = system.layout
        self._terms = terms
        wanted = len(layout.wanted.rows)
        self._results = results = np.zeros(wanted + layout.size + 1)
        self.step = step = results[wanted:]
        step[-1] = -1
        self._work = work = Workspace.of(
            layout.own,
            layout.top + 1,
            step[None],
            scratch=scratch,
            wanted=layout.wanted,
            entries=results[:wanted],
        )
        self._elimination = elimination_for(terms, work, system.pivots, symmetric=True)

        tested = len(layout.tested)
        self.residuals = Residuals(np.zeros(tested), np.zeros((tested, tested)), system.channels)

    def plan(self, adding: Step, moving: Step) -> None:
        """`adding` takes whether lines are trusted, and `moving` returns the step's length."""
        self._plan_ascent(adding)
        self._plan_descents(moving)
        self._plan_weighing()

    def _plan_ascent(self, adding: Step) -> None:
        layout = self._layout
        self._blocks = Inbox(layout.given_lengths)
        # The residuals' −I never changes, so it is put in once, as if from one more child.
        self._blocks.parts[-1][:] = np.full(layout.given_lengths[-1], -1.0)
        begin = beginning(self._terms, layout.given_places, self._blocks.numbers)
        self._block = Outbox(self._work.block.ravel(), layout.in_block)
        self._ascend = program(begin, adding, self._elimination.eliminate, self._block.filling)

    def _plan_descents(self, moving: Step) -> None:
        layout = self._layout
        work = self._work
        above = np.zeros(packed_length(layout.top))
        step_at_top = self.step[layout.own : -1]
        covariance = self.residuals.covariance.ravel()
        self._from_above: Any = above.data
        self._inverses_and_steps = Outboxes(self._results, layout.packings)
        self._descend = program(
            copying(above[-layout.top :], step_at_top),
            self._elimination.extend,
            gather.bound(above, matrix_places(layout.top).ravel(), work.top_inverse.ravel()),
            self._elimination.invert,
            gather.bound(self.step, layout.tested, self.residuals.value),
            copying(work.entries[: len(covariance)], covariance, factor=-1.0),
            self._inverses_and_steps.filling,
            moving,
        )
        self._step_at_top: Any = step_at_top.data
        self._steps = Outboxes(self.step, layout.children)
        self._descend_untested = program(self._elimination.extend, self._steps.filling, moving)

    def _plan_weighing(self) -> None:
        layout = self._layout
        right = self._work.right
        self._sides = Inbox(layout.side_lengths)
        self._side = Outbox(right, layout.at_top)
        add_sides = scatter.bound(self._sides.numbers, layout.side_places, right)
        self._weigh = program(add_sides, self._elimination.reduce, self._side.filling)

    def ascend(self, below: Sequence[Numbers], trusts_lines: bool) -> Numbers:
        self._blocks.put(below)
        self._ascend(trusts_lines)
        return self._block.take()

    def descend(self, above: Numbers) -> tuple[list[Numbers], float]:
        """Also fills the `residuals`. Returns what goes below, and the step's length."""
        self._from_above[:] = above
        (moved,) = self._descend()
        return self._inverses_and_steps.take(), moved

    def descend_untested(self, above: Numbers) -> tuple[list[Numbers], float]:
        """Only the step comes from above and goes below."""
        self._step_at_top[:] = above
        (moved,) = self._descend_untested()
        return self._steps.take(), moved

    def weigh(self, gradient: Floats, below: Sequence[Numbers]) -> tuple[Numbers, float]:
        """The right side that goes up, and the part of the variance that stays here."""
        self._sides.put([*below, gradient])
        (variance,) = self._weigh()
        return self._side.take(), variance
