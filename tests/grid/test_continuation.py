from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from made_grids import creep, make_grid, random_grid
from polar_jacobian import polar_jacobian

from voltswarm import InputError, NotApplicableError, find_nose, load_grid, power_flow, synthetic_feeder
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.model import PV, SLACK

Z = 0.1 + 0.2j


def two_bus_nose(demand):
    return 1 / (2 * (Z.conjugate() * demand).real + 2 * abs(Z * demand))


@pytest.mark.parametrize("degrees", range(0, 360, 30))
@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_two_buses_in_every_direction_and_of_any_size(degrees, size):
    demand = size * np.exp(1j * np.radians(degrees))
    grid = make_grid([(0, 1, Z)], [0, demand])
    assert find_nose(grid).step == pytest.approx(two_bus_nose(demand), rel=1e-9)
    assert loading_of(grid, grid.injection) == pytest.approx(1 / two_bus_nose(demand), rel=1e-9)


@pytest.mark.parametrize("seed", range(100, 124))
def test_the_nose_matches_a_dense_creeping_continuation(seed):
    grid = random_grid(seed, loops=seed % 3, generators=2 * (seed % 2), export=seed % 4 < 2)
    nose = find_nose(grid)
    step, voltage = creep(grid)
    assert nose.step == pytest.approx(step, rel=1e-7)
    assert nose.voltage == pytest.approx(voltage, rel=2e-3)
    singular_values = np.linalg.svd(polar_jacobian(grid, nose.voltage).toarray(), compute_uv=False)
    assert singular_values[-1] < 1e-5 * singular_values[0]
    for loading in (0.01, 0.999999, 1.000001, 3):
        injection = loading * nose.step * grid.injection
        flow = power_flow(grid, injection)
        assert flow.status == ("solved" if loading < 1 else "no solution")
        assert loading_of(grid, injection, flow.voltage) == pytest.approx(loading, rel=1e-9)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("feeders", [2, 3])
def test_feeders_that_collapse_almost_together(gap, feeders):
    grid = make_grid([(0, bus + 1, Z) for bus in range(feeders)], [0, *[1 - gap] * (feeders - 1), 1])
    nose = find_nose(grid)
    assert nose.step == pytest.approx(two_bus_nose(1), rel=1e-9)
    assert gap < 1e-6 or nose.weakest_bus == feeders + 1


def test_a_feeder_that_collapses_while_another_exports_far_more():
    grid = make_grid([(0, 1, 0.1), (0, 2, Z)], [0, -300, 0.1])
    assert find_nose(grid).step == pytest.approx(two_bus_nose(0.1), rel=1e-9)


@pytest.mark.parametrize("load", [[0, 0], [1, 0], [0, -1]])
def test_no_nose_with_no_load_or_with_export_on_a_dc_line(load):
    grid = make_grid([(0, 1, 0.1)], load, dc=True)
    assert find_nose(grid) is None
    assert loading_of(grid, grid.injection) is None


def test_a_direction_from_the_base_load():
    grid = load_grid("case33bw")
    assert find_nose(grid, np.full(33, -np.exp(1j * np.arccos(0.9)))).step == pytest.approx(
        0.028901, abs=1e-6
    )
    assert find_nose(grid, base=2 * grid.injection).step == pytest.approx(3.62218 - 2, abs=1e-5)


def test_from_just_below_the_nose_the_way_back_leads_to_the_export_limit():
    grid = make_grid([(0, 1, Z)], [0, (1 - 1e-10) * two_bus_nose(1)])
    assert find_nose(grid, [0, -1]).step == pytest.approx(0, abs=1e-9)
    assert find_nose(grid, [0, 1]).step == pytest.approx(two_bus_nose(1) + two_bus_nose(-1))


@pytest.mark.parametrize(("name", "loadability"), [("case69", 3.21171), ("case300", 1.42934)])
def test_the_loadability_of_a_collapsed_case_is_below_one(name, loadability):
    assert 5 * find_nose(load_grid(name).scaled(5)).step == pytest.approx(loadability, abs=1e-5)


def test_bad_arguments_are_refused():
    grid = make_grid([(0, 1, Z)], [0, 10])
    with pytest.raises(NotApplicableError, match="base injections have no solution"):
        find_nose(grid, [0, -1])
    with pytest.raises(InputError, match="direction"):
        find_nose(grid, [0, np.inf])


def condenser(q_max):
    """A unit of active load beside a generator that holds 1 p.u., behind a reactance of 1."""
    return make_grid([(0, 1, 1j)], [0, 1], kind=[SLACK, PV], q_max=[np.inf, q_max])


def test_a_reactive_limit_then_a_fold():
    assert find_nose(condenser(0.2)).step == pytest.approx(1)
    assert find_nose(condenser(0.2), reactive_limits=True).step == pytest.approx(np.sqrt(0.25 + 0.2))


def test_collapse_at_the_moment_a_reactive_limit_is_reached():
    """Q = 1 − cos δ reaches 0.8 where the bus, once uncontrolled, is already on its lower branch."""
    grid, expected = condenser(0.8), np.sqrt(1 - 0.2**2)
    assert find_nose(grid, reactive_limits=True).step == pytest.approx(expected, abs=1e-6)
    assert power_flow(grid.scaled(expected + 1e-4), reactive_limits=True).status == "no solution"


def test_reactive_demand_that_moves_no_voltage_until_the_limit():
    grid = replace(condenser(3), load=np.array([0, 1j]))
    assert find_nose(grid) is None
    assert find_nose(grid, reactive_limits=True).step == pytest.approx(3.25)


@pytest.mark.parametrize("name", ["case9", "case30", "case39", "case118", "case300", "case3375wp"])
def test_with_reactive_limits_power_flows_agree_on_both_sides_of_the_nose(name):
    grid = load_grid(name)
    step = find_nose(grid, reactive_limits=True).step
    assert 1 < step < find_nose(grid).step
    assert power_flow(grid.scaled(0.9999 * step), reactive_limits=True).solved
    if grid.size < 1000:
        assert power_flow(grid.scaled(1.0001 * step), reactive_limits=True).status == "no solution"


def test_the_loading_of_many_feeders_is_that_of_the_worst():
    grid = synthetic_feeder(4000, seed=1)
    heads = [*grid.branch_to[grid.branch_from == 0], grid.size]
    buses = np.arange(grid.size)
    alone = [loading_of(grid, grid.injection * ((a <= buses) & (buses < b))) for a, b in pairwise(heads)]
    assert loading_of(grid, grid.injection) == pytest.approx(max(alone), rel=1e-9)
