import csv
import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import voltswarm
from voltswarm.record.columns import spreadsheet_cell

CONTRACT = (
    "time_s solvable vsi_true vsia_true loading_true vsia_agents_min vsia_agents_max vsi_agents "
    "loading_agents alarm certified_fraction dc_distance"
)
SHORT = {"grid": "case12da", "duration": "30min"}


def run(folder, scenario=SHORT, **options):
    return voltswarm.run(scenario, out=folder, transport="sim", report=False, **options)


def test_a_ramp_alarms_then_collapses_then_recovers(cli, tmp_path):
    done = cli("run", "evening-collapse", "--transport", "sim", "--json")
    summary, folder = json.loads(done.stdout), tmp_path / "runs/evening-collapse"
    timeline = pd.read_csv(folder / "timeline.csv")
    assert list(timeline)[:12] == CONTRACT.split() and (folder / "report.html").is_file()
    # The scale is 1.5 + 2.4 t / 5 h, and MATPOWER puts the nose at 3.21171.
    assert (summary["first_alarm_s"], summary["collapse_s"], summary["warning_time_s"]) == (8100, 12900, 4800)
    assert (summary["missed_collapses"], summary["false_alarms"], summary["weakest_bus"]) == (0, 0, 65)
    assert summary["vsia_error_max"] < 1e-9
    collapsed = timeline[timeline.solvable == 0]
    assert collapsed.vsia_true.isna().all() and collapsed.alarm.all()
    assert tuple(timeline.iloc[-1][["solvable", "alarm", "certified_fraction"]]) == (1, 0, 1)


def test_the_summary_speaks_plainly(cli):
    text = " ".join(cli("run", "sensor-fault", "--transport", "sim", "--set", "duration=3h").stdout.split())
    assert "No collapse. Loading peaked at 5" in text and "Suspect at bus 6." in text


def test_scores_of_a_sensor_fault_and_of_a_blip(tmp_path):
    faults = [
        {"kind": "bias", "bus": 6, "quantity": "voltage", "value": 0.1, "start": "7min"},
        {"kind": "bias", "bus": 9, "quantity": "voltage", "value": 0.1, "end": "5min"},
    ]
    result = run(tmp_path, SHORT | {"fault": faults})
    assert result.summary["suspect_buses"] == [6] and set(result.flags.bus) == {"6", "9"}
    scores = [result.summary[f"detection_{name}"] for name in ("delay_s", "precision", "recall")]
    assert scores == [(180 + 0) / 2, 1, 0.5]


def test_a_jump_into_collapse_counts_as_missed_and_an_eager_relay_as_false(tmp_path):
    scenario = SHORT | {"load": {"step": [{"at": "20min", "factor": 9}]}}
    summary = run(tmp_path / "a", scenario).summary
    assert (summary["collapses"], summary["missed_collapses"], summary["warning_time_s"]) == (1, 1, 0)
    summary = run(
        tmp_path / "b", scenario | {"alarm": {"method": "undervoltage", "undervoltage": 0.99}}
    ).summary
    assert (summary["false_alarms"], summary["alarm_precision"]) == (4, pytest.approx(2 / 6))


def test_runs_repeat_and_a_fault_changes_nothing_before_or_beside_it(tmp_path):
    scenario = SHORT | {
        "load": {"variation": 0.2},
        "links": {"loss": 0.2},
        "sensors": {"noise": {"voltage": 0.005}},
    }
    first, again = (run(tmp_path / name, scenario).timeline for name in "ab")
    faulty = run(
        tmp_path / "c", scenario | {"fault": [{"kind": "loss", "value": 0.2, "start": "15min"}]}
    ).timeline
    pd.testing.assert_frame_equal(first, again)
    pd.testing.assert_frame_equal(first[:3], faulty[:3])
    assert first.vsia_agents_min.equals(faulty.vsia_agents_min)
    assert not first.messages_sent.equals(faulty.messages_sent)
    assert not first.vsia_true.equals(run(tmp_path / "d", scenario, seed=2).timeline.vsia_true)


def test_checks_keep_their_cadence(tmp_path):
    timeline = run(tmp_path, SHORT | {"coordinator": {"every": {"dc": "15min"}}}).timeline
    assert list(timeline.dc_distance.notna()) == [True, False, False] * 2
    assert timeline.certified_fraction.notna().all()


def test_the_record_holds_the_grid_and_the_scenario_whole(tmp_path):
    grid = replace(voltswarm.load_grid("case12da"), bus_ids=(*range(1, 12), "=1+1"), merged={"x": 3})
    run(tmp_path / "a", grid=grid)
    opened = voltswarm.open_run(tmp_path / "a/run.sqlite")
    for field in fields(grid):
        np.testing.assert_array_equal(getattr(opened.grid, field.name), getattr(grid, field.name))
    assert opened.voltages.shape == opened.agent_vsia.shape == (6, 12)
    assert opened.voltages.min() == pytest.approx(0.943354, abs=1e-6)
    again = run(tmp_path / "b", opened.meta["scenario"], grid=opened.grid)
    pd.testing.assert_frame_equal(again.timeline, opened.timeline)
    assert opened.summary["weakest_bus"] == "=1+1"
    with (tmp_path / "a/timeline.csv").open() as file:
        assert next(csv.DictReader(file))["weakest_bus"] == "'=1+1"


@pytest.mark.parametrize(("text", "cell"), [("-5", "-5"), ("-5+1", "'-5+1"), (" @a", "' @a"), ("a=1", "a=1")])
def test_only_formulas_get_an_apostrophe(text, cell):
    assert spreadsheet_cell(text) == cell


def test_a_run_is_never_overwritten_silently(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [run(None).folder.name for _ in range(2)] == ["scenario", "scenario-2"]
    with pytest.raises(voltswarm.InputError, match="--overwrite"):
        run("runs/scenario")
    with pytest.raises(voltswarm.InputError, match="no bus 99"):
        run("runs/scenario", SHORT | {"pv": [{"buses": [99], "peak_kw": 1}]}, overwrite=True)
    assert voltswarm.open_run("runs/scenario").summary["samples"] == 6
    assert run("runs/scenario", SHORT | {"duration": "5min"}, overwrite=True).summary["samples"] == 1


def test_a_killed_run_keeps_every_finished_sample(tmp_path):
    command = [
        sys.executable,
        "-m",
        "voltswarm",
        "run",
        "summer-day",
        "--set",
        "duration=30d",
        "--out",
        tmp_path,
    ]
    timeline, deadline = tmp_path / "timeline.csv", time.monotonic() + 120
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not timeline.exists() or len(timeline.read_text().splitlines()) < 5:
                assert time.monotonic() < deadline and process.poll() is None
                time.sleep(0.05)
        finally:
            process.kill()
    kept = voltswarm.open_run(tmp_path)
    assert kept.summary["samples"] >= len(timeline.read_text().splitlines()) - 1
    assert not kept.summary["finished"] and kept.timeline.loading_agents.notna().all()


def test_other_files_are_not_taken_for_a_record(tmp_path):
    run(tmp_path)
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(voltswarm.InputError, match="newer Voltswarm"):
        voltswarm.open_run(tmp_path)
    (tmp_path / "run.sqlite").write_text("not a database, but long enough to be read as one" * 9)
    with pytest.raises(voltswarm.InputError, match="cannot be read"):
        voltswarm.open_run(tmp_path)


def test_a_meshed_grid_is_refused_with_a_real_loop(cli):
    message = cli("run", "evening-collapse", "--set", "grid=case9", status=2).stderr
    loop = [int(bus) for bus in message.split("buses ")[1].split(" form")[0].split(" - ")]
    assert loop[0] == loop[-1] and sorted(loop[1:]) == [4, 5, 6, 7, 8, 9]


def test_init_writes_a_scenario_once_and_list_names_it(cli, tmp_path):
    cli("init")
    assert voltswarm.load_scenario(tmp_path / "scenario.toml") == voltswarm.load_scenario("summer-day")
    assert "exists already" in cli("init", status=2).stderr
    listed = json.loads(cli("list", "--json").stdout)
    assert "case33bw" in listed["cases"] and {"summer-day", "evening-collapse"} <= set(listed["scenarios"])


def test_a_relay_is_recorded_as_the_basis(tmp_path):
    assert set(run(tmp_path, overrides={"alarm.method": "undervoltage"}).timeline.basis) == {"undervoltage"}


def test_faults_that_touch_no_reading_are_not_scored_as_missed(tmp_path):
    faults = [
        {"kind": "bias", "buses": [5, 12], "quantity": "current", "value": 0.5},  # 12 feeds no line
        {"kind": "reversed", "bus": 8, "start": "6min", "end": "9min"},
    ]
    result = run(tmp_path, overrides={"fault": faults})
    assert (result.summary["suspect_buses"], result.summary["detection_recall"]) == ([5], 1)
    assert result.meta["notes"][-1].endswith("have no effect: reversed.")
    with pytest.raises(voltswarm.InputError, match="bus 12 feeds no line"):
        run(tmp_path / "leaf", overrides={"fault": [{"kind": "impedance", "buses": [12], "value": 1}]})


def test_a_sample_too_short_for_the_feeder_is_pointed_out(tmp_path):
    result = run(tmp_path, overrides={"sample_period": 0.1, "duration": 0.3})
    assert (
        "may be too short for these links" in result.meta["notes"][-1]
        and result.summary["unknown_samples"] == 3
    )


def test_a_record_of_format_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as database:
        database.executescript((Path(__file__).parent / "records/format-1.sql").read_text("utf-8"))
    stored = voltswarm.open_run(tmp_path)
    assert (stored.summary["samples"], stored.summary["suspect_buses"]) == (3, [2])
    assert stored.voltages[2] == pytest.approx(abs(voltswarm.power_flow(stored.grid).voltage), abs=1e-6)
    assert voltswarm.load_scenario(stored.meta["scenario"]).fault[0].bus == 2
    assert voltswarm.report(tmp_path).is_file()


def test_the_headline_counts_the_agents_and_not_the_buses(cli):
    changes = ["duration=5min", "meters.buses=[6, 14]", "coordinator.checks=[]"]
    done = cli("run", "summer-day", "--transport", "sim", *(f"--set={change}" for change in changes))
    assert done.stdout.startswith("case33bw: 3 agents for")
