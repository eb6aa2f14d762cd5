"""What a scenario asks of its feeder as time goes by: each bus's load and PV, moved by SimPy processes."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import simpy

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.reader import read_file
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.readers.profiles.stated import kilo
from voltswarm.scenarios.clock import align
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.device_columns import devices_of
from voltswarm.scenarios.drive_schema import Generation, Pv, Sky
from voltswarm.scenarios.events import Equipment, EventSchedule, Hit, added_pv, pv_name
from voltswarm.scenarios.generation import GeneratorGroup, OwnGeneration, chosen_generators
from voltswarm.scenarios.load import ALL_PHASES, EARLY, PHASE_COLUMNS, Demand, positions
from voltswarm.scenarios.opendss_loads import Ratings
from voltswarm.scenarios.plausibility import check_daylight
from voltswarm.scenarios.profiles import (
    Series,
    generation_series,
    load_series,
    own_series,
    pv_series,
    reactive_shares,
)
from voltswarm.scenarios.pv import Sunlight
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.streams import stream


class Measured(NamedTuple):
    """A flow at the feeder's head, and the feeder as it was while that was measured."""

    flow: Floats  # per unit: active, and reactive too if the profile has it
    moment: "Moment"  # its load is only a pattern, whose size is yet to be found
    first_guess: Floats  # of the load, likewise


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
    multiplier: Floats  # the part of `own_load` that is due to the scale, steps and ramps
    own_solar: float = 0.0  # the part of the generation which is PV, in all
    events: tuple[Hit, ...] = ()  # their buses are always those of the whole grid
    commands: tuple[Command, ...] = ()
    measured: Measured | None = None  # with it, `own_load` is a pattern too
    outputs: Mapping[str, complex] = MappingProxyType({})  # of each generating unit of the whole grid
    ratings: Ratings | None = None  # of single OpenDSS loads; `own_load` is then as if they had the file's

    @property
    def is_as_measured(self) -> bool:
        """Whether nothing is laid on top of the profile."""
        scaled = (self.multiplier != 1).any() or (self.phase_factor != 1).any()
        return not (scaled or self.charging.any() or self.events or self.commands)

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
            multiplier=self.multiplier[buses],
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
        driven_buses: Where the scenario moves the grid's own generators.
        env: The SimPy clock, which stands at time 0.
        notes: What the user should know about the inputs.
        solar_buses: Where the grid's own generators are known to be solar.
    """

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self._scenario = scenario
        self._grid = grid
        self.env = simpy.Environment()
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

        self._load = load and self._aligned[load]
        self._events: EventSchedule | None = None
        self._demand = Demand(self.env, scenario, grid, self._load, self.clock)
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
        self.driven_buses, self.solar_buses = self._generation.buses()
        self._begin()

    def schedule_events(self, equipment: Sequence[Equipment]) -> None:
        """Before the clock starts. `equipment` is the grid's own, which only a plant knows."""
        everything = [*equipment, *added_pv(self._scenario, self._grid)]
        self._events = EventSchedule(self.env, self._scenario, everything, self._grid)
        self.notes += self._events.notes
        self._begin()

    def times(self, first: int = 0) -> Iterator[float]:
        return (sample * self._scenario.sample_period for sample in range(first, self._scenario.samples))

    def sample_at(self, time: float) -> int:
        return round(time / self._scenario.sample_period)

    def moments(self) -> Iterator[Moment]:
        return map(self.at, self.times())

    def at(self, time: float) -> Moment:
        """This runs the clock up to `time`, if it is not there yet."""
        if time < self.env.now - EARLY:
            raise ValueError(f"the clock is at {self.env.now:g} s, and cannot go back to {time:g} s")
        if self.env.now < time:
            self.env.run(until=time)
        events = self._events.now() if self._events else ()
        factors = self._demand.factors()
        multiplier = factors[:, ALL_PHASES].copy()
        factors[:, ALL_PHASES] = 1
        load = self._demand.profiled()
        measured = None
        if self._scenario.load.measured_at == "head":
            measured = self._measured(time, complex(load.sum()))
            load = measured.moment.own_load
        else:
            load = load * self._demand.variation()
        return self._moment(time, load * multiplier, events)._replace(
            multiplier=multiplier, phase_factor=factors, charging=self._demand.charging(), measured=measured
        )

    def _begin(self) -> None:
        """Do all that is due at time 0 now, since others will share the clock."""
        while self.env.peek() <= 0:
            self.env.step()

    def _moment(self, time: float, load: Complexes, events: tuple[Hit, ...]) -> Moment:
        """Without steps, ramps and vehicles."""
        size = self._grid.size
        tripped = [hit.equipment for hit in events if hit.disturbance.kind == "trip"]
        devices = [each.number for each in tripped if each.kind == "generator" and each.number is not None]
        generation, own_solar, outputs = self._generation.at(time, devices)
        solar = np.zeros((size, PHASE_COLUMNS))
        for number, (light, buses) in enumerate(zip(self._pv, self._pv_buses, strict=True)):
            settings = self._scenario.pv[number]
            output = settings.peak_kw / (1000 * self._grid.base_mva) * light.now()
            if out := [each.buses[0] for each in tripped if each.kind == "pv" and each.number == number]:
                output[np.isin(buses, out)] = 0
            np.add.at(solar[:, settings.phase or ALL_PHASES], buses, output)
            for bus, power in zip(buses.tolist(), output.tolist(), strict=True):
                name = pv_name(number, self._grid.bus_ids[bus])
                outputs[name] = outputs.get(name, 0j) + power
        return Moment(
            sample=self.sample_at(time),
            time=time,
            own_load=load,
            phase_factor=np.ones((size, PHASE_COLUMNS)),
            charging=np.zeros((size, PHASE_COLUMNS)),
            solar=solar,
            generation=generation,
            multiplier=np.ones(size),
            own_solar=own_solar,
            events=events,
            outputs=outputs,
            ratings=self._load.ratings(time) if self._load else None,
        )

    def _measured(self, time: float, flow: complex) -> Measured:
        assert self._load is not None
        pattern = self._grid.load
        own = pattern.sum()
        parts = 1
        if self._load.kvar is not None:
            parts = 2
            pattern = pattern.real + 1j * own.real * reactive_shares(self._grid)
        return Measured(
            flow=np.array([flow.real, flow.imag][:parts]),
            moment=self._moment(time, pattern * self._demand.variation(), ()),
            first_guess=np.array([own.real, own.imag][:parts]),
        )

    def _read_load(self) -> Series | None:
        settings = self._scenario.load
        grid = self._grid
        if isinstance(settings.profile, ProfileFile):
            series = load_series(read_file(settings.profile), settings.profile, grid, settings.scale)
            in_kw = any(kilo("W", header) for header in series.table.headers.values())
            if settings.measured_at == "head" and (series.whole is None or not in_kw):
                raise InputError(
                    f'{series.table.source}: measured_at = "head" needs the whole feeder\'s power in one '
                    "column of kW or MW, and if you have it one of kvar"
                )
            return series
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
        return Sunlight(self.env, settings, count, series, self.clock, random)


def _read_pv(settings: Pv) -> Series | None:
    if settings.profile is None:
        return None
    return pv_series(read_file(settings.profile), settings.profile, settings.peak_kw)
