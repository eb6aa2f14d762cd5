"""The agents on simulated links, without a coordinator or a record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltswarm.broker.messages import Estimate
from voltswarm.central.swarm import swarm_columns
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.model import PV
from voltswarm.scenarios.plants.base import Truth
from voltswarm.simulation.plan import make_plan
from voltswarm.simulation.swarm import Swarm

PATTERNS = ["uneven", "capacitive", "pv", "export"]
NOISE = {"noise": {"voltage": 0.005, "power": 0.01, "current": 0.01}}


class Outcome(NamedTuple):
    truth: Truth
    estimates: list[Estimate]

    @property
    def columns(self):
        return swarm_columns(self.estimates)

    @property
    def vsia_error(self):
        return max(abs(each.vsia - self.truth.vsia) for each in self.estimates)

    @property
    def states(self):
        return {each.state for each in self.estimates}

    @property
    def suspects(self):
        return {(each.bus, each.quantity) for estimate in self.estimates for each in estimate.suspects}


def simulate(grid="case33bw", samples=1, scale=1.0, carrier=None, **keys):
    """One Outcome for each five-minute sample. Advice takes many passes, so it has to be asked for."""
    scenario = {"grid": "given", "duration": 300 * samples, "load": {"scale": scale}}
    scenario |= {"control": {"mode": "off"}} | keys
    plan = make_plan(scenario, grid=grid)
    plant = plan.plant()
    swarm = Swarm(plan, to_devices=plant.receive, carrier=carrier)
    outcomes = []
    for truth in plant.samples():
        swarm.measure(plant.read(truth), truth.time)
        swarm.env.run(until=truth.time + plan.scenario.sample_period)
        outcomes.append(Outcome(truth, swarm.estimates()))
    return outcomes


def at_loading(grid, load, loading, reactive_limits=False):
    """The grid with these loads, and all injections scaled to a share of their nose."""
    grid = replace(grid, load=load)
    return grid.scaled(loading / loading_of(grid, grid.injection, reactive_limits=reactive_limits))


def with_generators(grid, random):
    """One to three regulating generators, with setpoints and reactive limits of their own."""
    buses = random.choice(grid.pq, random.integers(1, 4), replace=False)
    kind, setpoint, generation = grid.kind.copy(), grid.setpoint.copy(), grid.generation.copy()
    q_max, size = np.full(grid.size, np.inf), np.abs(grid.load).sum()
    kind[buses] = PV
    setpoint[buses] = abs(grid.setpoint[grid.slack[0]]) * random.uniform(0.98, 1.02, len(buses))
    generation[buses] = size * random.uniform(0, 0.3, len(buses))
    q_max[buses] = size * random.uniform(0.1, 3, len(buses))
    limits = {"q_min": -q_max * random.uniform(0.3, 1), "q_max": q_max}
    return replace(grid, kind=kind, setpoint=setpoint, generation=generation, **limits)


def patterned(grid, pattern, random):
    load = grid.load * random.lognormal(0, 0.8, grid.size)
    if pattern == "capacitive":
        return load.real + 1j * load.imag * random.uniform(-2, 1, grid.size)
    roofs = random.random(grid.size) < 0.4
    share = {"uneven": 0, "pv": 0.7, "export": 3}[pattern]
    return load - roofs * share * load.real.sum() / max(roofs.sum(), 1)
