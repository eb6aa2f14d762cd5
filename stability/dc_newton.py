"""The fold of a DC grid along a direction, by Newton's method with sparse matrices only.

The fold solves Jᵀλ = 0 and served(V) = P + t·u. Newton follows those equations with a slack s > 0 added to
the demand and λ∘s driven to zero. That path minimises a convex function of λ, so a line search makes it
converge from any start, also past collapse; and its points are proofs of a lower and an upper bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltswarm.grid.model import Floats
from voltswarm.stability.dc_certificates import Bracket, best_voltage, lmi_block, lower_bound, upper_bound
from voltswarm.stability.dc_grid import DcNetwork

TOLERANCE = 1e-9
_MOST_STEPS = 200
_PATIENCE = 6  # steps without a better bound, once rounding has taken over


class _Point(NamedTuple):
    multiplier: Floats
    voltage: Floats
    spare: Floats  # served − demanded

    def merit(self, barrier: float) -> float:
        return float(self.multiplier @ self.spare - barrier * np.log(self.multiplier).sum())


def step_scale(network: DcNetwork, demand: Floats, direction: Floats, bracket: Bracket) -> float:
    """The size against which the bracket's width counts; it does not vanish at the point of collapse."""
    return abs(bracket.upper) + float(bracket.multiplier @ np.abs(demand))


def first_multiplier(network: DcNetwork, direction: Floats) -> Floats:
    """Y⁻¹u for a positive u makes H(λ) diagonally dominant, and has the answer's orders of magnitude."""
    multiplier = splu(network.kirchhoff).solve(direction + 1e-2 * direction.mean())
    return multiplier / (multiplier @ direction)


def newton_fold(network: DcNetwork, demand: Floats, direction: Floats) -> Bracket:
    """The tightest bracket that the path proves."""
    multiplier = first_multiplier(network, direction)
    point = _point(network, demand, multiplier, np.ones(network.size))
    best = Bracket(-np.inf, np.inf, np.ones(network.size), multiplier)
    if point is None:
        return best
    barrier = float(multiplier @ np.abs(point.spare)) / network.size
    slack, idle = barrier / multiplier, 0
    for _ in range(_MOST_STEPS):
        previous, best = best, _tightened(best, network, demand, direction, point)
        enough = TOLERANCE * step_scale(network, demand, direction, best)
        settled = barrier * network.size <= enough
        idle = (
            idle + 1 if settled and best.upper - best.lower >= 0.9 * (previous.upper - previous.lower) else 0
        )
        if best.upper - best.lower <= enough or idle > _PATIENCE:
            break
        change = _newton_step(network, direction, point, slack, barrier)
        moved, length = _line_search(network, demand, point, change, barrier, enough)
        slack = _next_slack(slack, point.multiplier, change, moved.multiplier, barrier)
        point = moved
        if length > 0.5:
            barrier = max(barrier * (0.05 if length == 1 else 0.3), 0.3 * enough / network.size)
    return best


def _point(network: DcNetwork, demand: Floats, multiplier: Floats, near: Floats) -> _Point | None:
    voltage = best_voltage(network, multiplier, near)
    return None if voltage is None else _Point(multiplier, voltage, network.served(voltage) - demand)


def _tightened(
    best: Bracket, network: DcNetwork, demand: Floats, direction: Floats, point: _Point
) -> Bracket:
    lower = lower_bound(network, demand, direction, point.voltage)
    if lower > best.lower:
        best = best._replace(lower=lower, voltage=point.voltage)
    upper, multiplier = upper_bound(network, demand, direction, point.multiplier, point.voltage)
    return best._replace(upper=upper, multiplier=multiplier) if upper < best.upper else best


def _newton_step(
    network: DcNetwork, direction: Floats, point: _Point, slack: Floats, barrier: float
) -> Floats:
    """The change of λ that keeps λᵀu, from the saddle-point system in dV and dλ/λ."""
    multiplier, voltage, spare = point
    size, (rows, columns) = network.size, network.pattern
    diagonal = network.current(voltage) - voltage * network.degree
    lines = np.tile(network.conductance, 2) * voltage[rows[size:]]
    jacobian = multiplier[rows] * np.concatenate([diagonal, lines])
    values = np.concatenate([-2 * lmi_block(network, multiplier), jacobian, jacobian, multiplier * slack])
    second = size + np.arange(size)
    at = (
        np.concatenate([rows, size + rows, columns, second]),
        np.concatenate([columns, columns, size + rows, second]),
    )
    factors = splu(sparse.csc_array((values, at), shape=(2 * size, 2 * size)))
    rate = multiplier * direction
    right = np.zeros((2 * size, 2))
    right[size:, 0] = barrier - multiplier * (spare - (multiplier @ spare) * direction)
    right[size:, 1] = rate
    free, along = factors.solve(right)[size:].T
    return multiplier * (free - along * (rate @ free) / (rate @ along))


def _line_search(
    network: DcNetwork, demand: Floats, point: _Point, change: Floats, barrier: float, noise: float
) -> tuple[_Point, float]:
    length = min(1.0, 0.99 / max(float((-change / point.multiplier).max()), 1e-9))
    for _ in range(30):
        moved = _point(network, demand, point.multiplier + length * change, point.voltage)
        if moved is not None and moved.merit(barrier) <= point.merit(barrier) + noise:
            return moved, length
        length /= 2
    return point, 0.0


def _next_slack(slack: Floats, multiplier: Floats, change: Floats, moved: Floats, barrier: float) -> Floats:
    """Newton's step on λ∘s = barrier, kept positive and within reach of the central path."""
    slack = (barrier - slack * change) / multiplier
    return np.clip(slack, 0.1 * barrier / moved, 1e4 * barrier / moved)
