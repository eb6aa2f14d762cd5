import numpy as np
import pytest
from central_site import NOISE, Site, awkward_grid, case, dc_grid, named, settings, spoiled

from voltswarm.central import checks
from voltswarm.central.coordinator import Coordinator
from voltswarm.central.units import Weather
from voltswarm.grid.continuation import find_nose, loading_of
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.synthetic import synthetic_feeder
from voltswarm.stability.margin.alarm import outlook
from voltswarm.stability.margin.geometric import geometric_margin

DARK = {"voltage": 0, "power": 0, "current": 0}


def every_sample(*names):
    return dict.fromkeys(names, 300.0)


def in_collapse(site):
    substations = {site.names[bus] for bus in site.grid.slack}
    return {
        bus: spoiled(message, **DARK | {"voltage": bus in substations})
        for bus, message in site.telemetry().items()
    }


def test_every_check_gives_its_methods_value():
    site = Site(case("case33bw"), checks=every_sample(*checks.CHECKS))
    columns = site.step().columns
    assert (columns["certified_fraction"], columns["unsolvable_fraction"]) == (1, 0)
    assert columns["dc_distance"] == pytest.approx(0.0389417, abs=1e-7)
    assert columns["margin_loading"] == pytest.approx(outlook(site.grid, site.flow.voltage).loading)
    assert columns["margin"] == pytest.approx(geometric_margin(site.grid, site.flow.voltage).margin)
    rays = np.exp(1j * np.linspace(0.5, 0.9, 21))
    nearest = min(find_nose(site.grid, -ray * (np.arange(33) == 17)).step for ray in rays)
    assert columns["boundary_distance"] == pytest.approx(nearest, rel=1e-3)
    assert site.coordinator.notices == []


def test_the_boundary_check_takes_a_plane():
    site = Site(case("case10ba"), checks=every_sample("boundary"), plane=("P:5", "P:10"))
    along_one = find_nose(site.grid, -1.0 * (np.arange(10) == 9)).step
    assert 0.9 * along_one < site.step().columns["boundary_distance"] < along_one


@pytest.mark.parametrize(
    "make", [lambda: case("case69"), lambda: case("case70da"), dc_grid, lambda: awkward_grid(0)]
)
def test_the_verdict_follows_the_true_loading(make):
    grid = make()
    nose = find_nose(grid).step
    for share, verdict in [(0.79, "safe"), (0.81, "warning"), (0.89, "warning"), (0.91, "critical")]:
        site = Site(grid.scaled(share * nose), model=grid)
        assert loading_of(grid, site.flow.injection) == pytest.approx(share, abs=1e-4)
        assert site.step().columns["central_state"] == verdict


def test_a_cloud_across_the_nose_is_partly_unsolvable_and_repeats_with_its_seed():
    def fractions(first_sample, seed):
        site = Site(case("case33bw").scaled(3.55))
        site.coordinator = Coordinator(site.grid, settings(seed=seed, checks=every_sample("brouwer")))
        site.sample = first_sample
        results = [site.step().columns for _ in range(first_sample, 3)]
        return [(each["certified_fraction"], each["unsolvable_fraction"]) for each in results]

    run = fractions(0, seed=1)
    assert all(0.1 < unsolvable < 0.5 and certified + unsolvable <= 1 for certified, unsolvable in run)
    assert len(set(run)) > 1
    assert fractions(2, seed=1) == run[2:]
    assert fractions(0, seed=2) != run


def test_the_cloud_fills_its_spreads_and_no_more():
    grid = case("case33bw")
    moves = (checks.cloud_around(grid.injection, Weather(), 0, settings(scenarios=2000)) - grid.injection)[
        :, 1:
    ]
    allowed = 0.1 * grid.load[1:]
    assert np.abs(moves.real).max(axis=0) / allowed.real == pytest.approx(0.93, abs=0.07)
    assert np.abs(moves.imag).max(axis=0) / allowed.imag == pytest.approx(0.93, abs=0.07)
    assert np.corrcoef(moves[:, 3].real, moves[:, 9].real)[0, 1] == pytest.approx(0.5, abs=0.06)


def test_the_cloud_takes_as_much_from_all_plants_at_once_as_a_real_one():
    weather = Weather(giving=np.full(20, 1.0), room=np.full(20, 0.2))
    totals = checks.cloud_around(np.zeros(20), weather, 0, settings(load_spread=0)).sum(axis=1)
    assert (totals.min(), totals.max()) == pytest.approx((-0.85 * 20, 0.85 * 4))


def test_an_unsolvable_member_of_the_cloud_rules_out_safe(site_of):
    grid = case("case33bw").scaled(2.8)
    for spread, verdict in [(0.1, "safe"), (1.0, "unknown")]:
        columns = site_of(grid, checks=every_sample("brouwer"), load_spread=spread).step().columns
        assert (columns["central_state"], columns["unsolvable_fraction"] > 0) == (verdict, verdict != "safe")


@pytest.mark.parametrize(
    ("period", "interval", "expected"),
    [(300, 900, [0, 3, 6, 9]), (300, 750, [0, 3, 5, 8]), (0.7, 2.1, [0, 3, 6, 9]), (300, 1, list(range(10)))],
)
def test_a_check_keeps_its_cadence(period, interval, expected):
    site = Site(case("case10ba"), sample_period=period, checks={"vsi": interval})
    assert [sample for sample in range(10) if site.step().columns["vsi_central"] is not None] == expected


def test_a_check_that_missed_its_turn_runs_on_the_next_state():
    site = Site(case("case10ba"), checks={"vsi": 3600})
    assert site.close({}).columns["vsi_central"] is None
    assert site.step().columns["vsi_central"] < 0


@pytest.mark.parametrize(
    ("make", "changes", "name", "reason"),
    [
        (lambda: synthetic_feeder(1001), {}, "brouwer", "limited to 1,000 buses"),
        (lambda: synthetic_feeder(2001), {}, "boundary", "limited to 2,000 buses"),
        (lambda: synthetic_feeder(100), {"scenarios": 10**9}, "brouwer", "limited to 100,000 scenarios"),
        (lambda: awkward_grid(0), {}, "brouwer", "PV"),
        (dc_grid, {"analogue": "reactive"}, "dc", "no reactive analogue"),
        (dc_grid, {"plane": ("P:2", "P:99")}, "boundary", "no bus '99'"),
    ],
)
def test_a_skipped_check_gives_one_notice(make, changes, name, reason):
    site = Site(make(), checks=every_sample(name, "vsi"), **changes)
    for columns in (site.step().columns, site.step().columns):
        assert columns[checks.CHECKS[name].columns[0]] is None
        assert columns["vsi_central"] is not None
    (notice,) = site.coordinator.notices
    assert f"{name} check is skipped" in notice
    assert reason in notice


def test_a_failing_check_is_noted_once_and_tried_again(monkeypatch):
    site = Site(case("case33bw"), checks=every_sample("dc", "vsi"))
    with monkeypatch.context() as patch:
        patch.setattr(checks, "infinity_distance", lambda _, near: 1 / 0)
        for columns in (site.step().columns, site.step().columns):
            assert (columns["dc_distance"], columns["central_state"]) == (None, "safe")
    assert site.step().columns["dc_distance"] > 0
    (notice,) = site.coordinator.notices
    assert "dc check failed" in notice


def test_an_unknown_check_and_a_meshed_grid_are_refused():
    with pytest.raises(InputError, match="did you mean 'brouwer'"):
        Coordinator(case("case33bw"), settings(checks={"brower": 1}))
    with pytest.raises(NotApplicableError, match="loop"):
        Coordinator(case("case14"), settings())


@pytest.mark.parametrize("detection", [True, False])
@pytest.mark.parametrize(
    "make", [lambda: case("case33bw"), lambda: case("case70da"), lambda: synthetic_feeder(2)]
)
def test_collapse_is_critical_without_suspects_and_passes(make, detection):
    site = Site(make(), **NOISE, detection=detection, checks=every_sample("brouwer", "dc"))
    findings = site.close(in_collapse(site))
    assert (findings.columns["central_state"], findings.suspects) == ("critical", ())
    assert (findings.columns["certified_fraction"], findings.columns["unsolvable_fraction"]) == (0, 1)
    assert site.step().columns["central_state"] == "safe"


def test_collapse_shows_through_stuck_sensors_and_lost_messages():
    site = Site(case("case33bw"), **NOISE)
    stuck = {bus: site.telemetry()[bus] for bus in ("1", "6", "18")}
    findings = site.close(dict(list(in_collapse(site).items())[::3]) | stuck)
    assert (findings.columns["central_state"], findings.suspects) == ("critical", ())


def test_a_dark_bus_that_its_parent_still_feeds_is_a_sensor_fault():
    findings = Site(case("case33bw"), **NOISE).step({18: DARK})
    assert named(findings) == {("18", "voltage"), ("18", "power")}
    assert findings.columns["central_state"] == "safe"


def test_a_lateral_that_went_dark_is_not_safe():
    grid = case("case33bw").scaled(1)
    grid.load[18:22] = 0
    findings = Site(grid, model=case("case33bw"), **NOISE).step(dict.fromkeys([19, 20, 21, 22], DARK))
    assert findings.columns["central_state"] == "unknown"
