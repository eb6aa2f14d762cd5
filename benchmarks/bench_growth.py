"""Whether time and memory grow in proportion: each job on a generated feeder, and on one ten times as large.

Memory is the rise of the peak, in a process that has loaded its code by doing the job on a tiny feeder and
has then given back the memory for that.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Comparison, best_time, require_equal
from benchmarks.runs import forget_peak, in_new_process, peak_megabytes, seconds_a_sample
from tests.three_phase_copy import KV, three_phase_copy
from voltswarm import Grid, load_grid
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.nose import find_fold

_TINY = 60  # buses
_METERS = 50
_SAMPLES = 5
_ALLOWED = 1.5  # times the cost for each bus; a larger job fits the processor's caches less well


class _Cost(NamedTuple):
    """For each bus."""

    microseconds: float
    kilobytes: float


def _three_phase(buses: int) -> Grid:
    """The synthetic feeder with coupled phases, and with each load on one phase, as most real ones are."""
    grid = load_grid(f"synthetic:{buses}")
    loaded = [grid.bus_ids[bus] for bus in np.flatnonzero(grid.injection)]
    phases = np.random.default_rng(0).integers(1, 4, len(loaded))
    edits = [
        f"edit load.d{name} phases=1 bus1={name}.{phase} kv={KV / np.sqrt(3)}"
        for name, phase in zip(loaded, phases, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = three_phase_copy(grid, Path(folder), zero_sequence=3.0, scale=0.7)
        path.write_text("\n".join([path.read_text(), *edits, "solve"]))
        return load_grid(path)


def _balanced_run(buses: int) -> float:
    return seconds_a_sample(load_grid(f"synthetic:{buses}"), 4 * _SAMPLES)


def _three_phase_run(buses: int) -> float:
    return seconds_a_sample(_three_phase(buses), _SAMPLES)


def _metered_run(buses: int) -> float:
    """The meters are evenly spread, since placing them is a job of its own."""
    grid = _three_phase(buses)
    meters = [grid.bus_ids[number * buses // _METERS] for number in range(_METERS)]
    return seconds_a_sample(grid, _SAMPLES, meters={"buses": meters})


def _nose(buses: int) -> float:
    circuit = _three_phase(buses).circuit
    nose = find_fold(circuit).multiple
    solved = [solve_flow(circuit, share * nose * circuit.demand) is not None for share in (0.999, 1.001)]
    require_equal("power flows on both sides of the nose", solved, [True, False], 0)
    return best_time(lambda: find_fold(circuit), repeats=20)


# Each job, and its smaller number of buses. The OpenDSS reader takes at most 20,000.
_JOBS = {
    "a balanced sample": (_balanced_run, 100),
    "a three-phase sample": (_three_phase_run, 130),
    f"a three-phase sample with {_METERS} meters": (_metered_run, 200),
    "the three-phase nose": (_nose, 2000),
}


def _cost(job: Callable[[int], float], buses: int) -> _Cost:
    job(_TINY)
    forget_peak()
    before = peak_megabytes()
    seconds = job(buses)
    rise = peak_megabytes() - before
    return _Cost(microseconds=1e6 * seconds / buses, kilobytes=1e3 * rise / buses)


def _compare(work: str, job: Callable[[int], float], buses: int) -> list[Comparison]:
    small = in_new_process(_cost, job, buses)
    large = in_new_process(_cost, job, 10 * buses)
    work = f"{work}, {10 * buses:,} buses"
    peer = f"{buses:,} buses"
    return [
        Comparison(
            f"{work}: time a bus", large.microseconds, peer, small.microseconds, "µs", _ALLOWED, "at most"
        ),
        Comparison(
            f"{work}: memory a bus", large.kilobytes, peer, small.kilobytes, "kB", _ALLOWED, "at most"
        ),
    ]


def measure() -> list[Comparison]:
    return [row for work, (job, buses) in _JOBS.items() for row in _compare(work, job, buses)]
