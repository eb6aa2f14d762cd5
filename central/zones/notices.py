"""Telling the user when the fit keeps finding the line data or the declared noise wrong."""

from collections import deque
from collections.abc import Callable
from math import sqrt
from statistics import fmean, stdev

from voltswarm.estimation.zones.orders import Conclusion

_SAMPLES = 5  # running; one sample's fit is too noisy to go by
_LEAST_LINE_ERROR = 0.04
_STANDARD_ERRORS = 5


class ModelNotices:
    def __init__(self, notify: Callable[[str, str], None]) -> None:
        self._notify = notify
        self._recent: deque[Conclusion] = deque(maxlen=_SAMPLES)
        self._next_sample = 0

    def add(self, sample: int, conclusion: Conclusion) -> None:
        if not conclusion.whole:
            return
        if sample != self._next_sample:
            self._recent.clear()
        self._next_sample = sample + 1
        self._recent.append(conclusion)
        if len(self._recent) == _SAMPLES:
            self._judge_lines([each.line_factor for each in self._recent])
            self._judge_noise([each.noise_factor for each in self._recent])

    def _judge_lines(self, factors: list[float]) -> None:
        factor = fmean(factors)
        doubt = _STANDARD_ERRORS * stdev(factors) / sqrt(len(factors))
        if factor > 0 and abs(factor - 1) > _LEAST_LINE_ERROR + doubt:
            side = "low" if factor > 1 else "high"
            self._notify(
                "line data",
                f"By the voltage drops, the lines' impedances in the model are about "
                f"{abs(1 / factor - 1):.0%} too {side}, or else all power readings are. "
                "The coordinator corrects for it.",
            )

    def _judge_noise(self, factors: list[float]) -> None:
        if min(factors) > 1:
            self._notify(
                "noise",
                f"The readings scatter about {fmean(factors):.1f} times as widely as expected. "
                "The coordinator allows for it; set sensors.noise to the sensors' real accuracy.",
            )
