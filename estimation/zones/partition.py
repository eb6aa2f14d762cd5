"""Cutting a feeder into zones, one for each meter."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from voltswarm.estimation.zones.balanced import circuit_of
from voltswarm.estimation.zones.equipment import Equipment, EquipmentByZone
from voltswarm.estimation.zones.sections import Sections
from voltswarm.estimation.zones.ties import impedances_beyond
from voltswarm.estimation.zones.zone import (
    FIXED,
    SOURCE_ADMITTANCE,
    Admittances,
    Child,
    Generator,
    Outlet,
    Parameter,
    Port,
    Rating,
    Service,
    Source,
    Span,
    Tie,
    Zone,
)
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.breach import NO_LIMIT
from voltswarm.grid.circuit import GROUND
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import PV, names_of
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.outline import PHASES


class Installed(NamedTuple):
    """What a scenario adds to the grid's own loads and generators, by port and per unit."""

    solar: Floats
    charging: Floats


@dataclass(frozen=True)
class Metering:
    """Buses go by their positions. Every substation has a meter."""

    buses: Collection[int]
    voltage_only: Collection[int] = ()
    load_spread: float = 0.3
    reactive_limits: bool = False  # whether generators keep within theirs, and their output is read


class Members(NamedTuple):
    """What a zone's own nodes, ports and parameters are in the circuit."""

    nodes: list[int]
    ports: list[int]
    elements: list[int]


@dataclass(frozen=True, eq=False)
class Partition:
    """Zones go by the bus of their meter, parents first."""

    layout: Layout
    zones: dict[int, Zone]
    members: dict[int, Members]


def layout_for_zones(feeder: Feeder, capacitors: Collection[int] = ()) -> Layout:
    """On a balanced feeder, the shunts at the buses of the `capacitors` can be switched."""
    return Layout(feeder, feeder.grid.circuit or circuit_of(feeder, capacitors))


def zone_tops(feeder: Feeder, meters: Collection[int]) -> Indices:
    """For each bus, the meter whose zone it is in."""
    metered = set(meters)
    top = np.arange(feeder.grid.size)
    for bus in feeder.lines.tolist():
        if bus not in metered:
            top[bus] = top[feeder.parent[bus]]
    return top


def partition_of(
    layout: Layout, metering: Metering, installed: Installed | None = None, equipment: Equipment | None = None
) -> Partition:
    cutter = _Cutter(layout, metering, installed, equipment or Equipment())
    zones = {meter: cutter.zone(meter) for meter in cutter.meters}
    members = {meter: cutter.members(meter) for meter in cutter.meters}
    return Partition(layout=layout, zones=zones, members=members)


def _grouped(group_of: Indices) -> defaultdict[int, list[int]]:
    groups: defaultdict[int, list[int]] = defaultdict(list)
    for member, group in enumerate(group_of.tolist()):
        groups[group].append(member)
    return groups


class _Cutter:
    def __init__(
        self, layout: Layout, metering: Metering, installed: Installed | None, equipment: Equipment
    ) -> None:
        feeder = layout.feeder
        circuit = layout.circuit
        self._layout = layout
        self._circuit = circuit
        self._metering = metering
        self._balanced = feeder.grid.circuit is None
        self._names = names_of(feeder.grid.bus_ids)
        self._installed = installed or Installed(*np.zeros((2, len(circuit.load))))
        self._zone_of = zone_tops(feeder, metering.buses)
        self.meters = [bus for bus in feeder.order.tolist() if self._zone_of[bus] == bus]
        self._voltage_only = set(metering.voltage_only)

        element_zone = self._zone_of[layout.owner]
        self._nodes = _grouped(self._zone_of[circuit.node_bus])
        self._ports = _grouped(self._zone_of[circuit.port_bus])
        self._equipment = EquipmentByZone(equipment, self._zone_of[circuit.port_bus].tolist())
        self._elements = _grouped(element_zone)
        self._entries = _grouped(element_zone[circuit.entries.element])
        self._outlets = _grouped(circuit.node_bus[layout.outlet_node])
        fed = feeder.parent >= 0
        service_bus = circuit.node_bus[layout.services[0]]
        self._services = _grouped(np.where(fed[service_bus], self._zone_of[service_bus], -1))
        self._fed_buses = np.bincount(self._zone_of[fed], minlength=len(fed)).tolist()
        self._children: defaultdict[int, list[int]] = defaultdict(list)
        for meter in self.meters[1:]:
            self._children[self._parent(meter)].append(meter)
        self._tops: dict[int, list[int]] = {}
        for meter in reversed(self.meters):
            self._tops[meter] = self._top_nodes(meter)

        self._indexed = layout.live & (feeder.parent[circuit.node_bus] >= 0)
        self._feeder_indexed = int(self._indexed.sum())
        sizes = (
            np.abs(circuit.load)
            + np.abs(circuit.generation)
            + self._installed.solar
            + self._installed.charging
        )
        self._typical_load = float(sizes[sizes > 0].mean()) if sizes.any() else 0.01
        by_bus = np.bincount(circuit.port_bus, sizes, len(fed)).astype(float)
        self._sections = Sections(feeder, self._zone_of, by_bus)
        self._ties: dict[int, list[Tie]] = {}
        for bus, impedance in impedances_beyond(feeder, self._zone_of).items():
            if fed[bus]:
                tie = Tie(self._names[bus], (impedance.real, impedance.imag))
                self._ties.setdefault(int(self._zone_of[bus]), []).append(tie)

    def _parent(self, meter: int) -> int:
        """A further substation hangs on the first, with which it shares no conductor."""
        above = self._layout.feeder.parent[meter]
        return self.meters[0] if above < 0 else int(self._zone_of[above])

    def _top_nodes(self, meter: int) -> list[int]:
        touched = set(self._circuit.entries.row[self._entries[meter]].tolist())
        for child in self._children[meter]:
            touched.update(self._tops[child])
        return sorted(touched - set(self._nodes[meter]))

    def members(self, meter: int) -> Members:
        adjustable = [number for number in self._elements[meter] if self._has_parameter(number)]
        return Members(nodes=self._nodes[meter], ports=self._ports[meter], elements=adjustable)

    def zone(self, meter: int) -> Zone:
        layout = self._layout
        nodes, own_ports, adjustable = self.members(meter)
        reads_power = meter not in self._voltage_only
        outlets = self._outlets[meter] if reads_power else []
        slot = {node: place for place, node in enumerate(nodes)}
        slot |= {node: len(nodes) + len(outlets) + place for place, node in enumerate(self._tops[meter])}
        slot[GROUND] = GROUND
        outlet_slot = {outlet: len(nodes) + place for place, outlet in enumerate(outlets)}
        parameter = {number: place for place, number in enumerate(adjustable)}
        ports = [self._port(number, slot) for number in own_ports]
        return Zone(
            bus=self._names[meter],
            parent=None if meter == self.meters[0] else self._names[self._parent(meter)],
            children=[self._child(meter, child, slot, outlet_slot) for child in self._children[meter]],
            nodes=len(nodes),
            outlets=[self._outlet(number, slot) for number in outlets],
            top=len(self._tops[meter]),
            admittances=self._admittances(meter, slot, outlet_slot, parameter),
            sources=self._sources(slot, parameter),
            parameters=[self._parameter(number) for number in adjustable],
            ports=ports,
            generators=self._generators(own_ports),
            services=[self._service(number, slot) for number in self._services[meter]],
            ratings=self._ratings(meter, slot),
            buses=self._fed_buses[meter],
            voltmeters=self._voltmeters(meter, slot, ports),
            reads_power=reads_power,
            ratio=float(abs(layout.feeder.ratio[meter])),
            phases=1 if self._balanced else PHASES,
            indexed=[slot[node] for node in nodes if self._indexed[node]],
            baseline=self._baseline(nodes) if self._balanced else None,
            feeder_indexed=self._feeder_indexed,
            typical_load=self._typical_load,
            load_spread=self._metering.load_spread,
            regulated=len(layout.feeder.grid.pv) > 0,
            sparse=len(self.meters) - len(self._voltage_only) < len(self._names),
            sections=self._sections.of(meter),
            ties=tuple(self._ties.get(meter, ())),
            feeder_has_ties=bool(self._ties),
            base_kw=1000 * layout.feeder.grid.base_mva,
            **self._equipment.of(meter, own_ports, parameter),
        )

    def _key(self, node: int) -> str:
        return "" if self._balanced else str(self._circuit.node_phase[node])

    def _has_parameter(self, number: int) -> bool:
        element = self._circuit.elements[number]
        return element.closed and element.kind in ("line", "regulator", "capacitor", "source")

    def _parameter(self, number: int) -> Parameter:
        element = self._circuit.elements[number]
        return Parameter(
            name=element.name,
            kind=element.kind,  # type: ignore[arg-type]
            bus=self._names[self._layout.owner[number]],
            nominal=max(float(self._circuit.settings[number]), 1e-9),
            conductors=len(element.nodes) // 2,
        )

    def _admittances(
        self, meter: int, slot: dict[int, int], outlet_slot: dict[int, int], parameter: dict[int, int]
    ) -> Admittances:
        entries = self._circuit.entries
        chosen = np.array(self._entries[meter], np.intp)
        through = zip(self._layout.entry_outlet[chosen].tolist(), entries.row[chosen].tolist(), strict=True)
        rows = [outlet_slot.get(outlet, slot[node]) for outlet, node in through]
        columns = [slot[node] for node in entries.column[chosen].tolist()]
        values = entries.value[chosen].tolist()
        # An outlet's current leaves its node, and equals all that the elements beyond it draw.
        for outlet, place in outlet_slot.items():
            rows += [slot[self._layout.outlet_node[outlet]], place]
            columns += [place, place]
            values += [1 + 0j, -1 + 0j]
        added = 2 * len(outlet_slot)
        return Admittances(
            row=rows,
            column=columns,
            g=[value.real for value in values],
            b=[value.imag for value in values],
            parameter=[parameter.get(number, FIXED) for number in entries.element[chosen].tolist()]
            + [FIXED] * added,
            exponent=entries.exponent[chosen].tolist() + [0] * added,
        )

    def _sources(self, slot: dict[int, int], parameter: dict[int, int]) -> list[Source]:
        sources = []
        for number, place in parameter.items():
            element = self._circuit.elements[number]
            if element.emf is None:
                continue
            for node, current in zip(
                element.nodes.tolist(), (element.admittance @ element.emf).tolist(), strict=True
            ):
                sources.append(Source(slot[node], (current.real, current.imag), place))
        return sources

    def _port(self, number: int, slot: dict[int, int]) -> Port:
        circuit = self._circuit
        load = complex(circuit.load[number])
        generation = complex(circuit.generation[number] + self._installed.solar[number])
        bus = circuit.port_bus[number]
        port = Port(
            key="" if self._balanced else circuit.port_keys[number],
            first=slot[circuit.port_from[number]],
            second=slot[circuit.port_to[number]],
            bus=self._names[bus],
            load=(load.real, load.imag),
            generation=(generation.real, generation.imag),
            charging=float(self._installed.charging[number]),
        )
        sections = self._sections
        if sections.outlet[bus] < 0:
            return port
        outlet = self._names[sections.outlet[bus]]
        return replace(
            port, outlet=outlet, place=int(sections.place[bus]), is_service=bool(sections.is_service[bus])
        )

    def _generators(self, ports: list[int]) -> list[Generator]:
        feeder = self._layout.feeder
        grid = feeder.grid

        def limit(value: float) -> float | None:
            return float(value) if self._metering.reactive_limits and np.isfinite(value) else None

        return [
            Generator(
                port=place,
                voltage=float(abs(feeder.ratio[bus] * grid.setpoint[bus])),
                q_min=limit(grid.q_min[bus]),
                q_max=limit(grid.q_max[bus]),
            )
            for place, bus in enumerate(self._circuit.port_bus[ports].tolist())
            if grid.kind[bus] == PV
        ]

    def _service(self, number: int, slot: dict[int, int]) -> Service:
        feeder = self._layout.feeder
        first, second = (int(ends[number]) for ends in self._layout.services)
        bus = self._circuit.node_bus[first]
        return Service(
            key=self._key(first),
            first=slot[first],
            second=slot[second],
            bus=self._names[bus],
            nominal=float(abs(feeder.ratio[bus])) * (1 if second == GROUND else sqrt(3)),
            lowest=float(feeder.grid.v_min[bus]),
            highest=min(float(feeder.grid.v_max[bus]), NO_LIMIT),
        )

    def _ratings(self, meter: int, slot: dict[int, int]) -> list[Rating]:
        entries = self._circuit.entries
        chosen = self._entries[meter]
        at_node: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        for place, terminal in enumerate(
            zip(entries.element[chosen].tolist(), entries.row[chosen].tolist(), strict=True)
        ):
            at_node[terminal].append(place)
        ratings = []
        for number in self._elements[meter]:
            element = self._circuit.elements[number]
            bus = self._names[self._layout.owner[number]]
            for node, most in zip(element.nodes.tolist(), element.rating.tolist(), strict=True):
                if element.closed and 0 < most < inf:
                    ratings.append(Rating(bus=bus, node=slot[node], entries=at_node[number, node], most=most))
        return ratings

    def _outlet(self, number: int, slot: dict[int, int]) -> Outlet:
        node = self._layout.outlet_node[number]
        to = self._names[self._layout.outlet_child[number]]
        return Outlet(to=to, key=self._key(node), node=slot[node], live=bool(self._layout.live[node]))

    def _voltmeters(self, meter: int, slot: dict[int, int], ports: list[Port]) -> list[Span]:
        phases = [node for node in self._layout.nodes_at[meter] if self._layout.live[node]]
        between = [port for port in ports if port.bus == self._names[meter] and port.second != GROUND]
        to_ground = [Span(self._key(node), slot[node], GROUND) for node in phases]
        return to_ground + [Span(port.key, port.first, port.second) for port in between]

    def _child(self, meter: int, child: int, slot: dict[int, int], outlet_slot: dict[int, int]) -> Child:
        """What a child draws from the metered bus itself goes through the outlet on the way to it."""
        layout = self._layout
        on_the_way = child
        while self._tops[child] and outlet_slot and layout.feeder.parent[on_the_way] != meter:
            on_the_way = layout.feeder.parent[on_the_way]
        through = {
            layout.outlet_node[outlet]: place
            for outlet, place in outlet_slot.items()
            if layout.outlet_child[outlet] == on_the_way
        }
        top = self._tops[child]
        return Child(
            agent=self._names[child],
            columns=[slot[node] for node in top],
            rows=[through.get(node, slot[node]) for node in top],
            bus=self._names[layout.feeder.parent[child]] if top else "",
        )

    def _baseline(self, buses: list[int]) -> float:
        feeder = self._layout.feeder
        feeding = [
            SOURCE_ADMITTANCE if feeder.parent[bus] < 0 else 1 / feeder.impedance[bus] for bus in buses
        ]
        return sum(2 * log(abs(admittance)) for admittance in feeding)
