"""A grid's one-line diagram, above the voltages along it."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from voltswarm.analysis.feeder_plot import spanning_forest
from voltswarm.analysis.figures import COLOURS, literal
from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.model import Grid
from voltswarm.inspection.grid_view import GridView
from voltswarm.inspection.series_plot import LEGEND
from voltswarm.reporting.diagram import place_buses

_MOST_NAMES = 70
_LONGEST_NAME = 14


def draw_grid(view: GridView, diagram: Axes, voltages: Axes) -> None:
    grid = view.grid
    in_tree = spanning_forest(grid)
    tree = feeder_of(replace(grid, closed=in_tree))
    column, row = place_buses(tree)
    points = np.column_stack([column, row]).astype(float)
    _draw_branches(diagram, grid, tree, in_tree, points)
    _draw_buses(diagram, grid, points)
    diagram.set(title=f"{literal(grid.name)}: {grid.size:,} buses", yticks=[])
    diagram.grid(visible=False)
    diagram.margins(0.05, 0.12)
    diagram.legend(**LEGEND)
    voltages.sharex(diagram)
    _draw_voltages(voltages, view, tree, column)


def _draw_branches(axes: Axes, grid: Grid, tree: Feeder, in_tree: Mask, points: Floats) -> None:
    ends = points[tree.lines]
    starts = points[tree.parent[tree.lines]]
    corners = np.column_stack([starts[:, 0], ends[:, 1]])
    axes.add_collection(LineCollection(list(np.stack([starts, corners, ends], axis=1)), colors="0.35", lw=1))
    for label, style, chosen in (("closes a loop", "-", grid.closed & ~in_tree), ("open", ":", ~grid.closed)):
        if chosen.any():
            segments = _arcs(points[grid.branch_from[chosen]], points[grid.branch_to[chosen]])
            axes.add_collection(
                LineCollection(list(segments), colors=COLOURS[3], ls=style, lw=1, label=label)
            )


def _arcs(starts: Floats, ends: Floats) -> Floats:
    """Bent, so that a branch between two buses of one row does not hide behind that row."""
    share = np.linspace(0, 1, 15)[:, None]
    return starts[:, None] + share * (ends - starts)[:, None] - share * (1 - share) * [0, 1.2]


def _draw_buses(axes: Axes, grid: Grid, points: Floats) -> None:
    largest = max(np.abs(grid.load).max(), np.abs(grid.generation).max())
    full_area = np.clip(12_000 / grid.size, 15, 250)
    for label, powers, colour in (
        ("load", grid.load, COLOURS[0]),
        ("generation", grid.generation, COLOURS[2]),
    ):
        if (there := powers != 0).any():
            area = full_area * np.abs(powers[there]) / largest
            axes.scatter(
                points[there, 0],
                points[there, 1],
                s=area,
                color=colour,
                alpha=0.6,
                zorder=3,
                label=f"{label}, by area",
            )
    axes.scatter(
        points[grid.slack, 0],
        points[grid.slack, 1],
        s=60,
        marker="s",
        color=COLOURS[1],
        zorder=4,
        label="slack bus",
    )
    if grid.pv.size:
        axes.scatter(
            points[grid.pv, 0], points[grid.pv, 1], s=14, marker="^", color="black", zorder=4, label="PV bus"
        )
    if grid.size <= _MOST_NAMES:
        for name, point in zip(grid.bus_ids, points, strict=True):
            text = literal(str(name)[:_LONGEST_NAME])
            axes.annotate(text, tuple(point), (4, 6), textcoords="offset points", fontsize=7, zorder=5)


def _draw_voltages(axes: Axes, view: GridView, tree: Feeder, column: Indices) -> None:
    voltages = view.voltages
    axes.set(xlabel="Branches from the slack bus", ylabel="Voltage (p.u.)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if voltages.status != "solved":
        axes.text(0.5, 0.5, f"Power flow: {voltages.status}", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    for phase, colour in zip(np.unique(voltages.phase).tolist(), COLOURS, strict=False):
        at_bus = np.full(view.grid.size, np.nan)
        at_bus[voltages.bus[voltages.phase == phase]] = voltages.magnitude[voltages.phase == phase]
        points = np.column_stack([column, at_bus])
        segments = np.stack([points[tree.parent[tree.lines]], points[tree.lines]], axis=1)
        axes.add_collection(LineCollection(list(segments), colors=colour, lw=0.8))
        axes.plot(*points.T, ".", color=colour, ms=4, label=f"phase {phase}")
    if voltages.phase.any():
        axes.legend(**LEGEND)
