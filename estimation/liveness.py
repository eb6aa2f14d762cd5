"""Telling readings that are alive from those that have frozen.

A sensor with noise practically never reads the same number twice. So a value that repeats exactly is left
out, as if it were missing. A meter with few digits does repeat now and then, so it becomes a suspect only
once it has repeated twice running. Zeros are let through, and so is every quantity with no declared noise:
nothing tells those from a steady load.
"""

from collections.abc import Mapping

from voltswarm.estimation.zones.zone import LEAST_NOISE, Channel, Noise


class Liveness:
    """For one meter. `noise` is what the checks allow for, which is never less than LEAST_NOISE."""

    def __init__(self, noise: Noise) -> None:
        noisy = {
            "voltage": noise.voltage > LEAST_NOISE.voltage,
            "p": noise.power > LEAST_NOISE.power,
            "q": noise.power > LEAST_NOISE.power,
            "output_p": noise.power > LEAST_NOISE.power,
            "current": noise.current > LEAST_NOISE.current,
        }
        self._watched = {quantity for quantity, is_noisy in noisy.items() if is_noisy}
        self._sample: int | None = None
        self._values: Mapping[Channel, float] = {}
        self._values_before: Mapping[Channel, float] = {}
        self._repeated_before: set[Channel] = set()
        self.repeated: set[Channel] = set()

    @property
    def frozen(self) -> set[Channel]:
        return self.repeated & self._repeated_before

    def alive(self, sample: int, values: Mapping[Channel, float]) -> Mapping[Channel, float]:
        """Those of a sample's values that have moved since the last sample that had any."""
        if not self._watched or not values:
            self.repeated = set()
            return values
        if sample != self._sample:
            self._sample = sample
            self._values_before = self._values
            self._repeated_before = self.repeated
        self._values = values
        self.repeated = set()
        for channel, value in values.items() & self._values_before.items():
            if value != 0 and channel.quantity in self._watched:
                self.repeated.add(channel)
        if not self.repeated:
            return values
        return {channel: value for channel, value in values.items() if channel not in self.repeated}
