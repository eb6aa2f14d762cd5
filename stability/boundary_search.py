"""Find a first point on every curve of a boundary: along rays, and round holes and islands between them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from voltswarm.grid.model import SLACK, Floats, Indices
from voltswarm.stability.boundary_surface import Condition, Patch, on_line, state_of, voltage_of
from voltswarm.stability.boundary_tracing import ROUNDING, Node, between, cast_ray, crossing, node_at

_RAYS = 12
_FIRST_ANGLE = 0.1  # off the axes and diagonals, where a symmetric grid has its corners
_MOST_HOLES_SOUGHT = 6
_RANDOM_STARTS = 60


@dataclass(frozen=True, eq=False)
class Seed:
    """A point of the boundary."""

    patch: Patch
    edge: int

    @cached_property
    def node(self) -> Node:
        return node_at(self.patch, self.patch.surface.on_edge(self.edge), self.edge)


class Ray:
    """A line of injections from a solved state, with samples of every limit's room along it."""

    def __init__(self, origin: Patch, angle: float) -> None:
        self._surface = origin.surface
        direction = np.array([math.cos(angle), math.sin(angle)])
        self._line = on_line(origin.state[-2:], direction)
        self.path = cast_ray(origin, direction)
        self.seeds: list[Seed] = []
        self.least = np.full(len(origin.room), np.inf)  # of each room, over the feasible samples
        self.most = -self.least
        self.dips: dict[int, tuple[float, Floats, Patch]] = {}  # the least room that is a local minimum
        for (patch, start), (_, end) in pairwise(self.path):
            self._scan(patch, start, end)
        last = self.path[-1][0]
        edge = int(np.argmin(np.where(self._surface.is_limit, np.inf, last.room)))
        if abs(last.room[edge]) < 1e-6 and is_inside(last, edge):
            self.seeds.append(Seed(last, edge))

    def _scan(self, patch: Patch, start: Node, end: Node) -> None:
        states, rooms = between(start, end)
        rooms = np.where(self._surface.is_limit, rooms, 1)
        inside = (rooms >= -ROUNDING).all(axis=1)
        for row in np.flatnonzero(inside[1:] != inside[:-1]).tolist():
            edge, guess = crossing(states, rooms, *((row, row + 1) if inside[row] else (row + 1, row)))
            if seed := _first_point(patch, guess, self._line, edge):
                self.seeds.append(seed)
        self.least = np.minimum(self.least, rooms[inside].min(axis=0, initial=np.inf))
        self.most = np.maximum(self.most, rooms[inside].max(axis=0, initial=-np.inf))
        for edge in np.flatnonzero((start.rates < 0) & (end.rates > 0)).tolist():
            row = int(rooms[:, edge].argmin())
            if inside[row] and rooms[row, edge] <= self.least[edge]:
                self.dips[edge] = rooms[row, edge], states[row], patch


def seeds_around(origin: Patch) -> list[Seed]:
    """First points on the sheet of solutions that holds `origin`, which may break the limits."""
    rays = _fan(origin)
    if not any(ray.seeds for ray in rays):
        best = max((patch for ray in rays for patch, _ in ray.path), key=lambda patch: patch.room.min())
        feasible = _feasible_from(best) or _feasible_from(origin)
        rays = _fan(feasible) if feasible else []
    rays += [Ray(hole, angle) for hole in _holes(rays) for angle in (_FIRST_ANGLE, _FIRST_ANGLE + math.pi)]
    return [seed for ray in rays for seed in ray.seeds]


def seeds_on_any_sheet(like: Patch) -> Iterator[Seed]:
    """First points from relaxed Newton runs that start at random angles."""
    random, grid = np.random.default_rng(0), like.surface.grid
    for _ in range(_RANDOM_STARTS):
        turns = np.exp(2j * np.pi * random.random(grid.size) * (grid.kind != SLACK))
        patch = like.surface.settle(state_of(voltage_of(like.state) * turns))
        if patch and (feasible := _feasible_from(patch.upright())):
            yield from Ray(feasible, 2 * np.pi * random.random()).seeds


def _fan(origin: Patch) -> list[Ray]:
    return [Ray(origin, _FIRST_ANGLE + 2 * math.pi * ray / _RAYS) for ray in range(_RAYS)]


def _first_point(near: Patch, guess: Floats, line: Condition, edge: int) -> Seed | None:
    """Newton's method with the boundary condition enforced. If another limit is broken there, it binds first."""
    for _ in range(5):
        patch = near.surface.solve(guess, near.sheet, line, near.surface.on_edge(edge))
        if patch is None:
            break
        if is_inside(patch, edge):
            return Seed(patch, edge)
        guess, edge = patch.state, int(patch.room.argmin())
    return None


def is_inside(patch: Patch, but_for: int) -> bool:
    return bool(np.delete(patch.room, but_for).min(initial=0) >= -ROUNDING)


def _holes(rays: list[Ray]) -> Iterator[Patch]:
    """A hole surrounds a local minimum of one limit's room, so go downhill from where rays saw that dip."""
    suspects = []
    for edge in {edge for ray in rays for edge in ray.dips}:
        room, state, patch = min((ray.dips[edge] for ray in rays if edge in ray.dips), key=lambda dip: dip[0])
        spread = max(ray.most[edge] for ray in rays) - room
        if room < spread:
            suspects.append((room / spread, edge, state, patch))
    for _, edge, state, patch in sorted(suspects, key=lambda suspect: suspect[:2])[:_MOST_HOLES_SOUGHT]:
        start = patch.surface.settle(state, patch.sheet)
        if start and (hole := _climb(start, np.array([edge]), -1)):
            yield hole


def _feasible_from(patch: Patch) -> Patch | None:
    return _climb(patch, np.arange(patch.surface.fold), 1)


def _climb(patch: Patch, edges: Indices, sign: int) -> Patch | None:
    """Raise the least of sign × room above zero, by linear programs in a trust region. None at a lower peak."""
    radius = 0.1
    for _ in range(60):
        values, slopes = sign * patch.room[edges], sign * patch.rates[edges, :2]
        if values.min(initial=1) > 100 * ROUNDING:
            return patch
        move = _best_move(values, slopes, radius)
        # Stop once even a long way at this rate would not reach zero.
        if radius < 1e-5 or (values + slopes @ move).min() - values.min() < ROUNDING - 1e-3 * values.min():
            break
        moved = patch.surface.settle(patch.state + patch.plane @ move, patch.sheet)
        if moved and moved.room[-1] > 0 and (sign * moved.room[edges]).min() > values.min():
            patch, radius = moved, min(1.5 * radius, 0.5)
        else:
            radius /= 3
    return None


def _best_move(values: Floats, slopes: Floats, radius: float) -> Floats:
    if len(values) == 1:
        return radius * slopes[0] / (np.linalg.norm(slopes) or 1)
    bounds = [(-radius, radius), (-radius, radius), (None, None)]
    plan = linprog([0, 0, -1], np.column_stack([-slopes, np.ones(len(values))]), values, bounds=bounds)
    return plan.x[:2] if plan.success else np.zeros(2)
