"""Warm starts, against the central continuation."""

import numpy as np
import pytest
from zoned import PORT_PATTERNS, REGULATED, TWO_SPURS, Bench, port_pattern

from voltswarm import load_grid
from voltswarm.estimation.continuation.step_control import StepControl
from voltswarm.estimation.zones.orders import ContinuationSummary


def test_a_load_that_keeps_its_pattern_takes_fewer_passes_to_the_same_nose():
    bench = Bench(load_grid(REGULATED))
    bench.at(bench.circuit.demand, 0.52)
    in_full = bench.passes.passes
    for loading in (0.54, 0.57, 0.62):  # too heavy for a forecast
        conclusion, _ = bench.at(bench.circuit.demand, loading)
        assert conclusion.loading == pytest.approx(loading, rel=5e-4)
        assert bench.passes.passes <= in_full - 4


@pytest.mark.parametrize("pattern", PORT_PATTERNS)
def test_a_pattern_that_drifts_into_another(pattern):
    bench = Bench(load_grid(REGULATED))
    random = np.random.default_rng(4)
    first, last = (port_pattern(bench.circuit, pattern, random) for _ in range(2))
    for share in np.linspace(0, 1, 20):
        loading = random.uniform(0.3, 0.9)
        conclusion, _ = bench.at((1 - share) * first + share * last, loading)
        assert conclusion.loading == pytest.approx(loading, rel=0.003)


@pytest.mark.parametrize("growth", [3, 4, 5, 6, 7, 8, 10, 20])
def test_a_tiny_load_far_from_the_warm_start_that_now_collapses_first(tmp_path, growth):
    """It draws too little to move the old nose, which therefore stays just where it was."""
    (tmp_path / "spurs.dss").write_text(TWO_SPURS)
    grid = load_grid(tmp_path / "spurs.dss")
    bench = Bench(grid)
    demand = grid.circuit.demand
    assert bench.at(demand, 0.5).conclusion.weakest.bus == "b"
    grown = np.where(grid.circuit.port_bus == grid.index("c"), growth * demand, demand)
    conclusion, _ = bench.at(grown, 0.8)
    assert conclusion.loading == pytest.approx(0.8, abs=0.002)
    assert growth < 20 or conclusion.weakest.bus == "c"


def test_a_point_far_from_the_curve_does_not_prove_a_light_load():
    control = StepControl()
    summary = ContinuationSummary(speed=0.01)
    assert control.after(0, summary, np.array([0.0, 0.01])) is not None
    assert control.after(1, summary, np.array([-0.6, 0.01])) is None
    assert control.is_lost
