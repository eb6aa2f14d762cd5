"""The two voltage stability indices of a three-phase feeder.

Both give the balanced values on a feeder whose three phases are alike and uncoupled.
"""

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Mask
from voltswarm.grid.three_phase.equations import equations_of
from voltswarm.grid.three_phase.flow import is_normal
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.outline import PHASES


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
    """The mean over the links of the mean of ln d over each one's live outlets; None if some d ≤ 0.

    With `lines`, only the links into the marked buses count.
    """
    live = layout.live[layout.outlet_node]
    if lines is not None:
        live &= lines[layout.outlet_child]
    terms = outlet_terms(layout, voltage, settings)[live]
    if not len(terms) or not terms.min() > 0:
        return None
    _, link, outlets = np.unique(layout.outlet_child[live], return_inverse=True, return_counts=True)
    return float((np.log(terms) / outlets[link]).sum() / len(outlets))
