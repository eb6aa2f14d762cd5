"""One seed of each study's main finding."""

from sweep_site import design

from voltswarm.sweeps.jobs import perform


def scores(name, vary):
    planned = design(name, vary=vary, seeds=1)
    return [perform(job, planned.inputs).scores for job in planned.jobs(())]


def test_only_the_loading_alarm_is_in_time_on_a_feeder_with_capacitors():
    vary = {"feeder": ["case18"], "alarm": ["VSIA at −0.8", "relay at 0.7 p.u.", "loading"]}
    fixed, relay, loading = scores("alarm-comparison", vary)
    assert fixed["collapse_missed"]
    assert relay["any_false_safe"]
    assert [loading[name] for name in ("collapse_missed", "any_false_safe", "any_false_alarm")] == [False] * 3


def test_detection_keeps_failed_sensors_from_hiding_danger():
    on, off = scores("failed-sensors", {"fault.1.random_buses": [16], "failure": ["power 50% low"]})
    assert (on["any_false_safe"], off["any_false_safe"]) == (False, True)


def test_plain_averaging_agrees_on_a_wrong_value_under_loss():
    vary = {"grid": ["case12da"], "links.loss": [0.3], "consensus.algorithm": ["push-sum", "metropolis"]}
    found = [(each["agreed"], each["converged"]) for each in scores("convergence-under-loss", vary)]
    assert found == [(True, True), (True, False)]


def test_a_few_placed_meters_sharpen_what_the_substation_alone_can_tell():
    alone, four = scores("how-many-meters", {"meters.count": [1, 4], "feeder": ["case33bw"]})
    assert four["loading_error_max"] < min(0.04, alone["loading_error_max"])
    assert not alone["any_false_safe"] and not four["any_false_safe"]


def test_the_agents_hold_a_ramp_that_collapses_and_curtail_less_than_even_shedding():
    vary = {
        "feeder": ["case33bw"],
        "trouble": ["20% loss"],
        "policy": ["no action", "even shedding", "agents"],
    }
    idle, even, agents = scores("does-acting-help", vary | {"sample_period": ["10min"]})
    assert [each["any_collapse"] for each in (idle, even, agents)] == [True, False, False]
    assert 0 < agents["curtailed_kwh"] < 0.8 * even["curtailed_kwh"]


def test_one_wrong_meter_hides_no_danger_but_all_of_them_together_do():
    one, every = scores("colluding-meters", {"fault.1.random_buses": [1, 8], "meters": ["8 placed"]})
    assert (one["any_false_safe"], every["any_false_safe"]) == (False, True)
