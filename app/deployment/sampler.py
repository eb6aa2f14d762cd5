"""Choosing one reading for each sample, from a meter that keeps its own time.

Agents work in step: sample k begins k periods after the Unix epoch, and each agent needs exactly one reading
for it, soon after that. A real meter reports at any moment of the period, and perhaps many times. So its
readings pass through a `Sampler`. In periods after the sample's time, a reading may serve the sample if it
was measured between -0.9 and 0.5:

    -0.9                          -0.1    0    0.1             0.5
      |---------- stand-in ---------|-- on time --|--- late ----|

One that is on time is handed over as soon as the sample has begun. A stand-in is kept until 0.1, in case one
on time still comes. A late one serves only a sample that has none yet, and is the stand-in for the next.
The span is longer than a period, so a meter whose offset wavers about any of these marks leaves no gap.
A reading on time never serves two samples, so when such a meter falls silent the next sample is a gap.
"""

from math import floor, inf

from msgspec.structs import replace

from voltswarm.broker.messages import Reading
from voltswarm.broker.messages.fields import EARLIEST, LATEST, ON_TIME


class UntimelyError(Exception):
    """A reading that no sample can use. `reason` is one word, for counting."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


class Sampler:
    """`offer` it each reading. `take` from it after that, and when the clock reaches `due_at`."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._held: dict[int, Reading] = {}  # the nearest so far, by sample
        self._served = -inf  # the last sample that has had its reading
        self._last_time = -inf  # of the reading that was offered last

    @property
    def due_at(self) -> float:
        return min(map(self._due_at, self._held), default=inf)

    def offer(self, reading: Reading, now: float) -> None:
        """Raises `UntimelyError` for a reading that is ahead of the clock, too old, or a repeat."""
        present = floor(now / self._period)
        if self._served > present:  # the clock was set back
            self._served = -inf
            self._held.clear()
        age = now - reading.time
        if age < -LATEST * self._period:
            raise UntimelyError("future", f"it is stamped {_span(-age)} ahead; {_advice(-age)}")
        if self._offset(reading, present) <= EARLIEST:
            raise UntimelyError("late", f"it is stamped {_span(age)} ago, too old to use; {_advice(age)}")
        if reading.time == self._last_time:
            raise UntimelyError("replayed", "it has the same time as the one before")
        self._last_time = reading.time
        for sample in range(present, present + 3):
            offset = self._offset(reading, sample)
            if sample <= self._served or not EARLIEST < offset < LATEST:
                continue
            if sample not in self._held or abs(offset) < abs(self._offset(self._held[sample], sample)):
                self._held[sample] = reading

    def take(self, now: float) -> Reading | None:
        """The present sample's reading, once. Unless it was on time, it is given the sample's time."""
        present = floor(now / self._period)
        self._held = {sample: each for sample, each in self._held.items() if 0 <= sample - present <= 2}
        if present not in self._held or now < self._due_at(present):
            return None
        reading = self._held.pop(present)
        self._served = present
        if abs(self._offset(reading, present)) <= ON_TIME:
            return reading
        return replace(reading, time=present * self._period)

    def _offset(self, reading: Reading, sample: int) -> float:
        return reading.time / self._period - sample

    def _due_at(self, sample: int) -> float:
        if self._offset(self._held[sample], sample) < -ON_TIME:
            return (sample + ON_TIME) * self._period
        return sample * self._period


def _span(seconds: float) -> str:
    for name, length in (("years", 31_557_600), ("days", 86_400), ("h", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {name}"
    return f"{seconds:,.1f} s"


def _advice(seconds: float) -> str:
    if seconds > 31_557_600:
        return "give Unix seconds or milliseconds, or an ISO time, and check that the meter's clock is set"
    near_half_hours = abs(seconds - 1800 * round(seconds / 1800)) < 60
    if 1700 < seconds < 15 * 3600 and near_half_hours:
        return "the meter may be sending local time as UTC"
    return "check both clocks, and that the meter stamps the end of its interval and sends at once"
