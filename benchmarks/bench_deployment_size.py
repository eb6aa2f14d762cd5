"""The memory of an agent's process, and case533mt_hi with a live TLS client for each of its 533 buses."""

import subprocess
import sys

from benchmarks.deployments import MEGABYTE, observe
from benchmarks.harness import Comparison

SAMPLES, SAMPLE_S, LARGE_WALL_S = 4, 300, 25
_LOAD_SOLVERS = "import psutil, voltswarm.central.coordinator; print(psutil.Process().memory_info().rss)"


def measure() -> list[Comparison]:
    timing = {"duration": SAMPLES * SAMPLE_S, "sample_period": SAMPLE_S, "load": {"variation": 0.05}}
    solvers = int(subprocess.check_output([sys.executable, "-c", _LOAD_SOLVERS])) / MEGABYTE
    small = observe({"grid": "synthetic:4", **timing}, processes=4)
    large = observe({"grid": "case533mt_hi", **timing}, processes=1, speed=SAMPLE_S / LARGE_WALL_S)
    if not small.exact.any():
        raise AssertionError("the agents never held the true VSIA")
    one, all_533 = small.megabytes("agents-2", 1, SAMPLES), large.megabytes("agents-1", 1, SAMPLES)
    return [
        Comparison(
            "memory of one agent's process",
            one,
            "a process with the solvers loaded",
            solvers,
            "MB",
            0.5,
            "at most",
        ),
        Comparison(
            "memory of 533 agents in one process", all_533, "533 processes", 533 * one, "MB", 0.05, "at most"
        ),
        Comparison(
            "case533mt_hi deployed: samples with the true VSIA at all 533 agents",
            int(large.exact.sum()),
            "all samples",
            SAMPLES,
            "samples",
            1,
            "at least",
            f"{large.clients} clients on the broker, a sample every {LARGE_WALL_S} s",
        ),
    ]
