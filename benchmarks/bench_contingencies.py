"""Looking ahead, over seeded days of clouds and trips, with noisy sensors.

A day has hourly samples from night to noon, so a cloud can come or go between any two. Its load would
collapse the feeder but for the solar power. One plant also trips for two hours. Half of the days have a
meter at every bus, and half at a tenth of the buses.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Comparison, share_of
from benchmarks.trust_draws import REGULATED, collapse_scale, feeder_named, placed_meters
from tests.simulated import NOISE, simulate
from voltswarm.grid.feeder import feeder_of

_FEEDERS = (REGULATED, "34Bus", "123Bus", "case33bw", "case69")
_DAYS = 500
_HOURS = np.arange(4, 14)
_RISE = np.interp(_HOURS, [4, 6, 10], [0.3, 0.55, 1])


class _Sample(NamedTuple):
    collapsed: bool
    truth: float  # after the contingency
    agents: float | None
    is_safe: bool  # by any agent
    alarms: bool


def _scenario(seed: int, name: str) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    grid = feeder_named(name)
    scale = collapse_scale(name, seed) * random.uniform(1.08, 1.25)
    steps = [
        {"at": 3600 * k, "until": 3600 * (k + 1), "factor": each} for k, each in enumerate(_RISE.tolist())
    ]
    # Where the loads weigh most on the voltage, as solar power must be to hide them.
    weights = grid.load.real.clip(0) * np.abs(feeder_of(grid).path) ** 3
    sites = [
        grid.bus_ids[bus] for bus in random.choice(grid.size, 4, replace=False, p=weights / weights.sum())
    ]
    peak_kw = 1000 * grid.base_mva * scale * grid.load.real.sum() * random.uniform(0.05, 0.12)
    trips_at = 3600 * int(random.integers(6, 9))
    keys = {
        "seed": seed,
        "start": "04:00",
        "sample_period": 3600,
        "duration": 3600 * len(_HOURS),
        "sensors": NOISE,
        "load": {"scale": scale, "unevenness": 0.3, "model": "constant-power", "step": steps},
        "pv": [{"buses": sites, "peak_kw": peak_kw, "clouds": 0.3}],
        "event": [{"kind": "trip", "buses": sites[:1], "at": trips_at, "until": trips_at + 7200}],
    }
    if seed % 2:
        keys["meters"] = {"buses": [grid.bus_ids[bus] for bus in placed_meters(name)]}
    return keys


def day(seed: int) -> list[_Sample]:
    name = _FEEDERS[seed % len(_FEEDERS)]
    return [
        _Sample(
            collapsed=not each.truth.solvable,
            truth=each.truth.foreseen.contingency_loading or np.inf,
            agents=each.columns["contingency_loading"],
            is_safe="safe" in each.states,
            alarms=bool(each.columns["alarm"]),
        )
        for each in simulate(feeder_named(name), **_scenario(seed, name))
    ]


def comparisons(days: list[list[_Sample]]) -> list[Comparison]:
    before = [
        first for each in days for first, then in pairwise(each) if then.collapsed and not first.collapsed
    ]
    fed = [sample for each in days for sample in each if not sample.collapsed]
    calm = [each for each in fed if each.truth < 0.7]
    heavy = [each for each in fed if 0.7 <= each.truth <= 1.1]
    exposed = [each for each in fed if each.truth >= 1]
    off = [each for each in heavy if abs((each.agents or 0.0) - each.truth) > 0.04]
    return [
        share_of('collapses that follow a "safe"', sum(each.is_safe for each in before), len(before), 0),
        share_of(
            '"safe" one contingency from collapse', sum(each.is_safe for each in exposed), len(exposed), 0
        ),
        share_of("alarms under 0.7", sum(each.alarms for each in calm), len(calm), 0.002),
        share_of("off by over 0.04, from 0.7 to 1.1", len(off), len(heavy), 0.05),
    ]


def measure() -> list[Comparison]:
    days: list[list[_Sample]] = []
    first = 0
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        while missing := _DAYS - len(days):
            drawn = pool.map(day, range(first, first + missing))
            days += [each for each in drawn if any(sample.collapsed for sample in each)]
            first += missing
    return comparisons(days)
