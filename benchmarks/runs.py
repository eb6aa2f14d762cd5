"""The time and memory of whole runs on simulated links, with noise, the default checks and the record."""

import ctypes
import gc
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import voltswarm
from benchmarks.harness import Result, require_equal
from tests.simulated import NOISE
from voltswarm import Grid

PERIOD = 900
_LOADING_ERROR = 0.04


def seconds_a_sample(grid: Grid, samples: int, **keys: Any) -> float:
    """On the processor, from the end of the first sample to that of the last, so without the set-up."""
    scenario = {
        "grid": "given",
        "duration": samples * PERIOD,
        "sample_period": PERIOD,
        "load": {"profile": "residential", "variation": 0.02},
        "sensors": NOISE,
    }
    ends: dict[int, float] = {}

    def progress(done: int, total: int) -> None:
        ends[done] = time.process_time()

    with tempfile.TemporaryDirectory() as folder:
        options = {"out": folder, "transport": "sim", "report": False, "progress": progress}
        summary = voltswarm.run(scenario | keys, grid=grid, **options).summary
    truth = summary["peak_loading"]
    require_equal(f"the peak loading of {grid.name}", summary["peak_loading_agents"], truth, _LOADING_ERROR)
    return (ends[samples] - ends[1]) / (samples - 1)


def in_new_process(work: Callable[..., Result], *arguments: Any) -> Result:
    """So that its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def forget_peak() -> None:
    """On Linux. Free memory goes back to the system first, or the next job would take it unseen."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def peak_megabytes() -> float:
    """This process's, on Linux. `getrusage` would count the memory of the process that started it too."""
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6
