from unittest.mock import Mock

import clarabel
import numpy as np
import pytest
from made_grids import make_grid, random_grid
from scipy.optimize import linprog, nnls

from voltswarm import InputError, NotApplicableError, find_nose, load_grid, margin, power_flow
from voltswarm.analysis.papers.examples import ali_triangle, weng_triangle
from voltswarm.grid.model import SLACK
from voltswarm.stability.limits import operating_limits
from voltswarm.stability.margin import programs as margin_programs

# With the real slack held, and with the file's first bus.
MARGINS = {
    "case4gs": (27.032, 27.032),
    "case5": (51.870, 156.463),
    "case6ww": (6.379, 6.379),
    "case9Q": (7.433, 7.433),
    "case14": (7.706, 7.706),
    "case24_ieee_rts": (13.977, 38.739),
    "case30": (6.041, 6.041),
    "case39": (11.212, 19.551),
    "case57": (20.174, 20.174),
    "case145": (366.80, 1606.45),
    "case300": (41.406, 69.947),
}


def powers(grid, voltage):
    return voltage * (grid.admittance @ voltage).conj()


def differenced(grid, voltage, function):
    """A dense gradient by central differences, in the real and imaginary voltages of the non-slack buses."""
    steps = [
        1e-6 * unit * np.eye(grid.size)[bus] for bus in np.flatnonzero(grid.kind != SLACK) for unit in (1, 1j)
    ]
    return np.transpose([(function(voltage + step) - function(voltage - step)) / 2e-6 for step in steps])


def consumption_rows(grid, voltage):
    return differenced(grid, voltage, lambda v: -powers(grid, v).real[grid.kind != SLACK])


def dense_margin(rows, *extra):
    columns = np.vstack([rows, *extra]).T
    count = columns.shape[1]
    # Two rows can be opposite but for rounding, which multipliers that cost nothing would exploit.
    priced = np.vstack([columns, 1e-6 * np.eye(count)])
    multipliers, _ = nnls(priced, np.append(-rows.sum(axis=0), np.zeros(count)))
    return np.linalg.norm(columns @ multipliers + rows.sum(axis=0))


@pytest.mark.parametrize("case", MARGINS)
def test_reference_margins(case):
    grid = load_grid(case)
    found = [margin(grid, reference=bus, reactive_limits=False) for bus in (None, grid.bus_ids[0])]
    assert [result.margin for result in found] == pytest.approx(MARGINS[case], rel=2e-5, abs=6e-4)
    assert not any(result.on_boundary for result in found)


@pytest.mark.parametrize("seed", range(12))
def test_both_norms_agree_with_dense_programs(seed):
    grid = random_grid(seed, loops=seed % 3, generators=seed % 2, export=seed % 4 == 0)
    two, one = margin(grid), margin(grid, norm=1)
    rows = consumption_rows(grid, two.voltage)
    assert two.margin == pytest.approx(dense_margin(rows), rel=1e-6)
    signed = np.hstack([rows, -rows])
    program = linprog(
        -signed.sum(axis=0), np.vstack([-signed, np.ones(signed.shape[1])]), [0] * len(rows) + [1]
    )
    assert one.margin == pytest.approx(-program.fun, rel=1e-5)
    for result in two, one:
        direction = result.direction[grid.kind != SLACK].view(float)
        assert np.linalg.norm(direction, result.norm) == pytest.approx(1, abs=1e-5)
        assert result.growth[grid.kind != SLACK] == pytest.approx(rows @ direction, abs=1e-6)
        assert result.growth.min() > -1e-5


def test_the_margin_is_the_same_if_the_first_solver_meets_dependent_rows(monkeypatch):
    expected = margin("case57").margin
    monkeypatch.setattr(margin_programs, "splu", Mock(side_effect=RuntimeError("Factor is exactly singular")))
    assert margin("case57").margin == pytest.approx(expected, rel=1e-6)


def test_the_margin_in_the_1_norm_is_the_same_if_clarabel_stops_short(monkeypatch):
    expected = margin("case57", norm=1).margin
    hasty = clarabel.DefaultSettings()
    hasty.max_iter = 1
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: hasty)
    assert margin("case57", norm=1).margin == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize(("level", "expected"), [(0.5, True), (0.25, False), (0.9, False), (0.501, False)])
def test_the_verdict_is_that_of_the_papers_linear_program(level, expected, norm):
    grid, voltage = weng_triangle(), np.array([1, level, level], complex)
    rows = consumption_rows(grid, voltage).round(8)
    program = linprog([0] * 4, -rows, [0, 0], [rows.sum(axis=0)], [1], bounds=(None, None))
    assert margin(grid, voltage=voltage, norm=norm).on_boundary == (not program.success) == expected


def test_a_case_loaded_to_its_nose_is_on_the_boundary_and_beyond_it_has_no_margin():
    at, beyond = margin(weng_triangle(0.25)), margin(weng_triangle(0.2501))
    assert (at.on_boundary, at.margin, at.alarm) == (True, 0, True)
    assert (beyond.solvable, beyond.margin, beyond.alarm) == (False, None, True)


def test_only_the_margin_with_reactive_power_held_vanishes_at_collapse():
    grid = load_grid("case33bw")
    nose = find_nose(grid).step
    assert margin(grid, scale=nose).margin > margin(grid).margin
    held = [margin(grid, scale=(1 - gap) * nose, hold_reactive=True) for gap in (1e-4, 1e-6, 0)]
    assert held[0].margin / held[1].margin == pytest.approx(10, rel=0.1)
    assert [result.on_boundary for result in held] == [False, False, True]


@pytest.mark.parametrize(("case", "loading", "kinds"), [("case69", 0.5, "all"), ("case141", 1 - 1e-5, "")])
def test_degenerate_programs_are_solved_and_the_norms_bound_each_other(case, loading, kinds):
    grid = load_grid(case)
    options = {"scale": loading * find_nose(grid).step, "case_limits": kinds, "hold_reactive": True}
    one, two = (margin(grid, norm=norm, **options).margin for norm in (1, 2))
    assert one <= two <= np.sqrt(2 * grid.size) * one


def test_held_rows_are_equalities():
    grid = load_grid("case14")
    result = margin(grid, hold_reactive=True)
    held = differenced(
        grid, result.voltage, lambda v: np.append(powers(grid, v).imag[grid.pq], abs(v[grid.pv]))
    )
    assert result.margin == pytest.approx(dense_margin(consumption_rows(grid, result.voltage), held, -held))


def test_a_weak_supply_is_not_mistaken_for_the_boundary():
    grid = make_grid([(0, 1, 5j), *((bus, bus + 1, 1e-5 + 1e-5j) for bus in range(1, 30))], [0] + [1e-4] * 30)
    assert not margin(grid).on_boundary


def _current(grid, voltage):
    ff, ft, _, _ = (part[0] for part in grid.branch_admittances)
    return abs(ff * voltage[0] + ft * voltage[1])


@pytest.mark.parametrize(
    ("name", "sign", "quantity", "label"),
    [
        ("P:2", -1, lambda grid, v: powers(grid, v)[1].real, "pmin at bus 2"),
        ("Q:1", -1, lambda grid, v: powers(grid, v)[0].imag, "qmin at bus 1"),
        ("V:4", -1, lambda grid, v: abs(v[3]), "vmin at bus 4"),
        ("I:2-1", 1, _current, "current of branch 1-2"),
        ("S:1-2", 1, lambda grid, v: abs(v[0]) * _current(grid, v), "rating of branch 1-2"),
    ],
)
def test_a_limit_restricts_the_margin_only_once_reached(name, sign, quantity, label):
    grid = load_grid("case4gs")
    free = margin(grid)
    now = quantity(grid, free.voltage)
    ends = [(None, now + gap) if sign > 0 else (now - gap, None) for gap in (0, 0.5)]
    tight, slack = (margin(grid, limits={name: allowed}) for allowed in ends)
    assert (slack.margin, slack.binding) == (free.margin, ())
    limits = operating_limits(grid, limits={name: ends[0]})
    reached = limits.room(free.voltage) < 1e-9
    assert np.abs(limits.room(free.voltage)).min() < 1e-9
    rooms = differenced(grid, free.voltage, lambda v: limits.room(v)[reached])
    assert tight.margin == pytest.approx(dense_margin(consumption_rows(grid, free.voltage), rooms), abs=1e-6)
    assert tight.margin < free.margin
    assert tight.binding == (label,)


def test_a_grid_at_its_supply_limit_is_on_the_boundary():
    grid = weng_triangle()
    supplied = power_flow(grid).injection[0].real
    assert margin(grid, limits={"P:1": (None, supplied)}).on_boundary


def test_broken_case_limits_raise_the_alarm():
    result = margin("case14", case_limits=["voltage", "reactive"])
    assert result.alarm
    assert result.broken == ("qmin at bus 1", "vmax at bus 7")


@pytest.mark.parametrize(
    "case", ["case9", "case57", "case300", "case33bw", "case69", "case136ma", "case70da"]
)
def test_the_alarm_comes_early_and_not_at_light_load(case):
    grid = load_grid(case)
    nose = find_nose(grid, reactive_limits=True).step
    results = {loading: margin(grid, scale=loading * nose) for loading in (0.3, 0.6, 0.82, 0.95, 0.9999)}
    assert [result.alarm for result in results.values()] == [False, False, True, True, True]
    assert all(
        results[loading].loading == pytest.approx(loading, abs=0.04) for loading in (0.82, 0.95, 0.9999)
    )


@pytest.mark.parametrize("seed", [34, 87, 116, 117, 119, 130])
def test_the_alarm_is_on_time_where_generators_make_the_estimate_read_low(seed):
    grid = random_grid(seed, generators=2, loops=seed % 2)
    assert margin(grid, scale=0.82 * find_nose(grid).step).alarm


def test_no_load_gives_no_alarm():
    result = margin("case33bw", scale=0)
    assert (result.alarm, result.loading, result.thevenin) == (False, 0, None)


@pytest.mark.parametrize("load", [0.05, 0.125, 0.24])
def test_epsilon_loading_and_thevenin_match_the_three_bus_closed_form(load):
    result, root = margin(weng_triangle(load)), np.sqrt(1 - 4 * load)
    assert result.epsilon == pytest.approx(root / load)
    assert result.loading == pytest.approx(4 * load)
    assert result.thevenin.margin == pytest.approx((1 + root) ** 2 / 4 / load - 1)


def test_power_circles_keep_their_power_and_cross_at_both_solutions():
    grid = random_grid(3, loops=2)
    result = margin(grid)
    for circles in result.circles():
        bus = grid.index(circles.bus)

        def power(at, bus=bus):
            return powers(grid, np.where(np.arange(grid.size) == bus, at, result.voltage))[bus]

        for circle, part in ((circles.active, np.real), (circles.reactive, np.imag)):
            assert part(power(circle.centre + circle.radius * 1j)) == pytest.approx(part(grid.injection[bus]))
        assert power(circles.other_crossing) == pytest.approx(grid.injection[bus])
        assert circles.gap > 0.5


def test_circles_touch_at_the_nose_and_a_lossless_bus_has_a_line():
    grid = make_grid([(0, 1, 0.1j)], [0, 1])
    (circles,) = margin(grid, scale=5).circles()
    assert circles.active.centre is None
    assert circles.gap < 1e-4


@pytest.mark.parametrize("weight", [0.6, 1, 1.5])
def test_a_pareto_point_is_on_the_boundary_and_beats_every_other_state(weight):
    grid, random = weng_triangle(), np.random.default_rng(0)
    point = margin(grid).pareto({3: weight})
    states = np.column_stack([np.ones(5000), random.uniform(0, 1, (5000, 2))])
    best = max(-powers(grid, state).real @ [0, 1, weight] for state in states)
    assert point.is_maximum
    assert best <= point.weighted_total < best + 1e-3
    assert margin(grid, voltage=point.voltage).on_boundary


def test_pareto_points_with_transformers_saddles_and_lossless_lines():
    result = margin("case14")
    for weights, is_maximum in (({}, True), ({4: 2}, False)):
        point, values = result.pareto(weights), np.ones(13)
        values[2] = weights.get(4, 1)
        assert point.is_maximum == is_maximum
        assert values @ consumption_rows(result.grid, point.voltage) == pytest.approx(0, abs=1e-6)
    with pytest.raises(NotApplicableError, match="lossless"):
        margin(ali_triangle()).pareto()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"norm": 3}, "1 or 2"),
        ({"reference": 99}, "no bus 99"),
        ({"alarm_at": float("nan")}, "alarm"),
        ({"vmin": 1.1, "vmax": 0.9}, "below vmax"),
        ({"vmin": -1}, "vmin must be"),
        ({"case_limits": ["line"]}, "did you mean 'lines'"),
        ({"limits": {"X:2": (0, 1)}}, "expected P or Q"),
        ({"limits": {"V:2": (float("nan"), 1)}}, "low end"),
        ({"limits": {"I:1-9": (None, 1)}}, "no closed branch"),
        ({"limits": {"I:1-2": (0.5, 1)}}, "upper limit"),
        ({"voltage": [1, 1]}, "each of 3 buses"),
        ({"voltage": [1, 0, 1]}, "zero at bus 2"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        margin(weng_triangle(), **options)


@pytest.mark.parametrize("weights", [{2: -1}, {2: float("inf")}, {1: 2}, {2: 0, 3: 0}])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="weight"):
        margin(weng_triangle()).pareto(weights)
