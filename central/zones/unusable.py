"""Readings that are suspect whatever the state: those that are null, and those that no grid can give."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import hypot, nan

from voltswarm.broker.messages import Suspect
from voltswarm.central.liveness import Values
from voltswarm.estimation.zones.zone import SUSPECT_OF, Channel

_LARGEST = 1e6  # times the feeder's nominal power


class ReadingFilter:
    """`channels` are those of each meter, by its bus. `nominal_power` is the feeder's, in per unit."""

    def __init__(self, channels: Mapping[str, Iterable[Channel]], nominal_power: float) -> None:
        self._due = {
            bus: {channel for channel in its if channel.quantity != "control"}
            for bus, its in channels.items()
        }
        self._largest = _LARGEST * max(nominal_power, 1.0)

    def usable(self, values: Values) -> tuple[Values, list[Suspect]]:
        """The values that may stand, and the sensors behind the others."""
        kept = {}
        lacking: list[tuple[str, Channel]] = []
        for bus, read in values.items():
            if not hypot(*read.values()) < self._largest:  # false for NaN too
                read = {channel: value for channel, value in read.items() if abs(value) < self._largest}
            kept[bus] = read
            lacking += [(bus, channel) for channel in self._due.get(bus, set()).difference(read)]
        if not lacking:
            return kept, []

        # A kind of sensor that most meters lack is not installed.
        due = Counter(_kind(channel) for bus in values for channel in self._due.get(bus, ()))
        absent = Counter(_kind(channel) for _, channel in lacking)
        faulty = {
            (bus, SUSPECT_OF[channel.quantity])
            for bus, channel in lacking
            if 2 * absent[_kind(channel)] <= due[_kind(channel)] or abs(values[bus].get(channel, nan)) > 0
        }
        return kept, [Suspect(bus, quantity) for bus, quantity in sorted(faulty)]


def _kind(channel: Channel) -> tuple[str, bool]:
    return channel.quantity, bool(channel.line)
