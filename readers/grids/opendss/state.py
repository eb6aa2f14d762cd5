"""The state of a solved engine, in a circuit's order and per unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import GROUND, Circuit, Element
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.opendss.engine import Engine

_CONSUMERS = ("load.", "indmach012.")
_SOURCE_DIGITS = 7  # so that rounding does not make a steady source move


@dataclass(frozen=True)
class Device:
    """A load, generator, PV system or store. Its branches are the pairs of nodes that it draws across."""

    name: str
    branches: list[tuple[int, int]]
    is_delta: bool

    @property
    def is_load(self) -> bool:
        return self.name.startswith(_CONSUMERS)

    @property
    def is_simple_load(self) -> bool:
        return self.name.startswith("load.") and len(self.branches) == 1

    @property
    def is_ring(self) -> bool:
        return self.is_delta and len(self.branches) > 2


def node_names(bus_ids: Sequence[object], circuit: Circuit) -> list[str]:
    """What the engine calls each node, as in "611.3"."""
    places = zip(circuit.node_bus.tolist(), circuit.node_phase.tolist(), strict=True)
    return [f"{bus_ids[bus]}.{phase}" for bus, phase in places]


def conductor_names(element: Engine) -> list[str | None]:
    """The node of each of the active element's conductors; None for ground."""
    buses = [bus.split(".")[0].lower() for bus in element.BusNames]
    width = element.NumConductors
    phases = element.NodeOrder.tolist()
    return [f"{buses[place // width]}.{phase}" if phase else None for place, phase in enumerate(phases)]


def devices_of(engine: Engine, node_of: Mapping[str, int]) -> list[Device]:
    """The devices whose nodes are all among these."""
    feeder = engine.ActiveCircuit
    element = feeder.ActiveCktElement
    names = []
    more = feeder.FirstPCElement()
    while more > 0:
        names.append(element.Name.lower())
        more = feeder.NextPCElement()
    names += [f"isource.{source.Name}" for source in feeder.ISources]
    devices = []
    for name in names:
        feeder.SetActiveElement(name)
        conductors = conductor_names(element)
        if any(each is not None and each not in node_of for each in conductors):
            continue
        nodes = [GROUND if each is None else node_of[each] for each in conductors]
        phases = element.NumPhases
        is_delta = False
        if name.startswith("isource."):
            ends = nodes[phases:]
        elif len(nodes) == phases or (phases == 2 and _says_delta(element)):
            is_delta = True
            ends = [*nodes[1:], nodes[0]][:phases]
        else:
            ends = [nodes[-1]] * phases
        devices.append(Device(name, list(zip(nodes[:phases], ends, strict=True)), is_delta))
    return devices


def _says_delta(element: Engine) -> bool:
    return "Conn" in element.AllPropertyNames and element.Properties("conn").Val.lower() in ("delta", "ll")


def regulated_windings(engine: Engine) -> dict[str, int]:
    """The winding whose tap a control moves, by the name of its transformer."""
    feeder = engine.ActiveCircuit
    windings = {control.Transformer.lower(): control.TapWinding for control in feeder.RegControls}
    ordinary = set(feeder.Transformers.AllNames)
    return {
        f"{'transformer' if name in ordinary else 'autotrans'}.{name}": winding
        for name, winding in windings.items()
    }


class EngineState:
    """Reads an engine that was built from the grid's script, after each of its solutions.

    Make it after adding any devices to the engine, and give the circuit a port for each of their branches.
    """

    def __init__(self, engine: Engine, grid: Grid) -> None:
        if grid.circuit is None:
            raise InputError(f"{grid.name} is not a three-phase grid")
        circuit = grid.circuit
        self._feeder = engine.ActiveCircuit
        self._circuit = circuit
        self._base_va = grid.base_mva * 1e6
        self._base_volts = grid.base_kv[circuit.node_bus] * 1000 / np.sqrt(3)
        names = node_names(grid.bus_ids, circuit)
        place = {name.lower(): number for number, name in enumerate(self._feeder.YNodeOrder)}
        self._places = np.array([place[name] for name in names])
        self._windings = regulated_windings(engine)
        self._sources = [number for number, each in enumerate(circuit.elements) if each.emf is not None]
        self.devices = devices_of(engine, {name: node for node, name in enumerate(names)})
        self._index_branches()

    def voltage(self) -> Complexes:
        """At each node."""
        return self._feeder.YNodeVarray.view(complex)[self._places] / self._base_volts

    def powers(self) -> tuple[Complexes, Complexes]:
        """The load and the generation at each port. A store that charges is negative generation."""
        volts = np.append(self.voltage() * self._base_volts, 0)  # GROUND indexes the last
        across = volts[self._ends[:, 0]] - volts[self._ends[:, 1]]
        amperes = np.zeros(len(across), complex)
        element = self._feeder.ActiveCktElement
        for device, branches in self._asked_singly:
            self._feeder.SetActiveElement(device.name)
            currents = element.Currents.view(complex)[: len(device.branches)]
            if device.is_delta:
                currents = np.cumsum(currents)
            if device.is_ring:
                currents = currents + _circulating(across[branches], currents)
            amperes[branches] = currents
        drawn = across * amperes.conj()
        # All that enters an element counts as its losses, so one call gives the power of every simple load.
        drawn[self._simple_branches] = 1000 * self._feeder.AllElementLosses.view(complex)[self._simple_loads]
        drawn /= self._base_va
        # The extra place takes the branches that are shorted, and so have no port.
        load = np.zeros(len(self._circuit.load) + 1, complex)
        generation = np.zeros_like(load)
        np.add.at(load, self._ports[self._is_load], drawn[self._is_load])
        np.add.at(generation, self._ports[~self._is_load], -drawn[~self._is_load])
        return load[:-1], generation[:-1]

    def outputs(self) -> dict[str, complex]:
        """What each device but the loads feeds in. Those that are disabled or cut off are left out."""
        outputs = {}
        for device, _ in self._asked_singly:
            if not device.is_load:
                self._feeder.SetActiveElement(device.name)
                kva = complex(self._feeder.ActiveCktElement.Powers.view(complex).sum())
                outputs[device.name] = -1000 * kva / self._base_va
        return outputs

    def settings(self) -> Floats:
        """Sources, regulators and capacitors as they stand in the engine, and the rest as in the circuit."""
        settings = self._circuit.settings.copy()
        for number in self._sources:
            settings[number] = self._source_factor(self._circuit.elements[number])
        for number in self._circuit.controls:
            element = self._circuit.elements[number]
            if element.kind == "regulator":
                settings[number] = tap_ratio(self._feeder, element.name, self._windings[element.name])
            else:
                settings[number] = share_switched_in(self._feeder, element.name)
        return settings

    def _source_factor(self, source: Element) -> float:
        """Its present voltage over the circuit's. OpenDSS shows that only by its first terminal's current."""
        assert source.emf is not None
        self._feeder.SetActiveElement(source.name)
        amperes = self._feeder.ActiveCktElement.Currents.view(complex)[0]
        current = amperes * self._base_volts[source.nodes[0]] / self._base_va
        row = source.admittance[0]
        factor = (row @ self.voltage()[source.nodes] - current) / (row @ source.emf)
        return round(float(factor.real), _SOURCE_DIGITS)

    def _index_branches(self) -> None:
        circuit = self._circuit
        pairs = zip(circuit.port_from.tolist(), circuit.port_to.tolist(), strict=True)
        port_of = {frozenset(pair): port for port, pair in enumerate(pairs)}
        branches = [branch for device in self.devices for branch in device.branches]
        counts = [len(device.branches) for device in self.devices]
        stops = np.cumsum(counts).tolist()
        slices = [slice(stop - count, stop) for stop, count in zip(stops, counts, strict=True)]
        placed = list(zip(self.devices, slices, strict=True))
        self._asked_singly = [(device, its) for device, its in placed if not device.is_simple_load]
        simple = [(device, its) for device, its in placed if device.is_simple_load]
        number_of = {name.lower(): number for number, name in enumerate(self._feeder.AllElementNames)}
        self._simple_loads = np.array([number_of[device.name] for device, _ in simple], np.intp)
        self._simple_branches = np.array([its.start for _, its in simple], np.intp)
        self._ends = np.array(branches, np.intp).reshape(-1, 2)
        ports = [-1 if one == other else port_of[frozenset((one, other))] for one, other in branches]
        self._ports = np.array(ports, np.intp)
        self._is_load = np.repeat(np.array([device.is_load for device in self.devices], bool), counts)


def tap_ratio(feeder: Engine, name: str, winding: int) -> float:
    """Of an autotransformer, that is the factor by which the taps raise its low side."""
    if name.startswith("autotrans."):
        feeder.SetActiveElement(name)
        high, low, *_ = array_property(feeder.ActiveCktElement, "kvs")
        series_tap, common_tap, *_ = array_property(feeder.ActiveCktElement, "taps")
        return high / (low + (high - low) * series_tap / common_tap)
    feeder.Transformers.Name = name.partition(".")[2]
    feeder.Transformers.Wdg = winding
    return float(feeder.Transformers.Tap)


def share_switched_in(feeder: Engine, name: str) -> float:
    feeder.Capacitors.Name = name.partition(".")[2]
    element = feeder.ActiveCktElement
    if is_open(element):
        return 0.0
    states = feeder.Capacitors.States
    if len(states) == 1:
        return float(states[0])
    # The engine works with these capacitances, which need not follow the kvar that the file gives each step.
    steps = np.array(array_property(element, "cuf"))
    return float(steps @ states / steps.sum())


def array_property(element: Engine, name: str) -> list[float]:
    return [float(item) for item in element.Properties(name).Val.strip("[] ").replace(",", " ").split()]


def is_open(element: Engine) -> bool:
    """Whether all phases of the active element are open at one of its ends."""
    phases = range(1, element.NumPhases + 1)
    terminals = range(1, element.NumTerminals + 1)
    return any(all(element.IsOpen(terminal, phase) for phase in phases) for terminal in terminals)


def _circulating(volts: Complexes, amperes: Complexes) -> complex:
    """The current round a delta, which its terminals do not show: the one that best evens out its powers.

    That is exact at constant power. Loads, which may have other models, are split in three beforehand.
    """
    uneven_volts = volts - volts.mean()
    powers = volts * amperes.conj()
    size = np.vdot(uneven_volts, uneven_volts)
    if size == 0:
        return 0j
    return complex(-np.vdot(uneven_volts, powers) / size).conjugate()
