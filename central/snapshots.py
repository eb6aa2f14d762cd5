"""Messages sorted into samples, in bounded memory."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from msgspec import UNSET

from voltswarm.broker.messages import Estimate, Telemetry, sample_at
from voltswarm.central.readings import COLUMNS, LINE_P, Mask, referral
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import Floats

SAMPLES_AHEAD = 4  # of the clock; anything later is far-future
SAMPLES_KEPT = 32  # open at once, and remembered after closing to tell a replay from a late message


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What had arrived for a sample when it closed."""

    readings: Floats
    generator_q: Floats
    heard: Mask  # the buses whose telemetry is in
    late: Mask  # those whose telemetry for a closed sample has arrived since the last snapshot
    estimates: dict[str, Estimate]


class _OpenSample:
    def __init__(self, buses: int) -> None:
        self.readings = np.full((buses, COLUMNS), np.nan)
        self.generator_q = np.full(buses, np.nan)
        self.offset = np.full(buses, np.inf)  # of each bus's timestamp from the sample's time
        self.estimates: dict[str, Estimate] = {}


class Collector:
    """Files each message under the sample of its own timestamp, and counts what it cannot use."""

    def __init__(self, feeder: Feeder, period: float) -> None:
        self.dropped: Counter[str] = Counter()
        self._period = period
        self._children = feeder.children
        self._referral = referral(feeder)
        self._names = [str(bus) for bus in feeder.grid.bus_ids]
        self._positions = {name: bus for bus, name in enumerate(self._names)}
        self._open: dict[int, _OpenSample] = {}
        self._heard_in_closed: dict[int, Mask] = {}
        self._last_closed = -math.inf
        self._late = np.zeros(len(self._names), bool)

    def receive(self, message: Telemetry | Estimate, now: float) -> None:
        if reason := self._file(message, now):
            self.dropped[reason] += 1

    def close(self, sample: int) -> Snapshot:
        buses = len(self._names)
        parts = self._open.get(sample) or _OpenSample(buses)
        self._open = {number: each for number, each in self._open.items() if number > sample}
        self._last_closed = sample
        heard = np.isfinite(parts.offset)
        self._heard_in_closed[sample] = heard.copy()
        if len(self._heard_in_closed) > SAMPLES_KEPT:
            del self._heard_in_closed[min(self._heard_in_closed)]
        late, self._late = self._late, np.zeros(buses, bool)
        return Snapshot(parts.readings * self._referral, parts.generator_q, heard, late, parts.estimates)

    def _file(self, message: Telemetry | Estimate, now: float) -> str | None:
        """The reason why a message is dropped, if it is."""
        bus = self._positions.get(message.bus)
        if bus is None:
            return "unknown bus"
        if not math.isfinite(message.time):
            return "malformed"
        stamped = sample_at(message.time, self._period)
        sample = message.sample if isinstance(message, Estimate) else stamped
        horizon = sample_at(now, self._period) + SAMPLES_AHEAD
        if max(sample, stamped) > horizon:
            return "far-future"
        parts = self._opened(sample, horizon)
        if isinstance(message, Estimate):
            return _file_estimate(parts, message) if parts else "late"
        return self._file_telemetry(parts, bus, sample, message) if parts else self._mark_late(bus, sample)

    def _opened(self, sample: int, horizon: int) -> _OpenSample | None:
        if sample not in self._open and sample > self._last_closed:
            self._open[sample] = _OpenSample(len(self._names))
            if len(self._open) > SAMPLES_KEPT:
                newest = max(self._open)  # past the horizon only if the clock was set back
                del self._open[newest if newest > horizon else min(self._open)]
        return self._open.get(sample)

    def _file_telemetry(self, parts: _OpenSample, bus: int, sample: int, message: Telemetry) -> str | None:
        """Of several readings for one sample, the one taken nearest its time stands."""
        offset, before = abs(message.time - sample * self._period), parts.offset[bus]
        if offset < before:
            parts.offset[bus] = offset
            # NumPy stores None as NaN.
            parts.readings[bus, :LINE_P] = message.p, message.q, message.voltage
            parts.generator_q[bus] = None if message.generator_q is UNSET else message.generator_q
            for child in self._children[bus]:
                line = message.lines.get(self._names[child])
                parts.readings[child, LINE_P:] = (line.p, line.q, line.current) if line else np.nan
        return "duplicate" if before < math.inf else None

    def _mark_late(self, bus: int, sample: int) -> str:
        heard = self._heard_in_closed.get(sample)
        if heard is not None:
            if heard[bus]:
                return "duplicate"
            heard[bus] = True
        self._late[bus] = True
        return "late"


def _file_estimate(parts: _OpenSample, message: Estimate) -> str | None:
    held = parts.estimates.get(message.bus)
    if held and (message.time < held.time or message == held):
        return "duplicate"
    parts.estimates[message.bus] = message
    return None
