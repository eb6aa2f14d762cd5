"""A sweep's report.html."""

from pathlib import Path

from voltswarm.record.store import REPORT
from voltswarm.reporting.frame import Headline, PageSection, Table, write_page
from voltswarm.sweeps.axes import label_text
from voltswarm.sweeps.charts import MOST_PANELS, charts, panel_count
from voltswarm.sweeps.findings import (
    differences_table,
    extent,
    findings,
    shortfalls,
    statistics_table,
    warnings_of,
)
from voltswarm.sweeps.results import Sweep
from voltswarm.sweeps.sweep_store import DIFFERENCES, RUNS, STATISTICS

_MOST_ROWS = 500
_INTERVALS = (
    "Bars and brackets are 95% confidence intervals over the runs: Clopper–Pearson for shares, Student's t "
    "for amounts, and Student's t on logarithms for errors, which are geometric means. "
    "An amount that was the same in all its runs has no interval."
)


def write_sweep_report(folder: str | Path) -> Path:
    """Write report.html, and the tables that it refers to, from the record of a sweep, finished or not."""
    result = Sweep(folder)
    result.write_tables()
    sections = [_plots(result), _tables(result)] if result.summary["runs"] > result.summary["failed"] else []
    if result.summary["failed"]:
        sections.append(_failures(result))
    # A sweep compares monitors and gives no verdict on a grid, so its tone is never "safe".
    headline = Headline(
        result.meta["question"] or _subject(result), "warning" if shortfalls(result) else "unknown"
    )
    return write_page(
        result.folder / REPORT,
        result.meta["name"],
        findings(result),
        sections,
        subtitle=f"A sweep of {extent(result)}",
        headline=headline,
        warnings=warnings_of(result),
    )


def _subject(result: Sweep) -> str:
    return f"The effect of {', '.join(result.compared)}" if result.compared else "The spread over seeds"


def _pooled(result: Sweep) -> list[str]:
    return [name for name in result.axes if name in result.meta["pool"]]


def _plots(result: Sweep) -> PageSection:
    text = _INTERVALS
    if pooled := _pooled(result):
        text += f" Runs are pooled over {', '.join(pooled)}."
    if (panels := panel_count(result)) > MOST_PANELS:
        text += f" Of each score's {panels:,} plots the first {MOST_PANELS} are drawn; {STATISTICS} has all."
    return PageSection("Plots", text, [chart for name in result.shown for chart in charts(result, name)])


def _tables(result: Sweep) -> PageSection:
    groupings = {"Every combination": list(result.axes)}
    if _pooled(result):
        groupings = {"Pooled": result.compared, **groupings}
    tables = [_cut(title, *statistics_table(result, by), STATISTICS) for title, by in groupings.items()]
    if result.compared:
        tables.append(_cut("Differences, paired by seed", *differences_table(result), DIFFERENCES))
    return PageSection(
        "Figures", f"{RUNS} has every run, and {STATISTICS} these figures for every score.", tables
    )


def _failures(result: Sweep) -> PageSection:
    header = [*result.axes, "seed", "error"]
    failed = result.table.loc[result.table["error"].notna(), header]
    rows = [[*map(label_text, row)] for row in failed.itertuples(index=False, name=None)]
    return PageSection(
        "Failed runs", "The same command tries them again.", [_cut("Errors", header, rows, RUNS)]
    )


def _cut(title: str, header: list[str], rows: list[list[str]], whole: str) -> Table:
    note = f"The first {_MOST_ROWS} of {len(rows):,} rows; {whole} has all." if len(rows) > _MOST_ROWS else ""
    return Table(title, header, rows[:_MOST_ROWS], note)
