import copy
import json
import sys

import pandapower as pp
import pandas as pd
import pytest
from pandapower import networks
from pandapower.converter.matpower import to_mpc
from pandapower_reference import voltage_error

from voltswarm import InputError, load_grid, power_flow
from voltswarm.grid.feeder import feeder_of

# pandapower's own examples predate its current format.
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")

RADIAL = {
    "CIGRE MV": lambda: networks.create_cigre_network_mv(with_der="all"),
    "CIGRE LV": networks.create_cigre_network_lv,
    "Oberrhein": networks.mv_oberrhein,
    "Kerber overhead": networks.create_kerber_landnetz_freileitung_1,
    "Kerber cable": networks.create_kerber_landnetz_kabel_2,
}


@pytest.fixture(scope="module")
def cigre():
    return networks.create_cigre_network_mv(with_der="pv_wind")


@pytest.fixture
def net(cigre):
    return copy.deepcopy(cigre)


def put(table, row, **values):
    for column, value in values.items():
        table.loc[row, column] = value


@pytest.mark.parametrize("name", RADIAL)
def test_benchmark_networks_match_and_are_feeders(name, tmp_path):
    net = RADIAL[name]()
    pp.to_json(net, str(tmp_path / "net.json"))
    for grid in (load_grid(net), load_grid(tmp_path / "net.json")):
        assert voltage_error(net, grid) < 1e-6
        assert len(feeder_of(grid).lines) == grid.size - len(grid.slack)


@pytest.mark.parametrize(("side", "at_star"), [("hv", False), ("hv", True), ("mv", False), ("lv", True)])
def test_three_windings_wards_and_busbars(side, at_star):
    net = networks.example_multivoltage()
    put(net.trafo3w, 0, tap_side=side, tap_pos=3, tap_step_degree=0.0, tap_at_star_point=at_star)
    assert voltage_error(net, load_grid(net)) < 1e-6


def tap(net, kind, side, percent=0.0, degree=0.0):
    put(net.trafo, 0, tap_changer_type=kind, tap_side=side, tap_neutral=0, tap_pos=-2)
    put(net.trafo, 0, tap_step_percent=percent, tap_step_degree=degree, pfe_kw=30, i0_percent=0.8)


def uneven_leakage(net):
    tap(net, "Ratio", "hv", 2)
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = 0.2, 0.9


def tap_table(net):
    tap(net, "Tabular", "lv")
    put(net.trafo, 0, tap_dependency_table=True, id_characteristic_table=0)
    row = {"id_characteristic": 0, "step": -2, "voltage_ratio": 1.03, "angle_deg": 2.0}
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"vk_percent": 11.0, "vkr_percent": 0.2}])


def spare_transformer(net):
    spare = pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_switch(net, 0, spare, "t", closed=False)


def coupler(net, ohms):
    bus = pp.create_bus(net, 20)
    pp.create_switch(net, 5, bus, "b", z_ohm=ohms)
    pp.create_load(net, bus, 0.4, 0.1)


CHANGES = {
    "high-side tap": lambda net: tap(net, "Ratio", "hv", 1.5),
    "low-side cross tap": lambda net: tap(net, "Ratio", "lv", 1.5, 60),
    "ideal shifter": lambda net: tap(net, "Ideal", "lv", degree=2),
    "ideal shifter in percent": lambda net: tap(net, "Ideal", "hv", 2),
    "untyped tap": lambda net: tap(net, None, "hv", 2),
    "tap table": tap_table,
    "uneven leakage": uneven_leakage,
    "off-nominal windings": lambda net: put(net.trafo, 1, vn_lv_kv=21, parallel=2, pfe_kw=20),
    "spare transformer": spare_transformer,
    "closed ring": lambda net: put(net.switch, net.switch.index, closed=True),
    "closed coupler": lambda net: coupler(net, 0),
    "coupler with impedance": lambda net: coupler(net, 0.5),
    "spare busbar": lambda net: pp.create_switch(net, 5, pp.create_bus(net, 20), "b", closed=False),
    "parallel leaky line": lambda net: put(net.line, 1, parallel=2, g_us_per_km=5),
    "dead bus": lambda net: put(net.bus, 11, in_service=False),
    "dead load": lambda net: put(net.load, 0, in_service=False),
    "scaling": lambda net: (put(net.load, 0, scaling=0.5), put(net.sgen, 8, scaling=0.2)),
    "shunt": lambda net: pp.create_shunt(net, 6, -0.3, 0.01, vn_kv=21, step=2, max_step=3),
    "storage": lambda net: pp.create_storage(net, 6, 0.3, 1, q_mvar=0.1),
    "motor": lambda net: pp.create_motor(net, 6, 0.3, 0.85, efficiency_percent=90, loading_percent=70),
    "ward": lambda net: pp.create_ward(net, 6, 0.1, 0.2, 0.3, 0.1),
    "generator": lambda net: pp.create_gen(net, 6, 1, vm_pu=0.98, scaling=0.8),
    "impedance": lambda net: pp.create_impedance(
        net, 3, 13, 0.1, 0.2, 5, gf_pu=0.01, bf_pu=0.02, gt_pu=0, bt_pu=0
    ),
    "another base": lambda net: net.update(sn_mva=25, f_hz=60),
    "idle DC line": lambda net: pp.create_dcline(net, 3, 13, 1, 0, 0, 1, 1, in_service=False),
}


@pytest.mark.parametrize("name", CHANGES)
def test_each_element_matches(net, name):
    CHANGES[name](net)
    assert voltage_error(net, load_grid(net)) < 1e-8


def test_what_cannot_be_modelled_is_refused_by_name_all_at_once(net):
    pp.create_dcline(net, 3, 13, 1, 0, 0, 1, 1, name="link")
    pp.create_svc(net, 5, 1, -10, 1, 145)
    pp.create_impedance(net, 3, 13, 0.1, 0.2, 5, rtf_pu=0.3)
    put(net.load, 2, const_z_p_percent=140)
    put(net.sgen, 1, bus=99)
    put(net.line, 0, r_ohm_per_km=float("nan"))
    pp.create_load(net, pp.create_bus(net, 20), 0.1)
    with pytest.raises(InputError) as caught:
        load_grid(net)
    for problem in ["dcline 0 ('link')", "svc 0", "impedance 0", "more than 100%", "unknown bus 99"]:
        assert problem in str(caught.value)
    assert "r_ohm_per_km is missing" in str(caught.value)
    assert "bus 15 is an island" in str(caught.value)


def test_the_net_is_left_unchanged(net, cigre):
    load_grid(net)
    assert pp.to_json(net) == pp.to_json(cigre)


def test_taps_of_pandapower_2_files(net):
    tap(net, "Ratio", "hv", 1.5)
    expected = load_grid(net).tap
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    assert load_grid(net).tap.tolist() == expected.tolist()


def test_json_imports_nothing(net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    content["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(content), encoding="utf-16")
    assert load_grid(tmp_path / "net.json").size == 15
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"bus": ', "line 1, column 9: not valid JSON"),
        ("[1, 2]", "not a pandapower network"),
        ("[" * 100_000, "too deeply nested"),
        ('{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "the table 'bus' is damaged"),
    ],
    ids=["cut short", "list", "deep", "path for a table"],
)
def test_bad_json(tmp_path, text, cause):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_grid(tmp_path / "net.json")


def test_a_mat_file_exported_by_pandapower_keeps_its_iron_losses(net, tmp_path):
    tap(net, "Ratio", "hv", 1.5)
    to_mpc(net, str(tmp_path / "net.mat"), init="flat", calculate_voltage_angles=True)
    exported = power_flow(load_grid(tmp_path / "net.mat")).voltage[:15]
    assert exported == pytest.approx(power_flow(load_grid(net)).voltage, abs=1e-8)
