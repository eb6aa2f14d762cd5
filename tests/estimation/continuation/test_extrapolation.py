"""Extrapolated loadings, against the central continuation and against tracing."""

import numpy as np
import pytest
from simulated import simulate
from zoned import PORT_PATTERNS, REGULATED, TWO_SPURS, Bench, port_pattern

from voltswarm import load_grid
from voltswarm.broker.messages import Down, Peer, decode, encode
from voltswarm.estimation.verdict import bounds_of
from voltswarm.estimation.zones.orders import VarianceStep

FORECAST = 4  # passes, if the fit takes two


@pytest.fixture(scope="module")
def regulated():
    return load_grid(REGULATED)


def test_a_light_load_that_keeps_its_pattern_takes_four_passes(regulated):
    bench = Bench(regulated)
    traced = bench.at(bench.circuit.demand, 0.2).conclusion
    for loading in (0.205, 0.19, 0.21):
        conclusion, _ = bench.at(bench.circuit.demand, loading)
        assert bench.passes.passes == FORECAST
        assert conclusion.loading == pytest.approx(loading, abs=1e-4)
        assert conclusion.weakest == traced.weakest


@pytest.mark.parametrize(("before", "now"), [(0.499, 0.501), (0.501, 0.499), (0.85, 0.851), (0.1, 0.13)])
def test_a_heavy_load_is_traced_and_so_is_one_that_has_changed_much(regulated, before, now):
    bench = Bench(regulated)
    bench.at(bench.circuit.demand, before)
    conclusion, _ = bench.at(bench.circuit.demand, now)
    assert not conclusion.unseen and bench.passes.passes > FORECAST
    assert conclusion.loading == pytest.approx(now, rel=1e-3)


@pytest.mark.parametrize("pattern", PORT_PATTERNS)
def test_a_forecast_is_far_closer_to_tracing_than_either_is_to_the_truth(regulated, pattern):
    """Both benches get the same noise, and one is robbed of its traced sample before each sample."""
    forecasting = Bench(regulated, noisy=True)
    tracing = Bench(regulated, noisy=True)
    random = np.random.default_rng(2)
    demand = port_pattern(forecasting.circuit, pattern, random)
    forecasts = 0
    for loading in np.linspace(0.15, 0.2, 16):
        demand = demand * random.lognormal(0, 0.02, len(demand))
        tracing.forget_traced_sample()
        traced = tracing.at(demand, loading).conclusion
        conclusion = forecasting.at(demand, loading).conclusion
        if traced.whole and conclusion.unseen:
            forecasts += 1
            assert abs(conclusion.loading - traced.loading) < min(0.5 * traced.deviation, 0.003)
            assert bounds_of(conclusion).high > bounds_of(traced).high
            assert 0.95 < conclusion.deviation / traced.deviation < 1.5
    assert forecasts >= 4


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("growth", [1.5, 3, 6, 20, 40])
def test_a_tiny_load_that_the_gradient_knows_nothing_of_is_seen_by_its_voltage(tmp_path, growth, noisy):
    (tmp_path / "spurs.dss").write_text(TWO_SPURS)
    grid = load_grid(tmp_path / "spurs.dss")
    bench = Bench(grid, noisy=noisy)
    _, before = bench.at(grid.circuit.demand, 0.15)
    grown = np.where(grid.circuit.port_bus == grid.index("c"), growth, 1) * before.demand
    loading = bench.loading_of(grown)
    conclusion, _ = bench.at(grown, loading)
    assert conclusion.loading == pytest.approx(loading, abs=3 * conclusion.deviation)
    assert growth < 40 or loading > 0.5


def test_a_zone_that_kept_another_sample_has_the_curve_traced(regulated):
    bench = Bench(regulated)
    bench.at(bench.circuit.demand, 0.2)
    memory = bench.passes.solvers[-1].memory.shortcuts
    memory.traced = memory.traced._replace(nose=1.01 * memory.traced.nose)
    conclusions = [bench.at(bench.circuit.demand, 0.2).conclusion for _ in range(2)]
    assert [each.unseen > 0 for each in conclusions] == [False, True]


def test_agents_forecast_over_the_wire_and_trace_the_step_into_danger(regulated):
    weighed = set()

    def carry(messages):
        for _, message in messages:
            if (
                isinstance(message, Peer)
                and isinstance(message.body, Down)
                and type(message.body.order) is VarianceStep
            ):
                weighed.add(message.body.sample)
        return [(to, decode(encode(message))) for to, message in messages]

    load = {"scale": 0.3, "model": "constant-power", "step": [{"at": 900, "factor": 3.6}]}
    outcomes = simulate(regulated, 4, carrier=carry, load=load)
    assert weighed == {0, 3}
    assert [outcome.states for outcome in outcomes] == [{"safe"}] * 3 + [{"critical"}]
    for outcome in outcomes:
        assert outcome.estimates[0].loading == pytest.approx(outcome.truth.loading, abs=0.002)
        assert outcome.estimates[0].loading_high > outcome.truth.loading
