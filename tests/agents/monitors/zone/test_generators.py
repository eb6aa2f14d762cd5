"""Generators that hold a voltage: the truth, the agents and the coordinator, with and without limits."""

from array import array
from dataclasses import replace
from math import sqrt

import numpy as np
import pytest
from made_grids import make_grid
from msgspec import UNSET
from msgspec.structs import replace as changed
from simulated import NOISE, PATTERNS, at_loading, patterned, simulate, with_generators

import voltswarm
from voltswarm import load_grid
from voltswarm.agents.agent import Agent
from voltswarm.broker.messages import Down, Opening, Peer, Up, decode, encode
from voltswarm.central.coordinator import Coordinator
from voltswarm.grid.model import PQ, PV, SLACK
from voltswarm.scenarios.plants.sensors import Sensors
from voltswarm.simulation.plan import make_plan
from voltswarm.simulation.swarm import Swarm

ANY_VSIA = {"vsia_threshold": -1}
X, Q_MAX = 0.1, 1.0
# Through a reactance between two held voltages of 1, the most power is 1/X. With the generator at its limit
# and a load of P(1 + j/2), the nose has (PX)² + (P/2 - Q_MAX)X = 1/4.
FREE_NOSE = 1 / X
LIMITED_NOSE = (sqrt(1.25 + 4 * Q_MAX * X) - 0.5) / (2 * X)


def two_buses(power, **changes):
    fields = {"kind": [SLACK, PV], "q_max": [np.inf, Q_MAX], "generation": [0, 0.3j]} | changes
    return make_grid([(0, 1, 1j * X)], [0, power * (1 + 0.5j)], **fields)


def verdicts(model, actual, tamper=lambda reading: reading, **keys):
    """The agents' estimate and the coordinator's state when set up for one grid and fed from another."""
    scenario = {"grid": "given", "duration": 300, "coordinator": {"checks": []}} | keys
    plan, real = make_plan(scenario, grid=model), make_plan(scenario, grid=actual)
    [truth] = real.plant().samples()
    readings = list(map(tamper, Sensors(plan.scenario, plan.feeder, []).read(truth)))
    swarm, coordinator = Swarm(plan), Coordinator(model, plan.coordinator_settings())
    swarm.measure(readings, 0.0)
    swarm.env.run(until=300)
    for bus, reading in enumerate(readings):
        [telemetry] = [m for to, m in Agent(plan.agent_config(bus), 1, 0.0).receive(reading, 0.0) if not to][
            :1
        ]
        coordinator.receive(telemetry, 0.0)
    return swarm.estimates()[0], coordinator.close(0).columns["central_state"]


@pytest.mark.parametrize("loading", [0.52, 0.73, 0.86, 0.97])
@pytest.mark.parametrize(("limits", "nose"), [(False, FREE_NOSE), (True, LIMITED_NOSE)])
def test_two_buses_match_the_closed_form(limits, nose, loading):
    [outcome] = simulate(two_buses(loading * nose), reactive_limits=limits)
    assert outcome.truth.loading == pytest.approx(loading, rel=1e-6)
    assert outcome.estimates[0].loading == pytest.approx(loading, abs=0.002)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("loading", [0.53, 0.84])
def test_matpowers_radial_case_with_a_generator(pattern, loading):
    grid = load_grid("case4_dist")
    [outcome] = simulate(at_loading(grid, patterned(grid, pattern, np.random.default_rng(1)), loading))
    assert [held.loading for held in outcome.estimates] == pytest.approx([loading] * 4, abs=0.002)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_generators_anywhere_on_a_feeder(seed, limits):
    random = np.random.default_rng(seed)
    grid = with_generators(load_grid(["case33bw", "case18", "case15da", "case22"][seed % 4]), random)
    grid = at_loading(grid, patterned(grid, PATTERNS[seed % 3], random), random.uniform(0.5, 0.8), limits)
    [outcome] = simulate(grid, reactive_limits=limits)
    assert outcome.estimates[0].loading == pytest.approx(outcome.truth.loading, abs=0.005)


def test_a_noisy_lossy_ramp_warns_before_the_limited_generator_lets_the_feeder_fall(tmp_path):
    grid = with_generators(load_grid("case15da"), np.random.default_rng(3))
    grid = replace(grid, generation=0 * grid.generation, q_max=grid.q_max / 4)
    scenario = {"duration": "1h", "load": {"scale": 0.6, "ramp_to": 1.15}, "links": {"loss": 0.2}}
    scenario |= {"grid": "given", "reactive_limits": True, "sensors": NOISE}
    grid = at_loading(grid, grid.load, 1.0, reactive_limits=True)
    assert voltswarm.find_nose(grid).step > 1.2
    timeline = voltswarm.run(scenario, grid=grid, out=tmp_path, transport="sim", report=False).timeline
    assert not timeline.solvable.iloc[-1]
    for column in ("state", "central_state"):
        assert set(timeline[column][timeline.loading_true < 0.75]) == {"safe"}
        assert set(timeline[column][timeline.loading_true > 0.82]) == {"warning", "critical"}


def test_a_substation_reading_high_within_its_noise_hides_nothing():
    grid = two_buses(1, impedance=[0.1 + 0.02j])
    grid = at_loading(grid, grid.load, 0.85)
    held, _ = verdicts(
        grid, grid, lambda read: changed(read, voltage=1.003 * read.voltage), reactive_limits=False
    )
    assert held.loading == pytest.approx(0.85, abs=0.005)


def test_a_run_goes_on_where_no_load_at_all_has_no_solution():
    # Across a resistance, only export can hold the generator's voltage above the substation's.
    grid = make_grid([(0, 1, 0.1 + 1e-4j)], [0, 1], kind=[SLACK, PV], setpoint=[1, 1.05], generation=[0, 1])
    before, after = simulate(grid, 2, load={"scale": 2, "step": [{"at": 300, "factor": 0}]}, alarm=ANY_VSIA)
    assert not before.truth.solvable and "safe" not in before.states
    assert after.truth.solvable


def test_a_run_says_when_it_ignores_limits():
    def notes(grid, **keys):
        return " ".join(make_plan({"grid": "given"} | keys, grid=grid).notes)

    assert "reactive_limits" in notes(two_buses(1), reactive_limits=False)
    assert "reactive_limits" not in notes(two_buses(1))
    assert "reactive_limits" not in notes(two_buses(1, q_max=[np.inf] * 2), reactive_limits=False)


@pytest.mark.parametrize("limits", [False, True])
def test_a_tripped_generator_is_not_counted_on(limits):
    power = 0.85 * (sqrt(1.25) - 0.5) / (2 * X)
    tripped = two_buses(power, kind=[SLACK, PQ], generation=[0, 0])
    held, central = verdicts(two_buses(power, q_max=[np.inf, 50]), tripped, reactive_limits=limits)
    assert held.loading == pytest.approx(0.85, abs=0.005)
    assert (held.state, central) == ("warning", "warning")


def test_limits_without_the_generators_output_never_read_as_safe():
    grid = two_buses(1)
    held, central = verdicts(grid, grid, reactive_limits=True)
    assert (held.state, central) == ("safe", "safe")
    held, central = verdicts(grid, grid, lambda read: changed(read, generator_q=UNSET), reactive_limits=True)
    assert (held.state, central) == ("unknown", "unknown")


def longest_pass(buses):
    """The most numbers in any message of the passes, on a chain with a generator at every fifth bus."""
    sent = []

    def spy(messages):
        sent.extend(m for _, m in messages if isinstance(m, Peer) and isinstance(m.body, Opening | Up | Down))
        return messages

    lines = [(bus, bus + 1, (0.01 + 0.02j) / buses) for bus in range(buses - 1)]
    kind = [SLACK] + [PQ if bus % 5 else PV for bus in range(1, buses)]
    grid = make_grid(lines, [0] + [1] * (buses - 1), kind=kind)
    [outcome] = simulate(at_loading(grid, grid.load, 0.7), carrier=spy)
    assert outcome.estimates[0].loading == pytest.approx(0.7, abs=0.005)
    assert all(decode(encode(message)) == message for message in sent)
    return max(len(message.body.numbers) for message in sent)


def test_messages_do_not_grow_with_the_grid():
    assert longest_pass(60) == longest_pass(12)


@pytest.mark.parametrize("kind", [Opening, Up, Down])
@pytest.mark.parametrize("any_length", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_neighbours_absurd_numbers_stop_nothing_and_never_give_safe(seed, any_length, kind):
    random = np.random.default_rng(seed)
    garbled = []

    def garble(messages):
        for place, (to, message) in enumerate(messages):
            if isinstance(message, Peer) and isinstance(message.body, kind):
                count = random.integers(0, 40) if any_length else len(message.body.numbers)
                numbers = array("d", random.choice([0.0, 1.0, -1.0, 1e-300, 1e15, 0.3], count))
                messages[place] = to, changed(message, body=changed(message.body, numbers=numbers))
                garbled.append(message)
        for _, message in messages:
            decode(encode(message))
        return messages

    line = 0.01 + 0.02j
    grid = make_grid([(0, 1, line), (1, 2, line), (1, 3, line)], [0, 1, 1, 1], kind=[SLACK, PV, PV, PV])
    [outcome] = simulate(at_loading(grid, grid.load, 0.85), carrier=garble)
    assert garbled
    assert len(outcome.estimates) == 4 and "safe" not in outcome.states


def test_a_port_that_turns_round_when_a_generator_meets_its_limit_is_no_nose():
    random = np.random.default_rng(4)
    grid = with_generators(load_grid("case15da"), random)
    grid = at_loading(grid, patterned(grid, "uneven", random), 0.707, reactive_limits=True)
    [outcome] = simulate(grid, reactive_limits=True)
    assert outcome.estimates[0].loading == pytest.approx(0.707, abs=0.005)
