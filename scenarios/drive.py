"""What a scenario asks of its feeder as time goes by: each bus's load and PV, moved by SimPy processes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import simpy

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.reader import read_file
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.scenarios.clock import align
from voltswarm.scenarios.device_columns import devices_of
from voltswarm.scenarios.drive_schema import Generation, Pv, Sky
from voltswarm.scenarios.generation import GeneratorGroup, OwnGeneration, chosen_generators
from voltswarm.scenarios.load import ALL_PHASES, PHASE_COLUMNS, Demand, positions
from voltswarm.scenarios.plausibility import check_daylight
from voltswarm.scenarios.profiles import Series, generation_series, load_series, own_series, pv_series
from voltswarm.scenarios.pv import Sunlight
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.streams import stream

_SAME_MOMENT = 1e-6  # seconds; whatever happens at a sample's time is part of that sample


class Moment(NamedTuple):
    """Arrays have a row for each bus, and powers are per unit.

    Those that are by phase have four columns: first for all phases alike, then for phases 1 to 3.
    """

    sample: int
    time: float
    own_load: Complexes  # the grid's loads, with all that scales every phase
    phase_factor: Floats  # by phase: steps and ramps of one phase; the first column is 1
    charging: Floats  # by phase: the vehicles
    solar: Floats  # by phase: the scenario's PV
    generation: Complexes  # of the grid's own generators
    own_solar: float = 0.0  # the part of that which is PV, in all

    @property
    def load(self) -> Complexes:
        """Of a balanced feeder, where nothing is by phase."""
        return self.own_load + self.charging[:, ALL_PHASES]

    @property
    def pv(self) -> Floats:
        return self.solar.sum(axis=1)

    def only(self, fed: Mask) -> "Moment":
        """With no load and no generation at the other buses."""
        return self._replace(
            own_load=self.own_load * fed,
            charging=self.charging * fed[:, None],
            solar=self.solar * fed[:, None],
            generation=self.generation * fed,
            own_solar=self._own_solar_at(fed),
        )

    def at(self, buses: Indices) -> "Moment":
        """With the rows of these buses alone."""
        return self._replace(
            own_load=self.own_load[buses],
            phase_factor=self.phase_factor[buses],
            charging=self.charging[buses],
            solar=self.solar[buses],
            generation=self.generation[buses],
            own_solar=self._own_solar_at(buses),
        )

    def _own_solar_at(self, buses: Indices | Mask) -> float:
        """Only its total is known, so it is taken to be spread as all generation is."""
        active = np.abs(self.generation.real)
        return self.own_solar * float(active[buses].sum() / active.sum()) if active.any() else 0.0


class Drive:
    """Building one reads the scenario's profiles.

    Attributes:
        clock: The time of day at time 0, in seconds.
        day: The date at time 0, where `start` or a profile gives one.
        notes: What the user should know about the inputs.
    """

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self._scenario = scenario
        self._grid = grid
        self._env = simpy.Environment()
        self.notes: list[str] = []
        owned = scenario.load.generation or ()
        generators = [
            chosen_generators(group, grid, f"load.generation[{number}]")
            for number, group in enumerate(owned, 1)
        ]
        load = self._read_load()
        pv = [_read_pv(group) for group in scenario.pv]
        own = [self._read_generation(group, chosen) for group, chosen in zip(owned, generators, strict=True)]

        files = [series for series in (load, *pv, *own) if series]
        clock = align(scenario.start, files, (scenario.samples - 1) * scenario.sample_period)
        self.clock = clock.time_of_day
        self.day = clock.day
        self._aligned = dict(zip(files, clock.series, strict=True))
        for file in files:
            self.notes += [*file.table.notes, *file.notes]
        self.notes += clock.notes

        self._demand = Demand(self._env, scenario, grid, load and self._aligned[load], self.clock)
        self._pv_buses = [positions(grid, group.buses) for group in scenario.pv]
        self._pv = [
            self._sunlight(group, len(group.buses), series, stream(scenario.seed, "clouds", number))
            for number, (group, series) in enumerate(zip(scenario.pv, pv, strict=True))
        ]
        groups = []
        for number, (group, chosen, series) in enumerate(zip(owned, generators, own, strict=True)):
            if series and series.by_device:
                groups.append(GeneratorGroup(devices=series.by_device.device, light=None, solar=group.solar))
            else:
                light = self._sunlight(
                    group, len(chosen), series, stream(scenario.seed, "own clouds", number)
                )
                groups.append(GeneratorGroup(devices=chosen, light=light, solar=group.solar))
        self._generation = OwnGeneration(
            grid, [series for series in clock.series if series.by_device], groups
        )
        if grid.circuit is None or scenario.load.profile != "grid":
            self.notes += self._generation.notes()
        self.notes = list(dict.fromkeys(self.notes))

    def moments(self, first: int = 0) -> Iterator[Moment]:
        env = self._env
        for sample in range(first, self._scenario.samples):
            time = sample * self._scenario.sample_period
            while env.peek() <= time + _SAME_MOMENT:
                env.step()
            if env.now < time:
                env.run(until=time)
            solar = np.zeros((self._grid.size, PHASE_COLUMNS))
            for light, buses, settings in zip(self._pv, self._pv_buses, self._scenario.pv, strict=True):
                capacity = settings.peak_kw / (1000 * self._grid.base_mva)
                np.add.at(solar[:, settings.phase or ALL_PHASES], buses, capacity * light.now())
            generation, own_solar = self._generation.at(time)
            factors = self._demand.factors()
            own_load = self._demand.profiled() * factors[:, ALL_PHASES]
            factors[:, ALL_PHASES] = 1
            yield Moment(
                sample=sample,
                time=time,
                own_load=own_load,
                phase_factor=factors,
                charging=self._demand.charging(),
                solar=solar,
                generation=generation,
                own_solar=own_solar,
            )

    def _read_load(self) -> Series | None:
        settings = self._scenario.load
        grid = self._grid
        if isinstance(settings.profile, ProfileFile):
            return load_series(read_file(settings.profile), settings.profile, grid, settings.scale)
        if grid.circuit is not None:  # a three-phase plant applies the file's shapes itself
            return None
        if settings.profile == "grid":
            return own_series(grid)
        if grid.shapes is not None:
            self.notes.append(f'{grid.name} has profiles of its own; to use them, set load.profile = "grid".')
        return None

    def _read_generation(self, settings: Generation, generators: Indices) -> Series | None:
        if settings.profile is None:
            return None
        grid = self._grid
        peak_kw = 1000 * grid.base_mva * float(devices_of(grid).power.real[generators].sum())
        series = generation_series(read_file(settings.profile), settings.profile, grid, peak_kw)
        if series.by_device and (settings.buses or settings.clouds):
            raise InputError(
                f"{series.table.source} names its generators; set column, or leave buses and clouds out"
            )
        return series

    def _sunlight(
        self, settings: Sky, count: int, series: Series | None, random: np.random.Generator
    ) -> Sunlight:
        series = series and self._aligned[series]
        if series and series.whole is not None:
            self.notes += check_daylight(series.table, series.whole, self.clock - series.offset)
        return Sunlight(self._env, settings, count, series, self.clock, random)


def _read_pv(settings: Pv) -> Series | None:
    if settings.profile is None:
        return None
    return pv_series(read_file(settings.profile), settings.profile, settings.peak_kw)
