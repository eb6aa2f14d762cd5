"""The peak memory of replaying a year of quarter-hours, beside that of a month."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import voltswarm
from benchmarks.harness import Comparison

_SCENARIO = {
    "grid": "case12da",
    "sample_period": "15min",
    "load": {"profile": "residential", "scale": 3},
    "sensors": {"noise": {"voltage": 0.005, "power": 0.01, "current": 0.01}},
    "coordinator": {"every": "1d"},
}


def _write_days(folder: Path) -> None:
    """One simulated day, repeated."""
    day = voltswarm.run(_SCENARIO | {"record": {"readings": True}}, out=folder, transport="sim", report=False)
    header, *rows = voltswarm.export(day.folder, tables="readings")[0].read_text().splitlines()
    for days in (30, 365):
        with (folder / f"{days}.csv").open("w") as file:
            print(header, file=file)
            for start in range(0, days * 86400, 86400):
                for row in rows:
                    seconds, rest = row.split(",", 1)
                    print(f"{start + float(seconds)},{rest}", file=file)


def _replay(file: Path) -> tuple[float, float]:
    """The peak of this process's memory in MB, and its seconds."""
    summary = voltswarm.run(_SCENARIO, replay=file, out=file.with_suffix(""), report=False).summary
    assert summary["samples"] == 96 * int(file.stem)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, time.process_time()


def measure() -> list[Comparison]:
    with (
        TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        fresh.submit(_write_days, Path(scratch)).result()
        (month, _), (year, seconds) = fresh.map(_replay, [Path(scratch, "30.csv"), Path(scratch, "365.csv")])
        size = Path(scratch, "365.csv").stat().st_size / 1e6
    note = f"{size:.0f} MB of CSV in {seconds:.0f} s"
    return [Comparison("replay of a year, 12 buses", year, "a month", month, "MB", 1.2, "at most", note)]
