"""The loadability of a feeder, against lightsim2grid's continuation. Neither side's set-up is timed."""

from functools import partial
from itertools import product

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.continuationPowerflow import ContinuationPowerFlow
from lightsim2grid.network import init_from_matpower

from benchmarks.harness import Comparison, best_time, require_equal
from voltswarm import find_nose, load_grid
from voltswarm.grid.model import Grid

_AGREEMENT = 1e-4  # relative; the peer stops just short of the nose


def _as_matpower(grid: Grid) -> dict:
    """From the model, since the peer's reader skips the unit conversions in these files."""
    bus, generator = np.zeros((grid.size, 13)), np.zeros((1, 21))
    load, shunt = grid.base_mva * grid.load, grid.base_mva * grid.shunt
    bus[:, :6] = np.column_stack(
        [1 + np.arange(grid.size), grid.kind, load.real, load.imag, shunt.real, shunt.imag]
    )
    bus[:, 6:] = 1, 1, 0, 10, 1, 1.1, 0.9
    generator[0, :10] = (
        1 + grid.slack[0],
        0,
        0,
        1e4,
        -1e4,
        abs(grid.setpoint[grid.slack[0]]),
        grid.base_mva,
        1,
        1e4,
        0,
    )
    branch = np.zeros((len(grid.closed), 13))
    ends, z = (1 + grid.branch_from, 1 + grid.branch_to), grid.impedance
    branch[:, :5] = np.column_stack([*ends, z.real, z.imag, grid.charging.imag])
    branch[:, 8], branch[:, 10] = np.where(grid.tap == 1, 0, np.abs(grid.tap)), 1
    return {"baseMVA": grid.base_mva, "bus": bus, "gen": generator, "branch": branch[grid.closed]}


def _peer_nose(peer: ContinuationPowerFlow, factor: float, adaptive: bool, step: float) -> float:
    curve = peer.run(loading_factor=factor, adapt_step=adaptive, step=step, step_max=max(step, 0.2), tol=1e-6)
    return 1 + (factor - 1) * curve.lam_max


def _compare(name: str) -> Comparison:
    grid = load_grid(name)
    nose = find_nose(grid).step
    peer = ContinuationPowerFlow(init_from_matpower(_as_matpower(grid)), AlgorithmType.NR_KLU)
    runs = [
        partial(_peer_nose, peer, *settings) for settings in product((2, 10), (False, True), (0.05, 0.2, 1))
    ]
    # The peer gets the quickest of its settings that finds the same nose.
    errors = [abs(run() / nose - 1) for run in runs]
    require_equal(f"the nose of {name}", min(errors), 0, _AGREEMENT)
    theirs = min(best_time(run) for run, error in zip(runs, errors, strict=True) if error <= _AGREEMENT)
    ours = best_time(lambda: find_nose(grid), repeats=20)
    return Comparison(f"the nose, {name}", 1e3 * ours, "lightsim2grid with KLU", 1e3 * theirs, "ms", 1)


def measure() -> list[Comparison]:
    return [_compare("case141"), _compare("case533mt_hi")]
