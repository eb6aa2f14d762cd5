"""The map of `advise`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from voltswarm.analysis.feeder_plot import draw_by_value
from voltswarm.analysis.figures import literal, saved_figure
from voltswarm.grid.model import Grid


def plot_advice(grid: Grid, actions: Sequence[Mapping[str, Any]], sentence: str, path: str | Path) -> None:
    kw = np.zeros(grid.size)
    for action in actions:
        kw[grid.index(action["bus"])] += action["kw"]
    with saved_figure(path, (9, 5)) as figure:
        axes = figure.subplots()
        draw_by_value(axes, grid, np.where(kw > 0, kw, np.nan), "kW to curtail", "viridis_r")
        axes.set_title(fill(literal(f"{grid.name}: {sentence}"), 90))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
