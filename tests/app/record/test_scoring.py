import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_grids import make_grid
from three_phase_copy import three_phase_copy
from written_runs import drawings, row, write_run

import voltswarm
from voltswarm.broker.messages import Estimate
from voltswarm.central.swarm import swarm_columns
from voltswarm.grid.breach import Breach
from voltswarm.record.verdict import verdict
from voltswarm.reporting.feed import Feed


def sentences(run):
    return dict(verdict(run.summary, run.meta))


def stepped(grid, factors, folder, **keys):
    steps = [{"at": 300 * sample, "factor": factor} for sample, factor in enumerate(factors, 1)]
    scenario = {"grid": "given", "duration": 300 * (len(factors) + 1), "load": {"step": steps}} | keys
    return voltswarm.run(scenario, grid=grid, out=folder, transport="sim", report=False)


def two_buses(load):
    """Its voltage is ½ + √(¼ − P / 10), so it collapses at a load P of 2.5."""
    return replace(make_grid([(0, 1, 0.1)], [0, load]), rating=np.array([0.6]))


def test_the_true_limits_of_a_rising_load(tmp_path):
    run = stepped(two_buses(0.4), [2, 2, 2], tmp_path)
    timeline = run.timeline
    assert list(timeline.limits_true) == ["ok", "overload", "undervoltage", "undervoltage"]
    sent = (0.5 - np.sqrt(0.25 - 0.08)) / 0.1
    assert list(timeline.limits_true_value) == pytest.approx([np.nan, sent / 0.6, 0.8, np.nan], nan_ok=True)
    bus = run.grid.bus_ids[1]
    worst = {"kind": "undervoltage", "samples": 2, "first_s": 600, "bus": bus, "value": pytest.approx(0.8)}
    assert (run.summary["breaches"][0], run.summary["breach_samples"]) == (worst, 3)
    assert f"at worst on the branch into bus {bus} (146.1% of its rating)" in sentences(run)["Limits"]
    (path,) = voltswarm.export(tmp_path, out=tmp_path / "summary.parquet", tables="summary")
    assert [each["bus"] for each in pd.read_parquet(path).breaches[0]] == [str(bus)] * 2


def test_the_true_limits_of_a_three_phase_feeder(tmp_path):
    grid = voltswarm.load_grid(three_phase_copy(make_grid([(0, 1, 0.1)], [0, 0.4]), tmp_path))
    timeline = stepped(grid, [4], tmp_path / "run").timeline
    assert timeline.limits_true[1] == "undervoltage"
    assert timeline.limits_true_value[1] == pytest.approx(0.8, abs=1e-5)


def test_with_every_uplink_cut_no_alarm_is_delivered(tmp_path):
    grid = two_buses(1.0)
    heard = stepped(grid, [2.3, 2], tmp_path / "heard")
    assert heard.summary["delivered_warning_time_s"] == heard.summary["warning_time_s"] == 300
    assert "Delivered" not in sentences(heard)
    cut = {"kind": "cut", "links": [[bus, "coordinator"] for bus in grid.bus_ids]}
    run = stepped(grid, [2.3, 2], tmp_path / "cut", fault=[cut])
    names = ("alarm_samples", "missed_alarms", "missed_collapses", "warning_time_s", "false_safes")
    assert [run.summary[name] for name in names] == [2, 0, 0, 300, 0]
    assert [run.summary[f"delivered_{name}"] for name in names] == [0, 2, 1, 0, 0]
    assert "NO ALARM reached the coordinator" in sentences(run)["Delivered"]


def test_an_unknown_truth_is_not_calm(tmp_path):
    alarm = {"state": "warning", "alarm": 1}
    rows = [row(0, **alarm), row(1, loading_true=None, **alarm), row(2, solvable=None, **alarm), row(3, 0.85)]
    run = voltswarm.open_run(write_run(tmp_path, rows))
    names = ("unknown_truth_samples", "false_alarms", "alarm_precision")
    assert [run.summary[name] for name in names] == [2, 1, 0.5]
    assert sentences(run)["Grid"].startswith("No collapse was recorded.")


def test_empty_columns_give_no_scores(tmp_path):
    run = voltswarm.open_run(write_run(tmp_path, [row(0, 0.95)]))
    names = ("breaches", "breach_samples", "missed_breaches", "delivered_missed_alarms", "loading_high_share")
    assert [run.summary[name] for name in names] == [None] * 5
    assert "does not say" in sentences(run)["Limits"]


def test_the_bound_and_the_line_data_are_scored_and_shown(tmp_path):
    rows = [row(0, loading_high=0.4, line_factor=1.001), row(1), row(2, loading_high=0.6, line_factor=1.25)]
    run = voltswarm.open_run(write_run(tmp_path, rows))
    assert (run.summary["loading_high_share"], run.summary["line_factor"]) == (0.5, 1.25)
    assert "In 1 of 3 samples" in sentences(run)["Line data"]
    chart = drawings(voltswarm.report(tmp_path))["How close to collapse"]
    assert [trace["y"] for trace in chart["data"] if trace["name"] == "Agents' upper bound"] == [[40, 60]]


def test_one_stray_fit_does_not_blame_the_line_data(tmp_path):
    rows = [row(0, line_factor=1.07), *(row(sample) for sample in range(1, 10))]
    run = voltswarm.open_run(write_run(tmp_path, rows))
    assert run.summary["line_factor_samples"] == 1
    assert "Line data" not in sentences(run)


def test_the_live_bar_is_never_a_bare_safe_over_a_broken_limit(tmp_path):
    true = {"limits_true": "undervoltage", "limits_true_bus": "8", "limits_true_value": 0.87}
    write_run(tmp_path, [row(0, limits_agents="ok", **true)])
    status = json.loads(Feed(tmp_path).update(""))
    assert status["tone"] == "warning"
    assert "UNDERVOLTAGE at bus 8 (0.870 p.u.)" in status["bar"]
    assert voltswarm.open_run(tmp_path).summary["missed_breaches"] == 1


def test_the_agents_limits_are_the_worst_that_any_holds():
    def columns(*parts):
        common = {"sample": 0, "time": 0, "state": "safe", "basis": "loading", "vsia": 0, "age": 0}
        found = swarm_columns(Estimate(bus="1", coverage=1, **common, **part) for part in parts)
        return found["limits_agents"], found["limits_agents_bus"]

    overload = {"limits": "overload", "breach": Breach("overload", "2", 1.2)}
    assert columns({"limits": "ok"}) == ("ok", None)
    assert columns() == columns({"limits": "ok"}, {}) == ("unknown", None)
    assert columns({"limits": "unknown"}, overload) == ("overload", "2")
    assert columns({"limits": "undervoltage"}, overload) == ("undervoltage", None)
