"""Linear extrapolation of a light load's loading, from the last sample whose curve was traced.

The gradient at that sample's nose says how far the loads and settings have moved the nose since. It knows
nothing of another fold, which a load elsewhere may have brought nearer. But such a load shows in its own
voltage. So the result counts only if every port's drop of voltage from no load has changed in the same
proportion as the loading, to within half a sensor's noise. What that could hide is added to the bound. And
it counts only far from any alarm.

The zones' parts ride on the first pass of the continuation, so a sample that passes needs no other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.continuation.sensitivity import Sensitivity, added, sensitivity_at
from voltswarm.estimation.network.equations import across, over_conjugate
from voltswarm.estimation.state.gauss_newton import StateEstimate, variance_pass
from voltswarm.estimation.state.system import EstimationSystem
from voltswarm.estimation.verdict import LIGHTEST_LOADING
from voltswarm.estimation.zones.orders import ContinuationSummary, Extrapolation, Place, VarianceSummary
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled

HIGHEST_LOADING = 0.5  # that is extrapolated
_MOST_RATIO = 1.25  # between the two loadings, either way
_WIDEST_TOLERANCE = 0.0025  # on a drop, however noisy the sensors
_LOADING_FOR_A_DROP = 4  # a light load's, on a single line, where λ goes as 4 V (1 − V)


class TracedSample(NamedTuple):
    """One zone's part of the sample that is extrapolated from."""

    nose: float
    weakest: Place | None  # of this zone and those below it
    sensitivity: Sensitivity
    drops: Complexes  # of the ports' voltages from no load, in proportion


class Extrapolated(NamedTuple):
    loading: float
    variance: VarianceSummary


def _tolerance(noise: Noise) -> float:
    return min(noise.voltage / 2, _WIDEST_TOLERANCE)


def unseen_loading(noise: Noise) -> float:
    """How much another fold may have gained within the tolerance."""
    return _LOADING_FOR_A_DROP * _tolerance(noise)


def traced_sample(
    system: EstimationSystem,
    estimate: StateEstimate,
    no_load: Complexes,
    nose: float,
    weakest: Place | None,
    gradient: Floats,
) -> TracedSample:
    slots, power, settings = estimate.state
    drops = _drops(system.equations.ports, slots, no_load)
    return TracedSample(nose, weakest, sensitivity_at(gradient, power, settings), drops)


def pass_up(
    system: EstimationSystem,
    estimate: StateEstimate,
    no_load: Complexes,
    earlier: TracedSample,
    noise: Noise,
    below: Sequence[ContinuationSummary],
) -> Extrapolation | None:
    """None unless the zones below have the same `earlier` sample, and some ratio suits all their drops."""
    slots, power, settings = estimate.state
    least, most = _ratios(system.equations.ports, slots, no_load, earlier.drops, _tolerance(noise))
    change = earlier.sensitivity.change_to(power, settings)
    sides = []
    variance = 0.0
    credit = 0.0
    for summary in below:
        other = summary.extrapolation
        if other is None or other.nose != earlier.nose:
            return None
        least = max(least, other.least)
        most = min(most, other.most)
        change = added(change, other.change)
        sides.append(other.side)
        variance += other.variance
        credit += other.credit
    if not least <= most:
        return None
    side, own_variance, own_credit = variance_pass(system, estimate, earlier.sensitivity.gradient, sides)
    return Extrapolation(
        earlier.nose, least, most, change, side, variance + own_variance, credit + own_credit
    )


def extrapolated(sums: Extrapolation) -> Extrapolated | None:
    """At the substation. None if it does not count."""
    change = sums.change
    if change.earlier_loads == 0 or sums.nose <= 0:
        return None
    of_loads = change.present_loads / change.earlier_loads
    of_settings = 1 + change.settings / change.earlier_loads
    ratio = of_loads * of_settings
    loading = ratio / sums.nose
    if not (of_loads > 0 and sums.least <= ratio <= sums.most):
        return None
    if not LIGHTEST_LOADING < loading < HIGHEST_LOADING:
        return None
    # Errors of the loads count against the one factor, and those of the settings against the other.
    # They come as one sum, so the factor that gives the wider bound is taken.
    scale = change.earlier_loads * min(of_loads, of_settings)
    return Extrapolated(loading, VarianceSummary(variance=sums.variance, scale=scale, credit=sums.credit))


@compiled
def _drops(ports: Indices, slots: Complexes, no_load: Complexes) -> Complexes:
    drops = np.empty(len(ports), np.complex128)
    for port in range(len(ports)):
        unloaded = across(ports, port, no_load)
        drops[port] = 1 - across(ports, port, slots) * over_conjugate(unloaded).conjugate()
    return drops


@compiled
def _ratios(
    ports: Indices, slots: Complexes, no_load: Complexes, earlier: Complexes, tolerance: float
) -> tuple[float, float]:
    """The range of ratios that take all the `earlier` drops close to the present ones."""
    drops = _drops(ports, slots, no_load)
    least = 1 / _MOST_RATIO
    most = _MOST_RATIO
    for port in range(len(ports)):
        drop = drops[port]
        # The roots of |drop − ratio × earlier|² = tolerance².
        square = abs(earlier[port]) ** 2 + 1e-30
        middle = (drop * earlier[port].conjugate()).real / square
        spread = middle * middle - (abs(drop) ** 2 - tolerance * tolerance) / square
        if spread >= 0:
            least = max(least, middle - math.sqrt(spread))
            most = min(most, middle + math.sqrt(spread))
        else:  # also for NaN
            least = math.inf
    return least, most
