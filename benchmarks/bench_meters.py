"""Few meters: the loading's error and the verdicts, with noisy sensors and every load off by 30%.

Each sample has a load pattern of its own, and goes through the agents' arithmetic in one process.
"""

from collections.abc import Iterator

import numpy as np
from public_feeders import public_feeder

from benchmarks.harness import Comparison
from voltswarm import load_grid
from voltswarm.analysis.placement.trials import Monitors, Sampler, Trial, error_p95
from voltswarm.estimation.placement.greedy import choose_meters
from voltswarm.estimation.placement.meters import USUAL_NOISE
from voltswarm.estimation.verdict import bounds_of, verdict_of
from voltswarm.estimation.zones.partition import layout_for_zones
from voltswarm.grid.feeder import feeder_of

_LIMITS = (0.8, 0.9)
_HEAVY = (0.7, 0.99)
_CALM = (0.2, 0.6)
_CRITICAL = (0.9, 0.99)
_LARGE = "8500"
_SAMPLES = dict.fromkeys(["case33bw", "case69", "case85", "case141", "34Bus", "123Bus"], 200) | {_LARGE: 20}
_SAMPLES_A_PLACEMENT = 10
_RANDOM_SHARES = (0.03, 0.1, 0.3)  # of the buses


class _Feeder:
    def __init__(self, name: str) -> None:
        self.name = name
        self.grid = load_grid(name) if name.startswith("case") else public_feeder(name)
        self.layout = layout_for_zones(feeder_of(self.grid))
        self.random = np.random.default_rng(1)
        self._sampler = Sampler(self.layout, load_spread=0.3, noise=USUAL_NOISE, seed=1)
        self._sample = 0

    def trials(self, buses: list[int], loadings: tuple[float, float], samples: int) -> list[Trial]:
        monitors = Monitors(self._sampler, buses)
        trials = []
        for loading in self.random.uniform(*loadings, samples).tolist():
            self._sample += 1
            trials.append(Trial(loading, monitors.conclude(self._sampler.readings(self._sample, loading))))
        return trials

    def anywhere(self, count: int) -> list[int]:
        others = self.random.choice(self.layout.feeder.lines, max(count - 1, 1), replace=False)
        return [*self.grid.slack.tolist(), *others.tolist()]


def _is_safe(trial: Trial) -> bool:
    conclusion = trial.conclusion
    level = sum((conclusion.loading or 0) >= limit for limit in _LIMITS)
    return conclusion.whole and verdict_of(level, bounds_of(conclusion), _LIMITS) == "safe"


def _placed(feeder: _Feeder) -> Iterator[Comparison]:
    samples = _SAMPLES[feeder.name]
    count = 50 if feeder.name == _LARGE else max(round(feeder.grid.size / 10), 4)
    buses = choose_meters(feeder.layout, count)
    work = f"{feeder.name}, {count} placed meters"

    heavy = feeder.trials(buses, _HEAVY, samples)
    within = sum(abs(trial.error) <= 0.04 for trial in heavy)
    lost = sum(not trial.conclusion.whole for trial in heavy)
    wrong = sum(_is_safe(trial) and trial.loading >= _LIMITS[1] for trial in heavy)
    note = f'{within} of {samples} within it, {lost} with no loading, {wrong} falsely "safe"'
    yield Comparison(f"{work}: error from 0.7 up", error_p95(heavy), "allowed", 0.04, "", 1, "at most", note)

    calm = feeder.trials(buses, _CALM, samples // 2)
    safe = sum(map(_is_safe, calm))
    note = f"{safe} of {len(calm)}"
    yield Comparison(f'{work}: "safe" under 0.6', safe / len(calm), "asked", 0.95, "", 1, "at least", note)


def _any_placement(feeder: _Feeder) -> Comparison:
    samples = _SAMPLES[feeder.name]
    alone = feeder.trials(feeder.grid.slack.tolist(), _CRITICAL, samples // 2)
    scattered = []
    for number in range(samples // _SAMPLES_A_PLACEMENT):
        share = _RANDOM_SHARES[number % len(_RANDOM_SHARES)]
        buses = feeder.anywhere(round(share * min(feeder.grid.size, 500)))
        scattered += feeder.trials(buses, _CRITICAL, _SAMPLES_A_PLACEMENT)
    trials = alone + scattered
    note = (
        f'falsely "safe": {sum(map(_is_safe, alone))} of {len(alone)} with the substation alone, '
        f"{sum(map(_is_safe, scattered))} of {len(scattered)} with meters at random"
    )
    sound = sum(not _is_safe(trial) for trial in trials)
    return Comparison(
        f'{feeder.name}: not "safe" from 0.9 up', sound, "all", len(trials), "", 1, "at least", note
    )


def _rows(name: str) -> Iterator[Comparison]:
    feeder = _Feeder(name)
    yield from _placed(feeder)
    yield _any_placement(feeder)


def measure() -> list[Comparison]:
    return [row for name in _SAMPLES for row in _rows(name)]
