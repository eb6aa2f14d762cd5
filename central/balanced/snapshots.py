"""A balanced feeder's readings of one sample, gathered into one array.

`samples` decides which sample a message belongs to. This module says where its values go. A bus reports its
own power and voltage, which go into its own row, and the flow on each line that leaves it, which goes into
the row of the bus that the line feeds. So two buses fill one row, and either half may be absent (NaN).

When the sample closes, voltages and currents are referred through the transformers to one common base, so
that the estimator can treat every branch as a plain line. `readings` gives the layout.
"""

from dataclasses import dataclass

import numpy as np
from msgspec import UNSET

from voltswarm.broker.messages import Telemetry
from voltswarm.central.readings import referral
from voltswarm.central.samples import Arrivals, SampleBook
from voltswarm.grid.arrays import Floats
from voltswarm.grid.feeder import Feeder

_UNREAD: tuple[float | None, ...] = (None, None, None)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What had arrived for a sample when it closed, in per unit."""

    arrivals: Arrivals
    readings: Floats
    generator_q: Floats  # the reactive output of each bus's generator; NaN where none is reported
    of_devices: list[Telemetry]  # the messages that have devices' outputs or the time of day


class _BalancedSheet:
    def __init__(self, names: list[str], children: list[list[int]], referral: Floats) -> None:
        self._names = names
        self._children = children
        self._referral = referral
        # Lists take single values far quicker than arrays do.
        self._at_bus = [_UNREAD] * len(names)
        self._into_line = [_UNREAD] * len(names)
        self._generator_q: list[float | None] = [None] * len(names)
        self._of_devices: dict[int, Telemetry] = {}

    def enter(self, bus: int, message: Telemetry) -> None:
        self._at_bus[bus] = (message.p, message.q, message.voltage)
        self._generator_q[bus] = None if message.generator_q is UNSET else message.generator_q
        if message.outputs or message.time_of_day is not UNSET:
            self._of_devices[bus] = message
        for child in self._children[bus]:
            line = message.lines.get(self._names[child])
            self._into_line[child] = (line.p, line.q, line.current) if line else _UNREAD

    def snapshot(self, arrivals: Arrivals) -> Snapshot:
        # A null reading needs no special case, because NumPy stores None as NaN.
        readings = np.hstack([np.array(self._at_bus, float), np.array(self._into_line, float)])
        generator_q = np.array(self._generator_q, float)
        return Snapshot(arrivals, readings * self._referral, generator_q, list(self._of_devices.values()))


class Collector(SampleBook[Snapshot]):
    """Collects a balanced feeder's messages into snapshots, `period` seconds apart."""

    def __init__(self, feeder: Feeder, period: float) -> None:
        super().__init__(feeder.grid.bus_ids, period)
        self._children = feeder.children
        self._referral = referral(feeder)

    def blank_sheet(self) -> _BalancedSheet:
        return _BalancedSheet(names=self.names, children=self._children, referral=self._referral)
