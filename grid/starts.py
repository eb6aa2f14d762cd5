"""Where the solvers start from, and how they recognise the normal solution."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from voltswarm.grid.curve import Curve, Point
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import PQ, SLACK, Complexes, Grid, Indices
from voltswarm.grid.network import conditioned, network_of
from voltswarm.grid.newton import fill_power
from voltswarm.grid.radial import HIGHEST_RISE


def power_at(grid: Grid, voltage: Complexes) -> Complexes:
    power = np.empty(grid.size, complex)
    fill_power(network_of(grid), voltage, power)
    return power


def state_of(grid: Grid, voltage: Complexes) -> Complexes:
    """A guess of the voltages as ln V, with what the slack and PV buses hold put right."""
    magnitude = np.where(grid.kind == PQ, np.abs(voltage), np.abs(grid.setpoint))
    angle = np.angle(np.where(grid.kind == SLACK, grid.setpoint, voltage))
    return np.log(np.where(magnitude > 0, magnitude, 1)) + 1j * angle


@once_each
def flat_state(grid: Grid) -> Complexes:
    """The flat start, carried through every tap and phase shift."""
    series = conditioned(grid).admittance - sparse.diags_array(network_of(grid).ground)
    voltage = _spread(series, grid.setpoint, np.flatnonzero(grid.kind != SLACK))
    if len(grid.pv):
        voltage = _spread(series, np.exp(state_of(grid, voltage)), grid.pq)
    return state_of(grid, voltage)


def _spread(admittance: sparse.csr_array, given: Complexes, free: Indices) -> Complexes:
    voltage = given.astype(complex)
    voltage[free] = 0
    if len(free):
        voltage[free] = spsolve(admittance[free][:, free].tocsc(), -(admittance @ voltage)[free])
    return voltage


def at_rest(grid: Grid, state: Complexes) -> Point | None:
    """Any voltages solve the injections that they imply."""
    return Curve(grid, power_at(grid, np.exp(state)), np.zeros(grid.size, complex)).solve(state, 0)


@once_each
def no_load(grid: Grid) -> Point | None:
    """The solution with no injections or, if Newton's method finds none, the flat start at rest."""
    nothing = np.zeros(grid.size, complex)
    flat = at_rest(grid, flat_state(grid))
    point = Curve(grid, nothing, nothing).solve(flat_state(grid), 0, patience=4)
    if point and flat and point.negative_pivots == flat.negative_pivots:
        return point._replace(power=np.where(grid.kind == PQ, 0, 1j * point.power.imag))
    return flat


def is_normal(grid: Grid, point: Point) -> bool:
    """Crossing a fold changes the sign of a pivot, so the normal solution has the signs of no load."""
    reference = no_load(grid)
    return point.negative_pivots == (reference.negative_pivots if reference else 0)


def is_overblown(grid: Grid, point: Point) -> bool:
    """Far beyond an export limit lie stable solutions at huge voltages, which no path from no load meets."""
    return bool((point.state.real - flat_state(grid).real).max() > np.log(HIGHEST_RISE))


def guesses(grid: Grid, start: Complexes | None) -> Iterator[Complexes]:
    if start is not None:
        yield state_of(grid, start)
    if len(grid.pv):
        yield state_of(grid, grid.setpoint)
    yield flat_state(grid)
