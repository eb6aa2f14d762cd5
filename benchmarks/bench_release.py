"""Whole commands beside the released commit, and the first command after installing beside a later one.

A run goes from start to report: a day of quarter-hour samples with sensor noise and the default checks. The
two sides take turns and the best time counts, so the turn in which kernels are compiled does not.
"""

import json
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import Comparison, best_in_turns, require_equal
from benchmarks.released import COMMIT, Cost, Installation, both_installed, processor_note
from tests.public_feeders import feeder_path

_SCENARIO = """\
grid = '{grid}'
duration = "{hours}h"
sample_period = "15min"
load = {{ profile = "residential", variation = 0.02 }}
sensors.noise = {{ voltage = 0.005, power = 0.01, current = 0.01 }}
"""
_ASSESS = ("assess", "case33bw")


class _Day(NamedTuple):
    work: str
    grid: str  # a case, or the master file of a public feeder
    target: float
    turns: int
    options: tuple[str, ...] = ("--transport", "sim")


_DAYS = (
    _Day("a day on case141", "case141", target=1.1, turns=9),
    _Day("a day on IEEE 123", "123Bus/IEEE123Master.dss", target=1.25, turns=4),
    _Day(
        "a day on IEEE 8500 with 50 meters",
        "8500-Node/Master-unbal.dss",
        target=1.25,
        turns=3,
        options=("--transport", "sim", "--set", "meters.count=50"),
    ),
    _Day("a day on case141 over Mosquitto", "case141", target=1.8, turns=4, options=("--transport", "mqtt")),
)


def _at_most(work: str, ours: Cost, peer: str, theirs: Cost, target: float) -> Comparison:
    return Comparison(
        work, ours.wall, peer, theirs.wall, "s", target, "at most", processor_note(ours, theirs)
    )


def _first_assess(ours: Installation) -> Comparison:
    """It must be the installation's first command."""
    first = ours.command(*_ASSESS)
    (later,) = best_in_turns(partial(ours.command, *_ASSESS))
    return _at_most("the first assess case33bw", first, "a later one", later, target=3)


def _run(side: Installation, day: _Day, hours: float) -> Cost:
    grid = feeder_path(day.grid) if day.grid.endswith(".dss") else day.grid
    Path(side.folder, "day.toml").write_text(_SCENARIO.format(grid=grid, hours=hours))
    options = (*day.options, "--out", "run", "--overwrite", "--json")
    return side.command("run", "day.toml", *options, VOLTSWARM_PRIVATE_BROKER="mosquitto")


def _compare(
    day: _Day, sides: tuple[Installation, Installation], hours: float, most_turns: int
) -> Comparison:
    runs = [partial(_run, side, day, hours) for side in sides]
    ours, theirs = best_in_turns(*runs, turns=min(day.turns, most_turns))
    for key, tolerance in (("samples", 0), ("peak_loading", 1e-3), ("peak_loading_agents", 0.01)):
        figures = json.loads(ours.output)[key], json.loads(theirs.output)[key]
        require_equal(f"{day.work}: {key}", *figures, tolerance)
    return _at_most(day.work, ours, COMMIT, theirs, day.target)


def measure(hours: float = 24, most_turns: int = 9) -> list[Comparison]:
    with both_installed() as sides:
        ours, _ = sides
        first_assess = _first_assess(ours)
        return [*(_compare(day, sides, hours, most_turns) for day in _DAYS), first_assess]
