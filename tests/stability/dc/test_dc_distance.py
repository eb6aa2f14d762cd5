import pickle

import numpy as np
import pytest
from made_grids import make_grid
from scipy.optimize import minimize_scalar
from zoned import REGULATED

from voltswarm import InputError, NotApplicableError, SolverError, find_nose, load_grid, synthetic_feeder
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import PQ, SLACK
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.stability.dc import distance as dc_distance
from voltswarm.stability.dc import radial
from voltswarm.stability.dc import sdp as dc_sdp
from voltswarm.stability.dc.certificates import proved_bracket
from voltswarm.stability.dc.distance import distance_along, infinity_distance
from voltswarm.stability.dc.model import dc_analogue
from voltswarm.stability.dc.norms import norm_distance
from voltswarm.stability.dc.phases import phase_analogue
from voltswarm.stability.dc.sdp import solve_sdp

METHODS = ["sdp", "newton"]


def random_dc_grid(seed, decades=2, most=25):
    """Meshed or not, with several sources, resistive loads and generators."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, most))
    ends = [(int(random.integers(max(0, bus - 4), bus)), bus) for bus in range(1, size)]
    ends += [tuple(random.choice(size, 2, replace=False)) for _ in range(seed % 3)]
    kind = np.where(random.random(size) < 0.1, SLACK, PQ)
    kind[0], kind[-1] = SLACK, PQ
    return make_grid(
        [(*pair, 10 ** -random.uniform(0, decades)) for pair in ends],
        0.01 * random.normal(seed % 2, 1, size),
        kind=kind,
        setpoint=random.uniform(0.97, 1.03, size),
        shunt=0.05 * (random.random(size) < 0.2),
        dc=True,
    )


def nose_along(grid, direction):
    """By the AC continuation, which shares nothing with the DC solvers."""
    change = np.zeros(grid.size)
    change[grid.pq] = -direction
    return find_nose(grid, change).step


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("case", "analogue", "expected"),
    [
        ("case39", "reactive", 2.183894),
        ("case33bw", "resistive", 0.0389417),
        ("case69", "resistive", 0.0317168),
    ],
)
def test_reference_distances(case, analogue, expected, method):
    found = infinity_distance(dc_analogue(load_grid(case), analogue), method=method)
    assert found.feasible
    assert (found.lower, found.upper) == pytest.approx((expected, expected), rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_one_norm_of_case39(method):
    found = norm_distance(dc_analogue(load_grid("case39"), "reactive"), 1, method=method)
    assert (found.lower, found.upper, found.critical_bus) == pytest.approx((6.715517, 6.715517, 12), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("demand", [-3.0, 0.0, 1.0, 3.8, 500.0])
def test_one_load_between_two_sources(demand, method):
    grid = make_grid(
        [(0, 1, 0.1), (1, 2, 0.2)], [0, demand, 0], kind=[SLACK, PQ, SLACK], setpoint=[1.05, 1, 0.9], dc=True
    )
    spare = (1.05 / 0.1 + 0.9 / 0.2) ** 2 / (4 * 15) - demand
    found = infinity_distance(dc_analogue(grid, "resistive"), method=method)
    assert found.feasible == (spare > 0)
    assert found.lower - found.shortfall == pytest.approx(spare, rel=1e-6)
    assert found.lower <= max(spare, 0) + 1e-12 <= found.upper + 2e-12


@pytest.mark.parametrize("seed", range(25))
def test_dc_grids_against_continuation(seed):
    grid = random_dc_grid(seed)
    dc = dc_analogue(grid, "resistive")
    expected = nose_along(grid, 1)
    for method in METHODS:
        found = infinity_distance(dc, method=method)
        assert (found.lower, found.upper) == pytest.approx((expected, expected), rel=1e-5)


@pytest.mark.parametrize("case", ["case16am", "case69", "case136ma", "case141", "case533mt_hi"])
@pytest.mark.parametrize("analogue", ["reactive", "resistive"])
@pytest.mark.parametrize("scale", [1, -5, 30])
def test_newton_against_the_primal_and_the_dual_program(case, analogue, scale):
    grid = load_grid(case)
    dc = dc_analogue(grid, analogue, scale * grid.injection)
    found = infinity_distance(dc, method="newton")
    claimed = solve_sdp(dc.network, dc.by_node(dc.demand), dc.by_node(found.direction))
    assert (claimed.primal, claimed.dual) == pytest.approx([found.lower - found.shortfall] * 2, rel=1e-4)
    assert found.upper - found.lower <= 1e-6 * found.upper


def test_newton_closes_the_bracket_on_hostile_grids():
    for seed in range(120):
        dc = dc_analogue(random_dc_grid(seed, decades=6, most=70), "resistive")
        dc = dc.with_demand(dc.demand * (-1) ** (seed // 2) * 10.0 ** (seed % 5))
        found = infinity_distance(dc, method="newton")
        spare = dc.network.served(dc.at_nodes(found.voltage)) - dc.by_node(dc.demand)
        assert (spare >= found.lower - found.shortfall - 1e-9).all()
        assert found.upper - found.lower <= 1e-5 * found.upper


def test_a_solved_grid_can_go_to_another_process():
    dc = dc_analogue(load_grid("case69"), "resistive")
    found = infinity_distance(dc, method="newton")
    assert infinity_distance(pickle.loads(pickle.dumps(dc)), method="newton").lower == found.lower


def test_auto_goes_by_size():
    assert infinity_distance(dc_analogue(load_grid("case33bw"), "resistive")).method == "sdp"
    large = dc_analogue(synthetic_feeder(3000), "resistive")
    assert infinity_distance(large).method == "newton"
    with pytest.raises(NotApplicableError, match="limited to 1,000"):
        infinity_distance(large, method="sdp")
    with pytest.raises(NotApplicableError, match="limited to 2,000"):
        norm_distance(large, 2)


@pytest.mark.parametrize("spoil", [lambda x: 1.1 * x[::-1], lambda x: -x, lambda x: np.nan * x])
def test_a_wrong_answer_of_the_solver_is_never_reported(monkeypatch, spoil):
    def wrong(*problem):
        right = solve_sdp(*problem)
        return right._replace(multiplier=spoil(right.multiplier), voltage=spoil(right.voltage))

    dc = dc_analogue(load_grid("case33bw"), "resistive")
    monkeypatch.setattr(dc_sdp, "solve_sdp", wrong)
    found = infinity_distance(dc, method="sdp")
    assert (found.method, found.distance) == ("newton after sdp", pytest.approx(0.0389417, rel=2e-6))
    monkeypatch.setattr(dc_distance, "newton_fold", dc_sdp.sdp_fold)
    with pytest.raises(SolverError, match="no accurate DC distance"):
        infinity_distance(dc, method="sdp")


def shear_for(seed, size):
    """None, a diagonal, or an M-matrix."""
    random = np.random.default_rng(seed)
    diagonal = 10 ** random.uniform(-1, 1, size)
    coupled = np.diag(diagonal) @ (np.eye(size) - random.random((size, size)) / size / 2)
    return [(None, np.eye(size)), (diagonal, np.diag(diagonal)), (coupled, coupled)][seed // 2 % 3]


@pytest.mark.parametrize("seed", range(12))
def test_the_one_and_infinity_norms_are_the_nearest_corner(seed):
    grid = random_dc_grid(seed)
    dc = dc_analogue(grid, "resistive")
    shear, matrix = shear_for(seed, len(dc.buses))
    corners = np.linalg.inv(matrix)
    for p, expected in (
        (1, min(nose_along(grid, row) for row in corners)),
        (np.inf, nose_along(grid, corners.sum(axis=0))),
    ):
        found = norm_distance(dc, p, shear=shear)
        assert (found.lower, found.upper) == pytest.approx((expected, expected), rel=1e-5)
        assert np.linalg.norm(matrix.T @ found.direction, p) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_of_other_norms_hold(seed):
    grid, random, p = random_dc_grid(seed), np.random.default_rng(seed), [1.2, 2, 3, 50][seed % 4]
    dc = dc_analogue(grid, "resistive")
    shear, matrix = shear_for(seed, len(dc.buses))
    found = norm_distance(dc, p, shear=shear)
    assert 0.8 * found.upper < found.lower <= found.upper
    assert np.linalg.norm(matrix.T @ found.direction, p) == pytest.approx(1)
    assert found.lower * (1 - 1e-6) <= nose_along(grid, found.direction) <= found.upper * (1 + 1e-6)
    for x in random.random((15, len(dc.buses))) ** random.uniform(0, 10, (15, 1)):
        assert nose_along(grid, np.linalg.solve(matrix.T, x / np.linalg.norm(x, p))) >= found.lower


@pytest.mark.parametrize("p", [1.0001, 1.5, 2, 4, 1e4])
@pytest.mark.parametrize("loads", [[0, 0.1, 0.2], [0, -2, 0.3]])
def test_two_loads_against_a_search_over_all_directions(p, loads):
    grid = make_grid([(0, 1, 0.2), (1, 2, 0.3)], loads, dc=True)
    search = minimize_scalar(
        lambda t: nose_along(grid, np.array([t, 1]) / np.linalg.norm([t, 1], p)),
        bounds=(0, 1),
        options={"xatol": 1e-7},
    )
    found = norm_distance(dc_analogue(grid, "resistive"), p)
    assert found.upper == pytest.approx(search.fun, rel=1e-5)
    assert found.lower <= search.fun


def test_a_line_without_resistance_is_the_limit_of_a_small_one():
    def with_link(resistance):
        grid = make_grid(
            [(0, 1, 0.1 + 0.1j), (1, 2, resistance + 0.1j), (2, 3, 0.1 + 0.1j)], [0, 0.1, 0.2, 0.1]
        )
        return dc_analogue(grid, "resistive")

    assert with_link(0).network.size == 2
    for p in (1, 2, np.inf):
        assert norm_distance(with_link(0), p).upper == pytest.approx(
            norm_distance(with_link(1e-6), p).upper, rel=1e-4
        )


def test_the_weaker_of_two_feeders_decides():
    grid = make_grid([(0, 1, 0.1), (0, 2, 0.2)], [0, 2.0, 0.1], dc=True)
    dc = dc_analogue(grid, "resistive")
    found = infinity_distance(dc)
    assert (found.distance, found.critical_bus) == pytest.approx((0.5, 2))
    assert distance_along(dc, np.array([0, 1.0]), "newton").distance == pytest.approx(1.15)


@pytest.mark.parametrize(
    ("grid", "analogue", "reason"),
    [
        (make_grid([(0, 1, 0.1 - 0.1j)], [0, 0]), "reactive", "bus 1 to bus 2 has a negative reactance"),
        (make_grid([(0, 1, 0.1j)], [0, 0]), "resistive", "no load bus"),
        (make_grid([(0, 1, 0.1)], [0, 0], dc=True), "reactive", "is a DC grid"),
        (make_grid([(0, 1, 0.1)], [0, 0], dc=True, tap=[1.1]), "resistive", "taps"),
        (make_grid([(0, 1, 0.1)], [0, 0], dc=True, shunt=[0, -1]), "resistive", "bus 2 has a negative"),
        (
            make_grid([(0, 1, 1j), (1, 2, 1)], [0] * 3, kind=[SLACK, SLACK, PQ], setpoint=[1, 1.1, 1]),
            "resistive",
            "shorted",
        ),
    ],
)
def test_refusals_give_the_reason(grid, analogue, reason):
    with pytest.raises(NotApplicableError, match=reason):
        dc_analogue(grid, analogue)


@pytest.mark.parametrize(
    ("shear", "reason"),
    [
        ([1, 2, 3], "each of the 2 load buses"),
        ([1, 0], "positive at bus 3"),
        ([1, np.nan], "not finite"),
        ([[1, 1], [1, 1]], "singular"),
        ([[1, 0.5], [0, 1]], "no negative entry"),
    ],
)
def test_a_bad_shearing_matrix_is_refused(shear, reason):
    dc = dc_analogue(make_grid([(0, 1, 0.1), (1, 2, 0.1)], [0, 0, 0], dc=True), "resistive")
    with pytest.raises(InputError, match=reason):
        norm_distance(dc, 2, shear=shear)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("change", [0.01, 1.0, 30.0])
def test_the_distance_does_not_depend_on_the_one_that_it_starts_from(seed, change):
    """The larger changes move the fold to another part of the grid, or past collapse."""
    dc = dc_analogue(random_dc_grid(seed), "resistive")
    other = dc.with_demand(dc.demand * np.random.default_rng(seed).normal(1, change, len(dc.demand)))
    for start, wanted in ((other, dc), (dc, other)):
        found = infinity_distance(wanted, method="newton", near=infinity_distance(start, method="newton"))
        reference = infinity_distance(wanted, method="sdp")
        assert found.distance == pytest.approx(reference.distance, rel=1e-5, abs=1e-7)
        assert found.shortfall == pytest.approx(reference.shortfall, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", ["case69", "case70da", "case141"])
@pytest.mark.parametrize("analogue", ["reactive", "resistive"])
def test_a_feeders_fold_is_followed_without_starting_afresh(name, analogue, monkeypatch):
    dc = dc_analogue(load_grid(name), analogue)
    near = infinity_distance(dc)
    heavier = dc.with_demand(dc.demand * np.random.default_rng(0).uniform(1, 1.1, len(dc.demand)))
    afresh = infinity_distance(heavier)
    monkeypatch.delattr(dc_distance, "newton_fold")
    followed = infinity_distance(heavier, near=near)
    assert (followed.lower, followed.upper) == pytest.approx((afresh.lower, afresh.upper), rel=1e-7)
    assert followed.multiplier == pytest.approx(afresh.multiplier, abs=1e-5)
    assert followed.critical_bus == afresh.critical_bus


@pytest.mark.parametrize("growth", [0.8, 1.0, 1.2])
def test_the_other_phases_are_served_when_one_phases_fold_is_followed(growth, monkeypatch):
    layout = layout_of(feeder_of(load_grid(REGULATED)))
    circuit = layout.circuit
    near = infinity_distance(phase_analogue(layout, "resistive", circuit.demand, circuit.settings))
    changed = phase_analogue(layout, "resistive", growth * circuit.demand, circuit.settings)
    assert changed.network.part.max() == 2
    afresh = infinity_distance(changed, method="sdp")
    monkeypatch.delattr(dc_distance, "newton_fold")
    followed = infinity_distance(changed, method="newton", near=near)
    assert (followed.lower, followed.upper) == pytest.approx((afresh.lower, afresh.upper), rel=1e-5)


@pytest.mark.parametrize("power", [1, 0.9, 0.5])
def test_the_radial_bound_is_the_general_one_also_from_a_poor_start(power):
    dc = dc_analogue(load_grid("case69"), "resistive")
    network, demand, direction = dc.network, dc.by_node(dc.demand), np.ones(dc.network.size)
    fold = infinity_distance(dc)
    found = radial.radial_fold(network, demand, direction, dc.by_node(fold.voltage), fold.multiplier**power)
    general = proved_bracket(network, demand, direction, found.voltage, found.multiplier)
    assert found.upper == pytest.approx(general.upper, rel=1e-6)
    assert found.upper >= fold.lower
