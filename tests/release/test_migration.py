"""The agents of a released deployment give every sample's loading, from their own folders alone.

Each COMMIT/deployment/NAME is that commit's `deploy`, less its secrets. Never write one with newer code.

- 7dd4495's site has five buses, whose loads follow a profile file.
- 1e2c90b's site has three phases, a regulator and two meters.
- generator-site is case4_dist at three times its load, where a generator holds its voltage.
"""

import json
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from voltswarm.deployment.inputs import unpack
from voltswarm.deployment.party import find_agents, read_party
from voltswarm.grid.errors import InputError
from voltswarm.simulation.plan import Plan
from voltswarm.simulation.swarm import Swarm

HERE = Path(__file__).parent


def loadings_of(site, tmp_path, monkeypatch, misread=lambda reading: reading):
    """The truth, and the agents' estimates, in each sample on the virtual clock."""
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
    for truth in plant.samples():
        swarm.measure([misread(reading) for reading in plant.read(truth)], swarm.env.now)
        swarm.env.run(until=swarm.env.now + plan.scenario.sample_period)
        assert len(swarm.estimates()) == len(configs)
        yield truth.loading, swarm.estimates()


@pytest.mark.parametrize("name", ["site", "generator-site"])
@pytest.mark.parametrize("commit", ["7dd4495", "1e2c90b"])
def test_the_agents_give_the_loading_from_their_own_folders_alone(commit, name, tmp_path, monkeypatch):
    samples = list(loadings_of(HERE / commit / "deployment" / name, tmp_path, monkeypatch))
    assert len(samples) >= 2
    for truth, estimates in samples:
        assert [held.loading for held in estimates] == pytest.approx([truth] * len(estimates), abs=0.002)


def test_agents_that_were_given_no_zone_find_and_mend_a_bad_voltmeter(tmp_path, monkeypatch):
    def misread(reading):
        return replace(reading, voltage=1.1 * reading.voltage) if reading.bus == "3" else reading

    for truth, estimates in loadings_of(HERE / "7dd4495/deployment/site", tmp_path, monkeypatch, misread):
        assert [held.loading for held in estimates] == pytest.approx([truth] * 5, abs=0.005)
        assert {(each.bus, each.quantity) for held in estimates for each in held.suspects} == {
            ("3", "voltage")
        }


def test_a_zone_that_listed_no_sections_gets_those_that_a_new_one_has():
    site = HERE / "1e2c90b/deployment/site"
    plan, _ = unpack(site / "field")

    def sections(zone):
        ports = [port for port in zone.ports if port.outlet]
        inside = [
            {(port.outlet, port.bus) for port in ports if first <= port.place < end}
            for first, end in zone.sections
        ]
        return {frozenset(each) for each in inside if each}, [child.bus for child in zone.children]

    lifted = {party.agent.bus: sections(party.agent.zone) for _, party in find_agents([site], None)}
    assert any(found for found, _ in lifted.values())
    assert lifted == {zone.bus: sections(zone) for zone in plan.model.zones.values()}


def test_a_viewer_that_lists_no_buses_takes_those_of_the_agents_beside_it():
    assert read_party(HERE / "7dd4495/deployment/site/viewer").buses == ("1", "2", "3", "4", "5")


@pytest.mark.parametrize(
    ("changes", "of_agent", "message"),
    [
        ({"format": 4}, {}, "newer Voltswarm"),
        ({"format": 0}, {}, "no format 0"),
        ({"format": "two"}, {}, r"Expected `int`.*format"),
        ({"agent": [1]}, {}, "Expected `object.*agent"),
        ({}, {"ratio": "1,0"}, r"Expected `float`.*ratio"),
        ({}, {"covers": 3}, "Expected `array`"),
        ({}, {"feed": {"to": "1", "r": 0, "x": 0}}, "no impedance.*feed"),
        ({}, {"ratoi": 1}, "unknown field `ratoi`"),
    ],
)
def test_a_damaged_config_is_refused_with_its_file_and_cause(changes, of_agent, message, tmp_path):
    party = json.loads((HERE / "1e2c90b/deployment/generator-site/agents/bus-2/config.json").read_text())
    party["agent"] |= of_agent
    (tmp_path / "config.json").write_text(json.dumps(party | changes))
    with pytest.raises(InputError, match=f"config.json.*{message}"):
        read_party(tmp_path)
