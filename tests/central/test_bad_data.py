import math
from dataclasses import replace

import numpy as np
import pytest
from central_site import NOISE, Site, awkward_grid, case, dc_grid, named, null, spoiled

from voltswarm.central.balanced.snapshots import Collector
from voltswarm.central.balanced.wls.estimator import Estimator
from voltswarm.central.readings import tree_of
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.synthetic import synthetic_feeder

FAULTS = {
    "reversed transformer": {"power": -1},
    "power gain": {"power": 1.2},
    "power reads zero": {"power": 0},
    "current reads zero": {"current": 0},
    "understating liar": {"power": 0.7, "current": 0.7},
    "overstating liar": {"power": 3, "current": 3},
    "everything zero": {"voltage": 0, "power": 0, "current": 0},
    "everything negative": {"voltage": -1, "power": -1, "current": -1},
    "wrong units": {"voltage": 7300, "power": 1e4, "current": 450},
}


class QuickSite(Site):
    """Reports to the quick fit alone, which places the faults. Long trials cannot wait for the passes."""

    def __init__(self, grid, **noise):
        super().__init__(grid, **noise)
        feeder = feeder_of(grid)
        self._collector = Collector(feeder, self.settings.sample_period)
        self._estimator = Estimator(feeder, tree_of(feeder, **dict.fromkeys(NOISE, 0) | noise))

    def close(self, messages):
        for message in messages.values():
            self._collector.receive(message, self.sample * self.settings.sample_period)
        self.sample += 1
        with np.errstate(all="ignore"):
            return self._estimator.estimate(self._collector.close(self.sample - 1)).state


def blamed_at_each_bus(site, fault):
    """The buses named, for each bus whose readings the fault changes."""
    for bus in site.names:
        messages = site.telemetry()
        sound, messages[bus] = messages[bus], spoiled(messages[bus], **fault)
        if messages[bus] != sound:
            findings = site.close(messages)
            yield bus, {suspect.bus for suspect in findings.suspects}, findings


@pytest.mark.parametrize("name", ["case33bw", "case141"])
def test_a_tenth_off_in_voltage_is_pinned_to_its_bus(name):
    site, random = QuickSite(case(name), **NOISE), np.random.default_rng(1)
    trials = zip(random.choice(site.names, 300).tolist(), random.choice([0.9, 1.1], 300), strict=True)
    right = [named(site.step({bus: {"voltage": gain}})) == {(bus, "voltage")} for bus, gain in trials]
    assert np.mean(right) >= 0.98


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("case33bw", NOISE),
        ("case141", NOISE),
        ("case33bw", {"noise_voltage": 0.02, "noise_power": 0.1, "noise_current": 0.1}),
    ],
)
def test_sound_readings_are_rarely_flagged(name, noise):
    site = Site(case(name), **noise)
    results = [site.step() for _ in range(1000)]
    assert sum(bool(each.suspects) for each in results) <= 5
    assert sum(each.columns["central_state"] != "safe" for each in results) <= 5


@pytest.mark.parametrize("fault", FAULTS)
def test_without_noise_every_fault_is_placed_and_the_state_stays_exact(fault):
    site = QuickSite(case("case33bw").scaled(3))
    for bus, blamed, findings in blamed_at_each_bus(site, FAULTS[fault]):
        assert blamed == {bus}
        assert findings.voltage == pytest.approx(site.voltage, abs=1e-9)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_verdict_outlasts_a_fault_at_the_substation_a_junction_or_a_leaf(site_of, fault):
    site = site_of(case("case33bw").scaled(3))
    for bus in ("1", "6", "17", "18"):
        findings = site.step({bus: FAULTS[fault]})
        assert {suspect.bus for suspect in findings.suspects} <= {bus}
        assert findings.columns["central_state"] == "warning"


@pytest.mark.parametrize("make", [lambda: case("case69"), lambda: awkward_grid(0), dc_grid])
def test_with_noise_faults_of_a_whole_bus_are_placed(make):
    site = QuickSite(make(), **NOISE)
    right = [blamed == {bus} for f in FAULTS.values() for bus, blamed, _ in blamed_at_each_bus(site, f)]
    assert np.mean(right) >= 0.97


@pytest.mark.parametrize("quantity", ["voltage", "power", "current"])
@pytest.mark.parametrize("fault", [1.3, null, lambda _: math.inf, lambda _: math.nan, lambda _: -1e15])
def test_the_quantity_is_named(site_of, quantity, fault):
    assert named(site_of(case("case33bw"), **NOISE).step({6: {quantity: fault}})) == {("6", quantity)}


def test_the_chi2_ratio_is_taken_before_the_bad_readings_go(site_of):
    site = site_of(case("case33bw"), **NOISE)
    least = 0 if site.zoned else 0.4  # the zones give their worst readings' misfit, not the sum of all
    assert least <= site.step().columns["chi2_ratio"] < 1
    findings = site.step({6: {"voltage": 1.1}})
    assert findings.columns["chi2_ratio"] > 2
    assert findings.columns["central_state"] == "safe"
    assert findings.voltage == pytest.approx(site.voltage, abs=3e-3)


def test_a_stale_snapshot_from_one_bus_is_named(site_of):
    site, earlier = site_of(case("case33bw").scaled(2), **NOISE), site_of(case("case33bw"), **NOISE)
    assert {bus for bus, _ in named(site.close(site.telemetry() | {"9": earlier.telemetry()["9"]}))} == {"9"}


def test_many_faults_on_a_large_feeder_are_placed_at_once():
    site, kinds = QuickSite(synthetic_feeder(3000), **NOISE), list(FAULTS.values())
    loaded = [name for name, load in zip(site.names, site.grid.load, strict=True) if load][::60]
    faults = {bus: {"voltage": 1.1} | kinds[number % len(kinds)] for number, bus in enumerate(loaded)}
    blamed = {bus for bus, _ in named(site.step(faults))}
    assert len(blamed ^ set(faults)) <= 2 < len(faults) / 10


def test_a_busy_substation_does_not_take_the_blame_for_its_customers(site_of):
    star = replace(synthetic_feeder(100), branch_from=np.zeros(99, np.intp))
    reversed_at = [str(bus + 1) for bus in np.flatnonzero(star.load)[::10]]
    findings = site_of(star, **NOISE).step(dict.fromkeys(reversed_at, FAULTS["reversed transformer"]))
    assert named(findings) == {(bus, "power") for bus in reversed_at}


def test_a_busy_substation_takes_the_blame_for_its_own_faults(site_of):
    site = site_of(replace(synthetic_feeder(30), branch_from=np.zeros(29, np.intp)), **NOISE)
    assert named(site.step({1: FAULTS["reversed transformer"]})) == {("1", "power")}
    messages = site.telemetry()
    lines = messages["1"].lines
    busiest = max(lines, key=lambda to: lines[to].p)
    lines[busiest] = spoiled(messages["1"], power=-1).lines[busiest]
    # The line's far end explains it nearly as well, and then the quick fit names both.
    assert named(site.close(messages)) - {(busiest, "power")} == {("1", "power")}


def test_the_zones_rarely_flag_sound_readings():
    site = Site(case("case33bw"), zoned=True, **NOISE)
    results = [site.step() for _ in range(100)]
    assert sum(bool(each.suspects) or each.columns["central_state"] != "safe" for each in results) <= 1


def test_two_readings_that_only_check_each_other_are_both_doubted_and_hide_no_danger(site_of):
    grid = synthetic_feeder(2)
    faults = {1: {"current": null}, 2: {"voltage": 1.1}}
    assert named(QuickSite(grid, **NOISE).step(faults)) == {("1", "voltage"), ("2", "voltage")}
    strained = grid.scaled(0.97 * find_nose(grid).step)
    assert site_of(strained, **NOISE).step(faults).columns["central_state"] == "critical"


def test_a_kind_of_sensor_that_is_not_installed_is_not_suspect(site_of):
    site = site_of(case("case33bw"), **NOISE)
    findings = site.step({bus: {"current": null} for bus in site.names})
    assert (findings.suspects, findings.columns["central_state"]) == ((), "safe")
    assert named(site.step({6: {"current": null}})) == {("6", "current")}


def test_with_detection_off_the_checks_get_the_raw_readings():
    grid, fault = case("case33bw").scaled(3.1), {30: {"voltage": 1.1, "power": -1}}
    off, on = (Site(grid, detection=detection, checks={"dc": 0}) for detection in (False, True))
    sound, raw, cleaned = on.step().columns, off.step(fault), on.step(fault).columns
    assert (raw.suspects, raw.columns["chi2_ratio"]) == ((), None)
    assert raw.voltage[29] == pytest.approx(1.1 * off.voltage[29])
    assert raw.columns["dc_distance"] > 1.1 * sound["dc_distance"]
    assert cleaned["dc_distance"] == pytest.approx(sound["dc_distance"])
    assert (raw.columns["central_state"], cleaned["central_state"]) == ("safe", "warning")


def test_with_detection_off_the_zones_name_nobody_and_vouch_for_nothing_that_does_not_fit():
    site = Site(case("case33bw").scaled(3.1), zoned=True, detection=False)
    findings = site.step({30: {"voltage": 1.1, "power": -1}, 6: {"current": null}})
    assert findings.suspects == ()
    assert findings.columns["central_state"] != "safe"


@pytest.mark.parametrize("detection", [True, False])
def test_wild_readings_stop_nothing_and_never_pass_for_safe(site_of, detection):
    random = np.random.default_rng(2)
    checks = dict.fromkeys(["brouwer", "dc", "vsi", "margin"], 0)
    site = site_of(case("case33bw").scaled(3.4), **NOISE, detection=detection, checks=checks, scenarios=5)

    def wild(value):
        return random.choice(
            [None, 0, value, -value, 1e15, 1e-300, random.normal() * 10 ** random.uniform(-9, 9)]
        )

    for count in [1, 2, 4, 8, 33] * 4:
        buses = random.choice(site.names, count, replace=False)
        columns = site.step(
            {bus: dict.fromkeys(["voltage", "power", "current"], wild) for bus in buses}
        ).columns
        assert all(math.isfinite(value) for value in columns.values() if isinstance(value, float))
        assert columns["central_state"] != "safe" or not detection
