"""/metrics and the alert rules, by Prometheus's own parser and promtool."""

import os
import subprocess
import time
from contextlib import closing
from urllib.request import urlopen

import pytest
import yaml
from mosquitto_broker import find_program
from prometheus_client.parser import text_string_to_metric_families
from written_runs import HOSTILE, append, row, start, write_run

import voltswarm

CALM = row(0, limits_agents="ok", snapshot_coverage=0.75, loading_high=0.55, weakest_bus=HOSTILE[6])


def fetched(folder, path="metrics"):
    with voltswarm.watch(folder) as page, urlopen(page.url + path, timeout=60) as response:
        return response.read().decode()


def scraped(folder):
    """A series with labels gives those of its sample that is 1."""
    found = {}
    for family in text_string_to_metric_families(fetched(folder)):
        for name, labels, value, *_ in family.samples:
            if not labels or value:
                assert name.removeprefix("voltswarm_") not in found
                found[name.removeprefix("voltswarm_")] = ",".join(labels.values()) if labels else value
    return found


def promtool(*arguments, **options):
    done = subprocess.run([find_program("promtool"), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def deployed(samples_ago):
    return {"deployment": {"speed": 1, "start_unix_s": time.time() - 60 * (1 + samples_ago)}}


def test_the_newest_sample_is_served(tmp_path):
    with closing(start(tmp_path, **deployed(0.5))) as writer:
        append(writer, CALM)
        found = scraped(tmp_path)
        text = fetched(tmp_path)
    assert 30 <= found.pop("sample_age_seconds") < 90
    assert found == {
        "state": "safe",
        "coordinator_state": "safe",
        "limits": "ok",
        "stale": 0,
        "meters": 8,
        "meters_heard": 6,
        "loading_ratio": 0.5,
        "loading_bound_ratio": 0.55,
        "weakest_info": f"{HOSTILE[6]},",
    }
    promtool("check", "metrics", input=text)


@pytest.mark.parametrize(
    "case", ["none", "empty", "damaged", "killed", "finished", "silent", "thawed", "clock"]
)
def test_a_stale_verdict_is_never_safe(tmp_path, case):
    with closing(start(tmp_path, **{"thawed": deployed(2), "clock": deployed(-9)}.get(case, {}))) as writer:
        if case != "empty":
            append(writer, CALM)
        if case == "finished":
            writer.note(finished=True)
        if case in ("killed", "damaged"):
            writer.close()
        if case == "damaged":
            (tmp_path / "run.sqlite").write_text("not a database" * 100)
        if case == "silent":
            for path in tmp_path.glob("run.sqlite*"):
                os.utime(path, (time.time() - 600,) * 2)
        found = scraped(tmp_path / "none" if case == "none" else tmp_path)
    assert [found[name] for name in ("state", "coordinator_state", "limits", "stale")] == [
        *["unknown"] * 3,
        1,
    ]
    assert "loading_ratio" not in found and not found.get("meters_heard")


def test_a_dead_monitor_keeps_its_alarm(tmp_path):
    found = scraped(write_run(tmp_path, [row(0, 0.95, limits_agents="overload")], finished=False))
    assert (found["state"], found["limits"], found["stale"]) == ("critical", "overload", 1)


def test_the_change_to_a_deployments_next_record_leaves_no_hole(tmp_path):
    write_run(tmp_path / "runs" / "run-1", [CALM], **deployed(0.2))
    with closing(start(tmp_path / "runs" / "run-2", **deployed(-0.8))):
        assert scraped(tmp_path)["state"] == "safe"


QUIET = {'up{job="voltswarm"}': 1, "voltswarm_stale": 0, "voltswarm_meters": 5, "voltswarm_meters_heard": 5}
WEAK = {'voltswarm_weakest_info{bus="18"}': 1}
# The series that raise each alert, and its further labels and its texts.
ALERTS = [
    (
        "Critical",
        {'voltswarm_state{state="critical"}': 1, "voltswarm_advised_watts": 120_000, **WEAK},
        {"severity": "critical", "state": "critical"},
        [
            "The feeder is near voltage collapse.",
            "The weak spot is bus 18. The agents advise curtailing 120kW.",
        ],
    ),
    (
        "Warning",
        {'voltswarm_coordinator_state{state="warning"}': 1, **WEAK},
        {"state": "warning"},
        ["The feeder has reached the warning level.", "The weak spot is bus 18."],
    ),
    (
        "Contingency",
        {
            "voltswarm_contingency_loading_ratio": 1.02,
            'voltswarm_contingency_info{contingency="m5 trips"}': 1,
        },
        {},
        ["The feeder would collapse if m5 trips."],
    ),
    (
        "LimitBroken",
        {'voltswarm_limits{limits="overvoltage"}': 1, 'voltswarm_breach_info{bus="m4",phase="1"}': 1},
        {"limits": "overvoltage"},
        ["There is overvoltage at bus m4, phase 1."],
    ),
    (
        "Unknown",
        {'voltswarm_state{state="unknown"}': 1, 'voltswarm_unknown_info{cause="noise"}': 1},
        {"state": "unknown"},
        ["The agents cannot tell whether the feeder is safe (noise)."],
    ),
    ("MetersSilent", {"voltswarm_meters_heard": 3}, {}, ["Meters not heard: 2."]),
    (
        "Blind",
        {"voltswarm_stale": 1},
        {"severity": "critical"},
        ["No fresh verdict arrives, so the feeder's state is unknown."],
    ),
    (
        "Blind",
        {'up{job="voltswarm"}': 0},
        {"severity": "critical", "job": "voltswarm"},
        ["No fresh verdict arrives, so the feeder's state is unknown."],
    ),
]


def test_each_rule_fires_on_its_cause_alone(tmp_path):
    def at_site(series):
        name, _, labels = series.partition("{")
        return f'{name}{{instance="site",{labels or "}"}'

    (tmp_path / "alerts.yml").write_text(fetched(tmp_path, "alerts.yml"))
    (group,) = yaml.safe_load((tmp_path / "alerts.yml").read_text())["groups"]
    tests = []
    for name, series, labels, texts in ALERTS:
        alert = {
            "exp_labels": {"instance": "site", "severity": "warning", **labels},
            "exp_annotations": dict(zip(("summary", "description"), texts, strict=False)),
        }
        expected = {rule["alert"]: [] for rule in group["rules"]} | {f"Voltswarm{name}": [alert]}
        given = [
            {"series": at_site(key), "values": f"{value}+0x20"} for key, value in (QUIET | series).items()
        ]
        checks = [
            {"eval_time": "20m", "alertname": key, "exp_alerts": each} for key, each in expected.items()
        ]
        tests.append({"input_series": given, "alert_rule_test": checks, "interval": "1m"})
    (tmp_path / "tests.yml").write_text(yaml.safe_dump({"rule_files": ["alerts.yml"], "tests": tests}))
    promtool("check", "rules", "alerts.yml", cwd=tmp_path)
    promtool("test", "rules", "tests.yml", cwd=tmp_path)
