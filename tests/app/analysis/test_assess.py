import json
from dataclasses import replace

import numpy as np
import pytest
from made_grids import make_grid

from voltswarm import InputError, assess, load_grid, synthetic_feeder
from voltswarm.analysis.papers.aolaritei import paper_rows
from voltswarm.grid.model import PQ, SLACK

GRIDS = {
    "radial": lambda: load_grid("case33bw"),
    "meshed": lambda: load_grid("case14"),
    "collapsed": lambda: load_grid("case69").scaled(4),
    "unloaded": lambda: load_grid("case69").scaled(0),
    "with a generator": lambda: load_grid("case4_dist"),
    "dc": lambda: make_grid([(0, 1, 0.2), (1, 2, 0.2)], [0, 1.6, 0], kind=[SLACK, PQ, SLACK], dc=True),
    "one bus": lambda: make_grid([], [0.1]),
    "large": lambda: synthetic_feeder(2500),
}


def test_json_of_a_scaled_feeder(cli):
    found = json.loads(cli("assess", "case33bw", "--scale", 2, "--json").stdout)
    assert (found["solvable"], found["buses"], found["weakest_bus"], found["reasons"]) == (True, 33, 18, {})
    assert found["load_mw"] == pytest.approx(7.43)
    assert found["loadability"] == pytest.approx(3.62218 / 2, abs=1e-5)
    assert 0 < found["vsia"] - found["vsi"] < found["error_bound"]
    assert min(found["losses_mw"], found["vmin_pu"], found["certified_gain"]) > 0


def test_text_and_plot_of_a_collapsed_meshed_grid(cli, tmp_path):
    text = cli("assess", "case39", "--scale", 1.5, "--reactive-limits", "--plot", "nose.png").stdout
    assert "NO SOLUTION, at 115.5% of the load" in text
    assert "form a loop" in text
    assert (tmp_path / "nose.png").read_bytes().startswith(b"\x89PNG")


def test_the_figures_of_case33bw():
    found = assess("case33bw")
    assert (found.vmin_bus, found.vmax_bus, found.buses_outside_limits) == (18, 1, 0)
    assert found.losses_mw == pytest.approx(0.2026771, abs=1e-7)
    assert (found.vsi, found.vsia) == pytest.approx((-0.1103899, -0.1103816), abs=1e-7)
    assert found.certified_gain == pytest.approx(0.014597, abs=1e-6)


@pytest.mark.parametrize("kind", GRIDS)
def test_every_figure_is_a_number_or_has_a_reason(kind, tmp_path):
    found = assess(GRIDS[kind]())
    summary = found.summary()
    assert {name for name, value in summary.items() if value is None} == set(found.reasons)
    assert np.isfinite([value for value in summary.values() if isinstance(value, float)]).all()
    assert found.solvable == (kind != "collapsed")
    found.plot(tmp_path / "plot.svg")
    assert "<svg" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize("scale", [1, 0.5])
def test_the_curve_has_both_roots_of_two_buses(scale):
    curve = assess(make_grid([(0, 1, 0.4j)], [0, 1 / scale]), scale=scale).summary()["curve"]
    multiple, voltage = np.array([curve["multiple"], curve["voltage_pu"]])
    assert voltage**4 - voltage**2 + (0.4 * multiple) ** 2 == pytest.approx(0, abs=1e-6)
    assert voltage[np.isclose(multiple, 1)] == pytest.approx([0.894427, 0.447214], abs=1e-6)
    assert multiple[curve["nose"]] == pytest.approx(1.25)
    assert (np.diff(voltage) < 0).all()


@pytest.mark.parametrize(("case", "limited"), [("case33bw", False), ("case118", False), ("case14", True)])
def test_the_curve_turns_back_at_the_nose(case, limited):
    found = assess(case, reactive_limits=limited)
    curve = found.curve
    assert max(curve.multiple) == curve.multiple[curve.nose] == found.loadability
    assert curve.multiple[-1] < 0.9 * found.loadability
    upper, lower = np.array(curve.voltage_pu)[np.isclose(curve.multiple, 1)]
    assert lower < upper - 0.2


def test_flags_show_no_type_in_the_help(cli):
    text = cli("assess", "--help").stdout
    assert "--three-phase" in text and "bool" not in text.lower()


def test_notes_and_voided_bounds():
    grid = load_grid("case33bw")
    found = assess(
        replace(grid, generation=np.where(np.arange(33) == 17, 0.1, 0j), notes=("merged two buses",))
    )
    assert found.notes == ("merged two buses",)
    assert "flows towards the substation" in found.reasons["error_bound"]
    assert "reactive limits are ignored" in assess("case14", reactive_limits=False).notes[-1]
    assert "fixed injection" in " ".join(assess("case4_dist").notes)


@pytest.mark.parametrize("scale", [-1, np.nan, np.inf])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(InputError, match="scale"):
        assess("case33bw", scale=scale)


def test_the_papers_rows():
    without = {row.quantity: row for row in paper_rows(None)}
    assert all(row.ours is None for row in without.values() if row.printed is not None)
    assert without["VSIA at collapse, case69"].ours == pytest.approx(-0.35, abs=0.005)
    assert "never reached" in without["VSIA at collapse, case69"].remark
    stand_in = [row.ours for row in paper_rows(load_grid("case85")) if row.printed is not None]
    bolognani, simpson_porco, wang = np.reshape(stand_in, (2, 3)).T
    assert bolognani[0] > 0 > bolognani[1] and simpson_porco[0] < 1 < simpson_porco[1] and wang[0] > wang[1]
