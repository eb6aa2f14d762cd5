"""The spanning tree that tree sums run on, and each agent's stand-ins for a dead parent."""

from dataclasses import dataclass

import networkx as nx

_ANCESTORS = 3
_OTHERS = 3


@dataclass(frozen=True)
class Overlay:
    """By bus position. Every candidate parent comes earlier in one fixed order, so no choice makes a loop."""

    parents: list[list[int]]
    children: list[list[int]]
    contacts: list[set[int]]  # candidates in both directions
    depth: int


def overlay_of(graph: nx.Graph, root: int, reroute: bool) -> Overlay:
    parents: list[list[int]] = [[] for _ in graph]
    children: list[list[int]] = [[] for _ in graph]
    contacts: list[set[int]] = [set() for _ in graph]
    depths = {root: 0}
    for above, bus in nx.bfs_edges(graph, root, sort_neighbors=sorted):
        candidates = [above]
        while reroute and len(candidates) < _ANCESTORS and candidates[-1] != root:
            candidates.append(parents[candidates[-1]][0])
        if reroute:
            earlier_neighbours = sorted(other for other in graph[bus] if other in depths)
            # Siblings and the bus just before keep the rest together when the root itself dies.
            candidates += [
                *earlier_neighbours[:_OTHERS],
                *children[above][:_OTHERS],
                next(reversed(depths)),
                root,
            ]
        parents[bus] = list(dict.fromkeys(candidates))
        children[above].append(bus)
        depths[bus] = depths[above] + 1
        contacts[bus].update(candidates)
        for candidate in candidates:
            contacts[candidate].add(bus)
    return Overlay(parents, children, contacts, max(depths.values()))
