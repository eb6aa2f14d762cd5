import json
from dataclasses import replace

import numpy as np
import pytest

from voltswarm import InputError, assess, distance, load_grid, margin, synthetic_feeder
from voltswarm.analysis.papers.examples import ali_triangle
from voltswarm.cli.limit_options import parse_limits


def test_margin_as_json(cli):
    found = json.loads(
        cli("margin", "case5", "--reference", "1", "--circles", "2", "--pareto", "--json").stdout
    )
    assert found["on_boundary"] is False
    assert found["margin"] == pytest.approx(156.463, abs=1e-3)
    assert found["circles"]["bus"] == 2
    assert found["pareto"]["is_maximum"]


def test_margin_as_text_with_a_plot(cli, tmp_path):
    options = (
        "--scale",
        3.3,
        "--circles",
        18,
        "--weight",
        "2=1.001",
        "--limit",
        "V:18=0.9:",
        "--plot",
        "m.svg",
    )
    text = cli("margin", "case33bw", *options).stdout
    for expected in (
        "ALARM",
        "91.1% of the load",
        "vmin at bus 18",
        "Power circles of bus 18",
        "Pareto point",
    ):
        assert expected in text
    assert "Thevenin margin" in (tmp_path / "m.svg").read_text()


@pytest.mark.parametrize(("case", "scale", "limited"), [("case118", 1, False), ("case39", 1.1, True)])
def test_the_loading_is_that_of_assess(case, scale, limited):
    loadability = assess(case, scale=scale, reactive_limits=limited).loadability
    found = margin(case, scale=scale, reactive_limits=limited)
    assert found.loading == pytest.approx(1 / loadability)
    beside = distance(case, scale=scale, analogue="reactive", reactive_limits=limited)
    assert beside.ac_loading == pytest.approx(1 / loadability)


def test_an_unsolvable_grid_is_a_result(cli):
    found = json.loads(cli("margin", "case33bw", "--scale", 4, "--json").stdout)
    assert (found["solvable"], found["margin"], found["alarm"]) == (False, None, True)


def test_plots_keep_odd_bus_names_as_text(tmp_path):
    grid = replace(ali_triangle(), bus_ids=("a", "$\\b", "$c^$"))
    margin(grid).plot(tmp_path / "margin.png")
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_limits_are_parsed():
    assert parse_limits(["Q:69=-0.5:0.5", "I:1-2=:3"]) == {"Q:69": (-0.5, 0.5), "I:1-2": (None, 3)}
    for texts in (["V:3"], ["V:3=1"], ["V:3=a:b"], ["V:3=0.9:", "V:3=:1.1"]):
        with pytest.raises(InputError, match="--limit V:3"):
            parse_limits(texts)


def test_bad_input_exits_with_2(cli):
    assert "--weight" in cli("margin", "case9", "--weight", "5", status=2).stderr


@pytest.mark.parametrize("norm", [1, 2])
def test_a_limit_across_a_near_zero_impedance_with_reactive_power_held(norm):
    # With the supply at its reactive limit and the loads' fixed, nothing can cover more reactive losses.
    grid = load_grid("case16am")
    ordinary = replace(grid, impedance=np.append(1e-3j, grid.impedance[1:]))
    for case in (grid, ordinary):
        found = margin(case, scale=3, norm=norm, hold_reactive=True, case_limits="all")
        assert "qmax at bus 1" in found.binding and found.on_boundary


def test_the_margin_says_when_it_ignores_reactive_limits():
    assert "reactive limits are ignored" in margin("case39", scale=1.4, reactive_limits=False).notes[0]
    limited = margin("case39", scale=1.4, case_limits="reactive", reactive_limits=False)
    assert limited.alarm and not limited.notes


def test_a_voltage_limit_in_per_cent_is_refused():
    with pytest.raises(InputError, match="vmax must be a voltage in per unit"):
        margin("case33bw", vmax=105)
    with pytest.raises(InputError, match="V:18 must be a voltage in per unit"):
        margin("case33bw", limits={"V:18": (None, 105)})


def test_the_readers_notes_reach_the_result():
    grid = replace(synthetic_feeder(5), notes=("a column was not used",))
    assert margin(grid).summary()["notes"] == grid.notes
