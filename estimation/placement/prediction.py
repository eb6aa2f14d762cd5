"""The error of the loading that a set of meters leaves, without simulation."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import erf

from voltswarm.estimation.placement.meters import LinearMeters
from voltswarm.grid.arrays import Floats

SHARE = 0.95  # of samples, that lie within the error that is given
_STEPS = np.linspace(0, 2, 2001)[1:]  # in the largest standard deviation


def predicted_errors(meters: LinearMeters, buses: Sequence[int], counts: Sequence[int]) -> Floats:
    """The loading's 95th percentile of error, with meters at the first so many `buses`, for each count.

    The fit doubts the lines' data, as the agents do. What really varies is the loads and the sensors' noise.
    """
    gradients = meters.feeder.gradients
    loads = len(meters.feeder.loaded)
    responses, bounds = meters.responses(buses[: max(counts)])
    # The factor for the first few meters is a corner of that for all.
    factor = cholesky(responses @ responses.T + np.eye(len(responses)), lower=True)
    halfway = solve_triangular(factor, responses @ gradients.T, lower=True)
    errors = []
    for rows in bounds[list(counts)]:
        weights = solve_triangular(factor[:rows, :rows], halfway[:rows], lower=True, trans="T")
        missed = gradients[:, :loads] - weights.T @ responses[:rows, :loads]
        variances = (missed**2).sum(axis=1) + (weights**2).sum(axis=0)
        errors.append(meters.loading * _percentile(np.sqrt(variances)))
    return np.array(errors)


def random_errors(meters: LinearMeters, given: list[int], counts: Sequence[int], draws: int) -> Floats:
    """The same with the `given` meters and others anywhere, in a row for each draw."""
    others = np.setdiff1d(meters.feeder.layout.feeder.order, given)
    random = np.random.default_rng(0)
    orders = [given + random.permutation(others).tolist() for _ in range(draws)]
    return np.array([predicted_errors(meters, order, counts) for order in orders])


def _percentile(deviations: Floats) -> float:
    """Of the size of an error that is normal with any one of these deviations."""
    sizes = _STEPS * deviations.max()
    within = erf(sizes[:, None] / (np.sqrt(2) * deviations)).mean(axis=1)
    return float(np.interp(SHARE, within, sizes))
