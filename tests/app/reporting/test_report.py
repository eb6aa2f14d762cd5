import base64
import csv
import json
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
import pytest
from written_runs import append, blind, drawings, gap, row, start, write_run

import voltswarm
from voltswarm import InputError

CALM = [row(sample) for sample in range(3)]


def opening(folder):
    text = voltswarm.report(folder).read_text(encoding="utf-8")
    return re.search(r'<section id="verdict" class="(\w*)"><h2>(.*?)</h2>', text).groups()


def traces(chart, name):
    return [trace for trace in chart["data"] if trace["name"] == name]


def times(trace):
    """The clock times of a trace's points, with None where its line breaks."""
    return [None if y is None else x[11:16] for x, y in zip(trace["x"], trace["y"], strict=True)]


@pytest.mark.parametrize(
    ("rows", "tone", "words"),
    [
        (CALM, "safe", "The feeder stayed clear of collapse"),
        ([*CALM, row(3, vmin_pu=0.85)], "warning", "but its voltage fell to 0.850 p.u."),
        ([row(0, limits_true="ok", limits_agents="ok")], "safe", "stayed clear of collapse"),
        ([row(0, limits_true="overload", limits_agents="ok")], "warning", "but there was overload"),
        ([row(0, 0.95, limits_true="undervoltage")], "critical", "alarm; there was undervoltage"),
        ([blind(row(0, limits_agents="overvoltage"))], "warning", "the agents reported overvoltage"),
        ([blind(row(0, limits_agents="unknown"))], "unknown", "limits could not always be checked"),
        ([*CALM, row(3, loading_true=None)], "unknown", "true state is not known"),
        ([*CALM, row(3, 0.85)], "warning", "warning level, and the agents raised the alarm"),
        (
            [*CALM, row(3, 0.95, state="safe", alarm=0)],
            "critical",
            "critical level, and the agents missed it",
        ),
        ([row(0, 0.95), row(1, 0.95, state="safe", alarm=0)], "critical", "only part of the time"),
        ([*CALM, row(3, 0.85), row(4, 0.95), row(5, 1.1)], "critical", "at 06:05, 2 min after the alarm"),
        ([*CALM, row(3, 1.1)], "critical", "collapsed at 06:03, with no warning"),
        ([*CALM, row(3, state="warning", alarm=1)], "warning", "though true loading stayed below"),
        ([*CALM, row(3, state="unknown")], "unknown", "could not vouch"),
        ([*CALM, row(3, solvable=None, loading_true=None)], "unknown", "true state is not known"),
        ([*CALM, row(3, gap=1)], "unknown", "could not vouch"),
        ([*CALM, row(3, dark_buses=5, unserved_mw=1)], "critical", "since 06:03 leaves 5 of 8 buses without"),
        (
            [row(0, dark_buses=2, unserved_mw=1), row(1)],
            "critical",
            "up to 2 of 8 buses without power for 60 s",
        ),
        ([row(0, 0.9), row(1500, 1.1)], "critical", "collapsed at day 2, 07:00"),
        ([row(0, 1.1), row(1500)], "critical", "collapsed at day 1, 06:00"),
        ([*CALM, row(9)], "unknown", "could not vouch"),
        ([gap(0)], "unknown", "could not vouch"),
        ([blind(row(0))], "safe", "The monitors saw no sign of collapse"),
        ([blind(row(0)), blind(row(1, 1.1))], "critical", "The agents raised an alarm at 06:01"),
        ([blind(row(0, central_state="warning"))], "warning", "The coordinator raised an alarm"),
    ],
)
def test_the_headline_is_calm_only_when_all_is_known_to_be(tmp_path, rows, tone, words):
    found_tone, text = opening(write_run(tmp_path, rows))
    assert (found_tone, words in text) == (tone, True), text


def test_lines_break_at_gaps_absent_samples_unknowns_and_collapse(tmp_path):
    rows = [row(0), row(1), row(2, gap=1), row(3), row(4), row(8), row(9), row(10, state="unknown")]
    rows += [row(11), row(12, 1.1), row(13), row(14)]
    page = drawings(voltswarm.report(write_run(tmp_path, rows)))
    chart = page["How close to collapse"]
    line, alone = map(times, traces(chart, "Agents"))
    assert line == ["06:00", "06:01", None, "06:03", "06:04", None, "06:08", "06:09", None, "06:13", "06:14"]
    assert alone == ["06:11"]
    assert times(*traces(chart, "Agents, partial data")) == ["06:02", "06:10"]
    assert set(times(*traces(chart, "Gap"))) == {"06:02", "06:03", None, "06:05", "06:08"}
    assert set(times(*traces(chart, "Collapse"))) == {"06:12", "06:13"}
    tones = {moment["clock"]: moment["tone"] for moment in page["feeder"]["moments"]}
    unsafe = {clock: tone for clock, tone in tones.items() if tone != "safe"}
    assert unsafe == {"06:02": "unknown", "06:05": "unknown", "06:10": "unknown", "06:12": "critical"}


def test_a_gap_hides_neither_the_truth_nor_an_alarm(tmp_path):
    page = drawings(voltswarm.report(write_run(tmp_path, [row(0, gap=1), row(1, 0.95, gap=1)])))
    assert traces(page["How close to collapse"], "Truth")[0]["y"] == [50, 95]
    assert traces(page["How close to collapse"], "Critical")
    assert [trace["mode"] for trace in traces(page["Messages"], "Sent")] == ["markers"]
    assert [moment["tone"] for moment in page["feeder"]["moments"]] == ["unknown", "critical"]


def test_thinning_keeps_every_single_sample_event(tmp_path):
    events = {
        1111: row(1111, 0.79),
        2222: row(2222, 0.85),
        3333: row(3333, 1.2),
        4444: gap(4444),
        5555: row(5555, 0.1, state="unknown"),
    }
    page = drawings(voltswarm.report(write_run(tmp_path, [events.get(n) or row(n) for n in range(6000)])))
    (truth,) = traces(page["How close to collapse"], "Truth")
    assert len(truth["y"]) < 2100
    assert {79, 85, 120, None, 10} <= set(truth["y"])
    drawn = {trace["name"] for trace in page["State over time"]["data"]}
    assert {"Warning", "Collapse", "Gap", "Unknown"} <= drawn
    assert set(events) <= {moment["sample"] for moment in page["feeder"]["moments"]}


def test_a_run_of_more_than_a_year_counts_its_days(tmp_path):
    page = drawings(voltswarm.report(write_run(tmp_path, [row(0), row(400 * 1440)])))
    assert page["How close to collapse"]["layout"]["xaxis"]["range"] == pytest.approx(
        [1.25, 401.25], abs=1e-3
    )


def test_a_real_run_is_drawn_as_it_was_recorded(tmp_path):
    changes = {"sample_period": "20min", "coordinator.checks": ["brouwer", "dc", "vsi", "margin"]}
    run = voltswarm.run("sensor-fault", transport="sim", out=tmp_path, overrides=changes)
    page = drawings(tmp_path / "report.html")
    voltages = np.frombuffer(base64.b64decode(page.pop("feeder")["voltages"]), "<u2") / 1000
    assert voltages == pytest.approx(run.voltages.ravel(), abs=5.1e-4)
    (truth,) = traces(page["How close to collapse"], "Truth")
    assert truth["y"] == pytest.approx(100 * run.timeline["loading_true"].to_numpy(), rel=1e-5)
    assert set(times(*traces(page["How close to collapse"], "Fault"))) == {
        "10:00",
        "12:00",
        None,
        "13:00",
        "14:00",
    }
    assert page["When each sensor was flagged"]["layout"]["yaxis"]["ticktext"][0] == "6"
    assert {"Time to agree", "Headroom of the DC analogue", "Geometric margin", "Messages"} <= set(page)
    for title, chart in page.items():
        layout = go.Figure(chart["data"], chart["layout"]).layout  # refuses anything that plotly lacks
        assert layout.xaxis.title.text == "Time of day (h:min)"
        assert layout.yaxis.ticktext or re.search(r"\(.+\)", layout.yaxis.title.text), title


def test_a_report_has_its_scenarios_name_and_says_whose_each_figure_is(tmp_path):
    for rows, whose in (
        ([row(0, loading_agents=0.4)], "50%</dd><dd>truth, at 06:00; agents: 40%"),
        ([blind(row(0))], "50%</dd><dd>agents, at"),
    ):
        text = voltswarm.report(write_run(tmp_path / str(len(whose)), rows, name="storm")).read_text("utf-8")
        assert "<h1>storm</h1>" in text and f"<dt>Peak loading</dt><dd>{whose}" in text
        assert text.index("<dt>Alarm") < text.index("<h2>Feeder") < text.index("<h2>How the monitors did")


def test_a_record_without_samples_says_so(tmp_path):
    text = voltswarm.report(write_run(tmp_path, [], finished=False)).read_text(encoding="utf-8")
    assert "No sample has been recorded yet." in text


def test_the_timeline_is_rewritten_after_a_kill_but_not_before(tmp_path):
    script = "import sys, pathlib, written_runs as w\nwriter = w.start(pathlib.Path(sys.argv[1]))\n"
    script += "for n in range(5): w.append(writer, w.row(n))\nprint(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    timeline = tmp_path / "timeline.csv"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as writer:
        writer.stdout.readline()
        timeline.write_text("torn")
        assert "as far as the record goes" in opening(tmp_path)[1]
        assert timeline.read_text() == "torn"
        writer.kill()
    voltswarm.report(tmp_path)
    rows = csv.DictReader(timeline.read_text().splitlines())
    assert [float(each["time_s"]) for each in rows] == [0, 60, 120, 180, 240]


def test_reporting_does_not_disturb_a_writer_in_the_same_process(tmp_path):
    with closing(start(tmp_path)) as writer:
        append(writer, row(0))
        voltswarm.report(tmp_path / "run.sqlite")
        append(writer, row(1))
    assert len((tmp_path / "timeline.csv").read_text().splitlines()) == 3
    assert voltswarm.open_run(tmp_path).summary["samples"] == 2


def test_a_report_that_cannot_be_written_is_a_clear_error(tmp_path):
    (write_run(tmp_path, CALM) / "report.html").mkdir()
    with pytest.raises(InputError, match=r"report\.html cannot be written"):
        voltswarm.report(tmp_path)
    assert not list(tmp_path.glob(".*.part"))


def test_the_command(cli, tmp_path):
    write_run(tmp_path / "a run", CALM)
    assert (tmp_path / json.loads(cli("report", "a run", "--json").stdout)["report"]).is_file()
    assert "nowhere is not a run's folder" in cli("report", "nowhere", status=2).stderr


def test_a_report_leads_with_the_room_the_worst_contingency_and_what_to_do(tmp_path):
    scenario = {"grid": "case12da", "start": "13:00", "duration": "5min", "load": {"scale": 5}}
    scenario |= {"pv": [{"buses": [12], "peak_kw": 300}], "coordinator": {"checks": []}}
    text = (voltswarm.run(scenario, out=tmp_path, transport="sim").folder / "report.html").read_text("utf-8")
    order = ["A contingency would have", "<dt>Least headroom", "<dt>Worst contingency", "<dt>Relief advised"]
    order += [
        "<dt>Without power",
        "but 94% if the solar power is lost",
        "Curtail ",
        "<h2>How the monitors did",
    ]
    places = [text.index(each) for each in order]
    assert places == sorted(places)
