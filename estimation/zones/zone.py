"""One agent's part of a feeder, as plain data.

A zone is a metered bus and the unmetered buses below it, down to the next meters. With a meter at every bus
each zone is one bus. A zone owns the elements that feed its buses, and so touches a few nodes of the zones
above it, which are its *top*.

Its unknowns are complex numbers in numbered *slots*: first its own nodes' voltages, then the currents of the
outlets that its meter reads, then the voltages at its top. Each slot also has an equation, which is the
balance of currents at a node, or says what an outlet's current is made of.

Nothing here needs a numerical library, since every client of the broker imports it.
"""

from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

ParameterKind: TypeAlias = Literal["line", "regulator", "capacitor", "source"]
FIXED = -1  # in place of a parameter
GROUND = -1  # in place of a slot
SOURCE_ADMITTANCE = -1e8j  # stands for a balanced feeder's substation, which holds its voltage at any load
_NAMES_KEPT = 2**14


class Channel(NamedTuple):
    """Names one number of a reading.

    Attributes:
        quantity: "voltage", "p", "q", "current", "control" or "generator_q".
        key: The phase, as "2" or "1-2", or the control's name. Empty on a balanced feeder.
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


Quantity: TypeAlias = Literal["voltage", "power", "current", "impedance"]
# What a suspect is called, by the quantity of its channel. A wrong tap is wrong data of the branch.
SUSPECT_OF: dict[str, Quantity] = {
    "voltage": "voltage",
    "p": "power",
    "q": "power",
    "generator_q": "power",
    "current": "current",
    "control": "impedance",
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


class Port(Span, frozen=True):
    """Where power is drawn, with what the model expects there."""

    bus: str
    load: tuple[float, float]
    generation: tuple[float, float]  # at full output
    charging: float  # of all the vehicles' chargers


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


class Outlet(_Frozen, frozen=True):
    """One conductor on which the metered bus feeds the bus `to`."""

    to: str
    key: str
    node: int
    live: bool  # a phase, and not a neutral


class Child(_Frozen, frozen=True):
    """For each node at the top of a zone below: our slots that give its voltage and take its current."""

    agent: str
    columns: list[int]
    rows: list[int]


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

    @property
    def own_slots(self) -> int:
        return self.nodes + len(self.outlets)
