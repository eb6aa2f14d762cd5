"""A grid drawn on its map or as a one-line diagram, plain or coloured by a value for each bus."""

from collections import deque
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from voltswarm.analysis.figures import literal
from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid
from voltswarm.reporting.diagram import place_buses
from voltswarm.reporting.feeder_map import map_places

_MOST_NAMES = 40
_LONGEST_NAME = 14
_WIDE_RANGE = 10  # of the greatest value over the least, from which colours go by the logarithm


def spanning_forest(grid: Grid) -> Mask:
    """The branches of a shortest path from a slack to every bus."""
    touching: list[list[tuple[int, int]]] = [[] for _ in range(grid.size)]
    for branch in np.flatnonzero(grid.closed).tolist():
        touching[grid.branch_from[branch]].append((branch, int(grid.branch_to[branch])))
        touching[grid.branch_to[branch]].append((branch, int(grid.branch_from[branch])))
    in_tree = np.zeros(len(grid.closed), bool)
    waiting = deque(grid.slack.tolist())
    reached = set(waiting)
    while waiting:
        for branch, bus in touching[waiting.popleft()]:
            if bus not in reached:
                reached.add(bus)
                waiting.append(bus)
                in_tree[branch] = True
    return in_tree


def draw_lines(axes: Axes, grid: Grid) -> Floats:
    """Draw the closed branches in grey, and return each bus's x and y."""
    in_tree = spanning_forest(grid)
    tree = feeder_of(replace(grid, closed=in_tree))
    on_map = map_places(tree)
    points = np.column_stack(place_buses(tree)).astype(float) if on_map is None else on_map
    starts = points[tree.parent[tree.lines]]
    ends = points[tree.lines]
    corners = np.column_stack([starts[:, 0], ends[:, 1]]) if on_map is None else starts
    axes.add_collection(
        LineCollection(list(np.stack([starts, corners, ends], axis=1)), colors="0.55", lw=0.8)
    )
    loops = grid.closed & ~in_tree
    chords = np.stack([points[grid.branch_from[loops]], points[grid.branch_to[loops]]], axis=1)
    axes.add_collection(LineCollection(list(chords), colors="0.8", lw=0.6))
    if on_map is not None:
        axes.set_aspect("equal", adjustable="datalim")
    axes.set(xticks=[], yticks=[])
    axes.margins(0.06, 0.1)
    return points


def name_buses(axes: Axes, grid: Grid, points: Floats, buses: list[int]) -> None:
    for bus in buses:
        name = literal(str(grid.bus_ids[bus])[:_LONGEST_NAME])
        axes.annotate(name, tuple(points[bus]), (3, 7), textcoords="offset points", fontsize=8)


def draw_by_value(axes: Axes, grid: Grid, values: Floats, label: str, colours: str = "viridis") -> Floats:
    """Colour each bus whose value is not NaN, with a scale beside it, and return each bus's x and y."""
    points = draw_lines(axes, grid)
    axes.plot(*points[grid.slack].T, "s", color="black", markersize=7, label="Substation", zorder=4)
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return points
    known = known[np.argsort(-values[known])]  # so that the least lie on top
    least, greatest = values[known[-1]], values[known[0]]
    # A few buses beside the substation would otherwise take most of the scale.
    top = np.quantile(values[known], 0.95, method="higher")
    is_wide = top > _WIDE_RANGE * least > 0
    norm = LogNorm(least, top) if is_wide else Normalize(least, top)
    area = np.clip(6000 / len(known), 4, 70)
    x, y = points[known].T
    dots = axes.scatter(x, y, c=values[known], s=area, cmap=colours, norm=norm, zorder=3, lw=0)
    scale = axes.figure.colorbar(dots, label=label, extend="max" if greatest > top else "neither", pad=0.02)
    if is_wide:
        scale.set_ticks(LogLocator(subs=(1, 2, 5)))
        scale.ax.yaxis.set_minor_formatter(NullFormatter())
    scale.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    if len(known) <= _MOST_NAMES:
        name_buses(axes, grid, points, known.tolist())
    return points
