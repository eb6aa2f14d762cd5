"""Closing the loop: do the measured voltages fall along the feeder as its powers and line data say?

One line's drop is lost in the noise of two voltages, but an error in all lines adds up along the way. So the
whole feeder is tested at once. For each bus, let d be the fall of ln V from the substation that the measured
flows predict, and e = ln V + d, with V as measured. If all is well, e is the same at every bus. Its slope
against d is the share by which the predicted drops are too large.

A straight-line fit needs only six sums, and moving their origin up a line only shifts them. So each subtree
sends its `Drops` up with its curve.
"""

from collections.abc import Iterable
from math import hypot, log, sqrt
from typing import NamedTuple

from voltswarm.agents.config import Noise
from voltswarm.broker.messages import Drops
from voltswarm.estimation.drop_slope import SlopeTest

NO_BUSES = Drops(0, 0.0, 0.0, 0.0, 0.0, 0.0)
# In standard deviations. A doubt costs only a closer look, so these are low.
_SLOPE_LIMIT = 2.5
_SCATTER_LIMIT = 3.5
_LASTING_LIMIT = 3.0


def at_bus(v: float, below: Iterable[Drops]) -> Drops:
    """A bus with the squared voltage `v`, and what its lines feed."""
    e = log(v) / 2
    buses = 1
    d = dd = de = 0.0
    ee = e * e
    for part in below:
        buses += part.buses
        d += part.d
        dd += part.dd
        e += part.e
        de += part.de
        ee += part.ee
    return Drops(buses, d, dd, e, de, ee)


def through_line(drops: Drops, v: float, far_v: float) -> Drops:
    """The same sums from the sending end, where the flow predicts `far_v` from `v`."""
    fall = log(v / far_v) / 2
    added = drops.buses * fall
    return Drops(
        buses=drops.buses,
        d=drops.d + added,
        dd=drops.dd + fall * (2 * drops.d + added),
        e=drops.e + added,
        de=drops.de + fall * (drops.d + drops.e + added),
        ee=drops.ee + fall * (2 * drops.e + added),
    )


class Closure(NamedTuple):
    closed: bool
    deviation: float  # of the loading, as a share of it
    misfit: float  # the share by which the voltages say that it is too low


class ClosureTest:
    """At the top of a feeder. It remembers the slopes of earlier samples."""

    def __init__(self, noise: Noise) -> None:
        self._noise = noise
        self._slopes = SlopeTest(_SLOPE_LIMIT, _LASTING_LIMIT)

    def judge(self, sample: int, drops: Drops, v: float) -> Closure:
        noise = self._noise
        buses = drops.buses
        mean_d = drops.d / buses
        mean_e = drops.e / buses
        spread = max(drops.dd - drops.d * mean_d, 1e-30)
        slope = (drops.de - drops.d * mean_e) / spread
        # The predicted drops are as noisy as the flows and voltages that they come from.
        of_drops = hypot(noise.power, 2 * noise.voltage)
        of_slope = hypot(noise.voltage / sqrt(spread), of_drops / min(sqrt(buses - 1) or 1, 2))
        of_bus = hypot(noise.voltage, of_drops * sqrt(spread / buses))

        lines = self._slopes.judge(sample, slope, of_slope)
        scatter = (drops.ee - drops.e * mean_e - slope**2 * spread) / of_bus**2
        freedom = max(buses - 2, 1)
        own_error = (log(v) / 2 - mean_e + slope * mean_d) / of_bus
        closed = (
            lines.borne_out
            and scatter < freedom + _SCATTER_LIMIT * (sqrt(2 * freedom) + 1)
            and abs(own_error) < _SCATTER_LIMIT
        )
        return Closure(closed=closed, deviation=hypot(of_drops, lines.deviation), misfit=lines.misfit)
