"""The plot of `place`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from voltswarm.analysis.feeder_plot import draw_lines, name_buses
from voltswarm.analysis.figures import COLOURS, literal, saved_figure
from voltswarm.estimation.placement.meters import LinearMeters
from voltswarm.estimation.placement.prediction import random_errors
from voltswarm.grid.feeder import Feeder

_MOST_NAMES = 20
_MOST_DRAWS = 30
_FEWEST_DRAWS = 5
_METERS_IN_ALL_DRAWS = 330


def plot_placement(
    meters: LinearMeters,
    buses: list[int],
    kept: int,
    curve: dict[int, float],
    simulated: float,
    path: str | Path,
) -> None:
    """The first `kept` of the `buses` were given."""
    feeder = meters.feeder.layout.feeder
    with saved_figure(path, (12, 5.2)) as figure:
        errors, plan = figure.subplots(1, 2, width_ratios=(2, 3))
        figure.suptitle(
            f"{literal(feeder.grid.name)}: meters at {len(buses):,} of {feeder.grid.size:,} buses"
        )
        errors.plot(list(curve), list(curve.values()), marker=".", label="Placed, as predicted")
        errors.plot(len(buses), simulated, "k*", markersize=11, label="Placed, in the trials")
        _draw_random(errors, meters, buses[:kept], list(curve))
        errors.set(
            title=f"At a loading of {meters.loading:.2f}",
            xlabel="Meters",
            ylabel="Error of the loading, 95th percentile",
            ylim=(0, None),
        )
        errors.xaxis.set_major_locator(MaxNLocator(integer=True))
        errors.legend(fontsize="small")
        _draw_feeder(plan, feeder, buses, kept, meters.feeder.fold.weakest_bus)


def _draw_random(axes: Axes, meters: LinearMeters, given: list[int], counts: list[int]) -> None:
    draws = int(np.clip(_METERS_IN_ALL_DRAWS // counts[-1], _FEWEST_DRAWS, _MOST_DRAWS))
    low, median, high = np.quantile(random_errors(meters, given, counts, draws), [0.1, 0.5, 0.9], axis=0)
    axes.plot(counts, median, color=COLOURS[1], label=f"At random, as predicted: median of {draws}")
    axes.fill_between(counts, low, high, color=COLOURS[1], alpha=0.15, lw=0, label="and their middle 80%")


def _draw_feeder(axes: Axes, feeder: Feeder, buses: list[int], kept: int, weakest: int) -> None:
    points = draw_lines(axes, feeder.grid)
    substations = len(feeder.grid.slack)
    for label, chosen, marker, colour in (
        ("Substation", buses[:substations], "s", "black"),
        ("Kept meter", buses[substations:kept], "D", COLOURS[2]),
        ("New meter", buses[kept:], "o", COLOURS[0]),
        ("Weakest bus", [weakest], "x", COLOURS[1]),
    ):
        if chosen:
            axes.plot(*points[chosen].T, marker, color=colour, markersize=6, markeredgewidth=1.5, label=label)
    if len(buses) <= _MOST_NAMES:
        name_buses(axes, feeder.grid, points, buses)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize="small", frameon=False)
