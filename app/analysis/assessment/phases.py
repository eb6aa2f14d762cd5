"""The assessment of a three-phase feeder."""

from typing import Any

import numpy as np

from voltswarm.analysis.assessment.findings import BOUNDS, NO_COLLAPSE, STATE, UNSOLVED, Findings
from voltswarm.analysis.assessment.first_limit import FIRST_LIMIT, add_limits, phase_judging
from voltswarm.analysis.scaled_case import collapsed_case, collapsed_state, settled_controls
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.circuit import GROUND, Circuit
from voltswarm.grid.errors import NotApplicableError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.three_phase.flow import PhaseFlow, phase_flow
from voltswarm.grid.three_phase.layout import Layout, layout_of
from voltswarm.grid.three_phase.nose import Fold, find_fold
from voltswarm.stability.brouwer.ports import PortNetwork
from voltswarm.stability.vsi.phases import vsi, vsia

_MARGIN = ("loadability", "weakest_bus", "weakest_phase", "_nose")
_STATE = (*STATE, "vmin_phase", "vmax_phase", "voltages_pu")
_INDICES = ("vsi", "vsia", "certified_gain")
_BALANCED_ONLY = (*BOUNDS, "bolognani", "simpson_porco", "wang")
_BEYOND = "the feeder's state is beyond the nose"
_MOST_PORTS_TO_CERTIFY = 1_000  # `screen` takes more, in seconds and gigabytes


def assess_phases(given: Grid, grid: Grid, scale: float) -> Findings:
    """`grid` is the feeder `given`, settled at `scale`."""
    layout = layout_of(feeder_of(grid))
    circuit = layout.circuit
    found = Findings()
    found.values["taps"] = _taps(circuit)
    found.values["capacitors"] = _capacitors(circuit)
    found.withhold(_BALANCED_ONLY, "defined for balanced grids only")
    found.notes += settled_controls(given, scale)
    collapse = collapsed_case(given)
    found.notes += collapse
    if collapse and scale >= 1:
        _add_collapse(found, layout, collapsed_state(given) if scale == 1 else None)
        return found

    flow = phase_flow(circuit)
    found.values["flow"] = flow
    found.settle_solvable(flow.status)
    if flow.status == "not converged":
        found.withhold(("collapsed",), UNSOLVED[flow.status])
    else:
        found.values["collapsed"] = not flow.solved
    found.attempt(_MARGIN, lambda: _margin(grid, circuit))
    add_limits(found, grid, phase_judging(layout, found.values["_nose"]))
    if not flow.solved:
        found.withhold((*_STATE, *_INDICES), UNSOLVED[flow.status])
        return found
    found.values |= _state(layout, flow.voltage)
    found.values["vsi"] = vsi(layout, flow.voltage, circuit.demand, circuit.settings)
    found.values["vsia"] = vsia(layout, flow.voltage, circuit.settings)
    for name, part in (("vsi", "the determinant"), ("vsia", "a line's term")):
        if found.values[name] is None:
            reason = f"{part} is not positive, so it has no logarithm"
            found.withhold((name,), reason if grid.size > 1 else f"{grid.name} has no lines")
    found.attempt(("certified_gain",), lambda: (_certified_gain(circuit, flow.voltage),))
    return found


def _add_collapse(found: Findings, layout: Layout, voltage: Complexes | None) -> None:
    """The reduced powers of such a state have a loadability above 1, which would pass for safety."""
    found.values["solvable"] = False
    found.values["collapsed"] = True
    found.values["limits"] = "undervoltage"
    found.withhold((*_MARGIN, *_INDICES, *FIRST_LIMIT, "breaches", "limits_no_load"), _BEYOND)
    if voltage is None:
        found.withhold(_STATE, _BEYOND)
        voltage = np.full(layout.circuit.size, np.nan, complex)
    else:
        found.values |= _state(layout, voltage)
    found.values["flow"] = PhaseFlow("no solution", voltage)


def _margin(grid: Grid, circuit: Circuit) -> tuple[float, BusId, str, Fold]:
    fold = find_fold(circuit)
    if fold is None:
        raise NotApplicableError(NO_COLLAPSE)
    return fold.multiple, grid.bus_ids[fold.weakest_bus], fold.weakest_phase, fold


def _state(layout: Layout, voltage: Complexes) -> dict[str, Any]:
    circuit = layout.circuit
    grid = layout.feeder.grid
    first, second = layout.services
    bus = circuit.node_bus[first]
    magnitude = layout.service_voltages(voltage)
    outside = (magnitude < grid.v_min[bus] - 1e-9) | (magnitude > grid.v_max[bus] + 1e-9)
    nodes = zip(circuit.node_bus.tolist(), circuit.node_phase.tolist(), np.abs(voltage).tolist(), strict=True)
    state = {
        "losses_mw": _losses(circuit, voltage) * grid.base_mva,
        "buses_outside_limits": len(np.unique(bus[outside])),
        "voltages_pu": {f"{grid.bus_ids[at]}.{phase}": size for at, phase, size in nodes},
    }
    for name, service in (("vmin", magnitude.argmin()), ("vmax", magnitude.argmax())):
        ends = [node for node in (first[service], second[service]) if node != GROUND]
        state[f"{name}_pu"] = float(magnitude[service])
        state[f"{name}_bus"] = grid.bus_ids[bus[service]]
        state[f"{name}_phase"] = "-".join(str(circuit.node_phase[node]) for node in ends)
    return state


def _losses(circuit: Circuit, voltage: Complexes) -> float:
    """In all elements but the sources. Currents come first, since a switch's terms nearly cancel."""
    entries = circuit.entries
    inside = np.array([element.emf is None for element in circuit.elements])[entries.element]
    current = np.zeros(circuit.size, complex)
    np.add.at(current, entries.row[inside], (entries.at(circuit.settings) * voltage[entries.column])[inside])
    return float(np.vdot(current, voltage).real)


def _taps(circuit: Circuit) -> dict[str, int]:
    return {
        element.name.partition(".")[2]: round((setting - 1) / element.tap_step)
        for element, setting in zip(circuit.elements, circuit.settings.tolist(), strict=True)
        if element.kind == "regulator" and element.tap_step
    }


def _capacitors(circuit: Circuit) -> dict[str, float]:
    return {
        element.name.partition(".")[2]: setting * element.closed
        for element, setting in zip(circuit.elements, circuit.settings.tolist(), strict=True)
        if element.kind == "capacitor"
    }


def _certified_gain(circuit: Circuit, voltage: Complexes) -> float:
    if len(circuit.port_from) > _MOST_PORTS_TO_CERTIFY:
        raise NotApplicableError(f"left to screen above {_MOST_PORTS_TO_CERTIFY:,} phases of loads")
    return PortNetwork(circuit, circuit.settings).certificate_at(voltage, circuit.demand).admissible_gain()
