"""A sweep for print: a panel for each score against one axis, and a series for each value of the others."""

from itertools import cycle
from math import ceil
from textwrap import fill

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from voltswarm.analysis.figures import COLOURS, literal
from voltswarm.grid.errors import InputError
from voltswarm.sweeps.axes import Label, describe, label_text
from voltswarm.sweeps.charts import is_numeric, positions, roles, spans_decades
from voltswarm.sweeps.metrics import Metric
from voltswarm.sweeps.results import Sweep

_MARKERS = "osD^vP"
_PANEL_INCHES = 2.1
_LEGEND_ROW_INCHES = 0.17


def draw_sweep(figure: Figure, result: Sweep) -> None:
    axes = roles(result)
    statistics = result.statistics(by=axes, metrics=result.shown)
    scores = {name: statistics[statistics["metric"] == name] for name in result.shown}
    scores = {name: rows for name, rows in scores.items() if rows["n"].any()}
    if not result.meta["metrics"]:  # of the usual scores, those that are the same everywhere show nothing
        scores = {name: rows for name, rows in scores.items() if rows["value"].nunique() > 1} or scores
    if not scores:
        raise InputError(f"{result.folder} has no score to plot")
    columns = 2 if len(scores) == 4 else min(len(scores), 3)
    lines = ceil(len(scores) / columns)
    for number, (name, rows) in enumerate(scores.items(), 1):
        panel = figure.add_subplot(lines, columns, number)
        _draw_score(panel, rows, result, axes)
        _label_score(panel, rows, result.metrics[name])
    handles, names = panel.get_legend_handles_labels()
    legend_columns = 2 if any(len(name) > 25 for name in names) else 4
    if names:
        figure.legend(handles, names, loc="outside lower center", ncols=legend_columns, frameon=False)
    figure.set_figheight(_PANEL_INCHES * lines + _LEGEND_ROW_INCHES * ceil(len(names) / legend_columns))
    if columns == 1 and legend_columns == 4:
        figure.set_figwidth(figure.get_figwidth() / 2)


def _draw_score(panel: Axes, rows: pd.DataFrame, result: Sweep, axes: list[str]) -> None:
    labels: list[Label] = result.axes[axes[0]] if axes else ["all runs"]
    numeric = is_numeric(labels)
    others = axes[1:]
    series = list(rows.groupby(others, sort=False)) if others else [((), rows)]
    for number, ((values, own), colour, marker) in enumerate(zip(series, cycle(COLOURS), cycle(_MARKERS))):
        if numeric:
            own = own.sort_values(axes[0])
        # Side by side, so that equal values do not hide each other.
        shift = (number - (len(series) - 1) / 2) / max(len(series), 4)
        reach = [(own["value"] - own["low"]).fillna(0), (own["high"] - own["value"]).fillna(0)]
        panel.errorbar(
            positions(own[axes[0]].tolist() if axes else labels, labels, shift),
            own["value"],
            [side.clip(lower=0) for side in reach],
            color=colour,
            marker=marker,
            markersize=3,
            linestyle="-" if numeric else "",
            linewidth=1,
            elinewidth=0.6,
            label=literal(describe(dict(zip(others, values, strict=True)))) or None,
        )
    panel.set_xlabel(literal(axes[0]) if axes else "")
    texts = [literal(label_text(label)) for label in labels]
    if not numeric:
        panel.set_xticks(range(len(labels)), texts, rotation=30, ha="right", rotation_mode="anchor")
        panel.set_xlim(-0.5, len(labels) - 0.5)
    elif spans_decades(pd.Series(labels)):
        panel.set_xscale("log")


def _label_score(panel: Axes, rows: pd.DataFrame, metric: Metric) -> None:
    panel.set_ylabel(fill(metric.title, 28))
    if metric.kind == "share":
        panel.set_ylim(-0.05, 1.05)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    elif metric.kind == "error" or spans_decades(rows["value"]):
        panel.set_yscale("log")
