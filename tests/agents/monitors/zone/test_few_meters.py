import numpy as np
import pytest
from simulated import NOISE, simulate
from zoned import REGULATED

import voltswarm
from voltswarm import InputError, load_grid
from voltswarm.simulation.plan import make_plan

UNEVEN = {"scale": 2.8, "unevenness": 0.3}


@pytest.mark.parametrize("case", ["case33bw", REGULATED], ids=["balanced", "three-phase"])
def test_loads_that_keep_their_nominal_shares_need_only_the_substation(case):
    load = {"scale": 3 if case == "case33bw" else 0.8, "model": "constant-power"}
    grid = load_grid(case)
    [outcome] = simulate(grid, load=load, meters={"buses": [grid.bus_ids[grid.slack[0]]]})
    [held] = outcome.estimates
    assert held.loading == pytest.approx(outcome.truth.loading, abs=0.005)
    assert outcome.vsia_error < 1e-9


def test_each_further_meter_narrows_the_bound_and_a_voltage_alone_does_too():
    def width(**meters):
        [outcome] = simulate(load=UNEVEN, sensors=NOISE, meters=meters)
        assert len(outcome.estimates) == 1 + len(meters["buses"][1:]) + len(meters.get("voltage_only", []))
        return outcome.columns["loading_high"] - outcome.columns["loading_agents"]

    alone = width(buses=[1])
    assert alone > width(buses=[1, 6]) > width(buses=[1, 6, 14, 30])
    assert width(buses=[1], voltage_only=[18]) < min(alone, 2)


@pytest.mark.parametrize("seed", range(12))
def test_with_any_placement_the_truth_is_under_the_bound(seed):
    random = np.random.default_rng(seed)
    grid = load_grid(["case33bw", "case69"][seed % 2])
    buses = [1, *random.choice(grid.bus_ids, seed % 4).tolist()]
    [outcome] = simulate(
        grid, seed=seed, load=UNEVEN | {"scale": 2.1}, sensors=NOISE, meters={"buses": buses}
    )
    assert outcome.truth.loading < outcome.columns["loading_high"]


@pytest.mark.parametrize("graph", ["ring", "k-hop", "small-world", "geometric"])
def test_any_graph_joins_just_the_meters(graph):
    [outcome] = simulate(meters={"buses": [3, 6, 14, 25, 30]}, consensus={"graph": graph})
    assert {held.bus for held in outcome.estimates} == {"1", "3", "6", "14", "25", "30"}
    assert outcome.states == {"safe"} and outcome.vsia_error < 1e-9


@pytest.mark.parametrize(("buses", "state"), [([1], "unknown"), ([1, 6], "critical")])
def test_a_blackout_is_not_taken_for_no_load(buses, state):
    [outcome] = simulate(scale=4, meters={"buses": buses})
    assert outcome.states == {state}


def test_one_dead_meter_of_two_is_no_blackout():
    [outcome] = simulate(meters={"buses": [1, 6]}, fault=[{"kind": "gain", "bus": 6, "value": 0}])
    assert outcome.columns["alarm"] == 0


def test_an_unmetered_regulator_reports_to_its_zone():
    outcomes = simulate(REGULATED, 3, load={"scale": 0.4, "ramp_to": 1.1}, meters={"buses": ["m5"]})
    for outcome in outcomes:
        assert outcome.columns["loading_agents"] == pytest.approx(outcome.truth.loading, abs=0.01)


def test_a_run_has_no_gaps_and_says_what_vsia_covers(tmp_path):
    scenario = {"grid": "case33bw", "duration": "10min", "load": UNEVEN | {"scale": 1.5}}
    run = voltswarm.run(scenario | {"meters": {"buses": [6, 14, 30]}}, out=tmp_path)
    assert set(run.timeline.state) == set(run.timeline.central_state) == {"safe"}
    assert (run.timeline.missing_parts == 0).all() and run.flags.empty
    assert run.timeline.certified_fraction.notna().all()
    assert "VSIA of the 5 of its 32 lines" in " ".join(run.meta["notes"])


def test_all_that_is_wrong_with_the_meters_is_said_at_once():
    with pytest.raises(InputError, match=r"(?s)no bus 99.*substation's meter.*only 33 buses"):
        make_plan({"grid": "case33bw", "meters": {"buses": [99], "voltage_only": [1], "count": 40}})
