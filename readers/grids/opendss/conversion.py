"""From a solved engine to a circuit, by each element's primitive admittance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.circuit import GROUND, Circuit, Element, ElementKind
from voltswarm.grid.errors import InputError, listing
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.outline import grid_of_circuit
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.readers.grids.opendss.primitives import (
    NEGLIGIBLE_SIEMENS,
    WOUND,
    Primitive,
    islands,
    primitive_of,
    primitives_of,
)
from voltswarm.readers.grids.opendss.state import (
    EngineState,
    array_property,
    conductor_names,
    devices_of,
    regulated_windings,
    share_switched_in,
    tap_ratio,
)

BASE_MVA = 1.0
_BASE_VA = BASE_MVA * 1e6
_DRAWING = 0.01  # of a load's rated power
_MOST_MISMATCH = 1e-4  # of a node's current, per unit
_ROUNDING = 1e-12  # of a node's current, over its own admittance
_KINDS: dict[str, ElementKind] = {
    "vsource": "source",
    "line": "line",
    "transformer": "transformer",
    "autotrans": "transformer",
    "capacitor": "capacitor",
}


def grid_of_engine(
    engine: Engine, name: str, script: str, places: Mapping[str, tuple[float, float]], notes: Sequence[str]
) -> Grid:
    """This closes the engine's switches to read them, so the engine is of no use afterwards."""
    feeder = engine.ActiveCircuit
    notes = list(notes)
    primitives = primitives_of(feeder)
    fed = islands(feeder, primitives)
    names = _energised(feeder, set().union(*(nodes for _, nodes in fed)), notes)
    node_of = {node: number for number, node in enumerate(names)}
    _check_nothing_else_is_fed(engine, node_of)
    bus_ids = list(dict.fromkeys(node.rpartition(".")[0] for node in names))
    bus_of = {bus: number for number, bus in enumerate(bus_ids)}
    node_bus = np.array([bus_of[node.rpartition(".")[0]] for node in names])
    base_kv = np.array([feeder.Buses(bus).kVBase for bus in bus_ids]) * np.sqrt(3)
    maker = _ElementMaker(engine, node_of, base_kv[node_bus] * 1000 / np.sqrt(3), notes)
    made = [pair for primitive in primitives for pair in maker.as_solved(primitive)]
    made += [(_tie(made[0][0], maker.plain(source)), 1.0) for source in _apart(fed)]
    ports = _ports(engine, node_of, node_bus)
    circuit = Circuit(
        node_bus=node_bus,
        node_phase=np.array([int(node.rpartition(".")[2]) for node in names]),
        elements=tuple(element for element, _ in made),
        settings=np.array([setting for _, setting in made]),
        port_from=ports[:, 0],
        port_to=ports[:, 1],
        load=np.zeros(len(ports), complex),
        generation=np.zeros(len(ports), complex),
        coordinates=_coordinates(bus_ids, places),
        script=script,
    )
    state = EngineState(engine, grid_of_circuit(name, BASE_MVA, bus_ids, base_kv, circuit))
    load, generation = state.powers()
    circuit = replace(circuit, load=load, generation=generation)
    _check_equation(circuit, state.voltage(), names)
    circuit = _with_idle_elements(circuit, engine, maker, primitives)
    return grid_of_circuit(name, BASE_MVA, bus_ids, base_kv, circuit, notes)


def _energised(feeder: Engine, reached: set[str], notes: list[str]) -> list[str]:
    """The nodes that have a closed path to a source, in the engine's order."""
    names = feeder.AllNodeNames
    if dead := [node for node in names if node not in reached]:
        notes.append(f"left out, as no closed path joins them to a source: the nodes {listing(dead)}")
    return [node for node in names if node in reached]


def _check_nothing_else_is_fed(engine: Engine, node_of: Mapping[str, int]) -> None:
    """A load that draws power must not be left out, whatever feeds it."""
    feeder = engine.ActiveCircuit
    element = feeder.ActiveCktElement
    for load in feeder.Loads:
        is_left_out = any(node and node not in node_of for node in conductor_names(element))
        if is_left_out and element.Powers[::2].sum() > _DRAWING * abs(load.kW) > 0:
            raise InputError(
                f"load.{load.Name} draws power, though no closed path joins all its nodes to a Vsource. An "
                "island that generators or storage feed, and loads in series, are not supported"
            )


def _apart(fed: Sequence[tuple[Primitive, set[str]]]) -> Iterator[Primitive]:
    """The sources of the islands that share no bus with an earlier one, as single phases may."""
    buses: set[str] = set()
    for source, nodes in fed:
        own = {node.rpartition(".")[0] for node in nodes}
        if buses and buses.isdisjoint(own):
            yield source
        buses |= own


def _tie(substation: Element, source: Element) -> Element:
    """It carries nothing. It hangs another source's own network on the tree of buses, which has one root."""
    nodes = np.concatenate([substation.nodes, source.nodes])
    nothing = np.zeros((len(nodes), len(nodes)), complex)
    return Element(f"{source.name} (tie)", "other", nodes, nothing, np.full(len(nodes), np.inf))


def _ports(engine: Engine, node_of: Mapping[str, int], node_bus: Indices) -> Indices:
    ports: dict[frozenset[int], tuple[int, int]] = {}
    for device in devices_of(engine, node_of):
        for one, other in device.branches:
            if one == other:
                continue
            if GROUND not in (one, other) and node_bus[one] != node_bus[other]:
                raise InputError(f"{device.name} lies between two buses, which is not supported")
            ports.setdefault(frozenset((one, other)), (other, one) if one == GROUND else (one, other))
    return np.array(list(ports.values()), np.intp).reshape(-1, 2)


def _coordinates(bus_ids: Sequence[str], places: Mapping[str, tuple[float, float]]) -> Floats | None:
    if places.keys().isdisjoint(bus_ids):
        return None
    return np.array([places.get(bus, (np.nan, np.nan)) for bus in bus_ids])


class _ElementMaker:
    def __init__(self, engine: Engine, node_of: Mapping[str, int], volts: Floats, notes: list[str]) -> None:
        self.feeder = engine.ActiveCircuit
        self.node_of = node_of
        self.base_volts = volts
        self.notes = notes
        self.windings = regulated_windings(engine)

    def as_solved(self, primitive: Primitive) -> list[tuple[Element, float]]:
        """The element and its setting, or nothing if it is dead."""
        if primitive.is_open and not primitive.name.startswith("capacitor."):
            return self._open_end(primitive)
        element = self.plain(primitive)
        if not len(element.nodes):
            return []
        if element.kind == "capacitor":
            share = share_switched_in(self.feeder, element.name)
            return [(replace(element, admittance=element.admittance / (share or 1)), share)]
        if element.kind == "source":
            return [(self._source(element, primitive), 1.0)]
        if element.name in self.windings:
            return [self._regulator(element, primitive)]
        return [(element, 1.0)]

    def plain(self, primitive: Primitive) -> Element:
        self.feeder.SetActiveElement(primitive.name)
        kind = _KINDS.get(primitive.kind, "other")
        if kind == "line":
            self.feeder.Lines.Name = primitive.name.partition(".")[2]
            if self.feeder.Lines.IsSwitch:
                kind = "switch"
        nodes, joins = self._joins(primitive)
        volts = self.base_volts[nodes]
        allowed = self._allowed_amperes(kind, primitive)
        return Element(
            name=primitive.name,
            kind=kind,
            nodes=nodes,
            admittance=joins.T @ primitive.siemens @ joins * np.outer(volts, volts) / _BASE_VA,
            rating=np.where(joins > 0, allowed[:, None], 0).sum(axis=0) * volts / _BASE_VA,
        )

    def _joins(self, primitive: Primitive) -> tuple[Indices, Floats]:
        """The element's nodes, and a matrix with a 1 where a conductor is on a node."""
        at = [self.node_of.get(conductor or "", GROUND) for conductor in primitive.conductors]
        nodes = np.array([node for node in dict.fromkeys(at) if node != GROUND], np.intp)
        return nodes, np.equal.outer(at, nodes).astype(float)

    def _allowed_amperes(self, kind: ElementKind, primitive: Primitive) -> Floats:
        """On each conductor. A transformer's rating is stated for its first winding."""
        element = self.feeder.ActiveCktElement
        allowed = np.full(len(primitive.conductors), np.inf)
        if kind in ("line", "switch") and element.NormalAmps > 0:
            allowed[:] = element.NormalAmps
        elif primitive.kind in WOUND and element.NormalAmps > 0:
            phases = element.NumPhases
            volts = array_property(element, "kvs")[0] * 1000 / (np.sqrt(3) if phases > 1 else 1)
            allowed[:phases] = float(element.Properties("normhkva").Val) * 1000 / phases / volts
        return allowed

    def _open_end(self, primitive: Primitive) -> list[tuple[Element, float]]:
        """What an element that is open at one end still draws at the other, such as a cable's charging."""
        drawing = np.abs(primitive.siemens.diagonal()) > NEGLIGIBLE_SIEMENS
        conductors = [each if on else None for each, on in zip(primitive.conductors, drawing, strict=True)]
        element = self.plain(replace(primitive, conductors=conductors))
        if not len(element.nodes):
            return []
        return [(replace(element, name=f"{element.name} (open end)", kind="other"), 1.0)]

    def _source(self, element: Element, primitive: Primitive) -> Element:
        _, joins = self._joins(primitive)
        active = self.feeder.ActiveCktElement
        base_volts = self.base_volts[element.nodes]
        voltage = active.Voltages.view(complex) @ joins / joins.sum(axis=0) / base_volts
        current = active.Currents.view(complex) @ joins * base_volts / _BASE_VA
        return replace(element, emf=voltage - np.linalg.lstsq(element.admittance, current, rcond=None)[0])

    def _regulator(self, element: Element, primitive: Primitive) -> tuple[Element, float]:
        _, joins = self._joins(primitive)
        winding = self.windings[element.name]
        ratio = tap_ratio(self.feeder, element.name, winding)
        terminal = np.arange(len(joins)) // self.feeder.ActiveCktElement.NumConductors
        if primitive.kind == "autotrans":
            tapped = joins[terminal == 1].any(axis=0)
            step = 0.0  # its ratio does not move in equal steps
        else:
            tapped = joins[terminal == winding - 1].any(axis=0)
            if (tapped & joins[terminal != winding - 1].any(axis=0)).any():
                self.notes.append(
                    f"the windings of {element.name} share a node, so monitors take its tap as fixed"
                )
                return element, 1.0
            transformer = self.feeder.Transformers
            step = (transformer.MaxTap - transformer.MinTap) / max(transformer.NumTaps, 1)
        regulator = replace(element, kind="regulator", tapped=tapped.astype(np.intp), tap_step=step)
        return replace(regulator, admittance=element.admittance / ratio**regulator.exponent), ratio


def _with_idle_elements(
    circuit: Circuit, engine: Engine, maker: _ElementMaker, primitives: Sequence[Primitive]
) -> Circuit:
    """Open lines, and capacitors that are switched out, show their admittance only once they are closed."""
    feeder = engine.ActiveCircuit
    active = feeder.ActiveCktElement
    elements = list(circuit.elements)
    switched_out = [number for number in circuit.controls if circuit.settings[number] == 0]
    in_service = {primitive.name for primitive in primitives if not primitive.is_open}
    lines = [name.lower() for name in feeder.AllElementNames if name.startswith("Line.")]
    open_lines = [name for name in lines if name not in in_service]
    for number in switched_out:
        feeder.Capacitors.Name = elements[number].name.partition(".")[2]
        feeder.Capacitors.States = [1] * feeder.Capacitors.NumSteps
    for name in [*open_lines, *(elements[number].name for number in switched_out)]:
        feeder.SetActiveElement(name)
        active.Enabled = True
        for terminal in range(1, active.NumTerminals + 1):
            active.Close(terminal, 0)
    if not switched_out and not open_lines:
        return circuit
    feeder.Solution.BuildYMatrix(2, True)
    for number in switched_out:
        elements[number] = maker.plain(primitive_of(feeder, elements[number].name))
    for name in open_lines:
        line = primitive_of(feeder, name)
        if all(node is None or node in maker.node_of for node in line.conductors):
            elements.append(replace(maker.plain(line), closed=False))
    settings = np.append(circuit.settings, np.ones(len(elements) - len(circuit.elements)))
    return replace(circuit, elements=tuple(elements), settings=settings)


def current_mismatch(circuit: Circuit, voltage: Complexes) -> Floats:
    """By how much the circuit's equation fails at each node, beyond the rounding of its largest term."""
    across = circuit.incidence @ voltage
    drawn = np.divide(circuit.demand, across, out=np.zeros_like(across), where=across != 0).conj()
    admittance = circuit.admittance()
    mismatch = admittance @ voltage + circuit.incidence.T @ drawn - circuit.source_current()
    return np.maximum(np.abs(mismatch) - _ROUNDING * np.abs(admittance.diagonal()), 0)


def _check_equation(circuit: Circuit, voltage: Complexes, names: Sequence[str]) -> None:
    """A device that the circuit cannot stand for must not be left out silently."""
    mismatch = current_mismatch(circuit, voltage)
    if not mismatch.max() < _MOST_MISMATCH:
        raise InputError(
            f"a device at node {names[int(mismatch.argmax())]} is not supported: lines, transformers, "
            "shunts, loads and generators do not account for the current that OpenDSS finds there"
        )
