import json
import tomllib
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from zoned import REGULATED

from voltswarm import InputError, NotApplicableError, load_grid, load_scenario, place
from voltswarm.analysis.placement.trials import Trial, error_p95
from voltswarm.estimation.zones.orders import Conclusion
from voltswarm.estimation.zones.partition import layout_for_zones
from voltswarm.grid.feeder import feeder_of
from voltswarm.simulation.metering import metering_of


@pytest.mark.parametrize(("case", "meters"), [("case33bw", 1), ("case33bw", 4), (REGULATED, 3)])
def test_the_trials_bear_the_prediction_out(case, meters):
    result = place(case, meters, trials=40)
    assert len(result.buses) == meters
    assert 0.6 < result.error_p95 / result.predicted_error_p95 < 1.7


def test_the_fewest_meters_for_an_accuracy():
    result = place("case33bw", accuracy=0.025, trials=30)
    assert result.error_p95 <= 0.025 < result.curve[len(result.buses) - 1]


def test_an_accuracy_out_of_reach_is_refused():
    with pytest.raises(NotApplicableError, match=r"out of reach.*33 meters leave"):
        place("case33bw", accuracy=0.001)


def test_a_scenario_with_the_section_or_the_count_has_the_same_meters():
    result = place("case33bw", 5, keep=["22"], scale=2, load_spread=0.4, trials=1)
    assert result.kept == (1, 22) == result.buses[:2]
    assert result.loading == pytest.approx(2 / 3.622, abs=1e-3)
    layout = layout_for_zones(feeder_of(result.grid))
    for section in (
        tomllib.loads(result.section()),
        {"meters": {"count": 5, "buses": [22], "load_spread": 0.4}},
    ):
        metering = metering_of(load_scenario({"grid": "case33bw", **section}), layout, "test")
        assert metering.buses == {bus - 1 for bus in result.buses}


def test_any_names_survive_in_the_section_and_the_plot(tmp_path):
    grid = load_grid("case15da")
    names = tuple(f'Mill "{bus}" $x^$ \\ é' for bus in grid.bus_ids)
    result = place(replace(grid, bus_ids=names), grid.size, trials=1)
    assert tomllib.loads(result.section())["meters"]["buses"] == list(result.buses)
    result.plot(tmp_path / "meters.svg")
    assert "At random" in (tmp_path / "meters.svg").read_text("utf-8")


def test_trials_repeat_with_their_seed():
    first, again, other = (place("case15da", 2, trials=3, seed=seed).errors for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_trial_without_a_loading_is_a_miss():
    good = Trial(0.85, Conclusion(whole=True, loading=0.84))
    assert error_p95([good] * 98 + [Trial(0.85, Conclusion())] * 2) == pytest.approx(0.01)
    assert error_p95([good] * 90 + [Trial(0.85, Conclusion())] * 10) == inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either"),
        ({"meters": 3, "accuracy": 0.1}, "either"),
        ({"meters": 34}, "to 33"),
        ({"meters": 2, "keep": [5, 6]}, "from 3"),
        ({"meters": 3, "keep": [99]}, "no bus 99"),
        ({"meters": 3, "scale": 4}, "short of collapse"),
        ({"meters": 3, "scale": float("nan")}, "scale"),
        ({"accuracy": 4}, "accuracy"),
        ({"meters": 3, "trials": 0}, "trials"),
        ({"meters": 3, "load_spread": 30}, "spread"),
        ({"meters": 3, "voltage_noise": 0}, "noise"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        place("case33bw", **arguments)


def test_a_generator_that_holds_its_voltage_always_has_a_meter():
    with pytest.raises(InputError, match=r"from 2 .*generators that hold a voltage"):
        place("case4_dist", 1, trials=1)
    kept = place("case4_dist", 3, trials=20)
    assert 400 in kept.kept
    assert kept.error_p95 < 0.06


def test_a_meshed_grid_is_refused():
    with pytest.raises(NotApplicableError, match="meshed"):
        place("case9", 3)


def test_the_command(cli):
    arguments = "place", "case33bw", "--meters", 5, "--keep", "22, 25", "--trials", 3
    found = json.loads(cli(*arguments, "--json").stdout)
    assert found["buses"][:3] == [1, 22, 25] and 0 < found["error_p95"] < 0.05
    text = cli(*arguments).stdout
    assert tomllib.loads(text[text.index("[meters]") :])["meters"]["buses"] == found["buses"]
