from types import SimpleNamespace

import numpy as np
import pytest
from central_site import case, settings
from zoned import REGULATED

from voltswarm import load_grid
from voltswarm.central.checks import cloud_around, widest_moves
from voltswarm.central.light_load import is_all_certified
from voltswarm.central.units import Weather
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.stability.brouwer.certificate import load_network
from voltswarm.stability.brouwer.ports import PortNetwork, screen_ports
from voltswarm.stability.brouwer.screening import screen_injections


def passes(grid, base, moves):
    with np.errstate(invalid="ignore"):
        return is_all_certified(load_network(grid), base.voltage, base.injection, moves)


def corners(base, spread, seed):
    """Scenarios at the full spread, the first two with all loads moving together."""
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (20, len(base.injection)))
    signs[0] = 1
    signs[1] = -1
    return base.injection * (1 + spread * signs)


@pytest.mark.parametrize("name", ["case10ba", "case18", "case33bw", "case69", "case70da"])
@pytest.mark.parametrize("direction", [1, -1, 1j], ids=["load", "export", "turned"])
def test_what_the_bound_passes_the_certificate_covers(name, direction):
    grid = case(name)
    nose = find_nose(grid).step
    outcomes = set()
    for seed, share in enumerate(np.linspace(0.05, 0.98, 12)):
        base = power_flow(grid, direction * share * nose * grid.injection)
        for spread in (0.02, 0.1, 0.3, 1.0, 3.0):
            scenarios = corners(base, spread, seed)
            passed = passes(grid, base, spread * np.abs(base.injection))
            outcomes.add(passed)
            if passed:
                assert screen_injections(grid, scenarios, base=base).solvability_index == 1
    assert outcomes == {True, False}


@pytest.mark.parametrize("direction", [1, -1, 1j], ids=["load", "export", "turned"])
def test_the_same_in_three_phases_and_around_a_state_that_is_not_exact(direction):
    circuit = load_grid(REGULATED).circuit
    network = PortNetwork(circuit, circuit.settings)
    nose = find_fold(circuit, direction * circuit.demand).multiple
    outcomes = set()
    for seed, share in enumerate(np.linspace(0.05, 0.95, 7)):
        demand = direction * share * nose * circuit.demand
        voltage = network.across(solve_flow(circuit, demand)) * 1.001
        for spread in (0.02, 0.3, 1.0, 3.0):
            passed = is_all_certified(network.impedances, voltage, -demand, spread * np.abs(demand))
            outcomes.add(passed)
            if passed:
                scenarios = corners(SimpleNamespace(injection=demand), spread, seed)
                assert screen_ports(network, scenarios, base=demand).solvability_index == 1
    assert outcomes == {True, False}


def test_nothing_passes_without_a_solution_or_with_a_move_that_is_not_finite():
    grid = case("case33bw")
    collapsed = power_flow(grid, 5 * grid.injection)
    assert not passes(grid, collapsed, np.zeros(grid.size))

    base = power_flow(grid)
    moves = 0.1 * np.abs(base.injection)
    assert passes(grid, base, moves)
    moves[7] = np.nan
    assert not passes(grid, base, moves)


def test_no_cloud_goes_beyond_the_widest_moves():
    grid = case("case33bw")
    injection = grid.injection + 0.05 * (np.arange(grid.size) == 17)
    at_plants = np.isin(np.arange(grid.size), [17, 30])
    weather = Weather(giving=0.05 * at_plants, room=0.02 * at_plants)
    chosen = settings(scenarios=5000)
    bound = widest_moves(injection, weather, chosen)
    widest = np.abs(cloud_around(injection, weather, 3, chosen) - injection).max(axis=0)
    assert (widest <= bound).all()
    assert (widest >= 0.8 * bound).all()
