from functools import cache
from pathlib import Path

import numpy as np
import pytest
from three_phase_copy import three_phase_copy

import voltswarm
from voltswarm.grid.errors import InputError
from voltswarm.grid.feeder import feeder_of
from voltswarm.readers.grids.formats import load_grid
from voltswarm.readers.grids.opendss.first_build import build_grid
from voltswarm.readers.grids.opendss.script import flatten
from voltswarm.scenarios.bundled.generate_feeder import feeder_script
from voltswarm.scenarios.connections import installed, prepared
from voltswarm.scenarios.fault_schema import KINDS
from voltswarm.scenarios.faults import check_buses, place_faults
from voltswarm.scenarios.plants.balanced import BalancedPlant
from voltswarm.scenarios.plants.three_phase.plant import ThreePhasePlant
from voltswarm.scenarios.reader import load_scenario

REGULATED = load_scenario("regulated-day").grid
# One line of 1 + 1j ohm at 10 kV, whose limit at unity power factor is 10² / (2 (1 + √2)) MW.
LIMIT_KW = 1e5 / (2 * (1 + np.sqrt(2)))
ONE_LINE = """
new circuit.one bus1=a basekv=10 r1=0 x1=1e-6 r0=0 x0=1e-6
new line.ab bus1=a bus2=b length=1 r1=1 x1=1 r0=1 x0=1 c1=0 c0=0
new line.bc bus1=b bus2=c length=1 r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0
{}
set voltagebases=[10 0.4]
calcvoltagebases
"""


@cache
def read(path):
    """In this process, which is quicker than the reader's own child."""
    if not path.endswith(".dss"):
        return load_grid(path)
    return build_grid(flatten(Path(path)), path, "feeder", lambda place: None)


class Run:
    def __init__(self, source):
        self.scenario = load_scenario(source)
        grid = read(self.scenario.grid)
        check_buses(self.scenario, feeder_of(grid), "scenario")
        self.grid = prepared(self.scenario, grid)
        feeder = feeder_of(self.grid)
        self.plant = ThreePhasePlant(self.scenario, feeder, place_faults(self.scenario, feeder))
        self.truths = list(self.plant.samples())
        self.readings = [{each.bus: each for each in self.plant.read(truth)} for truth in self.truths]

    def kw(self, bus, sample=0):
        ports = self.readings[sample][bus].phases.items()
        return {key: 1000 * self.grid.base_mva * port.p for key, port in ports if port.p is not None}


def run(grid=REGULATED, hours=1, **keys):
    return Run({"grid": str(grid), "duration": f"{hours}h", "sample_period": "1h"} | keys)


@pytest.fixture
def one_line(tmp_path):
    def write(devices):
        path = tmp_path / "one.dss"
        path.write_text(ONE_LINE.format(devices))
        return path

    return write


def test_a_balanced_copy_gives_the_balanced_plants_truth(tmp_path):
    grid = load_grid("case33bw")
    keys = {
        "start": "12:00",
        "load": {"scale": 2, "ramp_to": 4.5, "step": {"at": "1h", "factor": 1.2, "buses": [18]}},
        "pv": {"buses": [1, 14], "peak_kw": 500},
        "ev": {"buses": [25], "vehicles": 9, "arrival": "12:30", "arrival_spread": 0},
    }
    copy = run(three_phase_copy(grid, tmp_path), hours=5, **keys)
    expected = list(BalancedPlant(copy.scenario, feeder_of(grid)).samples())
    assert [truth.solvable for truth in expected] == [True] * 4 + [False]
    for ours, theirs in zip(copy.truths, expected, strict=True):
        assert ours.columns() | {"limits_true_phase": None} == pytest.approx(theirs.columns(), abs=2e-4)


def test_collapse_without_a_state_is_a_blackout_and_passes(one_line):
    grid = one_line(f"new load.b bus1=b kv=10 kw={LIMIT_KW / 2} pf=1")
    factors = [1.9999, 2.02, 1e6, 1]
    steps = [{"at": f"{hour}h", "until": f"{hour + 1}h", "factor": each} for hour, each in enumerate(factors)]
    seen = run(grid, hours=4, load={"model": "constant-power", "step": steps})
    assert [truth.solvable for truth in seen.truths] == [True, False, False, True]
    assert [seen.truths[each].loading for each in (0, 1, 3)] == pytest.approx([0.99995, 1.01, 0.5], abs=2e-5)
    assert seen.readings[1]["b"].phases["2"].voltage == 0
    assert seen.readings[1]["a"].phases["2"].voltage == pytest.approx(1)


def test_a_state_beyond_the_nose_is_collapse_with_real_voltages(one_line):
    grid = one_line("new load.b bus1=b kv=10 kw=10000 pf=1 model=2")
    seen = run(grid, hours=2, load={"step": {"at": 0, "until": "1h", "factor": 20}})
    assert [truth.solvable for truth in seen.truths] == [False, True]
    assert seen.truths[0].loading >= 1
    assert seen.readings[0]["b"].phases["1"].voltage == pytest.approx(abs(0.5 / (1.5 + 1j)), abs=1e-5)


@pytest.mark.parametrize(
    ("connection", "expected"),
    [("wye", {"1": 100, "2": 300, "3": 100}), ("delta", {"12": 200, "23": 200, "13": 100})],
)
def test_a_step_on_one_phase_of_a_three_phase_load(one_line, connection, expected):
    grid = one_line(f"new load.b bus1=b kv=10 kw=300 pf=0.9 conn={connection}")
    seen = run(grid, load={"step": {"at": 0, "factor": 3, "phase": 2, "buses": "B"}}).kw("b")
    assert {"".join(sorted(key.split("-"))): kw for key, kw in seen.items()} == pytest.approx(expected)


@pytest.mark.parametrize(("phase", "factor"), [(1, 1.5), (2, 1)])
def test_a_split_phase_service_follows_the_phase_that_supplies_it(phase, factor):
    step = {"at": 0, "factor": 1.5, "phase": phase}
    seen = run(load={"scale": 0.5, "step": step, "model": "constant-power"})
    assert sum(seen.kw("house").values()) == pytest.approx(factor * 7.5, rel=1e-4)


def test_pv_and_vehicles_get_ports_of_their_own(one_line):
    grid = one_line(
        "new load.b bus1=b kv=10 kw=300\n"
        "new transformer.t buses=[c d] conns=[delta delta] kvs=[10 0.4] kvas=[900 900]"
    )
    seen = run(
        grid,
        start="13:00",
        pv=[{"buses": "c", "peak_kw": 50, "phase": 3}, {"buses": "d", "peak_kw": 90}],
        ev={"buses": "c", "vehicles": 2, "phase": 1, "arrival": "12:30", "arrival_spread": 0},
    )
    assert seen.kw("c") == pytest.approx({"3": -50, "1": 22})
    assert seen.kw("d") == pytest.approx({"1-2": -30, "2-3": -30, "3-1": -30})
    assert seen.truths[0].load_mw == pytest.approx(0.322)
    capacity = installed(seen.scenario, seen.grid)
    assert 1000 * seen.grid.base_mva * np.sum(capacity, axis=1) == pytest.approx([140, 22])


def test_measured_load_at_a_bus_that_had_none(one_line, tmp_path):
    profile = tmp_path / "load.csv"
    profile.write_text("time,P_c [kW]\n00:00,60\n01:00,90\n")
    seen = run(one_line("new load.b bus1=b kv=10 kw=300"), hours=2, load={"profile": {"file": str(profile)}})
    assert seen.kw("c", sample=1) == pytest.approx({"1": 30, "2": 30, "3": 30})


def test_the_files_own_shapes_follow_the_clock(one_line):
    grid = one_line(
        "new loadshape.share npts=4 interval=1 mult=[0.1 0.2 0.3 0.4]\n"
        "new loadshape.actual npts=4 interval=1 mult=[30 60 90 120] useactual=yes\n"
        "new load.b bus1=b kv=10 kw=300 daily=share\n"
        "new load.c bus1=c kv=10 kw=5 yearly=actual\n"
        "new pvsystem.a bus1=a kv=10 pmpp=600 kva=600 %cutin=0 %cutout=0 daily=share"
    )
    seen = run(grid, hours=2, start="02:00", load={"profile": "grid", "scale": 2})
    totals = [[sum(seen.kw(bus, sample).values()) for sample in (0, 1)] for bus in "bca"]
    assert np.array(totals) == pytest.approx(np.array([[120, 180], [120, 180], [-120, -180]]), rel=1e-4)


def test_storage_runs_empty(one_line):
    grid = one_line(
        "new loadshape.out npts=2 interval=12 mult=[1 1]\n"
        "new storage.c bus1=c kv=10 kwrated=100 kva=100 kwhrated=190 %reserve=0 %effdischarge=100 "
        "%idlingkw=0 dispmode=follow daily=out\n"
        "new load.b bus1=b kv=10 kw=300"
    )
    seen = run(grid, hours=4, load={"profile": "grid"})
    drawn = [sum(seen.kw("c", sample).values()) for sample in range(4)]
    assert drawn == pytest.approx([-100, -100, 0, 0], abs=0.1)


def test_what_a_bus_reads():
    readings = run().readings[0]
    into = readings["m6"].lines["f1"].phases["3"]
    at_end = readings["f1"].phases["3"]
    assert np.hypot(into.p, into.q) == pytest.approx(into.current * readings["m6"].phases["3"].voltage)
    assert at_end.p < into.p < 1.02 * at_end.p
    assert sorted(readings["r1"].controls) == [f"transformer.r1_{phase}" for phase in "123"]
    assert readings["m5"].controls == {"capacitor.m5": 1}
    assert readings["mill"].phases["1-2"].voltage == pytest.approx(np.sqrt(3), rel=0.1)


@pytest.mark.parametrize("kind", [kind for kind, about in KINDS.items() if about.acts_on == "sensor"])
def test_each_fault_hits_its_phase_alone(kind):
    value = {"late": "1h", "saturation": 1e-4}.get(kind, KINDS[kind].value and 0.3)
    fault = {"kind": kind, "bus": "M5", "phase": 2, "value": value}
    if kind in ("spikes", "dropout"):
        fault["probability"] = 1
    keys = {"hours": 2, "load": {"scale": 0.5, "ramp_to": 0.9}}
    good = run(**keys).readings[1]
    seen = run(fault=fault, **keys).readings[1]
    assert [bus for bus in good if seen[bus] != good[bus]] == ["m5"]
    for phase in "123":
        flows = [each["m5"].lines["m6"].phases[phase] for each in (seen, good)]
        assert (seen["m5"].phases[phase] != good["m5"].phases[phase]) == (phase == "2")
        assert (flows[0] != flows[1]) == (phase == "2")
    assert seen["m5"].controls == good["m5"].controls


def test_a_voltage_transformer_of_one_phase():
    good = run().readings[0]["m5"]
    fault = {"kind": "gain", "bus": "m5", "phase": 2, "quantity": "voltage_transformer", "value": 1.1}
    seen = run(fault=fault).readings[0]["m5"]
    flows = [each.lines["m6"].phases["2"] for each in (seen, good)]
    assert seen.phases["2"].voltage == pytest.approx(1.1 * good.phases["2"].voltage)
    assert seen.phases["2"].q == pytest.approx(1.1 * good.phases["2"].q)
    assert (flows[0].p, flows[0].current) == pytest.approx((1.1 * flows[1].p, flows[1].current))
    assert seen.phases["1"] == good.phases["1"]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"pv": {"buses": "a1", "peak_kw": 1, "phase": 2}}, "bus a1 has no phase 2"),
        ({"fault": {"kind": "nan", "bus": "m5", "line": "E1", "phase": 2}}, "to E1 has no phase 2"),
        ({"fault": {"kind": "nan", "bus": "m6", "quantity": "current", "phase": 1}}, "no line on phase 1"),
        ({"fault": {"kind": "crash", "bus": "m5", "phase": 1}}, "takes no 'phase'"),
        ({"grid": "case33bw", "load": {"step": {"at": 0, "factor": 2, "phase": 1}}}, "balanced grid"),
    ],
)
def test_a_phase_that_is_not_there_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        run(**keys)


def test_the_regulated_day_nears_collapse_at_normal_voltages():
    truths = Run("regulated-day").truths
    peak = max(truths, key=lambda truth: truth.loading)
    assert 0.83 < peak.loading < 0.88
    assert 17 < peak.time / 3600 < 21
    assert min(truth.magnitudes.min() for truth in truths) > 0.9
    assert (np.ptp([truth.controls for truth in truths], axis=0) > 0).all()


def test_the_regulated_ramp_collapses_and_recovers():
    solvable = [truth.solvable for truth in Run("regulated-collapse").truths]
    assert set(solvable) == {True, False}
    assert solvable[0] and solvable[-1]


def test_the_bundled_feeder_is_what_its_generator_writes():
    assert Path(REGULATED).read_text() == feeder_script()


def test_init_copies_the_grid_and_overwrites_none(tmp_path):
    path = voltswarm.init(tmp_path / "day.toml", template="regulated-day")
    assert load_scenario(path).grid == str(tmp_path / "regulated.dss")
    voltswarm.init(tmp_path / "ramp.toml", template="regulated-collapse")
    (tmp_path / "regulated.dss").write_text("mine")
    with pytest.raises(InputError, match="choose another folder"):
        voltswarm.init(tmp_path / "third.toml", template="regulated-day")
    assert not (tmp_path / "third.toml").exists()
