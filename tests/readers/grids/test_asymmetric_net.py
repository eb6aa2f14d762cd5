import numpy as np
import pandapower as pp
import pytest
from pandapower.networks import ieee_european_lv_asymmetric

from voltswarm import InputError, load_grid, run
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.state import EngineState


def small_net(group="Dyn", shift=150):
    net = pp.create_empty_network()
    for index, kv in ((7, 20), (3, 0.4), (12, 0.4), (5, 0.4)):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 7, vm_pu=1.02, s_sc_max_mva=20, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0.1, "si0_hv_partial": 0.9}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -1, "tap_step_percent": 2.5}
    rest = {"shift_degree": shift, "vector_group": group, "tap_changer_type": "Ratio", **zero, **tap}
    pp.create_transformer_from_parameters(net, 7, 3, 0.4, 20, 0.4, 1.2, 4, 0, 0, **rest)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    pp.create_line_from_parameters(net, 3, 12, 0.3, 0.2, 0.08, 260, 0.27, parallel=2, **zero)
    pp.create_switch(net, 12, 5, "b")
    pp.create_asymmetric_load(net, 5, p_a_mw=0.05, q_a_mvar=0.01, p_b_mw=0.01, scaling=0.9)
    pp.create_asymmetric_load(net, 12, p_b_mw=0.02, type="delta")
    pp.create_asymmetric_sgen(net, 12, p_c_mw=0.01)
    pp.create_load(net, 3, 0.03, 0.01)
    return net


def largest_difference(net, case):
    grid = load_grid(case, three_phase=True)
    circuit = grid.circuit
    assert sorted(grid.bus_ids) == sorted(net.bus.index)
    pp.runpp_3ph(net, numba=False, tolerance_mva=1e-10)
    expected = net.res_bus_3ph.loc[list(grid.bus_ids), ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    phases = circuit.node_phase <= 3
    voltage = np.abs(EngineState(build_engine(circuit.script), grid).voltage())
    return np.abs(voltage[phases] - expected[circuit.node_bus[phases], circuit.node_phase[phases] - 1]).max()


@pytest.mark.parametrize(("group", "shift"), [("Dyn", 150), ("Yzn", 330), ("YNyn", 0)])
def test_a_small_net_matches_runpp_3ph(group, shift):
    net = small_net(group, shift)
    assert largest_difference(net, net) < 1e-5


def test_the_european_feeder_as_json_matches_runpp_3ph(tmp_path):
    net = ieee_european_lv_asymmetric()
    pp.to_json(net, str(tmp_path / "net.json"))
    assert largest_difference(net, tmp_path / "net.json") < 1e-5


def test_summed_phases_are_the_first_note():
    assert load_grid(small_net()).notes[0].startswith("WARNING: ")


def test_missing_data_by_phase_is_refused():
    net = small_net()
    del net.line["r0_ohm_per_km"]
    with pytest.raises(InputError, match="line 0: r0_ohm_per_km is missing"):
        load_grid(net, three_phase=True)
    with pytest.raises(InputError, match="no data by phase"):
        load_grid("case33bw", three_phase=True)


SECOND_TAP = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 2, "tap2_step_percent": 2.0}
IRON = {"pfe_kw": 1.2, "i0_percent": 0.8}
EARTHED = {"xn_ohm": 0.02, "rn_ohm": 0.01}
IN_DEGREES = {"tap_step_percent": np.nan, "tap_step_degree": 5.0, "tap_side": "lv"}


@pytest.mark.parametrize(
    ("group", "shift", "columns"),
    [
        ("Dyn", 150, SECOND_TAP | IRON | {"tap2_changer_type": "Ratio"}),
        ("Dyn", 150, EARTHED | {"tap_changer_type": "Ideal", "tap_pos": 4}),
        ("Yzn", 330, EARTHED | IN_DEGREES | {"tap_changer_type": "Ideal"}),
        ("Dyn", 0, {"tap_step_degree": 60.0, "tap_pos": 3}),
        ("YNyn", 0, IRON | {"xn_ohm": 50.0, "parallel": 2}),
    ],
)
def test_tap_changers_and_earthing_match_runpp_3ph(group, shift, columns):
    net = small_net(group, shift)
    net.trafo = net.trafo.assign(**columns)
    assert largest_difference(net, net) < 1e-5


def test_a_lines_conductance_matches_runpp_3ph():
    net = small_net()
    net.line["g_us_per_km"] = 1e5
    assert largest_difference(net, net) < 1e-5


def test_a_run_behind_a_phase_shifter_has_the_voltage_of_runpp_3ph(tmp_path):
    net = small_net()
    net.trafo = net.trafo.assign(tap_changer_type="Ideal", tap_pos=4)
    pp.to_json(net, str(tmp_path / "net.json"))
    scenario = {"grid": str(tmp_path / "net.json"), "three_phase": True, "duration": "5min"}
    [sample] = run(scenario, out=tmp_path / "run", transport="sim").timeline.itertuples()
    pp.runpp_3ph(net, numba=False)
    assert sample.vmin_pu == pytest.approx(net.res_bus_3ph.filter(like="vm_").min(axis=None), abs=1e-4)
    assert sample.loading_agents == pytest.approx(sample.loading_true, abs=0.005)


def test_each_bus_keeps_its_voltage_band():
    net = small_net()
    net.bus.loc[12, ["min_vm_pu", "max_vm_pu"]] = 0.97, 1.03
    grid = load_grid(net, three_phase=True)
    bands = dict(zip(grid.bus_ids, zip(grid.v_min, grid.v_max, strict=True), strict=True))
    assert (bands[12], bands[3]) == ((0.97, 1.03), (0.9, 1.1))
