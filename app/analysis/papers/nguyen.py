"""The tables of Nguyen, Dvijotham, Yu and Turitsyn, recomputed."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar

from voltswarm.analysis.papers.rows import PaperRow
from voltswarm.analysis.screening.api import screen
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.formats import load_grid
from voltswarm.stability.brouwer.certificate import no_load_certificate
from voltswarm.stability.brouwer.section import true_gain

_PAPER = "Nguyen"
_CASES = {18: "case18", 33: "case33bw", 69: "case69", 141: "case141"}
_MISSING = {3: "the paper does not give this system's data", 123: "needs the 56-bus feeder, case_ieee123.m"}

# By the paper's system size. Table I: λ_CAG/λ_R and λ_CAG/λ_B. Table II: matching P/Q and mean R/X.
_TABLE_ONE = {
    3: (0.7456, 0.9507),
    18: (0.4102, 0.6173),
    33: (0.5084, 0.6629),
    69: (0.3123, 0.4080),
    123: (0.5759, 0.7708),
}
_TABLE_TWO = {33: (1.36, 1.44), 69: (2.53, 2.07), 123: (0.62, 0.63), 141: (1.36, 1.71)}


def paper_rows(feeder56: Grid | None) -> list[PaperRow]:
    """`feeder56` is what the paper calls its 123-bus system."""
    grids = {size: load_grid(name) for size, name in _CASES.items()} | ({123: feeder56} if feeder56 else {})
    rows = [row for size in _TABLE_ONE for row in _table_one(size, grids.get(size))]
    rows += [row for size in _TABLE_TWO for row in _table_two(size, grids.get(size))]
    index = float(np.mean([screen(grids[size]).solvability_index for size in _CASES]))
    remark = "the paper says 'about 95%' of its own random PV sites; ours are drawn anew on four feeders"
    return [*rows, PaperRow(_PAPER, "Fig. 2, mean solvability index", 0.95, index, remark)]


def _load(grid: Grid, power_factor: float) -> Complexes:
    return np.full(grid.size, -np.exp(1j * np.arccos(power_factor)))


def _table_one(size: int, grid: Grid | None) -> Iterator[PaperRow]:
    names = f"Table I, {size} buses, λ_CAG/λ_R", f"Table I, {size} buses, λ_CAG/λ_B"
    if grid is None:
        yield from _missing(size, names, _TABLE_ONE[size])
        return
    result = screen(grid, grid.injection)
    certificate, true = result.certificate, result.gain().true or np.nan
    printed = certificate.admissible_gain(as_printed=True)
    remark = (
        "Theorem 3 as printed, whose bound on one term is unproved; "
        f"the proved gain that we report gives {certificate.admissible_gain() / true:.4f}"
    )
    yield PaperRow(_PAPER, names[0], _TABLE_ONE[size][0], printed / true, remark)
    along = certificate.gain(_load(grid, 0.9), as_printed=True)
    remark = (
        f"λ_B by the paper's Appendix D; the exact λ_B gives {printed / result.gain().certified:.4f}; "
        "the rest of the difference is not traced"
    )
    yield PaperRow(_PAPER, names[1], _TABLE_ONE[size][1], printed / along, remark)


def _table_two(size: int, grid: Grid | None) -> Iterator[PaperRow]:
    names = f"Table II, {size} buses, matching P/Q", f"Table II, {size} buses, mean R/X"
    if grid is None:
        yield from _missing(size, names, _TABLE_TWO[size])
        return
    certificate, no_load = no_load_certificate(grid), np.zeros(grid.size, complex)

    def covered(power_factor: float) -> float:
        direction = _load(grid, power_factor)
        return certificate.gain(direction) / (true_gain(grid, no_load, direction) or np.nan)

    best = minimize_scalar(lambda factor: -covered(factor), bounds=(0.2, 0.99), options={"xatol": 1e-4})
    remark = (
        f"where the certificate covers most of the true limit: {-best.fun:.0%} (the paper: over 80%); "
        "the peak is flat, so its place is uncertain"
    )
    yield PaperRow(_PAPER, names[0], _TABLE_TWO[size][0], float(1 / np.tan(np.arccos(best.x))), remark)
    lines = grid.impedance[grid.closed]
    yield PaperRow(_PAPER, names[1], _TABLE_TWO[size][1], float(np.mean(lines.real / lines.imag)))


def _missing(size: int, names: tuple[str, str], figures: tuple[float, float]) -> Iterator[PaperRow]:
    for name, printed in zip(names, figures, strict=True):
        yield PaperRow(_PAPER, name, printed, None, _MISSING[size])
