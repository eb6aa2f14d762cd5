"""A zone's equations, and their derivatives.

Each slot's equation is a complex current that must be zero:

    admittances × slots  +  the ports' currents, conj(power / voltage)  −  the sources' currents

A port's current depends on the conjugate of its voltage, so Newton's method works in real numbers. Arrays of
slots end with one more for ground, and arrays of settings with a 1, so that the index -1 needs no special
care. Below, `rows` and `columns` say where in a system each slot's equation and unknown begin.
"""

from operator import ne
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.schur.terms import NOWHERE, Records, add_complex, add_pair, check_indices
from voltswarm.estimation.zones.interior import interior_nodes
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled

# A source is an entry whose value is a current, and so multiplies no slot.
_ENTRY = np.dtype(
    [
        ("row", np.intp),
        ("column", np.intp),
        ("value", complex),
        ("parameter", np.intp),
        ("exponent", np.intp),
        ("is_source", bool),
        ("ends_run", bool),  # the next entry has another row or parameter
    ],
    align=True,
)


class State(NamedTuple):
    """A zone's operating point."""

    slots: Complexes
    power: Complexes  # drawn at each port
    settings: Floats

    def copy(self) -> "State":
        return State(self.slots.copy(), self.power.copy(), self.settings.copy())


def slot_places(own_start: int, own: int, top_start: int, top: int) -> Indices:
    """Where in a real system each slot's pair begins."""
    own_places = range(own_start, own_start + 2 * own, 2)
    top_places = range(top_start, top_start + 2 * top, 2)
    return np.array([*own_places, *top_places, NOWHERE], np.intp)


class Equations:
    """A zone's network, as the arrays that the kernels below take."""

    def __init__(self, zone: Zone) -> None:
        self.nodes = zone.nodes
        self.own = zone.own_slots
        self.top = zone.top
        self.size = self.own + self.top + 1
        self.entries = _entries_of(zone)
        self.ports = np.array([(port.first, port.second) for port in zone.ports], np.intp).reshape(-1, 2)
        used = {
            *self.entries["row"].tolist(),
            *self.entries["column"].tolist(),
            *self.ports.ravel().tolist(),
        }
        check_indices("slot", used, self.size - 1)
        check_indices("parameter", set(self.entries["parameter"].tolist()), len(zone.parameters))
        self.indexed = np.array(zone.indexed, np.intp)
        check_indices("slot", zone.indexed, self.size - 1)
        self.line_conductors = np.array(
            [each.conductors * (each.kind == "line") for each in zone.parameters], np.intp
        )
        self.interior = interior_nodes(zone)
        # The most terms that `add_network`, `add_ports` and `add_currents` add together, and `add_causes`.
        self.linear_terms = 6 * len(self.entries) + 24 * len(self.ports)
        self.cause_terms = 2 * len(self.entries) + 8 * len(self.ports)


def _entries_of(zone: Zone) -> Records:
    given = zone.admittances
    values = map(complex, given.g, given.b)
    fields = zip(given.row, given.column, values, given.parameter, given.exponent, strict=True)
    entries = [(*each, False) for each in fields]
    entries += [(each.slot, -1, -complex(*each.current), each.parameter, 1, True) for each in zone.sources]
    runs = [(row, parameter) for row, _, _, parameter, _, _ in entries]
    ends = map(ne, runs, [*runs[1:], None])
    return np.array([(*entry, end) for entry, end in zip(entries, ends, strict=True)], _ENTRY)


@compiled
def raised(setting: float, exponent: int) -> float:
    """Lines have nearly all entries, and a general power takes much longer than their division."""
    return 1 / setting if exponent == -1 else setting**exponent


@compiled
def over_conjugate(voltage: complex) -> complex:
    """1 / conj(voltage). A kernel's complex division would raise at zero, where this gives NaN."""
    return voltage * (1 / (voltage.real * voltage.real + voltage.imag * voltage.imag))


@compiled
def across(ports: Indices, port: int, slots: Complexes) -> complex:
    return slots[ports[port, 0]] - slots[ports[port, 1]]


@compiled
def add_network(
    terms: Records,
    entries: Records,
    slots: Complexes,
    settings: Floats,
    rows: Indices,
    columns: Indices,
    side: int,
) -> None:
    """Add the derivative by the slots, and on one `side` minus the error, all without the ports."""
    current = 0j
    for k in range(len(entries)):
        entry = entries[k]
        value = entry["value"] * raised(settings[entry["parameter"]], entry["exponent"])
        row = rows[entry["row"]]
        if not entry["is_source"]:
            add_complex(terms, row, columns[entry["column"]], value, 0j)
            value *= slots[entry["column"]]
        current += value
        if entry["ends_run"]:
            add_pair(terms, row, side, -current)
            current = 0j


@compiled
def add_ports(
    terms: Records,
    ports: Indices,
    slots: Complexes,
    power: Complexes,
    rows: Indices,
    columns: Indices,
    side: int,
) -> None:
    """The same for the ports."""
    for port in range(len(ports)):
        for end in range(2):
            # Seen from either end, the current drawn there is conj(power / (here − there)).
            here = ports[port, end]
            there = ports[port, 1 - end]
            for_each_unit = over_conjugate(slots[here] - slots[there])
            drawn = power[port].conjugate() * for_each_unit
            slope = drawn * for_each_unit
            add_complex(terms, rows[here], columns[here], 0j, -slope)
            add_complex(terms, rows[here], columns[there], 0j, slope)
            add_pair(terms, rows[here], side, -drawn)


@compiled
def port_currents(ports: Indices, slots: Complexes, power: Complexes) -> Complexes:
    currents = np.empty(len(ports), np.complex128)
    for port in range(len(ports)):
        currents[port] = power[port].conjugate() * over_conjugate(across(ports, port, slots))
    return currents


@compiled
def add_currents(terms: Records, ports: Indices, currents: Complexes, rows: Indices, side: int) -> None:
    """Draw these currents at the ports, on one right side."""
    for port in range(len(ports)):
        add_pair(terms, rows[ports[port, 0]], side, -currents[port])
        add_pair(terms, rows[ports[port, 1]], side, currents[port])


@compiled
def _setting_slope(entries: Records, k: int, slots: Complexes, settings: Floats) -> complex:
    """The derivative of an entry's current by its parameter, times that parameter."""
    entry = entries[k]
    current = entry["value"] * raised(settings[entry["parameter"]], entry["exponent"])
    if not entry["is_source"]:
        current *= slots[entry["column"]]
    return entry["exponent"] * current


@compiled
def add_causes(
    terms: Records,
    entries: Records,
    ports: Indices,
    slots: Complexes,
    settings: Floats,
    rows: Indices,
    first_power: int,
) -> None:
    """Add the derivative by the ports' powers, and by the settings, whose columns follow theirs."""
    first_setting = first_power + 2 * len(ports)
    for port in range(len(ports)):
        by_power = over_conjugate(across(ports, port, slots))
        add_complex(terms, rows[ports[port, 0]], first_power + 2 * port, 0j, by_power)
        add_complex(terms, rows[ports[port, 1]], first_power + 2 * port, 0j, -by_power)
    slope = 0j
    for k in range(len(entries)):
        entry = entries[k]
        parameter = entry["parameter"]
        if parameter < 0:
            continue
        slope += _setting_slope(entries, k, slots, settings)
        if entry["ends_run"]:
            add_pair(terms, rows[entry["row"]], first_setting + parameter, slope * (1 / settings[parameter]))
            slope = 0j


@compiled
def weighted_gradient(
    entries: Records,
    ports: Indices,
    slots: Complexes,
    settings: Floats,
    weights: Complexes,
    multiple: float,
) -> Floats:
    """Of a weighted sum of the equations, where the ports draw this `multiple` of their powers.

    It is by each port's active and reactive power in turn, and then by the settings.
    """
    first_setting = 2 * len(ports)
    gradient = np.zeros(first_setting + len(settings) - 1)
    for port in range(len(ports)):
        weight = across(ports, port, weights).conjugate()
        by_power = multiple * weight * over_conjugate(across(ports, port, slots))
        gradient[2 * port] = by_power.real
        gradient[2 * port + 1] = by_power.imag
    slope = 0j
    for k in range(len(entries)):
        entry = entries[k]
        parameter = entry["parameter"]
        if parameter < 0:
            continue
        slope += _setting_slope(entries, k, slots, settings)
        if entry["ends_run"]:
            weighted = weights[entry["row"]].conjugate() * slope
            gradient[first_setting + parameter] += weighted.real / settings[parameter]
            slope = 0j
    return gradient
