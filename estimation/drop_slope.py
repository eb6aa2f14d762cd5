"""Judging the share by which the voltage drops that line data predicts are too large.

That share is the slope of a straight-line fit, which the agents and the coordinator each make their own way.
"""

from math import hypot, sqrt
from typing import NamedTuple

_MEMORY = 0.8  # of the slope from sample to sample, so that a small lasting error shows too
_UNTESTED_LINES = 0.12  # how far line data is taken to be off where the drops are too small to tell


class LineData(NamedTuple):
    """What the slope says of it."""

    borne_out: bool
    deviation: float  # as a share of the impedances
    misfit: float  # the share by which they are too low


class SlopeTest:
    """Its limits are in standard deviations: of one sample's slope, and of the remembered ones."""

    def __init__(self, limit: float, lasting_limit: float) -> None:
        self._limit = limit
        self._lasting_limit = lasting_limit / sqrt(1 - _MEMORY**2)
        self._sample: int | None = None
        self._earlier = 0.0
        self._lasting = 0.0

    def judge(self, sample: int, slope: float, of_slope: float) -> LineData:
        """`of_slope` is its standard deviation. A second call for a sample replaces the first."""
        if sample != self._sample:
            self._sample = sample
            self._earlier = _MEMORY * self._lasting
        steepness = slope / of_slope
        self._lasting = self._earlier + min(max(steepness, -self._limit), self._limit)
        of_lines = 1 / hypot(1 / of_slope, 1 / _UNTESTED_LINES)
        return LineData(
            borne_out=abs(steepness) < self._limit and abs(self._lasting) < self._lasting_limit,
            deviation=of_lines,
            misfit=max(-slope, 0.0) * (of_lines / of_slope) ** 2,
        )
