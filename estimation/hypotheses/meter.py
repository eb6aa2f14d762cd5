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
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats

# Zones are expected to stray from the feeder's level by far more than they do, so few deviations suffice.
_DEVIATIONS = 1.5
_UNCHECKED = 1e-9  # the least variance of a residual
_TINY = 1e-60


class WrongMeter(NamedTuple):
    """How far the powers may be from the readings."""

    powers: Complexes  # a row for each way to be wrong, by the meter's ports and then its outlets
    doubts: tuple[Doubt, ...]


def wrong_meter(zone: Zone, meter: Meter, estimate: StateEstimate) -> WrongMeter:
    """Each power goes as far as it can, and so does each phase's sum. The others move as they then must."""
    offset, covariance = _prediction(meter, estimate)
    each = np.eye(len(meter.channels))
    powers = each[meter.places_of("p")] + 1j * each[meter.places_of("q")]
    shares = _shares_of_phases(zone, meter, estimate.state.slots)
    of_phases = np.array([row @ powers for row in shares.values()]).reshape(len(shares), len(each))

    def steps(sums: Floats) -> Floats:
        """For each sum of channels, the likeliest change of them all that raises it by the deviations."""
        along = sums @ covariance
        return _DEVIATIONS * along / np.sqrt(np.abs((along * sums).sum(axis=1, keepdims=True)) + _TINY)

    raised = np.vstack([powers, of_phases, of_phases.sum(axis=0)])
    changes = steps(raised.real + raised.imag)
    doubts = []
    for key, total in zip(shares, of_phases, strict=True):
        parts = np.array([total.real, total.imag])
        spread = (steps(parts) * parts).sum(axis=1)
        more, less = (parts @ offset + [[1], [-1]] * spread).tolist()
        doubts.append(Doubt(key, tuple(more), tuple(less)))
    channels = (offset + np.vstack([changes, -changes])).astype(complex)
    return WrongMeter(channels @ powers.T, tuple(doubts))


def _prediction(meter: Meter, estimate: StateEstimate) -> tuple[Floats, Floats]:
    """Of the channels without this meter: how far from its readings, and with what covariance."""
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
    return offset, covariance


def _shares_of_phases(zone: Zone, meter: Meter, slots: Complexes) -> dict[str, Complexes]:
    """Of each power, by the phase. One between two phases takes from each by that phase's voltage."""
    count = len(meter.ports) + len(zone.outlets)
    shares: defaultdict[str, Complexes] = defaultdict(lambda: np.zeros(count, complex))
    for number, port in enumerate(zone.ports[each] for each in meter.ports):
        first, _, second = port.key.partition("-")
        share = slots[port.first] / (slots[port.first] - slots[port.second]) if second else 1.0
        shares[first][number] = share
        if second:
            shares[second][number] = 1 - share
    for number, outlet in enumerate(zone.outlets, start=len(meter.ports)):
        shares[outlet.key][number] = 1.0
    return shares
