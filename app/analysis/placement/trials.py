"""Trying meters out: random loads and sensor noise, through the agents' own arithmetic."""

from collections.abc import Collection, Mapping, Sequence
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from voltswarm.broker.messages import Reading, channels_of
from voltswarm.estimation.passes.in_process import InProcess
from voltswarm.estimation.placement.linear import load_factors
from voltswarm.estimation.placement.prediction import SHARE
from voltswarm.estimation.verdict import NO_BOUND
from voltswarm.estimation.zones.orders import Conclusion
from voltswarm.estimation.zones.partition import Metering, partition_of
from voltswarm.estimation.zones.zone import Channel, Noise
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.model import PV
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.scenarios.plants.base import Truth
from voltswarm.scenarios.plants.sensors import BalancedTruth, Sensors
from voltswarm.scenarios.plants.three_phase.sensors import ThreePhaseSensors, ThreePhaseTruth
from voltswarm.scenarios.reader import load_scenario
from voltswarm.scenarios.streams import stream


class Trial(NamedTuple):
    loading: float  # the true one
    conclusion: Conclusion

    @property
    def error(self) -> float:
        """Above zero where the agents overrate the loading, and infinite where they find none."""
        if self.conclusion.collapsed:
            return 1 - self.loading
        if not self.conclusion.whole:
            return inf
        return (self.conclusion.loading or 0.0) - self.loading


def error_p95(trials: Sequence[Trial]) -> float:
    return float(np.quantile([abs(trial.error) for trial in trials], SHARE, method="higher"))


def hidden_by(trouble: Literal["meter", "section"], trials: Sequence[Trial]) -> float | None:
    """The median of what it may add to the loading. None where no other meter checks the only one."""
    found = [trial.conclusion for trial in trials if trial.conclusion.loading]
    if not found or any(each.by_meter >= NO_BOUND for each in found):
        return None
    bounds = np.array([each.by_meter if trouble == "meter" else each.by_section for each in found])
    return max(float(np.median(bounds - [each.loading for each in found])), 0.0)


class Sampler:
    """Makes a new load pattern for each sample, and scales it to a given loading."""

    def __init__(
        self, layout: Layout, load_spread: float, noise: Noise, seed: int, reactive_limits: bool = True
    ) -> None:
        self.layout = layout
        self.load_spread = load_spread
        self.noise = noise
        self.reactive_limits = reactive_limits
        self._seed = seed
        scenario = load_scenario(
            {
                "grid": "given",
                "seed": seed,
                "sensors": {"noise": noise._asdict()},
                "reactive_limits": reactive_limits,
            }
        )
        self._sensors: Sensors | ThreePhaseSensors
        if layout.feeder.grid.circuit is None:
            self._sensors = Sensors(scenario, layout.feeder, [])
        else:
            self._sensors = ThreePhaseSensors(scenario, layout, [])

    def readings(self, sample: int, loading: float) -> list[Reading]:
        """Of every bus."""
        moment = Truth(sample=sample, time=sample, solvable=True, load_mw=0, pv_mw=0, loading=loading)
        random = stream(self._seed, "load pattern", sample)
        if isinstance(self._sensors, Sensors):
            return self._sensors.read(self._balanced(moment, loading, random))
        return self._sensors.read(self._three_phase(moment, loading, random))

    def _balanced(self, moment: Truth, loading: float, random: np.random.Generator) -> BalancedTruth:
        feeder = self.layout.feeder
        grid = feeder.grid
        held = 1j * grid.generation.imag * (grid.kind == PV)  # is no part of what the loading multiplies
        load = grid.load * load_factors(self.load_spread, grid.size, random)
        pattern = grid.generation - load
        present = loading_of(grid, pattern, reactive_limits=self.reactive_limits)
        if present is None:
            raise self._no_collapse()
        flow = power_flow(
            grid, held + (pattern - held) * loading / present, reactive_limits=self.reactive_limits
        )
        if not flow.solved:
            raise SolverError(f"{grid.name}: no power flow at a loading of {loading:g}")
        flows = feeder.flows(flow.voltage, flow.injection)
        return BalancedTruth(
            **vars(moment),
            injection=flow.injection,
            voltage=flow.voltage,
            flows=flows,
            generator_q=(flow.injection + load * loading / present).imag,
        )

    def _three_phase(self, moment: Truth, loading: float, random: np.random.Generator) -> ThreePhaseTruth:
        circuit = self.layout.circuit
        load = circuit.load * load_factors(self.load_spread, len(circuit.load), random)
        pattern = load - circuit.generation
        fold = find_fold(circuit, pattern)
        if fold is None:
            raise self._no_collapse()
        demand = pattern * loading * fold.multiple
        voltage = solve_flow(circuit, demand)
        return ThreePhaseTruth(**vars(moment), settings=circuit.settings, demand=demand, voltage=voltage)

    def _no_collapse(self) -> NotApplicableError:
        return NotApplicableError(f"{self.layout.feeder.grid.name}: some load patterns never collapse")


class Monitors:
    """The agents of one set of meters, in one process."""

    def __init__(self, sampler: Sampler, buses: Collection[int]) -> None:
        self._buses = buses
        metering = Metering(
            buses=buses, load_spread=sampler.load_spread, reactive_limits=sampler.reactive_limits
        )
        self._passes = InProcess(partition_of(sampler.layout, metering), sampler.noise)

    def conclude(self, readings: Sequence[Reading]) -> Conclusion:
        # Taps and capacitors report wherever they are. Each agent takes those of its own zone.
        controls: Mapping[Channel, float] = {
            channel: value
            for reading in readings
            if reading.controls
            for channel, value in channels_of(reading).items()
            if channel.quantity == "control"
        }
        metered = [readings[bus] for bus in self._buses]
        return self._passes.solve({each.bus: {**controls, **channels_of(each)} for each in metered})
