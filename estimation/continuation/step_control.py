"""Step control: how the substation steps along the curve to its first fold.

Distance is measured in the voltage of the port that moves fastest, and the *slope* is the rise of the load
multiple λ over that distance. It falls to zero at the nose, where the curve is close to a parabola. So the
slopes at two points say where the nose is.

Coupled phases can make the curve S-shaped, and a long step could land beyond the first fold, on a later
rise. So steps shorten as the slope falls. A point is not trusted, and the step is tried again shorter, if
a zone's determinant has changed its sign, if some port moved much further than was meant, if the slope has
doubled, or if λ rose less than the slopes at the two ends can explain.

Where a generator meets a limit the curve has a kink, and the fastest port may turn round. Its slope is then
negative as beyond a nose, but no determinant has changed its sign. The stepping starts anew from there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from voltswarm.estimation.verdict import LIGHTEST_LOADING
from voltswarm.estimation.zones.orders import (
    PRESENT,
    Case,
    ContinuationStep,
    ContinuationSummary,
    Place,
    VarianceStep,
)

_LONGEST = 0.1
_NEAR_THE_NOSE = 0.03
_BRACKET = 0.05  # the longest step across the nose from which it is interpolated
_OVERSHOOT = 0.005
_CORRECTION = 0.02  # the most that a point may have been off the curve
_SHORTEST_SUSPECT = 0.01  # a slope that doubles within a shorter step is a true kink
_ASTRAY = 0.1  # a point this far off the curve, in voltage and in λ, proves nothing
_NEAREST_WARM_START = 0.005  # to the nose; a nearer one would soon lie beyond it
_ACCURACY = 1e-3  # of λ


@dataclass
class Point:
    number: int
    multiple: float  # where the zones linearised
    correction: float  # the distance from there to the curve, at that multiple
    offset: float  # from there to the λ of the curve itself
    slope: float
    step: float = 0.0  # the last one that was tried from here

    @property
    def on_curve(self) -> float:
        return self.multiple + self.offset

    @property
    def is_astray(self) -> bool:
        return abs(self.correction) > _ASTRAY and abs(self.offset) > _ASTRAY * self.multiple

    @property
    def rough_way_to_nose(self) -> float:
        """As on a single line, where λ goes as 4 V (1 − V)."""
        return self.slope / (8 * self.on_curve) if self.on_curve > 0 else inf


class StepControl:
    """Give `after` the report of each point, until it returns None. Then the attributes hold the outcome."""

    def __init__(self, case: Case = PRESENT, multiple: float = 1.0) -> None:
        self.case = case
        self.nose: float | None = None  # λ there; None if it is out of reach
        self.beyond_the_nose = False
        self.is_lost = False  # then the rest means nothing
        self.weakest: Place | None = None
        self.points = 0  # that the zones have of this curve
        self._trusted: list[Point] = []
        self._multiple = multiple
        self._last_before_kink: float | None = None  # λ there
        self.is_plain = True  # the slope has fallen all the way, and no point was distrusted

    def after(
        self, number: int, summary: ContinuationSummary, gauge: Sequence[float]
    ) -> ContinuationStep | None:
        self.points = number + 1
        correction, tangent = gauge
        if summary.speed == 0 or tangent == 0:
            return None  # there is no load
        point = Point(number, self._multiple, correction, offset=-correction / tangent, slope=1 / tangent)
        return self._go_on(point, summary) if self._trusted else self._set_out(point, summary)

    def last_order(self) -> VarianceStep:
        """The order that follows. Only a plain curve leaves a warm start."""
        near = [each for each in self._trusted if _NEAREST_WARM_START < each.rough_way_to_nose < _BRACKET]
        return VarianceStep(warm_start=near[-1].number if near and self.is_plain else None, case=self.case)

    def order_to(self, multiple: float) -> ContinuationStep | None:
        """From the last point before that multiple. None if the curve was not followed so far."""
        before = [each for each in self._trusted if each.on_curve <= multiple]
        if not before:
            return None
        return ContinuationStep(
            origin=before[-1].number, change=multiple - before[-1].multiple, case=self.case
        )

    def _set_out(self, point: Point, summary: ContinuationSummary) -> ContinuationStep | None:
        self.weakest = summary.weakest
        if summary.unstable or point.slope < 0:
            self.nose = self._last_before_kink
            self.beyond_the_nose = self.nose is None
            return None
        if point.is_astray:
            self.is_lost = True
            return None
        self._trusted.append(point)
        # A parabola from no load has its top this far ahead.
        drop = summary.speed
        bend = 2 * (1 - point.slope * drop) / drop**2
        return self._step(point, point.slope / bend if bend > 0 else _LONGEST * 2)

    def _go_on(self, point: Point, summary: ContinuationSummary) -> ContinuationStep | None:
        if point.slope < 0 and not summary.unstable and abs(point.correction) < _CORRECTION:
            return self._start_anew(point)
        return self._judge(point, summary)

    def _start_anew(self, point: Point) -> ContinuationStep:
        self._last_before_kink = self._trusted[-1].on_curve
        self._trusted.clear()
        self.is_plain = False
        return ContinuationStep(origin=point.number, case=self.case)

    def _judge(self, point: Point, summary: ContinuationSummary) -> ContinuationStep | None:
        origin = self._trusted[-1]
        meant = origin.step
        # Only now is it known how fast the fastest port moved at the origin.
        distance = meant * origin.slope * summary.speed
        origin.slope = 1 / summary.speed
        if summary.moved > 1.25 * distance + _CORRECTION and len(self._trusted) > 1:
            self._trusted.pop()  # the origin itself was far from the curve
            self.is_plain = False
            return self._retry(self._trusted[-1], self._trusted[-1].step / 2)
        self.weakest = summary.weakest
        if distance > 1.25 * meant + _OVERSHOOT:
            return self._retry(origin, meant)
        if point.slope < 0:
            return self._across_the_nose(origin, point, distance)
        rise = point.on_curve - origin.on_curve
        sagging = rise < 0.7 * distance * min(origin.slope, point.slope)
        steepened = point.slope > 2 * origin.slope and distance > _SHORTEST_SUSPECT
        self.is_plain &= not (summary.unstable or sagging or point.slope > origin.slope)
        if summary.unstable or sagging or steepened:
            return self._retry(origin, distance / 2)
        self._trusted.append(point)
        if point.on_curve > 1 / LIGHTEST_LOADING:
            self.is_lost = point.is_astray
            return None
        fall = origin.slope - point.slope
        ahead = distance * point.slope / fall if fall > 0 else _LONGEST * 2
        is_near = ahead * point.slope < _ACCURACY * point.on_curve and ahead < _NEAR_THE_NOSE
        # A long step ends too far from the curve for its slope to be believed.
        if is_near and distance <= _BRACKET:
            self.nose = point.on_curve + ahead * point.slope / 2
            return None
        return self._step(point, ahead)

    def _across_the_nose(self, origin: Point, point: Point, distance: float) -> ContinuationStep | None:
        share = origin.slope / (origin.slope - point.slope)
        from_before = origin.on_curve + origin.slope * share * distance / 2
        from_beyond = point.on_curve - point.slope * (1 - share) * distance / 2
        if distance <= _BRACKET and abs(from_before - from_beyond) < 2 * _ACCURACY * from_before:
            self.nose = (1 - share) * from_before + share * from_beyond
            return None
        return self._retry(origin, distance * min(max(share - 0.1, 0.2), 0.8))

    def _step(self, origin: Point, ahead: float) -> ContinuationStep:
        """Stop short of a nose that is far ahead, and just cross one that is near."""
        if ahead + _OVERSHOOT < 0.9 * _BRACKET:
            return self._order(origin, ahead + _OVERSHOOT)
        return self._order(origin, min(ahead - _NEAR_THE_NOSE * 2 / 3, _LONGEST))

    def _retry(self, origin: Point, distance: float) -> ContinuationStep | None:
        if distance * origin.slope < _ACCURACY * origin.on_curve:
            self.nose = origin.on_curve + distance * origin.slope / 2
            return None
        return self._order(origin, distance)

    def _order(self, origin: Point, distance: float) -> ContinuationStep:
        origin.step = distance
        change = origin.offset + distance * origin.slope
        self._multiple = origin.multiple + change
        return ContinuationStep(origin=origin.number, change=change, case=self.case)
