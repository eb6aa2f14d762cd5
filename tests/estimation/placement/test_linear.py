"""The linear model against differences of the full solutions, and against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from zoned import REGULATED

from voltswarm import load_grid
from voltswarm.estimation.placement.linear import LinearFeeder
from voltswarm.estimation.placement.meters import USUAL_NOISE, LinearMeters
from voltswarm.estimation.placement.prediction import predicted_errors
from voltswarm.estimation.placement.splitting import best_splits
from voltswarm.estimation.zones.partition import layout_for_zones
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import plain_grid
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.nose import find_fold

STEP = 1e-3


@pytest.fixture(scope="module", params=["case33bw", REGULATED])
def linear(request):
    return LinearFeeder(layout_for_zones(feeder_of(load_grid(request.param))), load_spread=0.3)


def moved(linear, unknown):
    """The circuit with one unknown a small step up: a load, all lines (-2) or the source (-1)."""
    circuit = linear.layout.circuit
    load = circuit.load.copy()
    kinds = np.array([element.kind for element in circuit.elements])
    settings = circuit.settings.copy()
    if unknown >= 0:
        load[linear.loaded[unknown]] *= 1 + 0.3 * STEP
    elif unknown == -2:
        settings[kinds == "line"] *= 1 + 0.12 * STEP
    else:
        settings[kinds == "source"] *= 1 + 0.05 * STEP
    return replace(circuit, load=load, settings=settings)


@pytest.mark.parametrize("unknown", [3, 11, -2, -1])
def test_the_gradient_is_that_of_the_loading(linear, unknown):
    change = np.log(find_fold(moved(linear, unknown)).loading / linear.fold.loading) / STEP
    assert linear.gradient(linear.layout.circuit.load)[unknown] == pytest.approx(change, rel=0.03, abs=5e-4)


@pytest.mark.parametrize("unknown", [11, -2, -1])
def test_readings_move_as_in_the_power_flow(linear, unknown):
    layout = linear.layout
    bus = next(bus for bus in layout.feeder.lines[2:] if layout.feeder.children[bus])
    outlets = layout.circuit.node_bus[layout.outlet_node] == bus

    def read(circuit):
        voltage = solve_flow(circuit, circuit.demand * 0.8 * linear.fold.multiple)
        flows = voltage[layout.outlet_node] * layout.outlet_currents(voltage, circuit.settings).conj()
        return np.abs(voltage[layout.nodes_at[bus]]), flows[outlets]

    voltage, flow = read(layout.circuit)
    new_voltage, new_flow = read(moved(linear, unknown))
    responses, _ = LinearMeters(linear, 0.8, USUAL_NOISE).responses([bus])
    found = responses[:, unknown] * STEP
    assert found[: len(voltage)] == pytest.approx((new_voltage / voltage - 1) / 0.005, rel=0.01)
    loads = 0.8 * linear.fold.multiple * np.abs(layout.circuit.load[linear.loaded])
    change = (new_flow - flow) / (0.01 * (np.abs(flow) + 0.05 * loads.mean()))
    expected = np.concatenate([change.real, change.imag])
    assert found[-len(expected) :] == pytest.approx(expected, abs=0.005 * np.abs(expected).max())


def test_the_first_split_is_the_best_of_all_buses(linear):
    feeder = linear.layout.feeder
    circuit = linear.layout.circuit
    size = np.abs(circuit.load[linear.loaded])
    weights = linear.gradients[:, : len(size)]

    def variance_left(meter):
        group = np.arange(feeder.grid.size)
        for bus in feeder.lines:
            if feeder.parent[bus] not in (0, meter) and bus != meter:
                group[bus] = group[feeder.parent[bus]]
        of_load = group[circuit.port_bus[linear.loaded]]
        parts = [of_load == each for each in set(of_load)]
        return sum(np.linalg.lstsq(size[part, None], weights[:, part].T)[1].sum() for part in parts)

    assert variance_left(next(best_splits(linear, [0]))) == pytest.approx(
        min(map(variance_left, feeder.lines))
    )


def test_the_substation_alone_cannot_tell_two_loads_apart():
    # Only the far load matters, and half of its variance is hidden in the sum of the two.
    ends = np.array([[0, 1], [1, 2]])
    grid = plain_grid("two", 1.0, np.array([0, 1 + 0j, 1]), ends, np.array([1e-5, 0.01 + 0j]))
    linear = LinearFeeder(layout_for_zones(feeder_of(grid)), load_spread=0.1)
    meters = LinearMeters(linear, 0.02, USUAL_NOISE._replace(power=1e-4))
    alone, both = predicted_errors(meters, [0, 2], [1, 2])
    assert alone == pytest.approx(0.02 * 1.96 * 0.1 / np.sqrt(2), rel=0.08)
    assert both < alone
