"""Run the benchmarks on one thread and print a table. The exit status is 1 if any could not be measured."""

import argparse
import os
import pkgutil
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from benchmarks.harness import Comparison

_PREFIX = "bench_"
# These take minutes to hours.
_ON_REQUEST = (
    "alarms",
    "contingencies",
    "deployment_soak",
    "extrapolation",
    "headroom",
    "meters",
    "release",
    "relief",
    "scale",
    "three_phase",
    "trust",
)
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
_HEADER = ("work", "ours", "peer", "its figure", "ratio", "target", "")


def _available() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    return sorted(name.removeprefix(_PREFIX) for name in names if name.startswith(_PREFIX))


def _chosen() -> list[str]:
    available = _available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    choice = f"any of {', '.join(available)}, or all; by default all but {', '.join(_ON_REQUEST)}"
    parser.add_argument("names", nargs="*", help=choice)
    names = [name.removeprefix(_PREFIX) for name in parser.parse_args().names]
    if names == ["all"]:
        return available
    if unknown := [name for name in names if name not in available]:
        parser.error(f"no benchmark '{unknown[0]}'; there are {', '.join(available)}")
    if names:
        return names
    print(f"left out unless named, as they take long: {', '.join(_ON_REQUEST)}", file=sys.stderr)
    return [name for name in available if name not in _ON_REQUEST]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _cells(row: "Comparison") -> tuple[str, ...]:
    return (
        row.work,
        f"{_number(row.ours)} {row.unit}",
        row.peer,
        f"{_number(row.reference)} {row.unit}",
        f"{_number(row.ratio)}×",
        f"{'≤' if row.goal == 'at most' else '≥'} {row.target:,g}×",
        "met" if row.met else "MISSED",
    )


def main() -> int:
    # Set before any numerical library loads, and inherited by the processes that benchmarks start.
    os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS})
    import pytest

    from voltswarm.cli.output import print_table

    rows: list[Comparison] = []
    failures = []
    for name in _chosen():
        print(f"measuring {name}", file=sys.stderr, flush=True)
        started = time.perf_counter()
        try:
            rows += import_module(f"benchmarks.{_PREFIX}{name}").measure()
        except (
            pytest.skip.Exception
        ) as missing:  # how the tests' helpers say that a feeder or broker is absent
            failures.append(f"FAILED {name}: {missing}")
        except Exception as error:
            traceback.print_exc()
            hint = " (install the `benchmark` extra)" if isinstance(error, ModuleNotFoundError) else ""
            failures.append(f"FAILED {name}: {type(error).__name__}: {error}{hint}")
        print(f"  took {time.perf_counter() - started:.0f} s", file=sys.stderr, flush=True)
    print_table(_HEADER, map(_cells, rows))
    for line in [f"{row.work}: {row.note}" for row in rows if row.note] + failures:
        print(line)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
