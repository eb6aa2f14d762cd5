"""Seeded runs give the timelines that the releases gave."""

import tomllib
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

import voltswarm

PINNED = Path(__file__).with_name("7dd4495") / "timelines"
SCENARIOS = tomllib.loads((PINNED / "scenarios.toml").read_text("utf-8"))
PINNED_ZONES = Path(__file__).with_name("1e2c90b") / "timelines"
ZONE_SCENARIOS = tomllib.loads((PINNED_ZONES / "scenarios.toml").read_text("utf-8"))
TRUTH = ["time_s", "solvable", "vsi_true", "vsia_true", "loading_true", "load_mw", "pv_mw", "vmin_pu"]
# The agents exchange other messages than the release's did.
TRAFFIC = ["converge_s", "messages_sent", "messages_delivered", "bytes_sent", "peer_messages", "peer_bytes"]
# With a generator or a fault these come from a fit of all readings, which the release did not have.
FITTED = ["vsia_agents_min", "vsia_agents_max", "vsi_agents", "loading_agents"]
CLOUD = ["certified_fraction", "unsolvable_fraction"]


def timelines(name, folder):
    """Today's timeline and the release's, with the same columns, less the traffic."""
    as_released = {"coordinator.analogue": "resistive"}
    voltswarm.run(SCENARIOS[name], overrides=as_released, out=folder, transport="sim", report=False)
    released = pd.read_csv(PINNED / f"{name}.csv").drop(columns=TRAFFIC)
    # The release fell back on VSIA where it had no loading.
    return pd.read_csv(folder / "timeline.csv")[released.columns], released.assign(basis="loading")


def assert_same(timeline, released):
    pd.testing.assert_frame_equal(timeline, released, check_dtype=False, rtol=1e-6, atol=1e-9)


def errors(timeline):
    return (timeline.loading_agents - timeline.loading_true).abs()


def test_with_a_generator_the_verdicts_are_as_released_and_the_loading_is_no_worse(tmp_path):
    timeline, released = timelines("generator", tmp_path)
    assert_same(timeline.drop(columns=FITTED), released.drop(columns=FITTED))
    assert (errors(timeline) <= errors(released) + 0.001).all()


def test_with_faults_the_verdicts_are_as_released_less_a_false_alarm(tmp_path):
    timeline, released = timelines("faults", tmp_path)
    assert_same(timeline[TRUTH], released[TRUTH])
    assert released.alarm.any() and not timeline.alarm.any()

    all_alive = ~released.time_s.between(1500, 1800)
    timeline = timeline[all_alive]
    released = released[all_alive]
    assert set(timeline.central_state) == {"safe"}  # the release's coordinator gave up on bad readings
    changed = [*FITTED, "central_state", "chi2_ratio"]
    assert_same(timeline.drop(columns=changed), released.drop(columns=changed))
    pd.testing.assert_frame_equal(timeline[FITTED], released[FITTED], atol=0.03)
    assert errors(timeline).mean() <= errors(released).mean()


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name not in ("generator", "faults")])
def test_the_timeline_is_as_released(name, tmp_path):
    timeline, released = timelines(name, tmp_path)
    if "pv" in SCENARIOS[name]:  # the release's cloud moved solar power by half of its peak, also at night
        timeline, released = (each.drop(columns=CLOUD) for each in (timeline, released))
    assert_same(timeline, released)


@pytest.mark.parametrize("name", ZONE_SCENARIOS)
def test_the_zones_estimate_as_released(name, tmp_path):
    scenario = dict(ZONE_SCENARIOS[name])
    if scenario["grid"].endswith(".dss"):
        scenario["grid"] = str(files("voltswarm.scenarios.bundled") / scenario["grid"])
    voltswarm.run(scenario, out=tmp_path, transport="sim", report=False)
    released = pd.read_csv(PINNED_ZONES / f"{name}.csv").drop(columns=TRAFFIC)
    if scenario["grid"].endswith(".dss"):  # the release's VSIA rose with the taps
        released = released.drop(columns=["vsia_true", "vsia_agents_min", "vsia_agents_max"])
    timeline = pd.read_csv(tmp_path / "timeline.csv")[released.columns]
    if "meters" in scenario:  # the bound now has hypotheses, and the estimate allows for a grown section
        assert_same(timeline.filter(TRUTH), released.filter(TRUTH))
        assert (errors(timeline) - errors(released)).mean() < 0.001
        assert (timeline.loading_true < timeline.loading_high).all()
        return
    # The iterations stop at a tolerance, so another order of arithmetic moves the last digits.
    pd.testing.assert_frame_equal(timeline, released, check_dtype=False, rtol=1e-4, atol=1e-5)
