"""The coordinator's own verdict looks ahead, on either assessor."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import asdict

from voltswarm import scenarios
from voltswarm.broker.messages import Telemetry
from voltswarm.central.balanced import assessor
from voltswarm.readers.grids.formats import load_grid
from voltswarm.simulation.plan import make_plan

REGULATED = str(Path(scenarios.__file__).parent / "bundled" / "regulated.dss")
SOLAR = {"buses": [14, 18, 30, 32], "peak_kw": 1500}
FEW_METERS = {"meters": {"count": 8}}


def judged(scale, grid=None, **keys):
    """Each sample's truth, and the coordinator's columns. case33bw collapses at 3.62 times its load."""
    scenario = {
        "grid": "case33bw",
        "start": "13:00",
        "duration": "5min",
        "sensors": {"noise": {"voltage": 0.005, "power": 0.01, "current": 0.01}},
        "load": {"scale": scale, "model": "constant-power"},
        "coordinator": {"checks": []},
    }
    plan = make_plan(scenario | keys, grid=grid)
    plant = plan.plant()
    coordinator = plan.coordinator()
    results = []
    for truth in plant.samples():
        for reading in plant.read(truth):
            coordinator.receive(Telemetry(**asdict(reading)), truth.time)
        results.append((truth, coordinator.close(truth.sample).columns))
    return results


def verdict(scale, **keys):
    [(truth, columns)] = judged(scale, **keys)
    assert truth.loading < 0.8
    return columns["central_state"]


@pytest.mark.parametrize("keys", [{}, FEW_METERS, {"detection": {"enabled": False}}])
@pytest.mark.parametrize(("scale", "expected"), [(2.8, "safe"), (3.5, "warning")])
def test_the_loss_of_solar_power_counts(scale, expected, keys):
    assert verdict(scale, pv=[SOLAR], **keys) == expected


def test_it_counts_in_three_phases():
    assert verdict(1.25, grid=REGULATED, pv=[{"buses": ["m5", "m6"], "peak_kw": 1300}]) == "warning"


@pytest.mark.parametrize(
    "trouble",
    [
        {"pv": [SOLAR | {"metered": False}]},
        {"pv": [SOLAR], "fault": [{"kind": "gain", "quantity": "output", "value": 0, "buses": [14, 18]}]},
    ],
)
def test_safe_does_not_rest_on_a_plants_report(trouble):
    assert verdict(3.7, **trouble) != "safe"


@pytest.mark.parametrize(
    ("contingency", "calm", "dangerous"),
    [
        ({"kind": "load_step", "value": 1.5}, 1.5, 2.4),
        ({"kind": "source_voltage", "value": 0.8}, 1.4, 2.3),
        ({"kind": "trip", "element": "capacitor.6"}, 2.2, 3.34),
    ],
)
def test_certificates_clear_a_calm_contingency_and_never_a_dangerous_one(
    contingency, calm, dangerous, monkeypatch
):
    grid = load_grid("case33bw")
    if contingency["kind"] == "trip":
        grid = replace(grid, shunt=1.3j * (np.arange(grid.size) == 5))
    [(truth, columns)] = judged(dangerous, grid=grid, contingency=[contingency])
    assert truth.loading < 0.8 and truth.foreseen.contingency_loading > 0.92
    assert columns["central_state"] == "warning"
    monkeypatch.delattr(assessor, "Thorough")
    assert verdict(calm, grid=grid, contingency=[contingency]) == "safe"


@pytest.mark.parametrize(("scale", "start"), [(1.5, "13:00"), (2.6, "23:00")])
def test_solar_power_needs_no_continuation_at_light_load_or_at_night(scale, start, monkeypatch):
    monkeypatch.delattr(assessor, "Thorough")
    solar = SOLAR | {"peak_kw": 200 if start == "13:00" else 9000}
    [(_, columns)] = judged(scale, start=start, pv=[solar], coordinator={"checks": ["brouwer"]})
    assert (columns["central_state"], columns["unsolvable_fraction"]) == ("safe", 0)


@pytest.mark.parametrize("keys", [{}, FEW_METERS])
def test_the_cloud_foresees_the_collapse_that_a_real_one_brings(keys):
    solar = SOLAR | {"peak_kw": 3500, "clouds": 0.2}
    checks = {"checks": ["brouwer"], "scenarios": 50}
    results = judged(5, pv=[solar], seed=3, start="10:00", duration="100min", coordinator=checks, **keys)
    assert any(not truth.solvable for truth, _ in results)
    standing = [columns for truth, columns in results if truth.solvable and truth.loading < 0.8]
    assert standing
    assert all(each["central_state"] != "safe" and each["unsolvable_fraction"] != 0 for each in standing)
