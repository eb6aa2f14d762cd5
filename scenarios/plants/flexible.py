"""A plant whose flexible devices obey the agents' commands.

| device | the most that it can give |
|---|---|
| load | its share of what it would draw, at its own power factor |
| vehicles | their share of the charging, which they make up later |
| battery | its power, for as long as its charge lasts |
| inverter | the reactive power that its rating leaves beside the plant's output |
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np

from voltswarm.broker import messages
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.model import Grid
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.drive import Moment
from voltswarm.scenarios.flexible import PlacedDevice, Ports
from voltswarm.scenarios.plants.base import Given, Plant, Truth

_COLUMN_OF = {"load": "curtailed_kw", "vehicles": "curtailed_kw", "battery": "discharged_kw"}
_CLOCK_SLACK = 0.5  # periods


class Obedience:
    """The command that each device holds. A repeated, late, replayed or stranger's one does nothing."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._held: dict[str, messages.Command] = {}
        self.accepted = 0

    def receive(self, command: messages.Command, agent: str | None, now: float) -> None:
        """`agent` is that of the device's zone."""
        held = self._held.get(command.device)
        if command.bus != agent or (held is not None and command.time <= held.time):
            return
        latest = now + (messages.COMMAND_LIFE + _CLOCK_SLACK) * self._period
        if command.time < now + _CLOCK_SLACK * self._period and now < command.expires < latest:
            self._held[command.device] = command
            self.accepted += 1

    def level(self, device: str, time: float) -> float:
        held = self._held.get(device)
        return held.level if held and time < held.expires else 0.0


class FlexiblePlant(Plant[Any]):
    """`agents_at` takes a sample, and gives the agent of each device that is then monitored."""

    def __init__(
        self,
        plant: Plant[Any],
        grid: Grid,
        devices: Sequence[PlacedDevice],
        period: float,
        agents_at: Callable[[int], Mapping[str, str]],
    ) -> None:
        super().__init__(plant.drive)
        self._plant = plant
        self._grid = grid
        self._ports = Ports(grid)
        self._devices = devices
        self._period = period
        self._agents_at = agents_at
        self._obedience = Obedience(period)
        self._counted = 0  # commands
        self._stored = {each.name: each.energy for each in devices}  # or, by vehicles, still to be charged
        self._response = np.ones(len(self._ports.load), complex)  # what loads drew, over what was asked
        self._outputs: Mapping[str, complex] = {}  # in the last sample

    def receive(self, command: messages.Command, now: float) -> None:
        agent = self._agents_at(int(now // self._period)).get(command.device)
        self._obedience.receive(command, agent, now)

    def read(self, truth: Any, buses: Sequence[int] | None = None) -> list[messages.Reading]:
        return self._plant.read(truth, buses)

    def step(self, time: float, commands: Sequence[Command] = ()) -> Any:
        moment = self.drive.at(time)
        asked = self._ports.spread_load(moment.own_load, moment.phase_factor)
        load = (asked * self._response).tolist()
        charging = self._ports.spread(moment.charging).tolist()
        most = {}
        given = {}
        lowered = {}
        for device in self._devices:
            made_up = self._made_up(device, charging[device.port])
            most[device.name] = device.share * self._size(
                device, moment, load, charging[device.port] + made_up
            )
            given[device.name] = self._obedience.level(device.name, time) * most[device.name]
            lowered[device.name] = given[device.name] - made_up
        own = [self._command(each, lowered[each.name]) for each in self._devices if lowered[each.name]]
        truth = self._plant.step(time, [*commands, *own])
        self._learn(truth, asked)
        return self._with_relief(truth, most, given, lowered)

    def _made_up(self, device: PlacedDevice, charging: float) -> float:
        """What vehicles that have waited would now draw, on the chargers that are free."""
        if device.kind != "vehicles":
            return 0.0
        return max(min(self._stored[device.name] / self._period, device.rating - charging), 0.0)

    def _size(self, device: PlacedDevice, moment: Moment, load: list[complex], charging: float) -> complex:
        if device.kind == "load":
            return load[device.port] if load[device.port].real > 0 else 0j
        if device.kind == "vehicles":
            return charging
        if device.unit is None:
            return max(min(device.rating, self._stored[device.name] / self._period), 0.0)
        if any(hit.equipment == device.unit.equipment for hit in moment.events):
            return 0j
        # Only a solution shows what an OpenDSS plant gives, so that of the last sample stands in.
        output = moment.outputs.get(device.unit.name, self._outputs.get(device.unit.name, 0j))
        output /= len(device.unit.phases) or 1
        return 1j * max(sqrt(max(device.rating**2 - output.real**2, 0.0)) - output.imag, 0.0)

    def _command(self, device: PlacedDevice, power: complex) -> Command:
        kva = 1000 * self._grid.base_mva * power
        return Command(device.bus, kva.real, kva.imag, device.key or None)

    def _learn(self, truth: Truth, asked: Complexes) -> None:
        """Loads also follow their voltage, and shapes that only OpenDSS knows."""
        self._outputs = truth.outputs
        if truth.own_load is not None:
            self._response = np.divide(
                truth.own_load, asked, out=np.ones(len(asked), complex), where=asked != 0
            )

    def _with_relief(
        self, truth: Truth, most: dict[str, complex], given: dict[str, complex], lowered: dict[str, complex]
    ) -> Truth:
        base_kw = 1000 * self._grid.base_mva
        sums = dict.fromkeys(("curtailed_kw", "discharged_kw", "injected_kvar"), 0.0)
        outputs = dict(truth.outputs)
        reported = {}
        for device in self._devices:
            name = device.name
            is_dark = truth.magnitudes is not None and np.isnan(
                truth.magnitudes[self._ports.bus[device.port]]
            )
            if is_dark or (device.kind == "load" and not given[name]):
                continue
            if device.kind == "vehicles":
                self._stored[name] += self._period * lowered[name].real
            elif device.kind == "battery":
                self._stored[name] -= self._period * lowered[name].real
            outputs[name] = complex(given[name])
            reported[name] = most[name].real or most[name].imag
            sums[_COLUMN_OF.get(device.kind, "injected_kvar")] += base_kw * (
                given[name].real or given[name].imag
            )
        columns = sums | {"commands": self._obedience.accepted - self._counted}
        self._counted = self._obedience.accepted
        return replace(truth, outputs=outputs, relief=Given(reported, columns))
