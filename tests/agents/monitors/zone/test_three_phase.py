"""Agents on three-phase feeders that OpenDSS steps."""

import pytest
from simulated import NOISE, simulate
from three_phase_copy import three_phase_copy
from zoned import REGULATED

import voltswarm
from voltswarm import load_grid
from voltswarm.broker.messages import Peer, decode, encode

HEAVY = {"scale": 1.0, "model": "constant-power"}


@pytest.fixture(scope="module")
def regulated():
    return load_grid(REGULATED)


def test_a_three_phase_copy_gives_the_balanced_values(tmp_path):
    copy = load_grid(three_phase_copy(load_grid("case33bw"), tmp_path, scale=3))
    [balanced] = simulate("case33bw", scale=3)
    [three_phase] = simulate(copy)
    for column in ("vsia_agents_min", "vsia_agents_max", "vsi_agents", "loading_agents"):
        assert three_phase.columns[column] == pytest.approx(balanced.columns[column], abs=5e-4), column
    assert three_phase.columns["weakest_bus"] == "18"


def test_agents_follow_moving_taps_exactly(regulated):
    outcomes = simulate(regulated, 3, load={"scale": 0.4, "ramp_to": 1.2})
    assert len({tuple(outcome.truth.controls) for outcome in outcomes}) == 3
    for outcome in outcomes:
        assert outcome.vsia_error < 1e-6
        assert outcome.truth.vsia == pytest.approx(outcome.truth.vsi, abs=0.05)
        for held in outcome.estimates:
            assert held.loading == pytest.approx(outcome.truth.loading, abs=0.002)
            assert held.vsi == pytest.approx(outcome.truth.vsi, abs=1e-4)


@pytest.mark.parametrize("model", ["grid", "constant-power"])
def test_vsia_has_no_value_in_a_collapse(regulated, model):
    [outcome] = simulate(regulated, load={"scale": 1.5, "model": model})
    assert outcome.truth.solvable is False
    assert {(held.vsia, held.state_vsia) for held in outcome.estimates} == {(None, "critical")}


@pytest.mark.parametrize("phase", [1, 3])
def test_the_weakest_phase_is_the_loaded_one(regulated, phase):
    [outcome] = simulate(regulated, load={"scale": 0.4, "step": [{"at": 0, "factor": 2, "phase": phase}]})
    assert outcome.columns["weakest_phase"] == str(phase)


def test_a_noisy_lossy_ramp_warns_before_the_collapse(regulated):
    load = {"scale": 0.6, "ramp_to": 1.45, "model": "constant-power"}
    outcomes = simulate(regulated, 8, load=load, sensors=NOISE, links={"loss": 0.2})
    assert not outcomes[-1].truth.solvable
    for outcome in outcomes:
        if not outcome.truth.solvable or outcome.truth.loading > 0.82:
            assert outcome.states <= {"warning", "critical"}
        elif outcome.truth.loading < 0.76:
            assert outcome.states == {"safe"}


@pytest.mark.parametrize(
    ("fault", "quantity"),
    [
        ({"kind": "gain", "quantity": "voltage", "value": 1.1}, "voltage"),
        ({"kind": "gain", "quantity": "voltage_transformer", "value": 0.85}, "voltage"),
        ({"kind": "gain", "quantity": "current_transformer", "value": 0.5}, "power"),
        ({"kind": "gain", "quantity": "current", "value": 1.3}, "current"),
        ({"kind": "reversed"}, "power"),
        ({"kind": "stuck", "value": 0}, "voltage"),
    ],
)
def test_a_fault_on_one_phase_is_found_and_mended(regulated, fault, quantity):
    [outcome] = simulate(regulated, load=HEAVY, sensors=NOISE, fault=[fault | {"bus": "m3", "phase": 2}])
    assert {bus for bus, _ in outcome.suspects} == {"m3"}
    assert ("m3", quantity) in outcome.suspects
    assert outcome.columns["loading_agents"] == pytest.approx(outcome.truth.loading, abs=0.02)


def test_a_line_that_is_far_off_in_the_model_is_found(regulated):
    fault = {"kind": "impedance", "bus": "r2", "line": "m5", "value": -0.6}
    [outcome] = simulate(regulated, load=HEAVY, sensors=NOISE, fault=[fault])
    assert outcome.suspects == {("m5", "impedance")}
    assert outcome.columns["loading_agents"] == pytest.approx(outcome.truth.loading, abs=0.03)


def test_an_agent_that_restarts_between_two_passes_costs_only_time(regulated):
    fault = {"kind": "crash", "bus": "m3", "start": 300.5, "end": 301}
    outcome = simulate(regulated, 2, load=HEAVY, fault=[fault])[-1]
    assert outcome.columns["loading_agents"] == pytest.approx(outcome.truth.loading, abs=0.002)


def test_messages_go_to_neighbours_fit_the_schema_and_stay_small(regulated):
    sent = []

    def spy(messages):
        sent.extend((to, message) for to, message in messages if isinstance(message, Peer))
        return messages

    simulate(regulated, carrier=spy)
    links = {
        frozenset(regulated.bus_ids[end] for end in ends)
        for ends in zip(regulated.branch_from, regulated.branch_to, strict=True)
    }
    assert {frozenset((to, message.sender)) for to, message in sent} == links
    assert all(decode(encode(message)) == message for _, message in sent)
    assert max(len(encode(message)) for _, message in sent) < 4_000


def test_the_demo_warns_while_a_relay_would_be_silent(tmp_path):
    evening = {"start": "17:30", "duration": "2h"}
    timeline = voltswarm.run("regulated-day", overrides=evening, out=tmp_path, report=False).timeline
    assert timeline.state.iloc[0] == "safe"
    assert timeline.state.iloc[-1] == timeline.central_state.iloc[-1] == "warning"
    assert timeline.vmin_pu.min() > 0.9
    assert timeline[["certified_fraction", "dc_distance"]].notna().all(axis=None)
