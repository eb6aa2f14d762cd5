"""Where a circuit's parts lie on its tree of buses, and so what each bus's sensors can read.

An element belongs to the furthest of its buses from the substation, so a bus owns the line or regulator that
feeds it. An *outlet* is one conductor on which a bus feeds one of its children, and its current is all that
flows there into the child's subtree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.circuit import GROUND, Circuit, across
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.three_phase.outline import PHASES, no_load_voltage

_LIVE_VOLTAGE = 0.3  # at no load; a neutral stays far below it
_GROUNDED = 1e-3  # the admittance to ground of a grounded system, over that of its transformer


@dataclass(frozen=True, eq=False)
class Layout:
    feeder: Feeder
    circuit: Circuit

    @cached_property
    def owner(self) -> Indices:
        """The bus of each element."""
        place = self._place_in_order
        furthest = [place[self.circuit.node_bus[element.nodes]].max() for element in self.circuit.elements]
        return self.feeder.order[furthest]

    @cached_property
    def no_load(self) -> Complexes:
        return no_load_voltage(self.circuit)

    @cached_property
    def live(self) -> Mask:
        """The nodes that are phases, and not neutrals."""
        return np.abs(self.no_load) > _LIVE_VOLTAGE

    @cached_property
    def nodes_at(self) -> list[list[int]]:
        """Each bus's nodes."""
        nodes: list[list[int]] = [[] for _ in self.feeder.order]
        for node, bus in enumerate(self.circuit.node_bus.tolist()):
            nodes[bus].append(node)
        return nodes

    @property
    def outlet_node(self) -> Indices:
        return self._outlets[0]

    @property
    def outlet_child(self) -> Indices:
        return self._outlets[1]

    @property
    def live_outlets(self) -> Mask:
        return self.live[self.outlet_node]

    @property
    def entry_outlet(self) -> Indices:
        """For each of the circuit's entries, the outlet whose current it is part of, or -1."""
        return self._outlets[2]

    def outlet_currents(self, voltage: Complexes, settings: Floats) -> Complexes:
        entries = self.circuit.entries
        return self._sum_by_outlet @ (entries.at(settings) * voltage[entries.column])

    @cached_property
    def services(self) -> tuple[Indices, Indices]:
        """The pairs of nodes whose voltage a customer gets.

        That is each phase against ground. In a system with no ground, such as a delta one, voltages to
        ground mean little, and it is each phase against the next. A conductor beyond the three phases, as
        inside a phase shifter, counts only if something is connected to it.
        """
        circuit = self.circuit
        has_port = np.isin(np.arange(circuit.size), [circuit.port_from, circuit.port_to])
        serves = self.live & ((circuit.node_phase <= 3) | has_port)
        pairs = []
        for nodes in self.nodes_at:
            phases = [node for node in nodes if serves[node]]
            if len(phases) < 2 or self._grounded[phases[0]]:
                pairs += [(node, GROUND) for node in phases]
            elif len(phases) == 2:
                pairs.append((phases[0], phases[1]))
            else:
                pairs += zip(phases, [*phases[1:], phases[0]], strict=True)
        first, second = np.array(pairs, np.intp).T
        return first, second

    @cached_property
    def service_keys(self) -> list[str]:
        """The phase of each service, as "2" or "1-2"."""
        phase = self.circuit.node_phase
        return [
            "-".join(str(phase[node]) for node in pair if node != GROUND)
            for pair in zip(*self.services, strict=True)
        ]

    def service_voltages(self, voltage: Complexes) -> Floats:
        """Their magnitudes, per unit of their own nominal value."""
        return np.abs(self._to_services @ voltage) / np.where(self.services[1] == GROUND, 1, np.sqrt(3))

    def lowest_by_bus(self, voltage: Complexes) -> Floats:
        """Each bus's lowest service voltage; NaN at a bus with neutrals alone."""
        lowest = np.full(len(self.feeder.order), np.nan)
        np.fmin.at(lowest, self.circuit.node_bus[self.services[0]], self.service_voltages(voltage))
        return lowest

    def by_bus_and_phase(self, voltage: Complexes) -> Floats:
        """Service voltages, buses by three phases; NaN where there is none. A pair goes by its first."""
        first = self.services[0]
        counted = self.circuit.node_phase[first] <= PHASES
        nodes = first[counted]
        table = np.full((len(self.feeder.order), PHASES), np.nan)
        table[self.circuit.node_bus[nodes], self.circuit.node_phase[nodes] - 1] = self.service_voltages(
            voltage
        )[counted]
        return table

    @cached_property
    def _sum_by_outlet(self) -> sparse.csr_array:
        part = np.flatnonzero(self.entry_outlet >= 0)
        shape = (len(self.outlet_node), len(self.entry_outlet))
        return sparse.csr_array((np.ones(len(part)), (self.entry_outlet[part], part)), shape=shape)

    @cached_property
    def _to_services(self) -> sparse.csr_array:
        return across(*self.services, self.circuit.size)

    @cached_property
    def _place_in_order(self) -> Indices:
        return np.argsort(self.feeder.order)

    @cached_property
    def _outlets(self) -> tuple[Indices, Indices, Indices]:
        entries = self.circuit.entries
        parent = self.feeder.parent
        sending_bus = self.circuit.node_bus[entries.row]
        child = self.owner[entries.element]
        leaving = sending_bus != child
        # In a loop of buses an element can hang on a bus above its owner's parent.
        while (further := leaving & (parent[child] != sending_bus)).any():
            child = np.where(further, parent[child], child)
        pairs = np.column_stack([child[leaving], entries.row[leaving]])
        outlets, outlet_of_pair = np.unique(pairs, axis=0, return_inverse=True)
        entry_outlet = np.full(len(child), -1)
        entry_outlet[leaving] = outlet_of_pair.ravel()
        return outlets[:, 1], outlets[:, 0], entry_outlet

    @cached_property
    def _grounded(self) -> Mask:
        """A system is all nodes that conductors join. It is grounded if raising them all draws a current."""
        circuit = self.circuit
        entries = circuit.entries
        kinds = np.array([element.kind for element in circuit.elements])[entries.element]
        joining = ~np.isin(kinds, ("transformer", "source"))
        ends = circuit.node_bus[entries.row], circuit.node_bus[entries.column]
        buses = len(self.feeder.order)
        joined = sparse.coo_array(
            (np.ones(joining.sum()), (ends[0][joining], ends[1][joining])), (buses,) * 2
        )
        count, system = connected_components(joined, directed=False)
        feeding = ~joining & (system[ends[0]] == system[ends[1]])
        to_ground = np.zeros(count, complex)
        np.add.at(to_ground, system[ends[0][feeding]], entries.value[feeding])
        strongest = np.zeros(count)
        np.maximum.at(strongest, system[ends[0][feeding]], np.abs(entries.value[feeding]))
        return (np.abs(to_ground) > _GROUNDED * strongest)[system[circuit.node_bus]]


def layout_of(feeder: Feeder) -> Layout:
    circuit = feeder.grid.circuit
    if circuit is None:
        raise ValueError(f"{feeder.grid.name} is not a three-phase grid")
    return Layout(feeder, circuit)
