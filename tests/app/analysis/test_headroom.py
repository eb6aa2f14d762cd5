import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from opendss_growth import Growing
from public_feeders import public_feeder
from three_phase_copy import three_phase_copy

from voltswarm import InputError, assess, find_nose, headroom, load_grid, power_flow
from voltswarm.grid.model import plain_grid
from voltswarm.grid.section import weak_section
from voltswarm.scenarios.reader import bundled_scenarios

SWITCHED = """
new circuit.c basekv=12.47 bus1=s r1=0.5 x1=2 r0=0.5 x0=2
new line.a bus1=s bus2=a r1=1 x1=2 r0=2 x0=4 normamps=0
new transformer.t buses=[a r] kvs=[12.47 12.47] kvas=[90000 90000] xhl=1
new regcontrol.t transformer=t winding=2 vreg=121 band=2 ptratio=60 {regulator}
new line.b bus1=r bus2=b r1=1 x1=3 r0=2 x0=6 normamps=0
new load.b1 bus1=b.1 phases=1 kv=7.2 kw=100 kvar=40 vminpu=0.5
new load.b bus1=b kv=12.47 kw=700 kvar=250 vminpu=0.5
new generator.sun bus1=a kv=12.47 kw=400 pf=1 vminpu=0.5
new capacitor.b bus1=b kv=12.47 {bank}
new capcontrol.b capacitor=b element=line.b terminal=2 ptratio=60 ctratio=1 delay=99 {control}
set voltagebases=[12.47]
calcv
"""


@pytest.fixture(scope="module")
def regulated():
    return load_grid(bundled_scenarios()["regulated-day"].with_name("regulated.dss"))


def line(generation=0.0):
    """1 MW at unity power factor behind 0.1 p.u. of resistance, which can carry 2.5 MW."""
    grid = plain_grid("line", 1.0, np.array([0, 1 + 0j]), np.array([[0, 1]]), np.array([0.1 + 0j]))
    return replace(grid, generation=np.array([0, generation + 0j]))


def test_generation_is_held_as_in_the_closed_form():
    found = headroom(line(0.5))
    assert (found.collapse_kw, found.limit_kw) == pytest.approx((2000, 400), rel=1e-4)  # 0.9 MW at 0.9 p.u.
    assert (found.limit, found.limit_bus) == ("undervoltage", 2)
    assert found.buses[0]["collapse_kw"] == pytest.approx(2000)
    ranked = [(row["kind"], row["collapse_kw"]) for row in found.contingencies]
    assert ranked == [("plant", pytest.approx(1500)), ("sag", pytest.approx(2500 * 0.95**2 - 500))]
    assert headroom(line(0.5), vmin=0.3).limit == "collapse"


def test_a_load_that_feeds_in_is_a_plant():
    ends = np.array([[0, 1], [1, 2]])
    grid = plain_grid("line", 1.0, np.array([0, 1, -0.5 + 0j]), ends, np.array([0.1, 1e-7 + 0j]))
    found = headroom(grid, buses="none")
    assert (found.load_kw, found.collapse_kw) == pytest.approx((1000, 2000), rel=1e-4)
    assert found.contingencies[0]["collapse_kw"] == pytest.approx(1500, rel=1e-4)


def test_past_a_limit_there_is_no_room_and_past_collapse_load_must_go():
    broken = headroom(line())
    assert (broken.limit_kw, broken.collapse_kw) == (0, pytest.approx(1500))
    assert broken.breaches[0]["kind"] == broken.limit == "undervoltage"
    collapsed = headroom(line(), scale=4)
    assert (collapsed.solvable, collapsed.limit_kw, collapsed.collapse_kw) == (False, 0, pytest.approx(-1500))
    assert collapsed.buses[0]["collapse_kw"] is None
    assert "no load" in headroom(line(), scale=0).reason
    assert headroom(line(), scale=0).buses[0]["collapse_kw"] == pytest.approx(2500)


@pytest.mark.parametrize(("case", "bus"), [("case69", 65), ("case9", 5)])
def test_figures_are_those_of_the_nose_and_of_a_power_flow(case, bus):
    grid = load_grid(case)
    kw = 1000 * grid.base_mva
    found = headroom(grid, buses=[bus], power_factor=0.8, contingencies=False, vmin=0.85)
    pattern = -grid.load / grid.load.real.sum()
    assert found.collapse_kw == pytest.approx(kw * find_nose(grid, pattern, reactive_limits=True).step, 1e-3)
    (row,) = found.buses
    at_bus = -(1 + 0.75j) * (np.arange(grid.size) == grid.index(bus)) / kw
    solved = [
        power_flow(grid, grid.injection + share * row["collapse_kw"] * at_bus, reactive_limits=True).solved
        for share in (0.999, 1.001)
    ]
    assert solved == [True, False]
    limits = [
        assess(replace(grid, load=grid.load - share * row["limit_kw"] * at_bus), vmin=0.85).limits
        for share in (0.999, 1.001)
    ]
    assert limits == ["ok", row["limit"]]


def test_each_line_of_a_loop_is_a_transfer_and_three_phases_agree(tmp_path):
    grid = load_grid("case33bw")
    found = headroom(grid, buses=18)
    transfers = {row["name"]: row for row in found.contingencies if row["kind"] == "transfer"}
    assert len(transfers) == 9 + 6 + 14 + 20 + 10  # the lines in the loops of Baran and Wu's five ties
    ends = list(zip((grid.branch_from + 1).tolist(), (grid.branch_to + 1).tolist(), strict=True))
    closed = grid.closed ^ np.array([set(pair) in ({12, 22}, {7, 8}) for pair in ends])
    expected = (find_nose(replace(grid, closed=closed)).step - 1) * 3715
    assert transfers["close 12-22, open 7-8"]["collapse_kw"] == pytest.approx(expected)
    copy = headroom(three_phase_copy(grid, tmp_path), buses=18)
    assert (copy.collapse_kw, copy.limit_kw) == pytest.approx((found.collapse_kw, found.limit_kw), rel=1e-3)
    assert copy.buses[0]["collapse_kw"] == pytest.approx(found.buses[0]["collapse_kw"], rel=1e-3)
    sag = next(row for row in found.contingencies if row["kind"] == "sag")
    assert copy.contingencies[0]["collapse_kw"] == pytest.approx(sag["collapse_kw"], rel=1e-3)


def agrees_with_opendss(grid, buses):
    found = headroom(grid, buses=buses, contingencies=False)
    peer = Growing(grid)
    for row in [found.summary() | {"bus": None}, *found.buses]:
        collapse = peer.choose(row["bus"], found.power_factor).collapse_kw(first_share=0.01)
        limit = peer.choose(row["bus"], found.power_factor).limit_kw(row["limit_kw"] / 200.5)
        assert (row["collapse_kw"], row["limit_kw"]) == pytest.approx((collapse, limit), rel=0.01)
    return found


def test_controls_act_as_in_opendss(regulated):
    agrees_with_opendss(regulated, ["d1", "house"])
    found = agrees_with_opendss(public_feeder("34Bus"), ["828"])
    assert found.collapse_kw > 1.2 * found.held_collapse_kw


@pytest.mark.parametrize(
    ("regulator", "bank", "control"),
    [
        (
            "ptphase=max r=2 x=3 ctprim=300",
            "kvar=1800 numsteps=3 states=[0 0 0]",
            "type=voltage on=112 off=132 ptphase=min",
        ),
        ("bus=b vlimit=0", "kvar=900 states=[0]", "type=current on=150 off=50 ctphase=avg"),
        ("ldc_z=4 ctprim=300", "kvar=900 states=[0]", "type=kvar terminal=1 on=1100 off=-300"),
        ("maxtapchange=0", "kvar=900", "type=kvar terminal=1 on=9e4 off=-100 voltoverride=y vmin=108"),
        ("", "kvar=900 states=[0]", "type=pf terminal=1 on=0.93 off=-0.95"),
    ],
)
def test_each_kind_of_control(tmp_path, regulator, bank, control):
    path = tmp_path / "switched.dss"
    path.write_text(SWITCHED.format(regulator=regulator, bank=bank, control=control))
    found = agrees_with_opendss(load_grid(path), [])
    assert found.collapse_kw > 1.02 * found.held_collapse_kw
    assert not found.notes


def test_a_control_that_is_not_followed_is_named_and_one_that_hunts_is_held(tmp_path):
    path = tmp_path / "switched.dss"
    path.write_text(SWITCHED.format(regulator="", bank="kvar=900", control="type=time on=8 off=20"))
    assert "capcontrol.b" in headroom(path, buses="none").notes[0]
    hunting = "type=kvar terminal=1 on=1100 off=1000"
    path.write_text(SWITCHED.format(regulator="", bank="kvar=900 states=[0]", control=hunting))
    found = headroom(path, buses="none")
    assert found.collapse_kw > found.held_collapse_kw
    assert [row["kind"] for row in found.contingencies] == ["sag", "plant"]


def test_assess_lets_the_controls_settle_at_its_scale():
    grid = public_feeder("34Bus")
    assert assess(grid).loadability < 1.55
    found = assess(grid, scale=1.55)
    peer = Growing(grid).choose()
    assert all(peer.solves(kw) for kw in np.linspace(0, 0.55 * peer.load_kw, 100))
    assert found.solvable
    assert list(found.taps.values()) == [control.TapNumber for control in peer.dss.RegControls]
    assert min(found.voltages_pu.values()) == pytest.approx(peer.dss.AllBusVmagPu.min(), abs=1e-3)
    room = headroom(grid, buses="none", contingencies=False)
    beyond = headroom(grid, scale=2, buses="none", contingencies=False)
    assert beyond.collapse_kw == pytest.approx(room.collapse_kw - room.load_kw, rel=2e-3)


def test_contingencies_hold_the_taps(regulated):
    found = headroom(regulated, buses="none")
    rows = {row["name"]: row["collapse_kw"] for row in found.contingencies}
    assert list(rows.values()) == sorted(rows.values())
    assert len([name for name in rows if name.startswith("close line.tie, open ")]) == 5
    # With no generation, the load at the nose goes by the square of the source's voltage.
    nose = found.load_kw + found.held_collapse_kw
    assert found.load_kw + rows["a 5% sag of the source"] == pytest.approx(0.95**2 * nose, rel=1e-4)
    peer = Growing(regulated)
    peer.engine.Text.Commands("set controlmode=off\nedit capacitor.m5 states=[0]")
    assert rows["loss of capacitor.m5"] == pytest.approx(peer.collapse_kw(), rel=0.01)


def test_a_state_beyond_the_nose_has_no_room(tmp_path):
    path = three_phase_copy(load_grid("case33bw"), tmp_path, scale=40, load_options="model=2")
    found = headroom(path, buses=18)
    assert (found.solvable, found.collapse_kw, found.buses[0]["collapse_kw"]) == (False, None, None)
    found.plot(tmp_path / "a.png")


def test_the_weak_section_is_where_the_load_is_and_on_the_phase_that_feeds_it(regulated):
    # Equal lines in a row. The last bus's own load causes 4 of its drop's 4 + 30 + 1 parts.
    ends = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])
    row = plain_grid("row", 1.0, np.array([0, 1, 0, 10, 1 + 0j]), ends, np.full(4, 0.001j))
    section = weak_section(row, 5)
    assert (section.from_bus, section.to_bus, section.buses) == (3, 4, 2)
    house = weak_section(regulated, "house", "2")  # a leg of a service on phase 1
    assert (house.phase, house.buses > 1) == ("1", True)
    assert weak_section(load_grid("case9"), 5) is None


def test_the_command_prints_draws_and_exports(cli, tmp_path):
    done = cli("headroom", "case33bw", "--buses", "18, 33", "--json", "--out", "a.csv", "--plot", "a.svg")
    found = json.loads(done.stdout)
    assert found["collapse_kw"] > found["limit_kw"] > 0
    assert found["contingencies"][0]["collapse_kw"] < found["collapse_kw"]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["bus"], row["limit_bus"]) for row in rows] == [("18", "18"), ("33", "33")]
    assert float(rows[0]["limit_kw"]) == pytest.approx(found["buses"][0]["limit_kw"], rel=1e-5)
    assert "until collapse" in (tmp_path / "a.svg").read_text()
    text = cli("headroom", "case33bw", "--scale", 4, "--buses", "none", "--no-contingencies").stdout
    assert "PAST COLLAPSE, there is no solution until 1,404 kW of load is shed" in text


def test_bad_input_is_named_and_names_stay_text(tmp_path):
    with pytest.raises(InputError, match="no bus 99"):
        headroom(line(), buses=[99])
    with pytest.raises(InputError, match="power factor"):
        headroom(line(), power_factor=95)
    headroom(replace(line(), bus_ids=("a", "=1+1"))).to_csv(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("'=1+1,")
