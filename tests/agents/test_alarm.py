import pytest
from simulated import NOISE, simulate

from voltswarm.agents.alarm import judge
from voltswarm.agents.consensus.agreement import Agreed
from voltswarm.agents.monitors.base import Outlook
from voltswarm.estimation.verdict import Bounds
from voltswarm.simulation.plan import make_plan

NOSE_33 = 3.62218


@pytest.fixture(scope="module")
def config():
    return make_plan({"grid": "case33bw"}).agent_config(0)


def test_two_levels_with_hysteresis(config):
    state, seen = "unknown", []
    for loading in (0.79, 0.80, 0.785, 0.775, 0.79, 0.91, 0.885, 0.875, 0.5):
        outlook = Outlook(loading=loading, bounds=Bounds(loading, loading), whole=True)
        state, _ = judge(config, outlook, Agreed(), state)
        seen.append(state[0])
    assert "".join(seen) == "swwssccws"


@pytest.mark.parametrize(
    ("loading", "bounds", "whole", "expected"),
    [
        (None, None, False, "unknown"),
        (0.5, Bounds(0.45, 0.55), False, "unknown"),
        (0.95, Bounds(0.9, 1.0), False, "critical"),
        (0.7, Bounds(0.6, 0.89), True, "safe"),
        (0.7, Bounds(0.6, 0.9), True, "unknown"),
        (0.85, Bounds(0.5, 1.3), True, "unknown"),
    ],
)
@pytest.mark.parametrize("agreed", [Agreed(vsia=-0.01, whole=True), Agreed(vsia=-5), Agreed(collapsed=True)])
def test_a_verdict_rests_on_the_bounds_and_never_on_vsia(config, loading, bounds, whole, expected, agreed):
    outlook = Outlook(loading=loading, bounds=bounds, whole=whole)
    assert judge(config, outlook, agreed, "safe") == (expected, "loading")


def test_the_papers_threshold_misses_the_collapse_of_case69_and_ours_do_not():
    def alarm_before_collapse(**alarm):
        outcomes = simulate("case69", 12, load={"scale": 2.4, "ramp_to": 3.4}, alarm=alarm)
        assert not outcomes[-1].truth.solvable and outcomes[-1].states == {"critical"}
        return [outcome for outcome in outcomes if outcome.truth.solvable][-1].states

    assert alarm_before_collapse(method="vsia", vsia_threshold=-0.8) == {"safe"}
    assert alarm_before_collapse(method="vsia") == {"critical"}
    assert alarm_before_collapse() == {"critical"}


def test_calibrated_vsia_warns_at_the_warning_loading():
    for loading, state in ((0.79, "safe"), (0.81, "warning")):
        assert simulate(scale=loading * NOSE_33, alarm={"method": "vsia"})[0].states == {state}


def test_a_relay_looks_only_at_its_own_voltage():
    [outcome] = simulate(alarm={"method": "undervoltage", "undervoltage": 0.92})
    assert [each.state == "warning" for each in outcome.estimates] == list(abs(outcome.truth.voltage) < 0.92)


@pytest.mark.parametrize("seed", range(6))
def test_noise_and_loss_neither_hide_a_collapse_nor_raise_an_early_alarm(seed):
    load = {"scale": 1.5, "ramp_to": 5.5, "unevenness": 0.5}
    outcomes = simulate(samples=20, seed=seed, load=load, sensors=NOISE, links={"loss": 0.2})
    solvable = [outcome for outcome in outcomes if outcome.truth.solvable]
    assert len(solvable) < len(outcomes) and solvable[-1].columns["alarm"] == 1
    assert all(outcome.states == {"safe"} for outcome in solvable if outcome.truth.loading < 0.7)


def test_an_unconverged_average_is_never_safe():
    [outcome] = simulate(scale=2, consensus={"algorithm": "gossip", "round": "10s"}, alarm={"method": "vsia"})
    wrong = [each for each in outcome.estimates if abs(each.vsia - outcome.truth.vsia) > 0.011]
    assert wrong and all(each.state != "safe" for each in wrong)
