"""The communication graphs other than the feeder itself. Nodes are positions in the grid."""

from collections.abc import Mapping
from math import log, pi, sqrt

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.grid.model import Grid
from voltswarm.readers.tables.table import read_table
from voltswarm.scenarios.schema import ConsensusSettings, GraphFile
from voltswarm.scenarios.streams import stream

MOST_LINKS = 1_000_000


def other_graph(
    settings: ConsensusSettings, grid: Grid, along_feeder: Mapping[int, list[int]], seed: int
) -> nx.Graph:
    """A connected graph on the agents, which are given parents first, with their neighbours on the feeder."""
    order = list(along_feeder)
    size = len(order)
    if isinstance(settings.graph, GraphFile):
        return _from_file(settings.graph.file, grid, order)
    if size == 1:
        return nx.empty_graph(order)
    if settings.graph == "ring":
        return nx.cycle_graph(order)
    if settings.graph == "small-world":
        _check_size(size * settings.degree // 2)
        draw = int(stream(seed, "graph").integers(2**32))
        graph = nx.connected_watts_strogatz_graph(
            size, min(settings.degree, size), settings.rewiring, 1000, draw
        )
        return nx.relabel_nodes(graph, dict(enumerate(order)))
    if settings.graph == "geometric":
        return nx.relabel_nodes(_geometric(size, settings.radius, seed), dict(enumerate(sorted(order))))
    return _within_hops(nx.from_dict_of_lists(along_feeder), settings.hops)


def _check_size(links: int) -> None:
    if links > MOST_LINKS:
        raise InputError(f"consensus.graph would have more than {MOST_LINKS:,} links, which is the limit")


def _within_hops(graph: nx.Graph, hops: int) -> nx.Graph:
    reached = 0
    for bus in graph:
        reached += len(nx.single_source_shortest_path_length(graph, bus, hops)) - 1
        _check_size(reached // 2)
    return nx.power(graph, hops)


def _geometric(size: int, radius: float | None, seed: int) -> nx.Graph:
    """Radios scattered on the unit square. Without a radius, the least that connects them, plus a tenth."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    points = stream(seed, "graph").random((size, 2))
    radios = KDTree(points)
    reach = radius or sqrt(log(size) / (pi * size))
    while True:
        _check_size((int(radios.count_neighbors(radios, reach)) - size) // 2)
        spanning = minimum_spanning_tree(radios.sparse_distance_matrix(radios, reach).tocsr())
        if spanning.nnz == size - 1:
            break
        if radius:
            raise InputError(
                f"consensus.radius {radius:g} leaves agents out of reach; raise it or leave it out"
            )
        reach *= 1.5
    positions = dict(enumerate(points))
    return nx.random_geometric_graph(size, radius or 1.1 * float(np.max(spanning.data)), pos=positions)


def _from_file(path: str, grid: Grid, agents: list[int]) -> nx.Graph:
    table = read_table(path, header=False)
    if len(table.columns) < 2:
        raise InputError(f"{table.source}: an edge list needs two columns of bus ids")
    _check_size(len(table))
    graph, problems = nx.empty_graph(sorted(agents)), []
    for row, ends in enumerate(zip(table.ids(0), table.ids(1), strict=True)):
        found, unknown = [], []
        for end in ends:
            try:
                found.append(grid.index(end))
            except InputError as error:
                unknown.append(f"{table.place(row)}: {error}")
        is_header = not found and not graph.edges and all(isinstance(end, str) for end in ends)
        problems += [] if is_header else unknown
        if unmetered := [grid.bus_ids[bus] for bus in found if bus not in graph]:
            problems.append(f"{table.place(row)}: bus {unmetered[0]} has no meter, and so no agent")
        elif len(set(found)) == 2:
            graph.add_edge(*found)
    raise_problems(table.source, problems)
    if apart := sorted(set(graph) - nx.node_connected_component(graph, int(grid.slack[0]))):
        shown = ", ".join(str(grid.bus_ids[bus]) for bus in apart[:10]) + (" and more" * (len(apart) > 10))
        raise InputError(f"{table.source}: no path of links joins the substation to buses {shown}")
    return graph
