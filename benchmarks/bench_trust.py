"""Whether the agents' verdicts can be trusted, with a meter at every bus and with few.

To see the samples that go wrong in runs 0 to 199 of either kind:

    python -m benchmarks.bench_trust every 0 200
    python -m benchmarks.bench_trust few 0 200
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.harness import Comparison, share_of
from benchmarks.trust_draws import CALM, SAMPLES, with_every_meter, with_few_meters
from tests.simulated import simulate

_SAMPLES_IN_DANGER = 20_000
_RUNS_AT_ONCE = 500
_DANGER = 0.9
_DRAWS = {"every": with_every_meter, "few": with_few_meters}


class Sample(NamedTuple):
    seed: int
    number: int
    trouble: str
    layout: str
    truth: float  # the loading, and 1 after a collapse
    after_contingency: float
    states: frozenset[str]  # of all agents
    loading: float | None  # the lowest that any agent gives, as is its bound
    high: float | None
    has_suspect: bool

    @property
    def worst(self) -> float:
        return max(self.truth, self.after_contingency)

    @property
    def in_danger(self) -> bool:
        return self.truth >= _DANGER or self.after_contingency >= 1

    @property
    def alarms(self) -> bool:
        return bool(self.states & {"warning", "critical"})

    @property
    def error(self) -> float:
        return abs((self.loading or 0.0) - self.truth)


class Target(NamedTuple):
    name: str
    among: list[Sample]
    misses: Callable[[Sample], bool]
    share: float  # that may miss it

    @property
    def missed(self) -> list[Sample]:
        return list(filter(self.misses, self.among))


def samples_of(kind: str, seed: int) -> list[Sample]:
    draw = _DRAWS[kind](seed)
    samples = []
    for number, outcome in enumerate(simulate(draw.grid, SAMPLES, **draw.keys)):
        truth = outcome.truth.loading if outcome.truth.solvable else 1.0
        if truth is None:
            continue
        loadings = [each.loading for each in outcome.estimates if each.loading is not None]
        bounds = [each.loading_high for each in outcome.estimates if each.loading_high]
        is_before_it = number == 0 and draw.trouble in ("sensor", "two", "link", "section")
        sample = Sample(
            seed=seed,
            number=number,
            trouble="none" if is_before_it else draw.trouble,
            layout=draw.layout,
            truth=truth,
            after_contingency=outcome.truth.columns()["contingency_loading_true"] or 0.0,
            states=frozenset(outcome.states),
            loading=min(loadings, default=None),
            high=min(bounds, default=None),
            has_suspect=bool(outcome.suspects),
        )
        samples.append(sample)
    return samples


def _says_safe(sample: Sample) -> bool:
    return "safe" in sample.states


def _withholds_safe(sample: Sample) -> bool:
    return sample.states != {"safe"}


def _alarms(sample: Sample) -> bool:
    return sample.alarms


def _exceeds_bound(sample: Sample) -> bool:
    return sample.high is not None and sample.truth > sample.high


def _with(troubles: Iterable[str], samples: list[Sample], under: float = float("inf")) -> list[Sample]:
    return [each for each in samples if each.trouble in troubles and each.worst < under]


def _targets_with_every_meter(samples: list[Sample]) -> Iterator[Target]:
    lines = [each for each in _with(["lines"], samples, 1) if each.truth >= CALM]
    yield Target('"safe" in danger', [each for each in samples if each.in_danger], _says_safe, 0)
    yield Target("an alarm when calm", [each for each in samples if each.worst < CALM], _alarms, 0.002)
    yield Target('not "safe" when calm, no fault', _with(["none"], samples, CALM), _withholds_safe, 0)
    yield Target('not "safe" when calm, one fault', _with(["sensor"], samples, CALM), _withholds_safe, 0.05)
    yield Target("wrong lines, off by over 0.03", lines, lambda each: each.error > 0.03, 0)
    yield Target("truth above the bound", [each for each in samples if each.high], _exceeds_bound, 0.01)


def _targets_with_few_meters(samples: list[Sample]) -> Iterator[Target]:
    danger = [each for each in samples if each.in_danger]
    placed = [each for each in samples if each.layout == "recommended"]
    healthy = ["none", "source"]
    one_fault = [each for each in _with(["sensor"], placed) if each.in_danger]
    yield Target(
        '"safe" in danger, one trouble', [each for each in danger if each.trouble != "two"], _says_safe, 0
    )
    yield Target('"safe" in danger, two troubles', _with(["two"], danger), _says_safe, 1)
    yield Target("an alarm when calm", [each for each in samples if each.worst < CALM], _alarms, 0.002)
    yield Target("an alarm when calm, by the source alone", _with(["source"], samples, CALM), _alarms, 0)
    yield Target('placed: not "safe" under 0.6, no fault', _with(healthy, placed, 0.6), _withholds_safe, 0.05)
    yield Target(
        'placed: not "safe" under 0.5, one fault', _with(["sensor"], placed, 0.5), _withholds_safe, 0.1
    )
    yield Target("placed: no alarm in danger, one fault", one_fault, lambda each: not each.alarms, 0.05)
    yield Target(
        "sound equipment named", _with([*healthy, "section"], samples), lambda each: each.has_suspect, 0.005
    )


TARGETS = {"every": _targets_with_every_meter, "few": _targets_with_few_meters}


def comparisons(kind: str, samples: list[Sample]) -> list[Comparison]:
    return [
        share_of(f"{kind}: {each.name}", len(each.missed), len(each.among), each.share)
        for each in TARGETS[kind](samples)
        if each.among
    ]


def _in_parallel(kind: str, seeds: range) -> list[Sample]:
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return [each for run in pool.map(partial(samples_of, kind), seeds, chunksize=10) for each in run]


def measure() -> list[Comparison]:
    rows = []
    for kind, targets in TARGETS.items():
        samples: list[Sample] = []
        first = 0
        while len(next(targets(samples)).among) < _SAMPLES_IN_DANGER:
            samples += _in_parallel(kind, range(first, first + _RUNS_AT_ONCE))
            first += _RUNS_AT_ONCE
        rows += comparisons(kind, samples)
    return rows


def _explain(kind: str, *bounds: str) -> None:
    for target in TARGETS[kind](_in_parallel(kind, range(*map(int, bounds)))):
        print(f"{target.name}: {len(target.missed)} of {len(target.among)}")
        for each in target.missed:
            print(f"  {each}\n    {_DRAWS[kind](each.seed).keys}")


if __name__ == "__main__":
    _explain(*sys.argv[1:])
