"""What a zone's generating units give: by their own reports, or else by the load that they seem to hide.

The *shortfall* is how far the zone's load, with the reported generation added back, falls short of what
the feeder's level of load expects. A unit that does not report is taken to account for it, and may be at its
ceiling, which for a solar plant is the clear sky. A unit that does report may be wrong, and then the
shortfall shows it. So each has an estimate, and the most that it may be giving.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.zones.zone import TIME_OF_DAY, Channel, Zone, output_channels
from voltswarm.grid.arrays import Complexes

# A wrong report drags the feeder's level down too, and so shows only in part.
_FOR_EACH_SHORTFALL = 2


class Reports(NamedTuple):
    """What a zone's devices say in one sample."""

    of_units: list[complex | None]
    time_of_day: float | None

    def at_ports(self, zone: Zone) -> tuple[Complexes, set[int]]:
        """The generation at those ports where every unit has reported, and which they are."""
        pairs = list(zip(zone.units, self.of_units, strict=True))
        silent = {port for unit, output in pairs if output is None for port in unit.ports}
        given = at_ports(zone, [output or 0j for output in self.of_units])
        given[list(silent)] = 0
        return given, {port for unit in zone.units for port in unit.ports} - silent


class Generation(NamedTuple):
    """By unit."""

    estimate: list[complex]
    most: list[complex]


def reports_in(zone: Zone, values: Mapping[Channel, float]) -> Reports:
    return Reports([output_in(values, unit.name) for unit in zone.units], values.get(TIME_OF_DAY))


def output_in(values: Mapping[Channel, float], device: str) -> complex | None:
    p, q, _ = output_channels(device)
    if p not in values:
        return None
    return complex(values[p], values.get(q, 0.0))


def at_ports(zone: Zone, outputs: list[complex]) -> Complexes:
    """From an output for each unit."""
    given = np.zeros(len(zone.ports), complex)
    for unit, output in zip(zone.units, outputs, strict=True):
        for port in unit.ports:
            given[port] += output / len(unit.ports)
    return given


def generation_of(zone: Zone, reports: Reports, demand: float, level: float) -> Generation:
    """`demand` is the zone's net active power before any relief, and `level` the feeder's level of load."""
    if not zone.units:
        return Generation([], [])
    ceilings = [complex(*unit.rating) * unit.ceiling(reports.time_of_day) for unit in zone.units]
    pairs = list(zip(reports.of_units, ceilings, strict=True))
    reported = sum(output.real for output, _ in pairs if output is not None)
    shortfall = max(level * sum(port.load[0] for port in zone.ports) - demand - reported, 0.0)

    unread = sum(ceiling.real for output, ceiling in pairs if output is None)
    share = min(shortfall / unread, 1.0) if unread > 0 else 0.0
    shortfall -= share * unread
    estimate = []
    most = []
    for output, ceiling in pairs:
        if output is None:
            estimate.append(share * ceiling)
            most.append(ceiling)
        else:
            room = max(ceiling.real - output.real, 0.0)
            estimate.append(output)
            most.append(output + min(room, _FOR_EACH_SHORTFALL * shortfall))
    return Generation(estimate, most)
