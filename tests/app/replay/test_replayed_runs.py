"""A run's readings are kept, exported and replayed."""

import pandas as pd
import pytest
from simulated import NOISE
from zoned import REGULATED

import voltswarm

BALANCED = {
    "grid": "case33bw",
    "start": "18:00",
    "duration": "25min",
    "load": {"scale": 2.6, "ramp_to": 4.2},
    "links": {"loss": 0.05},
    "pv": [{"buses": [18], "peak_kw": 300}, {"buses": [25], "peak_kw": 300, "metered": False}],
    "switch": {"at": "15min", "open": [[32, 33]], "close": [[18, 33]]},
    "fault": [
        {"kind": "bias", "bus": 12, "quantity": "voltage", "value": 0.1, "start": "5min", "end": "10min"},
        {"kind": "dropout", "bus": 22, "start": "5min", "end": "10min"},
        {"kind": "clock_offset", "bus": 7, "value": "20s"},
    ],
}
THREE_PHASE = {
    "grid": str(REGULATED),
    "duration": "15min",
    "load": {"scale": 0.6, "ramp_to": 1.2},
    "meters": {"count": 6},
}
KEPT = {"sensors": NOISE, "record": {"readings": True}}
MONITORS = [
    "state",
    "state_vsia",
    "contingency_loading",
    "headroom_kw",
    "central_state",
    "loading_agents",
    "loading_high",
    "vsia_agents_max",
    "dc_distance",
]


@pytest.fixture(scope="module")
def balanced(tmp_path_factory):
    return voltswarm.run(BALANCED | KEPT, out=tmp_path_factory.mktemp("run"), transport="sim", report=False)


def assert_replays(original, scenario, file, folder):
    again = voltswarm.run(scenario | KEPT | {"duration": "5min"}, replay=file, out=folder)
    pd.testing.assert_frame_equal(again.timeline[MONITORS], original.timeline[MONITORS], rtol=1e-9)
    pd.testing.assert_frame_equal(again.flags, original.flags)
    assert (again.meta["transport"], again.summary["peak_loading"]) == ("sim", None)
    assert again.meta["start_of_day_s"] == original.meta["start_of_day_s"]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_runs_own_export_gives_its_verdicts_again(balanced, tmp_path, ending):
    assert {"safe", "critical"} < set(balanced.timeline.state) and balanced.summary["collapses"]
    (file,) = voltswarm.export(balanced.folder, tables="readings", out=tmp_path / f"readings.{ending}")
    assert_replays(balanced, BALANCED, file, tmp_path / "again")


def test_so_it_does_in_three_phases_with_few_meters(tmp_path):
    original = voltswarm.run(THREE_PHASE | KEPT, out=tmp_path / "first", transport="sim", report=False)
    (file,) = voltswarm.export(original.folder, tables="readings")
    assert_replays(original, THREE_PHASE, file, tmp_path / "again")
    with pytest.raises(voltswarm.InputError, match="is an export of"):
        voltswarm.run(THREE_PHASE, replay=file, out=original.folder, overwrite=True)


def test_the_truth_and_the_fault_stand_beside_each_reading(balanced, tmp_path):
    (file,) = voltswarm.export(balanced.folder, tables="readings", out=tmp_path / "readings.parquet")
    table = pd.read_parquet(file).dropna(subset="true_voltage_pu").query("time_s < 900")
    assert table.true_voltage_pu.to_numpy().reshape(3, 33) == pytest.approx(balanced.voltages[:3], abs=1e-6)
    error = table.voltage_pu / table.true_voltage_pu - 1
    assert table.dropna(subset="fault")[["time_s", "bus", "fault"]].values.tolist() == [
        [300, "12", "bias"],
        [300, "22", "dropout"],
    ]
    assert error[table.fault.notna()].tolist() == pytest.approx([0.1, float("nan")], abs=0.02, nan_ok=True)
    assert error[table.fault.isna()].std() == pytest.approx(0.005, rel=0.3)


def test_keeping_readings_changes_no_result_and_is_off_by_default(balanced, tmp_path):
    plain = voltswarm.run(BALANCED | {"sensors": NOISE}, out=tmp_path, transport="sim", report=False)
    pd.testing.assert_frame_equal(plain.timeline, balanced.timeline)
    with pytest.raises(voltswarm.InputError, match=r"record\.readings = true"):
        voltswarm.export(plain.folder, tables="readings")
