"""What extrapolation costs in accuracy: the same noisy samples at light load, extrapolated and traced."""

from collections.abc import Iterator

import numpy as np
from public_feeders import public_feeder
from zoned import PORT_PATTERNS, REGULATED, Bench, port_pattern

from benchmarks.harness import Comparison
from voltswarm import Grid, load_grid
from voltswarm.estimation.zones.orders import Conclusion

_SEEDS = range(1000, 1200)
_SAMPLES = 14  # of a seed
_LOADINGS = (0.1, 0.45)  # at the first
_LEVEL_STEP = 0.03
_LOAD_STEPS = (0.01, 0.03, 0.06)  # each load's own, from one sample to the next


def _pairs(grid: Grid, seed: int) -> Iterator[tuple[Conclusion, Conclusion]]:
    """Each sample's conclusion as the product draws it, and by tracing."""
    random = np.random.default_rng(seed)
    extrapolating = Bench(grid, noisy=True)
    tracing = Bench(grid, noisy=True)
    pattern = random.choice(["own", *PORT_PATTERNS])
    demand = grid.circuit.demand if pattern == "own" else port_pattern(grid.circuit, pattern, random)
    loading = random.uniform(*_LOADINGS)
    step = random.choice(_LOAD_STEPS)
    for _ in range(_SAMPLES):
        demand = demand * random.lognormal(0, step, len(demand))
        loading *= random.lognormal(0, _LEVEL_STEP)
        tracing.forget_traced_sample()
        yield extrapolating.at(demand, loading).conclusion, tracing.at(demand, loading).conclusion


def measure() -> list[Comparison]:
    grids = [load_grid(REGULATED), *map(public_feeder, ("13Bus", "34Bus", "37Bus"))]
    pairs = [pair for seed in _SEEDS for pair in _pairs(grids[seed % len(grids)], seed)]
    extrapolated = [(ours, traced) for ours, traced in pairs if ours.unseen and traced.loading]
    errors = np.array([ours.loading - traced.loading for ours, traced in extrapolated])
    allowed = extrapolated[0][0].unseen
    work = f"extrapolated against traced, {len(extrapolated)} of {len(pairs)} samples"
    note = (
        f"from {errors.min():.4f} to {errors.max():.4f}; 99% within {np.quantile(np.abs(errors), 0.99):.4f}"
    )
    return [Comparison(work, np.abs(errors).max(), "added to the bound", allowed, "", 1, "at most", note)]
