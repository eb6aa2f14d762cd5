"""Compiling kernels before they are needed: `python -m voltswarm.preparation`.

A kernel is compiled for the types of its arguments, so the way to compile it is to do a small job that
uses it. numba compiles on one core, so the jobs run in processes of their own, which share the cache on disk.
"""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import voltswarm
from voltswarm.estimation.passes.in_process import rehearse

_MOST_PROCESSES = 4  # each takes memory, and the slowest job sets a floor


def _run(scenario: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, scenario)
        voltswarm.run(scenario, out=out, transport="sim", overrides={"duration": "30min"}, report=False)


def _assess(case: str) -> None:
    voltswarm.assess(case)


def _screen(case: str) -> None:
    voltswarm.screen(case)


def main() -> None:
    print("Compiling numerical code for this computer, unless that is done. It can take a minute or two.")
    regulated = str(Path(voltswarm.load_scenario("regulated-day").grid))
    with ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_PROCESSES)) as pool:
        jobs = [
            pool.submit(rehearse, with_interior=True),
            pool.submit(_run, "summer-day"),
            pool.submit(_screen, regulated),
            pool.submit(_assess, "case12da"),
            pool.submit(_run, "regulated-day"),
            pool.submit(_run, "evening-collapse"),
        ]
        for job in jobs:
            job.result()


if __name__ == "__main__":
    main()
