"""Solving the linear system of one step of the fit, together with the zones above and below.

On the way up goes the packed block at the zone's top. On the way down come the inverse and the step there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.zones.orders import Numbers
from voltswarm.stability.passes.boxes import Inbox, Outbox, gather, scatter
from voltswarm.stability.passes.elimination.base import Workspace, joined_indices
from voltswarm.stability.passes.elimination.choice import elimination_for
from voltswarm.stability.passes.fit_system import FitSystem
from voltswarm.stability.passes.packing import matrix_places, packed_length, rows_and_columns
from voltswarm.stability.passes.terms import Records, beginning


class Residuals(NamedTuple):
    """Of the rows that are tested, in standard deviations."""

    value: Floats
    covariance: Floats
    channels: int  # the rows of readings, which come before those of expectations


class FitStep:
    """`begin` the terms, add F, H and the right side, and `ascend`. A pass down then fills the `step`."""

    def __init__(self, system: FitSystem, terms: Records) -> None:
        wanted = len(system.wanted.rows)
        results = np.zeros(wanted + system.size + 1)
        self.step = step = results[wanted:]
        step[-1] = -1
        work = Workspace.of(system.own, system.top + 1, step[None], None, system.wanted, results[:wanted])
        self._elimination = elimination_for(terms, work, system.pivots, symmetric=True)
        self._plan_ascent(system, terms, work)
        self._plan_descent(system, work, results)
        self._plan_weighing(system, work)

    def _plan_ascent(self, system: FitSystem, terms: Records, work: Workspace) -> None:
        rows = []
        columns = []
        for places in system.children:
            in_rows, in_columns = rows_and_columns(len(places))
            rows.append(places[in_rows])
            columns.append(np.append(places, system.size)[in_columns])
        # The residuals' −I never changes, so it is put in once, as if from one more child.
        diagonal = system.residuals + np.arange(system.rows)
        self._blocks = Inbox([*map(len, rows), len(diagonal)])
        self._blocks.put(len(rows), np.full(len(diagonal), -1.0))
        self._begin = beginning(
            terms,
            joined_indices([*rows, diagonal]),
            joined_indices([*columns, diagonal]),
            self._blocks.numbers,
        )
        in_rows, in_columns = rows_and_columns(system.top)
        self._block = Outbox(work.block.ravel(), in_rows * len(work.block) + in_columns)

    def _plan_descent(self, system: FitSystem, work: Workspace, results: Floats) -> None:
        self._from_above = Inbox([packed_length(system.top)])
        numbers = self._from_above.numbers
        self._unpack = gather.bound(numbers, matrix_places(system.top).ravel(), work.top_inverse.ravel(), 1.0)
        self._step_from_above = numbers[-system.top :].data
        self._step_at_top = self.step[system.own : -1].data
        tested = len(system.tested)
        self.residuals = Residuals(np.zeros(tested), np.zeros((tested, tested)), system.channels)
        self._take_residuals = gather.bound(self.step, system.tested_places, self.residuals.value, 1.0)
        self._covariance = self.residuals.covariance.ravel()
        self._tested_entries = work.entries[: tested * tested]
        self._inverses_and_steps = [Outbox(results, packing) for packing in system.packings()]
        self._steps = [Outbox(self.step, places) for places in system.children]

    def _plan_weighing(self, system: FitSystem, work: Workspace) -> None:
        places = [*system.children, np.arange(system.powers, system.level)]
        self._sides = Inbox([len(each) for each in places])
        self._add_sides = scatter.bound(self._sides.numbers, joined_indices(places), work.right)
        self._side = Outbox(work.right, np.arange(system.own, system.size))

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
