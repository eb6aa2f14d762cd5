"""Where a scenario's meters are, and a plant as only those meters see it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace as changed

from voltswarm.broker.messages import PhaseReading, Reading
from voltswarm.estimation.zones.partition import Metering, layout_for_zones, zone_tops
from voltswarm.grid.arrays import Mask
from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.plants.base import Plant
from voltswarm.scenarios.schema import Scenario
from voltswarm.stability.vsi import index, phases


def metering_of(scenario: Scenario, layout: Layout, source: str) -> Metering:
    """Without `buses` or `count` every bus has a meter. Substations always have a full one."""
    grid = layout.feeder.grid
    settings = scenario.meters
    problems: list[str] = []
    named = _positions(grid, settings.buses, "meters.buses", problems)
    voltage_only = _positions(grid, settings.voltage_only, "meters.voltage_only", problems)
    substations = set(grid.slack.tolist())
    if voltage_only & substations:
        problems.append("meters.voltage_only: a substation's meter must read power too")
    if (settings.count or 0) > grid.size:
        problems.append(f"meters.count: {grid.name} has only {grid.size:,} buses")
    raise_problems(source, problems)

    buses = named | substations
    if settings.count is not None:
        from voltswarm.estimation.placement.greedy import choose_meters, given_meters

        count = max(settings.count, len(given_meters(layout, buses)))
        buses = set(choose_meters(layout, count, kept=sorted(buses), load_spread=settings.load_spread))
    elif settings.buses is None:
        buses = set(range(grid.size))
    return Metering(
        buses=frozenset(buses | voltage_only),
        voltage_only=frozenset(voltage_only),
        load_spread=settings.load_spread,
        reactive_limits=scenario.reactive_limits,
    )


def _positions(grid: Grid, buses: tuple[BusId, ...] | None, key: str, problems: list[str]) -> set[int]:
    found = set()
    for bus in buses or ():
        try:
            found.add(grid.index(bus))
        except InputError as error:
            problems.append(f"{key}: {error}")
    return found


def metered_lines(feeder: Feeder, metering: Metering) -> Mask:
    """By the bus that each feeds: the lines whose flow is read, which are those that VSIA covers."""
    reads_power = np.zeros(feeder.grid.size, bool)
    reads_power[list(set(metering.buses) - set(metering.voltage_only))] = True
    return (feeder.parent >= 0) & reads_power[feeder.parent]


class MeterView:
    """What the meters show of one tree."""

    def __init__(self, feeder: Feeder, metering: Metering) -> None:
        self._feeder = feeder
        self._layout = layout_for_zones(feeder) if feeder.grid.circuit else None
        self._metering = metering
        self._lines = metered_lines(feeder, metering)
        self._zone_of = zone_tops(feeder, metering.buses).tolist()
        with_controls = self._layout.owner[self._layout.circuit.controls].tolist() if self._layout else []
        self.read_buses = sorted({*metering.buses, *with_controls})

    def select(self, given: list[Reading], buses: Sequence[int] | None) -> list[Reading]:
        """The meters' readings, from one for each of the `read_buses`."""
        readings = dict(zip(self.read_buses, given, strict=True))
        # Regulators and capacitors report their positions to the agent of the zone that they are in.
        controls: dict[int, dict[str, float | None]] = {}
        for bus, reading in readings.items():
            if reading.controls:
                controls.setdefault(self._zone_of[bus], {}).update(reading.controls)
        metered_buses = set(self._metering.buses)
        metered = []
        for bus in sorted(metered_buses if buses is None else metered_buses.intersection(buses)):
            reading = _voltages_of(readings[bus]) if bus in self._metering.voltage_only else readings[bus]
            metered.append(changed(reading, controls=controls.get(bus, UNSET)))
        return metered

    def vsia(self, truth: Any) -> float | None:
        if self._layout is None:
            return index.vsia(self._feeder, truth.flows, self._lines)
        return phases.vsia(self._layout, truth.voltage, truth.settings, self._lines)


class MeteredPlant(Plant[Any]):
    """Gives only the meters' readings, and the true VSIA of the lines that they read.

    `views_at` takes a sample, and gives the view of the real tree and that of the one known to the monitors.
    """

    def __init__(self, plant: Plant[Any], views_at: Callable[[int], tuple[MeterView, MeterView]]) -> None:
        super().__init__(plant.drive)
        self._plant = plant
        self._views_at = views_at

    def step(self, time: float, commands: Sequence[Command] = ()) -> Any:
        truth = self._plant.step(time, commands)
        real, _ = self._views_at(truth.sample)
        return replace(truth, vsia=real.vsia(truth)) if truth.solvable else truth

    def read(self, truth: Any, buses: Sequence[int] | None = None) -> list[Reading]:
        _, known = self._views_at(truth.sample)
        return known.select(self._plant.read(truth, known.read_buses), buses)


def _voltages_of(reading: Reading) -> Reading:
    by_phase = {key: PhaseReading(voltage=part.voltage) for key, part in (reading.phases or {}).items()}
    return Reading(reading.bus, reading.time, voltage=reading.voltage, phases=by_phase or UNSET)
