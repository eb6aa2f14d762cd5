from dataclasses import replace

import numpy as np
import pytest
from made_grids import creep, dense_newton, make_grid, mismatch, random_grid
from polar_jacobian import bus_power, polar_jacobian

from voltswarm import InputError, NotApplicableError, find_nose, load_grid, power_flow
from voltswarm.grid import powerflow
from voltswarm.grid.compiled import compiled
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import PQ, PV, SLACK
from voltswarm.grid.radial import solve_batch

Z, S = 0.1 + 0.2j, 0.5 + 0.2j
NOSE = 1 / (2 * (Z.conjugate() * S).real + 2 * abs(Z * S))


def two_buses(scale=1.0, parallel=1):
    return make_grid([(0, 1, parallel * Z)] * parallel, [0, scale * S])


def two_bus_voltage(scale, sign=1):
    half = 0.5 - scale * (Z.conjugate() * S).real
    return half + sign * np.sqrt(half**2 - abs(scale * Z * S) ** 2) + scale * Z.conjugate() * S


@pytest.mark.parametrize("parallel", [1, 2])
@pytest.mark.parametrize("loading", [0, 0.5, 0.99, 1 - 1e-9])
def test_two_buses_match_the_closed_form(loading, parallel):
    flow = power_flow(two_buses(loading * NOSE, parallel))
    current = abs(loading * NOSE * S / two_bus_voltage(loading * NOSE))
    assert flow.voltage[1] == pytest.approx(two_bus_voltage(loading * NOSE), abs=1e-9)
    assert flow.losses == pytest.approx(Z.real * current**2, abs=1e-8)
    assert flow.injection.sum() == pytest.approx(Z * current**2, abs=1e-8)


@pytest.mark.parametrize("parallel", [1, 2])
@pytest.mark.parametrize("loading", [1 + 1e-9, 1.01, 1e6])
def test_past_the_nose_there_is_no_solution(loading, parallel):
    flow = power_flow(two_buses(loading * NOSE, parallel))
    assert (flow.status, flow.solved) == ("no solution", False)
    assert np.isnan(flow.voltage).all() and np.isnan(flow.losses)


def test_without_a_fold_as_evidence_it_is_only_not_converged(monkeypatch):
    monkeypatch.setattr(powerflow, "trace", lambda curve, point, target: ("stalled", point))
    assert power_flow(two_buses(2 * NOSE)).status == "not converged"


@pytest.mark.parametrize("low", [(1, -1), (-1, -1)])
def test_a_start_on_a_low_voltage_solution_gives_the_normal_one(low):
    """With two collapsed feeders the Jacobian's determinant is positive again."""
    grid = make_grid([(0, 1, 2 * Z), (0, 1, 2 * Z), (0, 2, Z)], [0, S, S])
    start = np.array([1, *(two_bus_voltage(1, sign) for sign in low)])
    assert bus_power(grid, start)[1:] == pytest.approx(-S)
    assert power_flow(grid, start=start).voltage[1:] == pytest.approx(two_bus_voltage(1))


@pytest.mark.parametrize("seed", range(24))
def test_any_start_ends_on_the_branch_from_no_load(seed):
    grid = random_grid(seed, loops=seed % 3, generators=2 * (seed % 2), export=seed % 4 < 2)
    random = np.random.default_rng(seed)
    scale, expected = creep(grid, until=random.uniform(0.5, 0.999) * find_nose(grid).step)
    for spread in (0.1, 0.5, 2) * 5:
        start = random.uniform(0.1, 1.2, grid.size) * np.exp(1j * random.normal(0, spread, grid.size))
        flow = power_flow(grid, scale * grid.injection, start=start)
        assert flow.voltage == pytest.approx(expected, abs=1e-8)
        assert mismatch(grid, flow) < 1e-8


def test_a_stable_solution_far_beyond_the_export_limit_is_not_the_normal_one():
    grid = random_grid(196, export=True)
    assert power_flow(grid, 1000 * find_nose(grid).step * grid.injection).status == "no solution"


@pytest.mark.parametrize("parallel", [1, 2])
def test_phase_shifting_transformers_only_turn_the_voltages(parallel):
    branches = [(0, 1, 0.01 + 0.05j)] * parallel + [(1, 2, 0.05 + 0.03j), (3, 2, 0.02 + 0.06j)]
    plain = make_grid(branches, [0, 0.2, 0.3 + 0.1j, 0.4 + 0.2j])
    shift = np.exp(1j * np.radians(150))
    shifted = replace(plain, tap=np.array([shift] * parallel + [1, 1 / shift]))
    turns = shift ** np.array([0, -1, -1, -2])
    assert power_flow(shifted).voltage == pytest.approx(power_flow(plain).voltage * turns)
    assert find_nose(shifted).step == pytest.approx(find_nose(plain).step)


@pytest.mark.parametrize("tiny", [1e-7, 1e-10, 1e-13, 1e-20])
@pytest.mark.parametrize("parallel", [1, 2])
def test_near_zero_impedances_act_as_switches(tiny, parallel):
    branches = [(0, 1, tiny * 1j), *[(1, 2, parallel * Z)] * parallel, (2, 3, tiny * (1 + 1j))]
    grid = make_grid(branches, [0, 0, S / 2, S / 2])
    flow, reference = power_flow(grid), power_flow(two_buses())
    assert flow.voltage[3] == pytest.approx(reference.voltage[1], abs=1e-6)
    assert flow.injection[0] == pytest.approx(reference.injection[0], abs=1e-6)
    assert find_nose(grid).step == pytest.approx(NOSE, rel=1e-5)


@pytest.mark.parametrize("tied", [False, True])
def test_several_substations(tied):
    grid = make_grid(
        [(0, 1, Z), (1, 2, Z), (2, 3, Z)],
        [0.1, S, S, 0],
        kind=[SLACK, PQ, PQ, SLACK],
        setpoint=[1.02, 1, 1, 0.99 * np.exp(0.05j)],
        shunt=[0.02j, 0, 0, 0.01],
        closed=[True, tied, True],
    )
    flow = power_flow(grid)
    assert flow.voltage == pytest.approx(dense_newton(grid, grid.injection, grid.setpoint))
    assert mismatch(grid, flow) < 1e-10


def test_a_dc_grid_with_two_sources_stays_real():
    grid = make_grid([(0, 1, 0.2), (1, 2, 0.2)], [0, 1.6, 0], kind=[SLACK, PQ, SLACK], dc=True)
    assert power_flow(grid).voltage[1] == pytest.approx(0.8)
    assert not power_flow(grid).voltage.imag.any()
    assert find_nose(grid).step == pytest.approx(2.5 / 1.6)


def test_a_grid_of_one_bus():
    grid = make_grid([], [0.3])
    assert (power_flow(grid).voltage, power_flow(grid).losses, find_nose(grid)) == (1, 0, None)


@pytest.mark.parametrize("name", ["case39", "case118", "case300", "case2383wp"])
def test_with_reactive_limits_each_generator_holds_its_voltage_or_sits_at_the_right_limit(name):
    grid = load_grid(name).scaled(1.04)
    flow, pv = power_flow(grid, reactive_limits=True), grid.pv
    output = (flow.injection + grid.load).imag[pv]
    sag = np.abs(grid.setpoint[pv]) - np.abs(flow.voltage[pv])
    assert mismatch(grid, flow) < 1e-8
    assert (output <= grid.q_max[pv] + 1e-5).all() and (output >= grid.q_min[pv] - 1e-5).all()
    assert output[sag > 1e-6] == pytest.approx(grid.q_max[pv][sag > 1e-6], abs=1e-7)
    assert output[sag < -1e-6] == pytest.approx(grid.q_min[pv][sag < -1e-6], abs=1e-7)
    assert (np.abs(sag) > 1e-6).any()


def test_a_large_case_solves_with_and_without_its_stored_voltages():
    grid = load_grid("case13659pegase")
    flow = power_flow(grid)
    assert mismatch(grid, flow) < 1e-7
    flat = np.select([grid.kind == PQ, grid.kind == PV], [1, np.abs(grid.setpoint)], grid.setpoint)
    assert np.abs(power_flow(replace(grid, setpoint=flat)).voltage - flow.voltage).max() < 1e-8


@pytest.mark.parametrize(
    ("injection", "words"), [([0, 1, 2], "each of 2 buses"), ([0, np.nan], "bus 2"), (["a", "b"], "numbers")]
)
def test_bad_injections_are_refused(injection, words):
    with pytest.raises(InputError, match=words):
        power_flow(two_buses(), injection)


def test_the_voltages_of_a_collapsed_sample_are_a_harmless_start():
    grid = two_buses(parallel=2)
    assert power_flow(grid, start=power_flow(grid, 10 * grid.injection).voltage).solved


def test_a_batch_survives_its_unsolvable_rows():
    grid = random_grid(3)
    loadings = np.random.default_rng(0).choice([-0.2, 0, 0.5, 0.9, 1.01, 50, np.nan], 75)
    injections = loadings[:, None] * find_nose(grid).step * grid.injection
    voltages, converged = solve_batch(feeder_of(grid), injections)
    assert (converged == (loadings < 1)).all()
    assert np.isnan(voltages[~converged]).all()
    for injection, voltage in zip(injections[converged], voltages[converged], strict=True):
        assert voltage == pytest.approx(dense_newton(grid, injection, grid.setpoint), abs=1e-9)
    assert solve_batch(feeder_of(grid), injections[:0])[0].shape == (0, grid.size)


def test_a_batch_refuses_pv_buses_and_wrong_shapes():
    grid = random_grid(0, generators=1)
    with pytest.raises(NotApplicableError, match="cannot hold the voltage"):
        solve_batch(feeder_of(grid), grid.injection[None])
    with pytest.raises(InputError, match="shape"):
        solve_batch(feeder_of(two_buses()), np.zeros((4, 3)))


def test_the_polar_jacobian_matches_finite_differences():
    grid = load_grid("case14")
    voltage, free = power_flow(grid).voltage, np.flatnonzero(grid.kind != SLACK)
    change = 1e-7 * np.random.default_rng(0).normal(size=len(free) + len(grid.pq))
    angle, magnitude = np.angle(voltage), np.abs(voltage)
    angle[free] += change[: len(free)]
    magnitude[grid.pq] += change[len(free) :]
    moved = bus_power(grid, magnitude * np.exp(1j * angle)) - bus_power(grid, voltage)
    expected = np.concatenate([moved.real[free], moved.imag[grid.pq]])
    assert polar_jacobian(grid, voltage) @ change == pytest.approx(expected, abs=1e-11)


def test_a_kernel_compiles_where_it_cannot_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # no source file, so no folder for a cache
    assert compiled(namespace["double"])(4) == 8
