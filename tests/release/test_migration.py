"""The agents of a released deployment give every sample's loading, from their own folders alone.

Each COMMIT/deployment/NAME is that commit's `deploy`, less its secrets. Never write one with newer code.

- 7dd4495's site has five buses, whose loads follow a profile file.
- 1e2c90b's site has three phases, a regulator and two meters.
- generator-site is case4_dist at three times its load, where a generator holds its voltage.
"""

import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from voltswarm.deployment.inputs import unpack
from voltswarm.deployment.party import find_agents
from voltswarm.simulation.plan import Plan
from voltswarm.simulation.swarm import Swarm

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["site", "generator-site"])
@pytest.mark.parametrize("commit", ["7dd4495", "1e2c90b"])
def test_the_agents_give_the_loading_from_their_own_folders_alone(commit, name, tmp_path, monkeypatch):
    site = HERE / commit / "deployment" / name
    configs = {}
    for folder in (site / "agents").iterdir():
        alone = shutil.copytree(folder, tmp_path / folder.name / "copy")
        ((_, party),) = find_agents([alone], None)
        configs[party.agent.bus] = party.agent
    plan, _ = unpack(site / "field")
    periods = {"sample_period": plan.scenario.sample_period, "round_period": plan.round_period}

    def stored(plan, bus, faults=()):
        return replace(configs[plan.names[bus]], **periods)

    monkeypatch.setattr(Plan, "agent_config", stored)
    monkeypatch.setattr(Plan, "faulty_config", stored)
    plant = plan.plant()
    swarm = Swarm(plan)
    for _, truth in zip(range(8), plant.samples(), strict=False):
        swarm.measure(plant.read(truth), swarm.env.now)
        swarm.env.run(until=swarm.env.now + plan.scenario.sample_period)
        loadings = [held.loading for held in swarm.estimates()]
        assert loadings == pytest.approx([truth.loading] * len(configs), abs=0.002)
