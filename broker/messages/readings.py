"""What a bus's sensors report."""

import msgspec
from msgspec import UNSET, UnsetType

from voltswarm.broker.messages.fields import Name, Number, Part, Versioned
from voltswarm.estimation.zones.zone import TIME_OF_DAY, Channel, bus_channels, line_channels, output_channels


class PhaseFlow(Part, frozen=True):
    """What enters one conductor of a three-phase line."""

    p: Number | None = None
    q: Number | None = None
    current: Number | None = None


class LineReading(Part, frozen=True):
    """What enters a line at the bus that feeds it. Null is a missing value."""

    p: Number | None = None
    q: Number | None = None
    current: Number | None = None
    phases: dict[str, PhaseFlow] | UnsetType = UNSET  # on a three-phase feeder, in place of the above


class PhaseReading(Part, frozen=True):
    """The voltage across one phase and ground, or across two phases, and the net demand drawn there."""

    voltage: Number | None = None
    p: Number | None = None
    q: Number | None = None


class Output(Part, frozen=True, omit_defaults=True):
    """By how much a generating unit or a flexible device lowers the demand at its bus."""

    p: Number | None = None
    q: Number | None = None
    most: Number | None = None  # that a flexible one could give in the next sample: p, or an inverter's q


class Reading(Versioned, frozen=True):
    """One bus's sensors at one time. p and q are its net demand; lines go by the bus at their far end."""

    bus: Name
    time: Number
    voltage: Number | None = None
    p: Number | None = None
    q: Number | None = None
    lines: dict[str, LineReading] = msgspec.field(default_factory=dict)
    generator_q: Number | UnsetType | None = UNSET  # what a generator with reactive limits supplies
    phases: dict[str, PhaseReading] | UnsetType = UNSET  # on a three-phase feeder, by "2" or by "1-2"
    controls: dict[str, Number | None] | UnsetType = UNSET  # tap ratios, and capacitors' shares switched in
    outputs: dict[str, Output] | UnsetType = UNSET  # of the devices in the meter's zone, by name
    time_of_day: Number | UnsetType = UNSET  # in seconds, by which an agent knows what the sun can give


class Telemetry(Reading, frozen=True):
    """A reading as its agent forwards it to the coordinator, unrepaired."""


def channels_of(reading: Reading) -> dict[Channel, float]:
    """Every number of a reading that is not missing, by its name."""
    values: dict[Channel, float] = {}
    _enter_bus(values, "", reading)
    if reading.phases is not UNSET:
        for key, phase in reading.phases.items():
            _enter_bus(values, key, phase)
    for to, line in reading.lines.items():
        _enter_line(values, "", to, line)
        if line.phases is not UNSET:
            for key, flow in line.phases.items():
                _enter_line(values, key, to, flow)
    if reading.controls:
        for name, position in reading.controls.items():
            if position is not None:
                values[Channel("control", name)] = position
    if reading.generator_q is not UNSET and reading.generator_q is not None:
        values[Channel("generator_q")] = reading.generator_q
    if reading.outputs:
        for name, output in reading.outputs.items():
            given = zip(output_channels(name), (output.p, output.q, output.most), strict=True)
            values.update((channel, value) for channel, value in given if value is not None)
    if reading.time_of_day is not UNSET:
        values[TIME_OF_DAY] = reading.time_of_day
    return values


def _enter_bus(values: dict[Channel, float], key: str, part: Reading | PhaseReading) -> None:
    voltage, p, q = bus_channels(key)
    if part.voltage is not None:
        values[voltage] = part.voltage
    if part.p is not None:
        values[p] = part.p
    if part.q is not None:
        values[q] = part.q


def _enter_line(values: dict[Channel, float], key: str, to: str, flow: LineReading | PhaseFlow) -> None:
    p, q, current = line_channels(key, to)
    if flow.p is not None:
        values[p] = flow.p
    if flow.q is not None:
        values[q] = flow.q
    if flow.current is not None:
        values[current] = flow.current
