"""Figures over a run's time, as plotly's plain dicts, which are much quicker to build than its objects."""

from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from voltswarm.grid.arrays import Floats, Mask
from voltswarm.readers.values import DAY
from voltswarm.reporting.events import events_of
from voltswarm.reporting.frame import COLOURS
from voltswarm.reporting.run_view import CRITICAL, UNKNOWN, WARNING, RunView
from voltswarm.reporting.thinning import spans, strokes

Spans: TypeAlias = Sequence[tuple[float, float]]

BLUE, RED, GREEN, AMBER, PURPLE, SKY, _ = COLOURS
INK, GREY = "#1c2733", "#7d8894"

# Whatever is not known, or not a state of a working grid, is hatched as well, so colour alone never decides.
_FILLS = {
    "Safe": ("#b9dcf0", ""),
    "Warning": (AMBER, ""),
    "Critical": ("#b23c00", ""),
    "Collapse": ("#3a1204", "x"),
    "Unknown": (GREY, "/"),
    "Gap": (GREY, "."),
    "Limits kept": ("#cfe8dd", ""),
    "Undervoltage": ("#5b3a9b", ""),
    "Overvoltage": ("#b79ce0", "|"),
    "Overload": ("#8c6d1f", "-"),
    "Fault": (PURPLE, ""),
    "Event": (INK, ""),
    "Outage": ("#c0392b", "\\"),
    "Line open": ("#c0392b", ""),
    "Tie closed": ("#00795a", ""),
    "Not announced": (GREY, ""),
    "Flagged": (BLUE, ""),
    "Switched in": (GREEN, ""),
    "Partly in": ("#8fd3c0", ""),
    "Switched out": ("#dde3e9", ""),
}
_HIDDEN = {"range": [0, 1], "visible": False, "fixedrange": True}
# Day 1 of a leap year, so that the day of the year counts the days of a run.
_FIRST_DAY, _MOST_DAYS = np.datetime64("2000-01-01", "ms"), 366


def fault_spans(view: RunView, faults: Iterable[dict[str, Any]]) -> Spans:
    first, last = float(view.time[0]), float(view.until[-1])
    clipped = {(max(fault["start"], first), min(fault["end"] or last, last)) for fault in faults}
    return sorted((start, end) for start, end in clipped if start < end)


class TimePlot:
    """Calls add traces and return the plot, so that they chain."""

    def __init__(self, view: RunView, unit: str, **axis: Any) -> None:
        self._view = view
        self._last_day = (view.start_of_day + view.until[-1]) / DAY
        self._traces: list[dict[str, Any]] = []
        self._in_legend: set[str] = set()
        self._layout: dict[str, Any] = {"yaxis": {"title": {"text": unit}, **axis}, "hovermode": "x unified"}
        self.has_data, self.all_zero = False, True

    @property
    def figure(self) -> dict[str, Any]:
        axis = self._time_axis()
        layout = {**self._layout, "xaxis": axis, "showlegend": True, "meta": {"overTime": axis["range"]}}
        return {"data": self._traces, "layout": layout}

    def line(self, name: str, values: Floats, colour: str, **style: Any) -> Self:
        """What a monitor held or counted. Whatever of it came through in a gap is shown, but not joined."""
        gap = self._view.gap
        self.truth(name, np.where(gap, np.nan, values), colour, **style)
        return self.rings(name, np.where(gap, values, np.nan), colour)

    def truth(self, name: str, values: Floats, colour: str = INK, **style: Any) -> Self:
        """A line, broken wherever a value is absent. A value with no neighbour becomes a dot."""
        runs = strokes(values)
        if joined := [run for run in runs if len(run) > 1]:
            line = {"color": colour, "width": 1.8, **style}
            self._add(name, [(self._view.time[run], values[run]) for run in joined], mode="lines", line=line)
        return self._dots(name, [run for run in runs if len(run) == 1], values, color=colour, size=5)

    def rings(self, name: str, values: Floats, colour: str = GREY) -> Self:
        """Values that are in doubt, never joined."""
        return self._dots(name, strokes(values), values, color=colour, size=5, symbol="circle-open")

    def band(self, name: str, low: Floats, high: Floats, colour: str) -> Self:
        self.line(name, high, colour).line(name, low, colour)
        loops = [
            (self._view.time[np.append(run, run[::-1])], np.append(high[run], low[run[::-1]]))
            for run in strokes(low, high)
        ]
        style = {"fill": "toself", "fillcolor": f"{colour}55", "line": {"width": 0}}
        return self._add(name, loops, mode="lines", hoverinfo="skip", **style) if loops else self

    def level(self, name: str, value: float, colour: str) -> Self:
        ends = np.array([self._view.time[0], self._view.until[-1]])
        line = {"color": colour, "width": 1.2, "dash": "dash"}
        return self._add(name, [(ends, np.full(2, value))], mode="lines", line=line, hoverinfo="skip")

    def blocks(self, kind: str, when: Mask | Spans, low: float, high: float, **options: Any) -> Self:
        """Filled spans of time. Their outline keeps even the shortest a pixel wide."""
        times = spans(when, self._view.time, self._view.until) if isinstance(when, np.ndarray) else when
        if not times:
            return self
        colour, hatch = _FILLS[kind]
        boxes = [(np.array([a, a, b, b, a]), np.array([low, high, high, low, low])) for a, b in times]
        ground = RED if kind == "Collapse" else "#e6e4e4"
        pattern = {"shape": hatch, "fgcolor": colour, "bgcolor": ground, "size": 7, "solidity": 0.35}
        style = {"fill": "toself", "fillcolor": colour, "line": {"color": colour, "width": 1}}
        hatched = {"fillpattern": pattern} if hatch else {}
        return self._add(kind, boxes, mode="lines", hoverinfo="skip", **style, **hatched, **options)

    def rows(self, labels: Sequence[str]) -> Self:
        """Turn the vertical axis into labelled rows, numbered from the top."""
        ticks = {"tickvals": list(range(len(labels))), "ticktext": list(labels), "tickcolor": "#0000"}
        frame = {"range": [len(labels) - 0.5, -0.5], "showgrid": False, "showline": False, "fixedrange": True}
        self._layout["yaxis"] |= ticks | frame
        return self

    def with_outages(self) -> Self:
        """Shade collapses and gaps in the record over the whole height."""
        self._layout["yaxis2"] = {**_HIDDEN, "overlaying": "y"}
        self.blocks("Gap", self._view.gap, 0, 1, yaxis="y2", opacity=0.3)
        return self.blocks("Collapse", self._view.collapsed, 0, 1, yaxis="y2", opacity=0.17)

    def with_events(self) -> Self:
        """Outages, and above the plot a lane for the agents' state and one for faults and events."""
        view, faults = self._view, fault_spans(self._view, self._view.meta["faults"])
        self.with_outages()
        self._layout["yaxis"]["domain"] = [0, 0.9]
        self._layout["yaxis3"] = {**_HIDDEN, "domain": [0.91, 1], "anchor": "x"}
        for kind, level in (("Unknown", UNKNOWN), ("Warning", WARNING), ("Critical", CRITICAL)):
            self.blocks(kind, view.agents == level, 0, 0.45, yaxis="y3")
        self.blocks("Fault", faults, 0.62, 0.92, yaxis="y3")
        return self.blocks("Event", fault_spans(view, events_of(view)), 0.68, 0.86, yaxis="y3")

    def _dots(self, name: str, runs: Sequence[Any], values: Floats, **marker: Any) -> Self:
        if not runs:
            return self
        kept = np.concatenate(runs)
        dots = self._view.time[kept], values[kept]
        return self._add(name, [dots], mode="markers", marker=marker, cliponaxis=False)

    def _add(self, name: str, pieces: Sequence[tuple[Floats, Floats]], **style: Any) -> Self:
        ends = np.cumsum([len(time) for time, _ in pieces])[:-1]
        time, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
        trace = {
            "type": "scatter",
            "name": name,
            "x": self._x(np.insert(time, ends, time[ends - 1])),
            "y": [float(f"{value:.6g}") for value in np.insert(values.astype(float), ends, np.nan).tolist()],
            "legendgroup": name,
            "showlegend": name not in self._in_legend,
        }
        self._traces.append(trace | style)
        self._in_legend.add(name)
        if "hoverinfo" not in style:
            self.has_data = True
            self.all_zero &= not values.any()
        return self

    def _x(self, time: Floats) -> list[Any]:
        seconds = self._view.start_of_day + time
        if self._last_day > _MOST_DAYS:
            return list((1 + seconds / DAY).round(6).tolist())
        # As text, because plotly would shift a number by the reader's time zone.
        moments = _FIRST_DAY + np.round(1000 * seconds).astype("timedelta64[ms]")
        return list(np.datetime_as_string(moments, "ms" if (seconds % 1).any() else "s").tolist())

    def _time_axis(self) -> dict[str, Any]:
        whole = self._x(np.array([self._view.time[0], self._view.until[-1]]))
        if self._last_day > _MOST_DAYS:
            return {"range": whole, "title": {"text": "Time (day of the run)"}}
        day = "day %-j" if self._last_day > 1 else ""
        below = f"\n{day}" if day else ""
        stops = [
            {"dtickrange": [None, 999], "value": f"%H:%M:%S.%L{below}"},
            {"dtickrange": [999, 59_999], "value": f"%H:%M:%S{below}"},
            {"dtickrange": [59_999, 86_399_999], "value": f"%H:%M{below}"},
            {"dtickrange": [86_399_999, None], "value": "day %-j"},
        ]
        return {
            "type": "date",
            "range": whole,
            "title": {"text": "Day and time of day (h:min)" if day else "Time of day (h:min)"},
            "tickformatstops": stops,
            "hoverformat": f"{day} %H:%M{':%S' if self._view.period % 60 else ''}".strip(),
        }
