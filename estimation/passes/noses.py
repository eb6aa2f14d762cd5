"""The substation's orders that find the nose of one case."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from voltswarm.estimation.continuation.extrapolation import HIGHEST_LOADING
from voltswarm.estimation.continuation.following import Passes, follow_curve
from voltswarm.estimation.continuation.step_control import StepControl
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
    Case,
    ContinuationStep,
    Cut,
    Numbers,
    Report,
    VarianceSummary,
)
from voltswarm.grid.arrays import Floats

_LARGEST_SHARE = 1e6


class Nose(NamedTuple):
    control: StepControl
    loading: float | None = None  # None if the nose is out of reach, or the state is beyond it
    sums: VarianceSummary = VarianceSummary()
    side: Numbers = NO_NUMBERS  # of the variance's pass

    @property
    def cut(self) -> Cut | None:
        return None if self.loading is None else Cut(self.control.case, self.loading / self.sums.scale)


class Spread(NamedTuple):
    """As shares of a loading."""

    deviation: float
    credit: float  # what lines that were found far better than their data take off it


def find_nose(
    case: Case, regulated: bool, first: Report | None = None, may_extrapolate: bool = False
) -> Passes[Nose | None]:
    """`first` is the report of the curve's first point, if that is known. None means that the way was lost.

    Later samples `may_extrapolate` from this one if its readings were plain.
    """
    if first is None:
        first = yield ContinuationStep(case=case), NO_NUMBERS
    control = yield from follow_curve(first, regulated, case)
    if control is None:
        return None
    if control.nose is None:
        return Nose(control)
    if not control.nose > 0:
        return None
    loading = 1 / control.nose
    order = control.last_order()
    if may_extrapolate and control.is_plain and loading < HIGHEST_LOADING:
        order = replace(order, nose=control.nose)
    report = yield order, NO_NUMBERS
    if type(report.summary) is not VarianceSummary or report.summary.scale == 0:
        return None
    return Nose(control, loading, report.summary, report.numbers)


def spread_of(sums: VarianceSummary, side: Numbers, common_inverse: Floats) -> Spread:
    """`common_inverse` is the covariance of the numbers that are common to the feeder."""
    common = np.array(side)
    variance = sums.variance + common @ common_inverse @ common
    deviation = sqrt(abs(variance)) / abs(sums.scale)
    return Spread(min(deviation, _LARGEST_SHARE), min(sums.credit / abs(sums.scale), _LARGEST_SHARE))
