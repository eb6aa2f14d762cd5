"""The SimPy processes that move demand: steps, ramps, per-bus variation and charging vehicles."""

from collections.abc import Generator
from itertools import count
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
EARLY = 1e-6  # seconds; whatever happens at a sample's time is done by then, and is part of that sample
_VARIATION_MEMORY = HOUR


def positions(grid: Grid, buses: tuple[BusId, ...] | None) -> Indices:
    """The named buses, or all."""
    return np.arange(grid.size) if buses is None else np.array([grid.index(bus) for bus in buses], np.intp)


def until(env: simpy.Environment, time: float) -> simpy.Event:
    return env.timeout(max(time - EARLY - env.now, 0))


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
        """Each bus's load by the profile, per unit."""
        if self._series:
            return self._series.load(self._grid, self._env.now)
        return self._grid.load * daily_share(str(self._scenario.load.profile), self._clock + self._env.now)

    def variation(self) -> Floats:
        """Each bus's random factor."""
        return self._uneven * self._wander

    def factors(self) -> Floats:
        """What the scale, steps and ramps multiply the loads by, by bus and phase."""
        settings = self._scenario.load
        factors = np.ones((self._grid.size, PHASE_COLUMNS))
        factors[:, ALL_PHASES] = settings.scale
        if settings.ramp_to is not None:
            factors[:, ALL_PHASES] += (
                (settings.ramp_to - settings.scale) * self._env.now / self._scenario.duration
            )
        for buses, change in self._changes.values():
            done = 1.0
            if isinstance(change, Ramp):
                done = min((self._env.now - change.start) / (change.end - change.start), 1)
            factors[buses, change.phase or ALL_PHASES] *= 1 + (change.factor - 1) * done
        return factors

    def charging(self) -> Floats:
        """The vehicles' load by bus and phase, per unit."""
        return self._charging_kw / (1000 * self._grid.base_mva)

    def _apply(self, number: int, change: Step | Ramp) -> Process:
        yield until(self._env, change.at if isinstance(change, Step) else change.start)
        self._changes[number] = positions(self._grid, change.buses), change
        if isinstance(change, Step) and change.until is not None:
            yield until(self._env, change.until)
            del self._changes[number]

    def _vary(self) -> Process:
        random, period = stream(self._scenario.seed, "variation"), self._scenario.sample_period
        kept = exp(-period / _VARIATION_MEMORY)
        normal = random.normal(size=self._grid.size)
        for sample in count(1):
            self._wander = _mean_one(self._scenario.load.variation, normal)
            yield until(self._env, sample * period)
            normal = kept * normal + sqrt(1 - kept**2) * random.normal(size=self._grid.size)

    def _charge(self, fleet: Ev, bus: int, random: np.random.Generator) -> Process:
        # From the day before, since a vehicle may still be charging when the run begins.
        midnight, free = -(self._clock % DAY) - DAY, -np.inf
        while True:
            arrival = max(midnight + random.normal(fleet.arrival, fleet.arrival_spread), free)
            free = arrival + fleet.energy_kwh / fleet.charger_kw * HOUR
            yield until(self._env, arrival)
            self._charging_kw[bus, fleet.phase or ALL_PHASES] += fleet.charger_kw
            yield until(self._env, free)
            self._charging_kw[bus, fleet.phase or ALL_PHASES] -= fleet.charger_kw
            midnight += DAY


def _mean_one(sigma: float, normal: np.ndarray) -> np.ndarray:
    return np.exp(sigma * normal - sigma**2 / 2)
