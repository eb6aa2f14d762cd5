"""What a sample of a three-phase run costs, against a balanced feeder's and against OpenDSS's own step."""

import time
from functools import partial
from typing import Any

import voltswarm
from benchmarks.harness import Comparison, best_in_turns, require_equal
from benchmarks.runs import PERIOD, seconds_a_sample
from tests.public_feeders import public_feeder
from voltswarm import Grid
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.scenarios.profiles import daily_share

_DAY = 96  # samples
_SHORT = 13  # samples, for the runs on thousands of buses
_RESTLESS = {"profile": "residential", "variation": 0.3}  # so that hardly a sample can use an earlier one
_EVENING = 17  # o'clock, when the short runs begin, so that the load and the taps move
_METERS = 50
_OPENDSS_TOLERANCE = 1e-4  # its default; our plant asks it for 1e-9


def _per_bus(grid: Grid, **keys: Any) -> float:
    """Milliseconds for each bus and sample of a day, with an agent at every bus."""
    seconds_a_sample(grid, 2)  # loads the compiled kernels
    return 1e3 * seconds_a_sample(grid, _DAY, **keys) / grid.size


def _days() -> list[Comparison]:
    feeder = public_feeder("123Bus")
    usual, restless, balanced = best_in_turns(
        partial(_per_bus, feeder),
        partial(_per_bus, feeder, load=_RESTLESS),
        partial(_per_bus, voltswarm.load_grid("case141")),
        turns=5,
    )
    return [
        Comparison(f"{day} on IEEE 123: a bus and sample", ours, "case141", balanced, "ms", 4, "at most")
        for day, ours in (("a day", usual), ("a restless day", restless))
    ]


def _opendss_step(grid: Grid) -> float:
    """The seconds of a step through the same profile, with its controls acting and its own tolerance."""
    engine = build_engine(grid.circuit.script)
    engine.Text.Commands(f"set tolerance={_OPENDSS_TOLERANCE} maxiterations=100 maxcontroliter=100")
    solution = engine.ActiveCircuit.Solution
    ends = []
    for sample in range(_SHORT):
        solution.LoadMult = daily_share("residential", 3600 * _EVENING + sample * PERIOD)
        solution.SolveSnap()
        require_equal("whether OpenDSS converged", solution.Converged, True, 0)
        ends.append(time.process_time())
    return (ends[-1] - ends[0]) / (_SHORT - 1)


def _few_meters() -> Comparison:
    grid = public_feeder("8500")
    run = partial(seconds_a_sample, grid, _SHORT, meters={"count": _METERS}, start=f"{_EVENING}:00")
    ours, theirs = best_in_turns(run, lambda: _opendss_step(grid))
    work = f"IEEE 8500 with {_METERS} meters: a sample"
    return Comparison(work, 1e3 * ours, "OpenDSS's own step", 1e3 * theirs, "ms", 10, "at most")


def measure() -> list[Comparison]:
    return [*_days(), _few_meters()]
