import pytest
from simulated import NOISE, simulate

from voltswarm.agents.alarm import Evidence, judge
from voltswarm.agents.config import AlarmRule

RULE = AlarmRule("loading", (0.8, 0.9), (-0.4, -0.5), 0.9, 0.02)
NOSE_33 = 3.62218


def test_two_levels_with_hysteresis():
    state, seen = "unknown", []
    for loading in (0.79, 0.80, 0.785, 0.775, 0.79, 0.91, 0.885, 0.875, 0.5):
        state, _ = judge(RULE, Evidence(1.0, False, loading, True, -0.1, True), state)
        seen.append(state[0])
    assert "".join(seen) == "swwssccws"


@pytest.mark.parametrize(
    ("loading", "vsia", "vsia_whole", "expected"),
    [
        (None, -0.1, True, "unknown"),
        (None, -0.1, False, "unknown"),
        (None, None, False, "unknown"),
        (None, -0.45, False, "warning"),
        (0.5, -0.1, False, "unknown"),
        (0.95, -0.1, True, "critical"),
    ],
)
def test_without_whole_loading_it_falls_back_and_says_so(loading, vsia, vsia_whole, expected):
    assert judge(RULE, Evidence(1.0, False, loading, False, vsia, vsia_whole), "safe") == (expected, "vsia")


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
