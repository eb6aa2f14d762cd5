import numpy as np
import pytest
from public_feeders import REFERENCE, public_feeder

from voltswarm.readers.grids.opendss.conversion import current_mismatch
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.state import EngineState, node_names


@pytest.mark.parametrize("name", REFERENCE)
def test_the_circuit_and_its_script_give_the_reference_state(name):
    grid = public_feeder(name)
    circuit = grid.circuit
    expected = REFERENCE[name]
    state = EngineState(build_engine(circuit.script), grid)
    voltage = state.voltage()
    lowest = node_names(grid.bus_ids, circuit).index(expected["vmin_node"])
    assert (len(grid.bus_ids), circuit.size) == (expected["buses"], expected["nodes"])
    assert abs(voltage[lowest]) == pytest.approx(expected["vmin_pu"], abs=2e-6)
    assert circuit.load.sum().real == pytest.approx(expected["load_mw"], abs=2e-6)
    assert current_mismatch(circuit, voltage).max() < 1e-7
    assert state.settings() == pytest.approx(circuit.settings)
    regulators = [(each, circuit.settings[n]) for n, each in enumerate(circuit.elements) if each.tap_step]
    taps = [np.rint((ratio - 1) / each.tap_step) for each, ratio in regulators]
    assert sorted(taps) == sorted(expected["taps"].values())
