"""A score's typical value over runs, and its difference between paired runs, each with a 95% interval."""

from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from voltswarm.grid.arrays import Floats
from voltswarm.sweeps.metrics import Metric

_TAIL = 0.025
# Errors below rounding are all the same, and zero has no logarithm.
SMALLEST_ERROR = 1e-16


class Estimate(NamedTuple):
    """NaN stands for no value and no interval. `n` counts the runs that had a value."""

    value: float
    low: float
    high: float
    n: int


def estimate(values: Floats, metric: Metric) -> Estimate:
    values = values[np.isfinite(values)]
    if not len(values):
        return Estimate(nan, nan, nan, 0)
    if metric.kind == "share":
        return _share(float(values.sum()), len(values))
    if metric.kind == "error":
        mean, reach = _student(np.log(np.maximum(values, SMALLEST_ERROR)))
        with np.errstate(over="ignore"):
            value, low, high = np.exp([mean, mean - reach, mean + reach]).tolist()
        return Estimate(value, low, high, len(values))
    mean, reach = _student(values)
    return Estimate(mean, float(np.maximum(mean - reach, 0)), mean + reach, len(values))


def difference(values: Floats, baseline: Floats, metric: Metric) -> Estimate:
    """From the baseline's runs to those that are paired with them. For an error it is their ratio."""
    both = np.isfinite(values) & np.isfinite(baseline)
    values = values[both]
    baseline = baseline[both]
    if not len(values):
        return Estimate(nan, nan, nan, 0)
    if metric.kind == "error":
        ratios = np.maximum(values, SMALLEST_ERROR) / np.maximum(baseline, SMALLEST_ERROR)
        mean, reach = _student(np.log(ratios))
        with np.errstate(over="ignore"):
            value, low, high = np.exp([mean, mean - reach, mean + reach]).tolist()
        return Estimate(value, low, high, len(values))
    changes = values - baseline
    if metric.kind == "share" and {*values.tolist(), *baseline.tolist()} <= {0, 1}:
        return _yes_or_no(changes)
    mean, reach = _student(changes)
    return Estimate(mean, mean - reach, mean + reach, len(values))


def _yes_or_no(changes: Floats) -> Estimate:
    """Bonett and Price's interval: the normal one, after adding a pair that changes in each direction."""
    padded = np.append(changes, [1, -1])
    reach = ndtri(1 - _TAIL) * padded.std() / sqrt(len(padded))
    low, high = np.clip([padded.mean() - reach, padded.mean() + reach], -1, 1).tolist()
    return Estimate(float(changes.mean()), low, high, len(changes))


def _share(total: float, n: int) -> Estimate:
    """Clopper–Pearson. Nothing in [0, 1] varies more than yes or no, so it serves for every share."""
    low = float(betaincinv(total, n - total + 1, _TAIL)) if total > 0 else 0.0
    high = float(betaincinv(total + 1, n - total, 1 - _TAIL)) if total < n else 1.0
    return Estimate(total / n, low, high, n)


def _student(values: Floats) -> tuple[float, float]:
    """The mean and half its interval. Equal values show no spread, but do not prove there is none."""
    if values.min() == values.max():
        return float(values[0]), nan
    n = len(values)
    return float(values.mean()), float(stdtrit(n - 1, 1 - _TAIL) * values.std(ddof=1) / sqrt(n))
