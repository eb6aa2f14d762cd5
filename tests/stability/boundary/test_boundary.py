from dataclasses import replace

import numpy as np
import pytest
from made_grids import dense_newton, make_grid, random_grid
from matplotlib.path import Path

from voltswarm import InputError, NotApplicableError, boundary, find_nose, load_grid, power_flow
from voltswarm.analysis.papers.examples import ali_triangle, weng_triangle
from voltswarm.stability.boundary import loops as boundary_loops
from voltswarm.stability.boundary.plane import nearest_limit
from voltswarm.stability.boundary.surface import axes_of

BAND = {"vmin": 0.9, "vmax": 1.1}
TABLE_ONE = [
    ("case9", "P:2", "P:5"),
    ("case14", "P:2", "P:3"),
    ("case57", "P:8", "P:10"),
    ("case300", "P:8", "P:14"),
]


def points(curve):
    return np.column_stack([curve.x, curve.y])


def injection_at(result, point):
    x, y = axes_of(result.grid, result.x, result.y)
    return y.set(x.set(result.grid.injection, point[0]), point[1])


def encloses(curves, point):
    return sum(Path(points(curve)).contains_point(point) for curve in curves) % 2 == 1


def area(curve):
    return (curve.x[:-1] @ curve.y[1:] - curve.y[:-1] @ curve.x[1:]) / 2


def in_band(grid, voltage, vmin=0, vmax=np.inf):
    return bool(vmin <= abs(voltage[grid.pq]).min() and abs(voltage[grid.pq]).max() <= vmax)


def triangle_powers(d2, d3, v3):
    p2, p3 = np.sin(d2) + v3 * np.sin(d2 - d3), v3 * np.sin(d3) + v3 * np.sin(d3 - d2)
    return np.array([p2, p3, 2 * v3**2 - v3 * np.cos(d3) - v3 * np.cos(d3 - d2)])


@pytest.mark.parametrize(
    ("x", "y", "rows"), [("P:2", "P:3", [0, 1]), ("P:2", "Q:3", [0, 2]), ("P:3", "Q:3", [1, 2])]
)
def test_every_point_of_the_three_bus_example_meets_the_closed_form(x, y, rows):
    result = boundary(ali_triangle(), x, y, **BAND, all_solutions=x == "P:3")
    assert len(result.curves) == (6 if x == "P:3" else 1)
    for curve in result.curves:
        assert curve.closed
        for point, limit, voltage in zip(points(curve), curve.limits, curve.voltages, strict=True):
            state, expected = np.array([*np.angle(voltage[1:]), abs(voltage[2])]), np.full(3, 0.02)
            expected[rows] = point
            assert triangle_powers(*state) == pytest.approx(expected, abs=1e-9)
            assert 0.9 - 1e-8 <= state[2] <= 1.1 + 1e-8
            if limit == "solvability":
                jacobian = [triangle_powers(*(state + 1e-20j * step)).imag / 1e-20 for step in np.eye(3)]
                assert np.linalg.svd(jacobian)[1][-1] < 1e-5
            else:
                assert state[2] == pytest.approx({"vmin at bus 3": 0.9, "vmax at bus 3": 1.1}[limit])


def test_two_buses_give_the_parabola_as_an_open_curve():
    result = boundary(make_grid([(0, 1, 1j)], [0, 0.1]), "P:2", "Q:2")
    (curve,) = result.curves
    assert curve.y == pytest.approx(curve.x**2 - 0.25, abs=1e-9)
    assert not curve.closed
    assert abs(curve.voltages[[0, -1], 1]) == pytest.approx(2)
    along = np.linspace(-1, 1, 200_001)
    assert result.nearest.distance == pytest.approx(np.hypot(along + 0.1, along**2 - 0.25).min(), rel=1e-6)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-5])
def test_chords_keep_to_the_accuracy(accuracy):
    # A voltage limit at the end of one line is a circle, here of radius 0.9 round (0, 0.81).
    (curve,) = boundary(make_grid([(0, 1, 1j)], [0, 0.01]), "P:2", "Q:2", **BAND, accuracy=accuracy).curves
    middles = (points(curve)[1:] + points(curve)[:-1])[np.array(curve.limits[:-1]) == "vmin at bus 2"] / 2
    assert np.abs(np.linalg.norm(middles - [0, 0.81], axis=1) - 0.9).max() < accuracy


@pytest.mark.parametrize(("case", "x", "y"), TABLE_ONE)
def test_table_one_by_independent_power_flows_on_either_side(case, x, y):
    result = boundary(case, x, y, **BAND)
    grid, (curve,) = result.grid, result.curves
    assert curve.closed
    assert area(curve) > 0
    base, start = np.array(result.sections[0].base), power_flow(grid).voltage
    for at in range(1, len(curve.x) - 1, 15 if grid.size > 100 else 3):
        sides = [injection_at(result, base + reach * (points(curve)[at] - base)) for reach in (0.999, 1.001)]
        inside, outside = (
            dense_newton(grid, side, 0.05 * start + 0.95 * curve.voltages[at]) for side in sides
        )
        assert in_band(grid, inside, **BAND)
        assert outside is None or not in_band(grid, outside, **BAND)
        if curve.limits[at] != "solvability":
            bus = grid.index(curve.limits[at].split()[-1])
            assert abs(curve.voltages[at, bus]) == pytest.approx(BAND[curve.limits[at][:4]])


@pytest.mark.parametrize(("case", "x", "y"), TABLE_ONE)
def test_every_point_of_a_solvability_curve_is_the_first_nose_on_its_ray(case, x, y):
    """On case14 and case300 the fold runs on through a neck, to other solutions' folds inside the region."""
    result = boundary(case, x, y)
    (curve,) = result.curves
    noses = [
        find_nose(result.grid, injection_at(result, p) - result.grid.injection).step for p in points(curve)
    ]
    assert noses == pytest.approx(np.ones(len(noses)), abs=1e-4)
    angles = np.unwrap(np.angle((points(curve) - result.sections[0].base) @ [1, 1j]))
    assert angles[-1] - angles[0] == pytest.approx(2 * np.pi)
    assert np.diff(angles).min() > -0.01


@pytest.mark.parametrize("seed", range(16))
def test_no_infeasible_point_is_enclosed_and_no_feasible_one_left_out(seed):
    grid = random_grid(seed, loops=seed % 3, generators=seed % 2, export=seed % 4 == 0)
    random = np.random.default_rng(seed)
    names = [f"{quantity}:{grid.bus_ids[bus]}" for quantity in "PQ" for bus in grid.pq]
    result = boundary(grid, *random.choice(names, 2, replace=False), **BAND)
    if not result.curves:
        assert not in_band(grid, power_flow(grid).voltage, **BAND)
        return
    outline = np.vstack([points(curve) for curve in result.curves])
    middle, blur = outline.mean(axis=0), 0.003 * np.ptp(outline, axis=0)
    for point in middle + random.uniform(0, 1.4, (60, 1)) * (random.choice(outline, 60) - middle):
        verdicts = {
            encloses(result.curves, point + blur * way) for way in ((1, 1), (1, -1), (-1, 1), (-1, -1))
        }
        flow = power_flow(grid, injection_at(result, point))
        assert (flow.solved and in_band(grid, flow.voltage, **BAND)) in verdicts


def test_generator_and_line_limits_bind_where_they_say():
    grid = load_grid("case9")
    grid = replace(grid, q_max=np.where(np.isfinite(grid.q_max), 0.6, np.inf))
    (curve,) = boundary(grid, "P:2", "P:5", case_limits=["reactive", "lines"]).curves
    assert {limit.split()[0] for limit in curve.limits} == {"qmax", "rating"}
    ff, ft, tf, tt = grid.branch_admittances
    for at, voltage in enumerate(curve.voltages[:-1]):
        near, far = voltage[grid.branch_from], voltage[grid.branch_to]
        flows = np.maximum(abs(near * (ff * near + ft * far)), abs(far * (tf * near + tt * far)))
        output = (voltage * (grid.admittance @ voltage).conj()).imag
        rooms = {f"qmax at bus {bus}": 0.6 - output[bus - 1] for bus in (1, 2, 3)}
        for start, end, room in zip(grid.branch_from, grid.branch_to, grid.rating - flows, strict=True):
            rooms[f"rating of branch {start + 1}-{end + 1}"] = room
        assert rooms[curve.limits[at]] == pytest.approx(0, abs=1e-8)
        assert min(rooms.values()) > -1e-8
        assert sum(room < 1e-8 for room in rooms.values()) == 1 + (at in curve.corners)


def test_separate_feeders_give_a_rectangle():
    grid = make_grid([(0, 1, 1j), (0, 2, 0.5j)], [0, 0.1, 0.1])
    (curve,) = boundary(grid, "P:2", "P:3").curves
    assert np.maximum(abs(curve.x) / 0.5, abs(curve.y)) == pytest.approx(1, abs=1e-8)
    assert area(curve) == pytest.approx(2, rel=2e-3)


def test_buses_with_equal_voltages_do_not_confuse_the_corners():
    line = [(0, 1, 0.1 + 0.2j)]
    plain = boundary(make_grid(line, [0, 0.1]), "P:2", "Q:2", **BAND)
    stubs = make_grid([*line, (1, 2, 0.1j), (1, 3, 0.1 + 0.1j)], [0, 0.1, 0, 1e-8])
    assert area(*boundary(stubs, "P:2", "Q:2", **BAND).curves) == pytest.approx(area(*plain.curves), rel=5e-3)


@pytest.mark.parametrize("height", [1e-1, 1e-2, 1e-4])
def test_a_hole_is_found_even_between_the_rays(height):
    # As export grows, the voltage at bus 2 peaks at √2 and falls again.
    grid = make_grid([(0, 1, 0.5 + 0.5j), (1, 2, 0.2 + 0.4j)], [0, 0.05, 0.05])
    result = boundary(grid, "P:2", "P:3", limits={"V:2": (None, np.sqrt(2) - height)})
    outer, hole = sorted(result.curves, key=area, reverse=True)
    assert area(hole) < 0 < area(outer)
    assert set(hole.limits) == {"vmax at bus 2"}


def test_a_family_of_slices_with_disconnected_curves_and_a_base_point_outside():
    result = boundary("case300", "P:8", "P:14", **BAND, z="Q:14", at=[0, 5.8])
    assert [len(section.curves) for section in result.sections] == [1, 2]
    assert result.notes == ("Q:14 = 5.8: the base point already breaks the limits: vmax at bus 14",)
    assert (result.base_feasible, result.nearest) == (False, None)
    grid = result.grid
    for curve in result.sections[1].curves:
        injection = axes_of(grid, "Q:14")[0].set(injection_at(result, points(curve).mean(axis=0)), 5.8)
        assert in_band(grid, power_flow(grid, injection).voltage, **BAND)


def test_a_region_too_small_for_any_ray_is_found():
    limits = {"P:2": (0.30, 0.301), "P:3": (0.2, 0.201)}
    (curve,) = boundary(ali_triangle(), "P:2", "P:3", limits=limits).curves
    assert area(curve) == pytest.approx(1e-6)


def test_limits_that_the_plane_cannot_mend_give_no_curve():
    result = boundary("case57", "P:8", "P:10", case_limits=["voltage"])
    assert not result.curves
    assert "already breaks the limits: vmin at bus 31" in result.notes[0]


@pytest.mark.parametrize("load", [0.25, 0.3])
def test_the_curve_is_the_same_from_a_base_point_on_or_beyond_it(load):
    result = boundary(weng_triangle(load), "P:2", "P:3")
    (curve,) = result.curves
    assert np.interp(0, (curve.x - curve.y), curve.x) == pytest.approx(-0.25, abs=2e-3)
    assert result.nearest is None or result.nearest.distance < 1e-6


def test_a_lost_curve_is_reported(monkeypatch):
    monkeypatch.setattr(boundary_loops, "MOST_POINTS", 20)
    result = boundary("case9", "P:2", "P:5")
    assert "MISSING" in result.notes[0]
    assert not result.summary()["complete"]


@pytest.mark.parametrize("scale", [0.2, 2, 3.62])
def test_the_nearest_limit_is_the_least_of_all_noses(scale):
    grid = load_grid("case33bw").scaled(scale)
    nearest = nearest_limit(grid, power_flow(grid), "P:18", "Q:18")
    towards = complex(nearest.x, nearest.y) - grid.injection[17]
    steps = [
        find_nose(grid, np.eye(33)[17] * np.exp(1j * (np.angle(towards) + turn))).step
        for turn in (0, -0.01, 0.01, -0.5, 0.5)
    ]
    assert nearest.distance == pytest.approx(steps[0], rel=1e-6)
    assert steps[0] == min(steps)


def test_the_nearest_limit_is_zero_outside():
    grid = load_grid("case33bw")
    broken = nearest_limit(grid, power_flow(grid), "P:18", "Q:18", vmin=0.95)
    collapsed = nearest_limit(grid, power_flow(grid, 5 * grid.injection), "P:18", "Q:18")
    assert (broken.distance, broken.limit) == (0, "vmin at bus 18")
    assert (collapsed.distance, collapsed.limit) == (0, "solvability")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "P:1"}, "slack"),
        ({"x": "Q:2"}, "holds its voltage"),
        ({"x": "p: 5"}, "comes twice"),
        ({"x": "V:4"}, "expected P or Q"),
        ({"x": "P:99"}, "no bus '99'"),
        ({"z": "Q:5"}, "both a third injection"),
        ({"at": [1]}, "both a third injection"),
        ({"z": "Q:5", "at": [float("nan")]}, "finite"),
        ({"z": "Q:5", "at": range(101)}, "too many"),
        ({"accuracy": 0}, "accuracy"),
        ({"vmax": float("inf")}, "vmax"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        boundary("case9", **{"x": "P:2", "y": "P:5"} | options)


def test_what_does_not_apply_is_refused():
    with pytest.raises(NotApplicableError, match="9 buses"):
        boundary("case9", "P:2", "P:5", all_solutions=True)
    with pytest.raises(InputError, match="DC grid"):
        boundary(replace(weng_triangle(), dc=True), "P:2", "Q:3")
