import numpy as np
import pytest
from plants import TWO_LINES, plant_of

from voltswarm.grid.errors import InputError
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.scenarios.commands import Command
from voltswarm.simulation.plan import make_plan
from voltswarm.simulation.swarm import Swarm

LOADS = TWO_LINES.format(
    "new load.wye bus1=c kv=12.47 kw=900 kvar=300 vminpu=0.5\n"
    "new load.delta bus1=b kv=12.47 kw=900 kvar=300 conn=delta\nset year=5 loadmult=0.9"
)


@pytest.mark.parametrize("keys", [{}, {"meters": {"count": 4}}])
def test_a_command_lowers_the_demand_for_one_sample(keys):
    plan = make_plan({"grid": "case33bw"} | keys)
    grid = plan.grid
    plant = plan.plant()
    obeyed = plant.step(0, [Command(18, kw=50, kvar=20), Command("18", kw=10), Command(33, kvar=-30)])
    injection = grid.injection
    injection[[17, 32]] += np.array([60 + 20j, -30j]) / (1000 * grid.base_mva)
    assert obeyed.voltage == pytest.approx(power_flow(grid, injection).voltage, abs=1e-8)
    assert obeyed.load_mw == pytest.approx(3.715 - 0.06)
    assert plant.step(300).voltage == pytest.approx(power_flow(grid).voltage, abs=1e-8)


@pytest.mark.parametrize(
    ("bus", "phase", "shares"),
    [
        ("c", None, {"1": 1 / 3, "2": 1 / 3, "3": 1 / 3}),
        ("C", 2, {"2": 1}),
        ("b", 2, {"2-3": 1}),
        ("b", "1-3", {"3-1": 1}),
    ],
)
def test_a_command_to_a_phase(tmp_path, bus, phase, shares):
    plant, grid = plant_of(tmp_path, LOADS)
    circuit = grid.circuit
    at_bus = circuit.port_bus == grid.index(bus)
    relief = (0.12 + 0.09j) * at_bus * np.array([shares.get(key, 0) for key in circuit.port_keys])
    obeyed = plant.step(0, [Command(bus, kw=120, kvar=90, phase=phase)])
    assert obeyed.voltage == pytest.approx(solve_flow(circuit, circuit.demand - relief), abs=1e-6)
    assert plant.step(300).voltage == pytest.approx(solve_flow(circuit), abs=1e-6)


def test_a_command_can_avert_a_collapse(tmp_path):
    plant, _ = plant_of(tmp_path, LOADS, load={"model": "constant-power", "scale": 8})
    assert plant.step(0).solvable is False
    assert plant.step(300, [Command("c", kw=3000, kvar=1000)]).solvable


def test_commands_go_by_bus_after_switching_and_dark_buses_ignore_them():
    plant = make_plan({"grid": "case33bw", "switch": {"at": 0, "open": [16, 17]}}).plant()
    obeyed = plant.step(0, [Command(18, kw=50), Command(33, kw=40)])
    change = obeyed.injection - plant.step(300).injection
    assert change[1:] == pytest.approx(0.004 * (np.arange(1, 31) == 30))


def test_a_command_that_nothing_can_take_is_refused(tmp_path):
    with pytest.raises(InputError, match="bus a has no load or generation on phase 1"):
        plant_of(tmp_path, LOADS)[0].step(0, [Command("a", kw=1, phase=1)])
    with pytest.raises(InputError, match="balanced"):
        make_plan({"grid": "case33bw"}).plant().step(0, [Command(18, kw=1, phase=1)])


def test_a_plant_that_shares_its_clock_steps_as_it_does_alone():
    load = {"variation": 0.2, "step": {"at": 0.3, "factor": 2}}
    plan = make_plan({"grid": "case33bw", "duration": 0.6, "sample_period": 0.1, "load": load})
    plant = plan.plant()
    swarm = Swarm(plan, env=plant.env)
    for alone in plan.plant().samples():
        truth = plant.step(alone.time)
        assert truth.load_mw == alone.load_mw
        assert (truth.load_mw > 5.5) == (truth.sample >= 3)
        swarm.measure(plant.read(truth), truth.time)
        swarm.env.run(until=(truth.sample + 1) * 0.1)
    with pytest.raises(ValueError, match="cannot go back"):
        plant.step(0)
