"""The grid that an analysis works on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.continuation import Nose, find_nose
from voltswarm.grid.dependent_loads import at_present_power
from voltswarm.grid.errors import InputError
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING, warnings_first
from voltswarm.grid.three_phase.controls import Controls
from voltswarm.grid.three_phase.flow import is_normal, solve_flow
from voltswarm.grid.three_phase.growth import Growth
from voltswarm.readers.grids.formats import load_grid

_LARGEST_SCALE = 1e6


def load_case(
    case: Grid | str | Path, three_phase: bool, scale: float, reactive_limits: bool
) -> tuple[Grid, float]:
    """The case, with its warnings ahead of its other notes, and the scale that is still to be applied.

    Balanced loads that depend on their voltage are scaled here, and then held at the power that they draw.
    """
    grid = load_grid(case, three_phase=three_phase)
    if grid.has_dependent_loads and grid.circuit is None:
        grid = at_present_power(scaled_case(grid, scale), reactive_limits=reactive_limits)
        scale = 1.0
    notes = warnings_first(grid.notes)
    if notes != grid.notes:
        grid = replace(grid, notes=notes)
    return grid, scale


def scaled_case(grid: Grid, scale: float) -> Grid:
    """The case with its loads and generator power multiplied."""
    if not 0 <= scale <= _LARGEST_SCALE:
        raise InputError(f"the scale must be a number from 0 to {_LARGEST_SCALE:,.0f}, not {scale}")
    return grid if scale == 1 else grid.scaled(scale)


def settled_case(given: Grid, scale: float) -> Grid:
    """The scaled case, with the taps and capacitors that a slow change to that load leaves.

    If the voltage collapses on the way, they are those at the collapse.
    """
    grid = scaled_case(given, scale)
    if given.circuit is None or grid.circuit is None or scale == 1:
        return grid
    controls = controls_of(given)
    demand = given.circuit.demand
    voltage = solve_flow(given.circuit) if controls.rules else None
    if voltage is None:
        return grid

    def past_the_scale(step: float, voltage: Complexes, settings: Floats) -> Floats:
        return np.array([step - abs(scale - 1)])

    growth = Growth(given.circuit, controls, demand, np.sign(scale - 1) * demand, voltage)
    growth.advance(past_the_scale)
    return replace(grid, circuit=replace(grid.circuit, settings=growth.settings))


@once_each
def controls_of(given: Grid) -> Controls:
    """Those of a three-phase feeder as it was read. Only an OpenDSS file has any."""
    assert given.circuit is not None
    if not given.circuit.script or not given.circuit.controls:
        return Controls(given.circuit)
    from voltswarm.readers.grids.opendss.controls import controls_of_script  # the engine is slow to import

    return controls_of_script(given)


def settled_controls(given: Grid, scale: float) -> tuple[str, ...]:
    """The notes for a `settled_case`."""
    if given.circuit is None or scale == 1 or not controls_of(given).rules:
        return held_controls(given, scale)
    return (
        f"The scale of {scale:g} multiplies the powers of the feeder's solved state. Taps and capacitors "
        "follow the load to that level, and loads do not give way as the voltage falls.",
        *controls_of(given).notes,
    )


def scaled_nose(given: Grid, scale: float, reactive_limits: bool) -> Nose | None:
    """The nose behind every command's loading. Its step is a multiple of the case as given, not as scaled.

    The case as given is followed, since its stored voltages belong to its own load.
    """
    return find_nose(given, reactive_limits=reactive_limits) if scale > 0 else None


def held_controls(grid: Grid, scale: float) -> tuple[str, ...]:
    """The note for a three-phase feeder that is taken away from its solved state."""
    if grid.circuit is None or scale == 1:
        return ()
    return (
        f"The scale of {scale:g} multiplies the powers of the feeder's solved state. "
        "Taps and capacitors stay where they were, and loads do not give way as the voltage falls.",
    )


@once_each
def collapsed_state(grid: Grid) -> Complexes | None:
    """The nodes' voltages in OpenDSS's solution of a three-phase feeder, if that is beyond the nose.

    The circuit cannot tell, since the powers drawn there have a normal solution too.
    """
    if grid.circuit is None or not grid.circuit.script:
        return None
    from voltswarm.readers.grids.opendss.engine import build_engine  # the engine is slow to import
    from voltswarm.readers.grids.opendss.state import EngineState

    engine = build_engine(grid.circuit.script, owner=grid)
    state = EngineState(engine, grid)
    voltage = state.voltage()
    load, generation = state.powers()
    return None if is_normal(grid.circuit, voltage, load - generation, state.settings()) else voltage


def collapsed_case(grid: Grid) -> tuple[str, ...]:
    """The warning for a three-phase feeder whose own solved state is beyond the nose."""
    if collapsed_state(grid) is None:
        return ()
    return (
        f"{WARNING}the feeder as given has COLLAPSED: its solved state is beyond the nose, where only loads "
        "that give way at low voltage keep a solution. The powers taken here are the reduced ones that they "
        "draw there.",
    )


def ignored_limits(grid: Grid) -> tuple[str, ...]:
    """The note for a result that leaves out generators' reactive limits, if the grid has any."""
    if not len(grid.limited):
        return ()
    return ("Generators' reactive limits are ignored. With them, collapse usually comes much sooner.",)
