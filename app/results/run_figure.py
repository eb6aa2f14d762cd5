"""A run over time, for print: the loading, VSIA and the lowest voltage, above each monitor's state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from voltswarm.analysis.figures import COLOURS
from voltswarm.grid.arrays import Floats
from voltswarm.readers.values import DAY, HOUR
from voltswarm.reporting.run_view import CRITICAL, SAFE, UNKNOWN, WARNING, RunView

_BLUE, _, _GREEN, _AMBER, _, _SKY, _BLACK = COLOURS
# They differ in lightness too, and so can be told apart in grey.
_STATES = {
    SAFE: ("safe", "#BFE6D8"),
    UNKNOWN: ("unknown", "#8C8C8C"),
    WARNING: ("warning", _AMBER),
    CRITICAL: ("critical", "#8B1A00"),
}
_HIGHEST_BOUND = 1.2
_MOST_MARKED = 30  # samples; with more, a line shows each well enough
_LEGEND: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def draw_run(figure: Figure, view: RunView) -> None:
    start, end, label = _time_axis(view)
    heights = [3, 3, 2, 1.5] if view.has_truth else [3, 3, 1.2]
    loading, vsia, *voltage, states = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    def line(axes: Axes, name: str, values: Floats, colour: str, style: str = "-") -> None:
        if np.isfinite(values).any():
            marker = "." if len(values) <= _MOST_MARKED else ""
            axes.plot(start, values, color=colour, linestyle=style, marker=marker, linewidth=1, label=name)

    line(loading, "truth", view.values("loading_true"), _BLACK)
    line(loading, "agents", view.values("loading_agents"), _BLUE, "--")
    line(loading, "their upper bound", np.minimum(view.values("loading_high"), _HIGHEST_BOUND), _SKY, ":")
    loading.set_ylabel("Loading (1 is collapse)")

    line(vsia, "true VSIA", view.values("vsia_true"), _BLACK)
    line(vsia, "true VSI", view.values("vsi_true"), _GREEN, "-.")
    line(vsia, "lowest agent", view.values("vsia_agents_min"), _BLUE, "--")
    line(vsia, "highest agent", view.values("vsia_agents_max"), _SKY, ":")
    vsia.set_ylabel("Stability index")

    for axes, levels in ((loading, "loading"), (vsia, "vsia")):
        for level, (name, colour) in zip(
            view.meta["alarm"][levels], (_STATES[WARNING], _STATES[CRITICAL]), strict=True
        ):
            axes.axhline(level, color=colour, linewidth=0.7, label=f"{name} level", zorder=1)
        axes.legend(**_LEGEND)
    for axes in voltage:
        line(axes, "truth", view.values("vmin_pu"), _BLACK)
        axes.set_ylabel("Lowest voltage\n(p.u.)")
    _draw_states(states, view, start, end)
    states.set(xlabel=label, xlim=(start[0], end[-1]))
    figure.align_ylabels()


def _time_axis(view: RunView) -> tuple[Floats, Floats, str]:
    """When each sample starts and ends, in a unit that suits the run's length."""
    units = ((3 * DAY, DAY, "days"), (3 * HOUR, HOUR, "h"), (180, 60, "min"), (0, 1, "s"))
    seconds, name = next((seconds, name) for least, seconds, name in units if view.until[-1] > least)
    return view.time / seconds, view.until / seconds, f"Time into the run ({name})"


def _draw_states(axes: Axes, view: RunView, start: Floats, end: Floats) -> None:
    rows = {"Truth": view.truth} if view.has_truth else {}
    rows |= {"Agents": view.agents, "VSIA alone": view.by_consensus, "Coordinator": view.coordinator}
    for row, levels in enumerate(rows.values()):
        firsts = np.flatnonzero(np.diff(levels, prepend=-1))
        lasts = np.append(firsts[1:], len(levels)) - 1
        for level, (_, colour) in _STATES.items():
            held = levels[firsts] == level
            spans = list(zip(start[firsts[held]], end[lasts[held]] - start[firsts[held]], strict=True))
            # The outline keeps a single grave sample visible in a long run.
            axes.broken_barh(spans, (row - 0.4, 0.8), color=colour, linewidth=0.3)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.legend(handles=[Patch(color=colour, label=name) for name, colour in _STATES.values()], **_LEGEND)
