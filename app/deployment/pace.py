"""How fast a scenario can run on the wall clock, where messages take real time."""

from math import ceil, isfinite
from typing import NamedTuple

from voltswarm.deployment.inputs import agent_buses
from voltswarm.grid.errors import InputError
from voltswarm.simulation.notes import PLAN_PASSES, VERDICT_PASSES
from voltswarm.simulation.plan import Plan

# A message is sent again after a round, so a round shorter than a busy broker's answer starts a storm.
_LEAST_ROUND_S = 0.005
_ROUND_S_PER_AGENT = 0.0002
_ITERATIVE_COST = 4  # those algorithms send on every link in every round
# Sums climb the tree and come down again, one link a round. If that takes over a third of the sample, the
# agents stop waiting for each other and send every partial sum, which is many times the traffic.
_ROUNDS_PER_LEVEL, _LEAST_PER_LEVEL, _LEAST_ROUNDS = 10, 6, 40
# Agents with zones pass up and down the feeder many times a sample, and each pass waits for the one before.
_PASS_S_PER_AGENT = 0.0015  # a third of it is the agent's sums, and the rest its messages
_PASS_S_PER_LEVEL = 0.002  # to the broker and on, once up and once down
_TIMES_THE_PASSES = 3  # they should end within the first third of a sample too
_SPARE = 2.5


class Pace(NamedTuple):
    """The periods are seconds on the wall clock."""

    speed: float
    sample_period: float
    round_period: float
    notes: list[str]


def choose_pace(plan: Plan, speed: float | None) -> Pace:
    """Without a speed, take the highest that leaves time to spare."""
    scenario, depth = plan.scenario, plan.overlay.depth
    agents = len(agent_buses(plan))
    iterative = scenario.consensus.algorithm != "tree"
    floor = max(_LEAST_ROUND_S, _ROUND_S_PER_AGENT * agents) * (_ITERATIVE_COST if iterative else 1)
    rounds = max(_LEAST_ROUNDS, _ROUNDS_PER_LEVEL * depth)
    passes = 0.0
    acts = scenario.control.mode == "act"
    if plan.model.partition or plan.model.contingencies or acts:
        count = VERDICT_PASSES + PLAN_PASSES * acts
        passes = count * (_PASS_S_PER_AGENT * agents + _PASS_S_PER_LEVEL * depth)
    ample = max(floor * rounds, _TIMES_THE_PASSES * passes)
    easy = max(scenario.sample_period / ceil(_SPARE * ample), 1.0)
    speed = easy if speed is None else speed
    if not (isfinite(speed) and speed >= 1e-3):
        raise InputError(f"the speed must be a number from 0.001 up, not {speed}")
    period = scenario.sample_period / speed
    shortest = max(floor * _LEAST_PER_LEVEL * depth, passes)
    if period < shortest * (1 - 1e-9):
        advice = f"use a speed of {easy:.4g} or less"
        if scenario.sample_period <= shortest:
            advice = f"sample_period = {ceil(ample)} would do"
        raise InputError(
            f"at speed {speed:g} the sample_period lasts {period:.3g} s, but the {agents:,} agents "
            f"of {plan.grid.name} need at least {shortest:.3g} s to agree; {advice}"
        )
    wanted = plan.round_period / speed if iterative or scenario.consensus.round else min(period / rounds, 1.0)
    notes = []
    if period < ample:
        notes.append(
            f"A sample of {period:.3g} s leaves little time: on a busy machine expect gaps. "
            f"One of {ceil(ample)} s would do."
        )
    if wanted < floor and (iterative or scenario.consensus.round):
        notes.append(
            f"A round takes at least {1000 * floor:.0f} ms, so a sample has {period / floor:.0f} rounds, "
            f"not the {period / wanted:.0f} of the simulation."
        )
    return Pace(speed, period, max(wanted, floor), notes)
