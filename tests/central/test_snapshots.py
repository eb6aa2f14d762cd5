import gc
import sys
from types import FunctionType, ModuleType

import pytest
from central_site import NOISE, PERIOD, Site, case
from msgspec.structs import replace

from voltswarm.broker.messages import Estimate, LineReading, Telemetry
from voltswarm.central.swarm import swarm_columns


@pytest.fixture
def site():
    return Site(case("case33bw"))


def estimate(bus="1", sample=0, time=0.0, **changes):
    return replace(Estimate(bus, sample, time, "safe", "loading", -0.1, 0.0, 1.0), **changes)


def test_a_message_goes_by_its_timestamp_and_not_its_arrival(site):
    heavy = Site(case("case33bw").scaled(2))
    for message in heavy.telemetry(1).values():
        site.coordinator.receive(replace(message, time=0.6 * PERIOD), 0)
    assert site.step().voltage == pytest.approx(site.voltage)
    assert site.close({}).voltage == pytest.approx(heavy.voltage)
    assert not site.coordinator.dropped


def test_a_delayed_part_is_missing_from_its_sample_and_late_in_the_next(site):
    messages = site.telemetry()
    delayed = messages.pop("7")
    first = site.close(messages)
    assert (first.missing, first.late, first.columns["missing_parts"]) == (("7",), (), 1)
    assert (first.columns["snapshot_coverage"], first.columns["central_state"]) == (32 / 33, "safe")
    for message in (delayed, delayed, messages["8"]):
        site.coordinator.receive(message, PERIOD)
    second = site.step()
    assert (second.missing, second.late, second.columns["late_parts"]) == ((), ("7",), 1)
    assert site.coordinator.dropped == {"late": 1, "duplicate": 2}
    assert site.step().late == ()


def test_of_two_readings_for_a_sample_the_nearer_in_time_stands(site):
    stray = Telemetry("6", 100.0, 0.5, 1.0, 1.0)
    site.coordinator.receive(stray, 0)
    findings = site.close(site.telemetry() | {"again": stray})
    assert (findings.suspects, site.coordinator.dropped) == ((), {"duplicate": 2})


def test_what_cannot_be_used_is_counted_and_changes_nothing(site):
    messages = site.telemetry()
    messages["6"].lines["not a child"] = LineReading(9.0, 9.0, 9.0)
    strays = [
        Telemetry("99", 0.0),
        estimate("99"),
        Telemetry("6", 1e15),
        estimate(sample=5),
        estimate(time=1e9),
        Telemetry("6", float("nan")),
    ]
    findings = site.close(dict(enumerate(strays)) | messages)
    assert site.coordinator.dropped == {"unknown bus": 2, "far-future": 3, "malformed": 1}
    assert (findings.columns["central_state"], findings.suspects, findings.estimates) == ("safe", (), {})


@pytest.mark.parametrize("detection", [True, False])
def test_an_empty_sample_is_unknown_and_borrows_nothing_from_the_last(detection):
    site = Site(case("case33bw"), detection=detection, checks={"vsi": 0, "brouwer": 0})
    site.step()
    findings = site.close({})
    assert (findings.voltage, findings.suspects, len(findings.missing)) == (None, (), 33)
    assert {key: value for key, value in findings.columns.items() if value is not None} == {
        "snapshot_coverage": 0,
        "late_parts": 0,
        "missing_parts": 33,
        "unobservable_buses": 33,
        "central_state": "unknown",
    }


def test_samples_may_be_skipped(site):
    site.step()
    site.sample = 10**9
    assert site.step().columns["central_state"] == "safe"


def test_the_newest_estimate_of_each_agent_is_kept(site):
    newest, other, early = estimate(time=9.0, vsia=-0.2), estimate("2"), estimate(sample=1)
    findings = site.close(dict(enumerate([estimate(), newest, estimate(time=5.0), newest, other, early])))
    assert findings.estimates == {"1": newest, "2": other}
    assert site.close({"late": other}).estimates == {"1": early}
    assert site.coordinator.dropped == {"duplicate": 2, "late": 1}


def bytes_held_by(owner):
    """In all the data that can be reached from it."""
    found, waiting = {}, [owner]
    while waiting:
        each = waiting.pop()
        if id(each) not in found and not isinstance(each, type | ModuleType | FunctionType):
            found[id(each)] = each
            waiting += gc.get_referents(each)
    return sum(map(sys.getsizeof, found.values()))


def test_memory_stays_flat_whatever_arrives():
    site = Site(case("case10ba"), **NOISE, checks={"vsi": 0})

    def bytes_held_after(samples):
        for _ in range(samples):
            now, wrong_clock = site.sample * PERIOD, 1e9 + 7 * site.sample * PERIOD
            site.coordinator.receive(Telemetry(f"new {now}", now), now)
            site.coordinator.receive(Telemetry("1", -now), now)
            site.coordinator.receive(estimate(sample=site.sample + 3), now)
            site.coordinator.receive(Telemetry("1", wrong_clock), wrong_clock)
            site.step()
        return bytes_held_by(site.coordinator)

    settled = bytes_held_after(100)
    assert bytes_held_after(900) - settled < 900  # less than a byte for each sample
    assert site.step().columns["central_state"] == "safe"


def test_swarm_columns_sum_up_the_agents():
    agents = [
        estimate("1", vsia=-0.3, vsi=-0.4, loading=0.5, weakest="18"),
        estimate("2", vsia=-0.1, vsi=-0.2, loading=0.9, weakest="33", state="warning", age=600.0),
        estimate("3", vsia=None, age=None, coverage=0.25, basis="vsia", state="unknown"),
        estimate("4", vsia=-0.2, loading=0.6, weakest="33"),
    ]
    columns = swarm_columns(iter(agents))
    assert {name: value for name, value in columns.items() if value} == {
        "vsia_agents_min": -0.3,
        "vsia_agents_max": -0.1,
        "vsi_agents": pytest.approx(-0.3),
        "loading_agents": 0.6,
        "alarm": 1,
        "state": "warning",
        "basis": "vsia",
        "weakest_bus": "33",
        "coverage": 0.25,
        "age_s": 600.0,
        "live_agents": 4,
        "alarming_agents": 1,
        "limits_agents": "unknown",
        "state_vsia": "unknown",
        "contingency_loading": 0.6,
    }
    assert swarm_columns(agents[:2]) == swarm_columns(agents[1::-1])


@pytest.mark.parametrize(
    ("states", "worst", "alarm"),
    [
        ([], "unknown", 0),
        (["safe"], "safe", 0),
        (["safe", "unknown"], "unknown", 0),
        (["critical", "warning"], "critical", 1),
    ],
)
def test_the_swarm_is_as_bad_as_its_worst_agent(states, worst, alarm):
    columns = swarm_columns(estimate(state=state) for state in states)
    assert (columns["state"], columns["alarm"]) == (worst, alarm)
