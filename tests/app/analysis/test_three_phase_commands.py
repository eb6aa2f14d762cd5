import json
from dataclasses import replace

import numpy as np
import pytest
from public_feeders import REFERENCE, feeder_path, public_feeder
from three_phase_copy import three_phase_copy

import voltswarm
from voltswarm import InputError, NotApplicableError, assess, distance, load_grid, screen
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.stability.dc.distance import infinity_distance
from voltswarm.stability.dc.model import dc_analogue
from voltswarm.stability.dc.phases import phase_analogue


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    return three_phase_copy(load_grid("case33bw"), tmp_path_factory.mktemp("copy"))


@pytest.mark.parametrize("name", REFERENCE)
def test_the_public_feeders(name):
    expected = REFERENCE[name]
    grid = public_feeder(name)
    found = assess(grid)
    assert found.loadability == pytest.approx(expected["loadability"], rel=1e-4)
    assert found.weakest_bus == expected["weakest_bus"]
    assert found.voltages_pu[expected["vmin_node"]] == pytest.approx(expected["vmin_pu"], abs=1e-5)
    assert found.losses_mw == pytest.approx(expected["losses_mw"], rel=1e-4, abs=1e-6)
    assert sorted(found.taps.values()) == sorted(expected["taps"].values())
    if name.startswith("37Bus"):  # a delta system, whose lowest voltage to ground no customer gets
        assert found.vmin_pu > 0.9 and "-" in found.vmin_phase
    else:
        assert found.vmin_pu == pytest.approx(expected["vmin_pu"], abs=1e-5)
    for analogue in ("resistive", "reactive"):
        assert distance(grid, analogue=analogue).distance > 0


def test_json_has_the_balanced_keys_and_the_phases(cli, tmp_path):
    found = json.loads(cli("assess", feeder_path("13Bus"), "--json", "--scale", 2, "--plot", "a.svg").stdout)
    assert set(assess("case33bw").summary()) < set(found)
    assert {name for name, value in found.items() if value is None} == set(found["reasons"])
    assert (found["weakest_phase"], found["weakest_section"]["to_bus"]) == ("3", "671")
    assert found["taps"]["reg1"] == found["taps"]["reg3"] == 16
    assert found["loadability"] > 1.05 * 2.61792 / 2  # which it is at the file's taps
    assert any("Taps and capacitors follow the load" in note for note in found["notes"])
    assert "phase 3" in (tmp_path / "a.svg").read_text()


def test_a_scale_past_the_nose_has_no_solution(copy, tmp_path):
    found = assess(copy, scale=4)
    assert (found.solvable, found.collapsed, found.vmin_pu) == (False, True, None)
    assert found.loadability == pytest.approx(3.62218 / 4, rel=1e-5)
    found.plot(tmp_path / "a.png")


def test_a_state_beyond_the_nose_is_collapse(cli, tmp_path):
    path = three_phase_copy(load_grid("case33bw"), tmp_path, scale=40, load_options="model=2")
    grid = load_grid(path)
    found = assess(grid)
    assert (found.solvable, found.collapsed, found.loadability, found.vsi) == (False, True, None, None)
    assert found.vmin_pu < 0.3
    found.plot(tmp_path / "a.png")
    text = cli("assess", path).stdout
    assert text.startswith("WARNING: ") and "COLLAPSED, its state is beyond the nose" in text
    assert distance(grid).ac_solvable is False
    assert "COLLAPSED" in screen(grid, scenarios=2).notes[0]


def test_warnings_come_first():
    grid = replace(load_grid("case33bw"), notes=("a remark", "WARNING: phases are summed"))
    for result in (assess(grid), screen(grid, scenarios=2), distance(grid), voltswarm.margin(grid)):
        assert result.notes[0] == "WARNING: phases are summed"


def test_three_like_phases_screen_as_the_balanced_feeder_does(copy, tmp_path):
    balanced = screen("case33bw", scale=3, scenarios=60)
    grid = load_grid(copy)
    order = [balanced.grid.index(bus) for bus in grid.bus_ids]
    rebase = balanced.grid.base_mva / grid.base_mva
    found = screen(grid, balanced.injections[:, order] * rebase, scale=3)
    assert found.evidence.tolist().count(1) == balanced.evidence.tolist().count(1) > 0
    assert found.verdicts.tolist() == balanced.verdicts.tolist() and found.unsolvable
    assert found.gain().true == pytest.approx(balanced.gain().true * rebase, rel=1e-4)
    assert found.box(0.01).gain == pytest.approx(balanced.box(0.01).gain, rel=1e-4)
    assert found.section(rays=4).base == pytest.approx(balanced.section(rays=4).base * rebase)


def test_a_scenario_may_load_an_empty_bus_but_an_axis_may_not(tmp_path):
    path = tmp_path / "scenarios.csv"
    path.write_text("scenario,P load 680 [kW]\nshop,100\nsmelter,90000\n")
    found = screen(feeder_path("13Bus"), path)
    assert found.verdicts.tolist() == ["solvable", "unsolvable"]
    with pytest.raises(InputError, match="bus 633 has no load"):
        found.section("P:633")


@pytest.mark.parametrize("analogue", ["resistive", "reactive"])
def test_each_of_three_like_phases_has_a_third_of_the_dc_distance(copy, analogue):
    layout = layout_of(feeder_of(load_grid(copy)))
    dc = phase_analogue(layout, analogue, layout.circuit.demand, layout.circuit.settings)
    in_mva = infinity_distance(dc).distance * layout.feeder.grid.base_mva
    assert 3 * in_mva == pytest.approx(10 * distance("case33bw", analogue=analogue).distance, rel=1e-5)


@pytest.mark.parametrize(
    "method",
    [
        voltswarm.power_flow,
        voltswarm.find_nose,
        voltswarm.margin,
        lambda grid: voltswarm.boundary(grid, "P:18", "Q:18"),
        lambda grid: loading_of(grid, np.zeros(grid.size)),
        lambda grid: dc_analogue(grid, "resistive"),
    ],
)
def test_balanced_methods_refuse_the_outline(copy, method):
    with pytest.raises(NotApplicableError, match="is a three-phase feeder"):
        method(load_grid(copy))
