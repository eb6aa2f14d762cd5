"""The plot of `margin`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from voltswarm.analysis.figures import SOLVABLE, growth_axis, literal, saved_figure
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.powerflow import power_flow
from voltswarm.stability.margin.alarm import outlook
from voltswarm.stability.margin.geometric import geometric_margin
from voltswarm.stability.margin.geometry import Circle, PowerCircles

_LABELS = ("Geometric margin", "with reactive power held", "Thevenin margin", "1 − loading")


def plot_margin(
    grid: Grid, reference: BusId | None, circles: PowerCircles | None, reactive_limits: bool, path: str | Path
) -> None:
    with saved_figure(path, (11, 4.8) if circles else (7, 4.8)) as figure:
        panels = figure.subplots(1, 2 if circles else 1, squeeze=False)[0]
        figure.suptitle(literal(grid.name))
        _draw_approach(panels[0], grid, reference, reactive_limits)
        if circles:
            _draw_circles(panels[1], circles)


def _draw_approach(axes: Axes, grid: Grid, reference_bus: BusId | None, reactive_limits: bool) -> None:
    nose = find_nose(grid, reactive_limits=reactive_limits)
    unit, label = growth_axis(grid)
    axes.set(title="On the way to collapse, without operating limits", xlabel=label)
    if nose is None:
        axes.text(0.5, 0.5, "No multiple of this load collapses", ha="center", transform=axes.transAxes)
        return
    reference = None if reference_bus is None else grid.index(reference_bus)
    rows = []
    for scale in nose.step * (1 - np.linspace(0.95, 0.01, 16 if grid.size < 1000 else 6) ** 2):
        scaled = grid.scaled(scale)
        flow = power_flow(scaled, reactive_limits=reactive_limits)
        if flow.solved:
            free, held = (
                geometric_margin(scaled, flow.voltage, reference=reference, hold_reactive=hold).margin
                for hold in (False, True)
            )
            ahead = outlook(scaled, flow.voltage)
            rows.append(
                (scale, free, held, ahead.thevenin.margin if ahead.thevenin else 0, 1 - scale / nose.step)
            )
    scales, *series = np.reshape(rows, (-1, 5)).T
    for values, label, marker in zip(series, _LABELS, "os^.", strict=True):
        if values.any():
            axes.plot(unit * scales, values / np.abs(values).max(), marker=marker, markersize=4, label=label)
    axes.axvspan(0, unit * nose.step, label="Solvable", **SOLVABLE)
    axes.axvline(unit, color="black", linestyle=":", label="Present load")
    axes.set_ylabel("Share of its own largest value")
    axes.legend(fontsize="small")


def _draw_circles(axes: Axes, circles: PowerCircles) -> None:
    crossings = np.array([circles.voltage, circles.other_crossing])
    reach = max(circles.gap, 0.2)
    for circle, label in ((circles.active, "Active power"), (circles.reactive, "Reactive power")):
        points = _outline(circle, circles.voltage, 3 * reach)
        axes.plot(points.real, points.imag, label=label)
    axes.plot(crossings[:1].real, crossings[:1].imag, "ko", label="Present voltage")
    axes.plot(crossings[1:].real, crossings[1:].imag, "ko", fillstyle="none", label="Other solution")
    middle = crossings.mean()
    axes.set(
        title=f"Power circles of bus {literal(circles.bus)}",
        xlabel="Real voltage (p.u.)",
        ylabel="Imaginary voltage (p.u.)",
        xlim=(middle.real - 1.3 * reach, middle.real + 1.3 * reach),
        ylim=(middle.imag - 1.3 * reach, middle.imag + 1.3 * reach),
        aspect="equal",
    )
    axes.legend(fontsize="small")


def _outline(circle: Circle, through: complex, reach: float) -> np.ndarray:
    """The part of a circle within about `reach` of a point on it."""
    along = np.linspace(-1, 1, 201)
    if circle.centre is None:
        return through + reach * along * 1j * np.exp(1j * np.angle(circle.normal))
    sweep = np.pi if circle.radius < reach else reach / circle.radius
    return circle.centre + (through - circle.centre) * np.exp(1j * sweep * along)
