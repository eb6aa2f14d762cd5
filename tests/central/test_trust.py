"""Neither "safe" nor an alarm may rest on readings or line data that are wrong."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from central_site import NOISE, Site, case, named
from msgspec.structs import asdict

import voltswarm
from voltswarm import scenarios
from voltswarm.broker.messages import Telemetry
from voltswarm.central.balanced import assessor
from voltswarm.grid.continuation import find_nose
from voltswarm.simulation.plan import make_plan

CASES = Path(__file__).parents[1] / "trust_cases"
REGULATED = str(Path(scenarios.__file__).parent / "bundled" / "regulated.dss")
DANGER = {"critical", "unknown"}
CALM = {"safe", "unknown"}
RIGHT = {
    "dead-meters-false-critical": CALM,
    "frozen-readings": DANGER,
    "impedance-fault-one-ended": {"critical"},
    "line-data-20-low": DANGER,
    "outage-false-critical": {"unknown"},
    "reversed-plus-no-sensor": DANGER,
    "reversed-plus-undeclared-noise": DANGER,
    "slow-links-false-critical": CALM,
    "vt-ratio-high": DANGER,
}
FROM_THE_SECOND_SAMPLE = {"frozen-readings", "outage-false-critical"}


def loaded(share, name="case33bw"):
    return case(name).scaled(share * find_nose(case(name)).step)


def with_lines(grid, factor):
    return replace(grid, impedance=factor * grid.impedance)


def states(site, samples):
    return {site.step().columns["central_state"] for _ in range(samples)}


@pytest.mark.parametrize("name", RIGHT)
def test_field_troubles_give_a_right_verdict(name, tmp_path):
    short = {"duration": 3000} if "undeclared" in name else {}
    run = voltswarm.run(CASES / f"{name}.toml", overrides=short, out=tmp_path, transport="sim", report=False)
    first = int(name in FROM_THE_SECOND_SAMPLE)
    assert set(run.timeline.central_state[first:]) <= RIGHT[name]


@pytest.mark.parametrize("noise", [{}, NOISE])
@pytest.mark.parametrize(
    ("share", "factor", "verdict", "words"), [(0.95, 0.8, "critical", "low"), (0.7, 1.2, "safe", "high")]
)
def test_wrong_line_data_is_corrected_and_reported(site_of, share, factor, verdict, words, noise):
    grid = loaded(share)
    site = site_of(grid, model=with_lines(grid, factor), checks={"dc": 1e6}, **noise)
    results = [site.step() for _ in range(6)]
    assert {(each.columns["central_state"], each.suspects) for each in results} == {(verdict, ())}
    true_distance = site_of(grid, checks={"dc": 0}).step().columns["dc_distance"]
    assert results[0].columns["dc_distance"] == pytest.approx(true_distance, rel=0.15)
    (notice,) = site.coordinator.notices
    assert any(f"about {percent}% too {words}" in notice for percent in range(17, 24))


def test_a_small_common_error_that_passes_the_chi2_test_is_still_seen(site_of):
    grid = loaded(0.815)
    site = site_of(grid, model=with_lines(grid, 0.97), **NOISE)
    results = [site.step().columns for _ in range(20)]
    assert np.median([each["chi2_ratio"] for each in results]) < 1
    assert sum(each["central_state"] == "warning" for each in results[3:]) >= 15


def test_line_data_that_is_wrong_line_by_line_hides_no_danger(site_of):
    grid = loaded(0.93)
    for seed in range(5):
        factors = np.random.default_rng(seed).uniform(0.7, 1.1, len(grid.impedance))
        assert states(site_of(grid, model=with_lines(grid, factors), seed=seed, **NOISE), 2) == {"critical"}


@pytest.mark.parametrize(("share", "verdict"), [(0.4, "safe"), (0.95, "critical")])
def test_undeclared_noise_is_allowed_for_and_reported(site_of, share, verdict):
    noisy = site_of(loaded(share), **NOISE)
    site = site_of(noisy.grid)
    results = [site.close(noisy.telemetry(sample)) for sample in range(6)]
    assert {each.columns["central_state"] for each in results} == {verdict}
    assert sum(len(each.suspects) for each in results) <= 2
    (notice,) = site.coordinator.notices
    assert "sensors.noise" in notice


def test_noise_that_could_hide_danger_withholds_safe(site_of):
    coarse = {"noise_voltage": 0.1, "noise_power": 0.1, "noise_current": 0.1}
    assert "safe" not in states(site_of(loaded(0.78, "case10ba"), **coarse), 5)


def test_a_frozen_meter_is_left_out_and_named_when_it_has_repeated_twice(site_of):
    site = site_of(case("case33bw"), **NOISE)
    stuck = site.telemetry()["18"]
    results = []
    for sample in range(3):
        again = Telemetry("18", 300.0 * sample, stuck.voltage, stuck.p, stuck.q)
        results.append(site.close(site.telemetry() | {"18": again}))
    assert [named(each) for each in results] == [set(), set(), {("18", "voltage"), ("18", "power")}]
    assert {each.columns["central_state"] for each in results} == {"safe"}


def test_a_healthy_feeder_never_needs_the_passes(monkeypatch):
    monkeypatch.delattr(assessor, "Thorough")
    site = Site(loaded(0.7), **NOISE)
    assert states(site, 30) == {"safe"}
    assert site.coordinator.notices == []


def test_frozen_readings_of_a_three_phase_feeder_give_no_verdict():
    buses = list(voltswarm.load_grid(REGULATED).bus_ids)
    scenario = {
        "grid": REGULATED,
        "duration": 900,
        "sensors": {"noise": {"voltage": 0.005, "power": 0.01, "current": 0.01}},
        "coordinator": {"checks": []},
        "fault": [{"kind": "stuck", "buses": buses}],
    }
    plan = make_plan(scenario)
    plant = plan.plant()
    coordinator = plan.coordinator()
    results = []
    for truth in plant.samples():
        assert truth.loading > 0.9
        for reading in plant.read(truth):
            coordinator.receive(Telemetry(**asdict(reading)), truth.time)
        results.append(coordinator.close(truth.sample))
    assert [each.columns["central_state"] for each in results] == ["critical", "unknown", "unknown"]
    assert [bool(each.suspects) for each in results] == [False, False, True]
