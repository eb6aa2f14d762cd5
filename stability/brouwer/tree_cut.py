"""The cut of `collapse_cut.py` on a radial grid, where each scenario can afford one of its own.

Take any complex weights w, and the weighted demand Σ Re(w D). Over all currents in the lines below a bus
with the voltage V, its largest value is `reach` × |V|². A line with the impedance z and the current J adds

    Re((w − w_above) V conj(J)) − Re(w z) |J|²

where V is now the voltage above the line, and V − zJ that below. If the sum is concave in J, its maximum
gives the reach above the line. A feeder whose weighted demand is past its reach has no solution. That
holds whatever the weights are: poor ones only fail to prove it.
"""

import numpy as np

from voltswarm.grid.arrays import Mask
from voltswarm.grid.compiled import compiled
from voltswarm.stability.brouwer.collapse_cut import SAFETY
from voltswarm.stability.brouwer.lanes import LANES, Lanes, Tree, get, squared, times


@compiled
def refute(tree: Tree, demand: Lanes, weights: Lanes) -> Mask:
    """Which lanes are proved to have no solution. The weights must be zero at the substations."""
    sign = _signs(tree, demand, weights)
    reach = np.zeros((len(tree.parent), LANES))
    asked = np.zeros((len(tree.parent), LANES))
    refuted = np.zeros(LANES, np.bool_)
    for bus in tree.lines[::-1]:
        above = np.uintp(tree.parent[bus])
        z = tree.impedance[bus]
        shunt = tree.shunt[bus]
        if tree.parent[above] < 0:  # feeders that meet only at a substation collapse independently
            reach[above] = 0
            asked[above] = 0
        for lane in range(LANES):
            weight = times(get(weights, bus, lane), sign[lane])
            rise = weight - times(get(weights, above, lane), sign[lane])
            below = reach[bus, lane] - (weight * shunt.conjugate()).real
            reach[above, lane] += _reach_above(z, weight, rise, below)
            asked[above, lane] += asked[bus, lane] + (weight * get(demand, bus, lane)).real
        if tree.parent[above] < 0:
            for lane in range(LANES):
                limit = reach[above, lane] * squared(tree.source[bus])
                refuted[lane] |= asked[above, lane] > limit + SAFETY * abs(limit)
    return refuted


@compiled
def _signs(tree: Tree, demand: Lanes, weights: Lanes) -> np.ndarray:
    """A null vector has no sign of its own. The useful one makes the weighted demand positive."""
    total = np.zeros(LANES)
    for bus in tree.lines:
        for lane in range(LANES):
            total[lane] += (get(weights, bus, lane) * get(demand, bus, lane)).real
    return np.sign(total)


@compiled
def _reach_above(z: complex, weight: complex, rise: complex, below: float) -> float:
    """Infinite where there is no maximum."""
    curvature = (weight * z).real - below * squared(z)
    slope = rise - times(z.conjugate(), 2 * below)
    if curvature > 0:
        return below + squared(slope) / (4 * curvature)
    return np.inf
