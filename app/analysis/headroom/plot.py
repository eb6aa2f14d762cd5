"""The plot of `headroom`."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from voltswarm.analysis.feeder_plot import draw_by_value
from voltswarm.analysis.figures import COLOURS, literal, saved_figure
from voltswarm.grid.model import Grid

_MOST_CONTINGENCIES = 8
_TITLES = {"limit_kw": "until the first operating limit", "collapse_kw": "until collapse"}


def plot_headroom(grid: Grid, summary: dict[str, Any], path: str | Path) -> None:
    """A limit that is broken already leaves no room anywhere, and so gets no map."""
    maps = [key for key in _TITLES if any(row[key] for row in summary["buses"])] or ["collapse_kw"]
    worst = [row for row in summary["contingencies"] if row["collapse_kw"] is not None][:_MOST_CONTINGENCIES]
    rows = [[key, "contingencies"] if worst else [key] for key in maps]
    with saved_figure(path, (8 + 4 * bool(worst), 2 + 2.6 * len(maps))) as figure:
        panels = figure.subplot_mosaic(rows, width_ratios=(5, 2) if worst else None)  # type: ignore[arg-type]
        figure.suptitle(f"{literal(grid.name)} at {summary['load_kw']:,.0f} kW{_state(summary)}")
        for key in maps:
            _draw_map(panels[key], grid, summary, key)
        panels[maps[-1]].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
        if worst:
            _draw_contingencies(panels["contingencies"], worst, summary["held_collapse_kw"])


def _state(summary: dict[str, Any]) -> str:
    if not summary["solvable"]:
        return ": past collapse"
    if summary["breaches"]:
        return f": already with {' and '.join(breach['kind'] for breach in summary['breaches'])}"
    return ""


def _draw_map(axes: Axes, grid: Grid, summary: dict[str, Any], key: str) -> None:
    values = np.full(grid.size, np.nan)
    for row in summary["buses"]:
        if row[key] is not None:
            values[grid.index(row["bus"])] = row[key]
    points = draw_by_value(axes, grid, values, "kW")
    axes.set_title(f"Load that one bus can add {_TITLES[key]}")
    if key != "collapse_kw" or summary["weakest_bus"] is None:
        return
    marks = {"x": ("Weakest bus", summary["weakest_bus"])}
    if section := summary["weakest_section"]:
        marks["o"] = ("Head of the weak section", section["to_bus"])
    for marker, (label, bus) in marks.items():
        place = points[grid.index(bus)]
        axes.plot(*place, marker, color=COLOURS[1], fillstyle="none", ms=12, mew=1.8, label=label, zorder=5)


def _draw_contingencies(axes: Axes, worst: list[dict[str, Any]], without: float | None) -> None:
    room = [row["collapse_kw"] for row in worst]
    places = np.arange(len(worst))
    axes.barh(places, room, height=0.6, color=[COLOURS[int(kw <= 0)] for kw in room])
    axes.set_yticks(places, [fill(literal(row["name"]), 22) for row in worst], fontsize="small")
    axes.invert_yaxis()
    axes.axvline(0, color="black", lw=0.8)
    if without is not None:
        axes.axvline(without, color="grey", linestyle="--", label="With no contingency")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), frameon=False)
    axes.set(title="The worst contingencies", xlabel="kW until collapse, taps held")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.locator_params(axis="x", nbins=4)
    axes.grid(visible=False, axis="y")
