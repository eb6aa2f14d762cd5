"""The SimPy processes that move demand: steps, ramps, per-bus variation and charging vehicles."""

from collections.abc import Generator
from math import exp, sqrt
from typing import TypeAlias

import numpy as np
import simpy

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.model import BusId, Grid
from voltswarm.readers.values import DAY, HOUR
from voltswarm.scenarios.drive_schema import Ev, Ramp, Step
from voltswarm.scenarios.profiles import Series, daily_share
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.streams import stream

Process: TypeAlias = Generator[simpy.Event, None, None]
ALL_PHASES = 0  # the column before those of phases 1 to 3
PHASE_COLUMNS = 4
_VARIATION_MEMORY = HOUR


def positions(grid: Grid, buses: tuple[BusId, ...] | None) -> Indices:
    """The named buses, or all."""
    return np.arange(grid.size) if buses is None else np.array([grid.index(bus) for bus in buses], np.intp)


class Demand:
    def __init__(
        self, env: simpy.Environment, scenario: Scenario, grid: Grid, series: Series | None, clock: float
    ) -> None:
        self._env, self._scenario, self._grid, self._series, self._clock = env, scenario, grid, series, clock
        settings = scenario.load
        self._uneven = _mean_one(settings.unevenness, stream(scenario.seed, "uneven").normal(size=grid.size))
        self._wander = np.ones(grid.size)
        self._changes: dict[int, tuple[Indices, Step | Ramp]] = {}
        self._charging_kw = np.zeros((grid.size, PHASE_COLUMNS))
        changes: list[Step | Ramp] = [*settings.step, *settings.ramp]
        for number, change in enumerate(changes):
            env.process(self._apply(number, change))
        if settings.variation:
            env.process(self._vary())
        for number, fleet in enumerate(scenario.ev):
            for bus in positions(grid, fleet.buses).tolist():
                random = stream(scenario.seed, "ev", number, bus)
                for _ in range(fleet.vehicles):
                    env.process(self._charge(fleet, bus, random))

    def profiled(self) -> Complexes:
        """Each bus's load before steps, ramps and vehicles, per unit."""
        time, settings, grid = self._env.now, self._scenario.load, self._grid
        if self._series:
            load = self._series.load(grid, time)
        else:
            load = grid.load * daily_share(str(settings.profile), self._clock + time)
        scale = settings.scale
        if settings.ramp_to is not None:
            scale += (settings.ramp_to - scale) * time / self._scenario.duration
        return load * scale * self._uneven * self._wander

    def factors(self) -> Floats:
        """What the steps and ramps multiply the loads by, by bus and phase."""
        factors = np.ones((self._grid.size, PHASE_COLUMNS))
        for buses, change in self._changes.values():
            done = 1.0
            if isinstance(change, Ramp):
                done = min((self._env.now - change.start) / (change.end - change.start), 1)
            factors[buses, change.phase or ALL_PHASES] *= 1 + (change.factor - 1) * done
        return factors

    def charging(self) -> Floats:
        """The vehicles' load by bus and phase, per unit."""
        return self._charging_kw / (1000 * self._grid.base_mva)

    def _until(self, time: float) -> simpy.Event:
        return self._env.timeout(max(time - self._env.now, 0))

    def _apply(self, number: int, change: Step | Ramp) -> Process:
        yield self._until(change.at if isinstance(change, Step) else change.start)
        self._changes[number] = positions(self._grid, change.buses), change
        if isinstance(change, Step) and change.until is not None:
            yield self._until(change.until)
            del self._changes[number]

    def _vary(self) -> Process:
        random, period = stream(self._scenario.seed, "variation"), self._scenario.sample_period
        kept = exp(-period / _VARIATION_MEMORY)
        normal = random.normal(size=self._grid.size)
        while True:
            self._wander = _mean_one(self._scenario.load.variation, normal)
            yield self._env.timeout(period)
            normal = kept * normal + sqrt(1 - kept**2) * random.normal(size=self._grid.size)

    def _charge(self, fleet: Ev, bus: int, random: np.random.Generator) -> Process:
        # From the day before, since a vehicle may still be charging when the run begins.
        midnight, free = -(self._clock % DAY) - DAY, -np.inf
        while True:
            arrival = max(midnight + random.normal(fleet.arrival, fleet.arrival_spread), free)
            free = arrival + fleet.energy_kwh / fleet.charger_kw * HOUR
            yield self._until(arrival)
            self._charging_kw[bus, fleet.phase or ALL_PHASES] += fleet.charger_kw
            yield self._until(free)
            self._charging_kw[bus, fleet.phase or ALL_PHASES] -= fleet.charger_kw
            midnight += DAY


def _mean_one(sigma: float, normal: np.ndarray) -> np.ndarray:
    return np.exp(sigma * normal - sigma**2 / 2)
