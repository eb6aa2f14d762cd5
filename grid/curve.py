"""The solutions of a grid along a line of injections, and the tracer that follows them to a fold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.memo import once_each
from voltswarm.grid.model import PV, Complexes, Floats, Grid
from voltswarm.grid.network import network_of
from voltswarm.grid.newton import FAILED, FIXED_STEP, correct

Limits: TypeAlias = NDArray[np.int8]  # by bus: +1 at its generators' upper reactive limit, -1 at the lower
Ending: TypeAlias = Literal["target", "fold", "endless", "stalled"]

_TOLERANCE = 1e-7  # on the last Newton update, which leaves an error of about its square
_LONGEST_STRIDE = 0.25  # in radians or ln |V|
_SHORTEST_STRIDE = 1e-9
_FOLD_TOLERANCE = 1e-6  # on the voltages; the step is then exact to about its square
_LIMIT_TOLERANCE = 1e-7
_ENDLESS_VOLTAGE = np.log(1e4)


class Point(NamedTuple):
    """A solution on the curve."""

    state: Complexes  # ln V
    step: float
    tangent: Complexes  # d state / d step
    power: Complexes
    negative_pivots: int
    limits: Limits

    @property
    def voltage(self) -> Complexes:
        return np.exp(self.state)


@once_each
def _controls(grid: Grid) -> tuple[NDArray[np.bool_], Floats, Limits]:
    held = grid.kind == PV
    return held, np.log(np.abs(np.where(held, grid.setpoint, 1))), np.zeros(grid.size, np.int8)


@dataclass(frozen=True)
class Curve:
    """The injections base + step × direction."""

    grid: Grid
    base: Complexes
    direction: Complexes
    reactive_limits: bool = False

    def solve(
        self,
        guess: Complexes,
        step: float,
        limits: Limits | None = None,
        pinned: int = FIXED_STEP,
        patience: int = 1,
    ) -> Point | None:
        """Newton's method from a guess of ln V, with the generators in `limits` kept there."""
        grid, base, direction = self.grid, self.base, self.direction
        held, log_setpoint, unlimited = _controls(grid)
        if limits is None:
            limits = unlimited
        elif self.reactive_limits:
            output = np.select([limits > 0, limits < 0], [grid.q_max, grid.q_min], grid.generation.imag)
            base, held = base + 1j * (output - grid.generation.imag), held & (limits == 0)
        state = guess.copy()
        negative, step, tangent, power = correct(
            network_of(grid),
            held,
            log_setpoint,
            base,
            direction,
            state,
            float(step),
            pinned,
            _TOLERANCE,
            patience,
        )
        return None if negative == FAILED else Point(state, step, tangent, power, negative, limits)

    def headroom(self, point: Point) -> tuple[Floats, Limits]:
        """How far each PV bus is from reaching or leaving a reactive limit, and its entry in `limits` then."""
        grid, pv = self.grid, self.grid.pv
        demand = grid.generation.imag[pv] - (self.base[pv] + point.step * self.direction[pv]).imag
        output = point.power.imag[pv] + demand
        below_max, above_min = grid.q_max[pv] - output, output - grid.q_min[pv]
        limits = point.limits[pv]
        sag = limits * (_controls(grid)[1][pv] - point.state.real[pv])
        room = np.where(limits == 0, np.minimum(below_max, above_min), sag)
        return room, np.where(limits == 0, np.where(below_max < above_min, 1, -1), 0).astype(np.int8)

    def switched(self, point: Point, which: NDArray[np.bool_]) -> Point | None:
        """The solution after these PV buses reach or leave their limits."""
        limits = point.limits.copy()
        limits[self.grid.pv[which]] = self.headroom(point)[1][which]
        return self.solve(point.state, point.step, limits, patience=3)

    def trace(
        self, point: Point, target: float = np.inf, visit: Callable[[Point], None] | None = None
    ) -> tuple[Ending, Point]:
        """Follow the curve from a normal solution until the step is `target` or can grow no more.

        Each stride moves the fastest component of the state and lets the step follow, which stays regular at
        a fold. Only points before the fold are kept; those beyond it steer a secant search for zero slope.
        """
        stride = _LONGEST_STRIDE
        for _ in range(1000 + 50 * len(self.grid.pv)):
            rates = point.tangent.view(np.float64)
            pinned = int(np.abs(rates).argmax())
            speed = abs(rates[pinned])
            if speed == 0:
                return ("endless", point) if target == np.inf else ("target", point._replace(step=target))
            landing = (target - point.step) * speed <= stride
            if landing:
                stride = (target - point.step) * speed
            trial = self._advance(point, stride / speed, FIXED_STEP if landing else pinned, stride)
            if trial is None or (not landing and trial.step > target):
                stride /= 2
                if stride < _SHORTEST_STRIDE:
                    return ("fold" if speed * _span(point) > 1e4 else "stalled"), point
                continue

            # The step's slope along the pinned component, as a share of that at `point`: zero at a fold.
            slope = rates[pinned] / trial.tangent.view(np.float64)[pinned]
            to_fold = stride * slope / (1 - slope) if slope < 1 else np.inf
            share, which = self._first_switch(point, trial)
            if share < 1:
                if share > 0:
                    stride *= share
                    continue
                after = self.switched(point, which)
                if after is None or (after.negative_pivots - point.negative_pivots) % 2:
                    return "fold", point  # losing voltage control here leaves no stable way on
                point, stride = after, max(stride, 0.01)
                continue
            if abs(to_fold) < _FOLD_TOLERANCE and not landing:
                return "fold", trial
            if slope < 0:
                stride = stride / 2 if landing else stride + to_fold
                continue

            if visit:
                visit(trial)
            if landing:
                return "target", trial._replace(step=target)
            if trial.state.real.max() > _ENDLESS_VOLTAGE:
                return "endless", trial
            point, stride = trial, min(max(2 * stride, 1e-4), _LONGEST_STRIDE, to_fold)
        return "stalled", point

    def _advance(self, point: Point, extra: float, pinned: int, stride: float) -> Point | None:
        """Predict and correct. None if that fails or may have jumped to another branch of solutions."""
        guess = point.state + extra * point.tangent
        trial = self.solve(guess, point.step + extra, point.limits, pinned)
        if trial is None or np.abs(trial.state - guess).max() > 0.5 * stride + _TOLERANCE:
            return None
        turned = (trial.negative_pivots - point.negative_pivots) % 2 == 1
        if pinned == FIXED_STEP:
            return None if turned else trial
        before, after = point.tangent.view(np.float64), trial.tangent.view(np.float64)
        if np.abs(after).max() > 2 * abs(after[pinned]):
            return None
        rising = before[pinned] * after[pinned] > 0
        near_fold = abs(after[pinned]) * _span(trial) > 1 / _FOLD_TOLERANCE
        return None if rising and turned and not near_fold else trial

    def _first_switch(self, point: Point, trial: Point) -> tuple[float, NDArray[np.bool_]]:
        """The share of the stride at which a generator first reaches or leaves a limit, and which do."""
        if not self.reactive_limits:
            return 1.0, np.zeros(0, bool)
        before, after = self.headroom(point)[0], self.headroom(trial)[0]
        crossing = after < -_LIMIT_TOLERANCE
        due = crossing & (before <= _LIMIT_TOLERANCE)
        if due.any():
            return 0.0, due
        return float((before[crossing] / (before[crossing] - after[crossing])).min(initial=1)), crossing


def _span(point: Point) -> float:
    return abs(point.step)
