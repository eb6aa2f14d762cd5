"""When the state estimation has converged, and what to do about readings that do not fit it.

A summary describes the solution of the pass before, since zones learn a solution only on the way down. So
every decision is one pass late, and the first summary after a change is out of date.
"""

from math import exp, inf, sqrt

from msgspec.structs import replace

from voltswarm.estimation.state.bad_data import significance
from voltswarm.estimation.zones.orders import BadData, EstimationStep, EstimationSummary, Scatter

_MOST = 1e6  # that a factor may grow to
_LOST = 0.3  # a step this long has made the lines take up what the loads should
_ASTRAY = 1.0  # and one this long leads nowhere
_ROUGHLY_CONVERGED = 0.05  # a step this short is from a state near enough to judge the lines by
_NEARLY_CONVERGED = 0.02  # after a step this short, the next one is as good as exact
_CONVERGED = 0.002  # and after one this short, the residuals are those of the best estimate
_STEPS_TO_CONVERGE = 6
_PROGRESS = 0.8  # the most that a step may be of the one before
# The logarithm of a squared normal variable has this mean and this standard deviation.
_LOG_MEAN = -1.27
_LOG_DEVIATION = 2.22
_NOISE_WORTH_NOTING = 1.3
_LIONS_SHARE = 0.4  # of the whole feeder's squared residuals; noise spreads it over all meters


class Convergence:
    """Send `order`, and give `is_done` the summary that answers it, until that is true."""

    def __init__(self, cold: bool) -> None:
        self.order = EstimationStep(trust_lines=cold)
        self.discards = 0
        self.blamed: set[str] = set()  # the agents that have discarded some
        self.worst_residual = 0.0  # the most significant that was seen in a converged state
        self._steps = 0  # since the weights last changed
        self._last_move = inf
        self._last_worst: BadData | None = None
        self._has_been_lost = cold

    @property
    def noise_factor(self) -> float:
        return max(self.order.voltage_noise, self.order.power_noise)

    def is_done(self, summary: EstimationSummary) -> bool:
        discarded = self.order.discard is not None
        self.order = replace(self.order, discard=None, afresh=False)
        self._steps += 1
        persists = _persists(self._last_worst, self._last_move, summary)
        self._last_worst = None if discarded else summary.worst
        if self._steps == 1:
            self._last_move = summary.moved
            return False
        stalled = self._steps >= _STEPS_TO_CONVERGE and summary.moved > _PROGRESS * self._last_move
        self._last_move = summary.moved
        if self.order.trust_lines and not stalled:
            if summary.moved < _ROUGHLY_CONVERGED:
                self._change(replace(self.order, trust_lines=False))
            return False

        remedy = _remedy(self.order, summary)
        if remedy is None and summary.moved < _NEARLY_CONVERGED and not self.order.trust_lines:
            self._note_residual(summary)
            return True
        # A residual that a step has not changed is not one of the steps' own making.
        if remedy is not None and (summary.moved < _CONVERGED or stalled or (persists and remedy.discard)):
            self._note_residual(summary)
            if remedy.discard is not None:
                self.discards += 1
                self.blamed.add(remedy.discard)
            lost = summary.moved > _LOST or (stalled and summary.moved > _ROUGHLY_CONVERGED)
            self._change(replace(remedy, afresh=lost, trust_lines=lost))
        elif self.order.trust_lines:
            self._change(replace(self.order, trust_lines=False))
        elif summary.moved > _LOST and not self._has_been_lost:
            self._has_been_lost = True
            self._change(replace(self.order, afresh=True, trust_lines=True))
        return False

    def _note_residual(self, summary: EstimationSummary) -> None:
        self.worst_residual = min(max(self.worst_residual, significance(summary.worst)), _MOST)

    def _change(self, order: EstimationStep) -> None:
        self.order = order
        self._steps = 0
        self._last_move = inf


def _persists(before: BadData | None, move_before: float, summary: EstimationSummary) -> bool:
    """Whether the same meter is still the worst, and no sound step has made it much better."""
    now = summary.worst
    if before is None or now is None or before.agent != now.agent:
        return False
    went_astray = move_before < _ROUGHLY_CONVERGED and summary.moved > _ASTRAY
    return now.gain > _PROGRESS * before.gain or went_astray


def _remedy(order: EstimationStep, summary: EstimationSummary) -> EstimationStep | None:
    """What the residuals call for: to discard some readings, to allow more noise, or nothing."""
    voltage_noise = _noise_factor(summary.voltages)
    power_noise = _noise_factor(summary.powers)
    if worst := summary.worst:
        # On a small feeder one wild meter spoils every residual, which then looks like noise.
        stands_alone = worst.gain > _LIONS_SHARE * summary.squares
        if significance(worst, 1.0 if stands_alone else max(voltage_noise, power_noise)) > 1:
            return replace(order, discard=worst.agent)
    if max(voltage_noise, power_noise) > 1:
        return replace(
            order,
            voltage_noise=min(order.voltage_noise * voltage_noise, _MOST),
            power_noise=min(order.power_noise * power_noise, _MOST),
        )
    return None


def _noise_factor(scatter: Scatter) -> float:
    """How many times wider the residuals are than they should be, or 1 unless that is beyond doubt.

    A mean of logarithms hardly notices a few wild readings.
    """
    if not scatter.count:
        return 1.0
    excess = scatter.log_sum / scatter.count - _LOG_MEAN
    doubt = 2 * _LOG_DEVIATION / sqrt(scatter.count)
    return exp(excess / 2) if exp((excess - doubt) / 2) > _NOISE_WORTH_NOTING else 1.0
