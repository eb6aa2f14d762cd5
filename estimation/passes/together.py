"""Following several curves in the same passes, so that looking ahead takes few more messages."""

from array import array
from collections.abc import Sequence
from itertools import accumulate, islice, pairwise
from typing import Any, TypeVar

from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.zones.orders import (
    FAILURE,
    MOST_TOGETHER,
    NO_NUMBERS,
    Numbers,
    Report,
    Together,
    TogetherSummary,
)

_Result = TypeVar("_Result")


def together(jobs: Sequence[Passes[_Result]], solution: Numbers = NO_NUMBERS) -> Passes[list[_Result]]:
    """Each job follows one curve. `solution` is that of the pass before, and goes down with the first."""
    results: dict[int, _Result] = {}
    orders: dict[int, Any] = {}

    def advance(job: int, report: Report | None) -> None:
        try:
            orders[job], _ = next(jobs[job]) if report is None else jobs[job].send(report)
        except StopIteration as end:
            orders.pop(job, None)
            results[job] = end.value

    for job in range(len(jobs)):
        advance(job, None)
    while turn := dict(islice(orders.items(), MOST_TOGETHER)):
        steps = tuple(turn.values())
        if len(steps) == 1:
            reports = [(yield steps[0], solution)]
        else:
            reports = parts_of((yield Together(steps), solution), len(steps))
        solution = NO_NUMBERS
        for job, report in zip(turn, reports, strict=True):
            advance(job, report)
    return [results[job] for job in range(len(jobs))]


def parts_of(report: Report, count: int) -> list[Report]:
    summary = report.summary
    if type(summary) is not TogetherSummary or not len(summary.parts) == len(summary.lengths) == count:
        return [FAILURE] * count
    spans = pairwise(accumulate(summary.lengths, initial=0))
    return [
        Report(report.numbers[start:end], part)
        for (start, end), part in zip(spans, summary.parts, strict=True)
    ]


def as_one(reports: Sequence[Report]) -> Report:
    numbers = [report.numbers for report in reports]
    parts: Any = tuple(report.summary for report in reports)
    return Report(concatenated(numbers), TogetherSummary(parts, tuple(map(len, numbers))))


def concatenated(parts: Sequence[Numbers]) -> Numbers:
    return array("d", b"".join(parts))
