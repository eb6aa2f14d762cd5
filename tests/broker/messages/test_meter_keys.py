"""Keys as meters write them."""

import json
import re

import pytest

import voltswarm
from voltswarm.broker.messages import channels_of, encode
from voltswarm.broker.messages.codec import decode_arrival
from voltswarm.broker.messages.meter_keys import MeterKeys
from voltswarm.broker.messages.meters import to_reading
from voltswarm.deployment.party import read_party
from voltswarm.simulation.plan import make_plan


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return voltswarm.deploy("regulated-day", out=tmp_path_factory.mktemp("site"), field=False).folder


def example(site, bus):
    return json.loads((site / f"sensors/bus-{bus}/example.json").read_text())


def heard(site, bus, message):
    party = read_party(site / f"agents/bus-{bus}")
    payload, unused = MeterKeys(party.agent.zone, party.bases.tap_steps).respell(json.dumps(message).encode())
    reading = to_reading(decode_arrival(payload), party.bases, now=0)
    return reading.bus, channels_of(reading), unused


def rewritten(part, phase):
    """With every key in capitals, and each phase as the function writes it."""
    changed = {}
    for key, value in part.items():
        if key == "phases":
            value = {phase(name): each for name, each in value.items()}
        elif isinstance(value, dict) and key != "units":
            value = rewritten(value, phase)
        changed[key.upper()] = value
    return changed


@pytest.mark.parametrize(
    "phase",
    [
        lambda key: key.translate(str.maketrans("123", "ABC", "-")),
        lambda key: key[::-1].translate(str.maketrans("123", "abc")),
        lambda key: re.sub(r"\d", r"L\g<0>", key),
    ],
)
def test_a_meter_may_write_keys_as_a_recording_may(site, phase):
    for bus in read_party(site / "viewer").buses:
        plain = example(site, bus)
        _, values, unused = expected = heard(site, bus, plain)
        assert values and not unused
        assert heard(site, bus, rewritten(plain | {"bus": bus.upper()}, phase)) == expected


def test_a_tap_may_be_given_in_steps(site):
    _, values, unused = heard(site, "r1", {"type": "reading", "bus": "r1", "taps": {"Transformer.R1_1": -4}})
    assert ([(key.key, value) for key, value in values.items()], unused) == (
        [("transformer.r1_1", 0.975)],
        [],
    )


@pytest.mark.parametrize(
    ("extra", "remark"),
    [
        ({"timestamp": 5}, "timestamp is not used"),
        ({"voltage": 1}, "voltage is not used"),
        ({"phases": {"N": {"p": 1}}}, "phases/N is not used; here the agent reads 1, 2, 3"),
        ({"phases": {"A": {"kw": 1}}}, "phases/1/kw is not used; here the agent reads voltage, p, q"),
        ({"phases": {"1": {}, "A": {"p": 1}}}, "phases/A is not used, since it repeats phases/1"),
        ({"lines": {"m9": {"p": 1}}}, "lines/m9 is not used"),
        ({"controls": {"r1_1": 1}}, "controls/r1_1 is not used; here the agent reads transformer.r1_1"),
    ],
)
def test_a_key_that_is_not_used_is_named(site, extra, remark):
    _, values, (said,) = heard(site, "r1", {"type": "reading", "bus": "r1"} | extra)
    assert not values and said.startswith(remark)


@pytest.mark.parametrize(
    "scenario",
    [
        {"grid": "case33bw"},
        {"grid": "case4_dist"},
        {"grid": "case33bw", "meters": {"buses": [6], "voltage_only": [18]}},
    ],
)
def test_all_that_a_simulated_meter_sends_is_used(scenario):
    plan = make_plan(scenario)
    plant = plan.plant()
    for reading in plant.read(next(plant.samples())):
        payload, unused = MeterKeys(plan.agent_config(plan.agents[reading.bus]).zone, ()).respell(
            encode(reading)
        )
        assert (channels_of(decode_arrival(payload)), unused) == (channels_of(reading), [])
