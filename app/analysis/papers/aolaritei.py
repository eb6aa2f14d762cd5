"""The table and claims of Aolaritei, Bolognani and Dörfler, recomputed as far as the paper allows."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from voltswarm.analysis.papers.rows import PaperRow
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.errors import NotApplicableError
from voltswarm.grid.feeder import LineFlows, feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.powerflow import power_flow
from voltswarm.readers.grids.formats import load_grid
from voltswarm.stability.vsi.bounds import error_bounds
from voltswarm.stability.vsi.comparison import bolognani_index, simpson_porco_index, wang_index
from voltswarm.stability.vsi.index import vsi, vsia

_PAPER = "Aolaritei"
_THRESHOLD = -0.8
_INDICES = ("Bolognani", "Simpson-Porco", "Wang")
_TABLE = {-0.1: (0.51, 0.32, 10.81), _THRESHOLD: (-4.58, 1.34, 0.97)}  # by VSIA
_OTHER_LOADS = "the paper raises four buses that it does not name; we scale all loads to the same VSIA"


def paper_rows(feeder56: Grid | None) -> list[PaperRow]:
    """The table needs the paper's 56-bus feeder. Its other claims are also tried on MATPOWER's feeders."""
    rows = list(_table(feeder56))
    for grid in [*([feeder56] if feeder56 else []), load_grid("case33bw"), load_grid("case69")]:
        rows += _claims(grid)
    return rows


class _Ramp:
    """A feeder's states from no load to the nose along one pattern of injections."""

    def __init__(self, grid: Grid, pattern: Complexes) -> None:
        nose = find_nose(grid, pattern, base=np.zeros(grid.size))
        if nose is None:
            raise NotApplicableError(f"{grid.name} has no load that leads to collapse")
        self.grid, self.feeder, self.limit = grid, feeder_of(grid), (1 - 1e-10) * nose.step * pattern

    def flows(self, loading: float) -> LineFlows:
        flow = power_flow(self.grid, loading * self.limit)
        return self.feeder.flows(flow.voltage, flow.injection)

    def vsia(self, loading: float) -> float:
        return _or_lowest(vsia(self.feeder, self.flows(loading)))

    def injection_at(self, level: float) -> Complexes | None:
        """None if the grid collapses before VSIA falls to this level."""
        if not self.vsia(1) < level < self.vsia(0):
            return None
        return brentq(lambda loading: self.vsia(loading) - level, 0, 1) * self.limit


def _or_lowest(index: float | None) -> float:
    return -np.inf if index is None else index


def _table(grid: Grid | None) -> Iterator[PaperRow]:
    for level, printed in _TABLE.items():
        ours = _indices_at(grid, level) if grid else (None, None, None)
        remark = _OTHER_LOADS if grid else "needs the 56-bus feeder, case_ieee123.m"
        for name, theirs, value in zip(_INDICES, printed, ours, strict=True):
            yield PaperRow(_PAPER, f"Section 5.2, {name} index at VSIA = {level}", theirs, value, remark)


def _indices_at(grid: Grid, level: float) -> tuple[float | None, ...]:
    """As in the paper, Simpson-Porco's index is taken with reactive demand only."""
    full, reactive = (
        _Ramp(grid, loads).injection_at(level)
        for loads in (grid.injection, grid.injection - grid.injection.real)
    )
    return (
        None if full is None else bolognani_index(grid, full),
        None if reactive is None else simpson_porco_index(grid, reactive),
        None if full is None else wang_index(grid, power_flow(grid, full).voltage, full),
    )


def _claims(grid: Grid) -> Iterator[PaperRow]:
    ramp = _Ramp(grid, grid.injection)
    last = ramp.vsia(1)
    verdict = (
        "warns before collapse" if last < _THRESHOLD else "is never reached: collapse comes with no alarm"
    )
    yield PaperRow(
        _PAPER, f"VSIA at collapse, {grid.name}", None, last, f"the paper's threshold of -0.8 {verdict}"
    )

    flows = ramp.flows(0.9)
    error = ramp.vsia(0.9) - _or_lowest(vsi(ramp.feeder, flows))
    bounds = error_bounds(ramp.feeder, flows)
    for name, bound in (("Theorem 10", bounds.bound), ("Conjecture 11", bounds.conjectured)):
        quantity = f"{name}, error over its bound at 90% loading, {grid.name}"
        yield PaperRow(_PAPER, quantity, None, error / bound if bound else None, "the claim is: from 0 to 1")
