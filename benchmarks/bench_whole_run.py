"""`voltswarm run` from start to report, beside the released commit, with each side's default checks.

The job is a day of quarter-hour samples with sensor noise. Both sides have compiled their kernels before.
Over MQTT each side starts its own broker, which for the released commit is always amqtt.
"""

import json
from functools import partial
from pathlib import Path

from benchmarks.harness import Comparison, best_in_turns, require_equal
from benchmarks.released import COMMIT, Cost, Installation, both_installed, processor_note

_SCENARIO = """\
grid = "{grid}"
duration = "{hours}h"
sample_period = "15min"

[load]
profile = "residential"
variation = 0.02

[sensors]
noise = {{ voltage = 0.005, power = 0.01, current = 0.01 }}
"""
# A run of a few seconds can fall wholly within a slow spell of the machine, so it gets more turns.
_TURNS = {"synthetic:100": 9, "case141": 9, "synthetic:1000": 3}
_MQTT_GRID = "case141"
_MQTT_TARGETS = {"mosquitto": 3, "amqtt": 1.5}


def _run(side: Installation, grid: str, hours: int, transport: str, broker: str = "") -> Cost:
    Path(side.folder, "day.toml").write_text(_SCENARIO.format(grid=grid, hours=hours))
    options = ("--transport", transport, "--out", "run", "--overwrite", "--json")
    return side.command("run", "day.toml", *options, VOLTSWARM_PRIVATE_BROKER=broker)


def _compare(work: str, ours: Cost, theirs: Cost, target: float) -> Comparison:
    for key in ("samples", "peak_loading"):
        require_equal(f"{work}: {key}", json.loads(ours.output)[key], json.loads(theirs.output)[key], 1e-4)
    return Comparison(work, ours.wall, COMMIT, theirs.wall, "s", target, note=processor_note(ours, theirs))


def measure(hours: int = 24) -> list[Comparison]:
    rows = []
    with both_installed() as (ours, released):
        ours.python("-m", "voltswarm.preparation")
        for side in (ours, released):
            _run(side, _MQTT_GRID, 1, "sim")
        for grid, turns in _TURNS.items():
            runs = [partial(_run, side, grid, hours, "sim") for side in (ours, released)]
            costs = best_in_turns(*runs, turns=turns)
            rows.append(_compare(f"a run of {grid}, simulated links", *costs, target=2))
        theirs = _run(released, _MQTT_GRID, hours, "mqtt")
        for broker, target in _MQTT_TARGETS.items():
            cost = _run(ours, _MQTT_GRID, hours, "mqtt", broker)
            rows.append(_compare(f"a run of {_MQTT_GRID} over {broker}", cost, theirs, target))
    return rows
