"""Agents on the seven public three-phase feeders: accuracy, alarms, and memory with 4,876 of them."""

import tempfile

import numpy as np
from public_feeders import REFERENCE, feeder_path, master_of, public_feeder
from simulated import simulate
from zoned import PORT_PATTERNS, Bench, port_pattern

import voltswarm
from benchmarks.harness import Comparison
from benchmarks.ramps import CALM, Ramp, comparisons, run_ramp
from benchmarks.runs import in_new_process, peak_megabytes
from voltswarm.simulation.plan import make_plan

# The large feeders get fewer patterns, since each takes as long as a hundred of the smallest.
_PATTERNS = {"13Bus": 90, "34Bus": 90, "37Bus": 90, "123Bus": 45, "LV": 9, "ckt5": 3, "8500": 3}
_RAMPS = {"34Bus": 100, "123Bus": 100}
_UNEVEN = {"model": "constant-power", "unevenness": 0.3}


def _as_published() -> Comparison:
    errors = []
    for name, reference in REFERENCE.items():
        [outcome] = simulate(public_feeder(name))
        errors += [abs(held.loading - 1 / reference["loadability"]) for held in outcome.estimates]
    return Comparison("loading, seven feeders as published", max(errors), "allowed", 0.005, "", 1, "at most")


def _patterns() -> Comparison:
    errors = []
    for name, count in _PATTERNS.items():
        bench = Bench(public_feeder(name))
        for seed in range(count):
            random = np.random.default_rng(seed)
            demand = port_pattern(bench.circuit, PORT_PATTERNS[seed % len(PORT_PATTERNS)], random)
            conclusion, truth = bench.at(demand, random.uniform(0.5, 0.99))
            errors.append((conclusion.loading or 0) - truth.loading)
    note = f"from {min(errors):.4f} to {max(errors):.4f}"
    work = f"loading, {len(errors)} patterns"
    return Comparison(work, float(np.abs(errors).max()), "allowed", 0.01, "", 1, "at most", note)


def _ramp(name: str, seed: int) -> Ramp:
    feeder = public_feeder(name)
    return run_ramp(feeder, feeder, _calm_scale(name, seed), seed, **_UNEVEN)


def _calm_scale(name: str, seed: int) -> float:
    """The multiple that takes this seed's pattern to a loading of 0.7. Taps move, so it takes a few tries."""
    scale = CALM * REFERENCE[master_of(name)]["loadability"]
    for _ in range(3):
        scenario = {"grid": "given", "seed": seed, "duration": 300, "load": _UNEVEN | {"scale": scale}}
        truth = next(make_plan(scenario, grid=public_feeder(name)).plant().samples())
        scale *= CALM / truth.loading
    return scale


def _ramps() -> list[Comparison]:
    ramps = [_ramp(name, seed) for name, count in _RAMPS.items() for seed in range(count)]
    return comparisons("three-phase ramps", ramps)


def _largest_run() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        scenario = {"grid": str(feeder_path("8500")), "duration": "10min"}
        summary = voltswarm.run(scenario, transport="sim", out=folder).summary
    return peak_megabytes(), summary["peak_loading_agents"]


def _largest() -> Comparison:
    megabytes, loading = in_new_process(_largest_run)
    note = f"the agents say {loading:.1%}"
    return Comparison("4,876 three-phase agents", megabytes, "budget", 2000, "MB", 1, "at most", note)


def measure() -> list[Comparison]:
    return [_as_published(), _patterns(), *_ramps(), _largest()]
