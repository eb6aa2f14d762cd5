"""Solving the linear system of one step of the fit, together with the zones above and below.

On the way up goes the packed block at the zone's top. On the way down come the inverse and the step there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.zones.orders import Numbers
from voltswarm.stability.passes.boxes import Inbox, Outbox
from voltswarm.stability.passes.elimination.base import Workspace
from voltswarm.stability.passes.elimination.choice import elimination_for
from voltswarm.stability.passes.fit_layout import FitLayout
from voltswarm.stability.passes.fit_system import FitSystem
from voltswarm.stability.passes.packing import matrix_places, packed_length
from voltswarm.stability.passes.scratch import Scratch
from voltswarm.stability.passes.terms import Records, beginning
from voltswarm.stability.passes.vectors import gather, scatter


class Residuals(NamedTuple):
    """Of the rows that are tested, in standard deviations."""

    value: Floats
    covariance: Floats
    channels: int  # the rows of readings, which come before those of expectations


class FitStep:
    """`begin` the terms, add F, H and the right side, and `ascend`. A pass down then fills the `step`."""

    def __init__(self, system: FitSystem, terms: Records, scratch: Scratch) -> None:
        layout = system.layout
        wanted = len(layout.wanted.rows)
        results = np.zeros(wanted + layout.size + 1)
        self.step = step = results[wanted:]
        step[-1] = -1
        work = Workspace.of(
            layout.own,
            layout.top + 1,
            step[None],
            scratch=scratch,
            wanted=layout.wanted,
            entries=results[:wanted],
        )
        self._elimination = elimination_for(terms, work, system.pivots, symmetric=True)

        self._blocks = Inbox(layout.given_lengths)
        # The residuals' −I never changes, so it is put in once, as if from one more child.
        self._blocks.put(len(layout.children), np.full(system.rows, -1.0))
        self._begin = beginning(terms, layout.given_places, self._blocks.numbers)
        self._block = Outbox(work.block.ravel(), layout.in_block)

        tested = len(layout.tested)
        self.residuals = Residuals(np.zeros(tested), np.zeros((tested, tested)), system.channels)
        self._plan_descent(layout, work, results)

        self._sides = Inbox(layout.side_lengths)
        self._add_sides = scatter.bound(self._sides.numbers, layout.side_places, work.right)
        self._side = Outbox(work.right, layout.at_top)

    def _plan_descent(self, layout: FitLayout, work: Workspace, results: Floats) -> None:
        self._from_above = Inbox([packed_length(layout.top)])
        numbers = self._from_above.numbers
        self._unpack = gather.bound(numbers, matrix_places(layout.top).ravel(), work.top_inverse.ravel())
        self._step_from_above = numbers[-layout.top :].data
        self._step_at_top = self.step[layout.own : -1].data
        self._take_residuals = gather.bound(self.step, layout.tested, self.residuals.value)
        self._covariance = self.residuals.covariance.ravel()
        self._tested_entries = work.entries[: len(self._covariance)]
        self._inverses_and_steps = [Outbox(results, packing) for packing in layout.packings]
        self._steps = [Outbox(self.step, places) for places in layout.children]

    def begin(self, below: Sequence[Numbers]) -> None:
        for child, block in enumerate(below):
            self._blocks.put(child, block)
        self._begin()

    def ascend(self) -> Numbers:
        self._elimination.eliminate()
        return self._block.take()

    def descend(self, above: Numbers) -> list[Numbers]:
        """Also fills the `residuals`."""
        self._from_above.put(0, above)
        self._step_at_top[:] = self._step_from_above
        self._elimination.extend()
        self._unpack()
        self._elimination.invert()
        self._take_residuals()
        np.negative(self._tested_entries, self._covariance)
        return [outbox.take_or_zeros() for outbox in self._inverses_and_steps]

    def descend_untested(self, above: Numbers) -> list[Numbers]:
        """Only the step comes from above and goes below."""
        self._step_at_top[:] = above
        self._elimination.extend()
        return [outbox.take_or_zeros() for outbox in self._steps]

    def weigh(self, gradient: Floats, below: Sequence[Numbers]) -> tuple[Numbers, float]:
        """The right side that goes up, and the part of the variance that stays here."""
        for child, side in enumerate(below):
            self._sides.put(child, side)
        self._sides.put(len(below), gradient)
        self._add_sides()
        variance = self._elimination.reduce()
        return self._side.take(), variance
