"""What a zone's meter should read in a given state."""

import numpy as np

from voltswarm.estimation.schur.terms import NOWHERE, Records, add, check_indices
from voltswarm.estimation.zones.zone import Channel, Zone, bus_channels, line_channels
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled

_LEAST_SHARE = 0.3  # of a current's reading; a magnitude says nothing while the estimate has no direction

# A probe says what a channel reads: its kind, and the two slots, or the port or setting, that it depends on.
_VOLTAGE, _PORT_P, _PORT_Q, _CONTROL, _OUTLET_P, _OUTLET_Q, _CURRENT = range(7)
_PROBE = np.dtype([("kind", np.intp), ("first", np.intp), ("second", np.intp)], align=True)
TERMS_OF_A_CHANNEL = 5


class Meter:
    """Its channels are in this order: voltages, ports' p and q, controls, outlets' p, q and current."""

    def __init__(self, zone: Zone) -> None:
        self.ports = [k for k, port in enumerate(zone.ports) if zone.reads_power and port.bus == zone.bus]
        self.controls = [
            k for k, each in enumerate(zone.parameters) if each.kind in ("regulator", "capacitor")
        ]
        self.channels = [bus_channels(span.key)[0] for span in zone.voltmeters]
        probes = [(_VOLTAGE, span.first, span.second) for span in zone.voltmeters]
        for part, kind in enumerate((_PORT_P, _PORT_Q), start=1):
            self.channels += [bus_channels(zone.ports[k].key)[part] for k in self.ports]
            probes += [(kind, k, -1) for k in self.ports]
        self.channels += [Channel("control", zone.parameters[k].name) for k in self.controls]
        probes += [(_CONTROL, k, -1) for k in self.controls]
        for part, kind in enumerate((_OUTLET_P, _OUTLET_Q, _CURRENT)):
            self.channels += [line_channels(each.key, each.to)[part] for each in zone.outlets]
            probes += [(kind, each.node, zone.nodes + k) for k, each in enumerate(zone.outlets)]
        ends = [end for span in zone.voltmeters for end in (span.first, span.second)]
        check_indices("slot", [*ends, *(each.node for each in zone.outlets)], zone.own_slots + zone.top)
        self.probes = np.array(probes, _PROBE)

        self.is_voltage = self.probes["kind"] == _VOLTAGE
        self.is_flow = ~self.is_voltage & (self.probes["kind"] != _CONTROL)

    def places_of(self, quantity: str) -> list[int]:
        """Among the `channels`."""
        return [k for k, channel in enumerate(self.channels) if channel.quantity == quantity]

    def columns(self, slots: Indices, powers: int, settings: int) -> Indices:
        """Of each probe's two unknowns, given where the slots are, and where the others begin."""
        columns = []
        for kind, first, second in self.probes.tolist():
            if kind in (_PORT_P, _PORT_Q):
                columns.append((powers + 2 * first, NOWHERE))
            elif kind == _CONTROL:
                columns.append((settings + first, NOWHERE))
            else:
                columns.append((slots[first], slots[second]))
        return np.array(columns, np.intp).reshape(-1, 2)


@compiled
def _probed(
    probes: Records, k: int, slots: Complexes, power: Complexes, settings: Floats
) -> tuple[float, complex, complex]:
    """A channel's value, and its gradient by each of its two unknowns.

    A real value's gradient by a complex unknown is written as one complex number.
    """
    kind = probes[k]["kind"]
    first = probes[k]["first"]
    second = probes[k]["second"]
    if kind == _VOLTAGE:
        across = slots[first] - slots[second]
        direction = across * (1 / abs(across))
        return abs(across), direction, -direction
    if kind == _CURRENT:
        return abs(slots[second]), 0j, slots[second] * (1 / (abs(slots[second]) + 1e-300))
    if kind == _CONTROL:
        return settings[first], 1 + 0j, 0j
    part = 1j if kind in (_PORT_Q, _OUTLET_Q) else 1 + 0j  # of a complex power
    if kind in (_PORT_P, _PORT_Q):
        return (power[first] * part.conjugate()).real, part, 0j
    by_voltage = part * slots[second]
    return (slots[first] * by_voltage.conjugate()).real, by_voltage, part.conjugate() * slots[first]


@compiled
def checked_values(
    probes: Records,
    slots: Complexes,
    power: Complexes,
    settings: Floats,
    read: Floats,
    deviation: Floats,
    weights: Floats,
) -> tuple[Floats, bool]:
    """The readings that stand, and the state's values for the others.

    Also whether some current is *wild*: so far above the estimate that it took no part in it, and so has no
    residual.
    """
    checked = np.empty(len(probes))
    has_wild_current = False
    for k in range(len(probes)):
        predicted = _probed(probes, k, slots, power, settings)[0]
        is_wild = probes[k]["kind"] == _CURRENT and _LEAST_SHARE * read[k] - predicted > deviation[k]
        has_wild_current |= is_wild
        checked[k] = read[k] if weights[k] > 0 and not is_wild else predicted
    return checked, has_wild_current


@compiled
def add_readings(
    terms: Records,
    probes: Records,
    slots: Complexes,
    power: Complexes,
    settings: Floats,
    read: Floats,
    weights: Floats,
    columns: Indices,
    side: int,
) -> None:
    """Add a weighted row for each channel, as the system's first rows, and on one `side` its residual."""
    for k in range(len(probes)):
        predicted, by_first, by_second = _probed(probes, k, slots, power, settings)
        weight = weights[k]
        if probes[k]["kind"] == _CURRENT and predicted < _LEAST_SHARE * read[k]:
            weight = 0.0
        add(terms, k, side, weight * (read[k] - predicted))
        for end in range(2):
            gradient = by_second if end else by_first
            add(terms, k, columns[k, end], weight * gradient.real)
            add(terms, k, columns[k, end] + 1, weight * gradient.imag)
