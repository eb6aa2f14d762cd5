"""Sort messages into samples, in bounded memory, whatever the kind of feeder.

A sample is one round of measurements: sample n is taken n periods after the start. Messages arrive in any
order, so each is filed under the sample that it belongs to, not the one in which it arrives. A sample opens
with its first message. Closing it gives a snapshot of what had arrived, and forgets all earlier samples.

Telemetry for a closed sample is late, or a duplicate if that bus had already been heard. Every message that
cannot be used is counted by its reason. Only so many samples are held, so no sender can fill the memory.

Nothing here looks at the values in a message. Each open sample has a `Sheet`, which lays them out as its
kind of feeder needs them.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np

from voltswarm.broker.messages import Estimate, Telemetry, sample_at
from voltswarm.grid.arrays import Mask
from voltswarm.grid.model import names_of

SAMPLES_AHEAD = 4  # how far a message may be ahead of the clock before it counts as far-future
SAMPLES_KEPT = 32  # how many may be open at once, and how many closed ones are remembered

SnapshotT_co = TypeVar("SnapshotT_co", covariant=True)


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Who had reported when a sample closed. Masks go by bus position."""

    heard: Mask  # the buses whose telemetry is in
    late: Mask  # those whose telemetry for an earlier sample has arrived since the last closing
    estimates: dict[str, Estimate]  # the newest from each agent


class Sheet(Protocol[SnapshotT_co]):
    """The readings of one open sample."""

    def enter(self, bus: int, message: Telemetry) -> None:
        """Write down the readings of the bus at this position, in place of any that it sent before."""

    def snapshot(self, arrivals: Arrivals) -> SnapshotT_co:
        """The readings as they stand when the sample closes."""


@dataclass(eq=False)
class _OpenSample(Generic[SnapshotT_co]):
    sheet: Sheet[SnapshotT_co]
    offset: list[
        float
    ]  # seconds between each bus's timestamp and the sample's time; infinite until it is heard
    estimates: dict[str, Estimate] = field(default_factory=dict)


class SampleBook(ABC, Generic[SnapshotT_co]):
    """Files messages under samples that are `period` seconds apart. A subclass supplies the sheets."""

    def __init__(self, bus_ids: Iterable[object], period: float) -> None:
        self.dropped: Counter[str] = Counter()
        self.names = names_of(bus_ids)
        self._period = period
        self._positions = {name: bus for bus, name in enumerate(self.names)}
        self._open: dict[int, _OpenSample[SnapshotT_co]] = {}
        self._heard_in_closed: dict[int, Mask] = {}
        self._last_closed = -math.inf
        self._late = np.zeros(len(self.names), bool)

    @abstractmethod
    def blank_sheet(self) -> Sheet[SnapshotT_co]:
        """A sheet with no readings on it."""

    def receive(self, message: Telemetry | Estimate, now: float) -> None:
        """File a message that arrives at `now` seconds, or count it in `dropped`."""
        reason = self._file(message, now)
        if reason:
            self.dropped[reason] += 1

    def close(self, sample: int) -> SnapshotT_co:
        """The snapshot of a sample. Earlier samples that are still open are forgotten."""
        closing = self._open.get(sample) or self._blank_sample()
        self._open = {number: each for number, each in self._open.items() if number > sample}
        self._last_closed = sample

        heard = np.isfinite(closing.offset)
        self._heard_in_closed[sample] = heard.copy()
        if len(self._heard_in_closed) > SAMPLES_KEPT:
            del self._heard_in_closed[min(self._heard_in_closed)]

        arrivals = Arrivals(heard=heard, late=self._late, estimates=closing.estimates)
        self._late = np.zeros(len(self.names), bool)
        return closing.sheet.snapshot(arrivals)

    def _blank_sample(self) -> _OpenSample[SnapshotT_co]:
        return _OpenSample(sheet=self.blank_sheet(), offset=[math.inf] * len(self.names))

    def _file(self, message: Telemetry | Estimate, now: float) -> str | None:
        """File a message. Returns the reason why it is dropped, if it is."""
        bus = self._positions.get(message.bus)
        if bus is None:
            return "unknown bus"
        if not math.isfinite(message.time):
            return "malformed"
        stamped = sample_at(message.time, self._period)
        # Agents may still be refining an estimate well after the sample's time.
        sample = message.sample if isinstance(message, Estimate) else stamped
        horizon = sample_at(now, self._period) + SAMPLES_AHEAD
        if sample > horizon or stamped > horizon:
            return "far-future"

        opened = self._open.get(sample) or self._opened(sample, horizon)
        if isinstance(message, Estimate):
            if opened is None:
                return "late"
            return _file_estimate(opened.estimates, message)
        if opened is None:
            return self._mark_late(bus, sample)
        return self._file_telemetry(opened, bus, sample, message)

    def _opened(self, sample: int, horizon: int) -> _OpenSample[SnapshotT_co] | None:
        """Open a sample. None if it has closed or there is no room for it."""
        if sample > self._last_closed:
            self._open[sample] = self._blank_sample()
            if len(self._open) > SAMPLES_KEPT:
                self._forget_one(horizon)
        return self._open.get(sample)

    def _forget_one(self, horizon: int) -> None:
        newest = max(self._open)
        if newest > horizon:  # the clock was set back after this sample opened
            del self._open[newest]
        else:
            del self._open[min(self._open)]

    def _file_telemetry(
        self, opened: _OpenSample[SnapshotT_co], bus: int, sample: int, message: Telemetry
    ) -> str | None:
        """Of a bus's messages for one sample, keep the one taken nearest to the sample's time."""
        offset = abs(message.time - sample * self._period)
        held_offset = opened.offset[bus]
        if offset < held_offset:
            opened.offset[bus] = offset
            opened.sheet.enter(bus, message)
        if held_offset < math.inf:
            return "duplicate"
        return None

    def _mark_late(self, bus: int, sample: int) -> str:
        heard = self._heard_in_closed.get(sample)
        if heard is not None:
            if heard[bus]:
                return "duplicate"
            heard[bus] = True
        self._late[bus] = True
        return "late"


def _file_estimate(estimates: dict[str, Estimate], message: Estimate) -> str | None:
    held = estimates.get(message.bus)
    if held and (message.time < held.time or message == held):
        return "duplicate"
    estimates[message.bus] = message
    return None
