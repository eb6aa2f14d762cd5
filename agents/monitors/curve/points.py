"""The kernels that work on the points of a supply curve. `supply.py` says what such a curve is.

The points are an array with the rows V, P and Q, and a column for each node. The public kernels change them
in place. They never raise on absurd readings, but return whether the points are still `_usable`.
"""

from math import sqrt

import numpy as np

from voltswarm.agents.checks.local import LARGEST
from voltswarm.broker.messages import CURVE_POINTS
from voltswarm.grid.arrays import Floats
from voltswarm.grid.compiled import compiled

POINTS = CURVE_POINTS
V, P, Q = range(3)  # the squared voltage at the top, and the power drawn
_ROWS = 3
# Chebyshev points, on which a polynomial through all of them is well behaved.
_NODES = (1 - np.cos(np.pi * np.arange(POINTS) / (POINTS - 1))) / 2
# The load scale goes as their square. That crowds the points near no load, where an exporter's curve bends.
_SHARES = _NODES**2
_JUST_BEYOND = 1.1  # a nose up to this share, a little past the curve's end, still counts as its nose
_SHORTEST = 1e-6  # the node below which a curve is not cut further
_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 1e-7  # relative


def _lagrange_terms(k: int) -> Floats:
    """Coefficients, highest power first, of the polynomial that is 1 at node k and 0 at all the others."""
    others = np.delete(_NODES, k)
    return np.poly(others) / np.prod(_NODES[k] - others)


_LAGRANGE = np.array([_lagrange_terms(k) for k in range(POINTS)])


@compiled
def add_bus(points: Floats, full_demand: complex, shunt: complex) -> bool:
    """Add to each point a bus's shunt, and its demand, which is given at the curve's reach."""
    for k in range(POINTS):
        points[P, k] += full_demand.real * _SHARES[k] + shunt.real * points[V, k]
        points[Q, k] += full_demand.imag * _SHARES[k] - shunt.imag * points[V, k]
    return _usable(points)


@compiled
def add_curve(points: Floats, other: Floats, relative_reach: float) -> bool:
    """Add to each point what another curve draws at the same ratio of load scale to v.

    `relative_reach` is the reach of the points over that of the other curve.
    """
    terms = _polynomials(other)
    node = 0.0
    for k in range(POINTS):
        node = _node_at(terms, relative_reach * _SHARES[k] / points[V, k], node)
        factor = points[V, k] / _value(terms, V, node)
        points[P, k] += factor * _value(terms, P, node)
        points[Q, k] += factor * _value(terms, Q, node)
    return _usable(points)


@compiled
def send_to_nose(points: Floats, impedance: complex) -> tuple[float, float, bool]:
    """Move the points to the sending end of a line, and spread them up to their new nose.

    Returns the share of the reach that is left, and the peak ratio of share to v on what is left.
    """
    terms = _polynomials(points)
    for k in range(POINTS):
        _send(points, k, points[V, k], complex(points[P, k], points[Q, k]), impedance)
    end = 1.0
    # Zoom in until the nose is in the upper half of the points, where a parabola places it well.
    while _first_peak(points) <= POINTS // 2 and end > _SHORTEST:
        end *= _NODES[_first_peak(points) + 1]
        _send_up_to(points, end, terms, impedance)
    nose_share, _ = _nose(points)
    if nose_share < 1:
        end *= sqrt(nose_share)
        _send_up_to(points, end, terms, impedance)
    _, peak_ratio = _nose(points)
    return end * end, peak_ratio, _usable(points)


@compiled
def _send_up_to(sent: Floats, end: float, terms: Floats, impedance: complex) -> None:
    """Spread the points over the polynomials' nodes from 0 to `end`."""
    for k in range(POINTS):
        node = end * _NODES[k]
        s = complex(_value(terms, P, node), _value(terms, Q, node))
        _send(sent, k, _value(terms, V, node), s, impedance)


@compiled
def _send(sent: Floats, k: int, v: float, s: complex, impedance: complex) -> None:
    """Move a state from the far end of a line to its sending end, as point k. This is exact."""
    current = complex(s.real / v, -s.imag / v)  # for each unit of the receiving end's voltage phasor
    rise = impedance * current + 1
    sent_s = s * rise
    sent[V, k] = v * (rise.real * rise.real + rise.imag * rise.imag)
    sent[P, k] = sent_s.real
    sent[Q, k] = sent_s.imag


@compiled
def _usable(points: Floats) -> bool:
    """Whether a message can carry the points."""
    for k in range(POINTS):
        squared_power = points[P, k] * points[P, k] + points[Q, k] * points[Q, k]
        if not (1 / LARGEST < points[V, k] < LARGEST and squared_power < LARGEST * LARGEST):
            return False
    return True


@compiled
def _first_peak(points: Floats) -> int:
    """The last point before the ratio of share to v first falls."""
    for k in range(POINTS - 1):
        if _SHARES[k + 1] * points[V, k] < _SHARES[k] * points[V, k + 1]:
            return k
    return POINTS - 1


@compiled
def _nose(points: Floats) -> tuple[float, float]:
    """The share at which the ratio of share to v first peaks, and that ratio.

    A parabola through the first peak and its neighbours places it. If none is near, it is the end.
    """
    middle = min(max(_first_peak(points), 1), POINTS - 2)
    a = _SHARES[middle - 1]
    b = _SHARES[middle]
    c = _SHARES[middle + 1]
    ratio_a = a / points[V, middle - 1]
    ratio_b = b / points[V, middle]
    ratio_c = c / points[V, middle + 1]
    left_slope = (ratio_b - ratio_a) / (b - a)
    right_slope = (ratio_c - ratio_b) / (c - b)
    bend = (right_slope - left_slope) / (c - a)
    share = (a + b - left_slope / bend) / 2
    if left_slope <= 0 or bend >= 0 or share > _JUST_BEYOND:
        return 1.0, 1 / points[V, POINTS - 1]
    return share, ratio_a + (share - a) * (left_slope + bend * (share - b))


@compiled
def _node_at(terms: Floats, wanted: float, node: float) -> float:
    """The node at which share = wanted × v, by Newton's method from a `node` below it."""
    for _ in range(_NEWTON_STEPS):
        v = 0.0
        slope = 0.0
        for power in range(POINTS):  # Horner's rule, for v and its derivative
            slope = slope * node + v
            v = v * node + terms[V, power]
        share = node * node
        gap = wanted * v - share
        steepness = 1.0
        if node:
            steepness -= wanted * slope / (2 * node)
        if abs(gap) <= _NEWTON_TOLERANCE * share or steepness <= 0:  # found, or past the nose
            break
        next_share = max(share + gap / steepness, share / 4)
        node = sqrt(min(next_share, 1.0))
    return node


@compiled
def _polynomials(points: Floats) -> Floats:
    """For each row, the coefficients of the polynomial through its values, highest power first."""
    terms = np.empty((_ROWS, POINTS))
    for row in range(_ROWS):
        for power in range(POINTS):
            term = 0.0
            for k in range(POINTS):
                term += points[row, k] * _LAGRANGE[k, power]
            terms[row, power] = term
    return terms


@compiled
def _value(terms: Floats, row: int, node: float) -> float:
    """A polynomial's value, by Horner's rule."""
    value = 0.0
    for power in range(POINTS):
        value = value * node + terms[row, power]
    return value
