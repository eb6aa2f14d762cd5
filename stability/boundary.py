"""Solvability and feasibility boundaries in a plane of two injections, after Ali, Gryazina, Dymarsky and Vorobev.

The paper adds a slack variable for every limit and traces where the larger Jacobian is singular. That is where
one limit binds or the power flow folds, so the tracer follows that one condition and changes it at corners.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.model import Complexes, Floats, Grid
from voltswarm.grid.powerflow import PowerFlow, power_flow
from voltswarm.stability.boundary_search import Seed, seeds_around, seeds_on_any_sheet
from voltswarm.stability.boundary_surface import FOLD, Axis, Patch, Surface, axes_of, on_line
from voltswarm.stability.boundary_tracing import ROUNDING, Node, Pace, runs_through, trace_loop
from voltswarm.stability.limits import Limits, operating_limits

ACCURACY = 1e-3
_MOST_BUSES_FOR_ALL_SOLUTIONS = 15


@dataclass(frozen=True, eq=False)
class Curve:
    """Points in order, with the region on their left. A closed curve repeats its first point."""

    x: Floats
    y: Floats
    limits: tuple[str, ...]  # what binds at each point; at a corner, the limit that takes over
    corners: tuple[int, ...]  # positions of the points where two limits meet
    voltages: Complexes  # a row for each point
    closed: bool


@dataclass(frozen=True)
class NearestLimit:
    distance: float
    limit: str
    x: float
    y: float


@dataclass(frozen=True, eq=False)
class Section:
    """The boundary in one plane, and how the base point stands to it."""

    curves: tuple[Curve, ...]
    base: tuple[float, float]
    base_solvable: bool
    broken: tuple[str, ...]  # the limits that the base point breaks, worst first
    nearest: NearestLimit | None  # None unless the base point is inside
    complete: bool  # False if the tracer lost a curve, which then ends early


def trace_section(
    grid: Grid,
    injection: Complexes,
    axes: Sequence[Axis],
    limits: Limits,
    *,
    start: Complexes | None = None,
    accuracy: float = ACCURACY,
    all_solutions: bool = False,
) -> Section:
    """Every curve round the injections at which the normal solution exists and meets the limits.

    Chords stay within about `accuracy` times the region's size of the true curve. `all_solutions` adds the
    regions of the other solutions, with low voltages or large angles, which no grid operates on.
    """
    if all_solutions and grid.size > _MOST_BUSES_FOR_ALL_SOLUTIONS:
        raise NotApplicableError(
            f"{grid.name} has {grid.size} buses; solutions multiply too fast to seek them all "
            f"above {_MOST_BUSES_FOR_ALL_SOLUTIONS}"
        )
    base = axes[0].read(injection), axes[1].read(injection)
    flow = power_flow(grid, injection, start=start)
    if flow.status == "not converged":
        raise SolverError(f"{grid.name}: the power flow at the base point did not converge")
    broken = limits.broken(flow.voltage) if flow.solved else ()
    origin = (
        _patch_at(grid, flow, axes, limits) if flow.solved else _solvable_patch(grid, injection, axes, limits)
    )
    if origin is None:
        return Section((), base, False, (), None, True)
    inside = flow.solved and not broken
    seeds = seeds_around(origin)
    if inside and not seeds:
        raise SolverError(f"{grid.name}: no ray from the base point reached the boundary")
    loops = _loops(seeds, accuracy, [])
    nearest = _nearest(origin, [nodes for nodes, _ in loops]) if inside else None
    if all_solutions:
        loops = _loops(list(seeds_on_any_sheet(origin.surface, origin)), accuracy, loops)
    curves = tuple(curve for nodes, closed in loops for curve in _curves(origin.surface, nodes, closed))
    return Section(curves, base, flow.solved, broken, nearest, all(closed for _, closed in loops))


def nearest_limit(
    grid: Grid, flow: PowerFlow, x: str, y: str, *, vmin: float | None = None, vmax: float | None = None
) -> NearestLimit:
    """The shortest way from a power flow to the boundary, in per unit; 0 if it is unsolvable or breaks a limit.

    Only the voltage limits given apply. With neither, the boundary is that of solvability.
    """
    axes, limits = axes_of(grid, x, y), operating_limits(grid, vmin=vmin, vmax=vmax)
    here = axes[0].read(flow.injection), axes[1].read(flow.injection)
    if flow.status == "no solution":
        return NearestLimit(0.0, FOLD, *here)
    if flow.solved and (broken := limits.broken(flow.voltage)):
        return NearestLimit(0.0, broken[0], *here)
    section = trace_section(grid, flow.injection, axes, limits, start=flow.voltage, accuracy=3 * ACCURACY)
    if section.nearest is None or not section.complete:
        raise SolverError(f"{grid.name}: the boundary in {x} and {y} could not be traced all the way round")
    return section.nearest


def _patch_at(grid: Grid, flow: PowerFlow, axes: Sequence[Axis], limits: Limits) -> Patch:
    surface = Surface(grid, flow.injection, axes, limits, flow.voltage)
    patch = surface.settle(surface.state_of(flow.voltage))
    if patch is None:
        raise SolverError(f"{grid.name}: the Jacobian is singular at the base point")
    return patch.upright()


def _solvable_patch(grid: Grid, injection: Complexes, axes: Sequence[Axis], limits: Limits) -> Patch | None:
    """Look for a normal solution elsewhere in the plane: with both injections off, or with both set free."""
    flow = power_flow(grid, axes[1].set(axes[0].set(injection, 0), 0))
    if not flow.solved:
        surface = Surface(grid, injection, axes, limits, grid.setpoint)
        if patch := surface.settle(surface.state_of(grid.setpoint)):
            # The nearest solution tends to lie close to the fold, so go on a little further.
            for reach in (1, 1.5, 2):
                x, y = surface.origin + reach * surface.units * patch.state[-2:]
                flow = flow if flow.solved else power_flow(grid, axes[1].set(axes[0].set(injection, x), y))
    return _patch_at(grid, flow, axes, limits) if flow.solved else None


def _loops(
    seeds: list[Seed], accuracy: float, known: list[tuple[list[Node], bool]]
) -> list[tuple[list[Node], bool]]:
    """Add the curve through each seed that none runs through yet."""
    loops = list(known)
    if not seeds:
        return loops
    places = np.array([seed.patch.state[-2:] for seed in seeds])
    size = max(float(np.linalg.norm(places - places.mean(axis=0), axis=1).mean()), 1e-3)
    pace = Pace(turn=min(0.25, 6 * accuracy**0.5), sag=accuracy * size, longest=15 * accuracy**0.5 * size)
    for seed in seeds:
        node = seed.node
        if not any(runs_through(nodes, node) for nodes, _ in loops):
            loops.append(trace_loop(seed.patch, seed.edge, pace))
    return loops


def _is_real(surface: Surface, edge: int | None) -> bool:
    """Whether an edge is a limit or the fold, and not merely where tracing stops."""
    return edge is not None and (edge == surface.fold or bool(surface.is_limit[edge]))


def _curves(surface: Surface, nodes: list[Node], closed: bool) -> Iterator[Curve]:
    """A loop as the user sees it: cut open wherever it runs along the highest voltage."""
    real = [_is_real(surface, node.edge) for node in nodes]
    if all(real):
        yield _curve(surface, nodes, [node.edge for node in nodes], closed)
        return
    if closed:
        cut = real.index(False)
        nodes = nodes[cut:-1] + nodes[: cut + 1]
    for keep, run in groupby(range(len(nodes)), key=lambda at: _is_real(surface, nodes[at].edge)):
        if keep:
            places = list(run)
            piece = nodes[places[0] : places[-1] + 2]
            edges = [nodes[min(at, places[-1])].edge for at in range(places[0], places[0] + len(piece))]
            yield _curve(surface, piece, edges, False)


def _curve(surface: Surface, nodes: list[Node], edges: list[int | None], closed: bool) -> Curve:
    x, y = np.transpose([surface.origin + surface.units * node.state[-2:] for node in nodes])
    names = tuple(surface.names[edge] for edge in edges if edge is not None)
    corners = tuple(at for at in range(1, len(nodes) - 1) if nodes[at].corner)
    return Curve(x, y, names, corners, np.array([surface.voltage_of(node.state) for node in nodes]), closed)


def _nearest(origin: Patch, loops: list[list[Node]]) -> NearestLimit | None:
    """The nearest chord, then the foot of the perpendicular on the true curve."""
    surface, units = origin.surface, origin.surface.units
    steps = [
        (a, b) for nodes in loops for a, b in zip(nodes, nodes[1:], strict=False) if _is_real(surface, a.edge)
    ]
    if not steps:
        return None
    starts, ends = (units * np.array([step[side].state[-2:] for step in steps]) for side in (0, 1))
    chords = ends - starts
    shares = np.clip(-(starts * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300), 0, 1)
    distances = np.linalg.norm(starts + shares[:, None] * chords, axis=1)
    found = []
    for at in np.argsort(distances)[:3]:
        start, end = steps[at]
        assert start.edge is not None
        guess = start.state + shares[at] * (end.state - start.state)
        for state in (start.state, end.state, *_feet(origin, guess, start.edge)):
            offset = units * state[-2:]
            x, y = (surface.origin + offset).tolist()
            found.append(NearestLimit(float(np.linalg.norm(offset)), surface.names[start.edge], x, y))
    return min(found, key=lambda nearest: nearest.distance)


def _feet(origin: Patch, guess: Floats, edge: int) -> Iterator[Floats]:
    """Points of an edge that close in on the one whose normal passes through the base point."""
    surface = origin.surface
    condition, patch = surface.on_edge(edge), surface.settle(guess)
    direction = guess[-2:]
    for _ in range(4):
        patch = patch and surface.solve(patch.state, patch, condition, on_line(np.zeros(2), direction))
        if (
            patch is None
            or np.delete(patch.room[:-1], edge if edge < surface.fold else []).min(initial=0) < -ROUNDING
        ):
            return
        yield patch.state
        along = surface.units * Seed(patch, edge).node.tangent[-2:]
        direction = np.array([-along[1], along[0]]) / surface.units
