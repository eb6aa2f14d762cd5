"""Generators that hold their bus's voltage while the load grows, within their limits of reactive power.

Such a generator's reactive output does not scale with the load. While it holds, the output moves by a huge
gain times the voltage's error, which keeps the voltage at its setpoint with no further unknown in the
system. Once the output passes a limit it stays there, until the voltage comes back across the setpoint.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.schur.terms import Records, add_complex, add_pair
from voltswarm.estimation.zones.zone import Generator, Noise, Zone
from voltswarm.grid.arrays import Complexes, Indices

_GAIN = 1e7
_BEYOND_NOISE = 4  # standard deviations


class Output(NamedTuple):
    """A generator at one point of the curve."""

    reactive: float
    holding: bool


class Hold:
    """`present` is the reactive output as read, which matters only if there are limits."""

    def __init__(
        self, zone: Zone, generator: Generator, voltage: float, present: float, noise: Noise
    ) -> None:
        self.port = generator.port
        self.slot = zone.ports[generator.port].first
        self._setpoint = generator.voltage
        self._least = -inf if generator.q_min is None else generator.q_min
        self._most = inf if generator.q_max is None else generator.q_max
        self.present = present if generator.limited else 0.0
        deviation = (voltage / generator.voltage - 1) / noise.voltage
        # Below its setpoint it has nothing more to give, whatever its rating says.
        if deviation < -_BEYOND_NOISE:
            self._most = min(self._most, self.present)
            self._least = min(self._least, self._most)
        absorbs_all = self.present - _BEYOND_NOISE * noise.power * abs(self.present) <= self._least
        at_least = self._least > -inf and (deviation > _BEYOND_NOISE or (absorbs_all and deviation > 0))
        # The estimated voltages err together. To correct this one alone would take a false reactive flow.
        if abs(deviation) <= _BEYOND_NOISE and not at_least:
            self._setpoint = voltage
        self.first = Output(self.present, holding=deviation >= -_BEYOND_NOISE and not at_least)

    def after_step(self, before: Output, voltage: complex, change: complex) -> Output:
        """The output once the bus's `voltage` has moved by `change`."""
        if not before.holding:
            error = self._setpoint - abs(voltage + change)
            at_most = self._most - before.reactive <= before.reactive - self._least
            released = error < 0 if at_most else error > 0
            return Output(before.reactive, holding=released)
        rise = (change * voltage.conjugate()).real / abs(voltage)
        wanted = before.reactive + _GAIN * (self._setpoint - abs(voltage) - rise)
        given = min(max(wanted, self._least), self._most)
        return Output(given, holding=given == wanted)

    def linearised(self, output: Output, voltage: complex) -> tuple[complex, complex, complex]:
        """The current that the generator draws, and its derivatives by the voltage and by its conjugate."""
        for_each_unit = 1j / voltage.conjugate()
        gain = _GAIN if output.holding else 0.0
        current = for_each_unit * (output.reactive + gain * (self._setpoint - abs(voltage)))
        along = voltage / abs(voltage)
        direct = -gain / 2 * for_each_unit * along.conjugate()
        conjugate = -gain / 2 * for_each_unit * along - for_each_unit * output.reactive / voltage.conjugate()
        return current, direct, conjugate


@np.errstate(all="ignore")
def holds_at(zone: Zone, noise: Noise, slots: Complexes, generator_q: float) -> list[Hold]:
    """All of a zone's generators, in the estimated state."""
    voltages = [abs(slots[zone.ports[generator.port].first]) for generator in zone.generators]
    pairs = zip(zone.generators, voltages, strict=True)
    return [Hold(zone, generator, voltage, generator_q, noise) for generator, voltage in pairs]


@np.errstate(all="ignore")
def outputs_after(
    holds: list[Hold], before: Sequence[Output], start: Complexes, end: Complexes
) -> list[Output]:
    """Once the slots have moved from `start` to `end`."""
    return [
        hold.after_step(output, start[hold.slot], end[hold.slot] - start[hold.slot])
        for hold, output in zip(holds, before, strict=True)
    ]


@np.errstate(all="ignore")
def add_generators(
    terms: Records, holds: list[Hold], outputs: Sequence[Output], slots: Complexes, places: Indices, side: int
) -> None:
    for hold, output in zip(holds, outputs, strict=True):
        current, direct, conjugate = hold.linearised(output, slots[hold.slot])
        place = int(places[hold.slot])
        add_pair(terms, place, side, -current)
        add_complex(terms, place, place, direct, conjugate)
