"""The agents act, and the plant obeys."""

from itertools import pairwise

import numpy as np
import pytest
from simulated import NOISE, simulate
from zoned import REGULATED

import voltswarm
from voltswarm import InputError
from voltswarm.simulation.plan import make_plan

ACT = {"mode": "act"}
GRID = "case12da"
LIMIT = 5.308  # the scale at which it collapses


def levels(*loadings):
    """A load that would have these loadings, one in each sample."""
    steps = [{"at": 300 * k, "until": 300 * (k + 1), "factor": each} for k, each in enumerate(loadings)]
    return {"scale": LIMIT, "step": steps}


def column(outcomes, name):
    return np.array([outcome.truth.columns()[name] for outcome in outcomes])


def act(*loadings, **keys):
    return simulate(GRID, len(loadings), **{"load": levels(*loadings), "control": ACT} | keys)


@pytest.mark.parametrize("meters", [{}, {"count": 4}], ids=["every bus", "few"])
def test_a_ramp_that_collapses_is_held_at_the_target_over_lossy_links(meters):
    ramp = np.linspace(0.7, 1.1, 11)
    outcomes = act(*ramp, sensors=NOISE, meters=meters, links={"loss": 0.2})
    assert column(outcomes, "solvable").all()
    assert column(outcomes, "loading_true")[5:].max() < 0.85
    assert not column(outcomes, "curtailed_kw")[:3].any()


def test_the_plant_obeys_from_the_next_sample_and_gives_what_was_advised():
    alarm, relieved = act(0.92, 0.92)
    assert alarm.truth.loading == pytest.approx(0.92, abs=0.002) and alarm.states == {"critical"}
    assert relieved.truth.loading == pytest.approx(0.75, abs=0.003)
    curtailed = relieved.truth.columns()["curtailed_kw"]
    assert curtailed == pytest.approx(alarm.columns["advised_kw"], rel=0.01)
    assert curtailed == pytest.approx(relieved.columns["curtailed_kw"], rel=1e-6)
    assert 1000 * (alarm.truth.load_mw - relieved.truth.load_mw) == pytest.approx(curtailed)


def test_advice_is_the_default_and_changes_nothing():
    first, second = act(0.92, 0.92, control={})
    assert first.columns["advised_kw"] > 0 and second.truth.loading == pytest.approx(first.truth.loading)


def test_relief_is_steady_under_noise_and_then_released_by_degrees():
    curtailed = column(act(*[0.9] * 8, *[0.5] * 8, sensors=NOISE), "curtailed_kw")
    assert np.ptp(curtailed[1:8]) < 0.15 * curtailed[1]
    assert all(before >= after for before, after in pairwise(curtailed[8:]))
    assert curtailed[10] > 0 and curtailed[-1] == 0


def test_relief_does_not_hunt_against_regulators():
    load = {"scale": 1.02, "model": "constant-power"}
    outcomes = simulate(REGULATED, 12, load=load, control=ACT, sensors=NOISE, meters={"count": 6})
    assert outcomes[0].truth.loading > 0.85
    assert column(outcomes, "loading_true")[4:] == pytest.approx(0.75, abs=0.04)
    assert np.ptp(column(outcomes, "curtailed_kw")[4:]) < 0.2 * column(outcomes, "curtailed_kw")[-1]


def test_commands_expire_when_the_links_fail():
    outcomes = act(*[0.92] * 5, fault=[{"kind": "outage", "start": 300}])
    assert (column(outcomes, "curtailed_kw") > 0).tolist() == [False, True, True, False, False]


def test_the_others_take_over_from_a_dead_agents_devices():
    outcomes = act(*[0.88] * 7, fault=[{"kind": "crash", "bus": 11, "start": 300}])
    assert "load.11" in outcomes[1].truth.outputs and "load.11" not in outcomes[3].truth.outputs
    assert outcomes[-1].truth.loading < 0.8


@pytest.mark.parametrize("quantity", ["voltage", "power", "current_transformer"])
@pytest.mark.parametrize("value", [0.5, 3])
def test_one_reading_that_others_contradict_curtails_nothing(quantity, value):
    fault = [{"kind": "gain", "quantity": quantity, "value": value, "bus": 9}]
    assert not column(act(0.6, 0.6, 0.6, sensors=NOISE, fault=fault), "curtailed_kw").any()


def test_nobody_curtails_on_unknown():
    outcomes = act(0.78, 0.78, meters={"count": 1})
    assert outcomes[0].states == {"unknown"} and not column(outcomes, "curtailed_kw").any()


def test_relief_also_holds_the_worst_contingency_to_the_target():
    outcomes = act(*[0.7] * 3, contingency=[{"kind": "load_step", "value": 1.35}])
    assert outcomes[0].states == {"warning"}
    assert column(outcomes, "contingency_loading_true")[1:] == pytest.approx(0.75, abs=0.005)


def test_a_battery_is_used_first_where_it_is_cheaper_but_only_within_its_charge():
    battery = {
        "kind": "battery",
        "buses": [12],
        "power_kw": 300,
        "energy_kwh": 50,
        "charge": 0.6,
        "cost": 0.1,
    }
    outcomes = act(*[0.85] * 7, flexible=[{}, battery])
    discharged = column(outcomes, "discharged_kw")
    assert discharged[1] > 100 and column(outcomes, "curtailed_kw")[1] == 0
    assert discharged.sum() / 12 == pytest.approx(30)
    assert outcomes[-1].truth.loading == pytest.approx(0.75, abs=0.005)


def test_vehicles_wait_and_their_energy_is_made_up():
    ev = {"buses": [11], "vehicles": 20, "arrival": 0, "arrival_spread": 0, "energy_kwh": 3.6}
    keys = {"ev": [ev], "flexible": [{"kind": "vehicles"}], "start": "00:00"}
    loadings = [0.7] * 4 + [0.3] * 12
    waiting = act(*loadings, **keys)
    assert column(waiting, "curtailed_kw").max() > 50
    assert column(waiting, "load_mw").sum() == pytest.approx(
        column(act(*loadings, **keys, control={}), "load_mw").sum()
    )


@pytest.mark.parametrize(("start", "output"), [("00:00", 0), ("13:00", 200)])
def test_an_inverter_gives_reactive_power_within_its_rating_and_says_that_it_falls_short(start, output):
    keys = {"pv": [{"buses": [12], "peak_kw": 200}], "start": start}
    alarm, relieved = act(0.98, 0.98, flexible=[{"kind": "inverter", "rating_kva": 220}], **keys)
    assert alarm.estimates[0].advice.falls_short
    assert relieved.truth.columns()["injected_kvar"] == pytest.approx((220**2 - output**2) ** 0.5, rel=0.01)


def test_a_share_by_bus_and_phase_is_all_that_is_taken():
    load = {"scale": 1.02, "model": "constant-power"}
    flexible = [{"buses": ["m6"], "phase": 2, "share": 0.2}]
    alarm, relieved = simulate(REGULATED, 2, load=load, control=ACT, flexible=flexible)
    assert set(relieved.truth.relief.most) == {"load.m6.2"}
    assert relieved.truth.loading < alarm.truth.loading


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flexible": [{"buses": [99]}]}, "flexible.*no bus 99"),
        ({"flexible": [{"kind": "battery"}]}, "a battery needs"),
        ({"flexible": [{"power_kw": 5}]}, 'needs kind = "battery"'),
        ({"flexible": [{"kind": "vehicles"}]}, r"no \[\[ev\]\]"),
        ({"flexible": [{"phase": 1}]}, "balanced grid"),
        ({"control": {"mode": "act", "target": 0.85}}, "below alarm.warning"),
        ({"control": {"controller": "rely"}}, "relay"),
    ],
)
def test_wrong_settings_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        make_plan({"grid": GRID} | keys)


def test_acting_gives_the_same_run_over_a_real_broker_and_is_scored(tmp_path):
    scenario = {"grid": GRID, "duration": "20min", "load": levels(0.92, 0.92, 0.3, 0.3), "control": ACT}
    scenario |= {"links": {"loss": 0.1}, "record": {"readings": True}, "coordinator": {"checks": []}}
    real, simulated = (
        voltswarm.run(scenario, out=tmp_path / each, transport=each) for each in ("mqtt", "sim")
    )
    assert real.timeline.equals(simulated.timeline)
    curtailed = real.timeline.curtailed_kw
    assert real.summary["curtailed_kwh"] == pytest.approx(curtailed.sum() / 12)
    assert real.summary["curtailed_calm_kwh"] == pytest.approx(curtailed[2:].sum() / 12)
    assert (real.summary["danger_s"], real.summary["collapses"]) == (300, 0)
    assert real.summary["commands"] == real.timeline.commands.sum() > 0
    assert "was curtailed" in (real.folder / "report.html").read_text("utf-8")

    voltswarm.export(real.folder, tables=["readings"])
    replayed = voltswarm.run(scenario, out=tmp_path / "again", replay=real.folder / "export" / "readings.csv")
    assert replayed.timeline.advised_kw.tolist() == pytest.approx(real.timeline.advised_kw.tolist(), rel=0.01)


def test_even_shedding_reaches_the_target_too_but_curtails_more():
    ours = act(0.92, 0.92)
    theirs = act(0.92, 0.92, control=ACT | {"controller": "even"})
    assert theirs[-1].truth.loading == pytest.approx(0.75, abs=0.003)
    assert column(theirs, "curtailed_kw")[-1] > 1.2 * column(ours, "curtailed_kw")[-1]


def test_a_relay_sheds_in_stages_where_the_voltage_is_low_and_restores_them():
    control = ACT | {"controller": "relay", "parameters": {"stages": 2}}
    outcomes = act(0.95, 0.95, 0.95, 0.2, 0.2, 0.2, control=control, alarm={"undervoltage": 0.75})
    given = [
        outcome.truth.outputs.get("load.12", 0).real / outcome.truth.own_load[11].real for outcome in outcomes
    ]
    assert given == pytest.approx([0, 0.25, 0.5, 0.5, 0.25, 0])
    assert not any("load.2" in outcome.truth.outputs for outcome in outcomes)


def test_a_controller_that_answers_wrongly_is_named_with_its_line(tmp_path):
    source = "import voltswarm\nclass Wild(voltswarm.Controller):\n"
    source += "    def decide(self, now):\n        return {'x': 2}\n"
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match="must be a device") as refusal:
        act(0.5, control=ACT | {"controller": f"{tmp_path / 'mine.py'}:Wild"})
    assert "mine.py:3" in refusal.value.__notes__[0]
