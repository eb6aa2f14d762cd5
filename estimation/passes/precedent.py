"""Taking a light load's loading from the last sample whose curve was traced, its *precedent*.

The gradient at that sample's nose says how far the loads and settings have moved the nose since. It knows
nothing of another fold, which a load elsewhere may have brought nearer. But such a load shows in its own
voltage. So the forecast counts only if every port's drop of voltage from no load has changed in the same
proportion as the loading, to within half a sensor's noise. What that could hide is added to the bound. And
the forecast counts only far from any alarm.

The zones' parts ride on the first pass of the trace, so a sample that passes needs no other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.passes.equations import Equations, across, over_conjugate
from voltswarm.estimation.passes.fitting import Fitting
from voltswarm.estimation.passes.strain import StrainGauge, joined
from voltswarm.estimation.verdict import LIGHTEST_LOADING
from voltswarm.estimation.zones.orders import Place, Recalled, Traced, Weighed
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import program

HIGHEST_LOADING = 0.5  # that is forecast
_MOST_RATIO = 1.25  # between the two loadings, either way
_WIDEST_TOLERANCE = 0.0025  # on a drop, however noisy the sensors
_LOADING_FOR_A_DROP = 4  # a light load's, on a single line, where λ goes as 4 V (1 − V)


class Forecast(NamedTuple):
    loading: float
    weighed: Weighed


def _tolerance(noise: Noise) -> float:
    return min(noise.voltage / 2, _WIDEST_TOLERANCE)


def unseen_loading(noise: Noise) -> float:
    """How much another fold may have gained within the tolerance."""
    return _LOADING_FOR_A_DROP * _tolerance(noise)


class Precedent:
    """One zone's part. `nose` is None while it has none."""

    def __init__(self, equations: Equations, fitting: Fitting, no_load: Complexes, noise: Noise) -> None:
        self.nose: float | None = None
        self.weakest: Place | None = None  # of this zone and those below it
        self._fitting = fitting
        self._gauge = StrainGauge(equations, fitting.state)
        self._drops = np.zeros(len(equations.ports), complex)
        self._earlier_drops = self._drops.copy()
        tolerance = _tolerance(noise)
        slots = fitting.state.slots
        self._compare = program(
            _compare.bound(equations.ports, slots, no_load, self._drops, self._earlier_drops, tolerance)
        )

    def keep(self, nose: float, weakest: Place | None, gradient: Floats) -> None:
        """The present sample."""
        self.nose = nose
        self.weakest = weakest
        self._gauge.set(gradient)
        self._compare()
        self._earlier_drops[:] = self._drops

    def recall(self, below: Sequence[Traced]) -> Recalled | None:
        """None unless all the zones below have the same precedent, and some ratio suits all their drops."""
        if self.nose is None:
            return None
        least, most = self._compare()
        strain = self._gauge.read()
        sides = []
        variance = 0.0
        credit = 0.0
        for digest in below:
            other = digest.recalled
            if other is None or other.nose != self.nose:
                return None
            least = max(least, other.least)
            most = min(most, other.most)
            strain = joined(strain, other.strain)
            sides.append(other.side)
            variance += other.variance
            credit += other.credit
        if not least <= most:
            return None
        side, own_variance, own_credit = self._fitting.weigh(self._gauge.gradient, sides)
        return Recalled(self.nose, least, most, strain, side, variance + own_variance, credit + own_credit)


def forecast(recalled: Recalled) -> Forecast | None:
    """None if it does not count."""
    strain = recalled.strain
    if strain.at_landmark == 0 or recalled.nose <= 0:
        return None
    of_loads = strain.present / strain.at_landmark
    of_settings = 1 + strain.of_settings / strain.at_landmark
    ratio = of_loads * of_settings
    loading = ratio / recalled.nose
    if not (of_loads > 0 and recalled.least <= ratio <= recalled.most):
        return None
    if not LIGHTEST_LOADING < loading < HIGHEST_LOADING:
        return None
    # Errors of the loads count against the one factor, and those of the settings against the other.
    # They come as one sum, so the factor that gives the wider bound is taken.
    scale = strain.at_landmark * min(of_loads, of_settings)
    return Forecast(loading, Weighed(variance=recalled.variance, scale=scale, credit=recalled.credit))


@compiled
def _compare(
    ports: Indices,
    slots: Complexes,
    no_load: Complexes,
    drops: Complexes,
    earlier: Complexes,
    tolerance: float,
) -> tuple[float, float]:
    """Fill in the `drops`. Returns the range of ratios that take all the `earlier` ones close to them."""
    least = 1 / _MOST_RATIO
    most = _MOST_RATIO
    for port in range(len(ports)):
        unloaded = across(ports, port, no_load)
        drop = 1 - across(ports, port, slots) * over_conjugate(unloaded).conjugate()
        drops[port] = drop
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
