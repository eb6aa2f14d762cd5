import numpy as np
import pandapower as pp
import pytest
from pandapower.networks import ieee_european_lv_asymmetric

from voltswarm import InputError, load_grid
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
