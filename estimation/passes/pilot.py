"""The substation's decisions: what each pass is, and what they all mean.

`pilot` is a generator. It is sent the whole feeder's report after each pass up, and yields the order for the
next pass with the solution at the substation's top. It returns the conclusion.
"""

from array import array
from collections.abc import Generator, Iterator
from itertools import count
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import replace

from voltswarm.estimation.passes.flow import RIGHT_SIDES
from voltswarm.estimation.passes.packing import packed, unpacked
from voltswarm.estimation.passes.precedent import HIGHEST_LOADING, forecast, unseen_loading
from voltswarm.estimation.passes.priors import LINE_FACTOR, USUAL_COMMON
from voltswarm.estimation.passes.settling import Settling
from voltswarm.estimation.passes.shortcut import shortcut_for
from voltswarm.estimation.passes.stepping import Stepper
from voltswarm.estimation.passes.worker import NO_NUMBERS, Report, Worker
from voltswarm.estimation.zones.orders import (
    Conclusion,
    Fitted,
    Numbers,
    Opened,
    Order,
    Trace,
    Traced,
    Weighed,
)
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.arrays import Floats

Command: TypeAlias = tuple[Order, Numbers]
Decisions: TypeAlias = Generator[Command, Report, Conclusion]

_MOST_FITS = 60
_MOST_TRACES = 40
_MOST_DISCARDS = 12
_WORST_VOLTAGE_NOISE = 0.03  # that a fit may put down to sensors which were declared better


class _Fit(NamedTuple):
    last_step: Numbers
    common_inverse: Floats
    line_factor: float
    settling: Settling


def pilot(substation: Worker, opening: Report) -> Decisions:
    zone = substation.zone
    if type(opening.digest) is not Opened:
        return Conclusion()
    if opening.digest.dark > opening.digest.lit:
        return Conclusion(collapsed=True)
    if not opening.digest.lit:
        return Conclusion()  # powers alone cannot be checked, and an idle substation may feed a blackout
    fit = yield from _fit(opening.digest.cold)
    # With few meters nothing can outvote a reading, and the one that was discarded may be the true one.
    if fit is None or (zone.sparse and fit.settling.discards):
        return Conclusion()
    if 2 * fit.settling.discards > opening.digest.lit:
        return Conclusion()  # the readings that are left are no majority
    report = yield Trace(frozen=True), fit.last_step
    if type(report.digest) is not Traced:
        return Conclusion()
    known = Conclusion(
        whole=True,
        vsi=None if report.digest.unstable else report.digest.index_sum / zone.feeder_indexed,
        line_factor=fit.line_factor,
        noise_factor=fit.settling.noise_factor,
        switched=_may_be_switched(opening.digest, fit.settling, substation.noise),
        dark=opening.digest.dark,
        discards=fit.settling.discards,
        misfit=fit.settling.misfit,
    )
    is_plain = not (zone.regulated or fit.settling.discards or known.noise_factor > 1)
    recalled = report.digest.recalled
    if is_plain and recalled and not report.digest.unstable and (foreseen := forecast(recalled)):
        weakest = substation.precedent.weakest
        known = replace(
            known, loading=foreseen.loading, weakest=weakest, unseen=unseen_loading(substation.noise)
        )
        return _with_deviation(known, foreseen.weighed, recalled.side, fit)
    return (yield from _traced(known, report, fit, zone.regulated, is_plain))


def _traced(known: Conclusion, report: Report, fit: _Fit, regulated: bool, is_plain: bool) -> Decisions:
    """From the fitted state, which `report` describes. Only a sample that `is_plain` may set a precedent."""
    points = count()
    if regulated:
        # The generators take hold, and the state settles on their setpoints.
        report = yield Trace(), NO_NUMBERS
        if type(report.digest) is not Traced:
            return Conclusion()
        report = yield Trace(origin=1), NO_NUMBERS
        points = count(2)
    stepper = yield from _trace(report, points, may_cut_short=not regulated)
    if stepper is None:
        return Conclusion()
    if stepper.beyond_the_nose:
        return replace(known, collapsed=True, loading=1.0, vsi=None, weakest=stepper.weakest)
    if stepper.nose is None:
        return known
    loading = 1 / stepper.nose
    order = stepper.weighing()
    if is_plain and stepper.is_plain and loading < HIGHEST_LOADING:
        order = replace(order, nose=stepper.nose)
    report = yield order, NO_NUMBERS
    if type(report.digest) is not Weighed:
        return Conclusion()
    known = replace(known, loading=loading, weakest=stepper.weakest)
    return _with_deviation(known, report.digest, report.numbers, fit)


def _with_deviation(known: Conclusion, weighed: Weighed, side: Numbers, fit: _Fit) -> Conclusion:
    if weighed.scale == 0 or known.loading is None:
        return Conclusion()
    common = np.array(side)
    variance = weighed.variance + common @ fit.common_inverse @ common
    deviation = known.loading * sqrt(abs(variance)) / abs(weighed.scale)
    credit = weighed.credit / abs(weighed.scale)
    return replace(known, deviation=min(deviation, 1e6), credit=min(credit, 1e6))


def _trace(
    report: Report, points: Iterator[int], may_cut_short: bool
) -> Generator[Command, Report, Stepper | None]:
    """From the first point, which `report` describes. `points` numbers them as the zones do."""
    if type(report.digest) is not Traced:
        return None
    stepper = Stepper()
    order = stepper.after(next(points), report.digest, report.numbers[:RIGHT_SIDES])
    shortcut = shortcut_for(report.digest) if order and may_cut_short else None
    if shortcut and (yield from _follow(shortcut, shortcut.first_order, points)):
        return shortcut
    return stepper if (yield from _follow(stepper, order, points)) else None


def _follow(stepper: Stepper, order: Trace | None, points: Iterator[int]) -> Generator[Command, Report, bool]:
    """Returns whether the stepper's outcome stands."""
    for _ in range(_MOST_TRACES):
        if order is None:
            return not stepper.is_lost
        report = yield order, NO_NUMBERS
        if type(report.digest) is not Traced:
            return False
        order = stepper.after(next(points), report.digest, report.numbers[:RIGHT_SIDES])
    return False


def _may_be_switched(opened: Opened, settling: Settling, noise: Noise) -> bool:
    """A fit can pass a transfer of load off as bad sensors, in two ways.

    The opened line reads zero, and the power does not add up at the two ends of the tie that nobody meters.
    So it discards readings there. Or it finds the voltages noisy, since enough noise explains anything.
    """
    if opened.bypassed and settling.discards > 1:
        return True
    factor = settling.order.voltage_noise
    return factor > 1 and factor * noise.voltage > _WORST_VOLTAGE_NOISE


def _fit(cold: bool) -> Generator[Command, Report, _Fit | None]:
    settling = Settling(cold)
    solution = NO_NUMBERS
    common = USUAL_COMMON
    for _ in range(_MOST_FITS):
        order = settling.order
        report = yield order, solution
        if type(report.digest) is not Fitted or settling.discards > _MOST_DISCARDS:
            return None
        matrix, side = unpacked(report.numbers, len(USUAL_COMMON))
        try:
            inverse = np.linalg.inv(matrix).astype(float)
        except np.linalg.LinAlgError:
            return None
        step = inverse @ side
        solution = packed(inverse, step)
        common = step + (USUAL_COMMON if order.afresh else common)
        if settling.is_done(report.digest):
            line_factor = max(float(common[LINE_FACTOR]), 0.0)
            return _Fit(
                last_step=array("d", step), common_inverse=inverse, line_factor=line_factor, settling=settling
            )
    return None
