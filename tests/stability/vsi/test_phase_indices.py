from importlib.resources import files

import numpy as np
import pytest
from public_feeders import public_feeder
from three_phase_copy import three_phase_copy

from voltswarm import assess, load_grid
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.stability.vsi.phases import vsi, vsia


@pytest.mark.parametrize("scale", [1, 3.5])
def test_a_copy_of_case33bw_in_three_phases_gives_the_balanced_values(scale, tmp_path):
    balanced = assess("case33bw", scale=scale)
    layout = layout_of(feeder_of(load_grid(three_phase_copy(load_grid("case33bw"), tmp_path))))
    circuit = layout.circuit
    demand = scale * circuit.demand
    voltage = solve_flow(circuit, demand)
    assert vsi(layout, voltage, demand, circuit.settings) == pytest.approx(balanced.vsi, abs=1e-6)
    assert vsia(layout, voltage, circuit.settings) == pytest.approx(balanced.vsia, abs=1e-6)


def test_vsi_is_that_of_the_dense_jacobian_and_has_no_value_past_the_nose():
    layout = layout_of(feeder_of(public_feeder("13Bus")))
    circuit = layout.circuit
    incidence = circuit.incidence.toarray()
    y = circuit.admittance().toarray()

    def log_determinant(voltage, demand):
        b = incidence.T * -(demand / (incidence @ voltage) ** 2).conj() @ incidence
        return np.linalg.slogdet(np.block([[y, b], [b.conj(), y.conj()]]))[1]

    demand = 2.5 * circuit.demand
    voltage = solve_flow(circuit, demand)
    counted = circuit.node_bus != layout.feeder.order[0]
    total = log_determinant(voltage, demand) - log_determinant(voltage, 0 * demand)
    total += np.log(np.abs(voltage / layout.no_load)[counted] ** 2).sum()
    assert vsi(layout, voltage, demand, circuit.settings) == pytest.approx(total / counted.sum(), abs=1e-7)
    multiples, voltages = find_fold(circuit).lower_curve()
    assert vsi(layout, voltages[2], multiples[2] * circuit.demand, circuit.settings) is None


@pytest.mark.parametrize("name", ["regulated", "13Bus", "34Bus", "37Bus", "123Bus"])
def test_vsia_follows_vsi_at_any_taps_and_capacitors(name):
    own = files("voltswarm.scenarios.bundled") / "regulated.dss"
    layout = layout_of(feeder_of(load_grid(own) if name == "regulated" else public_feeder(name)))
    circuit = layout.circuit
    random = np.random.default_rng(0)
    for loading in (0.1, 0.5, 0.85):
        settings = circuit.settings.copy()
        for control in circuit.controls:
            is_regulator = circuit.elements[control].kind == "regulator"
            settings[control] = random.uniform(0.9, 1.1) if is_regulator else random.integers(2)
        demand = loading * find_fold(circuit, circuit.demand, settings).multiple * circuit.demand
        voltage = solve_flow(circuit, demand, settings)
        assert vsia(layout, voltage, settings) == pytest.approx(
            vsi(layout, voltage, demand, settings), abs=0.05
        )
