"""The power flow: the normal solution, or evidence that there is none.

The solver tries three ways in turn. Backward/forward sweeps serve a radial grid with no voltage-controlled
bus, and cannot settle on a low-voltage solution. Newton's method starts from the caller's voltages, from
those stored in the case, and from a flat start carried through every tap. Its solution counts only with as
many negative pivots as the unloaded grid has, which rejects low-voltage solutions even where two collapsed
areas leave the determinant positive. Last comes continuation from no load, and with voltage-controlled buses
also from the stored voltages and from a shared slack.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.curve import LIMIT_TOLERANCE, Point, SolutionPath
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.feeder import Feeder, feeder_of, is_radial
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import Grid
from voltswarm.grid.network import network_of
from voltswarm.grid.radial import solve_batch
from voltswarm.grid.starts import anchors, guesses, is_normal, is_overblown, power_at
from voltswarm.grid.tracing import trace

Status: TypeAlias = Literal["solved", "no solution", "not converged"]

_MOST_SWITCHING_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Per-unit results in the order of the grid's buses. Unless it is solved, voltages and losses are NaN."""

    status: Status
    voltage: Complexes
    _grid: Grid = field(repr=False)
    _demanded: Complexes = field(repr=False)

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @cached_property
    def injection(self) -> Complexes:
        """The injections asked for, with what slack and voltage-controlled buses supply as solved."""
        grid, injection = self._grid, self._demanded.copy()
        if not self.solved:
            return injection
        if feeder := _sweepable(grid):
            injection[grid.slack] = _supplied(feeder, self.voltage, injection)
        else:
            power = power_at(grid, self.voltage)
            injection[grid.slack] = power[grid.slack]
            injection.imag[grid.pv] = power.imag[grid.pv]
        return injection

    @cached_property
    def losses(self) -> float:
        """The active power lost in the branches."""
        network = network_of(self._grid)
        sending, receiving = self.voltage[network.start] * network.turns, self.voltage[network.end]
        leakage = self._grid.charging[self._grid.closed].real / 2
        in_series = network.series.real @ np.abs(sending - receiving) ** 2
        return float(in_series + leakage @ (np.abs(sending) ** 2 + np.abs(receiving) ** 2))


def power_flow(
    grid: Grid,
    injection: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    reactive_limits: bool = False,
) -> PowerFlow:
    """Solve for the bus voltages.

    Args:
        grid: A balanced network. `assess` solves a three-phase feeder.
        injection: The complex net power into every bus in per unit, by default the grid's own.
        start: A guess of the complex voltages, in per unit.
        reactive_limits: Whether a generator gives up its voltage at its limits of reactive power.

    Returns:
        The complex voltages in per unit, and a status. "solved" is always the normal, high-voltage
        solution. "no solution" means that the solutions were followed towards these injections and folded
        back before them. "not converged" says nothing about the grid.

    Examples:
        >>> from voltswarm import load_grid, power_flow
        >>> flow = power_flow(load_grid("case33bw"))
        >>> flow.status, round(float(abs(flow.voltage).min()), 3)
        ('solved', 0.913)
    """
    require_balanced(grid, "power_flow")
    injection = per_bus(grid, grid.injection if injection is None else injection, "injection")
    if feeder := _sweepable(grid):
        voltages, converged = solve_batch(feeder, injection[None])
        if converged[0]:
            return PowerFlow("solved", voltages[0], grid, injection)
    curve = SolutionPath(grid, injection, np.zeros(grid.size, complex), reactive_limits)
    status, point = normal_solution(curve, 0, usable_guess(grid, start))
    return PowerFlow(status, point.voltage if point else np.full(grid.size, np.nan, complex), grid, injection)


def require_balanced(
    grid: Grid, method: str, instead: str = "assess gives its voltages and loadability"
) -> None:
    """Refuse a three-phase feeder, and say what to use on it."""
    try:
        grid.require_balanced(method)
    except NotApplicableError as error:
        raise NotApplicableError(f"{error}, as summed phases can overstate the margin; {instead}") from None


def per_bus(grid: Grid, values: ArrayLike, name: str, *, finite: bool = True) -> Complexes:
    """A checked copy of the caller's complex value for each bus."""
    try:
        array = np.array(values, complex)
    except (TypeError, ValueError):
        raise InputError(f"{grid.name}: {name} must be an array of numbers") from None
    if array.shape != (grid.size,):
        raise InputError(
            f"{grid.name}: {name} needs one value for each of {grid.size} buses, not {array.shape}"
        )
    if finite and not np.isfinite(array).all():
        raise InputError(
            f"{grid.name}: {name} is not finite at bus {grid.bus_ids[np.isfinite(array).argmin()]}"
        )
    return array


def usable_guess(grid: Grid, voltage: ArrayLike | None) -> Complexes | None:
    """The voltages of an unsolved power flow are no guess, and no error either."""
    if voltage is None:
        return None
    guess = per_bus(grid, voltage, "the starting voltage", finite=False)
    return guess if np.isfinite(guess).all() else None


@once_each
def _sweepable(grid: Grid) -> Feeder | None:
    return feeder_of(grid) if is_radial(grid) and not len(grid.pv) else None


def _supplied(feeder: Feeder, voltage: Complexes, injection: Complexes) -> Complexes:
    """The substations' power, from summed currents, which stay exact across a near-zero impedance."""
    slack = feeder.grid.slack
    sent = feeder.flows(voltage, injection).s[feeder.order]
    heads = feeder.parent[feeder.order]
    power = np.abs(voltage) ** 2 * feeder.shunt.conj()
    leaving = (heads >= 0) & (feeder.parent[heads] < 0)
    np.add.at(power, heads[leaving], sent[leaving])
    return power[slack]


def normal_solution(
    curve: SolutionPath, step: float, start: Complexes | None = None
) -> tuple[Status, Point | None]:
    """The point at one step of a curve: by Newton's method if it gets there, or else by continuation."""
    if point := by_newton(curve, step, start):
        return "solved", point
    target = curve.base + step * curve.direction
    status: Status = "not converged"
    for state, origin in anchors(curve.grid, target):
        approach = replace(curve, base=origin, direction=target - origin)
        first = _within_limits(approach, approach.solve(state, 0))
        if first is None:
            continue
        ending, last = trace(approach, first, target=1)
        if ending == "target" and (point := curve.solve(last.state, step, last.limits)):
            return "solved", point
        if ending == "fold":
            status = "no solution"
    return status, None


def by_newton(curve: SolutionPath, step: float, start: Complexes | None) -> Point | None:
    for guess in guesses(curve.grid, start):
        point = curve.solve(guess, step)
        if point and is_normal(curve.grid, point) and not is_overblown(curve.grid, point):
            return _within_limits(curve, point)
    return None


def _within_limits(curve: SolutionPath, point: Point | None) -> Point | None:
    """Put generators on their reactive limits, and take them off, until all agree with their voltage."""
    if not curve.reactive_limits:
        return point
    for _ in range(_MOST_SWITCHING_ROUNDS):
        if point is None or not is_normal(curve.grid, point):
            break
        room, to = curve.headroom(point)
        wrong = room < -LIMIT_TOLERANCE
        if not wrong.any():
            return point
        point = curve.switched(point, wrong, to)
    return None
