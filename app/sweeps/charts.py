"""A sweep's plots: each score against one axis, coloured by another, with its intervals."""

from collections.abc import Iterator
from itertools import cycle, islice
from math import log10, prod
from typing import Any

import pandas as pd

from voltswarm.reporting.frame import COLOURS, Chart, literal
from voltswarm.sweeps.axes import Label, describe, label_text
from voltswarm.sweeps.findings import with_interval
from voltswarm.sweeps.metrics import Metric
from voltswarm.sweeps.results import Sweep

MOST_PANELS = 8
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x")
_ALL: list[Label] = ["all runs"]
_LOG_ROOM = 0.5  # decades beyond the values
_LOGARITHMIC_FROM = 50  # the largest value over the smallest


def charts(result: Sweep, name: str) -> list[Chart]:
    """One score's plots. Axes beyond the second give a plot for each of their values."""
    metric, axes = result.metrics[name], roles(result)
    rows = result.statistics(by=axes, metrics=[name])
    if not rows["n"].any():
        return []
    across, colour = (*axes, None, None)[:2]
    layout = {"xaxis": _x_axis(result, across), "yaxis": _y_axis(rows, metric), "showlegend": bool(colour)}
    layout["legend"] = {"title": {"text": literal(colour or "")}}
    return [
        Chart(
            f"{metric.label}, with {describe(labels)}" if labels else metric.label,
            {"data": list(_traces(result, panel, across, colour, metric)), "layout": layout},
            note=f"Only runs in which {metric.needs}."
            if metric.needs and (rows["n"] < rows["runs"]).any()
            else "",
            height=340,
        )
        for labels, panel in islice(_panels(rows, axes[2:]), MOST_PANELS)
    ]


def panel_count(result: Sweep) -> int:
    return prod(len(result.axes[name]) for name in roles(result)[2:])


def is_numeric(labels: list[Label]) -> bool:
    return all(isinstance(label, int | float) and not isinstance(label, bool) for label in labels)


def roles(result: Sweep) -> list[str]:
    """Numbers go across before words do, and a longer axis before a shorter one."""
    axes = result.axes
    return sorted(result.compared, key=lambda name: (not is_numeric(axes[name]), -len(axes[name])))


def _panels(rows: pd.DataFrame, axes: list[str]) -> Iterator[tuple[dict[str, Label], pd.DataFrame]]:
    for labels, panel in rows.groupby(axes, sort=False) if axes else [((), rows)]:
        yield dict(zip(axes, labels, strict=True)), panel


def _x_axis(result: Sweep, across: str | None) -> dict[str, Any]:
    labels = result.axes[across] if across else _ALL
    axis: dict[str, Any] = {"title": {"text": literal(across or "")}, "zeroline": False}
    if is_numeric(labels):
        return axis | {"type": "log" if spans_decades(pd.Series(labels)) else "linear"}
    texts = [literal(label_text(label)) for label in labels]
    return axis | {
        "tickvals": list(range(len(labels))),
        "ticktext": texts,
        "range": [-0.5, len(labels) - 0.5],
    }


def _y_axis(rows: pd.DataFrame, metric: Metric) -> dict[str, Any]:
    """With a fixed range, so that all plots of one score can be compared by eye."""
    if metric.kind == "share":
        return {"title": {"text": "share"}, "tickformat": ".0%", "range": [-0.05, 1.05]}
    title, values = (
        {"text": "seconds" if metric.unit == "s" else metric.unit or metric.statistic},
        rows["value"],
    )
    if metric.kind == "error" or spans_decades(values):
        decades = [log10(values.min()) - _LOG_ROOM, log10(values.max()) + _LOG_ROOM]
        return {"title": title, "type": "log", "range": decades}
    top = float(rows[["value", "high"]].max(axis=None)) or 1.0
    return {"title": title, "range": [-0.05 * top, 1.05 * top], "minexponent": 6}


def spans_decades(values: pd.Series) -> bool:
    return bool(values.min() > 0 and values.max() / values.min() >= _LOGARITHMIC_FROM)


def _traces(
    result: Sweep, rows: pd.DataFrame, across: str | None, colour: str | None, metric: Metric
) -> Iterator[dict[str, Any]]:
    labels = result.axes[across] if across else _ALL
    series = result.axes[colour] if colour else [metric.label]
    numeric = is_numeric(labels)
    for number, (name, shade, symbol) in enumerate(zip(series, cycle(COLOURS), cycle(_SYMBOLS))):
        own = rows[rows[colour] == name] if colour else rows
        own = own.sort_values(across) if numeric else own
        places = own[across].tolist() if across else labels
        # Side by side, so that equal values do not hide each other.
        shift = (number - (len(series) - 1) / 2) / max(len(series), 4)
        yield {
            "type": "scatter",
            "mode": "lines+markers" if numeric else "markers",
            "name": literal(label_text(name)),
            "x": positions(places, labels, shift),
            "y": own["value"].tolist(),
            "error_y": {
                "array": (own["high"] - own["value"]).fillna(0).tolist(),
                "arrayminus": (own["value"] - own["low"]).fillna(0).tolist(),
                "thickness": 1,
                "width": 0,
            },
            "marker": {"color": shade, "symbol": symbol, "size": 8},
            "text": [
                literal(f"{label_text(place)}: {with_interval(row, metric, metric.unit)}")
                for place, row in zip(places, own.itertuples(), strict=True)
            ],
            "hovertemplate": "%{text}",
        }


def positions(places: list[Any], labels: list[Any], shift: float) -> list[float]:
    if not is_numeric(labels):
        return [labels.index(place) + 0.6 * shift for place in places]
    least, most = min(labels), max(labels)
    if spans_decades(pd.Series(labels)):
        return [place * (most / least) ** (0.03 * shift) for place in places]
    return [place + 0.03 * shift * (most - least) for place in places]
