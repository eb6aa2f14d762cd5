"""A profile's columns, and a run's totals, against time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from voltswarm.analysis.figures import COLOURS, literal
from voltswarm.readers.values import DAY, HOUR

LEGEND: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}

_MOST_UNITS = 3
_MOST_COLUMNS = 60
_MOST_MARKED_ROWS = 100
_LONGEST_IN_HOURS = 3 * DAY
_TICKS_S = (60, 300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR)
_MOST_TICKS = 10
_TOTALS = {"load_mw": "load", "pv_mw": "added PV", "generation_mw": "the grid's generators"}


def units_to_draw(profile: Mapping[str, Any]) -> list[str]:
    """Each gets a panel. Powers come first, as an export may also hold the weather."""
    columns = sorted(profile["columns"], key=lambda column: "power" not in column["meaning"])
    return list(dict.fromkeys(column["unit"] for column in columns))[:_MOST_UNITS]


def draw_profile(axes: Axes, profile: Mapping[str, Any], unit: str) -> None:
    times = np.array(profile["times_s"])
    in_days = times[-1] > _LONGEST_IN_HOURS
    columns = [column for column in profile["columns"] if column["unit"] == unit]
    for column in columns[:_MOST_COLUMNS]:
        axes.plot(
            times / (DAY if in_days else HOUR),
            column["values"],
            marker="." if len(times) <= _MOST_MARKED_ROWS else "",
            lw=0.5 if in_days else 1.2,
        )
    if len(columns) <= len(COLOURS):
        axes.legend(axes.lines, [literal(column["name"][:30]) for column in columns], **LEGEND)
    title = Path(profile["source"]).name
    if profile["drives"]:
        title += f", for {profile['drives']}"
    if len(columns) > len(COLOURS):
        title += f" ({len(axes.lines)} of {len(columns):,} columns)"
    start = f"{profile['first']} {profile['zone'] or ''}".strip()
    axes.set(
        title=literal(title),
        xlabel=f"{'Days' if in_days else 'Hours'} from {start}",
        ylabel=literal(unit or "No unit"),
    )


def draw_run(axes: Axes, run: Mapping[str, Any]) -> None:
    times = np.array(run["times_s"])
    in_days = run["duration_s"] > _LONGEST_IN_HOURS
    clock = times / DAY if in_days else (times + run["start_of_day_s"]) / HOUR
    marker = "." if len(times) <= _MOST_MARKED_ROWS else ""
    for (key, label), colour in zip(_TOTALS.items(), COLOURS, strict=False):
        if any(run[key]) or key == "load_mw":
            axes.plot(clock, run[key], color=colour, marker=marker, label=label)
    axes.axhline(0, color="0.5", lw=0.5)
    axes.set(title=f"The run, from {run['start']}", xlabel="Days" if in_days else "Time of day", ylabel="MW")
    if not in_days:
        tick = next(step for step in _TICKS_S if run["duration_s"] <= _MOST_TICKS * step)
        axes.xaxis.set_major_locator(MultipleLocator(tick / HOUR))
        axes.xaxis.set_major_formatter(FuncFormatter(_time_of_day))
    axes.legend(**LEGEND)


def _time_of_day(hours: float, _position: int) -> str:
    minutes = round(hours * 60)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"
