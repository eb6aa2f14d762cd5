"""A plant whose units and flexible devices report their output, each to the agent of its zone."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace as changed

from voltswarm.broker.messages import Output, Reading
from voltswarm.grid.model import Grid
from voltswarm.readers.values import DAY
from voltswarm.scenarios.channels import ChannelList, Measured
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.flexible import PlacedDevice
from voltswarm.scenarios.plants.base import Plant
from voltswarm.scenarios.plants.instruments import Instruments
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.units import GeneratingUnit
from voltswarm.simulation.model import Model


class ReportingPlant(Plant[Any]):
    """`faults` are those on an "output". `model_at` gives the monitors' model in a sample."""

    def __init__(
        self,
        plant: Plant[Any],
        scenario: Scenario,
        grid: Grid,
        devices: Sequence[PlacedDevice],
        faults: Sequence[PlacedFault],
        model_at: Callable[[int], Model],
    ) -> None:
        super().__init__(plant.drive)
        self._plant = plant
        self._model_at = model_at
        units = model_at(0).units
        self._has_solar = any(unit.daylight for unit in units)
        reporting: list[GeneratingUnit | PlacedDevice] = [*(unit for unit in units if unit.metered), *devices]
        self._names = [each.name for each in reporting]
        self._units = len(reporting) - len(devices)
        buses = np.array([grid.index(each.bus) for each in reporting], np.intp)
        channels = ChannelList()
        channels.add(Measured.DEMAND_P, buses)
        channels.add(Measured.DEMAND_Q, buses)
        on_power = [
            replace(each, fault=each.fault.model_copy(update={"quantity": "power"})) for each in faults
        ]
        self._instruments = Instruments(
            scenario, channels.finish(np.arange(grid.size), []), on_power, "output noise"
        )

    def step(self, time: float, commands: Sequence[Command] = ()) -> Any:
        return self._plant.step(time, commands)

    def read(self, truth: Any, buses: Sequence[int] | None = None) -> list[Reading]:
        exact = np.array([truth.outputs.get(name, 0j) for name in self._names], complex)
        cells = self._instruments.report(np.append(exact.real, exact.imag), truth, lambda _: None)
        most = truth.relief.most if truth.relief else {}
        outputs = {
            name: Output(cells[number], cells[number + len(exact)], most.get(name))
            for number, name in enumerate(self._names)
            if number < self._units or name in most
        }
        zones = self._model_at(truth.sample).zones.values()
        names_of = {zone.bus: [each.name for each in zone.devices] for zone in zones}
        time_of_day = (self.clock + truth.time) % DAY if self._has_solar else UNSET
        readings = []
        for reading in self._plant.read(truth, buses):
            own = {name: outputs[name] for name in names_of[reading.bus] if name in outputs}
            readings.append(changed(reading, outputs=own or UNSET, time_of_day=time_of_day))
        return readings
