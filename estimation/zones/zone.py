"""One agent's part of a feeder, as plain data.

A zone is a metered bus and the unmetered buses below it, down to the next meters. With a meter at every bus
each zone is one bus. A zone owns the elements that feed its buses, and so touches a few nodes of the zones
above it, which are its *top*.

Its unknowns are complex numbers in numbered *slots*: first its own nodes' voltages, then the currents of the
outlets that its meter reads, then the voltages at its top. Each slot also has an equation, which is the
balance of currents at a node, or says what an outlet's current is made of.

Nothing here needs a numerical library, since every client of the broker imports it.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from voltswarm.grid.sun import clear_sky

ParameterKind: TypeAlias = Literal["line", "regulator", "capacitor", "source"]
FIXED = -1  # in place of a parameter
GROUND = -1  # in place of a slot
SOURCE_ADMITTANCE = -1e8j  # stands for a balanced feeder's substation, which holds its voltage at any load
_NAMES_KEPT = 2**14


class Channel(NamedTuple):
    """Names one number of a reading.

    Attributes:
        quantity: "voltage", "p", "q", "current", "control", "generator_q", "time_of_day", or a device's
            "output_p", "output_q" or "output_most".
        key: The phase, as "2" or "1-2", or the control's or device's name. Empty on a balanced feeder.
        line: The bus at the far end of the line that is read. Empty for the bus's own values.

    Examples:
        >>> from voltswarm import Channel
        >>> {Channel("p", line="19"): 0.04}[Channel("p", "", "19")]
        0.04
    """

    quantity: str
    key: str = ""
    line: str = ""


# Naming a channel costs more than reading it, and a name is found soonest by the very same object.
@lru_cache(_NAMES_KEPT)
def bus_channels(key: str) -> tuple[Channel, Channel, Channel]:
    """Of the voltage, p and q at a phase or pair of phases. The key is empty on a balanced feeder."""
    return Channel("voltage", key), Channel("p", key), Channel("q", key)


@lru_cache(_NAMES_KEPT)
def line_channels(key: str, to: str) -> tuple[Channel, Channel, Channel]:
    """Of the p, q and current that enter one phase of the line to a bus."""
    return Channel("p", key, to), Channel("q", key, to), Channel("current", key, to)


@lru_cache(_NAMES_KEPT)
def output_channels(device: str) -> tuple[Channel, Channel, Channel]:
    """Of the p and q that a device gives, and of the most that it could give if it is flexible."""
    return Channel("output_p", device), Channel("output_q", device), Channel("output_most", device)


TIME_OF_DAY = Channel("time_of_day")

Quantity: TypeAlias = Literal["voltage", "power", "current", "impedance"]
# What a suspect is called, by the quantity of its channel. A wrong tap is wrong data of the branch.
SUSPECT_OF: dict[str, Quantity] = {
    "voltage": "voltage",
    "p": "power",
    "q": "power",
    "generator_q": "power",
    "current": "current",
    "control": "impedance",
    "output_p": "power",
    "output_q": "power",
}


class Noise(NamedTuple):
    """The sensors' relative standard deviations."""

    voltage: float
    power: float
    current: float


# The checks allow for at least this much noise, since no real sensor is exact.
LEAST_NOISE = Noise(voltage=0.001, power=0.002, current=0.002)


class _Frozen(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Parameter(_Frozen, frozen=True):
    """An element's setting, which is estimated along with the state."""

    name: str
    kind: ParameterKind
    bus: str
    nominal: float
    conductors: int


class Admittances(_Frozen, frozen=True):
    """Each entry adds (g + jb) × parameter ** exponent × the `column` slot to the `row` slot's equation."""

    row: list[int]
    column: list[int]
    g: list[float]
    b: list[float]
    parameter: list[int]
    exponent: list[int]


class Source(_Frozen, frozen=True):
    """The current that a source drives into a short circuit at a slot, for each unit of its parameter."""

    slot: int
    current: tuple[float, float]
    parameter: int


class Span(_Frozen, frozen=True):
    """Two slots across which there is a voltage. The `second` may be GROUND."""

    key: str
    first: int
    second: int


class Port(Span, frozen=True, omit_defaults=True):
    """Where power is drawn, with what the model expects there."""

    bus: str
    load: tuple[float, float]
    generation: tuple[float, float]  # at full output
    charging: float  # of all the vehicles' chargers
    # The rest is only for a port with no meter of its own.
    outlet: str = ""  # the bus that the meter feeds on the way to it
    place: int = 0  # of its bus, depth first
    is_service: bool = False  # it is one of a few customers behind a small transformer


class Service(Span, frozen=True):
    """A voltage that customers get, and its band per unit of `nominal`."""

    bus: str
    nominal: float
    lowest: float
    highest: float


class Rating(_Frozen, frozen=True):
    """The most that may flow at one node of the element that feeds `bus`, through these admittances."""

    bus: str
    node: int
    entries: list[int]
    most: float


class Generator(_Frozen, frozen=True):
    """Holds the voltage at a port, within the limits of reactive power that are given."""

    port: int
    voltage: float
    q_min: float | None
    q_max: float | None

    @property
    def limited(self) -> bool:
        return self.q_min is not None or self.q_max is not None


class Unit(_Frozen, frozen=True):
    """A generating unit: a solar plant, a wind turbine, a store or any other. Its ports share its output."""

    name: str
    ports: list[int]
    rating: tuple[float, float]
    weather: bool  # the sun or the wind drives it
    daylight: tuple[float, float] | None  # sunrise and sunset, if it gives nothing at night

    def ceiling(self, time_of_day: float | None) -> float:
        """The share of its rating that it can give."""
        if self.daylight is None or time_of_day is None:
            return 1.0
        return clear_sky(time_of_day, *self.daylight)


class Contingency(_Frozen, frozen=True, omit_defaults=True):
    """What a contingency does to one zone. Every zone has them all, in the same order."""

    name: str  # it completes "... if"
    of_weather: bool = False  # it takes the power of sun and wind, but leaves their inverters
    trips_units: bool = False  # in some zone
    lost: tuple[int, ...] = ()  # in this one
    settings: tuple[tuple[int, float], ...] = ()  # parameters, and the values that they take
    load_factor: float = 1.0
    stepped: tuple[int, ...] = ()  # the ports whose load it multiplies


FlexibleKind: TypeAlias = Literal["load", "vehicles", "battery", "inverter"]


class Flexible(_Frozen, frozen=True, omit_defaults=True):
    """What may be asked to lower the demand at one port. An inverter gives reactive power.

    It reports the most that it can give, though a load does so only while it is curtailed.
    """

    name: str
    kind: FlexibleKind
    port: int
    cost: float  # of each unit of active power, or of an inverter's reactive power
    share: float = 1.0  # of the load
    unit: int | None = None  # that it is a part of, and trips with


class Action(NamedTuple):
    """One device's part of a plan of relief."""

    device: Flexible
    bus: str
    key: str  # of its port
    power: complex  # the fall of net demand
    level: float  # that as a share of the most that the device can give


class Outlet(_Frozen, frozen=True):
    """One conductor on which the metered bus feeds the bus `to`."""

    to: str
    key: str
    node: int
    live: bool  # a phase, and not a neutral


class Tie(_Frozen, frozen=True):
    """A bus that may feed a section from elsewhere, and the impedance from it to that section's load."""

    bus: str
    impedance: tuple[float, float]


class Child(_Frozen, frozen=True):
    """For each node at the top of a zone below: our slots that give its voltage and take its current."""

    agent: str
    columns: list[int]
    rows: list[int]
    bus: str = ""  # that feeds it


class Zone(_Frozen, frozen=True, kw_only=True):
    bus: str  # where the meter is
    parent: str | None  # the agent above
    children: list[Child]
    nodes: int
    outlets: list[Outlet]
    top: int
    admittances: Admittances
    sources: list[Source]
    parameters: list[Parameter]
    ports: list[Port]
    generators: list[Generator]
    services: list[Service]
    ratings: list[Rating]
    buses: int  # how many it has, substations aside

    voltmeters: list[Span]
    reads_power: bool
    ratio: float  # the zone's voltages over the meter's, where transformers are referred away
    phases: int  # that share the base power: 1 on a balanced feeder, and otherwise 3

    indexed: list[int]  # the nodes that count in the exact index
    baseline: float | None  # the zone's ln det with no load and no shunts, on a balanced feeder
    feeder_indexed: int  # how many nodes count on the whole feeder
    typical_load: float  # of a port on the feeder
    load_spread: float  # how far an unmetered load strays from nominal, as a relative sigma
    regulated: bool  # some generator on the feeder holds a voltage
    sparse: bool  # some bus of the feeder has no meter of power

    sections: tuple[tuple[int, int], ...] = ()  # subtrees of unmetered buses: first place, and end
    ties: tuple[Tie, ...] = ()
    feeder_has_ties: bool = False
    units: tuple[Unit, ...] = ()
    contingencies: tuple[Contingency, ...] = ()
    flexible: tuple[Flexible, ...] = ()
    base_kw: float | None = None  # without it, no figure is given in kW

    @property
    def own_slots(self) -> int:
        return self.nodes + len(self.outlets)

    @property
    def devices(self) -> tuple[Unit | Flexible, ...]:
        """All that report an output."""
        return (*self.units, *self.flexible)

    def may_give(self, values: Mapping[Channel, float]) -> bool:
        """Whether, by these readings, some unit or flexible device may be lowering the demand."""
        for unit in self.units:
            if (unit.weather or output_channels(unit.name)[0] not in values) and unit.ceiling(
                values.get(TIME_OF_DAY)
            ):
                return True
        return any(values.get(channel) for each in self.devices for channel in output_channels(each.name)[:2])
