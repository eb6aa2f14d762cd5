"""The agents' accuracy on every radial MATPOWER case, and their alarm over 500 noisy, lossy ramps."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Comparison
from benchmarks.ramps import CALM, Ramp, comparisons, run_ramp
from tests.simulated import PATTERNS, at_loading, patterned, simulate, with_generators
from voltswarm import Grid, InputError, SolverError, load_grid
from voltswarm.grid.feeder import is_radial
from voltswarm.readers.grids.formats import case_names

_RAMPS = 500
_LARGEST_RAMP_GRID = 150
_GENERATOR_GRIDS = 400
_HOSTS = ("case10ba", "case15da", "case18", "case22", "case33bw", "case69", "case85")


def _radial_cases() -> Iterator[Grid]:
    for name in case_names():
        try:
            grid = load_grid(name)
        except InputError:
            continue
        if is_radial(grid):
            yield grid


def _accuracy(grids: list[Grid]) -> list[Comparison]:
    errors: dict[str, list[float]] = {"vsi": [], "from 0.5": [], "from 0.8": []}
    for number, grid in enumerate(grids):
        random = np.random.default_rng(number)
        for load in (grid.load, *(patterned(grid, pattern, random) for pattern in PATTERNS)):
            for loading in (0.5, 0.8, 0.95):
                [outcome] = simulate(at_loading(grid, load, loading))
                vsi, held = np.array([(each.vsi, each.loading) for each in outcome.estimates], float).T
                errors["vsi"].append(np.abs(vsi - outcome.truth.vsi).max())
                kind = "from 0.8" if loading >= 0.8 else "from 0.5"
                errors[kind].append(np.abs(held - outcome.truth.loading).max())
    errors["from 0.5"] += errors["from 0.8"]
    rows = {
        "vsi": (f"exact VSI, {len(grids)} radial cases", 1e-9),
        "from 0.5": ("loading from 0.5 up", 0.02),
        "from 0.8": ("loading from 0.8 up", 0.01),
    }
    return [
        Comparison(work, float(np.max(errors[kind])), "worst error allowed", bound, "", 1, "at most")
        for kind, (work, bound) in rows.items()
    ]


def _generator_errors(limits: bool) -> Iterator[tuple[int, float | None]]:
    """Each grid's seed, and the error of its agents' loading. That is None where they give no loading."""
    for seed in range(_GENERATOR_GRIDS):
        random = np.random.default_rng(seed)
        grid = with_generators(load_grid(_HOSTS[seed // len(PATTERNS) % len(_HOSTS)]), random)
        load = patterned(grid, PATTERNS[seed % len(PATTERNS)], random)
        try:
            grid = at_loading(grid, load, random.uniform(0.5, 0.95), limits)
        except SolverError:  # setpoints that no flow can reconcile
            continue
        [outcome] = simulate(grid, reactive_limits=limits)
        held = outcome.estimates[0]
        if held.loading is None and held.state != "safe":
            yield seed, None
        else:
            yield seed, (held.loading or 0) - outcome.truth.loading


def _with_generators(limits: bool) -> list[Comparison]:
    results = dict(_generator_errors(limits))
    errors = {seed: error for seed, error in results.items() if error is not None}
    lowest = min(errors, key=errors.__getitem__)
    highest = max(errors, key=errors.__getitem__)
    within = sum(abs(error) <= 0.005 for error in errors.values()) / len(results)
    work = f"{len(results)} grids with generators, limits {'on' if limits else 'off'}"
    return [
        Comparison(f"{work}: share with a loading within 0.005", within, "wanted", 0.9, "", 1, "at least"),
        Comparison(f"{work}: most too low, seed {lowest}", -errors[lowest], "wanted", 0.02, "", 1, "at most"),
        Comparison(
            f"{work}: most too high, seed {highest}", errors[highest], "wanted", 0.02, "", 1, "at most"
        ),
    ]


def _ramp(grids: list[Grid], seed: int) -> Ramp:
    nominal = grids[seed % len(grids)]
    random = np.random.default_rng(seed)
    pattern = PATTERNS[seed // len(grids) % 3]
    at_nose = at_loading(nominal, patterned(nominal, pattern, random), 1.0)
    return run_ramp(nominal, at_nose, CALM + random.uniform(-0.005, 0), seed)


def _ramps(grids: list[Grid]) -> list[Comparison]:
    return comparisons("ramps", [_ramp(grids, seed) for seed in range(_RAMPS)])


def measure() -> list[Comparison]:
    grids = list(_radial_cases())
    ramps = _ramps([grid for grid in grids if grid.size <= _LARGEST_RAMP_GRID])
    return _accuracy(grids) + _with_generators(False) + _with_generators(True) + ramps
