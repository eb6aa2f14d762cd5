"""A *channel* is one number that a bus's sensors measure, such as the current into one conductor of a line.

A sample is a flat array with a value for each channel. Noise and faults work on that array, and so are the
same for every kind of plant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from voltswarm.estimation.zones.zone import Channel
from voltswarm.grid.arrays import Indices

NONE = -1


class Measured(IntEnum):
    VOLTAGE = 0
    DEMAND_P = 1
    DEMAND_Q = 2
    LINE_P = 3
    LINE_Q = 4
    LINE_CURRENT = 5
    DEMAND_CURRENT = 6  # is not reported, but the demand is computed from it
    CONTROL = 7


_QUANTITY = ("voltage", "p", "q", "p", "q", "current", "current", "control")  # by what is measured


@dataclass(frozen=True, eq=False)
class Channels:
    """Arrays have an entry for each channel, and NONE where it has no such thing."""

    measured: Indices
    bus: Indices  # where its sensor stands
    line: Indices  # the bus at the far end of its line
    phases: Indices  # two columns, since a reading can be across two phases
    voltage: Indices  # of a power: the channel of the voltage that it is computed from
    current: Indices  # and that of the current
    bus_order: Indices  # the buses, parents first

    def at(self, bus: int) -> Indices:
        """A bus's channels, by what they measure and then by line."""
        ordered, buses = self._ordered
        return ordered[np.searchsorted(buses, bus) : np.searchsorted(buses, bus, "right")]

    def name_of(self, channel: int, buses: Sequence[str]) -> Channel:
        """As a reading names it, given the buses' names."""
        key = "-".join(str(phase) for phase in self.phases[channel] if phase != NONE)
        line = self.line[channel]
        return Channel(_QUANTITY[self.measured[channel]], key, "" if line == NONE else buses[line])

    @cached_property
    def _ordered(self) -> tuple[Indices, Indices]:
        place = np.argsort(self.bus_order)
        ordered = np.lexsort((place[self.line], self.measured, self.bus))
        return ordered, self.bus[ordered]


class ChannelList:
    """Collects channels, a block at a time."""

    def __init__(self) -> None:
        self._blocks: list[Indices] = []
        self._count = 0

    def add(
        self,
        measured: Measured,
        bus: Indices,
        *,
        line: Indices | int = NONE,
        phase: Indices | int = NONE,
        other_phase: Indices | int = NONE,
    ) -> Indices:
        """Append a channel at each of these buses, and return their numbers."""
        self._blocks.append(np.array(np.broadcast_arrays(int(measured), bus, line, phase, other_phase)))
        first = self._count
        self._count += len(bus)
        return np.arange(first, self._count)

    def finish(self, bus_order: Indices, powers: list[tuple[Indices, Indices, Indices]]) -> Channels:
        """`powers` has blocks of power channels, each with its voltages' channels and its currents'."""
        table = np.concatenate(self._blocks, axis=1).astype(np.intp)
        voltage = np.full(self._count, NONE)
        current = np.full(self._count, NONE)
        for power, its_voltage, its_current in powers:
            voltage[power] = its_voltage
            current[power] = its_current
        return Channels(
            measured=table[0],
            bus=table[1],
            line=table[2],
            phases=table[3:].T,
            voltage=voltage,
            current=current,
            bus_order=bus_order,
        )
