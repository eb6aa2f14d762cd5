"""What the feeder's generating units give in a sample, as far as their reports and the clear sky tell."""

from typing import NamedTuple

import numpy as np

from voltswarm.central.liveness import Values
from voltswarm.estimation.contingencies.generation import reports_in
from voltswarm.estimation.zones.partition import Partition
from voltswarm.grid.arrays import Complexes, Floats


class Outputs(NamedTuple):
    """By unit, in per unit."""

    reported: Complexes  # NaN where there is no report
    ceiling: Complexes  # its rating, under the clear sky of the hour


class Weather(NamedTuple):
    """The active power of sun and wind at each place. A number stands for all places."""

    giving: Floats | float = 0.0
    room: Floats | float = 0.0  # that it could still rise by


NO_WEATHER = Weather()


class Units:
    """A *place* is a bus of a balanced feeder, or a port of a three-phase one."""

    def __init__(self, partition: Partition) -> None:
        layout = partition.layout
        grid = layout.feeder.grid
        self._places = len(layout.circuit.port_bus)
        place_of_port = np.arange(self._places)
        if grid.circuit is None:
            self._places = grid.size
            place_of_port = layout.circuit.port_bus
        self.zones = [zone for zone in partition.zones.values() if zone.units]
        self._of_unit = [
            place_of_port[[partition.members[meter].ports[port] for port in unit.ports]]
            for meter, zone in partition.zones.items()
            for unit in zone.units
        ]
        self._of_weather = np.array([unit.weather for zone in self.zones for unit in zone.units], bool)

    def outputs(self, values: Values) -> Outputs:
        reported = []
        ceiling = []
        for zone in self.zones:
            reports = reports_in(zone, values.get(zone.bus, {}))
            reported += reports.of_units
            ceiling += [complex(*unit.rating) * unit.ceiling(reports.time_of_day) for unit in zone.units]
        return Outputs(np.array(reported, complex), np.array(ceiling, complex))

    def by_place(self, powers: Complexes) -> Complexes:
        """From a power for each unit."""
        total = np.zeros(self._places, complex)
        for places, power in zip(self._of_unit, powers.tolist(), strict=True):
            total[places] += power / len(places)
        return total

    def weather(self, values: Values) -> Weather:
        """A plant that does not report may be at its ceiling."""
        if not self._of_weather.any():
            return NO_WEATHER
        reported, ceiling = self.outputs(values)
        giving = np.where(np.isfinite(reported), reported.real, ceiling.real).clip(min=0) * self._of_weather
        room = (ceiling.real - giving).clip(min=0) * self._of_weather
        return Weather(self.by_place(giving).real, self.by_place(room).real)
