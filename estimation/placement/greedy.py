"""Choosing meters one at a time, each where it takes most from the loading's upper bound."""

from collections.abc import Collection, Iterator
from itertools import islice
from math import hypot, sqrt

import numpy as np

from voltswarm.estimation.placement.hiding import Outline
from voltswarm.estimation.placement.linear import LinearFeeder
from voltswarm.estimation.placement.meters import USUAL_LOADING, USUAL_NOISE, LinearMeters
from voltswarm.estimation.placement.splitting import best_splits
from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError
from voltswarm.grid.three_phase.layout import Layout

CANDIDATES = 160  # that are weighed with all their readings, at a cost that grows with the square
_MOST_TRIED = 40  # of each kind, for one meter
_DEVIATIONS = 4  # the bound has three; one more keeps the loading itself accurate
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
    """Only a meter shows how much a generator that holds a voltage has left to give."""
    substations = layout.feeder.grid.slack.tolist()
    return substations + sorted({*kept, *layout.feeder.grid.pv.tolist()} - set(substations))


def check_count(layout: Layout, count: int, given: list[int]) -> None:
    grid = layout.feeder.grid
    if not len(given) <= count <= grid.size:
        raise InputError(
            f"{grid.name}: the number of meters must be from {len(given)} "
            f"(at substations and generators that hold a voltage, or kept) "
            f"to {grid.size} (every bus), not {count}"
        )


def ranked_meters(linear: LinearFeeder, given: list[int]) -> Iterator[int]:
    """All buses, from the `given` ones on."""
    yield from given
    chosen = list(given)
    if len(given) <= CANDIDATES:
        chooser = _Chooser(linear, given)
        while len(chosen) < min(len(given) + CANDIDATES, linear.layout.feeder.grid.size):
            chosen.append(chooser.next_meter())
            yield chosen[-1]
    yield from best_splits(linear, chosen)


class _Chooser:
    """It tries the buses whose readings tell most, and those of the group that hides most."""

    def __init__(self, linear: LinearFeeder, given: list[int]) -> None:
        self._order = linear.layout.feeder.order
        self._outline = Outline(linear.layout, linear.fold.multiple)
        self._meters = self._outline.place[given].tolist()
        self._weighed = list(islice(best_splits(linear, given), CANDIDATES))
        self._belief = _Belief(LinearMeters(linear, USUAL_LOADING, USUAL_NOISE), given + self._weighed)
        for bus in given:
            self._belief.read(bus)

    def next_meter(self) -> int:
        gains = {bus: self._belief.gain(bus) for bus in self._weighed}
        telling = sorted(gains, key=lambda bus: -round(gains[bus], _DIGITS + 6))[:_MOST_TRIED]
        tried = list(dict.fromkeys([*telling, *self._in_worst_groups()]))
        costs = np.array([self._cost(bus, gains.get(bus, 0.0)) for bus in tried])
        best = tried[int(np.argmax(costs <= costs.min() * (1 + 10**-_DIGITS)))]
        self._meters.append(int(self._outline.place[best]))
        if best in gains:
            self._weighed.remove(best)
            self._belief.read(best)
        return best

    def _in_worst_groups(self) -> list[int]:
        """On the way to the place that each kind of hypothesis hits hardest."""
        hiding = self._outline.hiding(self._meters)
        places = []
        for hidden in (hiding.by_section, hiding.by_meter):
            way = [int(hidden.argmax())]
            while way[-1] != hiding.group[way[-1]]:
                way.append(int(self._outline.above[way[-1]]))
            places += way[:: 1 + len(way) // _MOST_TRIED]
        return [int(self._order[place]) for place in places if place not in self._meters]

    def _cost(self, bus: int, gain: float) -> float:
        """The share by which the bound would lie above the loading, with a meter at this bus too."""
        hiding = self._outline.hiding([*self._meters, int(self._outline.place[bus])])
        worst = np.zeros((2, len(self._order)))
        np.maximum.at(worst[0], hiding.group, hiding.by_section)
        np.maximum.at(worst[1], hiding.group, hiding.by_meter)
        # Unlike the maximum itself, this norm also falls when one of two equal weak spots is mended.
        hidden = np.linalg.norm(worst.ravel(), 4)
        return hypot(hidden, _DEVIATIONS * sqrt(max(self._belief.variance - gain, 0.0)))


class _Belief:
    """How the readings of some buses vary with each other and the loading, given those that were read."""

    def __init__(self, meters: LinearMeters, buses: list[int]) -> None:
        responses, bounds = meters.responses(buses)
        self._rows = dict(zip(buses, map(slice, bounds[:-1], bounds[1:]), strict=True))
        self._among = responses @ responses.T + np.eye(len(responses))
        self._with_loading: Floats = responses @ meters.feeder.gradients.T
        self.variance = float((meters.feeder.gradients**2).sum(axis=1).mean())  # of the loading's logarithm

    def gain(self, bus: int) -> float:
        """What its readings take from the `variance`."""
        rows = self._rows[bus]
        shared = self._with_loading[rows]
        return float(np.sum(shared * np.linalg.solve(self._among[rows, rows], shared))) / shared.shape[1]

    def read(self, bus: int) -> None:
        self.variance -= self.gain(bus)
        rows = self._rows[bus]
        weights = np.linalg.solve(self._among[rows, rows], self._among[rows]).T
        self._with_loading -= weights @ self._with_loading[rows]
        self._among -= weights @ self._among[rows]
