"""The rules by which regulators and switched capacitors answer a slow change of load.

Each control watches *channels*: a voltage and a current at one conductor of an element, in volts and amperes.
Its *excess* says how far what it sees is outside its band, as a share, and it acts once that reaches zero.
Time delays only set the order in which controls act, since the load changes more slowly than any of them.

A regulator moves by the fewest taps that bring its voltage back into the band. That is where a slow change
would have left it, however long the step that a solver takes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf
from typing import Literal, NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.three_phase.reduction import reduction_of

NEAR = 1e-5  # an excess this close to zero has reached it
_CONTENT = -1.0  # the excess of a control that cannot or need not move
_SAME_SETTING = 1e-6
_AFFECTED = 0.3  # of a regulator's own volts a tap; one that gets more from another lies behind that one


class Channel(NamedTuple):
    """The voltage from one node to another, and the current into an element at one of its nodes."""

    start: int
    end: int  # or GROUND
    volts: float  # of 1 per unit
    element: int
    node: int
    amperes: float  # of 1 per unit


def _power(volts: list[complex], amperes: list[complex]) -> complex:
    return sum((v * i.conjugate() for v, i in zip(volts, amperes, strict=True)), 0j)


def _chosen(values: list[float], phase: int | str) -> float:
    if phase == "avg":
        return sum(values) / len(values)
    if isinstance(phase, str):
        return {"max": max, "min": min}[phase](values)
    return values[phase]


@dataclass(frozen=True)
class Regulator:
    """Voltages are those of the winding, and not of its voltage transformer."""

    element: int
    channels: tuple[Channel, ...]  # by phase
    phase: int | str  # the channel that it follows, or "max" or "min"
    low: float
    high: float
    compensation: complex  # the line drop compensator's impedance, in ohms
    compensation_by_size: float  # or the ohms of one that ignores angles
    ceiling: float  # on the winding's voltage, whatever the compensator asks
    step: float  # of the ratio, in the direction that raises the voltage
    ratios: tuple[float, float]  # the least and the greatest
    reverse_watts: float  # with more than this flowing backwards, it stays where it is

    def voltages(self, volts: list[complex], amperes: list[complex]) -> tuple[float, float]:
        """At the load centre, by the compensator, and at the winding."""
        phase = self.phase
        if isinstance(phase, str):
            sizes = [abs(each) for each in volts]
            phase = sizes.index(_chosen(sizes, phase))
        compensated = abs(volts[phase] + self.compensation * amperes[phase])
        return compensated - self.compensation_by_size * abs(amperes[phase]), abs(volts[phase])

    def needs(self, volts: list[complex], amperes: list[complex]) -> tuple[float, float]:
        """By how many volts it is too low, and by how many too high. Each is negative if it is not."""
        if self.reverse_watts < inf and _power(volts, amperes).real > self.reverse_watts:
            return -self.low, -self.low
        compensated, winding = self.voltages(volts, amperes)
        room_for_a_tap = self.ceiling - winding * (1 + 2 * abs(self.step))
        too_low = min(self.low - compensated, room_for_a_tap)
        return too_low, max(compensated - self.high, winding - self.ceiling)

    def excess(self, volts: list[complex], amperes: list[complex], ratio: float) -> float:
        too_low, too_high = self.needs(volts, amperes)
        excess = _CONTENT
        if self.taps_left(ratio, 1):
            excess = too_low / self.low
        if self.taps_left(ratio, -1):
            excess = max(excess, too_high / self.low)
        return excess

    def taps_left(self, ratio: float, way: int) -> int:
        """Upwards in voltage if `way` is 1, and downwards if it is -1."""
        last = self.ratios[way * self.step > 0]
        return int(abs((last - ratio) / self.step) + _SAME_SETTING)


@dataclass(frozen=True)
class CapacitorControl:
    element: int
    channels: tuple[Channel, ...]
    quantity: Literal["current", "voltage", "kvar", "pf"]
    voltage_phase: int | str  # a channel, or "avg", "max" or "min"
    current_phase: int | str
    on: float  # in primary amperes, volts or kvar; a power factor runs from 0 lagging over 1 to 2 leading
    off: float
    least_kvar: float  # below which a power factor does not switch it in
    override: tuple[float, float]  # the volts below which it is switched in, and above which out
    shares: tuple[float, ...]  # switched in, with no step and with each further one

    def needs(self, volts: list[complex], amperes: list[complex], share: float) -> tuple[float, float]:
        """Its excess towards one more step, and towards one fewer."""
        voltage = _chosen([abs(each) for each in volts], self.voltage_phase)
        kva = _power(volts, amperes) / 1000
        if self.quantity == "voltage":
            more, fewer = self.on - voltage, voltage - self.off
        elif self.quantity == "pf":
            factor = abs(kva.real) / abs(kva) if kva else 1.0
            if kva.real * kva.imag < 0:
                factor = 2 - factor
            more, fewer = min(self.on - factor, kva.imag / self.least_kvar - 1), factor - self.off
        else:
            flow = kva.imag
            if self.quantity == "current":
                flow = _chosen([abs(each) for each in amperes], self.current_phase)
            more, fewer = flow - self.on, self.off - flow
        size = max(abs(self.on), abs(self.off), 1.0)
        sagging = (self.override[0] - voltage) / max(voltage, 1.0)
        swelling = (voltage - self.override[1]) / max(voltage, 1.0)
        more = max(min(more / size, -swelling), sagging)
        fewer = max(min(fewer / size, -sagging), swelling)
        return more if share < 1 - _SAME_SETTING else _CONTENT, fewer if share > 0 else _CONTENT

    def excess(self, volts: list[complex], amperes: list[complex], share: float) -> float:
        return max(self.needs(volts, amperes, share))

    def switched(self, volts: list[complex], amperes: list[complex], share: float) -> float:
        more, fewer = self.needs(volts, amperes, share)
        if more > fewer:
            return min(each for each in self.shares if each > share + _SAME_SETTING)
        return max(each for each in self.shares if each < share - _SAME_SETTING)


class Controls:
    """A circuit's controls. They fit any circuit with the same nodes and elements.

    Attributes:
        notes: Which controls of the feeder's file are not among them.
    """

    def __init__(
        self, circuit: Circuit, rules: Sequence[Regulator | CapacitorControl] = (), notes: Sequence[str] = ()
    ) -> None:
        self._circuit = circuit
        self.rules = tuple(rules)
        self.notes = tuple(notes)
        self.elements: Indices = np.array([rule.element for rule in rules], np.intp)
        channels = [channel for rule in rules for channel in rule.channels]
        self._ends = np.array([(each.start, each.end) for each in channels], np.intp).reshape(-1, 2).T
        self._volts = np.array([each.volts for each in channels])
        stops = np.cumsum([len(rule.channels) for rule in rules], dtype=np.intp).tolist()
        self._parts = [
            slice(stop - len(each.channels), stop) for each, stop in zip(rules, stops, strict=True)
        ]
        entries = circuit.entries
        rows = [np.flatnonzero((entries.element == c.element) & (entries.row == c.node)) for c in channels]
        lengths = np.array([len(row) for row in rows], np.intp)
        chosen = np.concatenate([np.empty(0, np.intp), *rows])
        self._entries = type(entries)(*(column[chosen] for column in entries))
        self._first_entries = np.cumsum(lengths) - lengths
        self._amperes = np.array([each.amperes for each in channels])

    def excesses(self, voltage: Complexes, settings: Floats) -> Floats:
        """Of each control, in a state with these voltages at the nodes."""
        watched = zip(
            self.rules, self._readings(voltage, settings), settings[self.elements].tolist(), strict=True
        )
        return np.array([rule.excess(*reading, setting) for rule, reading, setting in watched])

    def moved(self, voltage: Complexes, settings: Floats, due: Sequence[int]) -> Floats:
        """The settings after the `due` controls have acted: the regulators, or else one capacitor."""
        readings = self._readings(voltage, settings)
        moved = settings.copy()
        raised = np.zeros(len(self.rules))  # volts, by the regulators that have moved so far
        for number in sorted(due, key=self._turns.__getitem__):
            rule = self.rules[number]
            setting = float(settings[rule.element])
            if isinstance(rule, CapacitorControl):
                if not raised.any():
                    moved[rule.element] = rule.switched(*readings[number], setting)
                break
            too_low, too_high = rule.needs(*readings[number])
            way = 1 if too_low > too_high and rule.taps_left(setting, 1) else -1
            needed = (too_low if way > 0 else too_high) + NEAR * rule.low - way * raised[number]
            taps = min(ceil(needed / (rule.low * abs(rule.step))), rule.taps_left(setting, way))
            if taps > 0:
                moved[rule.element] += way * taps * rule.step
                raised += way * taps * self._volts_a_tap[number]
        return moved

    def _readings(self, voltage: Complexes, settings: Floats) -> list[tuple[list[complex], list[complex]]]:
        if not self.rules:
            return []
        start, end = np.append(voltage, 0)[self._ends]  # GROUND indexes the last
        volts = (self._volts * (start - end)).tolist()
        terms = self._entries.at(settings) * voltage[self._entries.column]
        amperes = (self._amperes * np.add.reduceat(terms, self._first_entries)).tolist()
        return [(volts[part], amperes[part]) for part in self._parts]

    @cached_property
    def _volts_a_tap(self) -> Floats:
        """How one tap of each regulator (rows) raises what each sees (columns), at no load."""

        def seen(settings: Floats) -> Floats:
            readings = self._readings(reduction_of(self._circuit, settings).whole_no_load, settings)
            pairs = zip(self.rules, readings, strict=True)
            return np.array(
                [rule.voltages(*its)[0] if isinstance(rule, Regulator) else 0 for rule, its in pairs]
            )

        before = seen(self._circuit.settings)
        effects = np.zeros((len(self.rules), len(self.rules)))
        for number, rule in enumerate(self.rules):
            if isinstance(rule, Regulator):
                settings = self._circuit.settings.copy()
                settings[rule.element] += rule.step
                effects[number] = seen(settings) - before
        return effects

    @cached_property
    def _turns(self) -> list[float]:
        """Regulators act from the substation outwards, and then capacitors in the order given."""
        effects = self._volts_a_tap
        ahead = (effects > _AFFECTED * effects.diagonal()).sum(axis=0).tolist()
        return [
            count if isinstance(rule, Regulator) else inf
            for rule, count in zip(self.rules, ahead, strict=True)
        ]
