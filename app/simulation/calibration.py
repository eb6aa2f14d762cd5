"""The agents' alarm rule, with the VSIA thresholds that match its levels of loading on the model."""

from dataclasses import replace

import numpy as np

from voltswarm.agents.config import AlarmRule
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.grid.three_phase.outline import with_ports
from voltswarm.scenarios.schema import Alarm
from voltswarm.simulation.model import Model
from voltswarm.stability.vsi.index import calibrate_threshold
from voltswarm.stability.vsi.phases import vsia

_HIGHEST_LOADING = 0.99  # at the nose itself VSIA may have no value


def alarm_rule(alarm: Alarm, model: Model, notes: list[str], fallback: AlarmRule | None = None) -> AlarmRule:
    """What the user should know of the calibration is added to `notes`.

    `fallback` serves if there is nothing to calibrate on, as when switching has cut off all load.
    """
    if alarm.vsia_threshold is None:
        try:
            thresholds = _calibrated(alarm, model, notes if fallback is None else [])
        except InputError:
            if fallback is None:
                raise
            return fallback
    else:
        thresholds = (alarm.vsia_threshold, alarm.vsia_threshold)
    return AlarmRule(
        method=alarm.method,
        loading=(alarm.warning, alarm.critical),
        vsia=thresholds,
        undervoltage=alarm.undervoltage,
        hysteresis=alarm.hysteresis,
    )


def _calibrated(alarm: Alarm, model: Model, notes: list[str]) -> tuple[float, float]:
    grid = model.grid
    if grid.load.real.sum() <= max(grid.generation[grid.pq].real.sum(), 0):
        notes.append(f"{grid.name} has no net load of its own, so VSIA is calibrated on equal loads.")
        grid = _equally_loaded(grid)
    try:
        warning = _vsia_at(grid, model, alarm.warning)
        critical = _vsia_at(grid, model, min(alarm.critical, _HIGHEST_LOADING))
    except (NotApplicableError, SolverError) as error:
        raise InputError(
            f"{error}\nVSIA cannot be calibrated on this grid; set alarm.vsia_threshold."
        ) from None
    return warning, min(warning, critical)


def _vsia_at(grid: Grid, model: Model, loading: float) -> float:
    circuit = grid.circuit
    if circuit is None or model.partition is None:
        return calibrate_threshold(
            grid, loading, reactive_limits=model.reactive_limits, lines=model.metered_lines
        )
    fold = find_fold(circuit)
    if fold is None:
        raise NotApplicableError(f"{grid.name}: no multiple of its loads collapses")
    # A term can lose its logarithm before the nose, as beyond a centre tap. A lower load then stands in.
    for share in loading * np.linspace(1, 0.1, 19):
        voltage = solve_flow(circuit, share * fold.multiple * circuit.demand)
        value = (
            None
            if voltage is None
            else vsia(model.partition.layout, voltage, circuit.settings, model.metered_lines)
        )
        if value is not None:
            return value
    raise NotApplicableError(f"{grid.name}: VSIA has no value at {loading:.0%} of the nose")


def _equally_loaded(grid: Grid) -> Grid:
    if (circuit := grid.circuit) is not None:
        if not len(circuit.load):
            circuit = with_ports(circuit, list(zip(*layout_of(feeder_of(grid)).services, strict=True)))
        by_port = np.full(len(circuit.load), 0.01 + 0.003j)
        return replace(grid, circuit=replace(circuit, load=by_port, generation=np.zeros_like(by_port)))
    load = np.full(grid.size, 0.01 if grid.dc else 0.01 + 0.003j, complex)
    return replace(grid, load=load, generation=np.zeros_like(load))
