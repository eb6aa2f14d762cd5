"""A regulated, unbalanced feeder: its sensors' folders, a recording of it, and its agents as processes."""

import csv
import json
from math import sqrt

import numpy as np
import pytest
from deployed import Processes, Site, recorded, wait_until

import voltswarm
from voltswarm.broker.messages import channels_of
from voltswarm.broker.messages.codec import decode_arrival
from voltswarm.broker.messages.meters import to_reading
from voltswarm.deployment.party import read_party
from voltswarm.record import store
from voltswarm.simulation.plan import make_plan
from voltswarm.simulation.replaying import recording_for

FEEDER = """clear
new circuit.tiny bus1=sub basekv=12.47 pu=1 r1=0.1 x1=0.5 r0=0.1 x0=0.5
new line.trunk bus1=sub bus2=mid r1=1.5 x1=3 r0=3 x0=7 c1=0 c0=0 length=1
new transformer.reg phases=3 buses=[mid out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1 %loadloss=0.01
new regcontrol.reg transformer=reg winding=2 vreg=116 band=2 ptratio=60
new line.spur phases=1 bus1=out.2 bus2=end.2 r1=2 x1=2 r0=2 x0=2 c1=0 c0=0 length=1
new load.a phases=1 bus1=out.1 kv=7.2 kw=700 kvar=300 vminpu=0.3
new load.ac phases=1 bus1=out.1.3 conn=delta kv=12.47 kw=500 kvar=200 vminpu=0.3
new load.b phases=1 bus1=end.2 kv=7.2 kw=900 kvar=400 vminpu=0.3
new capacitor.bank phases=1 bus1=end.2 kv=7.2 kvar=150
set voltagebases=[12.47]
calcvoltagebases
solve
"""
HEADER = (
    "time [s],bus,phase,voltage [V],p [kW],q [kvar],to,line p [kW],line q [kvar],line current [A],"
    "control,tap,setting"
)
TO_NEUTRAL = 12470 / sqrt(3)
TAP_STEP = 0.00625


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    file = tmp_path_factory.mktemp("grid") / "tiny.dss"
    file.write_text(FEEDER)
    return {"grid": str(file), "sample_period": 60, "duration": "1h", "coordinator": {"checks": []}}


@pytest.fixture(scope="module")
def plan(scenario):
    return make_plan(scenario)


@pytest.fixture(scope="module")
def first(plan):
    """The truth at the first sample, and its readings."""
    plant = plan.plant()
    truth = next(plant.samples())
    return truth, plant.read(truth)


def write_recording(path, readings, watts, samples):
    kilowatts = watts / 1e3
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(HEADER.split(","))
        for time in range(0, 60 * samples, 60):
            for reading in readings:
                start = [time, reading.bus.upper()]
                for key, port in reading.phases.items():
                    powers = ["", ""] if port.p is None else [port.p * kilowatts, port.q * kilowatts]
                    lettered = key.translate(str.maketrans("123", "ABC", "-"))
                    rows.writerow([*start, lettered, port.voltage * TO_NEUTRAL, *powers, *[""] * 7])
                for to, line in reading.lines.items():
                    for key, flow in line.phases.items():
                        values = [flow.p * kilowatts, flow.q * kilowatts, flow.current * watts / TO_NEUTRAL]
                        rows.writerow([*start, key, "", "", "", to, *values, "", "", ""])
                for name, setting in reading.controls.items():
                    position = ["", setting] if "capacitor" in name else [round((setting - 1) / TAP_STEP), ""]
                    rows.writerow([*start, *[""] * 8, name.title(), *position])
    return path


def test_each_sensors_example_is_its_reading_in_units(tmp_path, scenario, first):
    folder = voltswarm.deploy(scenario, out=tmp_path / "site", field=False).folder
    for reading in first[1]:
        example = (folder / f"sensors/bus-{reading.bus}/example.json").read_bytes()
        bases = read_party(folder / f"agents/bus-{reading.bus}").bases
        converted = to_reading(decode_arrival(example), bases, now=0)
        assert channels_of(converted) == pytest.approx(channels_of(reading), rel=1e-6)

    out = json.loads((folder / "sensors/bus-out/example.json").read_text())
    assert (out["phases"]["1"]["p"], out["phases"]["1"]["q"]) == pytest.approx((700, 300), rel=1e-3)
    assert out["phases"]["1"]["voltage"] == pytest.approx(116 * 60, abs=60)  # the regulator's band
    spur = out["lines"]["end"]["phases"]["2"]
    volt_amperes = out["phases"]["2"]["voltage"] * spur["current"]
    assert volt_amperes == pytest.approx(1e3 * np.hypot(spur["p"], spur["q"]), rel=1e-5)


def test_a_recording_gives_back_each_phase_tap_and_capacitor(tmp_path, plan, first):
    readings = first[1]
    file = write_recording(tmp_path / "readings.csv", readings, 1e6 * plan.grid.base_mva, samples=2)
    recording = recording_for(plan, file)
    assert (recording.samples, recording.notes) == (2, [])
    assert first[0].controls.max() > 1
    for ours, theirs in zip(recording.readings(1), readings, strict=True):
        assert channels_of(ours) == pytest.approx(channels_of(theirs), rel=1e-9)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,end,1,7200,1,1,,,,,,,", "line 2, column 'phase': this bus has 2, and not '1'"),
        ("0,end,,7200,1,1,,,,,,,", "this bus has 2"),
        ("0,out,3,7200,1,1,end,1,1,1,,,", "this line has 2"),
        ("0,end,2,12470,1,1,,,,,,,", "about 1.73 p.u.; check the unit, and give them to neutral"),
        ("0,out,,,,,,,,,reg,1,", "no device 'reg'; there are .*transformer.reg"),
        ("0,mid,,,,,,,,,transformer.reg,1,", "is read at bus out"),
        ("0,out,,,,,,,,,transformer.reg,,7", "a setting is a ratio"),
        ("0,out,,,,,,,,,transformer.reg,1,1", "not both"),
        ("0,out,,,,,,,,,transformer.reg,400,", "column 'tap': .*beyond"),
        ("0,end,,,,,,,,,capacitor.bank,1,", "needs a regulator"),
        ("0,end,,,,,,,,,,,1", "needs its control's name"),
    ],
)
def test_a_bad_recording_is_refused_with_its_place(tmp_path, plan, row, message):
    (tmp_path / "readings.csv").write_text(f"{HEADER}\n{row}\n")
    with pytest.raises(voltswarm.InputError, match=message):
        recording_for(plan, tmp_path / "readings.csv")


def test_a_speed_that_leaves_no_time_for_the_passes_is_refused(tmp_path, scenario):
    with pytest.raises(voltswarm.InputError, match=r"need at least 0\.3 s"):
        voltswarm.deploy(scenario, out=tmp_path / "site", speed=400)


@pytest.mark.parametrize(
    ("replayed", "meters"), [(False, None), (True, None), (False, ["end"]), (True, ["end"])]
)
def test_deployed_agents_find_the_loading(tmp_path, scenario, plan, first, replayed, meters):
    if meters:  # then the regulator reports to the substation's agent
        scenario = scenario | {"meters": {"buses": meters}}
    truth, readings = first
    options = {}
    if replayed:
        options["replay"] = write_recording(tmp_path / "readings.csv", readings, 1e6 * plan.grid.base_mva, 60)
    site = Site(tmp_path / "site", scenario, **options)

    def settled():
        return [row for row in recorded(site.run)[1] if not row["gap"] and row["loading_agents"]]

    with Processes(tmp_path) as processes:
        site.start_broker(processes)
        processes.start("central", "central", site.folder)
        processes.start("agents", "agent", site.folder)
        processes.start("field", "field", site.folder, "--wait", 120)
        row = wait_until(settled, "a whole sample")[0]
        processes.stop("central")
    assert row["loading_agents"] == pytest.approx(truth.loading, abs=0.005)
    # The meter at the end of phase 2 cannot check what the substation reads on the other phases.
    assert (row["state"], row["weakest_bus"]) == ("unknown" if meters else "safe", "end")
    assert row["live_agents"] == (2 if meters else 4)
    assert "implausible" not in processes.log("agents")
    with store.reading(site.run) as database:
        (packed,) = database.execute(
            "SELECT controls FROM buses WHERE sample = ?", [row["sample"]]
        ).fetchone()
    assert np.frombuffer(packed, "<f4") == pytest.approx(truth.controls)
