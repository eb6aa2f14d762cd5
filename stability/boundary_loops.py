"""Whole loops from first points: each traced once, and cut down to what the base point can reach."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from voltswarm.grid.curve import Curve
from voltswarm.grid.model import Complexes
from voltswarm.grid.tracing import trace
from voltswarm.stability.boundary_search import Seed
from voltswarm.stability.boundary_surface import Patch, voltage_of
from voltswarm.stability.boundary_tracing import Node, Pace, runs_through, trace_loop

_SPOT_CHECK_EVERY = 10


@dataclass(frozen=True, eq=False)
class Loop:
    nodes: list[Node]
    closed: bool  # if so the first node is also the last; if not the tracer lost the curve


def trace_loops(seeds: list[Seed], accuracy: float, known: list[Loop]) -> list[Loop]:
    """Add the loop through each seed that none runs through yet."""
    loops = list(known)
    if not seeds:
        return loops
    places = np.array([seed.patch.state[-2:] for seed in seeds])
    size = max(float(np.linalg.norm(places - places.mean(axis=0), axis=1).mean()), 1e-3)
    pace = Pace(turn=min(0.25, 6 * accuracy**0.5), sag=accuracy * size, longest=15 * accuracy**0.5 * size)
    for seed in seeds:
        node = seed.node
        if not any(runs_through(loop.nodes, node) for loop in loops):
            loops.append(Loop(*trace_loop(seed.patch, seed.edge, pace)))
    return loops


def reachable_loops(origin: Patch, injection: Complexes, loops: list[Loop]) -> list[Loop]:
    """Keep the points that the origin's solution reaches as the injections move in a straight line.

    In a lossy grid two folds can give way to a neck, through which the sheet goes on to doubly unstable
    solutions. Their edges lie across the region but do not bound it. The parts that do are joined across the neck.
    """
    reaches = _reach_test(origin, injection)
    whole, pieces = [], []
    for loop in loops:
        if not loop.closed or all(map(reaches, loop.nodes[::_SPOT_CHECK_EVERY])):
            whole.append(loop)
        else:
            pieces += runs_of(loop.nodes[:-1], [reaches(node) for node in loop.nodes[:-1]])
    return whole + _joined(pieces)


def runs_of(ring: list[Node], keep: list[bool]) -> list[list[Node]]:
    """The unbroken runs of kept nodes in a ring, from which at least one is dropped."""
    cut = keep.index(False)
    places = [*range(cut, len(ring)), *range(cut)]
    return [[ring[at] for at in run] for kept, run in groupby(places, key=keep.__getitem__) if kept]


def _reach_test(origin: Patch, injection: Complexes) -> Callable[[Node], bool]:
    surface, start = origin.surface, np.log(voltage_of(origin.state))

    def reaches(node: Node) -> bool:
        line = Curve(surface.grid, injection, node.state[-2:] @ surface.directions)
        first = line.solve(start, 0)
        if first is None:
            return True
        # Just short of the point, a fold there is no obstacle and the voltages differ by about 0.001.
        ending, last = trace(line, first, target=1 - 1e-6)
        return ending == "stalled" or bool(np.abs(last.voltage - voltage_of(node.state)).max() < 0.02)

    return reaches


def _joined(pieces: list[list[Node]]) -> list[Loop]:
    """Go on from each piece's end to the nearest start, until that is the loop's own."""
    loops = []
    while pieces:
        nodes: list[Node] = []
        following = first = pieces[0]
        while not nodes or following is not first:
            pieces.remove(following)
            nodes += [replace(following[0], corner=True), *following[1:]]
            end = nodes[-1].state[-2:]
            following = min(
                [first, *pieces], key=lambda piece: float(np.linalg.norm(piece[0].state[-2:] - end))
            )
        loops.append(Loop([*nodes, nodes[0]], True))
    return loops
