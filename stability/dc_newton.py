"""The fold of a DC grid along a direction, by Newton's method with sparse matrices only.

The fold solves Jᵀλ = 0 and served(V) = P + t·u. In the squared voltages `served` is concave, so these are the
optimality conditions of a convex program: maximise t with served(V) − P − t·u = s ≥ 0. Newton's method drives
λ∘s to zero from inside (Mehrotra's predictor and corrector). That needs no feasible start, finds the first of
several feeders to collapse, and ends on voltages and a multiplier that prove a lower and an upper bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltswarm.grid.model import Floats
from voltswarm.stability.dc_certificates import Bracket, gradient, proved_bracket
from voltswarm.stability.dc_grid import DcNetwork

_MOST_STEPS = 100
# One for each check of the bracket. Where rounding spoils a tight one, more slack makes room for it.
_TOLERANCES = (1e-9, 1e-9, 1e-9, 1e-8, 1e-8, 1e-7, 1e-7, 1e-6, 1e-6, 1e-5, 1e-5, 1e-4, 1e-4)


class _Point(NamedTuple):
    voltage: Floats
    multiplier: Floats
    slack: Floats


class _Step(NamedTuple):
    """Relative changes."""

    square: Floats
    multiplier: Floats
    slack: Floats

    def length(self, share: float) -> float:
        """The longest step, up to 1, that takes only this share of λ and s, and half of any V²."""
        most = max(-self.multiplier.min() / share, -self.slack.min() / share, -2 * self.square.min())
        return 1 / max(float(most), 1.0)


def step_scale(demand: Floats, multiplier: Floats, step: float) -> float:
    """The size against which an error in the step counts; it does not vanish at the point of collapse."""
    return abs(step) + float(multiplier @ np.abs(demand))


def first_multiplier(network: DcNetwork, direction: Floats) -> Floats:
    """Y⁻¹u is positive, and has the answer's orders of magnitude."""
    multiplier = splu(network.kirchhoff).solve(direction + 1e-2 * direction.mean())
    return multiplier / (multiplier @ direction)


def newton_fold(network: DcNetwork, demand: Floats, direction: Floats) -> Bracket:
    point = _start(network, demand, direction)
    best, checks = Bracket(-np.inf, np.inf, point.voltage, point.multiplier), 0
    for _ in range(_MOST_STEPS):
        system = _System(network, demand, direction, point)
        enough = _TOLERANCES[checks] * step_scale(demand, point.multiplier, system.step)
        point = _advance(point, system, least=0.3 * enough / network.size)
        if point.multiplier @ point.slack < enough:
            best = best.joined(proved_bracket(network, demand, direction, point.voltage, point.multiplier))
            checks += 1
            if best.upper - best.lower <= 2 * enough or checks == len(_TOLERANCES):
                break
    return best


def _start(network: DcNetwork, demand: Floats, direction: Floats) -> _Point:
    multiplier = first_multiplier(network, direction)
    reach = multiplier @ (network.feed * network.tie_voltage + np.abs(demand))
    return _Point(network.no_load_voltage, multiplier, reach / network.size / multiplier)


def _advance(point: _Point, system: "_System", least: float) -> _Point:
    voltage, multiplier, slack = point
    product = multiplier * slack
    trial = system.solve(np.zeros_like(product))
    length = trial.length(1.0)
    reached = np.mean(product * (1 + length * trial.multiplier) * (1 + length * trial.slack))
    target = max(reached**3 / product.mean() ** 2, least)
    step = system.solve(target - length**2 * product * trial.multiplier * trial.slack)
    length = step.length(0.99)
    return _Point(
        voltage * np.sqrt(1 + length * step.square),
        multiplier * (1 + length * step.multiplier),
        slack * (1 + length * step.slack),
    )


class _System:
    """The Newton equations at one point, in dV/V and dλ/λ, factorised."""

    def __init__(self, network: DcNetwork, demand: Floats, direction: Floats, point: _Point) -> None:
        voltage, multiplier, slack = point
        spare = network.served(voltage) - demand
        self.step = float(multiplier @ spare)
        self._product, self._rate = multiplier * slack, multiplier * direction
        self._gradient = voltage * gradient(network, multiplier, voltage)
        self._excess = multiplier * (spare - self.step * direction)
        self._factors = splu(_matrix(network, point))
        self._along = self._factors.solve(np.concatenate([np.zeros(network.size), self._rate]))

    def solve(self, target: Floats) -> _Step:
        """The step towards λ∘s = target that keeps λᵀu."""
        size = len(target)
        free = self._factors.solve(np.concatenate([-self._gradient, target - self._excess]))
        change = free - self._along * (self._rate @ free[size:]) / (self._rate @ self._along[size:])
        return _Step(2 * change[:size], change[size:], target / self._product - 1 - change[size:])


def _matrix(network: DcNetwork, point: _Point) -> sparse.csc_array:
    voltage, multiplier, slack = point
    size, (rows, columns) = network.size, network.pattern
    carried = network.conductance * voltage[network.start] * voltage[network.end]
    bend = carried * (multiplier[network.start] + multiplier[network.end])
    fed = multiplier * voltage * network.feed
    curvature = np.concatenate([-fed - network.gather(bend, bend), bend, bend])
    own = network.served(voltage) - voltage**2 * network.degree
    jacobian = multiplier[rows] * np.concatenate([own, carried, carried])
    second = size + np.arange(size)
    values = np.concatenate([curvature, jacobian, jacobian, multiplier * slack])
    all_rows = np.concatenate([rows, size + rows, columns, second])
    all_columns = np.concatenate([columns, columns, size + rows, second])
    return sparse.csc_array((values, (all_rows, all_columns)), shape=(2 * size, 2 * size))
