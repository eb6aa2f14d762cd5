"""What a real meter may send, and how that becomes a `Reading`.

Inside, every value is per unit and every time is Unix seconds. A meter may instead name its units, and give
its time in milliseconds, as ISO 8601 text, or not at all. The process that hosts its agent converts each
message once, with the `Bases` of that bus, so nothing further in knows about units.

No unit is ever guessed, since a wrong guess could make a failing feeder look safe. A value that no feeder
could show is taken for a mistake in the units, and its whole reading is refused.
"""

from datetime import datetime
from math import sqrt
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from voltswarm.broker.messages.fields import Name, Number, Part, Versioned
from voltswarm.broker.messages.readings import LineReading, Output, PhaseFlow, PhaseReading, Reading

_PREFIXES = {"k": 1e3, "M": 1e6}
# As seconds this is the year 5138, and as milliseconds 1973, so the two cannot be confused.
_FIRST_MILLISECOND = 1e11
# Per unit. It is below √3, so that a line-to-line voltage cannot pass for one to neutral.
_HIGHEST_VOLTAGE = 1.5
_HIGHEST_BETWEEN_PHASES = 2 * _HIGHEST_VOLTAGE  # the two halves of a split-phase supply add up
_HIGHEST_CONTROL = 2.0


class Units(Part, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The unit of each kind of value in a reading. A bus's own voltage in V or kV needs `across` too."""

    voltage: Literal["V", "kV", "pu"] | None = None
    across: Literal["line-to-line", "line-to-neutral"] | None = None
    p: Literal["W", "kW", "MW", "pu"] | None = None
    q: Literal["var", "kvar", "Mvar", "VAr", "kVAr", "MVAr", "pu"] | None = None
    current: Literal["A", "kA", "pu"] | None = None


class MeterReading(Versioned, frozen=True, tag="reading"):
    """A reading as a meter sends it: per unit unless it has `units`, and of this moment if it has no time."""

    bus: Name
    time: Number | Annotated[str, Meta(max_length=64)] | UnsetType = UNSET
    units: Units | UnsetType = UNSET
    voltage: Number | None = None
    p: Number | None = None
    q: Number | None = None
    lines: dict[str, LineReading] = msgspec.field(default_factory=dict)
    generator_q: Number | UnsetType | None = UNSET
    phases: dict[str, PhaseReading] | UnsetType = UNSET
    controls: dict[str, Number | None] | UnsetType = UNSET
    taps: dict[str, Number | None] | UnsetType = UNSET  # regulators' positions, in steps from neutral
    outputs: dict[str, Output] | UnsetType = UNSET
    time_of_day: Number | UnsetType = UNSET  # by default the local time of the agent's computer


class Bases(Struct, frozen=True, forbid_unknown_fields=True):
    """What one per unit is at a bus, and the most that its meters can plausibly read."""

    volts: float | None = None  # nominal, line to line; None if the grid states none
    watts: float | None = None  # of all phases together
    dc: bool = False
    most_power: float = 1e15  # per unit; it bounds currents too
    tap_steps: dict[str, float] = msgspec.field(default_factory=dict)  # of the regulators that report here

    @property
    def volts_to_neutral(self) -> float | None:
        if self.volts is None or self.dc:
            return self.volts
        return self.volts / sqrt(3)

    @property
    def amperes(self) -> float | None:
        if self.volts is None or self.watts is None:
            return None
        if self.dc:
            return self.watts / self.volts
        return self.watts / (sqrt(3) * self.volts)

    @property
    def phase_amperes(self) -> float | None:
        """For one conductor of a three-phase feeder, whose power is per unit of the whole base."""
        if self.volts_to_neutral is None or self.watts is None:
            return None
        return self.watts / self.volts_to_neutral


class BadReadingError(Exception):
    """A reading that fits the schema but cannot be used. `reason` is one word, for counting."""

    def __init__(self, reason: Literal["time", "units", "implausible"], cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


def to_reading(sent: MeterReading, bases: Bases, now: float) -> Reading:
    """A meter's message in per unit and Unix seconds. `now` is when it arrived.

    >>> sent = MeterReading("7", units=Units(p="kW"), p=250)
    >>> to_reading(sent, Bases(volts=11e3, watts=1e6), now=60).p
    0.25
    """
    convert = _Converter(sent.units, bases)
    generator_q = sent.generator_q
    if generator_q is not UNSET:
        generator_q = convert.power("q", generator_q)
    phases = sent.phases
    if phases is not UNSET:
        phases = {port: convert.port(port, values) for port, values in phases.items()}
    return Reading(
        bus=sent.bus,
        time=_unix_seconds(sent.time, now),
        voltage=convert.bus_voltage(sent.voltage),
        p=convert.power("p", sent.p),
        q=convert.power("q", sent.q),
        lines={to: convert.line(line) for to, line in sent.lines.items()},
        generator_q=generator_q,
        phases=phases,
        controls=_controls(sent, bases),
        outputs={name: convert.output(each) for name, each in (sent.outputs or {}).items()} or UNSET,
        time_of_day=sent.time_of_day,
    )


def _unix_seconds(time: float | str | UnsetType, now: float) -> float:
    if time is UNSET:
        return now
    if not isinstance(time, str):
        return time / 1000 if time >= _FIRST_MILLISECOND else time
    try:
        moment = datetime.fromisoformat(time)
    except ValueError:
        raise BadReadingError("time", f"{time!r} is not a time such as 2024-06-21T17:00:00Z") from None
    if moment.tzinfo is None:
        raise BadReadingError("time", f"{time!r} names no time zone; end it in Z or an offset such as +02:00")
    return moment.timestamp()


def _controls(sent: MeterReading, bases: Bases) -> dict[str, float | None] | UnsetType:
    controls = dict(sent.controls or {})
    for name, tap in (sent.taps or {}).items():
        if tap is not None and name in bases.tap_steps:
            if controls.get(name) is not None:
                raise BadReadingError("implausible", f'{name!r} is under both "taps" and "controls"')
            controls[name] = 1 + tap * bases.tap_steps[name]
    for name, value in controls.items():
        if value is not None and not 0 <= value <= _HIGHEST_CONTROL:
            raise BadReadingError(
                "implausible",
                f"control {name!r} is {value:g}; give a tap as its ratio, such as 1.0125, "
                'or in steps under "taps", and a capacitor as the share that is switched in',
            )
    return controls or sent.controls


class _Converter:
    """Turns each value of one message into per unit, and refuses those that cannot be right."""

    def __init__(self, units: Units | UnsetType, bases: Bases) -> None:
        self._units = units
        self._bases = bases

    def bus_voltage(self, value: float | None) -> float | None:
        base = self._bases.volts
        if value is not None and self._units and self._units.voltage in ("V", "kV") and not self._bases.dc:
            if self._units.across is None:
                raise BadReadingError("units", 'add "across": "line-to-line" or "line-to-neutral" to "units"')
            if self._units.across == "line-to-neutral":
                base = self._bases.volts_to_neutral
        return self._per_unit("voltage", value, base, 0, _HIGHEST_VOLTAGE)

    def port(self, port: str, values: PhaseReading) -> PhaseReading:
        """The port's name says what its voltage is across."""
        highest = _HIGHEST_BETWEEN_PHASES if "-" in port else _HIGHEST_VOLTAGE
        return PhaseReading(
            voltage=self._per_unit("voltage", values.voltage, self._bases.volts_to_neutral, 0, highest),
            p=self.power("p", values.p),
            q=self.power("q", values.q),
        )

    def line(self, line: LineReading) -> LineReading:
        phases = line.phases
        if phases is not UNSET:
            phases = {phase: self._conductor(flow) for phase, flow in phases.items()}
        return LineReading(
            p=self.power("p", line.p),
            q=self.power("q", line.q),
            current=self._current(line.current, self._bases.amperes),
            phases=phases,
        )

    def output(self, output: Output) -> Output:
        return Output(
            p=self.power("p", output.p), q=self.power("q", output.q), most=self.power("p", output.most)
        )

    def power(self, kind: Literal["p", "q"], value: float | None) -> float | None:
        most = self._bases.most_power
        return self._per_unit(kind, value, self._bases.watts, -most, most)

    def _conductor(self, flow: PhaseFlow) -> PhaseFlow:
        return PhaseFlow(
            p=self.power("p", flow.p),
            q=self.power("q", flow.q),
            current=self._current(flow.current, self._bases.phase_amperes),
        )

    def _current(self, value: float | None, base: float | None) -> float | None:
        most = self._bases.most_power
        return self._per_unit("current", value, base, -most, most)

    def _per_unit(
        self, kind: str, value: float | None, base: float | None, lowest: float, highest: float
    ) -> float | None:
        if value is None:
            return None
        unit = getattr(self._units, kind) if self._units else "pu"
        if unit is None:
            raise BadReadingError("units", f'"units" has no "{kind}", but the reading has such a value')
        if unit == "pu":
            converted = value
        elif base is None:
            raise BadReadingError(
                "units",
                f"the agent has no base for {unit}; send per unit, "
                "or deploy anew from a grid that states its nominal voltages",
            )
        else:
            converted = value * _PREFIXES.get(unit[0], 1.0) / base
        if lowest <= converted <= highest:
            return converted
        if self._units:
            cause = f'{kind} = {value:g} {unit} is {converted:.3g} per unit; check "units"'
        else:
            cause = f'{kind} = {value:g} cannot be per unit; if it is in volts, kW or the like, add "units"'
        raise BadReadingError("implausible", cause)
