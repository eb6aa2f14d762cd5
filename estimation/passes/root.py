"""The substation's decisions: what each pass is, and what they all mean.

`conclude` is a generator. It is sent the whole feeder's report after each pass up, and yields the order for
the next pass with the solution at the substation's top. It returns the findings.
"""

from array import array
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from voltswarm.estimation.continuation.extrapolation import extrapolated, unseen_loading
from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.passes.bounding import UNCHANGED, Hidden, begin_at_no_load, hidden_loadings
from voltswarm.estimation.passes.looking_ahead import cases_ahead, headroom_of, worst_contingency
from voltswarm.estimation.passes.noses import Nose, find_nose, spread_of
from voltswarm.estimation.passes.together import together
from voltswarm.estimation.passes.zone_solver import ZoneSolver
from voltswarm.estimation.state.convergence import Convergence
from voltswarm.estimation.state.packing import packed, unpacked
from voltswarm.estimation.state.priors import LINE_FACTOR, USUAL_COMMON
from voltswarm.estimation.zones.orders import (
    NO_NUMBERS,
    PRESENT,
    Case,
    Conclusion,
    ContinuationStep,
    ContinuationSummary,
    EstimationSummary,
    Failed,
    InitialSummary,
    Numbers,
    Report,
    VarianceSummary,
)
from voltswarm.estimation.zones.zone import Noise, Zone
from voltswarm.grid.arrays import Floats

_MOST_STEPS = 60
_MOST_DISCARDS = 12
_WORST_VOLTAGE_NOISE = 0.03  # that an estimate may put down to sensors which were declared better


class _Estimate(NamedTuple):
    last_step: Numbers
    common_inverse: Floats  # the covariance of the numbers that are common to the feeder
    line_factor: float
    convergence: Convergence


class Findings(NamedTuple):
    conclusion: Conclusion
    noses: tuple[Nose, ...] = ()  # from which advice can go on


def conclude(substation: ZoneSolver, opening: Report) -> Passes[Findings]:
    """From the report of the first pass."""
    zone = substation.zone
    meters = opening.summary
    if type(meters) is not InitialSummary:
        return Findings(Conclusion())
    if meters.dark > meters.lit:
        return Findings(Conclusion(collapsed=True))
    if not meters.lit:
        # Powers alone cannot be checked, and an idle substation may feed a blackout.
        return Findings(Conclusion(failure="silence"))

    estimate = yield from _estimate_state(meters.cold)
    if estimate is None:
        return Findings(Conclusion())
    convergence = estimate.convergence
    # With few meters the bound allows for a wrong choice of discards. Otherwise each counts as a meter.
    outvoted = len(convergence.blamed) if zone.sparse else convergence.discards
    if outvoted > max(meters.lit / 2, 1):
        return Findings(Conclusion(failure="bad data"))  # the readings that are left are no majority

    first = yield ContinuationStep(frozen=True), estimate.last_step
    present = first.summary
    if type(present) is Failed:
        return Findings(Conclusion(failure=present.cause))
    if type(present) is not ContinuationSummary or present.powers is None:
        return Findings(Conclusion())
    known = Conclusion(
        whole=True,
        vsi=None if present.unstable else present.index_sum / zone.feeder_indexed,
        line_factor=estimate.line_factor,
        noise_factor=convergence.noise_factor,
        switched=_may_be_switched(zone, meters, convergence, substation.noise),
        dark=meters.dark,
        discards=convergence.discards,
        worst_residual=convergence.worst_residual,
        is_relieved=present.powers.relief > 0,
    )

    is_plain = not (zone.regulated or convergence.discards or known.noise_factor > 1)
    linear = _extrapolated(substation, known, present, estimate) if is_plain else None
    jobs: dict[Case, Passes[Nose | None]]
    jobs = {case: find_nose(case, zone.regulated) for case in cases_ahead(zone, present.powers)}
    if linear is None:
        jobs[PRESENT] = find_nose(PRESENT, zone.regulated, first, may_extrapolate=is_plain)
    # Of two meters that disagree, either may be the wrong one.
    is_checked = meters.lit - len(convergence.blamed) > 1
    if zone.sparse and is_checked:
        jobs[UNCHANGED] = begin_at_no_load()
    noses = dict(zip(jobs, (yield from together(list(jobs.values()))), strict=True))
    known = linear or _at_nose(known, noses[PRESENT], estimate)
    if known.collapsed or not known.whole:
        return Findings(known)
    hidden: dict[Case, Hidden] = {}
    if zone.sparse:
        after = {case: nose.loading for case, nose in noses.items() if nose and case.contingency is not None}
        hidden = yield from hidden_loadings({UNCHANGED: known.loading, **after}, is_checked)
        known = replace(known, **hidden[UNCHANGED]._asdict())
    ahead = worst_contingency(
        zone, substation.noise, known, present.powers, noses, hidden, estimate.common_inverse
    )
    known = replace(known, ahead=ahead, headroom=headroom_of(known.loading, present.powers, noses))
    return Findings(known, tuple(filter(None, noses.values())))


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


def _extrapolated(
    substation: ZoneSolver, known: Conclusion, present: ContinuationSummary, estimate: _Estimate
) -> Conclusion | None:
    sums = present.extrapolation
    earlier = substation.memory.shortcuts.traced
    if not (sums and earlier and not present.unstable and (linear := extrapolated(sums))):
        return None
    known = replace(known, weakest=earlier.weakest, unseen=unseen_loading(substation.noise))
    return _with_loading(known, linear.loading, linear.variance, sums.side, estimate)


def _at_nose(known: Conclusion, nose: Nose | None, estimate: _Estimate) -> Conclusion:
    if nose is None:
        return Conclusion()
    weakest = nose.control.weakest
    if nose.control.beyond_the_nose:
        return replace(known, collapsed=True, loading=1.0, vsi=None, weakest=weakest)
    if nose.loading is None:
        return known
    return _with_loading(replace(known, weakest=weakest), nose.loading, nose.sums, nose.side, estimate)


def _with_loading(
    known: Conclusion, loading: float, sums: VarianceSummary, side: Numbers, estimate: _Estimate
) -> Conclusion:
    spread = spread_of(sums, side, estimate.common_inverse)
    return replace(known, loading=loading, deviation=loading * spread.deviation, credit=spread.credit)


def _may_be_switched(zone: Zone, meters: InitialSummary, convergence: Convergence, noise: Noise) -> bool:
    """An estimate can pass a transfer of load off as bad sensors, in three ways.

    The opened line reads zero, and the power does not add up at the two ends of the tie that nobody meters.
    So it discards readings there. With few meters it blames those in the section that was moved.
    Or it finds the voltages noisy, since enough noise explains anything.
    """
    if zone.sparse and zone.feeder_has_ties and len(convergence.blamed) > 1:
        return True
    if meters.bypassed and convergence.discards > 1:
        return True
    factor = convergence.order.voltage_noise
    return factor > 1 and factor * noise.voltage > _WORST_VOLTAGE_NOISE
