"""The hypothesis that one meter is wrong, in any way.

Without the meter's readings, the rest of the feeder and the expected loads would predict them. With r their
residuals and Ω the covariance of those, that prediction is Ω⁻¹ r away from the readings, and has the
covariance Ω⁻¹ − I. So no second estimate is needed.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.state.gauss_newton import StateEstimate
from voltswarm.estimation.state.meter import Meter
from voltswarm.estimation.zones.orders import Doubt
from voltswarm.grid.arrays import Complexes, Floats

# Zones are expected to stray from the feeder's level by far more than they do, so few deviations suffice.
_DEVIATIONS = 1.5
_UNCHECKED = 1e-9  # the least variance of a residual


class WrongMeter(NamedTuple):
    """How far the powers may be from the readings: a row for more, and one for less."""

    powers: Complexes  # of the meter's ports, and then its outlets
    doubts: tuple[Doubt, ...]  # the same for their sum on each phase


def wrong_meter(meter: Meter, estimate: StateEstimate) -> WrongMeter:
    assert estimate.residuals is not None
    count = len(meter.channels)
    read = np.flatnonzero(estimate.weights > 0)
    variances, axes = np.linalg.eigh(estimate.residuals.covariance[np.ix_(read, read)])
    inverse = (axes / np.maximum(variances, _UNCHECKED)) @ axes.T
    deviations = 1 / estimate.weights[read]
    offset = np.zeros(count)
    offset[read] = deviations * (inverse @ estimate.residuals.value[read])
    covariance = np.zeros((count, count))
    covariance[np.ix_(read, read)] = np.outer(deviations, deviations) * (inverse - np.eye(len(read)))

    def range_of(sums: Floats) -> Floats:
        spread = _DEVIATIONS * np.sqrt(np.abs(((sums @ covariance) * sums).sum(axis=1)))
        return sums @ offset + [[1], [-1]] * spread

    each = np.eye(count)
    active = each[meter.places_of("p")]
    reactive = each[meter.places_of("q")]
    by_phase: defaultdict[str, list[int]] = defaultdict(list)
    for number, place in enumerate(meter.places_of("p")):
        by_phase[meter.channels[place].key.partition("-")[0]].append(number)
    doubts = []
    for key, numbers in by_phase.items():
        more, less = range_of(np.array([active[numbers].sum(axis=0), reactive[numbers].sum(axis=0)])).tolist()
        doubts.append(Doubt(key, tuple(more), tuple(less)))
    return WrongMeter(range_of(active) + 1j * range_of(reactive), tuple(doubts))
