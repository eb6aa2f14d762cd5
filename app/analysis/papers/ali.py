"""The examples of Ali, Gryazina, Dymarsky and Vorobev, recomputed. The paper prints few numbers but times."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.path import Path as Outline
from scipy import ndimage

from voltswarm.analysis.boundary.api import boundary
from voltswarm.analysis.papers.examples import ali_triangle
from voltswarm.analysis.papers.rows import PaperRow
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.formats import load_grid
from voltswarm.stability.boundary.plane import BoundaryCurve

_PAPER = "Ali"
_TABLE = (("case9", 2, 5, 1.10), ("case14", 2, 3, 1.31), ("case57", 8, 10, 1.29), ("case300", 8, 14, 2.73))


def paper_rows(feeder56: Grid | None) -> list[PaperRow]:
    """The paper uses no feeder, so `feeder56` plays no part."""
    return [_three_buses(), *_case300(), *_table()]


def _three_buses() -> PaperRow:
    result = boundary(ali_triangle(), "P:3", "Q:3", vmin=0.9, vmax=1.1, all_solutions=True)
    return PaperRow(
        _PAPER,
        "Fig. 6c, disconnected curves of 3 buses at P2 = 0.02",
        2,
        _outlines(result.curves),
        f"the outlines of {len(result.curves)} overlapping regions, one for each kind of solution; "
        "the normal solution's region alone has one curve",
    )


def _outlines(curves: Sequence[BoundaryCurve]) -> int:
    """How many curves bound the union of some regions, counted on a raster."""
    rings = [np.column_stack([curve.x, curve.y]) for curve in curves]
    low, high = np.vstack(rings).min(axis=0) - 0.1, np.vstack(rings).max(axis=0) + 0.1
    pixels = np.stack(np.meshgrid(*np.linspace(low, high, 300).T), axis=-1).reshape(-1, 2)
    covered = np.any([Outline(ring).contains_points(pixels) for ring in rings], axis=0).reshape(300, 300)
    diagonally = np.ones((3, 3))
    return ndimage.label(covered, diagonally)[1] + ndimage.label(~covered, diagonally)[1] - 1


def _case300() -> Iterator[PaperRow]:
    grid = load_grid("case300")
    curves = boundary(grid, "P:8", "P:14", vmin=0.9, vmax=1.1, z="Q:14", at=[0]).curves
    yield PaperRow(_PAPER, "Fig. 9, load buses of case300", 231, len(grid.pq))
    yield PaperRow(_PAPER, "Fig. 9, corners at Q14 = 0", 4, sum(len(curve.corners) for curve in curves))
    limits = {limit for curve in curves for limit in curve.limits}
    rows = [row for row, bus in enumerate(grid.bus_ids, 1) if f"vmin at bus {bus}" in limits]
    for word, printed, ours in (("first", 14, min(rows)), ("last", 282, max(rows))):
        remark = (
            ""
            if grid.bus_ids[ours - 1] == ours
            else f"the paper counts rows; this is bus {grid.bus_ids[ours - 1]}"
        )
        yield PaperRow(_PAPER, f"Fig. 9, {word} bus whose lower voltage limit binds", printed, ours, remark)
    yield PaperRow(
        _PAPER,
        "Fig. 9, solvability binds on an arc (1) or not (0)",
        1,
        int("solvability" in limits),
        "not reproduced: a voltage limit comes first on every arc; with Q14 = 3 we do find such an arc",
    )


def _table() -> Iterator[PaperRow]:
    for case, x, y, printed in _TABLE:
        grid, started = load_grid(case), time.perf_counter()
        boundary(grid, f"P:{x}", f"P:{y}", vmin=0.9, vmax=1.1)
        quantity = f"Table I, seconds for {case} in P{x} and P{y}"
        yield PaperRow(
            _PAPER, quantity, printed, round(time.perf_counter() - started, 2), "on different machines"
        )
