"""The two voltage stability indices of a three-phase feeder.

Both give the balanced values on a feeder whose three phases are alike and uncoupled.

Both measure each voltage against what it would be with no load at the present taps and capacitors, or a
regulator's boost would cancel the sag that they are to show. VSIA must stay a sum of what each bus can
read, so its no-load voltage is taken in two parts. Each line's term loses its value at the circuit's own
settings. Each regulator and capacitor then takes off what its departure from that setting adds to all the
lines together, to first order.
"""

from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Mask
from voltswarm.grid.memo import once_each
from voltswarm.grid.three_phase.equations import equations_of
from voltswarm.grid.three_phase.flow import is_normal
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.outline import PHASES, no_load_voltage

_TAP_CHANGE = 0.05  # in the logarithm of a ratio, over which its effect is measured


class NoLoad(NamedTuple):
    """ln|V|² at the sending end of each link with no load, as a mean over its phases.

    Links go by the bus that they feed, and controls by their place in the circuit's `controls`.
    """

    level: Floats  # at the circuit's own settings
    gain: Floats  # controls by links: the rise for each unit of a capacitor's share, or of ln(tap ratio)


@once_each
def no_load_of(layout: Layout) -> NoLoad:
    circuit = layout.circuit

    def level_of(voltage: Complexes) -> Floats:
        return _mean_log_by_link(layout, np.abs(voltage[layout.outlet_node]) ** 2, layout.live_outlets)

    def level_with(base: Floats, control: int, setting: float) -> Floats:
        settings = base.copy()
        settings[control] = setting
        return level_of(no_load_voltage(circuit, settings))

    level = level_of(layout.no_load)
    own = circuit.settings
    # A tap does more with capacitors in than out, so its gain is taken halfway between.
    halfway = np.where([element.kind == "capacitor" for element in circuit.elements], 0.5, own)
    gain = np.empty((len(circuit.controls), len(level)))
    for place, control in enumerate(circuit.controls):
        if circuit.elements[control].kind == "regulator":
            lower = level_with(halfway, control, own[control] * np.exp(-_TAP_CHANGE))
            gain[place] = (level_with(halfway, control, own[control]) - lower) / _TAP_CHANGE
        else:
            gain[place] = level_with(own, control, 1.0) - level_with(own, control, 0.0)
    return NoLoad(level, gain)


def vsi(layout: Layout, voltage: Complexes, demand: Complexes, settings: Floats) -> float | None:
    """[ln det J − ln det J at no load + Σ ln(|V|² / |V at no load|²)] / N; None at or past a fold.

    J is the real Jacobian of the circuit's current equation. The sum is over the N live nodes that are not
    at the source's bus. No load is taken at the same settings.
    """
    circuit = layout.circuit
    counted = np.flatnonzero(layout.live & (circuit.node_bus != layout.feeder.order[0]))
    equations = equations_of(circuit, demand, settings)
    reduction = equations.reduction
    pivots = equations.pivots_at(reduction.kept(voltage))
    if not len(counted) or not ((pivots > 0).all() or is_normal(circuit, voltage, demand, settings)):
        return None
    determinant = np.log(np.abs(pivots / reduction.no_load_pivots)).sum()
    voltages = 2 * np.log(np.abs(voltage[counted] / reduction.whole_no_load[counted])).sum()
    return float((determinant + voltages) / len(counted))


def outlet_terms(layout: Layout, voltage: Complexes, settings: Floats) -> Floats:
    """The term d of each outlet, as if all three phases carried what it does."""
    feeder = layout.feeder
    sending = voltage[layout.outlet_node]
    current = PHASES * layout.outlet_currents(voltage, settings)
    impedance = feeder.impedance[layout.outlet_child].conj()
    upstream = feeder.path[feeder.parent[layout.outlet_child]]
    drop = (impedance * sending * current.conj()).real
    return np.abs(sending) ** 2 - 2 * drop - 2 * np.abs(current) ** 2 * (impedance * upstream).real


def vsia(layout: Layout, voltage: Complexes, settings: Floats, lines: Mask | None = None) -> float | None:
    """The mean over the links of the mean of ln(d / |V at no load|²) over each one's live outlets.

    With `lines`, only the links into the marked buses count. None if some d ≤ 0.
    """
    counted = layout.live_outlets
    if lines is not None:
        counted = counted & lines[layout.outlet_child]
    terms = outlet_terms(layout, voltage, settings)
    if not counted.any() or not terms[counted].min() > 0:
        return None
    no_load = no_load_of(layout)
    level = no_load.level + _departures(layout, settings) @ no_load.gain
    links = np.unique(layout.outlet_child[counted])
    return float((_mean_log_by_link(layout, terms, counted) - level)[links].mean())


def _departures(layout: Layout, settings: Floats) -> Floats:
    circuit = layout.circuit
    departures = []
    for control in circuit.controls:
        if circuit.elements[control].kind == "regulator":
            departures.append(np.log(settings[control] / circuit.settings[control]))
        else:
            departures.append(settings[control] - circuit.settings[control])
    return np.array(departures)


def _mean_log_by_link(layout: Layout, by_outlet: Floats, counted: Mask) -> Floats:
    """By the bus that each link feeds; 0 where none of its outlets is counted."""
    child = layout.outlet_child[counted]
    buses = len(layout.feeder.order)
    sums = np.bincount(child, np.log(by_outlet[counted]), buses)
    return sums / np.maximum(np.bincount(child, minlength=buses), 1)
