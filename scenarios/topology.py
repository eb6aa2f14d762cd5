"""A *topology* is a grid with its lines open or closed in one way, and the part of it that is then fed.

That part is a grid like any other, so solvers and monitors need not know of switching. It has its own
numbering, and the topology says where each of its parts lies in the whole. A bus that is not fed is *dark*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from voltswarm.grid.arrays import Indices, Mask
from voltswarm.grid.circuit import GROUND, Circuit
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.three_phase.outline import with_circuit

if TYPE_CHECKING:
    import networkx as nx

_BY_BUS = ("kind", "base_kv", "load", "generation", "shunt", "setpoint", "v_min", "v_max", "q_min", "q_max")
_LOAD_SHARES = ("current_share", "impedance_share")
_BY_BRANCH = ("impedance", "charging", "tap", "rating")
_IDEAL_SWITCH = 1e-8  # per unit; an open tie may have no impedance, and a closed branch must have some
SUPPLY = -1  # stands for the transmission grid, which joins all substations


def links_of(grid: Grid) -> list[list[int]]:
    """The buses that each *link* joins. Links are a balanced grid's branches, or a circuit's elements."""
    circuit = grid.circuit
    if circuit is None:
        return np.column_stack([grid.branch_from, grid.branch_to]).tolist()
    return [list(dict.fromkeys(circuit.node_bus[each.nodes].tolist())) for each in circuit.elements]


def closed_in_file(grid: Grid) -> Mask:
    if grid.circuit is None:
        return grid.closed
    return np.array([element.closed for element in grid.circuit.elements])


def bus_graph(grid: Grid, closed: Mask) -> "nx.Graph":
    import networkx as nx  # slow to import, and only switching needs it

    graph = nx.empty_graph(grid.size)
    graph.add_edges_from((SUPPLY, bus) for bus in grid.slack.tolist())
    for buses, is_closed in zip(links_of(grid), closed.tolist(), strict=True):
        if is_closed:
            nx.add_path(graph, buses)
    return graph


@dataclass(frozen=True, eq=False)
class Topology:
    whole: Grid
    closed: Mask  # by link
    operated: Mask  # by link: whether it has been switched since the run began

    @cached_property
    def fed(self) -> Mask:
        """By bus of the whole grid."""
        import networkx as nx

        reached = nx.node_connected_component(bus_graph(self.whole, self.closed), SUPPLY)
        return np.isin(np.arange(self.whole.size), list(reached))

    @cached_property
    def buses(self) -> Indices:
        """The position in the whole grid of each bus that is fed."""
        return np.flatnonzero(self.fed)

    @cached_property
    def place(self) -> Indices:
        """The position in the fed part of each bus of the whole grid; -1 if it is dark."""
        return _places(self.fed)

    @cached_property
    def feeder(self) -> Feeder:
        """The part that is fed."""
        return feeder_of(self.cut(self.whole))

    @property
    def dark_ids(self) -> list[BusId]:
        return [self.whole.bus_ids[bus] for bus in np.flatnonzero(~self.fed).tolist()]

    @cached_property
    def links(self) -> Indices:
        """Those that are closed and fed."""
        return np.flatnonzero(self.closed & self.fed[[buses[0] for buses in links_of(self.whole)]])

    def fed_ids(self, buses: tuple[BusId, ...]) -> tuple[BusId, ...]:
        return tuple(bus for bus in buses if self.fed[self.whole.index(bus)])

    def spread(self, by_bus: np.ndarray, dark: complex) -> np.ndarray:
        """Values of the fed part as values of the whole grid."""
        values = np.full((self.whole.size, *by_bus.shape[1:]), dark)
        values[self.buses] = by_bus
        return values

    def cut(self, grid: Grid) -> Grid:
        """The fed part of the whole grid, or of a copy of it with other line data."""
        names = [name for name in (*_BY_BUS, *_LOAD_SHARES) if getattr(grid, name) is not None]
        part = replace(
            grid,
            bus_ids=tuple(grid.bus_ids[bus] for bus in self.buses.tolist()),
            merged={alias: bus for alias, bus in grid.merged.items() if self.fed[grid.index(bus)]},
            **{name: getattr(grid, name)[self.buses] for name in names},
        )
        if grid.devices is not None:
            at = np.where(grid.devices.bus < 0, -1, self.place[grid.devices.bus])
            part = replace(part, devices=replace(grid.devices, bus=at))
        if grid.circuit is not None:
            return with_circuit(part, self._cut_circuit(grid.circuit))
        branches = {name: getattr(grid, name)[self.links] for name in _BY_BRANCH}
        branches["impedance"][branches["impedance"] == 0] = _IDEAL_SWITCH
        return replace(
            part,
            branch_from=self.place[grid.branch_from[self.links]],
            branch_to=self.place[grid.branch_to[self.links]],
            closed=np.ones(len(self.links), bool),
            **branches,
        )

    def _cut_circuit(self, circuit: Circuit) -> Circuit:
        nodes = self.fed[circuit.node_bus]
        ports = self.fed[circuit.port_bus]
        node_place = _places(nodes)
        elements = [circuit.elements[number] for number in self.links.tolist()]
        port_to = circuit.port_to[ports]
        return Circuit(
            node_bus=self.place[circuit.node_bus[nodes]],
            node_phase=circuit.node_phase[nodes],
            elements=tuple(replace(each, nodes=node_place[each.nodes], closed=True) for each in elements),
            settings=circuit.settings[self.links],
            port_from=node_place[circuit.port_from[ports]],
            port_to=np.where(port_to == GROUND, GROUND, node_place[port_to]),
            load=circuit.load[ports],
            generation=circuit.generation[ports],
        )


def _places(kept: Mask) -> Indices:
    return np.where(kept, np.cumsum(kept) - 1, -1)
