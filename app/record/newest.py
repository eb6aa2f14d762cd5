"""Whether a record's newest sample still tells of the present.

It does while its writer lives and the next sample is not overdue. A deployment's samples are aged by the wall
clock that they belong to, so one that a thawed coordinator has only just written is as old as its readings.
A simulation goes at any speed, and its sample is as old as the last write.
"""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from voltswarm.record.locks import is_held
from voltswarm.record.store import RECORD

_OVERDUE_PERIODS = 1.5  # after a sample's end
_TO_COMMIT_S = 1.0
_SIMULATION_PATIENCE_S = 15.0


class Freshness(NamedTuple):
    phase: Literal["running", "stalled", "stopped", "finished"]
    age_s: float  # since the sample ended
    is_current: bool


def writes(run: Path) -> list[tuple[int, int]]:
    """When the record and its write-ahead log were last written, in nanoseconds, and their sizes."""
    found = []
    for name in (RECORD, f"{RECORD}-wal"):
        with suppress(OSError):
            file = (run / name).stat()
            if file.st_size:
                found.append((file.st_mtime_ns, file.st_size))
    return found


def freshness(run: Path, meta: dict[str, Any], sample: int) -> Freshness:
    """Of the newest `sample` in the run's folder."""
    if deployment := meta.get("deployment"):
        period = meta["scenario"]["sample_period"] / deployment["speed"]
        age = time.time() - (deployment["start_unix_s"] + (sample + 1) * period)
        in_time = abs(age) < _OVERDUE_PERIODS * period + _TO_COMMIT_S
    else:
        age = time.time() - max(writes(run), default=(0, 0))[0] / 1e9
        in_time = abs(age) < _SIMULATION_PATIENCE_S
    if meta["finished"]:
        # With real devices the next record takes over, and has its first sample a period later.
        return Freshness("finished", age, is_current=in_time and bool(deployment))
    if not is_held(run):
        return Freshness("stopped", age, is_current=False)
    return Freshness("running" if in_time else "stalled", age, is_current=in_time)
