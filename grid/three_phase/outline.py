"""The grid that holds a circuit, with a one-line outline of it in the balanced grid's fields.

The outline is what the parts that know no phases work with: bus ids, who feeds whom, and each bus's total
load. It is no model of the feeder, and the balanced solvers refuse it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse.linalg import splu

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.circuit import GROUND, Circuit
from voltswarm.grid.model import PQ, SLACK, Grid, names_of, plain_grid

PHASES = 3
# The band of ANSI C84.1 for service voltages is narrower, but this is the one that balanced grids get.
_V_MIN = 0.9
_V_MAX = 1.1


def grid_of_circuit(
    name: str,
    base_mva: float,
    bus_ids: Sequence[str],
    base_kv: Floats,
    circuit: Circuit,
    notes: Sequence[str] = (),
) -> Grid:
    """`base_kv` is each bus's nominal voltage to neutral, times √3."""
    buses = len(bus_ids)
    root = int(circuit.node_bus[circuit.elements[0].nodes[0]])
    links = _spanning_tree(circuit, buses, root)
    outline = plain_grid(
        name, base_mva, _by_bus(circuit, circuit.load, buses), links, _link_impedances(circuit, links, buses)
    )
    return replace(
        outline,
        bus_ids=tuple(bus_ids),
        kind=np.where(np.arange(buses) == root, SLACK, PQ),
        base_kv=base_kv,
        generation=_by_bus(circuit, circuit.generation, buses),
        v_min=np.full(buses, _V_MIN),
        v_max=np.full(buses, _V_MAX),
        notes=tuple(notes),
        circuit=circuit,
    )


def with_circuit(grid: Grid, circuit: Circuit) -> Grid:
    """The same buses with other elements, settings or powers."""
    names = names_of(grid.bus_ids)
    outline = grid_of_circuit(grid.name, grid.base_mva, names, grid.base_kv, circuit, grid.notes)
    return replace(outline, bus_ids=grid.bus_ids, merged=grid.merged, v_min=grid.v_min, v_max=grid.v_max)


def with_ports(circuit: Circuit, pairs: Sequence[tuple[int, int]]) -> Circuit:
    """The circuit with an idle port across each of these pairs of nodes, unless it has one there."""
    present = set(zip(circuit.port_from.tolist(), circuit.port_to.tolist(), strict=True))
    present |= {(other, one) for one, other in present if other != GROUND}
    new = np.array([pair for pair in dict.fromkeys(pairs) if pair not in present], np.intp).reshape(-1, 2)
    idle = np.zeros(len(new), complex)
    return replace(
        circuit,
        port_from=np.concatenate([circuit.port_from, new[:, 0]]),
        port_to=np.concatenate([circuit.port_to, new[:, 1]]),
        load=np.concatenate([circuit.load, idle]),
        generation=np.concatenate([circuit.generation, idle]),
    )


def no_load_voltage(circuit: Circuit, settings: Floats | None = None) -> Complexes:
    return splu(circuit.admittance(settings)).solve(circuit.source_current(settings))


def _by_bus(circuit: Circuit, power: Complexes, buses: int) -> Complexes:
    total = np.zeros(buses, complex)
    np.add.at(total, circuit.port_bus, power)
    return total


def _spanning_tree(circuit: Circuit, buses: int, root: int) -> Indices:
    """Rows of parent and child.

    Where phases take different routes, the buses form a loop. A depth-first tree keeps the buses of every
    element on one path from the root even then, which is all that elimination along the tree needs.
    """
    import networkx as nx  # slow to import, and balanced grids never get here

    graph = nx.empty_graph(buses)
    for element in circuit.elements:
        if element.closed:
            graph.add_edges_from(combinations(dict.fromkeys(circuit.node_bus[element.nodes].tolist()), 2))
    return np.array(list(nx.dfs_edges(graph, root)), np.intp).reshape(-1, 2)


def _link_impedances(circuit: Circuit, links: Indices, buses: int) -> Complexes:
    """What each link opposes to a short circuit at its far end, as a balanced grid would state it.

    That is a three-phase line's positive-sequence impedance, and a transformer's leakage.
    """
    voltage = no_load_voltage(circuit)
    parent = np.full(buses, -1)
    parent[links[:, 1]] = links[:, 0]
    power = np.zeros(buses, complex)
    fed_nodes: list[set[int]] = [set() for _ in range(buses)]
    for element, setting in zip(circuit.elements, circuit.settings.tolist(), strict=True):
        at_buses = circuit.node_bus[element.nodes]
        for child in set(at_buses.tolist()) if element.closed else ():
            sending = at_buses == parent[child]
            if not sending.any():
                continue
            applied = voltage[element.nodes] * sending
            power[child] += applied.conj() @ (element.admittance * setting**element.exponent) @ applied
            fed_nodes[child].update(element.nodes[sending].tolist())
    squared = np.abs(voltage) ** 2
    children = links[:, 1]
    applied_squared = np.array([squared[list(fed_nodes[child])].sum() for child in children.tolist()])
    # A series capacitor bank that is switched out, or a link of neutrals alone, has no such impedance.
    known = np.abs(power[children]) > 0
    per_phase = np.divide(applied_squared, power[children], out=np.full(len(links), 1e-9j), where=known)
    return per_phase / PHASES
