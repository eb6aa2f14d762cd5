"""The ∞-norm DC distance on large feeders, against the paper's SDP as one would write it in CVXPY."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from benchmarks.harness import Comparison, best_time, require_equal, timed
from voltswarm import Grid, distance, load_grid
from voltswarm.stability.dc.model import DcGrid, dc_analogue

CASES = ("case533mt_hi", "synthetic:1000")


def plain_sdp(dc: DcGrid) -> float:
    """Theorem 5.3 with a sparse Kirchhoff matrix, solved by Clarabel with its chordal decomposition."""
    network, multiplier = dc.network, cp.Variable(dc.network.size)
    weighted = cp.diag(multiplier) @ network.kirchhoff
    border = cp.reshape(-cp.multiply(multiplier, network.feed) / 2, (-1, 1), order="F")
    corner = cp.reshape(multiplier @ dc.by_node(dc.demand) + 1, (1, 1), order="F")
    matrix = cp.bmat([[(weighted + weighted.T) / 2, border], [border.T, corner]])
    problem = cp.Problem(cp.Maximize(multiplier @ dc.by_node(np.ones(len(dc.buses)))), [matrix >> 0])
    # With its default merging of cliques, Clarabel gives no answer on case533mt_hi within minutes.
    return 1 / problem.solve(solver=cp.CLARABEL, max_threads=1, chordal_decomposition_merge_method="none")


def _compare(grid: Grid) -> Comparison:
    dc = dc_analogue(grid, "resistive")
    runs = [timed(lambda: plain_sdp(dc)) for _ in range(3)]
    ours, theirs = distance(grid, analogue="resistive").distance, runs[0][1]
    require_equal(f"the DC distance of {grid.name}, relative", theirs / ours, 1, 1e-4)
    return Comparison(
        f"∞-norm DC distance, {grid.size:,} buses",
        1e3
        * best_time(
            lambda: distance(replace(grid), analogue="resistive")
        ),  # a fresh copy, so that nothing is cached
        "the plain SDP through CVXPY",
        1e3 * min(seconds for seconds, _ in runs),
        "ms",
        20,
        note=f"the SDP's answer is off our proved one by {abs(theirs / ours - 1):.0e}",
    )


def measure() -> list[Comparison]:
    return [_compare(load_grid(case)) for case in CASES]
