"""Where on a three-phase feeder a scenario's PV, vehicles and measured loads are connected."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from voltswarm.estimation.zones.partition import Installed
from voltswarm.grid.arrays import Complexes, Floats, Mask
from voltswarm.grid.circuit import GROUND
from voltswarm.grid.errors import InputError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.layout import Layout, layout_of
from voltswarm.grid.three_phase.outline import with_circuit, with_ports
from voltswarm.readers.profiles.reader import read_file
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.scenarios.commands import Command
from voltswarm.scenarios.drive_schema import Ev, Pv, Ramp, Step
from voltswarm.scenarios.flexible_schema import Flexibility
from voltswarm.scenarios.load import ALL_PHASES, PHASE_COLUMNS, positions
from voltswarm.scenarios.profiles import load_series
from voltswarm.scenarios.schema import Scenario


def prepared(scenario: Scenario, grid: Grid) -> Grid:
    """The grid with a port wherever the scenario will put power. A balanced grid stays as it is.

    The scenario's buses and phases must have passed `check_buses`.
    """
    if grid.circuit is None:
        return grid
    connections = Connections(layout_of(feeder_of(grid)))
    batteries = [each for each in scenario.flexible if each.kind == "battery"]
    groups: list[Pv | Ev | Flexibility] = [*scenario.pv, *scenario.ev, *batteries]
    pairs = []
    for group in groups:
        for bus in positions(grid, group.buses).tolist():
            pairs += connections.pairs(bus, group.phase or ALL_PHASES)
    for bus in _buses_with_measured_load(scenario, grid):
        if not grid.load[bus].real:
            pairs += connections.pairs(bus, ALL_PHASES)
    circuit = with_ports(grid.circuit, pairs)
    if len(circuit.load) == len(grid.circuit.load):
        return grid
    return with_circuit(grid, circuit)


def installed(scenario: Scenario, grid: Grid) -> Installed:
    """The declared PV capacity and the vehicles' charger capacity at each port of a `prepared` grid."""
    connections = Connections(layout_of(feeder_of(grid)))
    pv_kw = np.zeros((grid.size, PHASE_COLUMNS))
    for pv in scenario.pv:
        if pv.declared:
            np.add.at(pv_kw[:, pv.phase or ALL_PHASES], positions(grid, pv.buses), pv.peak_kw)
    charger_kw = np.zeros((grid.size, PHASE_COLUMNS))
    for ev in scenario.ev:
        np.add.at(
            charger_kw[:, ev.phase or ALL_PHASES], positions(grid, ev.buses), ev.vehicles * ev.charger_kw
        )
    base_kw = 1000 * grid.base_mva
    return Installed(
        solar=connections.spread(pv_kw) / base_kw, charging=connections.spread(charger_kw) / base_kw
    )


def _buses_with_measured_load(scenario: Scenario, grid: Grid) -> list[int]:
    """Those for which a profile file gives powers, and not multipliers."""
    file = scenario.load.profile
    if not isinstance(file, ProfileFile):
        return []
    by_bus = load_series(read_file(file), file, grid, scenario.load.scale).by_bus
    return [*by_bus.active_kw, *by_bus.reactive_kvar]


class Connections:
    """Power goes from phase to ground at a grounded bus, and to the next phase at a delta one."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._circuit = layout.circuit
        self._services: list[list[tuple[int, int]]] = [[] for _ in layout.feeder.order]
        for one, other in zip(*(ends.tolist() for ends in layout.services), strict=True):
            self._services[self._circuit.node_bus[one]].append((one, other))

    def pairs(self, bus: int, phase: int) -> list[tuple[int, int]]:
        """The pairs of nodes that share a power on this phase, or on ALL_PHASES."""
        services = self._services[bus]
        if phase == ALL_PHASES:
            return services
        phase_of = self._circuit.node_phase
        starting = [pair for pair in services if phase_of[pair[0]] == phase]
        return starting or [pair for pair in services if pair[1] != GROUND and phase_of[pair[1]] == phase]

    def spread(self, by_phase: Floats) -> Floats:
        """Powers by bus and phase, as in a `Moment`, taken to the ports."""
        if (by_phase.ravel()[self._unconnected] != 0).any():
            raise ValueError("the grid has no port for some of this power; it must be `prepared` first")
        return self._shares @ by_phase.ravel()

    def spread_load(self, load: Complexes, phase_factor: Floats) -> Complexes:
        """Each bus's load taken to its ports, in the shares of its own load or else equally."""
        circuit = self._circuit
        buses = circuit.port_bus
        own = self._layout.feeder.grid.load.real[buses]
        equal = self._shares @ np.tile(np.arange(PHASE_COLUMNS) == ALL_PHASES, len(load))
        shares = np.divide(circuit.load.real, own, out=equal, where=own != 0)
        ends = np.array([circuit.port_from, circuit.port_to])
        phases = circuit.node_phase[ends]
        is_phase = (ends != GROUND) & (phases < PHASE_COLUMNS)
        factors = phase_factor[buses, np.where(is_phase, phases, ALL_PHASES)]
        return load[buses] * shares * (factors * is_phase).sum(axis=0) / np.maximum(is_phase.sum(axis=0), 1)

    def relief(self, commands: Sequence[Command]) -> Complexes:
        """By how much the commands lower the demand at each port."""
        relief = np.zeros(len(self._circuit.load), complex)
        for command in commands:
            ports = self._ports_of(command)
            relief[ports] += command.per_unit(self._layout.feeder.grid.base_mva) / len(ports)
        return relief

    def _ports_of(self, command: Command) -> list[int]:
        at_bus = self._circuit.port_bus == self._layout.feeder.grid.index(command.bus)
        ends = {port: self._circuit.port_keys[port].split("-") for port in np.flatnonzero(at_bus).tolist()}
        ports = list(ends)
        if command.phase is not None:
            named = str(command.phase).split("-")
            exact = [port for port in ports if set(ends[port]) == set(named)]
            starting = [port for port in ports if ends[port][:1] == named]
            ports = exact or starting or [port for port in ports if ends[port][1:] == named]
        if not ports:
            phase = "" if command.phase is None else f" on phase {command.phase}"
            raise InputError(f"bus {command.bus} has no load or generation{phase} to take a command")
        return ports

    def by_supplying_phase(self, scenario: Scenario) -> Scenario:
        """The scenario with its steps and ramps of a whole phase spelled out by bus.

        The two legs of a split-phase service are numbered 1 and 2, whichever phase supplies them. A change
        that names no buses means the feeder's phase, and takes along all that hangs on it.
        """
        changes = {
            "step": tuple(part for step in scenario.load.step for part in self._spelled_out(step)),
            "ramp": tuple(part for ramp in scenario.load.ramp for part in self._spelled_out(ramp)),
        }
        return scenario.model_copy(update={"load": scenario.load.model_copy(update=changes)})

    def _spelled_out(self, change: Step | Ramp) -> list[Step | Ramp]:
        if change.phase is None or change.buses is not None:
            return [change]
        supplies = list(zip(self._layout.feeder.grid.bus_ids, self._sole_supply, strict=True))
        polyphase = tuple(bus for bus, phase in supplies if phase is None)
        hanging = tuple(bus for bus, phase in supplies if phase == change.phase)
        parts = [change.model_copy(update={"buses": polyphase})]
        if hanging:
            parts.append(change.model_copy(update={"buses": hanging, "phase": None}))
        return parts

    @cached_property
    def _sole_supply(self) -> list[int | None]:
        """For each bus, the one phase that supplies it, if there is only one."""
        layout = self._layout
        feeding: list[list[int]] = [[] for _ in layout.feeder.order]
        for node, child in zip(layout.outlet_node.tolist(), layout.outlet_child.tolist(), strict=True):
            if layout.live[node]:
                feeding[child].append(int(self._circuit.node_phase[node]))
        supply: list[int | None] = [None] * len(feeding)
        for bus in layout.feeder.lines.tolist():
            supply[bus] = supply[layout.feeder.parent[bus]]
            if supply[bus] is None and len(feeding[bus]) == 1:
                supply[bus] = feeding[bus][0]
        return supply

    @cached_property
    def _shares(self) -> sparse.csr_array:
        circuit = self._circuit
        ends = zip(circuit.port_from.tolist(), circuit.port_to.tolist(), strict=True)
        port_of = {frozenset(pair): port for port, pair in enumerate(ends)}
        shares = sparse.dok_array((len(port_of), len(self._services) * PHASE_COLUMNS))
        for bus in np.unique(circuit.port_bus).tolist():
            for phase in range(PHASE_COLUMNS):
                pairs = [frozenset(pair) for pair in self.pairs(bus, phase)]
                if all(pair in port_of for pair in pairs):
                    for pair in pairs:
                        shares[port_of[pair], bus * PHASE_COLUMNS + phase] = 1 / len(pairs)
        return shares.tocsr()

    @cached_property
    def _unconnected(self) -> Mask:
        return self._shares.sum(axis=0) == 0
