"""Reactive limits and the voltage band: the file's own by default, and the user's where given."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import voltswarm
from voltswarm.cli.main import build_app

# A generator holds 1 p.u. behind a reactance of 1 p.u. Free, it carries a load of 1 p.u. Once it is at its
# limit Q, the nose is at the root of 0.25 + Q.
CONDENSER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 2 50 0 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 999 -999 1 100 1 999 0; 2 0 0 20 -20 1 100 1 0 0];
mpc.branch = [1 2 1e-9 1 0 0 0 0 0 0 1 -360 360];
"""
SAGGING = """new circuit.c basekv=12.47 pu=1 mvasc3=1e6 mvasc1=1e6
new line.l bus1=sourcebus bus2=b r1=3 x1=3 r0=3 x0=3 c1=0 c0=0 length=1
new load.b bus1=b kv=12.47 kw=3000 pf=1 vminpu=0.5
set voltagebases=[12.47]
calcv
"""  # 0.937 p.u. at bus b


def answer(*words):
    done = CliRunner().invoke(build_app(), [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("options", "nose"),
    [((), 0.45**0.5), (("--reactive-limits",), 0.45**0.5), (("--no-reactive-limits",), 1)],
)
def test_every_commands_loading_keeps_to_reactive_limits_unless_told_not_to(tmp_path, options, nose):
    case = tmp_path / "condenser.m"
    case.write_text(CONDENSER)
    scenario = tmp_path / "scenario.toml"
    scenario.write_text('grid = "condenser.m"\nduration = "5min"\n')
    loadings = [
        1 / answer("assess", case, *options)["loadability"],
        answer("margin", case, *options)["loading"],
        answer("distance", case, *options)["ac_loading"],
        answer("run", scenario, "--transport", "sim", "--out", tmp_path / "run", *options)["peak_loading"],
    ]
    assert loadings == pytest.approx([0.5 / nose] * 4, abs=1e-5)


def test_a_load_that_only_an_unlimited_generator_carries_has_no_solution():
    assert voltswarm.assess("case39", scale=1.4).solvable is False
    assert not voltswarm.margin("case39", scale=1.4).solvable
    assert voltswarm.distance("case39", analogue="reactive", scale=1.4).ac_solvable is False
    assert voltswarm.assess("case39", scale=1.4, reactive_limits=False).solvable


def test_inspect_and_consensus_keep_to_reactive_limits(tmp_path):
    case = tmp_path / "overloaded.m"
    case.write_text(CONDENSER.replace("2 2 50", "2 2 80"))
    assert answer("inspect", case)["grid"]["power_flow"] != "solved"
    assert answer("consensus", case)["true_vsia"] is None
    assert answer("consensus", case, "--no-reactive-limits")["solvable"]


def test_place_takes_the_loading_of_assess():
    placed = voltswarm.place("case4_dist", meters=4, scale=30, trials=3)
    assert placed.loading == pytest.approx(1 / voltswarm.assess("case4_dist", scale=30).loadability)
    assert placed.error_p95 < 0.05


def test_a_run_collapses_where_its_generator_is_at_its_limit(tmp_path):
    load = {"step": [{"buses": [400], "at": 0, "factor": 125}]}
    scenario = {"grid": "case4_dist", "duration": "10min", "load": load}
    timeline = voltswarm.run(scenario, out=tmp_path, transport="sim").timeline
    assert (timeline.loading_true > 1).all()
    assert set(timeline.state) == set(timeline.central_state) == {"critical"}


@pytest.mark.parametrize(
    ("line", "band", "verdict"),
    [
        ("", (0.9, 1.1), "ok"),
        ("set normvminpu=0.95 normvmaxpu=1.05", (0.95, 1.05), "undervoltage"),
        ("Set NormVmin = 0.93", (0.93, 1.1), "ok"),
    ],
)
def test_an_opendss_feeder_has_the_band_that_its_script_sets(tmp_path, line, band, verdict):
    (tmp_path / "feeder.dss").write_text(SAGGING + line)
    found = voltswarm.assess(tmp_path / "feeder.dss")
    assert {*zip(found.grid.v_min, found.grid.v_max, strict=True)} == {band}
    assert found.limits == verdict


def test_assess_takes_a_band():
    assert answer("assess", "case33bw")["limits"] == "ok"
    found = answer("assess", "case33bw", "--vmin", 0.95)
    grid = voltswarm.load_grid("case33bw")
    at_limit = voltswarm.power_flow(grid.scaled(found["first_limit_multiple"]))
    assert found["limits"] == "undervoltage"
    assert np.abs(at_limit.voltage).min() == pytest.approx(0.95, abs=1e-5)
    assert voltswarm.assess(grid, vmax=0.99).limits == "overvoltage"


def test_a_scenarios_band_holds_for_the_truth_and_the_agents(tmp_path):
    scenario = tmp_path / "scenario.toml"
    scenario.write_text('grid = "case33bw"\nduration = "5min"\n')
    answer("run", scenario, "--vmin", 0.95, "--transport", "sim", "--out", tmp_path / "run")
    timeline = voltswarm.open_run(tmp_path / "run").timeline
    assert list(timeline.limits_true) == list(timeline.limits_agents) == ["undervoltage"]


@pytest.mark.parametrize(
    ("band", "cause"),
    [({"vmin": 95}, "per unit"), ({"vmin": 1, "vmax": 0.9}, "must be below"), ({"vmin": 1.2}, "no range")],
)
def test_a_band_that_is_none_is_refused(tmp_path, band, cause):
    with pytest.raises(voltswarm.InputError, match=cause):
        voltswarm.assess("case33bw", **band)
    with pytest.raises(voltswarm.InputError, match=cause):
        voltswarm.run({"grid": "case33bw", "limits": band}, out=tmp_path, transport="sim")
