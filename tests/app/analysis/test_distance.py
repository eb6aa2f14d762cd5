import json
from dataclasses import replace

import numpy as np
import pytest
from made_grids import make_grid
from three_phase_copy import three_phase_copy

from voltswarm import InputError, distance, load_grid, power_flow
from voltswarm.analysis.papers.jeeninga import paper_rows


def case39(**options):
    return distance("case39", analogue="reactive", **options)


def test_the_papers_example():
    assert [row.difference for row in paper_rows(None)] == pytest.approx([0, 0, 0], abs=2e-6)


@pytest.mark.parametrize("norm", ["inf", 1, 2])
def test_past_collapse_the_lmi_is_the_proof(norm):
    found = case39(add=2.3, norm=norm, shear=np.geomspace(1e-3, 1e3, 29))
    assert (found.feasible, found.distance, found.upper, found.alternative()) == (False, 0, 0, None)
    assert found.shortfall == pytest.approx(2.3 - 2.183894, abs=1e-6)
    matrix = found.lmi().toarray()
    used = np.flatnonzero(matrix.diagonal())
    assert np.linalg.eigvalsh(matrix[np.ix_(used, used)]).min() > 0
    assert found.ball(0) is False


@pytest.mark.parametrize("norm", ["inf", 1, 2])
def test_both_proofs_hold_in_the_papers_own_matrices(norm):
    grid = load_grid("case33bw")
    incidence = (np.eye(33)[grid.branch_from] - np.eye(33)[grid.branch_to])[grid.closed]
    kirchhoff = incidence.T @ (incidence / grid.impedance.real[grid.closed, None])

    def q(multiplier, demand):
        weighted = multiplier[:, None] * kirchhoff[1:]
        half = np.block(
            [[weighted[:, 1:], weighted[:, :1]], [np.zeros((1, 32)), np.array([[multiplier @ demand]])]]
        )
        return (half + half.T) / 2

    found = distance(grid, analogue="resistive", norm=norm)
    edge = q(found.multiplier, grid.load.real[1:] + found.upper * found.direction)
    assert found.lmi().toarray() == pytest.approx(edge)
    assert np.linalg.eigvalsh(edge).min() == pytest.approx(0, abs=1e-9)
    z = found.alternative()
    assert max(z @ q(unit, grid.load.real[1:]) @ z for unit in np.eye(32)) <= 0


def test_a_ball_is_unknown_only_between_the_bounds():
    found = case39(norm=2)
    radii = found.lower, (found.lower + found.upper) / 2, 1.001 * found.upper
    assert [found.ball(radius) for radius in radii] == [True, None, False]


def test_a_box_goes_by_its_highest_corner():
    found, grid = case39(), load_grid("case39")
    inside, outside = (found.box([grid.injection + 9j, grid.injection - 1j * more]) for more in (2.0, 2.3))
    assert (inside.feasible, outside.feasible) == (True, False)
    assert (inside.margin, outside.shortfall) == pytest.approx((0.183894, 0.116106), abs=1e-6)
    assert distance("case33bw").box(0.5).margin == pytest.approx(distance("case33bw", scale=1.5).distance)
    assert not case39(add=2.3).box(0).feasible


@pytest.mark.parametrize(
    "options",
    [
        {"norm": 0.5},
        {"norm": "nan"},
        {"norm": "two"},
        {"analogue": "active"},
        {"method": "guess"},
        {"scale": -1},
        {"add": np.nan},
        {"shear": "missing.csv"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        distance("case33bw", **options)


def test_the_command_gives_json(cli, tmp_path):
    (tmp_path / "shear.csv").write_text("bus,weight\n" + "".join(f"{bus},2\n" for bus in range(1, 30)))
    (tmp_path / "box.csv").write_text("bus,Q load min [Mvar],Q load max [Mvar]\n12,0,800\n")
    options = "--norm", "1", "--shear", "shear.csv", "--ball", "13", "--box", "box.csv", "--json"
    found = json.loads(cli("distance", "case39", "--analogue", "reactive", *options).stdout)
    assert [found[key] for key in ("distance", "lower", "upper")] == pytest.approx([2 * 6.715517] * 3)
    assert (found["feasible"], found["critical_bus"], found["analogue"]) == (True, 12, "reactive")
    assert (found["ball_feasible"], found["box"]["feasible"]) == (True, False)


@pytest.mark.parametrize(("scale", "expected"), [(1, "0.03894173 p.u."), (9, "Shortfall")])
def test_the_command_prints_and_plots(cli, tmp_path, scale, expected):
    printed = cli(
        "distance", "case33bw", "--analogue", "resistive", "--scale", scale, "--plot", "plot.png"
    ).stdout
    assert expected in printed
    assert "resistive DC analogue" in printed and "no guarantee" in printed
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_collapsed_ac_grid_is_named_before_its_feasible_analogue(cli):
    text = cli("distance", "case33bw", "--scale", 5).stdout
    assert text.startswith("WARNING: the AC power flow has NO SOLUTION")
    assert "138.0% of the load" in text


def test_the_ac_check_counts_what_is_added():
    # Every bus may add 0.03245 p.u. in AC, and 0.03894 in the analogue.
    results = [distance("case33bw", analogue="resistive", add=add) for add in (0.032, 0.033)]
    assert [(each.feasible, each.ac_solvable) for each in results] == [(True, True), (True, False)]


def test_the_ac_distance_is_beside_the_analogues(tmp_path):
    assert distance("case33bw", analogue="resistive").ac_distance == pytest.approx(0.03245, abs=1e-5)
    found = distance("case33bw")
    assert (found.analogue, found.proves_ac) == ("magnitude", True)
    assert 0.85 * found.ac_distance < found.distance <= found.ac_distance
    either_side = [
        distance("case33bw", add=share * found.ac_distance).ac_solvable for share in (0.999, 1.001)
    ]
    assert either_side == [True, False]
    copy = distance(three_phase_copy(load_grid("case33bw"), tmp_path))
    assert not copy.proves_ac
    assert 3 * copy.grid.base_mva * copy.ac_distance == pytest.approx(10 * found.ac_distance, rel=1e-3)


def test_shunts_meshes_and_generators_leave_no_proof():
    assert not any(distance(case).proves_ac for case in ("case18", "case4_dist", "case39"))
    assert distance("case39").analogue == "resistive"


@pytest.mark.parametrize("seed", range(20))
def test_what_the_magnitude_analogue_finds_feasible_is_solvable_in_ac(seed):
    """On any tree without shunts, with taps and series capacitors, and at any power factors."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 12))
    aligned = seed % 2  # each load then drops the voltage all that it can, and the proof is tight
    angle = np.full(size, 0.7) if aligned else random.uniform(-1.5, 1.5, size)
    impedance = random.uniform(0.01, 0.1, size) * np.exp(1j * angle)
    grid = make_grid(
        [(int(random.integers(bus)), bus, impedance[bus]) for bus in range(1, size)], np.zeros(size)
    )
    grid = replace(grid, tap=random.uniform(0.85, 1.15, size - 1) + 0j)
    found = distance(grid, shear=random.lognormal(0, 1, size - 1), method="newton")
    assert found.proves_ac
    limit = np.append(0, found.distance * found.direction)
    for _ in range(5):
        demand = limit * np.exp(1j * (angle if aligned else random.uniform(-np.pi, np.pi, size)))
        assert power_flow(grid, -0.999 * demand).solved
    if aligned:
        assert not power_flow(grid, -1.001 * demand).solved
