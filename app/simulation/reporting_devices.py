"""A plant whose generating units report their output, each to the agent of the zone that it is in."""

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
from voltswarm.scenarios.plants.base import Plant
from voltswarm.scenarios.plants.instruments import Instruments
from voltswarm.scenarios.schema import Scenario
from voltswarm.simulation.model import Model


class ReportingPlant(Plant[Any]):
    """`faults` are those on an "output". `model_at` gives the monitors' model in a sample."""

    def __init__(
        self,
        plant: Plant[Any],
        scenario: Scenario,
        grid: Grid,
        faults: Sequence[PlacedFault],
        model_at: Callable[[int], Model],
    ) -> None:
        super().__init__(plant.drive)
        self._plant = plant
        self._model_at = model_at
        units = model_at(0).units
        self._has_solar = any(unit.daylight for unit in units)
        self._names = [unit.name for unit in units if unit.metered]
        buses = np.array([grid.index(unit.bus) for unit in units if unit.metered], np.intp)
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
        outputs = dict(zip(self._names, map(Output, cells, cells[len(exact) :]), strict=True))
        units_of = {zone.bus: zone.units for zone in self._model_at(truth.sample).zones.values()}
        time_of_day = (self.clock + truth.time) % DAY if self._has_solar else UNSET
        readings = []
        for reading in self._plant.read(truth, buses):
            own = {unit.name: outputs[unit.name] for unit in units_of[reading.bus] if unit.name in outputs}
            readings.append(changed(reading, outputs=own or UNSET, time_of_day=time_of_day))
        return readings
