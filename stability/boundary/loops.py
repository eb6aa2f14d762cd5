"""Whole loops from first points: each traced once, and kept to what the base point can reach.

In a lossy grid a fold can run on to bound other solutions, inside the region. The curve then jumps back to
the true boundary, and marks a corner.
"""

import cmath
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile

import numpy as np

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.curve import SolutionPath
from voltswarm.grid.tracing import trace
from voltswarm.stability.boundary.search import Ray, Seed
from voltswarm.stability.boundary.surface import Patch, voltage_of
from voltswarm.stability.boundary.tracing import Node, Pace, follow_edges, passes

MOST_POINTS = 10_000  # of one loop; one that has not closed by then is reported as incomplete
_SAME_VOLTAGE = 0.01
_ANGLES_PAST_A_NECK = (0.002, 0.01, 0.05, -0.05)


@dataclass(frozen=True, eq=False)
class Loop:
    nodes: list[Node]
    closed: bool  # if so the first node is also the last; if not the tracer lost the curve


@dataclass(frozen=True, eq=False)
class Horizon:
    """What the origin's solution reaches as the injections move in a straight line.

    In a lossy grid, two folds can leave a neck where they would cross. The sheet runs on through it to doubly
    unstable solutions, whose edges lie across the region but do not bound it. A loop jumps such a neck,
    and likewise the point where two folds do cross, at which Newton's method has no unique answer.
    """

    origin: Patch
    injection: Complexes

    def reaches(self, node: Node) -> bool:
        surface = self.origin.surface
        line = SolutionPath(surface.grid, self.injection, surface.change(node.state))
        voltage = voltage_of(node.state)
        on_fold = node.edge == surface.fold
        direct = (
            None
            if on_fold
            else line.solve(self._first_iterate(node), 1, patience=2, tolerance=_SAME_VOLTAGE / 5)
        )
        if direct and np.abs(direct.voltage - voltage).max() < _SAME_VOLTAGE:
            return True
        first = line.solve(self._start, 0)
        if first is None:
            return True
        ending, last = trace(line, first, target=np.inf if on_fold else 1)
        arrived = abs(last.step - 1) < 1e-4 and np.abs(last.voltage - voltage).max() < _SAME_VOLTAGE
        return bool(arrived) or ending == "stalled"

    @cached_property
    def _start(self) -> Complexes:
        """The origin's ln V."""
        return np.log(voltage_of(self.origin.state))

    @cached_property
    def _responses(self) -> Complexes:
        """Of ln V at the origin, as a row for each injection."""
        tangents = self.origin.vectors[1:3]
        return np.linalg.solve(self.origin.plane[-2:].T, tangents) / voltage_of(self.origin.state)

    def _first_iterate(self, node: Node) -> Complexes:
        """Newton's first step from the origin has the same Jacobian for every node."""
        return self._start + (node.state[-2:] - self.origin.state[-2:]).dot(self._responses)

    def landing(self, nodes: list[Node], first_lost: Node) -> Seed | None:
        """Where the boundary goes on, a little further round than the last nodes in reach."""
        end, backwards = _place(nodes[-1]), nodes[len(nodes) // 2 :][::-1]
        recent = list(takewhile(lambda node: abs(cmath.phase(_place(node) / end)) < 0.3, backwards))[::-1]
        furthest = max(cmath.phase(_place(node) / end) for node in (*recent, first_lost))
        for extra in _ANGLES_PAST_A_NECK:
            ray = Ray(self.origin, cmath.phase(end) + furthest + extra)
            if seeds := [seed for seed in ray.seeds if not _runs_through(recent, seed.node)]:
                return min(seeds, key=lambda seed: abs(_place(seed.node) - end))
        return None


def trace_loops(seeds: list[Seed], accuracy: float, horizon: Horizon | None) -> list[Loop]:
    """One loop for all the seeds that lie on it. Without a horizon, loops go wherever their edges lead."""
    if not seeds:
        return []
    places = np.array([_place(seed.node) for seed in seeds])
    size = max(float(np.abs(places - places.mean()).mean()), 1e-3)
    pace = Pace(turn=min(0.25, 6 * accuracy**0.5), sag=accuracy * size, longest=15 * accuracy**0.5 * size)
    loops: list[Loop] = []

    def is_new(node: Node) -> bool:
        return not any(_runs_through(loop.nodes, node) for loop in loops)

    for seed in seeds:
        if is_new(seed.node) and (horizon is None or horizon.reaches(seed.node)):
            loop = _trace_loop(seed, pace, horizon)
            # A seed in the gap of a jump leads back onto a known loop.
            if horizon is None or is_new(loop.nodes[len(loop.nodes) // 2]):
                loops.append(loop)
    return loops


def _trace_loop(seed: Seed, pace: Pace, horizon: Horizon | None) -> Loop:
    nodes, path = [seed.node], follow_edges(seed.patch, seed.edge, pace)
    while len(nodes) < MOST_POINTS:
        node = next(path, None)
        if node and len(nodes) > 2 and passes(nodes[-1], node, nodes[0]):
            return Loop([*nodes, nodes[0]], True)
        if node is None or (horizon and not horizon.reaches(node)):
            landing = horizon.landing(nodes, node or nodes[-1]) if horizon else None
            if landing is None:
                break
            if _runs_through(nodes, landing.node):
                return Loop([*nodes, nodes[0]], True)
            node, path = replace(landing.node, corner=True), follow_edges(landing.patch, landing.edge, pace)
        nodes.append(node)
    return Loop(nodes, False)


def _runs_through(nodes: list[Node], point: Node) -> bool:
    return any(passes(start, end, point) for start, end in pairwise(nodes))


def _place(node: Node) -> complex:
    return complex(node.state[-2], node.state[-1])
