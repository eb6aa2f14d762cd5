"""The passes against the central continuation, which shares no code with them."""

from dataclasses import replace

import numpy as np
import pytest
from public_feeders import REFERENCE, master_of, public_feeder
from zoned import PORT_PATTERNS, REGULATED, Bench, port_pattern

from voltswarm import load_grid
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.stability.vsi.phases import vsi

# Phase 1 and the other two take different routes from a to d, so the buses form a loop.
TWO_ROUTES = """
new circuit.routes bus1=a basekv=12.47 r1=0.1 x1=0.5 r0=0.1 x0=0.5
new line.ab bus1=a.1 bus2=b.1 phases=1 r1=2 x1=3 r0=2 x0=3 length=1
new line.bd bus1=b.1 bus2=d.1 phases=1 r1=2 x1=3 r0=2 x0=3 length=1
new line.ac bus1=a.2.3 bus2=c.2.3 phases=2 r1=1 x1=2 r0=3 x0=5 length=1
new line.cd bus1=c.2.3 bus2=d.2.3 phases=2 r1=1 x1=2 r0=3 x0=5 length=1
new line.de bus1=d bus2=e r1=1 x1=2 r0=3 x0=5 length=1
new load.b bus1=b.1 phases=1 kv=7.2 kw=200
new load.c bus1=c.2.3 phases=1 conn=delta kv=12.47 kw=300
new load.e bus1=e kv=12.47 kw=900
set voltagebases=[12.47]
calcvoltagebases
"""


@pytest.fixture(scope="module")
def regulated():
    return load_grid(REGULATED)


@pytest.mark.parametrize("name", ["13Bus", "34Bus", "37Bus", "123Bus"])
def test_public_feeders_give_their_published_limit(name):
    grid = public_feeder(name)
    reference = REFERENCE[master_of(name)]
    bench = Bench(grid)
    conclusion, truth = bench.at(grid.circuit.demand, 1 / reference["loadability"])
    assert conclusion.loading == pytest.approx(1 / reference["loadability"], abs=5e-4)
    assert conclusion.weakest.bus == reference["weakest_bus"]
    assert conclusion.vsi == pytest.approx(
        vsi(bench.layout, truth.voltage, truth.demand, truth.settings), abs=1e-6
    )


@pytest.mark.parametrize("pattern", PORT_PATTERNS)
def test_any_pattern_of_load_right_after_any_other(regulated, pattern):
    bench = Bench(regulated)
    random = np.random.default_rng(1)
    for loading in random.uniform(0.3, 0.99, 5):
        conclusion, _ = bench.at(port_pattern(bench.circuit, pattern, random), loading)
        assert conclusion.loading == pytest.approx(loading, abs=0.003)
        assert not any(solver.suspects() for solver in bench.passes.solvers)


@pytest.mark.parametrize("meters", [None, ["a"], ["a", "c"], ["a", "d"]])
def test_phases_that_take_different_routes(tmp_path, meters):
    (tmp_path / "routes.dss").write_text(TWO_ROUTES)
    grid = load_grid(tmp_path / "routes.dss")
    bench = Bench(grid, meters and [grid.index(bus) for bus in meters])
    conclusion, _ = bench.at(grid.circuit.demand, 0.8)
    assert conclusion.loading == pytest.approx(0.8, abs=0.003)


def test_the_deviation_is_that_of_the_errors(regulated):
    bench = Bench(regulated, noisy=True)
    trials = [bench.at(bench.circuit.demand, 0.8).conclusion for _ in range(25)]
    errors = np.array([(each.loading - 0.8) / each.deviation for each in trials])
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.4


def changed_state(bench, seed):
    """Other loads, which may lie beyond the nose, with the capacitors off and the source 5% lower."""
    _, demand, settings = bench.passes.state()
    kinds = np.array([element.kind for element in bench.circuit.elements])
    settings[kinds == "capacitor"] = 1e-9
    settings[kinds == "source"] *= 0.95
    random = np.random.default_rng(seed)
    return demand * random.uniform(0.5, 1.5) * random.lognormal(0, 0.3, len(demand)), settings


def central_loading(bench, demand, settings):
    return find_fold(replace(bench.circuit, settings=settings), demand).loading


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("second_meter", [None, "m3"])
def test_an_estimate_can_be_copied_changed_and_traced_again(regulated, second_meter, seed):
    bench = Bench(regulated, second_meter and [regulated.slack[0], regulated.index(second_meter)])
    bench.at(bench.circuit.demand, 0.8)
    before = bench.passes.state()
    demand, settings = changed_state(bench, seed)
    found = bench.passes.what_if(demand, settings)
    assert found.loading == pytest.approx(central_loading(bench, demand, settings), rel=0.002)
    for kept, now in zip(before, bench.passes.state(), strict=True):
        np.testing.assert_array_equal(kept, now)


def test_the_gradient_is_that_of_the_central_continuation(regulated):
    bench = Bench(regulated)
    bench.at(bench.circuit.demand, 0.8)
    demand, settings = changed_state(bench, 0)
    found = bench.passes.what_if(demand, settings)
    loading = central_loading(bench, demand, settings)
    for port in np.argsort(found.by_demand.real)[-3:]:
        for step in (1e-5, 1e-5j):
            moved = demand.copy()
            moved[port] += step
            expected = (found.by_demand[port].conjugate() * step).real
            assert central_loading(bench, moved, settings) - loading == pytest.approx(expected, rel=0.05)
    # The loading goes as the inverse square of the source's voltage.
    assert found.by_setting[0] * settings[0] == pytest.approx(-2 * loading, rel=0.05)
