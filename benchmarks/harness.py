"""What every benchmark shares. A benchmark is a module bench_<name>.py with a `measure()` of Comparisons."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Result = TypeVar("Result")
Clock = Callable[[], float]


@dataclass(frozen=True)
class Comparison:
    """One row of the table: our figure and a reference, measured in the same run and the same unit.

    The `goal` says which ratio is held against the `target`:

    - "faster": times or other costs; reference / ours is at least the target.
    - "at least": rates; ours / reference is at least the target.
    - "at most": memory or growth; ours / reference is at most the target. The reference may be a budget.
    """

    work: str
    ours: float
    peer: str
    reference: float
    unit: str
    target: float
    goal: Literal["faster", "at least", "at most"] = "faster"
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.reference / self.ours if self.goal == "faster" else self.ours / self.reference

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.goal == "at most" else self.ratio >= self.target


def share_of(work: str, missed: int, total: int, allowed: float) -> Comparison:
    return Comparison(f"{work}, of {total:,}", missed, "all", total, "", allowed, "at most")


def timed(work: Callable[[], Result], clock: Clock = time.process_time) -> tuple[float, Result]:
    """The seconds that one call takes, and its result.

    The default clock counts this process's time on the processor, which other programs hardly change. Work
    that waits for another process needs `time.perf_counter`.
    """
    started = clock()
    result = work()
    return clock() - started, result


def best_time(work: Callable[[], object], repeats: int = 5, clock: Clock = time.process_time) -> float:
    """The seconds of the quickest of several calls, which is the one least disturbed by other programs."""
    return min(timed(work, clock)[0] for _ in range(repeats))


def best_in_turns(*jobs: Callable[[], Any], turns: int = 3) -> list[Any]:
    """The least cost that each returns. They take turns, so that a slow spell of the machine hits all."""
    costs = [[job() for job in jobs] for _ in range(turns)]
    return [min(of_job) for of_job in zip(*costs, strict=True)]


def require_equal(what: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> None:
    """Refuse to compare times unless both sides got the same answer. NaN equals nothing."""
    if np.shape(ours) != np.shape(theirs):
        raise AssertionError(f"{what}: shapes {np.shape(ours)} and {np.shape(theirs)} differ")
    difference = np.abs(np.asarray(ours) * 1.0 - np.asarray(theirs)).max()
    if not difference <= tolerance:
        raise AssertionError(f"{what}: results differ by {difference:.3g}, more than {tolerance:g}")
