"""What each kind of measurement fault does to the numbers that a sensor reports."""

from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from math import ceil

import numpy as np

from voltswarm.estimation.zones.zone import Channel
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.model import names_of
from voltswarm.grid.plugins import Plugin, blamed, find_plugin, start_plugin
from voltswarm.readers.values import HOUR
from voltswarm.scenarios.channels import Channels, Measured
from voltswarm.scenarios.fault_schema import Fault
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.streams import stream

POWERS = [Measured.DEMAND_P, Measured.DEMAND_Q, Measured.LINE_P, Measured.LINE_Q]
_MEASURED_BY = {
    "voltage": [Measured.VOLTAGE],
    "power": POWERS,
    "active_power": [Measured.DEMAND_P, Measured.LINE_P],
    "reactive_power": [Measured.DEMAND_Q, Measured.LINE_Q],
    "current": [Measured.LINE_CURRENT],
    "voltage_transformer": [Measured.VOLTAGE],
    "current_transformer": [Measured.LINE_CURRENT, Measured.DEMAND_CURRENT],
}


class SensorFault(Plugin):
    """A measurement fault of your own, at one meter. Its `[[fault]]` table says where and when it holds.

    Attributes:
        bus: The id of the meter's bus.
        neighbours: The buses that a line joins to it.
        random: This fault's own seeded stream of random numbers.

    Examples:
        >>> from voltswarm import Channel, SensorFault
        >>> class Halved(SensorFault):
        ...     def distort(self, time, readings):
        ...         return {channel: value / 2 for channel, value in readings.items()}
        >>> Halved().distort(0.0, {Channel("p"): 3.0})[Channel("p")]
        1.5
    """

    plugin_kind = "sensor fault"

    @abstractmethod
    def distort(self, time: float, readings: dict[Channel, float]) -> Mapping[Channel, float | None]:
        """New values for any of the readings, per unit, with None for a missing one. `time` is in seconds."""


def find_fault(fault: Fault) -> type[SensorFault]:
    return find_plugin(fault.kind, SensorFault, fault.parameters)  # type: ignore[type-abstract]


def _measured_by(fault: Fault) -> list[Measured]:
    if fault.quantity is not None:
        return _MEASURED_BY[fault.quantity]
    if fault.kind == "reversed":
        return POWERS
    if fault.kind == "lie":
        return [*POWERS, Measured.LINE_CURRENT]
    analogue = [Measured.VOLTAGE, *POWERS, Measured.LINE_CURRENT]
    # A tap position is a count. It can be missing or out of date, but has no error of scale.
    frozen = fault.kind == "stuck" and fault.value is None
    if frozen or fault.kind in ("dropout", "nan", "late"):
        return [*analogue, Measured.CONTROL]
    return analogue


def channels_hit(placed: PlacedFault, bus: int, channels: Channels) -> Indices:
    here = channels.at(bus)
    hit = np.isin(channels.measured[here], _measured_by(placed.fault))
    if placed.line is not None:
        hit &= channels.line[here] == placed.line
    if placed.fault.phase is not None:
        hit &= (channels.phases[here] == placed.fault.phase).any(axis=1)
    return here[hit]


class _OwnFault:
    """Runs a user's fault on the channels that it hits."""

    def __init__(self, placed: PlacedFault, bus: int, channels: Channels, hit: Indices, seed: int) -> None:
        feeder = placed.feeder
        names = names_of(feeder.grid.bus_ids)
        joined = [names[other] for other in (feeder.parent[bus], *feeder.children[bus]) if other >= 0]
        stream = f"{seed}/fault/{placed.name}"
        found = find_fault(placed.fault)
        self._plugin = start_plugin(found, placed.fault.parameters, names[bus], joined, stream)
        self._places = {channels.name_of(channel, names): place for place, channel in enumerate(hit.tolist())}

    def faulty(self, good: Floats, time: float) -> Floats:
        places = self._places
        readings = {name: float(good[place]) for name, place in places.items() if not np.isnan(good[place])}
        faulty = good.copy()
        with blamed(self._plugin, "distort"):
            changed = self._plugin.distort(time, readings)
            if not isinstance(changed, Mapping):
                raise TypeError(f"it must return a dict like the readings, not {type(changed).__name__}")
            for name, value in changed.items():
                if name not in places:
                    raise ValueError(f"{name!r} is not one of the keys of the readings")
                faulty[places[name]] = np.nan if value is None else float(value)
        return faulty


class FaultAtBus:
    """One fault at one bus.

    A fault of an instrument transformer acts on its voltage or current. Every power that is computed from
    that changes in the same ratio.
    """

    def __init__(self, placed: PlacedFault, bus: int, channels: Channels, seed: int, period: float) -> None:
        fault = placed.fault
        self._placed = placed
        self._hit = channels_hit(placed, bus, channels)
        factors = {"voltage_transformer": channels.voltage, "current_transformer": channels.current}
        self._is_transformer = fault.quantity in factors
        if self._is_transformer:
            here = channels.at(bus)
            powers, self._factor_of_power = np.nonzero(factors[str(fault.quantity)][here, None] == self._hit)
            self._powers = here[powers]
        self._random = stream(seed, "sensor fault", placed.name, bus)
        lag = ceil((fault.value or 0) / period - 1e-9) if fault.kind == "late" else 0
        self._history: deque[Floats] = deque(maxlen=lag + 1)
        self._frozen: Floats | None = None
        self._own = _OwnFault(placed, bus, channels, self._hit, seed) if fault.is_plugin else None

    def apply(self, values: Floats, time: float) -> None:
        good = values[self._hit]
        self._history.append(good)
        if not self._placed.active(time):
            return
        values[self._hit] = self._faulty(good, time)
        if self._is_transformer:
            faulty = values[self._hit]
            ratio = np.divide(faulty, good, out=np.ones(len(good)), where=np.abs(good) > 0)
            ratio[np.isnan(faulty) & ~np.isnan(good)] = np.nan
            values[self._powers] *= ratio[self._factor_of_power]
            values[self._hit] = np.abs(faulty)  # a reversal shows in the powers alone

    def _faulty(self, good: Floats, time: float) -> Floats | float:
        if self._own:
            return self._own.faulty(good, time)
        fault = self._placed.fault
        value = fault.value or 0.0
        match fault.kind:
            case "noise":
                return good * (1 + value * self._random.normal(size=len(good)))
            case "bias":
                return good * (1 + value)
            case "gain":
                return good * value
            case "offset":
                return good + value
            case "drift":
                return good * (1 + value * (time - fault.start) / HOUR)
            case "stuck":
                self._frozen = good if self._frozen is None else self._frozen
                return self._frozen if fault.value is None else value
            case "dropout" | "nan":
                return np.nan if self._strikes(1.0 if fault.value is None else value) else good
            case "spikes":
                return good * (1 + value * self._random.choice([-1, 1])) if self._strikes(0.1) else good
            case "quantisation":
                return np.round(good / value) * value
            case "saturation":
                return np.clip(good, -value, value)
            case "reversed":
                return -good
            case "late":
                return self._history[0]
            case "lie":
                return good * (0.5 if fault.value is None else 1 - value)
        raise AssertionError(fault.kind)

    def _strikes(self, usual: float) -> bool:
        probability = self._placed.fault.probability
        return self._random.random() < (usual if probability is None else probability)
