"""Choosing meters one at a time, each where it takes most from the loading's variance."""

from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np

from voltswarm.estimation.placement.linear import LinearFeeder
from voltswarm.estimation.placement.meters import USUAL_LOADING, USUAL_NOISE, LinearMeters
from voltswarm.estimation.placement.splitting import best_splits
from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError
from voltswarm.grid.three_phase.layout import Layout

CANDIDATES = 160  # that are weighed with all their readings, at a cost that grows with the square
_LEAST_SPREAD = 0.01  # loads that are known exactly would give no ranking
_DIGITS = 6  # gains that agree to these are a tie, so that rounding does not choose


def choose_meters(
    layout: Layout, count: int, kept: Collection[int] = (), load_spread: float = 0.3
) -> list[int]:
    """The positions of `count` buses: the substations, those `kept`, and then the most useful first.

    A larger count adds to the choice for a smaller one. `load_spread` is the loads' relative deviation.
    """
    given = given_meters(layout, kept)
    check_count(layout, count, given)
    if count == len(given):
        return given
    return list(islice(ranked_meters(linear_feeder(layout, load_spread), given), count))


def linear_feeder(layout: Layout, load_spread: float) -> LinearFeeder:
    return LinearFeeder(layout, max(load_spread, _LEAST_SPREAD))


def given_meters(layout: Layout, kept: Collection[int]) -> list[int]:
    substations = layout.feeder.grid.slack.tolist()
    return substations + sorted(set(kept) - set(substations))


def check_count(layout: Layout, count: int, given: list[int]) -> None:
    grid = layout.feeder.grid
    if not len(given) <= count <= grid.size:
        raise InputError(
            f"{grid.name}: the number of meters must be from {len(given)} (at substations, or kept) "
            f"to {grid.size} (every bus), not {count}"
        )


def ranked_meters(linear: LinearFeeder, given: list[int]) -> Iterator[int]:
    """All buses, from the `given` ones on."""
    yield from given
    splits = best_splits(linear, given)
    if len(given) <= CANDIDATES:
        candidates = list(islice(splits, CANDIDATES))
        belief = _Belief(LinearMeters(linear, USUAL_LOADING, USUAL_NOISE), given + candidates)
        for bus in given:
            belief.read(bus)
        while candidates:
            gains = np.array([belief.gain(bus) for bus in candidates])
            best = candidates.pop(int(np.argmax(gains >= gains.max() * (1 - 10**-_DIGITS))))
            yield best
            belief.read(best)
    yield from splits


class _Belief:
    """How the readings of some buses vary with each other and the loading, given those that were read."""

    def __init__(self, meters: LinearMeters, buses: list[int]) -> None:
        responses, bounds = meters.responses(buses)
        self._rows = dict(zip(buses, map(slice, bounds[:-1], bounds[1:]), strict=True))
        self._among = responses @ responses.T + np.eye(len(responses))
        self._with_loading: Floats = responses @ meters.feeder.gradients.T

    def gain(self, bus: int) -> float:
        rows = self._rows[bus]
        shared = self._with_loading[rows]
        return float(np.sum(shared * np.linalg.solve(self._among[rows, rows], shared)))

    def read(self, bus: int) -> None:
        rows = self._rows[bus]
        weights = np.linalg.solve(self._among[rows, rows], self._among[rows]).T
        self._with_loading -= weights @ self._with_loading[rows]
        self._among -= weights @ self._among[rows]
