"""A warm start: going straight to a point just before the nose, which is kept from an earlier sample.

The level of the load changes from sample to sample, but its pattern often does not, and then the voltages
near the nose stay where they were.

The steps that are left out are there to find an earlier fold. They may be left out only because the earlier
curve was followed in full and was plain, and because the present one passes so close to that point that the
two must be alike. At the least doubt the whole curve is followed after all.
"""

from math import exp
from typing import NamedTuple

from voltswarm.estimation.continuation.sensitivity import Sensitivity
from voltswarm.estimation.continuation.step_control import Point, StepControl
from voltswarm.estimation.verdict import LIGHTEST_LOADING
from voltswarm.estimation.zones.orders import Case, ContinuationStep, ContinuationSummary, VarianceStep
from voltswarm.grid.arrays import Complexes

_LEAST_MULTIPLE = 1.15  # of the first point's; nearer to the nose, the full way is as short
_MOST_OFFSET = 0.02  # of the multiple that was foreseen at the warm start
_MOST_DRIFT = 0.01  # of any port's voltage, beyond the length of the step
_FURTHEST = 0.05  # from the nose


class WarmStart(NamedTuple):
    """One zone's part."""

    departure: Complexes  # of the slots from no load; unlike the slots themselves, a tap hardly changes it
    tangent: Complexes
    sensitivity: Sensitivity


class WarmStepControl(StepControl):
    """The substation's part. Begin with `first_order`."""

    def __init__(self, case: Case, multiple: float) -> None:
        super().__init__(case, multiple)
        self.first_order = ContinuationStep(warm_start=True, change=multiple - 1, case=case)
        self.is_lost = True  # until it has a nose

    def last_order(self) -> VarianceStep:
        return VarianceStep(keep_warm_start=True, case=self.case)

    def _set_out(self, point: Point, summary: ContinuationSummary) -> ContinuationStep | None:
        if summary.unstable or abs(point.offset) > _MOST_OFFSET * point.multiple:
            return None
        if not 0 < point.rough_way_to_nose < _FURTHEST:
            return None
        self._trusted.append(point)
        return self._step(point, point.rough_way_to_nose)

    def _go_on(self, point: Point, summary: ContinuationSummary) -> ContinuationStep | None:
        origin = self._trusted[-1]
        distance = origin.step * origin.slope * summary.speed
        if summary.moved > distance + _MOST_DRIFT:
            return None
        order = super()._go_on(point, summary)
        if not self.is_plain:
            return None
        self.is_lost = self.nose is None
        return order


def warm_control(first: ContinuationSummary, case: Case, start: float) -> WarmStepControl | None:
    """Given the summary of the curve's first point, and its multiple. None if it is not worth trying."""
    change = first.warm_start
    if change is None or change.present_loads == 0 or abs(change.settings) >= abs(change.earlier_loads):
        return None
    multiple = change.earlier_loads / change.present_loads * exp(-change.settings / change.earlier_loads)
    if not _LEAST_MULTIPLE * start < multiple < 1 / LIGHTEST_LOADING:
        return None
    return WarmStepControl(case, multiple)
