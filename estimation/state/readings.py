"""What a zone's meter has read, how far each reading can be trusted, and what they show by themselves."""

import math
from collections.abc import Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.schur.terms import Records
from voltswarm.estimation.state.meter import Meter
from voltswarm.estimation.zones.zone import Channel, Noise, Zone
from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.compiled import compiled

# No meter resolves less than this share of a typical load, however little it reads.
_RESOLUTION = 0.05
_CONTROL_ERROR = 1e-4
_LEAST_SHARE = 0.25  # that a line's power is of its current, or the reverse, at any voltage short of collapse
_IDLE = 0.01  # a flow, as a share of a typical load
_DARK = 0.05  # a voltage
_HIGHEST_VOLTAGE = 3.0  # between two phases it is 1.73 at nominal

_VOLTAGE, _POWER, _CURRENT, _CONTROL = range(4)
_KIND_OF = {"voltage": _VOLTAGE, "p": _POWER, "q": _POWER, "current": _CURRENT, "control": _CONTROL}
_NONE = -1
_SENSOR = np.dtype(
    [
        ("kind", np.intp),
        ("noise", float),
        ("partner", np.intp),  # of a p its q, and of a q its p
        ("port", np.intp),  # of a power at the meter's own bus
        ("line", np.intp),
        ("current", np.intp),  # of a line's p or q, the current on the same conductor
    ]
)


class Readings(NamedTuple):
    """Of one sample, by the meter's channels, and referred as the zone's model is.

    A missing value is zero, with an infinite deviation.
    """

    value: Floats
    deviation: Floats
    carries: Mask  # by line: false only if it is read, and found to carry nothing
    lit: bool  # the meter shows that the feeder is alive
    dark: bool  # it works, and sees neither voltage nor flow
    busy: bool  # it sees some flow
    implausible: bool  # some voltage was left out for that


class Sensors:
    """What each of a meter's channels is, and how noisy."""

    def __init__(self, zone: Zone, meter: Meter, noise: Noise) -> None:
        self._zone = zone
        self._noise = noise
        self._channels = meter.channels
        self._lines = {to: k for k, to in enumerate(dict.fromkeys(outlet.to for outlet in zone.outlets))}
        self.records = self._records_of(meter, noise)
        self.ports = len(zone.ports)

    def _records_of(self, meter: Meter, noise: Noise) -> Records:
        noise_of = {_VOLTAGE: noise.voltage, _POWER: noise.power, _CURRENT: noise.current, _CONTROL: 0.0}
        kinds = [_KIND_OF[channel.quantity] for channel in meter.channels]
        sensors = np.zeros(len(kinds), _SENSOR)
        sensors["kind"] = kinds
        sensors["noise"] = [noise_of[kind] for kind in kinds]
        sensors["line"] = [self._lines.get(channel.line, _NONE) for channel in meter.channels]
        active = meter.places_of("p")
        reactive = meter.places_of("q")
        sensors["partner"][active] = reactive
        sensors["partner"][reactive] = active
        sensors["port"] = _NONE
        sensors["port"][active[: len(meter.ports)]] = meter.ports
        place = {channel: k for k, channel in enumerate(meter.channels)}
        sensors["current"] = _NONE
        for k in active + reactive:
            sensors["current"][k] = place.get(meter.channels[k]._replace(quantity="current"), _NONE)
        return sensors

    def read(self, values: Mapping[Channel, float]) -> Readings:
        zone = self._zone
        value = np.fromiter(map(values.get, self._channels, repeat(math.nan)), float, len(self._channels))
        deviation, carries, has_voltage, flowing, dark, busy, implausible = _judge(
            self.records,
            value,
            len(self._lines),
            float(zone.ratio),
            float(zone.typical_load),
            self._noise.power,
        )
        # A substation keeps its voltage in a blackout, so only its flows show that the feeder is alive.
        lit = has_voltage and (flowing or not zone.sources)
        return Readings(value, deviation, carries, lit, dark, busy, implausible)

    def is_idle(self, readings: Readings, to: str) -> bool:
        """Whether the meter reads the line to this bus, and finds that it carries nothing."""
        return to in self._lines and not readings.carries[self._lines[to]]


def weights_of(
    sensors: Sensors, readings: Readings, trust: Floats, noise_factors: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Each channel's weight, and the apparent power that is read at each port.

    The `noise_factors` are on the noise of voltages and of flows.
    """
    return _weights(sensors.records, readings.value, readings.deviation, trust, sensors.ports, *noise_factors)


@compiled
def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@compiled
def _refer(sensors: Records, value: Floats, deviation: Floats, ratio: float, least: float) -> None:
    for k in range(len(sensors)):
        sensor = sensors[k]
        if sensor["kind"] == _VOLTAGE:
            value[k] *= ratio
            deviation[k] = sensor["noise"] * value[k]
        elif sensor["kind"] == _POWER:
            apparent = math.hypot(_or_zero(value[k]), _or_zero(value[sensor["partner"]]))
            deviation[k] = sensor["noise"] * (apparent + least)
        elif sensor["kind"] == _CURRENT:
            value[k] /= ratio
            deviation[k] = sensor["noise"] * (abs(value[k]) + least)
        else:
            deviation[k] = _CONTROL_ERROR


@compiled
def _doubt_small_flows(sensors: Records, value: Floats, deviation: Floats) -> None:
    """Noise is relative, so a broken sensor that reads zero would outweigh all its sound neighbours.

    A line's power and its current each give the other a least size.
    """
    for k in range(len(sensors)):
        current = sensors[k]["current"]
        if current != _NONE:
            of_power = sensors[k]["noise"] * _LEAST_SHARE * abs(_or_zero(value[current]))
            of_current = sensors[current]["noise"] * _LEAST_SHARE * abs(_or_zero(value[k]))
            deviation[k] = max(deviation[k], of_power)
            deviation[current] = max(deviation[current], of_current)


@compiled
def _judge(
    sensors: Records,
    value: Floats,
    lines: int,
    ratio: float,
    typical_load: float,
    power_noise: float,
) -> tuple[Floats, Mask, bool, bool, bool, bool, bool]:
    """`value` comes with NaN for what is missing, which fails every comparison."""
    least = _RESOLUTION * typical_load
    no_flow = _IDLE * typical_load
    deviation = np.empty(len(sensors))
    _refer(sensors, value, deviation, ratio, least)
    _doubt_small_flows(sensors, value, deviation)
    carries = np.zeros(lines, np.bool_)
    has_voltage = False
    has_no_voltage = False
    flowing = False
    busy = False
    for k in range(len(sensors)):
        if sensors[k]["kind"] == _VOLTAGE:
            has_voltage |= value[k] > _DARK
            has_no_voltage |= value[k] <= _DARK
        elif sensors[k]["kind"] != _CONTROL:
            flowing |= abs(value[k]) > power_noise * least
            busy |= abs(value[k]) > 2 * no_flow
        if sensors[k]["line"] != _NONE and not abs(value[k]) <= no_flow:
            carries[sensors[k]["line"]] = True
    dark = has_no_voltage and not has_voltage and not flowing

    implausible = False
    for k in range(len(sensors)):
        is_missing = math.isnan(value[k])
        if sensors[k]["kind"] == _VOLTAGE:
            is_implausible = value[k] <= _DARK or value[k] > _HIGHEST_VOLTAGE * ratio
            implausible |= is_implausible
            is_missing |= is_implausible
        elif sensors[k]["kind"] != _CONTROL:
            is_missing |= dark
        if is_missing:
            value[k] = 0.0
            deviation[k] = math.inf
    return deviation, carries, has_voltage, flowing, dark, busy, implausible


@compiled
def _weights(
    sensors: Records,
    value: Floats,
    deviation: Floats,
    trust: Floats,
    ports: int,
    voltage_factor: float,
    flow_factor: float,
) -> tuple[Floats, Floats]:
    weights = np.empty(len(sensors))
    port_sizes = np.zeros(ports)
    for k in range(len(sensors)):
        sensor = sensors[k]
        factor = 1.0
        if sensor["kind"] == _VOLTAGE:
            factor = voltage_factor
        elif sensor["kind"] != _CONTROL:
            factor = flow_factor
        weights[k] = trust[k] / (factor * deviation[k])
        # A power that was set aside must not widen its load's expectation, which has to stand in for it.
        if sensor["port"] != _NONE:
            partner = sensor["partner"]
            port_sizes[sensor["port"]] = math.hypot(value[k] * trust[k], value[partner] * trust[partner])
    return weights, port_sizes
