"""What a zone's meter has read, how far each reading can be trusted, and what they show before any fit."""

import math
from array import array
from collections.abc import Mapping
from itertools import repeat

import numpy as np

from voltswarm.estimation.passes.meter import Meter
from voltswarm.estimation.passes.terms import Records
from voltswarm.estimation.zones.zone import Channel, Noise, Zone
from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step, program

# No meter resolves less than this share of a typical load, however little it reads.
_RESOLUTION = 0.05
_CONTROL_ERROR = 1e-4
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
    ]
)


class Readings:
    """By the meter's channels, and referred as the zone's model is.

    A missing value is zero, with an infinite deviation.
    """

    def __init__(self, zone: Zone, meter: Meter, noise: Noise) -> None:
        self._channels = meter.channels
        self._has_source = bool(zone.sources)
        self._lines = {to: k for k, to in enumerate(dict.fromkeys(outlet.to for outlet in zone.outlets))}
        self._sensors = self._sensors_of(meter, noise)
        self.value = np.zeros(len(meter.channels))
        self.deviation = np.zeros(len(meter.channels))
        self._as_given = self.value.data
        self._carries = np.zeros(len(self._lines), bool)
        judging = _judge.bound(
            self._sensors,
            self.value,
            self.deviation,
            self._carries,
            float(zone.ratio),
            float(zone.typical_load),
            float(noise.power),
        )
        self._judge = program(judging)
        self.read({})

    def _sensors_of(self, meter: Meter, noise: Noise) -> Records:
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
        return sensors

    def read(self, values: Mapping[Channel, float]) -> None:
        given = list(map(values.get, self._channels, repeat(math.nan)))
        self._as_given[:] = array("d", given)
        has_voltage, flowing, dark, busy, implausible = self._judge()
        self.dark: bool = dark  # the meter works, and sees neither voltage nor flow
        self.busy: bool = busy  # it sees some flow
        self.implausible: bool = implausible  # some voltage was left out for that
        # A substation keeps its voltage in a blackout, so only its flows show that the feeder is alive.
        self.lit: bool = has_voltage and (flowing or not self._has_source)

    def is_idle(self, to: str) -> bool:
        """Whether the meter reads the line to this bus, and finds that it carries nothing."""
        return to in self._lines and not self._carries[self._lines[to]]

    def weighing(self, trust: Floats, weights: Floats, port_sizes: Floats, *factors: float) -> Step:
        """Fills in each channel's weight, and the apparent power that is read at each metered port.

        The `factors` are on the noise of voltages and of flows. If they are left out, call it with them.
        """
        return _weigh.bound(self._sensors, self.value, self.deviation, trust, weights, port_sizes, *factors)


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
def _judge(
    sensors: Records,
    value: Floats,
    deviation: Floats,
    carries: Mask,
    ratio: float,
    typical_load: float,
    power_noise: float,
) -> tuple[bool, bool, bool, bool, bool]:
    """`value` comes with NaN for what is missing, which fails every comparison."""
    least = _RESOLUTION * typical_load
    no_flow = _IDLE * typical_load
    _refer(sensors, value, deviation, ratio, least)
    for line in range(len(carries)):
        carries[line] = False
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
    return has_voltage, flowing, dark, busy, implausible


@compiled
def _weigh(
    sensors: Records,
    value: Floats,
    deviation: Floats,
    trust: Floats,
    weights: Floats,
    port_sizes: Floats,
    voltage_factor: float,
    flow_factor: float,
) -> None:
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
