"""The errors of a plant's sensors: noise, faults and wrong clocks.

Most faults act on one meter's numbers. Colluding meters err together: a second power flow is solved, with a
share of the demand in their zones taken away, and each reports what it would measure in that state. So
their readings agree with each other and with the network, and only honest meters can contradict them.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.scenarios.channels import Channels, Measured
from voltswarm.scenarios.faults import PlacedFault, by_bus, clock_error
from voltswarm.scenarios.plants.base import Truth
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.sensor_faults import POWERS, FaultAtBus, channels_hit
from voltswarm.scenarios.streams import stream

_FULL_SCALE = 1e9


def as_cells(values: Floats) -> list[float | None]:
    """As a message holds them: within a sensor's range, and with None for NaN."""
    cells = np.clip(values, -_FULL_SCALE, _FULL_SCALE).astype(object)
    cells[np.isnan(values)] = None
    return cells.tolist()


class Instruments:
    def __init__(
        self, scenario: Scenario, channels: Channels, faults: Sequence[PlacedFault], purpose: str = "noise"
    ) -> None:
        """`purpose` names the random stream of the noise."""
        self._purpose = purpose
        self._seed = scenario.seed
        noise = scenario.sensors.noise
        sigma = np.zeros(len(Measured))
        sigma[Measured.VOLTAGE] = noise.voltage
        sigma[POWERS] = noise.power
        sigma[Measured.LINE_CURRENT] = noise.current
        self._sigma = sigma[channels.measured]
        self._clocks = by_bus(list(faults), "clock_offset", "clock_drift")
        self._faults = [
            FaultAtBus(placed, bus, channels, scenario.seed, scenario.sample_period)
            for placed in faults
            if placed.fault.acts_on == "sensor" and placed.fault.kind != "collusion"
            for bus in placed.buses
        ]
        self._collusions = [
            (placed, np.concatenate([channels_hit(placed, bus, channels) for bus in placed.buses]))
            for placed in faults
            if placed.fault.kind == "collusion" and placed.buses
        ]

    def report(
        self, exact: Floats, truth: Truth, lighter: Callable[[Floats], Floats | None]
    ) -> list[float | None]:
        """What each channel reads, where NaN in `exact` and None in the result are missing values.

        `lighter` takes a factor on each bus's demand, and gives the exact values of that state, if it exists.
        """
        if truth.flawless:
            return as_cells(exact)
        values = exact.copy()
        for placed, hit in self._collusions:
            if placed.active(truth.time):
                factor = np.ones(placed.feeder.grid.size)
                factor[list(placed.zones)] = 1 - (placed.fault.value or 0)
                if (pretended := lighter(factor)) is not None:
                    values[hit] = pretended[hit]
        if self._sigma.any():
            values *= 1 + self._sigma * stream(self._seed, self._purpose, truth.sample).normal(
                size=len(values)
            )
        for fault in self._faults:
            fault.apply(values, truth.time)
        return as_cells(values)

    def timestamps(self, buses: Iterable[int], time: float) -> list[float]:
        return [self._timestamp(bus, time) for bus in buses]

    def _timestamp(self, bus: int, time: float) -> float:
        if bus not in self._clocks:
            return time
        return time + clock_error(self._clocks[bus], time)
