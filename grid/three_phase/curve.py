"""The solutions from no load up to the first fold, as all powers grow together.

Each step moves the voltage of the port that moves fastest, by a share of that voltage, and lets the
multiple follow. So the fold, where the multiple turns back, is an ordinary point.

Coupled phases give S-shaped curves, and a long step can land past the first fold on a later rise. A step
therefore counts only if the curve bends little over it, the cubic through its ends rises throughout, and no
pivot of the Jacobian changes its sign. Anything else is approached in shorter steps, until it is bracketed
as a fold or shown to be harmless.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import SolverError
from voltswarm.grid.three_phase.equations import Equations, Point, Ports

# Steps are shares of the moving port's voltage.
_LONGEST_STEP = 0.12
_STEP_OVER_A_FOLD = 0.02
_STEP_OVER_ANYTHING = 2e-4
_SHORTEST_STEP = 1e-8
_MOST_STEPS = 2000
_MOST_STEPS_DOWN = 60
_LIGHTEST = 0.2  # the share of the fold's multiple at which the way down ends
_MOST_BEND = 0.4  # the change of any port's speed over a step, where the fastest has 1
_TOLERANCE = 1e-3  # the last correction, over the step; the error is about its square
_VANISHED = np.log(1e-3)  # a determinant that fell to this share, as pivots changed sign, has passed zero
_RUNAWAY = 100  # times the voltage at no load: no fold will come


@dataclass(frozen=True, eq=False)
class Arc:
    """The curve between two solutions, as cubics in a share that runs from 0 to 1."""

    start: Point
    end: Point
    start_slope: float  # of the multiple, in the share
    end_slope: float
    flips: int  # how many pivots change their sign
    highest: float  # of the ports' voltages at the end

    def multiple(self, share: float) -> float:
        square, cube = self._coefficients
        return self.start.multiple + share * (self.start_slope + share * (square + share * cube))

    def voltage(self, share: float) -> Complexes:
        rest = 1 - share
        voltage = self.start.voltage + share**2 * (3 - 2 * share) * (self.end.voltage - self.start.voltage)
        voltage += share * rest**2 * self.start_slope * self.start.rate
        return voltage - share**2 * rest * self.end_slope * self.end.rate

    def motion(self, share: float) -> Complexes:
        """The voltages' derivative in the share."""
        rest = 1 - share
        motion = 6 * share * rest * (self.end.voltage - self.start.voltage)
        motion += rest * (1 - 3 * share) * self.start_slope * self.start.rate
        return motion + share * (3 * share - 2) * self.end_slope * self.end.rate

    @property
    def crest(self) -> float | None:
        """The first share at which the multiple stops rising."""
        square, cube = self._coefficients
        discriminant = square**2 - 3 * cube * self.start_slope
        if discriminant < 0 or sqrt(discriminant) - square < self.start_slope:
            return 1.0 if self.end_slope <= 0 else None
        return self.start_slope / (sqrt(discriminant) - square)

    @property
    def _coefficients(self) -> tuple[float, float]:
        rise = self.end.multiple - self.start.multiple
        return 3 * rise - 2 * self.start_slope - self.end_slope, self.start_slope + self.end_slope - 2 * rise


def climb(equations: Equations, start: Point | None = None) -> Iterator[tuple[Arc, float | None]]:
    """Each arc in turn, and for the last the share at which it folds. Without a fold the arcs just end.

    `start` is a normal solution, by default that at no load.
    """
    point = start or equations.no_load
    if not equations.across(point.rate).any():
        return
    ceiling = _RUNAWAY * np.abs(point.voltage).max()
    previous = point
    step = _LONGEST_STEP
    before_flips: Point | None = None
    for _ in range(_MOST_STEPS):
        arc = _advance(equations, previous, point, step)
        if arc is None:
            step /= 2
            if step < _SHORTEST_STEP:
                break
            continue
        flips = arc.flips
        crest = arc.crest
        if flips and before_flips is None:
            before_flips = point
        if crest is not None or flips:
            plain_fold = arc.end_slope <= 0 and flips == 1
            if step > (_STEP_OVER_A_FOLD if plain_fold else _STEP_OVER_ANYTHING):
                step *= min(max(0.9 * (crest or 0.5), 0.1), 0.7)
                continue
            if crest is not None:
                yield arc, crest
                return
            # Where phases are exactly alike, the curve can branch without turning. The least unbalance
            # would make a fold of that.
            if flips % 2 or _log_determinant(arc.end) - _log_determinant(before_flips or point) < _VANISHED:
                yield arc, 0.0
                return
            before_flips = None
        yield arc, None
        previous = point
        point = arc.end
        if arc.highest > ceiling:
            return
        step = _next_step(arc, step)
    raise SolverError(f"continuation stalled at {point.multiple:.6g} times the powers, before any fold")


def descend(equations: Equations, last: Arc, fold: float) -> Iterator[Arc]:
    """The arcs that follow the one with the fold, for as long as they can be followed and stay below it."""
    step = _STEP_OVER_A_FOLD
    for _ in range(_MOST_STEPS_DOWN):
        arc = _advance(equations, last.start, last.end, step, rising=last.end_slope > 0)
        if arc is None:
            step /= 2
            continue
        if not _LIGHTEST * fold < arc.end.multiple < fold:
            return
        yield arc
        last = arc
        step = min(2 * step, _LONGEST_STEP)


def _advance(
    equations: Equations, previous: Point, point: Point, step: float, *, rising: bool = True
) -> Arc | None:
    """The arc from `point`, which was reached from `previous`. None if the step is too long to trust."""
    guess = np.empty_like(point.voltage)
    port, direction, slope, multiple = _predict(
        equations.ports, previous, point, step if rising else -step, guess
    )
    tolerance = max(_TOLERANCE * step, 1e-7)
    end = equations.solve_holding(guess, multiple, tolerance, port, direction)
    if end is None:
        return None
    allowed = _MOST_BEND * step
    straight, end_slope, flips, highest = _compare_ends(equations.ports, point, end, port, slope, allowed)
    if not straight:
        return None
    return Arc(start=point, end=end, start_slope=slope, end_slope=end_slope, flips=flips, highest=highest)


@compiled
def _predict(
    ports: Ports, previous: Point, point: Point, step: float, guess: Complexes
) -> tuple[int, complex, float, float]:
    """Fill in a guess at the step's end, on the cubic through the last two points.

    Returns the port whose voltage moves fastest for its size, the rate of that voltage, the slope of the
    multiple over the step, and the guess's multiple.
    """
    start, end, _, _, _ = ports
    multiple, voltage, rate, _ = point
    fastest = 0
    top_square = 0.0
    for port in range(len(start)):
        across = voltage[start[port]] - voltage[end[port]]
        motion = rate[start[port]] - rate[end[port]]
        square = (motion.real**2 + motion.imag**2) / (across.real**2 + across.imag**2)
        if square > top_square:
            fastest = port
            top_square = square
    slope = step / sqrt(top_square)

    # The cubic's parameter is the fastest port's progress along its present direction.
    one = start[fastest]
    other = end[fastest]
    direction = rate[one] - rate[other]
    progress = direction.conjugate() * (1 / (direction.real**2 + direction.imag**2))
    behind = (previous.voltage[one] - voltage[one]) - (previous.voltage[other] - voltage[other])
    back = (progress * behind).real
    share = slope / back if back != 0 else 0.0
    of_previous = share * share * (3 - 2 * share)
    of_previous_slope = share * share * (share - 1) * back
    of_previous_rate = of_previous_slope / (progress * (previous.rate[one] - previous.rate[other])).real
    of_rate = slope - of_previous * back - of_previous_slope
    for node in range(len(guess)):
        guess[node] = voltage[node] + of_previous * (previous.voltage[node] - voltage[node])
        guess[node] += of_rate * rate[node] + of_previous_rate * previous.rate[node]
    multiple += of_previous * (previous.multiple - multiple) + of_rate + of_previous_rate
    return fastest, direction, slope, multiple


@compiled
def _compare_ends(
    ports: Ports, before: Point, after: Point, held: int, slope: float, allowed: float
) -> tuple[bool, float, int, float]:
    """Whether a step is straight enough, and the `end_slope`, `flips` and `highest` of its arc.

    Straight enough means that no port's speed changes, and no port drifts off its tangent, by more than the
    allowed share of its voltage.
    """
    start, end, _, _, _ = ports
    held_before = before.rate[start[held]] - before.rate[end[held]]
    held_after = after.rate[start[held]] - after.rate[end[held]]
    along = (held_after * held_before.conjugate()).real
    end_slope = slope * (held_before.real**2 + held_before.imag**2) / along
    top_square = 0.0
    for port in range(len(start)):
        one = start[port]
        other = end[port]
        across = before.voltage[one] - before.voltage[other]
        motion = slope * (before.rate[one] - before.rate[other])
        bend = end_slope * (after.rate[one] - after.rate[other]) - motion
        reached = after.voltage[one] - after.voltage[other]
        drift = reached - across - motion
        limit = allowed * allowed * (across.real**2 + across.imag**2)
        if not (bend.real**2 + bend.imag**2 <= limit and drift.real**2 + drift.imag**2 <= limit):
            return False, end_slope, 0, 0.0
        top_square = max(top_square, reached.real**2 + reached.imag**2)
    flips = 0
    for node in range(len(before.pivots)):
        flips += (before.pivots[node] > 0) != (after.pivots[node] > 0)
    return True, end_slope, flips, sqrt(top_square)


def _next_step(arc: Arc, step: float) -> float:
    """Stop short of where the slope is heading for zero, and then step over that."""
    longest = min(2 * step, _LONGEST_STEP)
    if arc.end_slope >= arc.start_slope:
        return longest
    to_fold = step * arc.end_slope / (arc.start_slope - arc.end_slope)
    return min(longest, max(0.9 * to_fold, _STEP_OVER_A_FOLD))


def _log_determinant(point: Point) -> float:
    return float(np.log(np.abs(point.pivots)).sum())
