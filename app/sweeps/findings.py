"""What a sweep found, in plain words."""

from math import isnan
from typing import Any

import pandas as pd

from voltswarm.grid.notes import warnings_in
from voltswarm.record.verdict import counted, remarks
from voltswarm.sweeps.axes import describe, label_text
from voltswarm.sweeps.intervals import Estimate
from voltswarm.sweeps.metrics import Metric
from voltswarm.sweeps.results import Sweep

_MOST_NAMED = 4


def extent(result: Sweep) -> str:
    summary = result.summary
    size = f"{counted(summary['combinations'], 'combination')} × {counted(summary['seeds'], 'seed')}"
    return f"{counted(summary['planned'], 'run')} ({size})"


def findings(result: Sweep) -> list[tuple[str, str]]:
    """Labelled sentences: first what is missing from the results, and then each score's extremes."""
    statistics = result.statistics(by=result.compared, metrics=result.shown)
    found = shortfalls(result) + _unconverged(result)
    for name in result.shown:
        rows = statistics[statistics["metric"] == name]
        found.append((result.metrics[name].label, _extremes(result, rows, name)))
    return found + remarks(filter(None, result.meta["note"].splitlines()))


def warnings_of(result: Sweep) -> list[str]:
    return warnings_in(result.meta["note"].splitlines())


def shortfalls(result: Sweep) -> list[tuple[str, str]]:
    summary = result.summary
    found = []
    if left := summary["planned"] - summary["runs"]:
        found.append(("Unfinished", f"{counted(left, 'run')} still to do; the same command resumes."))
    if summary["failed"]:
        first = result.table[result.table["error"].notna()].iloc[0]
        which = describe({name: first[name] for name in (*result.axes, "seed")})
        count = f"{summary['failed']:,} of {counted(summary['runs'], 'run')}"
        found.append(
            ("Failed", f"{count}, left out of all figures. The first, with {which}: {first['error']}")
        )
    return found


def number(value: float, metric: Metric) -> str:
    if metric.kind == "share":
        # Rounding must not turn "nearly all" into "all", nor "a few" into "none".
        if 0 < value < 0.01:
            return "<1%"
        if 0.99 < value < 1:
            return ">99%"
        return f"{value:.0%}"
    if metric.kind == "error":
        return f"{value:.2g}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def with_interval(row: Any, metric: Metric, unit: str = "") -> str:
    """Such as "40% (12% to 74%)", for a row of the statistics."""
    if not row.n:
        return "–"
    text = f"{number(row.value, metric)} {unit}".strip()
    notes = []
    if not isnan(row.low):
        notes.append(f"{number(row.low, metric)} to {number(row.high, metric)}")
    if row.n < row.runs:
        notes.append(f"based on {row.n} of {row.runs} runs")
    return f"{text} ({'; '.join(notes)})" if notes else text


def statistics_table(result: Sweep, by: list[str]) -> tuple[list[str], list[list[str]]]:
    """The header and a row for each group, with a column for each score shown."""
    metrics = [result.metrics[name] for name in result.shown]
    statistics = result.statistics(by=by, metrics=result.shown)
    rows = []
    for start in range(0, len(statistics), len(metrics) or 1):
        group = statistics.iloc[start : start + len(metrics)]
        cells = [with_interval(row, metric) for row, metric in zip(group.itertuples(), metrics, strict=True)]
        rows.append([*(label_text(group[name].iat[0]) for name in by), *cells])
    return [*by, *(metric.title for metric in metrics)], rows


def differences_table(result: Sweep) -> tuple[list[str], list[list[str]]]:
    """As `statistics_table`, for the paired differences of the groups that are compared."""
    by = result.compared
    metrics = [result.metrics[name] for name in result.shown]
    differences = result.differences(by=by, metrics=result.shown)
    rows = []
    for start in range(0, len(differences), len(metrics) or 1):
        group = differences.iloc[start : start + len(metrics)]
        first = group.iloc[0]
        cells = [paired_text(row, metric) for row, metric in zip(group.itertuples(), metrics, strict=True)]
        against = describe({first["axis"]: first["baseline"]})
        rows.append([*(label_text(first[name]) for name in by), against, *cells])
    return [*by, "against", *(metric.label for metric in metrics)], rows


def _extremes(result: Sweep, rows: pd.DataFrame, name: str) -> str:
    axes = result.compared
    metric = result.metrics[name]
    known = rows[rows["n"] > 0]
    condition = f"; a run has one only if {metric.needs}." if metric.needs else "."
    if known.empty:
        return f"No value{condition}"
    lacking = ""
    if len(known) < len(rows):
        lacking = f" No value {_where(rows[rows['n'] == 0], rows, axes)}{condition}"
    lowest = known[known["value"] == known["value"].min()]
    highest = known[known["value"] == known["value"].max()]
    low = _least_certain(lowest)
    high = _least_certain(highest)
    least = with_interval(low, metric, metric.unit)
    most = with_interval(high, metric, metric.unit)
    if len(rows) == 1:
        return f"{least}."
    if low.value == high.value:
        return f"{least} {_where(known, rows, axes)}.{lacking}"
    top = f"Highest {_where(highest, rows, axes)}: {most}."
    bottom = f"Lowest {_where(lowest, rows, axes)}: {least}."
    only_two_values = len(lowest) + len(highest) == len(rows) > 2
    if not only_two_values:
        text = f"{top} {bottom}"
    elif len(highest) <= len(lowest):
        text = f"{top} In all other cases: {least}."
    else:
        text = f"{bottom} In all other cases: {most}."
    groups = [rows.loc[row.Index, axes].to_dict() for row in (high, low)]
    return f"{text} {_contrast(result.difference(name, *groups), metric)}{lacking}"


def _contrast(found: Estimate, metric: Metric) -> str:
    if not found.n:
        return "No seed has a value in both, so they cannot be paired."
    text = f"Paired {metric.contrast}: {paired_text(found, metric)}"
    if found.n == 1:
        return f"{text}; one pair may be chance."
    nothing = 1 if metric.kind == "error" else 0
    if found.low <= nothing <= found.high or found.value == nothing:
        return f"{text}, which may be chance."
    return f"{text}."


def paired_text(found: Any, metric: Metric) -> str:
    """Such as "+100 points (+20 to +100)", for an estimate or a row of the differences."""
    if not found.n:
        return "–"

    def figure(value: float) -> str:
        if metric.kind == "error":
            return f"{value:,.0f}" if 10 <= value < 1e12 else f"{value:.2g}"
        return "+" * (value > 0) + number(100 * value if metric.kind == "share" else value, Metric(""))

    unit = {"share": "points", "error": "times"}.get(metric.kind, metric.unit)
    text = f"{figure(found.value)} {unit}".strip()
    if not isnan(found.low):
        return f"{text} ({figure(found.low)} to {figure(found.high)})"
    return f"{text} in all {found.n} pairs" if found.n > 1 else text


def _unconverged(result: Sweep) -> list[tuple[str, str]]:
    if "unconverged_samples" not in result.metrics:
        return []
    rows = result.statistics(by=result.compared, metrics=["unconverged_samples"])
    failing = rows[rows["value"] > 0]
    if failing.empty:
        return []
    runs = counted(int((result.table["unconverged_samples"] > 0).sum()), "run")
    where = _where(failing, rows, result.compared)
    return [
        (
            "Consensus",
            f"It DID NOT CONVERGE in some samples of {runs}, {where}. Only the scores by VSIA show it.",
        )
    ]


def _least_certain(ties: pd.DataFrame) -> Any:
    """Of equal values, the one that rests on the fewest runs speaks for all."""
    return next(ties.sort_values("n", kind="stable").itertuples())


def _where(some: pd.DataFrame, rows: pd.DataFrame, axes: list[str]) -> str:
    """Names some of the cases, if a few values tell them from all the others."""
    if len(some) == len(rows):
        return "in every case"
    values = {
        name: some[name].unique().tolist() for name in axes if some[name].nunique() < rows[name].nunique()
    }
    is_exact = values and rows[list(values)].isin(values).all(axis=1).sum() == len(some)
    if is_exact and all(len(labels) <= _MOST_NAMED for labels in values.values()):
        return "with " + describe({name: " or ".join(map(label_text, each)) for name, each in values.items()})
    return f"in {len(some)} of {len(rows)} cases"
