"""Advice and the closed loop, on eight feeders.

- Patterns: every load is off by 50%, at a loading from 0.8 to 1.3. A central continuation judges the advice.
- Ramps: from 70% to 115% of the load that collapses the feeder, in 12 samples. Sensors have noise, links lose
  a fifth of the messages, and a tenth of the buses has a meter.
- Perfect knowledge: the same ramp, relieved at once in each sample by `advise` on the true loads and taps.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from public_feeders import public_feeder
from threadpoolctl import threadpool_limits

from benchmarks.harness import Comparison, best_time, share_of
from benchmarks.trust_draws import (
    REGULATED,
    collapse_scale,
    feeder_named,
    placed_meters,
    uneven_load,
    with_few_meters,
)
from tests.simulated import NOISE, simulate
from tests.true_loading import true_loading
from voltswarm import advise
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.simulation.plan import make_plan

_FEEDERS = ("case33bw", "case69", "case85", "case141", REGULATED, "34Bus", "37Bus", "123Bus")
_PATTERNS = 500
_RAMPS = 200
_RAMP = np.linspace(0.7, 1.15, 12)
_FAULTY_RUNS = 2000
_PERIOD = 300


class _Ramp(NamedTuple):
    collapsed: bool
    curtailed_kwh: float
    least_kwh: float


def _with_loads(grid: Any, load: np.ndarray, settings: np.ndarray | None = None) -> Any:
    if grid.circuit is None:
        return replace(grid, load=load)
    settings = grid.circuit.settings if settings is None else settings
    return replace(grid, circuit=replace(grid.circuit, load=load, settings=settings, script=""))


def _is_raised(seed: int) -> bool:
    random = np.random.default_rng(seed)
    grid = feeder_named(_FEEDERS[seed % len(_FEEDERS)])
    load = (grid.circuit or grid).load
    grid = _with_loads(grid, load * random.lognormal(0, 0.5, len(load)))
    before = random.uniform(0.8, 1.3)
    result = advise(grid, scale=before / true_loading(grid), share=random.uniform(0.1, 0.6))
    return true_loading(result.grid, result.actions) > before + 1e-6


def ramp(seed: int) -> _Ramp | None:
    """None if it does not collapse without action, or cannot be held even with perfect knowledge."""
    name = _FEEDERS[seed % len(_FEEDERS)]
    grid = feeder_named(name)
    scale = collapse_scale(name, seed)
    end = _RAMP[-1] + _RAMP[1] - _RAMP[0]
    keys = {"seed": seed, "duration": len(_RAMP) * _PERIOD, "sensors": NOISE, "links": {"loss": 0.2}}
    keys["load"] = uneven_load(scale * _RAMP[0]) | {"ramp_to": scale * end}
    keys["meters"] = {"buses": [grid.bus_ids[bus] for bus in placed_meters(name)]}
    if make_plan({"grid": "given", **keys}, grid=grid).plant().step((len(_RAMP) - 1) * _PERIOD).solvable:
        return None
    truths = [each.truth for each in simulate(grid, len(_RAMP), **keys, control={"mode": "act"})]
    least = [advise(_with_loads(grid, each.own_load, getattr(each, "settings", None))) for each in truths]
    if any(each.loading_after >= 1 for each in least):
        return None
    return _Ramp(
        collapsed=not all(each.solvable for each in truths),
        curtailed_kwh=sum(each.columns()["curtailed_kw"] for each in truths) * _PERIOD / 3600,
        least_kwh=sum(each.curtailed_kw for each in least) * _PERIOD / 3600,
    )


def _curtailed_when_calm(seed: int) -> list[bool]:
    """For each sample of a trust benchmark's run with one failed sensor, if it would stay calm."""
    draw = with_few_meters(seed, loading=0.3 + 0.39 * np.random.default_rng(seed).random())
    if draw.trouble != "sensor":
        return []
    truths = [each.truth for each in simulate(draw.grid, **draw.keys | {"control": {"mode": "act"}})]
    if any((each.columns()["contingency_loading_true"] or 1) >= 0.7 for each in truths[:3]):
        return []
    return [each.columns()["curtailed_kw"] > 0 for each in truths[2:]]


def _speed() -> Comparison:
    grid = public_feeder("8500")
    scale = 0.92 / true_loading(grid)
    ours = best_time(lambda: advise(grid, scale=scale), repeats=2)
    nose = best_time(lambda: find_fold(grid.scaled(scale).circuit), repeats=2)
    return Comparison("advise on IEEE 8500", ours, "one continuation", nose, "s", 30, "at most")


def measure() -> list[Comparison]:
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        raised = list(pool.map(_is_raised, range(_PATTERNS), chunksize=10))
        ramps: list[_Ramp] = []
        first = 0
        while missing := _RAMPS - len(ramps):
            ramps += filter(None, pool.map(ramp, range(first, first + missing)))
            first += missing
        calm = [
            each for run in pool.map(_curtailed_when_calm, range(_FAULTY_RUNS), chunksize=10) for each in run
        ]
    curtailed = sum(each.curtailed_kwh for each in ramps)
    least = sum(each.least_kwh for each in ramps)
    worst = f"{max(each.curtailed_kwh / each.least_kwh for each in ramps):.2f} times in the worst ramp"
    return [
        share_of("patterns whose advice raises the loading", sum(raised), len(raised), 0),
        share_of("ramps that collapse", sum(each.collapsed for each in ramps), len(ramps), 0),
        Comparison("energy curtailed", curtailed, "perfect knowledge", least, "kWh", 1.5, "at most", worst),
        share_of("calm samples curtailed with one failed sensor", sum(calm), len(calm), 0.002),
        _speed(),
    ]
