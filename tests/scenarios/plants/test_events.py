"""During an event the plant is the feeder that one would get by editing its file."""

import re
from dataclasses import replace

import numpy as np
import pytest
from plants import regulated, truths_of

import voltswarm
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import PQ, PV
from voltswarm.grid.powerflow import power_flow
from voltswarm.readers.grids.formats import load_grid
from voltswarm.simulation.plan import make_plan

SECOND_HOUR = {"at": "1h", "until": "2h"}
HOURLY = {"duration": "3h", "sample_period": "1h"}
DEVICES = """\
new load.l bus1=c kv=12.47 kw=3000 kvar=1500 vminpu=0.5
new capacitor.k bus1=c kv=12.47 kvar=600 numsteps=2
new capcontrol.k capacitor=k element=line.bc type=voltage ptratio=60 onsetting=119 offsetting=126
new generator.g bus1=b kv=12.47 kw=500
new pvsystem.p bus1=c kv=12.47 pmpp=400 kva=500
new loadshape.steady npts=1 interval=1 mult=[1]
"""


def equipped():
    """case33bw with a capacitor at bus 30, a generator at 14, and one that holds the voltage of bus 18."""
    grid = load_grid("case33bw")
    at = np.eye(grid.size)
    return replace(
        grid,
        shunt=0.06j * at[29],
        q_min=-np.ones(grid.size),
        q_max=np.ones(grid.size),
        generation=(0.03 + 0.01j) * at[13] + 0.02 * at[17],
        kind=np.where(at[17], PV, grid.kind),
        setpoint=np.where(at[17], 0.97 + 0j, grid.setpoint),
    )


def without(values, bus):
    return np.where(np.arange(len(values)) == bus, 0, values)


@pytest.mark.parametrize(
    ("event", "edit"),
    [
        (
            {"kind": "source_voltage", "value": 0.95},
            lambda grid: {"setpoint": np.r_[0.95, grid.setpoint[1:]]},
        ),
        ({"kind": "trip", "element": "Capacitor.30"}, lambda grid: {"shunt": 0 * grid.shunt}),
        (
            {"kind": "trip", "element": "generator.14"},
            lambda grid: {"generation": without(grid.generation, 13)},
        ),
        (
            {"kind": "trip", "buses": [18, 30]},
            lambda grid: {
                "generation": without(grid.generation, 17),
                "kind": np.where(grid.kind == PV, PQ, grid.kind),
                "shunt": 0 * grid.shunt,
            },
        ),
    ],
)
def test_on_a_balanced_feeder(event, edit):
    grid = equipped()
    scenario = {"grid": "given"} | HOURLY
    before, during, after = make_plan(scenario | {"event": event | SECOND_HOUR}, grid=grid).plant().samples()
    edited = replace(grid, **edit(grid))
    assert during.voltage == pytest.approx(power_flow(edited).voltage, abs=1e-8)
    assert during.loading == pytest.approx(make_plan(scenario, grid=edited).plant().step(0).loading)
    for truth in (before, after):
        assert truth.voltage == pytest.approx(power_flow(grid).voltage, abs=1e-8)


@pytest.mark.parametrize(
    ("event", "edit"),
    [
        ({"kind": "source_voltage", "value": 0.95}, "edit vsource.source pu=0.95"),
        ({"kind": "trip", "element": "capacitor.k"}, "disable capcontrol.k\ndisable capacitor.k"),
        ({"kind": "trip", "element": "Generator.G"}, "disable generator.g"),
        ({"kind": "trip", "buses": "c"}, "disable capcontrol.k\ndisable capacitor.k\ndisable pvsystem.p"),
    ],
)
def test_on_a_three_phase_feeder(tmp_path, event, edit):
    shaped = DEVICES + "edit vsource.source daily=steady"
    truths = truths_of(tmp_path, shaped, hours=3, event=event | SECOND_HOUR, load={"profile": "grid"})
    [whole] = truths_of(tmp_path, DEVICES)
    [edited] = truths_of(tmp_path, DEVICES + edit)
    for truth, expected in zip(truths, (whole, edited, whole), strict=True):
        assert truth.voltage == pytest.approx(expected.voltage, abs=1e-6)
        assert (truth.loading, truth.pv_mw) == pytest.approx((expected.loading, expected.pv_mw), abs=1e-5)


def test_a_trip_can_collapse_the_feeder(tmp_path):
    devices = (
        "new load.l bus1=c kv=12.47 kw=10000 kvar=4000\nnew generator.g bus1=c kv=12.47 kw=6000 vminpu=0"
    )
    event = {"kind": "trip", "element": "generator.g"} | SECOND_HOUR
    truths = truths_of(tmp_path, devices, hours=3, event=event, load={"model": "constant-power"})
    assert [truth.solvable for truth in truths] == [True, False, True]


@pytest.mark.parametrize(
    ("target", "stuck"), [({"element": "transformer.r1_2"}, ["2"]), ({"buses": "r1"}, "123")]
)
def test_a_stuck_regulator_stays_while_the_others_move(target, stuck):
    keys = {
        "grid": "given",
        "load": {"scale": 0.4, "step": {"at": "1h", "factor": 2}},
    }
    plan = make_plan(keys | HOURLY | {"event": {"kind": "stuck"} | target | SECOND_HOUR}, grid=regulated())
    before, during, after = (truth.settings for truth in plan.plant().samples())
    for number, element in enumerate(plan.grid.circuit.elements):
        if element.name.startswith("transformer.r1_"):
            assert (during[number] == before[number]) == (element.name[-1] in stuck)
            assert after[number] > before[number]


@pytest.mark.parametrize(("target", "left_mw"), [({"element": "pv.1"}, 0.05), ({"buses": 18}, 0.1)])
def test_the_scenarios_own_solar_plants_trip(target, left_mw):
    pv = [{"buses": [14, 18], "peak_kw": 100}, {"buses": 18, "peak_kw": 50}]
    event = {"kind": "trip", "at": 0} | target
    plan = make_plan({"grid": "case33bw", "start": "13:00", "pv": pv, "event": event})
    assert plan.plant().step(0).pv_mw == pytest.approx(left_mw)


def test_events_overlap_and_outlast_a_switch():
    events = [
        {"kind": "source_voltage", "at": 0, "value": 0.97},
        {"kind": "source_voltage", "value": 0.9} | SECOND_HOUR,
    ]
    plan = make_plan({"grid": "case33bw", "event": events, "switch": {"at": "2h", "open": [16, 17]}} | HOURLY)
    assert [truth.magnitudes[0] for truth in plan.plant().samples()] == pytest.approx([0.97, 0.9, 0.97])


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ({"kind": "trp", "buses": 18}, "did you mean 'trip'"),
        ({"kind": "trip"}, "needs element or buses"),
        ({"kind": "trip", "buses": 18, "value": 1}, "takes no value"),
        ({"kind": "source_voltage", "value": 95}, "value from 0.1 to 2"),
        ({"kind": "source_voltage", "value": 1, "until": 0}, "until must be after at"),
        ({"kind": "trip", "element": "capacitor.3"}, "event.*did you mean 'capacitor.30'"),
        ({"kind": "trip", "buses": [5, 14]}, "no capacitor, generator or solar plant at bus 5"),
        ({"kind": "trip", "buses": 99}, "no bus 99"),
        ({"kind": "stuck", "buses": 30}, "no regulator or switched capacitor"),
    ],
)
def test_a_wrong_event_is_refused(event, complaint):
    with pytest.raises(InputError, match=complaint):
        make_plan({"grid": "given", "event": {"at": 0} | event}, grid=equipped()).plant()


def test_an_event_that_no_sample_sees_is_noted():
    event = {"kind": "source_voltage", "value": 0.9, "at": "10min", "until": "20min"}
    assert (
        "Event 1 falls between" in make_plan({"grid": "case33bw", "event": event} | HOURLY).plant().notes[0]
    )


@pytest.mark.parametrize("meters", [{}, {"count": 8}])
@pytest.mark.parametrize("event", [{"kind": "source_voltage", "value": 0.9}, {"kind": "trip", "buses": 30}])
def test_the_agents_see_it_in_their_readings(tmp_path, event, meters):
    grid = replace(load_grid("case33bw"), shunt=0.25j * np.eye(33)[29])
    scenario = {"load": {"scale": 2.9}, "meters": meters, "event": event | SECOND_HOUR} | HOURLY
    run = voltswarm.run(scenario, grid=grid, transport="sim", out=tmp_path / "run", report=False)
    timeline = run.timeline
    assert timeline["loading_true"][1] > 0.8 > timeline["loading_true"][0]
    assert list(timeline["state"] == "safe") == [True, False, True]


@pytest.mark.parametrize(("grid", "bus"), [(equipped, 25), (regulated, "m4")])
def test_an_undeclared_plant_is_in_the_feeder_and_not_in_the_model(grid, bus):
    def plan(**pv):
        keys = {"grid": "given", "start": "13:00", "meters": {"buses": [bus]}}
        return make_plan(keys | {"pv": {"buses": bus, "peak_kw": 300} | pv}, grid=grid())

    def told(plan):
        return repr([plan.coordinator_settings(), *map(plan.agent_config, plan.agents.values())])

    hidden = plan(declared=False)
    assert hidden.plant().step(0).pv_mw == pytest.approx(0.3)
    assert told(hidden) == told(plan(peak_kw=0, declared=False)) != told(plan())


def test_the_record_keeps_events_and_the_report_marks_them(tmp_path):
    event = {"kind": "source_voltage", "value": 0.93} | SECOND_HOUR
    run = voltswarm.run({"grid": "case33bw", "event": event} | HOURLY, transport="sim", out=tmp_path / "run")
    assert voltswarm.load_scenario(run.meta["scenario"]).event[0].until == 7200
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert "Source voltage at 0.93 p.u." in page
    assert re.search(r'"name": ?"Event", ?"x": ?\["2000-01-01T01:00:00"', page)
