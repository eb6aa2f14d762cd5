"""The loadability of a three-phase feeder, against bisection on whether OpenDSS converges.

Both sides hold taps and capacitors, and take every load at its present power. Neither side's reading of the
feeder is timed. The peer gets the quickest of its settings that comes within 0.1% of the reference value.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from dss import DSSException

from benchmarks.harness import Comparison, best_time, require_equal, timed
from tests.constant_power import hold_at_constant_power
from tests.public_feeders import REFERENCE, master_of, public_feeder
from voltswarm import Grid
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.readers.grids.opendss.engine import build_engine

_ACCURACY = 1e-3  # relative
_BRACKET = (1.0, 4.0)  # the peer is spared the search for one
_TOLERANCES = (1e-3, 1e-4, 1e-5)
_ITERATION_LIMITS = (15, 30, 60, 120, 250, 500)  # every multiple past the nose costs the peer all of them


def _at_constant_power(grid: Grid) -> Any:
    engine = build_engine(grid.circuit.script)
    hold_at_constant_power(engine, grid)
    engine.Text.Commands("solve")
    return engine


def _bisect(engine: Any, start: np.ndarray, tolerance: float, iterations: int) -> float:
    """Each trial starts from the last solution, and keeps the factors of the admittance matrix."""
    solution = engine.ActiveCircuit.Solution
    solution.Tolerance = tolerance
    solution.MaxIterations = iterations
    voltage = _voltages(engine)
    low, high = _BRACKET
    while high - low > _ACCURACY * low:
        middle = (low + high) / 2
        voltage[:] = start
        solution.LoadMult = middle
        if _converges(solution):
            low = middle
            start = voltage.copy()
        else:
            high = middle
    return (low + high) / 2


def _voltages(engine: Any) -> np.ndarray:
    """The engine's own array, with the ground first, so that writing to it sets where a solution starts."""
    size = 2 * (engine.ActiveCircuit.NumNodes + 1)
    memory = engine._api_util.ffi.buffer(engine.YMatrix.GetVPointer(), 8 * size)
    return np.frombuffer(memory, float)


def _converges(solution: Any) -> bool:
    try:
        solution.SolveSnap()
    except DSSException:
        return False
    return bool(solution.Converged)


def _compare(name: str, title: str) -> Comparison:
    grid = public_feeder(name)
    reference = REFERENCE[master_of(name)]["loadability"]
    require_equal(f"our nose of {title}", find_fold(grid.circuit).multiple / reference, 1, _ACCURACY)
    engine = _at_constant_power(grid)
    start = _voltages(engine).copy()
    accurate = {}
    for settings in product(_TOLERANCES, _ITERATION_LIMITS):
        seconds, nose = timed(partial(_bisect, engine, start, *settings))
        if abs(nose / reference - 1) <= _ACCURACY:
            accurate[settings] = seconds
    if not accurate:
        raise AssertionError(f"bisection finds the nose of {title} with none of its settings")
    tolerance, iterations = min(accurate, key=accurate.__getitem__)
    theirs = best_time(partial(_bisect, engine, start, tolerance, iterations))
    ours = best_time(lambda: find_fold(grid.circuit))
    note = f"the peer has a tolerance of {tolerance:g} and at most {iterations} iterations"
    return Comparison(
        f"the nose, {title}", 1e3 * ours, "bisection in OpenDSS", 1e3 * theirs, "ms", 10, note=note
    )


def measure() -> list[Comparison]:
    return [_compare("123Bus", "IEEE 123"), _compare("8500", "IEEE 8500")]
