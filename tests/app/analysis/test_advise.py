import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from public_feeders import public_feeder
from scipy.optimize import minimize
from simulated import at_loading, patterned
from true_loading import true_loading
from zoned import REGULATED

from voltswarm import InputError, NotApplicableError, advise, assess, load_grid, power_flow
from voltswarm.grid.continuation import loading_of

# The least that is known to take each from 0.92 to 0.75, in kW.
LEAST = {"case33bw": 790, "case69": 941, "case85": 629, "case141": 4485, REGULATED: 553}
LEAST |= {"34Bus": 197, "37Bus": 681, "123Bus": 306}


@pytest.mark.parametrize("name", LEAST, ids=lambda name: str(name)[-13:])
def test_advice_reaches_the_target_with_nearly_the_least_curtailment(name):
    grid = public_feeder(name) if str(name).endswith("Bus") else load_grid(name)
    result = advise(grid, scale=0.92 / true_loading(grid))
    assert result.loading_before == pytest.approx(0.92, abs=1e-3)
    assert true_loading(result.grid, result.actions) == pytest.approx(0.75, abs=0.002)
    assert sum(each["kw"] for each in result.actions) == pytest.approx(result.curtailed_kw)
    assert result.curtailed_kw < 1.05 * LEAST[name] and not result.falls_short


@pytest.mark.parametrize("name", ["case10ba", "case12da", "case15da"])
def test_a_general_optimiser_finds_no_less(name):
    grid = load_grid(name)
    grid = at_loading(grid, patterned(grid, "uneven", np.random.default_rng(1)), 0.92)
    weights = grid.load.real / grid.load.real.sum()
    room = {"type": "ineq", "fun": lambda shed: 0.75 - loading_of(grid, -grid.load * (1 - shed))}
    options = {"bounds": [(0, 0.5)] * grid.size, "constraints": room, "options": {"eps": 1e-4}}
    best = minimize(weights.dot, np.full(grid.size, 0.2), jac=lambda _: weights, method="SLSQP", **options)
    least_kw = 1000 * grid.base_mva * grid.load.real @ best.x
    assert best.success and advise(grid).curtailed_kw == pytest.approx(least_kw, rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_no_advice_raises_the_true_loading(seed):
    random = np.random.default_rng(seed)
    if seed % 2:
        grid = load_grid(REGULATED)
        load = grid.circuit.load * random.lognormal(0, 0.6, len(grid.circuit.load))
        grid = replace(grid, circuit=replace(grid.circuit, load=load, script=""))
    else:
        grid = load_grid("case33bw")
        grid = replace(grid, load=patterned(grid, "capacitive" if seed % 4 else "pv", random))
    before = random.uniform(0.8, 1.3)
    result = advise(grid, scale=before / true_loading(grid), share=random.uniform(0.05, 0.6))
    after = true_loading(result.grid, result.actions)
    assert after == pytest.approx(result.loading_after, abs=0.002) and after <= before + 1e-6
    assert result.falls_short == (result.loading_after > 0.751)


def test_resources_that_fall_short_all_help_and_it_says_so():
    result = advise("case33bw", scale=4, share=0.1)
    assert result.loading_before > 1 and result.loading_after == pytest.approx(
        0.9 * result.loading_before, abs=0.002
    )
    assert result.falls_short and "FALLS SHORT" in result.sentence


def test_a_calm_grid_needs_nothing():
    result = advise("case33bw")
    assert result.actions == [] and result.sentence == "No relief is needed."


def test_a_generator_that_holds_its_voltage_counts_as_in_assess():
    grid = load_grid("case4_dist")
    scale = 0.9 * assess(grid).loadability
    result = advise(grid, scale=scale)
    assert result.loading_before == pytest.approx(0.9, abs=0.003)
    assert result.loading_after == pytest.approx(0.75, abs=0.002)


def test_no_limit_that_was_kept_is_broken():
    grid = load_grid("case33bw")
    generation = grid.generation.copy()
    generation[grid.index(22)] = 0.15  # only the load on its lateral keeps this plant's voltage down
    grid = replace(grid, generation=generation).scaled(3.3)
    highest = np.abs(power_flow(grid).voltage).max() + 1e-4
    assert highest > 1.01
    result = advise(grid, vmax=highest)
    assert result.limit == "overvoltage" and result.falls_short and "overvoltage" in result.sentence


@pytest.mark.parametrize(
    ("arguments", "error"),
    [({"target": 75}, InputError), ({"share": -1}, InputError), ({"case": "case14"}, NotApplicableError)],
)
def test_bad_input_is_refused(arguments, error):
    with pytest.raises(error):
        advise(**{"case": "case33bw"} | arguments)


def test_the_command_prints_json_and_draws_a_map(tmp_path):
    command = ["advise", "case33bw", "--scale", "3.3", "--json", "--plot", tmp_path / "map.svg"]
    printed = json.loads(subprocess.check_output([sys.executable, "-m", "voltswarm", *command]))
    assert printed["loading_before"] > 0.9 > 0.76 > printed["loading_after"]
    assert set(printed["actions"][0]) == {"bus", "phase", "kw", "kvar"}
    assert "Curtail 731 kW" in (tmp_path / "map.svg").read_text("utf-8")
