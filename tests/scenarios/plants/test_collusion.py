"""Colluding meters report one lighter state, which is a true power flow."""

from importlib.resources import files

import pytest

from voltswarm.broker.messages import channels_of
from voltswarm.simulation.plan import make_plan

REGULATED = str(files("voltswarm.scenarios.bundled") / "regulated.dss")


def readings(grid, **keys):
    plant = make_plan({"grid": grid, "duration": 300} | keys).plant()
    return {reading.bus: channels_of(reading) for reading in plant.read(plant.step(0))}


@pytest.mark.parametrize("keys", [{}, {"switch": {"at": 0, "open": [[7, 8]], "close": [[8, 21]]}}])
def test_colluders_read_the_feeder_without_their_hidden_load_and_others_the_truth(keys):
    buses = [2, 17, 18]
    seen = readings("case33bw", fault={"kind": "collusion", "buses": buses, "value": 0.4}, **keys)
    lighter = readings("case33bw", load={"step": {"at": 0, "buses": buses, "factor": 0.6}}, **keys)
    true = readings("case33bw", **keys)
    for bus, values in seen.items():
        assert values == pytest.approx((lighter if int(bus) in buses else true)[bus], abs=1e-8)


def test_with_few_meters_a_colluder_hides_the_load_of_its_zone():
    meters = {"buses": [1]}
    seen = readings("case33bw", meters=meters, fault={"kind": "collusion", "bus": 1, "value": 0.5})
    assert seen["1"] == pytest.approx(readings("case33bw", meters=meters, load={"scale": 0.5})["1"], abs=1e-8)


def test_three_phase_colluders_lighten_their_own_demand():
    seen = readings(REGULATED, fault={"kind": "collusion", "bus": "mill", "value": 0.5})
    true = readings(REGULATED)
    assert [bus for bus in true if seen[bus] != true[bus]] == ["mill"]
    assert seen["mill"]["p", "1-2", ""] == pytest.approx(true["mill"]["p", "1-2", ""] / 2)
    assert seen["mill"]["voltage", "1-2", ""] > true["mill"]["voltage", "1-2", ""]
