"""With few meters, "safe" holds if any one meter is wrong or any one section has grown."""

import re
from pathlib import Path

import pytest
from simulated import NOISE, simulate
from zoned import REGULATED

import voltswarm
from voltswarm.simulation.plan import make_plan

ALARMS = {"warning", "critical"}
DISTRICT = [17, 20, 21, 23, 26, 27, 29, 32, 135, 136, 137, 138, 139, 140, 141]


@pytest.mark.parametrize("count", [2, 4, 14])
def test_a_district_that_grows_into_collapse_stays_under_the_bound(count):
    ramp = [{"buses": DISTRICT, "start": 0, "end": "50min", "factor": 20}]
    outcomes = simulate("case141", 10, load={"ramp": ramp}, sensors=NOISE, meters={"count": count})
    assert outcomes[0].states == {"safe"} and outcomes[-1].truth.loading > 0.9
    for outcome in outcomes:
        assert "safe" not in outcome.states or outcome.truth.loading < outcome.columns["loading_high"] < 0.9


@pytest.mark.parametrize("seed", [11804, 1, 4])
def test_growth_so_sudden_that_the_sound_meter_is_discarded_is_never_safe(seed):
    step = [{"at": 300, "factor": 21.8, "buses": [19, 20, 21, 22]}]
    load = {"scale": 1.89, "unevenness": 0.3, "step": step}
    _, *grown = simulate(samples=3, seed=seed, load=load, sensors=NOISE, meters={"buses": [1, 6, 10, 29]})
    for outcome in grown:
        assert outcome.truth.loading > 0.8 and "safe" not in outcome.states


@pytest.mark.parametrize("meter", [0, 1])
@pytest.mark.parametrize("fault", [{"kind": "stuck"}, {"kind": "late", "value": 900}])
def test_one_of_two_meters_that_lags_behind_with_no_noise_declared_hides_no_danger(meter, fault):
    buses = voltswarm.place("case69", meters=2, trials=1).buses
    load = {"scale": 1.6, "step": [{"at": "10min", "factor": 1.88}]}
    *_, last = simulate(
        "case69", 3, load=load, meters={"buses": buses}, fault=[fault | {"bus": buses[meter]}]
    )
    assert last.truth.loading > 0.9 and "safe" not in last.states


@pytest.mark.parametrize("seed", range(4))
def test_a_wrong_meter_that_gets_the_only_other_one_discarded_hides_no_danger(seed):
    keys = {"meters": {"buses": [1, 21]}, "fault": [{"kind": "reversed", "bus": 21}], "sensors": NOISE}
    for outcome in simulate(samples=2, seed=seed, load={"scale": 3.35, "unevenness": 0.1}, **keys):
        assert "safe" not in outcome.states


def test_a_meter_that_nothing_checks_can_alarm_but_never_says_safe_and_the_user_is_told():
    calm, heavy = simulate(samples=2, load={"step": [{"at": 300, "factor": 3.4}]}, meters={"count": 1})
    assert (calm.states, calm.columns["unknown_cause"]) == ({"unknown"}, "meter")
    assert heavy.states == {"critical"}
    assert "Nothing checks" in " ".join(make_plan({"grid": "case33bw", "meters": {"count": 1}}).notes)
    alone = voltswarm.place("case33bw", meters=1, trials=2)
    assert "Nothing checks" in alone.notes[0] and alone.failed_meter is None


@pytest.mark.parametrize("scale", [0.1, 0.5])
@pytest.mark.parametrize("source", [0.95, 1.03, 1.06])
def test_the_sources_voltage_alone_raises_no_alarm(source, scale):
    event = [{"at": 0, "kind": "source_voltage", "value": source}]
    for outcome in simulate(samples=3, scale=scale, sensors=NOISE, meters={"count": 4}, event=event):
        assert outcome.states == {"safe"} and not outcome.suspects


def test_a_dead_ammeter_is_named_and_withholds_no_verdict():
    load = {"scale": 0.9, "step": [{"at": "5min", "factor": 3.9}]}
    fault = [{"kind": "gain", "quantity": "current", "value": 0, "bus": 10}]
    calm, heavy = simulate(samples=2, load=load, sensors=NOISE, meters={"buses": [1, 6, 10, 29]}, fault=fault)
    assert (calm.states, heavy.states) == ({"safe"}, {"critical"})
    assert heavy.suspects == {("10", "current")}


def test_one_high_lateral_alarms_and_no_sound_meter_is_blamed():
    step = [{"buses": ["b1", "b2"], "at": 0, "factor": 17.4}]
    load = {"scale": 0.4363, "model": "constant-power", "step": step}
    for outcome in simulate(REGULATED, 3, load=load, sensors=NOISE, meters={"count": 4}):
        assert outcome.states <= ALARMS and not outcome.suspects


def test_a_count_of_meters_includes_each_generator_that_holds_a_voltage():
    [outcome] = simulate("case4_dist", meters={"count": 2})
    assert {each.bus for each in outcome.estimates} == {"1", "400"}
    assert outcome.columns["loading_agents"] == pytest.approx(outcome.truth.loading, abs=0.01)


def test_placed_meters_leave_less_to_hide_as_they_grow_in_number():
    few, more = (voltswarm.place("case69", meters=count, trials=5) for count in (2, 7))
    assert few.grown_section > more.grown_section > 0
    assert few.failed_meter > more.failed_meter > 0


def test_on_slow_links_a_late_verdict_alarms_with_its_age_and_the_period_that_is_named_would_do():
    slow = {"duration": "4min", "sample_period": 60, "links": {"delay": 0.4}, "sensors": NOISE}
    slow["fault"] = [{"kind": "gain", "quantity": "voltage", "value": 1.1, "bus": 9}]
    *_, heavy = simulate("case12da", scale=5.0, **slow)
    assert heavy.states <= ALARMS and heavy.columns["verdict_age_s"] >= 60
    for calm in simulate("case12da", scale=2.0, **slow):
        assert (calm.states, calm.columns["unknown_cause"]) == ({"unknown"}, "late")

    [note] = make_plan(slow | {"grid": "case12da"}).notes
    period = int(re.search(r"sample_period = (\d+) would do", note)[1])
    ample = slow | {"sample_period": period, "duration": 2 * period}
    assert not make_plan(ample | {"grid": "case12da"}).notes
    assert [each.states for each in simulate("case12da", scale=2.0, **ample)] == [{"safe"}] * 2


def test_the_summary_and_the_report_say_why_a_state_was_unknown(tmp_path):
    scenario = {"grid": "case33bw", "duration": "5min", "meters": {"buses": [1, 2]}, "load": {"scale": 2.5}}
    run = voltswarm.run(scenario, out=tmp_path, transport="sim")
    [found] = run.summary["unknown_causes"]
    assert found["cause"] in ("meter", "section")
    assert "could have hidden danger" in Path(tmp_path, "report.html").read_text("utf-8")


def test_a_doubt_of_the_substations_meter_is_not_all_laid_on_one_house(tmp_path):
    script = """
        new circuit.c basekv=12.47 bus1=s mvasc3=200 mvasc1=200
        new line.sa bus1=s bus2=a r1=0.3 x1=0.6 r0=0.6 x0=1.8 length=1
        new line.ab like=sa bus1=a bus2=b length=4
        new line.bc like=sa bus1=b bus2=c length=4
        new capacitor.bank bus1=a kv=12.47 kvar=1200
        new capcontrol.bank capacitor=bank element=line.sa type=voltage ptratio=60 on=126 off=135
        new transformer.house phases=1 buses=[a.1 house.1] kvs=[7.2 0.24] kvas=[10 10] xhl=3 %rs=[1 1]
        new load.house phases=1 bus1=house.1 kv=0.24 kw=4 pf=0.95
        new load.b bus1=b kv=12.47 kw=2000 pf=0.95
        new load.c bus1=c kv=12.47 kw=1000 pf=0.95
        set voltagebases=[12.47 0.416]
        calcvoltagebases
    """
    (tmp_path / "house.dss").write_text(script)
    [outcome] = simulate(str(tmp_path / "house.dss"), sensors=NOISE, meters={"buses": ["s", "b", "c"]})
    assert outcome.truth.loading < 0.4 and outcome.states == {"safe"}
