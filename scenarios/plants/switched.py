"""A plant whose lines open and close.

The plant underneath solves the part that is really fed. The readings are laid out by the tree that the
monitors know, but each sensor measures what it is attached to. So after a switch that nobody announced, an
opened line reads zero, a line whose flow has turned reads negative, a dark bus reads zeros, and nobody
reports the tie that was closed.

One set of instruments serves the whole run, with a channel for all that any stage measures. A sensor's fault
therefore stays with that sensor, and carries on through a switch.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from voltswarm.broker.messages import Reading
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.feeder import Feeder
from voltswarm.scenarios.channels import NONE, Channels, Measured
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.base import Plant
from voltswarm.scenarios.plants.instruments import Instruments
from voltswarm.scenarios.plants.sensors import BalancedTruth
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.stages import Stage, stage_at
from voltswarm.scenarios.topology import Topology


class TreeSensors(Protocol):
    """The sensors of one tree, which measure each line at the end nearer the substation."""

    channels: Channels

    def exact(self, truth: Any) -> Floats:
        """What each channel measures."""

    def lightened(self, truth: Any, factor: Floats) -> Any:
        """The truth with each bus's demand times its factor, or None if that has no power flow."""

    def far_ends(self, truth: Any) -> tuple[Channels, Floats]:
        """The same for sensors at the lines' other ends. The truth must have voltages."""

    def readings(
        self, values: list[float | None], times: list[float], truth: Any, buses: Sequence[int] | None
    ) -> list[Reading]:
        """From a value for each channel, and a timestamp for each bus."""


class Switchable(Protocol):
    drive: Drive

    def moment(self, time: float, commands: Sequence[Command]) -> Moment: ...

    def switch(self, topology: Topology) -> None:
        """Solve later moments on this one."""

    def solve(self, moment: Moment) -> Any:
        """The truth of the part that is fed, from a moment of the whole grid."""

    def sensors_of(self, feeder: Feeder) -> TreeSensors: ...


class SwitchedPlant(Plant[Any]):
    """Its truth has `magnitudes` and `controls` of the whole grid, and the rest of the part that is fed."""

    def __init__(
        self, plant: Switchable, scenario: Scenario, stages: Sequence[Stage], faults: Sequence[PlacedFault]
    ) -> None:
        super().__init__(plant.drive)
        self._plant = plant
        self._stages = stages
        self._real: Topology | None = None
        topologies = dict.fromkeys(each for stage in stages for each in (stage.known, stage.real))
        self._sensors = {each: plant.sensors_of(each.feeder) for each in topologies}
        self._table = _ChannelTable()
        self._numbers = {each: self._table.add(self._sensors[each].channels, each) for each in topologies}
        self._far_numbers: dict[Topology, Indices] = {}
        first = stages[0].known
        order = np.concatenate([first.buses[first.feeder.order], np.flatnonzero(~first.fed)])
        self._instruments = Instruments(scenario, self._table.channels(order), faults)

    def step(self, time: float, commands: Sequence[Command] = ()) -> Any:
        real = stage_at(self._stages, self.drive.sample_at(time)).real
        if real is not self._real:
            self._real = real
            self._plant.switch(real)
        obeyed = [each for each in commands if real.fed[real.whole.index(each.bus)]]
        moment = self._plant.moment(time, obeyed)
        return _of_whole_grid(self._plant.solve(moment), moment, real)

    def read(self, truth: Any, buses: Sequence[int] | None = None) -> list[Reading]:
        """The buses go by their positions among those that the monitors take to be fed."""
        stage = stage_at(self._stages, truth.sample)
        known = stage.known

        def lighter(factor: Floats) -> Floats | None:
            pretended = self._sensors[stage.real].lightened(truth, factor[stage.real.buses])
            return None if pretended is None else self._exact(pretended, stage)

        reported = self._instruments.report(self._exact(truth, stage), truth, lighter)
        values = [reported[number] for number in self._numbers[known].tolist()]
        times = self._instruments.timestamps(known.buses.tolist(), truth.time)
        if isinstance(truth, BalancedTruth) and truth.generator_q is not None:
            truth = replace(truth, generator_q=stage.real.spread(truth.generator_q, 0.0)[known.buses])
        return self._sensors[known].readings(values, times, truth, buses)

    def _exact(self, truth: Any, stage: Stage) -> Floats:
        real = stage.real
        sensors = self._sensors[real]
        values = np.full(self._table.size, np.nan if truth.solvable is None else 0.0)
        values[self._table.controls] = np.nan  # a dark regulator reports no position
        if truth.voltage is not None:
            channels, far = sensors.far_ends(truth)
            if real not in self._far_numbers:
                self._far_numbers[real] = self._table.find(channels, real)
            numbers = self._far_numbers[real]
            values[numbers[numbers != NONE]] = far[numbers != NONE]
        values[self._numbers[real]] = sensors.exact(truth)
        return values


def _of_whole_grid(truth: Any, moment: Moment, real: Topology) -> Any:
    dark = ~real.fed
    own = moment.own_load
    if moment.ratings:
        own = own + moment.multiplier * moment.ratings.by_bus(len(own))
    loads = own.real[dark] * moment.phase_factor[dark, 1:].mean(axis=1)
    unserved = loads.sum() + moment.charging[dark].sum()
    by_phase = truth.phase_magnitudes
    return replace(
        truth,
        magnitudes=None if truth.magnitudes is None else real.spread(truth.magnitudes, np.nan),
        phase_magnitudes=None if by_phase is None else real.spread(by_phase, np.nan),
        dark_buses=int(dark.sum()),
        unserved_mw=float(unserved * real.whole.base_mva),
    )


class _ChannelTable:
    """Numbers the channels of many trees, so that one sensor has one number in all of them."""

    def __init__(self) -> None:
        self._number_of: dict[object, int] = {}
        self._rows: list[list[int]] = []  # measured, bus, line, two phases, voltage, current
        self.controls: list[int] = []

    @property
    def size(self) -> int:
        return len(self._rows)

    def add(self, channels: Channels, topology: Topology) -> Indices:
        """The number of each of a tree's channels."""
        rows = _rows_in_whole(channels, topology)
        keys: list[object] = list(map(tuple, rows))
        circuit = topology.feeder.grid.circuit
        if circuit is not None:  # a bus may have several controls, so they go by their names
            places = np.flatnonzero(channels.measured == Measured.CONTROL).tolist()
            for place, element in zip(places, circuit.controls, strict=True):
                keys[place] = circuit.elements[element].name
        numbers = [self._number_of.setdefault(key, len(self._number_of)) for key in keys]
        for number, row, *factors in zip(numbers, rows, channels.voltage, channels.current, strict=True):
            if number < self.size:
                continue
            self._rows.append(row + [NONE if each == NONE else numbers[each] for each in factors])
            if row[0] == Measured.CONTROL:
                self.controls.append(number)
        return np.array(numbers, np.intp)

    def find(self, channels: Channels, topology: Topology) -> Indices:
        """As `add`, with NONE for a channel that no tree has."""
        rows = _rows_in_whole(channels, topology)
        return np.array([self._number_of.get(tuple(row), NONE) for row in rows], np.intp)

    def channels(self, bus_order: Indices) -> Channels:
        table = np.array(self._rows, np.intp)
        return Channels(
            measured=table[:, 0],
            bus=table[:, 1],
            line=table[:, 2],
            phases=table[:, 3:5],
            voltage=table[:, 5],
            current=table[:, 6],
            bus_order=bus_order,
        )


def _rows_in_whole(channels: Channels, topology: Topology) -> list[list[int]]:
    position = np.append(topology.buses, NONE)  # NONE indexes the last
    columns = [channels.measured, position[channels.bus], position[channels.line], channels.phases]
    return np.column_stack(columns).tolist()
