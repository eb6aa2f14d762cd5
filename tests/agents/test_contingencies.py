"""Contingencies and headroom, held against runs in which the same thing really happens."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import NOISE, simulate, with_generators
from zoned import REGULATED

import voltswarm
from voltswarm import find_nose, load_grid
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.errors import InputError
from voltswarm.simulation.plan import make_plan

SOLAR = {"buses": [14, 18, 30, 32], "peak_kw": 1500}
NOON = {"start": "13:00", "sensors": NOISE}
LAYOUTS = [{}, {"count": 4}]


def with_capacitor(bus=30):
    grid = load_grid("case33bw")
    return replace(grid, shunt=0.2j * (np.arange(grid.size) == grid.index(bus)))


@pytest.mark.parametrize("meters", LAYOUTS)
def test_solar_power_that_masks_the_load_raises_a_warning(meters):
    [masked] = simulate(scale=3.9, pv=[SOLAR], meters=meters, **NOON)
    columns = masked.columns
    bare = 3.9 / find_nose(load_grid("case33bw")).step
    assert masked.truth.loading < 0.7 and bare > 1
    assert masked.truth.foreseen.contingency_loading == pytest.approx(bare, rel=1e-4)
    assert masked.states == {"warning"}
    assert columns["contingency"] == "the solar power is lost"
    assert columns["contingency_loading"] == pytest.approx(bare, abs=0.04)
    assert columns["loading_agents"] == pytest.approx(masked.truth.loading, abs=0.03)


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("meters", LAYOUTS)
def test_installed_solar_power_means_nothing_at_night(meters, metered):
    solar = SOLAR | {"peak_kw": 3500, "metered": metered}
    [night] = simulate(scale=1.8, pv=[solar], meters=meters, start="23:00", sensors=NOISE)
    assert night.states == {"safe"}
    assert night.columns["contingency"] is None
    assert night.columns["contingency_loading"] == night.columns["loading_agents"]


@pytest.mark.parametrize("meters", LAYOUTS)
@pytest.mark.parametrize(
    "trouble",
    [
        {"pv": [SOLAR | {"metered": False}]},
        {"pv": [SOLAR], "fault": [{"kind": "gain", "quantity": "output", "value": 0, "bus": 18}]},
        {"pv": [SOLAR], "fault": [{"kind": "dropout", "quantity": "output", "buses": [14, 18]}]},
        {"pv": [SOLAR], "fault": [{"kind": "crash", "bus": 18}]},
    ],
)
def test_safe_does_not_rest_on_a_plants_report(meters, trouble):
    [outcome] = simulate(scale=3.7, meters=meters, **NOON, **trouble)
    assert outcome.truth.loading < 0.7 and outcome.truth.foreseen.contingency_loading > 1
    assert "safe" not in outcome.states


def test_clouds_alone_leave_a_calm_feeder_safe():
    outcomes = simulate(samples=6, scale=2, pv=[SOLAR | {"clouds": 0.6}], **NOON)
    assert min(each.truth.pv_mw for each in outcomes) < 3
    assert all(each.states == {"safe"} for each in outcomes)


def test_an_undeclared_plant_is_unknown_to_the_agents_and_scored(tmp_path):
    scenario = {"grid": "case33bw", "duration": "5min", "load": {"scale": 3.9}} | NOON
    run = voltswarm.run(
        scenario | {"pv": [SOLAR | {"declared": False}]}, out=tmp_path, transport="sim", report=False
    )
    assert (run.timeline.state[0], run.summary["false_safes"]) == ("safe", 1)


@pytest.mark.parametrize("meters", LAYOUTS)
@pytest.mark.parametrize(
    ("grid", "scale", "change", "name"),
    [
        (with_capacitor, 2.8, {"kind": "trip", "element": "capacitor.30"}, "capacitor.30 trips"),
        (with_capacitor, 2.8, {"kind": "source_voltage", "value": 0.93}, "the source goes to 0.93 p.u."),
        (REGULATED, 0.6, {"kind": "source_voltage", "value": 0.95, "name": "it sags"}, "it sags"),
        (REGULATED, 0.9, {"kind": "trip", "element": "Capacitor.m5"}, "capacitor.m5 trips"),
    ],
)
def test_a_contingency_foretells_its_event(grid, scale, change, name, meters):
    stuck = []
    if grid == REGULATED:
        elements = load_grid(grid).circuit.elements
        stuck = [
            {"kind": "stuck", "at": 300, "element": each.name}
            for each in elements
            if each.kind == "regulator"
        ]
    event = {key: value for key, value in change.items() if key != "name"} | {"at": 300}
    before, after = simulate(
        grid if grid == REGULATED else grid(),
        samples=2,
        load={"scale": scale, "model": "constant-power"},
        meters=meters,
        contingency=[change],
        event=[*stuck, event],
    )
    assert after.truth.loading > before.truth.loading + 0.02
    assert before.truth.foreseen.contingency_loading == pytest.approx(after.truth.loading, abs=0.002)
    assert before.columns["contingency_loading"] == pytest.approx(after.truth.loading, abs=0.01)
    assert before.columns["contingency"] == name


def test_the_worst_of_many_is_named():
    steps = [{"kind": "load_step", "value": 1 + number / 50} for number in range(10)]
    district = {"kind": "load_step", "value": 3, "buses": [16, 17, 18]}
    [outcome] = simulate(scale=2.4, contingency=[*steps, district], meters={"count": 4})
    grid = load_grid("case33bw")
    factors = np.where(np.isin(grid.bus_ids, [16, 17, 18]), 3, 1)
    assert outcome.columns["contingency"] == "the load at bus 16, 17, 18 rises by 200%"
    assert outcome.columns["contingency_loading"] == pytest.approx(
        loading_of(grid, -2.4 * factors * grid.load), abs=0.005
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_generator_that_trips_stops_holding_its_voltage(seed):
    grid = with_generators(load_grid("case15da"), np.random.default_rng(seed))
    trip = {"kind": "trip", "buses": [grid.bus_ids[grid.pv[0]]]}
    before, after = simulate(grid, samples=2, scale=3, contingency=[trip], event=[trip | {"at": 300}])
    assert before.truth.foreseen.contingency_loading == pytest.approx(after.truth.loading, rel=1e-3)
    assert before.columns["contingency_loading"] == pytest.approx(after.truth.loading, abs=0.015)
    assert before.columns["headroom_kw"] == pytest.approx(before.truth.foreseen.headroom_kw, rel=0.03)


@pytest.mark.parametrize("meters", LAYOUTS)
@pytest.mark.parametrize(
    ("grid", "scale", "solar"),
    [
        ("case33bw", 2.0, []),
        ("case33bw", 3.0, [SOLAR]),
        ("case33bw", 0.5, [SOLAR]),  # it exports
        (REGULATED, 0.9, [{"buses": ["m5", "m6"], "peak_kw": 700}]),
    ],
)
def test_the_headroom_is_the_load_that_just_collapses_the_feeder(grid, scale, solar, meters):
    keys = {"pv": solar, "start": "13:00", "load": {"scale": scale, "model": "constant-power"}}
    [now] = simulate(grid, meters=meters, **keys)
    headroom = now.truth.foreseen.headroom_kw
    assert now.columns["headroom_kw"] == pytest.approx(headroom, rel=0.02)

    keys["load"]["step"] = [{"at": 300, "factor": 1 + 0.995 * headroom / (1000 * now.truth.load_mw)}]
    if grid == REGULATED:
        controls = load_grid(grid).circuit
        names = [controls.elements[number].name for number in controls.controls]
        keys["event"] = [{"kind": "stuck", "at": 300, "element": name} for name in names]
    *_, grown = make_plan({"grid": grid, "duration": 600} | keys).plant().samples()
    assert grown.loading == pytest.approx(1, abs=0.012)


def test_an_opendss_files_own_plants_count(tmp_path):
    plants = (
        "new pvsystem.roof bus1=m5 kv=12.47 pmpp=1500 kva=1600\nnew generator.engine bus1=m3 kv=12.47 kw=300"
    )
    (tmp_path / "own.dss").write_text(f'redirect "{REGULATED}"\n{plants}')
    [outcome] = simulate(str(tmp_path / "own.dss"), scale=0.9, sensors=NOISE)
    foreseen = outcome.truth.foreseen
    assert foreseen.contingency_loading > outcome.truth.loading + 0.15
    assert outcome.columns["contingency_loading"] == pytest.approx(foreseen.contingency_loading, abs=0.04)
    assert outcome.columns["headroom_kw"] == pytest.approx(foreseen.headroom_kw, rel=0.08)


def test_the_summary_says_why_and_the_warning_is_no_false_alarm(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'grid = "case33bw"\nduration = "5min"\nstart = "13:00"\nload.scale = 3.9\n'
        "pv = [{ buses = [14, 18, 30, 32], peak_kw = 1500 }]"
    )
    printed = " ".join(cli("run", "s.toml", "--transport", "sim", "--out", "run").stdout.split())
    assert "now, but 108% if the solar power is lost" in printed
    assert printed.index("Headroom") < printed.index("Grid") < printed.index("Curtail")
    summary = voltswarm.open_run(tmp_path / "run").summary
    assert (summary["alarm_samples"], summary["false_alarms"]) == (1, 0)


@pytest.mark.parametrize(
    ("contingency", "complaint"),
    [
        ({"kind": "trip", "element": "capacitor.9"}, "contingency.*no capacitor"),
        ({"kind": "stuck", "element": "x"}, "unknown kind 'stuck'"),
        ({"kind": "load_step", "value": 2, "buses": [99]}, "contingency.*99"),
        ({"kind": "load_step"}, "needs a value"),
    ],
)
def test_a_wrong_contingency_is_refused(contingency, complaint):
    with pytest.raises(InputError, match=complaint):
        make_plan({"grid": "case33bw", "contingency": [contingency]})
