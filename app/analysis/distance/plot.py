"""The picture of a DC distance."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from voltswarm.analysis.figures import COLOURS, SOLVABLE, literal, saved_figure
from voltswarm.stability.dc.ball import operating_voltage
from voltswarm.stability.dc.distance import Distance
from voltswarm.stability.dc.model import UNITS, DcGrid

_BUSES_SHOWN = 15


def plot_distance(
    found: Distance, dc: DcGrid, base_mva: float, path: str | Path, *, sheared: bool, ac_fails: bool
) -> None:
    with saved_figure(path, (11, 5)) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        kind = "DC grid" if dc.exact else f"{dc.analogue} DC analogue"
        warning = "\nThe AC grid itself has NO SOLUTION at this load" if ac_fails else ""
        figure.suptitle(f"Distance to infeasibility of {literal(dc.name)} ({kind}){warning}")
        power = UNITS[dc.analogue]
        unit, size = ("sheared units", 1.0) if sheared and found.feasible else (power, base_mva)
        _draw_nose(left, found, dc, size)
        left.set_xlabel(f"Norm of the demand added along the critical direction ({unit})")
        _draw_buses(right, found, dc)
        right.set_xlabel(f"Distance lost for each {'p.u.' if size != base_mva else power} of demand")


def _draw_nose(axes: Axes, found: Distance, dc: DcGrid, size: float) -> None:
    """`size` is one unit of distance on the axis."""
    fold = found.upper if found.feasible else -found.shortfall
    start = 0.0 if found.feasible else fold - max(-fold, float(found.multiplier @ np.abs(dc.demand)))
    # Steps crowd towards the fold, where the voltage goes as a square root.
    steps = fold - (fold - start) * np.linspace(1, 0.02, 40) ** 2
    node = dc.node[dc.bus_ids.index(found.critical_bus)]
    demands = (dc.by_node(dc.demand + step * found.direction) for step in steps)
    axes.plot(size * steps, [operating_voltage(dc.network, demand)[node] for demand in demands])
    if found.feasible:
        axes.axvspan(0, size * found.lower, label="feasible in every direction", **SOLVABLE)
    else:
        axes.axvspan(size * start, size * fold, label="feasible", **SOLVABLE)
    axes.axvline(size * fold, color=COLOURS[1], linestyle="--", label=f"collapse at {size * fold:.5g}")
    axes.axvline(0, color=COLOURS[-1], linewidth=1, label="present demand")
    axes.set(ylabel=f"Voltage at bus {literal(found.critical_bus)} (p.u.)", title="The way to collapse")
    axes.legend(loc="lower left")


def _draw_buses(axes: Axes, found: Distance, dc: DcGrid) -> None:
    shown = np.argsort(-found.multiplier, kind="stable")[:_BUSES_SHOWN]
    shown = shown[found.multiplier[shown] > 0]
    labels = [literal(dc.bus_ids[bus]) for bus in shown]
    axes.barh(range(len(shown)), found.multiplier[shown], tick_label=labels)
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="y", visible=False)
    axes.set(ylabel="Bus", title="The buses that matter most")
