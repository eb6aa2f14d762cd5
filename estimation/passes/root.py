"""The substation's decisions: what each pass is, and what they all mean.

`conclude` is a generator. It is sent the whole feeder's report after each pass up, and yields the order for
the next pass with the solution at the substation's top. It returns the conclusion.
"""

from array import array
from math import sqrt
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from voltswarm.estimation.continuation.extrapolation import HIGHEST_LOADING, extrapolated, unseen_loading
from voltswarm.estimation.continuation.following import Passes, follow_curve
from voltswarm.estimation.passes.zone_solver import ZoneSolver
from voltswarm.estimation.state.convergence import Convergence
from voltswarm.estimation.state.packing import packed, unpacked
from voltswarm.estimation.state.priors import LINE_FACTOR, USUAL_COMMON
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
    Conclusion,
    ContinuationStep,
    ContinuationSummary,
    EstimationSummary,
    InitialSummary,
    Numbers,
    Report,
    VarianceSummary,
)
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.arrays import Floats

_MOST_STEPS = 60
_MOST_DISCARDS = 12
_WORST_VOLTAGE_NOISE = 0.03  # that an estimate may put down to sensors which were declared better


class _Estimate(NamedTuple):
    last_step: Numbers
    common_inverse: Floats  # the covariance of the numbers that are common to the feeder
    line_factor: float
    convergence: Convergence


def conclude(substation: ZoneSolver, opening: Report) -> Passes[Conclusion]:
    """From the report of the first pass."""
    zone = substation.zone
    meters = opening.summary
    if type(meters) is not InitialSummary:
        return Conclusion()
    if meters.dark > meters.lit:
        return Conclusion(collapsed=True)
    if not meters.lit:
        return Conclusion()  # powers alone cannot be checked, and an idle substation may feed a blackout

    estimate = yield from _estimate_state(meters.cold)
    if estimate is None:
        return Conclusion()
    convergence = estimate.convergence
    # With few meters nothing can outvote a reading, and the one that was discarded may be the true one.
    if zone.sparse and convergence.discards:
        return Conclusion()
    if 2 * convergence.discards > meters.lit:
        return Conclusion()  # the readings that are left are no majority

    first = yield ContinuationStep(frozen=True), estimate.last_step
    present = first.summary
    if type(present) is not ContinuationSummary:
        return Conclusion()
    known = Conclusion(
        whole=True,
        vsi=None if present.unstable else present.index_sum / zone.feeder_indexed,
        line_factor=estimate.line_factor,
        noise_factor=convergence.noise_factor,
        switched=_may_be_switched(meters, convergence, substation.noise),
        dark=meters.dark,
        discards=convergence.discards,
        worst_residual=convergence.worst_residual,
    )

    is_plain = not (zone.regulated or convergence.discards or known.noise_factor > 1)
    sums = present.extrapolation
    earlier = substation.memory.traced
    if is_plain and sums and earlier and not present.unstable and (linear := extrapolated(sums)):
        unseen = unseen_loading(substation.noise)
        known = replace(known, loading=linear.loading, weakest=earlier.weakest, unseen=unseen)
        return _with_deviation(known, linear.variance, sums.side, estimate)
    return (yield from _find_nose(known, first, estimate, zone.regulated, is_plain))


def _estimate_state(cold: bool) -> Passes[_Estimate | None]:
    convergence = Convergence(cold)
    solution = NO_NUMBERS
    common = USUAL_COMMON
    for _ in range(_MOST_STEPS):
        order = convergence.order
        report = yield order, solution
        if type(report.summary) is not EstimationSummary or convergence.discards > _MOST_DISCARDS:
            return None
        matrix, side = unpacked(report.numbers, len(USUAL_COMMON))
        try:
            inverse = np.linalg.inv(matrix).astype(float)
        except np.linalg.LinAlgError:
            return None
        step = inverse @ side
        solution = packed(inverse, step)
        common = step + (USUAL_COMMON if order.afresh else common)
        if convergence.is_done(report.summary):
            line_factor = max(float(common[LINE_FACTOR]), 0.0)
            return _Estimate(array("d", step), inverse, line_factor, convergence)
    return None


def _find_nose(
    known: Conclusion, first: Report, estimate: _Estimate, regulated: bool, is_plain: bool
) -> Passes[Conclusion]:
    """Later samples may extrapolate from this one only if it `is_plain`."""
    control = yield from follow_curve(first, regulated)
    if control is None:
        return Conclusion()
    if control.beyond_the_nose:
        return replace(known, collapsed=True, loading=1.0, vsi=None, weakest=control.weakest)
    if control.nose is None:
        return known
    loading = 1 / control.nose
    order = control.last_order()
    if is_plain and control.is_plain and loading < HIGHEST_LOADING:
        order = replace(order, nose=control.nose)
    report = yield order, NO_NUMBERS
    if type(report.summary) is not VarianceSummary:
        return Conclusion()
    known = replace(known, loading=loading, weakest=control.weakest)
    return _with_deviation(known, report.summary, report.numbers, estimate)


def _with_deviation(
    known: Conclusion, sums: VarianceSummary, side: Numbers, estimate: _Estimate
) -> Conclusion:
    if sums.scale == 0 or known.loading is None:
        return Conclusion()
    common = np.array(side)
    variance = sums.variance + common @ estimate.common_inverse @ common
    deviation = known.loading * sqrt(abs(variance)) / abs(sums.scale)
    credit = sums.credit / abs(sums.scale)
    return replace(known, deviation=min(deviation, 1e6), credit=min(credit, 1e6))


def _may_be_switched(meters: InitialSummary, convergence: Convergence, noise: Noise) -> bool:
    """An estimate can pass a transfer of load off as bad sensors, in two ways.

    The opened line reads zero, and the power does not add up at the two ends of the tie that nobody meters.
    So it discards readings there. Or it finds the voltages noisy, since enough noise explains anything.
    """
    if meters.bypassed and convergence.discards > 1:
        return True
    factor = convergence.order.voltage_noise
    return factor > 1 and factor * noise.voltage > _WORST_VOLTAGE_NOISE
