import numpy as np
import pandas as pd
import pytest

import voltswarm
from voltswarm.deployment.inputs import deployable
from voltswarm.scenarios.reader import bundled_scenarios, load_scenario
from voltswarm.simulation.plan import make_plan

REGULATED = str(bundled_scenarios()["regulated-day"].with_name("regulated.dss"))
NOISE = {"noise": {"voltage": 0.005, "power": 0.01, "current": 0.01}}
# The fault, the tie that back-feeds its section, the load that is then at the warning level, and few meters.
BACK_FEEDS = {
    "balanced": ("case33bw", [3, 4], [8, 21], 1.6, [6, 14, 30]),
    "three-phase": (REGULATED, ["r1", "m3"], ["mill", "g1"], 0.84, ["m2", "m4", "m6"]),
}


@pytest.fixture
def run(tmp_path_factory):
    def run(grid, *switches, transport="sim", **keys):
        timed = [{"at": 300 * number} | switch for number, switch in enumerate(switches, 1)]
        scenario = {"grid": grid, "duration": 300 * (len(timed) + 1), "switch": timed} | keys
        scenario["coordinator"] = {"checks": []}
        return voltswarm.run(scenario, transport=transport, report=False, out=tmp_path_factory.mktemp("run"))

    return run


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize("kind", BACK_FEEDS)
def test_announced_monitors_follow_in_the_same_sample(run, kind, few):
    grid, fault, tie, scale, meters = BACK_FEEDS[kind]
    keys = {"load": {"scale": scale}, "meters": {"buses": meters} if few else {}}
    timeline = run(grid, {"open": fault}, {"close": tie}, **keys).timeline
    assert timeline.solvable.all()
    assert timeline.dark_buses.astype(bool).tolist() == [False, True, False]
    assert timeline.live_agents[1] < timeline.live_agents[0] == timeline.live_agents[2]
    assert timeline.loading_agents.tolist() == pytest.approx(timeline.loading_true.tolist(), abs=0.01)
    assert timeline.vsia_agents_min.tolist() == pytest.approx(timeline.vsia_true.tolist(), abs=1e-3)
    is_checked = timeline.live_agents[1] > 1
    assert {timeline.state[1], timeline.central_state[1]} == {"safe" if is_checked else "unknown"}
    assert timeline.alarm[2] == 1


def test_mqtt_gives_the_same_timeline(run):
    steps = {"open": [7, 8]}, {"close": [8, 21]}, {"open": [32, 33], "announced": False}
    keys = {"sensors": NOISE, "links": {"loss": 0.05}}
    simulated, carried = (run("case33bw", *steps, transport=each, **keys) for each in ("sim", "mqtt"))
    pd.testing.assert_frame_equal(simulated.timeline, carried.timeline)
    assert simulated.timeline.live_agents.tolist() == [33, 22, 33, 33]


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize("kind", BACK_FEEDS)
def test_an_unannounced_back_feed_is_never_safe(run, kind, few):
    grid, fault, tie, scale, meters = BACK_FEEDS[kind]
    keys = {"load": {"scale": scale}, "meters": {"buses": meters} if few else {}, "sensors": NOISE}
    after = run(grid, {"open": fault, "close": tie, "announced": False}, **keys).timeline.iloc[-1]
    assert after.loading_true > 0.8
    assert "safe" not in (after.state, after.central_state)


@pytest.mark.parametrize(
    ("opened", "tie", "seed", "scale"),
    [([4, 5], [12, 22], 10, 1.2246), ([3, 4], [12, 22], 6, 1.35), ([4, 5], [8, 21], 107, 1.65)],
)
def test_an_unannounced_transfer_is_not_taken_for_bad_sensors(run, opened, tie, seed, scale):
    load = {"scale": scale, "unevenness": 0.3}
    switch = {"open": opened, "close": tie, "announced": False}
    timeline = run("case33bw", switch, seed=seed, load=load, sensors=NOISE).timeline
    assert timeline.loading_true[1] > 0.8
    assert "safe" not in (timeline.state[1], timeline.central_state[1])


@pytest.mark.parametrize(
    ("grid", "opened", "tie"),
    [
        ("case33bw", [7, 8], [8, 21]),
        ("case33bw", [17, 18], [18, 33]),
        ("case33bw", [3, 23], [25, 29]),
        (REGULATED, ["r1", "m3"], ["mill", "g1"]),
    ],
)
def test_an_unannounced_transfer_is_noticed_on_a_calm_feeder_too(run, grid, opened, tie):
    switch = {"open": opened, "close": tie, "announced": False}
    timeline = run(grid, switch, load={"scale": 0.4}, sensors=NOISE).timeline
    assert timeline.loading_true[1] < 0.6
    assert timeline.state.tolist() == timeline.central_state.tolist() == ["safe", "unknown"]


@pytest.mark.parametrize(
    ("grid", "opened", "tie", "seed", "scale", "meters"),
    [
        ("case33bw", [2, 3], [12, 22], 34, 1.0931, [2, 5, 29]),
        ("case33bw", [5, 6], [25, 29], 47, 1.8876, [4, 19, 24]),
        ("case70da", [16, 17], [22, 67], 40, 0.7587, [4, 25, 35, 52, 55]),
        ("case70da", [70, 30], [45, 60], 46, 1.0761, [4, 25, 35, 52, 55]),
        ("case70da", [51, 52], [22, 67], 32, 0.9246, [19, 22, 25, 44, 47, 68]),  # a meter at the tie
        ("case118zh", [101, 102], [110, 118], 136, 1.6473, [29, 47, 49, 64, 65, 69, 71, 74, 102, 108]),
    ],
)
def test_few_meters_allow_for_load_beyond_a_tie(run, grid, opened, tie, seed, scale, meters):
    switch = {"at": 0, "open": opened, "close": tie, "announced": False}
    keys = {"load": {"scale": scale, "unevenness": 0.3}, "meters": {"buses": meters}, "sensors": NOISE}
    timeline = run(grid, switch, seed=seed, **keys).timeline
    assert timeline.loading_true.min() > 0.9
    assert "safe" not in {*timeline.state, *timeline.central_state}


def test_a_dead_current_transformer_is_not_taken_for_an_opened_line(run):
    dead = {"kind": "gain", "bus": 7, "quantity": "current_transformer", "value": 0}
    [sample] = run("case33bw", fault=[dead], sensors=NOISE).timeline.itertuples()
    assert (sample.state, sample.central_state) == ("safe", "safe")


def test_the_bundled_back_feed_goes_from_calm_to_warning_at_once(tmp_path):
    changes = {"sample_period": "30min", "coordinator.checks": []}
    result = voltswarm.run("back-feed", overrides=changes, transport="sim", out=tmp_path)
    assert result.timeline.state.tolist() == ["safe"] * 3 + ["warning"] * 3 + ["safe"] * 2
    summary = result.summary
    assert (summary["collapses"], summary["outage_samples"], summary["dark_buses_max"]) == (0, 1, 27)
    assert summary["unserved_mwh"] == pytest.approx(1.13 * (3.715 - 0.1 - 0.36) / 2)
    assert result.meta["stages"][2] == {
        "sample": 3,
        "opened": [["2", "3"]],
        "closed": [["21", "8"]],
        "dark": [],
        "known": True,
    }
    assert "cut off up to 27 of 33 buses and 3.68 MW" in (tmp_path / "report.html").read_text("utf-8")


def test_tripping_the_whole_feeder_is_no_collapse(run):
    result = run("case33bw", {"open": [1, 2]}, {"close": [1, 2]})
    assert result.timeline.dark_buses.tolist() == [0, 32, 0]
    assert (result.summary["collapses"], result.summary["alarm_samples"]) == (0, 0)
    assert result.timeline.loading_agents[2] == pytest.approx(result.timeline.loading_agents[0])


def test_a_crash_lasts_through_an_announcement(run):
    crash = {"kind": "crash", "bus": 30, "end": "10min"}
    result = run("case33bw", {"open": [7, 8]}, {"open": [24, 25]}, fault=[crash])
    assert result.timeline.live_agents.tolist() == [32, 21, 21]
    assert np.isnan(result.agent_vsia[:, 29]).tolist() == [True, True, False]


def test_wrong_line_data_stays_with_its_line():
    keys = {
        "switch": {"at": 0, "open": [[7, 8], [3, 23]], "close": [12, 22]},
        "model": {"impedance_spread": 0.2},
        "fault": {"kind": "impedance", "bus": 9, "line": 10, "value": 1.0},
    }
    before = make_plan({"grid": "case33bw"} | keys)
    after = before.announced[0]
    [line] = before.faulty_config(before.agents["9"], before.faults).lines
    [fault] = after.faults
    [turned] = after.faulty_config(after.agents["10"], after.faults).lines
    assert fault.buses == (after.agents["10"],)
    assert (turned.to, turned.r, turned.x) == ("9", line.r, line.x)


def test_the_users_graph_must_hold_without_the_dark_agents(tmp_path):
    (tmp_path / "links.csv").write_text("".join(f"{bus},{bus + 1}\n" for bus in range(1, 33)))
    scenario = {"grid": "case33bw", "consensus": {"graph": {"file": str(tmp_path / "links.csv")}}}
    plan = make_plan(scenario | {"switch": {"at": 0, "open": [31, 32]}})
    assert plan.announced[0].graph.number_of_edges() == 30
    with pytest.raises(voltswarm.InputError, match="cuts off buses 18, no path of links"):
        make_plan(scenario | {"switch": {"at": 0, "open": [17, 18]}})


def test_a_sweep_varies_a_switch(tmp_path):
    scenario = {"grid": "case33bw", "duration": 600, "load": {"scale": 1.15}, "coordinator": {"checks": []}}
    scenario["switch"] = [{"at": 300, "open": [[2, 3]], "close": [[8, 21]]}]
    study = {"scenario": scenario, "seeds": 1, "vary": {"switch.1.announced": [True, False]}}
    runs = voltswarm.sweep(study, out=tmp_path, workers=1).table
    assert sorted(runs.unknown_samples) == [0, 1]


def test_a_deployment_says_that_it_does_not_switch():
    scenario, [note] = deployable(load_scenario("back-feed"), simulated=True, may_act=True)
    assert not scenario.switch
    assert "[[switch]] tables are NOT applied" in note
