"""A recording in the place of the plant. It has readings and no truth."""

from collections.abc import Mapping, Sequence
from math import nan
from pathlib import Path
from typing import Any

import simpy
from msgspec.structs import replace

from voltswarm.broker.messages import Reading
from voltswarm.replay.recording import Recording
from voltswarm.replay.trees import Tree
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.faults import by_bus, clock_error
from voltswarm.scenarios.plants.base import Plant, Truth
from voltswarm.scenarios.reader import ScenarioSource, load_scenario
from voltswarm.scenarios.schema import MOST_SAMPLES
from voltswarm.simulation.plan import Plan, make_plan

_LONGEST_S = 1e10  # that a scenario may last


def recording_for(plan: Plan, path: Path) -> Recording:
    plans = {0: plan} | plan.announced
    trees = {first: Tree(each.model.feeder, each.model.zones) for first, each in plans.items()}
    return Recording(path, plan.grid, plan.scenario.sample_period, trees)


def plan_replay(
    scenario: ScenarioSource, overrides: Mapping[str, Any], grid: Any, path: Path
) -> tuple[Plan, "ReplayedPlant"]:
    """The recording sets the run's length, but can be read only with every switch of the scenario known."""
    period = load_scenario(scenario, overrides=overrides).sample_period
    endless = {"duration": min((MOST_SAMPLES - 1) * period, _LONGEST_S)}
    recording = recording_for(make_plan(scenario, {**overrides, **endless}, grid), path)
    plan = make_plan(scenario, {**overrides, "duration": recording.samples * period}, grid)
    return plan, ReplayedPlant(plan, recording, path)


class ReplayedPlant(Plant[Truth]):
    """The scenario's loads, noise and measurement faults are taken to be in the recording already."""

    def __init__(self, plan: Plan, recording: Recording, path: Path) -> None:
        self.env = simpy.Environment()
        self.clock = recording.start_of_day
        self.notes = [
            f"The readings are replayed from {path.name}, so the truth is not known.",
            *recording.notes,
        ]
        if any(placed.fault.acts_on == "sensor" for placed in plan.faults):
            self.notes.append(
                "The scenario's measurement faults are not applied again, but are scored against."
            )
        self._recording = recording
        self._period = plan.scenario.sample_period
        clocks = by_bus(plan.faults, "clock_offset", "clock_drift")
        self._clocks = {plan.names[bus]: faults for bus, faults in clocks.items()}

    def step(self, time: float, commands: Sequence[Command] = ()) -> Truth:
        sample = round(time / self._period)
        return Truth(sample=sample, time=time, solvable=None, load_mw=nan, pv_mw=nan, loading=None)

    def read(self, truth: Truth, buses: Sequence[int] | None = None) -> list[Reading]:
        """Every meter's. One whose agent has a wrong clock is stamped by that clock, as in a plant."""
        if truth.flawless:
            return []
        return [
            replace(reading, time=truth.time + clock_error(self._clocks.get(reading.bus, []), truth.time))
            for reading in self._recording.readings(truth.sample)
        ]
