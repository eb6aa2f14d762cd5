"""The sensors of a three-phase feeder, which read each conductor and no angles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltswarm.broker.messages.readings import LineReading, PhaseFlow, PhaseReading, Reading
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import GROUND
from voltswarm.grid.model import names_of
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.scenarios.channels import NONE, ChannelList, Channels, Measured
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.base import Truth
from voltswarm.scenarios.plants.instruments import Instruments
from voltswarm.scenarios.schema import Scenario


@dataclass(frozen=True, kw_only=True)
class ThreePhaseTruth(Truth):
    """With the state that the sensors read. Without voltages, `demand` is what was asked for."""

    settings: Floats  # of each element
    demand: Complexes  # at each port
    voltage: Complexes | None = None  # of each node


class _Wiring(NamedTuple):
    """The channels of one bus's reading, under the reading's own keys."""

    phases: dict[str, list[int]]  # the voltage, and at a port p and q
    lines: dict[str, dict[str, list[int]]]  # p, q and the current
    controls: dict[str, int]


class ThreePhaseSensors:
    def __init__(self, scenario: Scenario, layout: Layout, faults: Sequence[PlacedFault]) -> None:
        self._layout = layout
        self._names = names_of(layout.feeder.grid.bus_ids)
        circuit = layout.circuit
        channels = ChannelList()
        self._node_voltage = channels.add(Measured.VOLTAGE, circuit.node_bus, phase=circuit.node_phase)

        self._between = circuit.port_to != GROUND
        phase = circuit.node_phase[circuit.port_from]
        other = np.where(self._between, circuit.node_phase[circuit.port_to], NONE)
        # A port to ground shares its node's voltage sensor.
        self._port_voltage = self._node_voltage[circuit.port_from]
        self._port_voltage[self._between] = channels.add(
            Measured.VOLTAGE,
            circuit.port_bus[self._between],
            phase=phase[self._between],
            other_phase=other[self._between],
        )
        self._port_p, self._port_q, self._port_current = (
            channels.add(measured, circuit.port_bus, phase=phase, other_phase=other)
            for measured in (Measured.DEMAND_P, Measured.DEMAND_Q, Measured.DEMAND_CURRENT)
        )

        nodes = layout.outlet_node
        self._line_p, self._line_q, self._line_current = (
            channels.add(
                measured, circuit.node_bus[nodes], line=layout.outlet_child, phase=circuit.node_phase[nodes]
            )
            for measured in (Measured.LINE_P, Measured.LINE_Q, Measured.LINE_CURRENT)
        )
        self._controls = channels.add(Measured.CONTROL, layout.owner[circuit.controls])

        powers = [(block, self._port_voltage, self._port_current) for block in (self._port_p, self._port_q)]
        powers += [
            (block, self._node_voltage[nodes], self._line_current) for block in (self._line_p, self._line_q)
        ]
        self.channels = channels.finish(layout.feeder.order, powers)
        self._instruments = Instruments(scenario, self.channels, faults)

    def read(self, truth: ThreePhaseTruth, buses: Sequence[int] | None = None) -> list[Reading]:
        """One reading for each of the buses, which by default are all in the grid's order."""

        def lighter(factor: Floats) -> Floats | None:
            pretended = self.lightened(truth, factor)
            return None if pretended is None else self.exact(pretended)

        values = self._instruments.report(self.exact(truth), truth, lighter)
        times = self._instruments.timestamps(range(len(self._names)), truth.time)
        return self.readings(values, times, truth, buses)

    def readings(
        self, values: list[float | None], times: list[float], truth: Truth, buses: Sequence[int] | None
    ) -> list[Reading]:
        wanted = range(len(self._names)) if buses is None else buses
        return [self._reading(bus, values, times[bus]) for bus in wanted]

    def _reading(self, bus: int, values: list[float | None], time: float) -> Reading:
        wiring = self._wirings[bus]
        lines = {}
        for to, conductors in wiring.lines.items():
            flows = {key: PhaseFlow(values[p], values[q], values[i]) for key, (p, q, i) in conductors.items()}
            lines[to] = LineReading(phases=flows)
        return Reading(
            bus=self._names[bus],
            time=time,
            lines=lines,
            phases={key: PhaseReading(*(values[k] for k in each)) for key, each in wiring.phases.items()},
            controls={name: values[channel] for name, channel in wiring.controls.items()},
        )

    @cached_property
    def _wirings(self) -> list[_Wiring]:
        layout = self._layout
        circuit = layout.circuit
        wirings = [
            _Wiring(phases={}, lines={self._names[child]: {} for child in children}, controls={})
            for children in layout.feeder.children
        ]
        for node in np.flatnonzero(layout.live).tolist():
            key = str(circuit.node_phase[node])
            wirings[circuit.node_bus[node]].phases[key] = [int(self._node_voltage[node])]
        of_ports = np.column_stack([self._port_voltage, self._port_p, self._port_q]).tolist()
        for bus, key, channels in zip(circuit.port_bus.tolist(), circuit.port_keys, of_ports, strict=True):
            wirings[bus].phases[key] = channels
        of_outlets = np.column_stack([self._line_p, self._line_q, self._line_current]).tolist()
        for node, child, channels in zip(layout.outlet_node, layout.outlet_child, of_outlets, strict=True):
            line = wirings[layout.feeder.parent[child]].lines[self._names[child]]
            line[str(circuit.node_phase[node])] = channels
        for element, channel in zip(circuit.controls, self._controls.tolist(), strict=True):
            wirings[layout.owner[element]].controls[circuit.elements[element].name] = channel
        return wirings

    def lightened(self, truth: ThreePhaseTruth, factor: Floats) -> ThreePhaseTruth | None:
        """The state with each port's net demand, where it has one, times its bus's factor. Taps are held."""
        circuit = self._layout.circuit
        demand = np.where(truth.demand.real > 0, factor[circuit.port_bus], 1) * truth.demand
        voltage = solve_flow(circuit, demand, truth.settings)
        return None if voltage is None else replace(truth, solvable=True, demand=demand, voltage=voltage)

    def far_ends(self, truth: ThreePhaseTruth) -> tuple[Channels, Floats]:
        """What enters each conductor of a line from the bus that it feeds."""
        assert truth.voltage is not None
        layout = self._layout
        circuit = layout.circuit
        entries = circuit.entries
        in_series = np.isin(entries.element, entries.element[layout.entry_outlet >= 0])
        far = in_series & (layout.entry_outlet < 0)
        currents = np.zeros(circuit.size, complex)
        terms = entries.at(truth.settings) * truth.voltage[entries.column]
        np.add.at(currents, entries.row[far], terms[far])
        nodes = np.unique(entries.row[far])
        buses = circuit.node_bus[nodes]
        channels = ChannelList()
        for measured in (Measured.LINE_P, Measured.LINE_Q, Measured.LINE_CURRENT):
            channels.add(measured, buses, line=layout.feeder.parent[buses], phase=circuit.node_phase[nodes])
        entering = (truth.voltage * currents.conj())[nodes]
        values = np.concatenate([entering.real, entering.imag, np.abs(currents[nodes])])
        return channels.finish(layout.feeder.order, []), values

    def exact(self, truth: ThreePhaseTruth) -> Floats:
        layout = self._layout
        circuit = layout.circuit
        # A collapsed feeder is blacked out. Where the power flow could not tell, nothing is measured.
        values = np.full(len(self.channels.measured), np.nan if truth.solvable is None else 0.0)
        values[self._controls] = truth.settings[circuit.controls]
        if truth.voltage is None:
            return self._with_source_alive(values)
        across = np.abs(circuit.incidence @ truth.voltage)
        values[self._node_voltage] = np.abs(truth.voltage)
        values[self._port_voltage] = across
        values[self._port_p] = truth.demand.real
        values[self._port_q] = truth.demand.imag
        values[self._port_current] = np.abs(truth.demand) / np.where(across > 0, across, np.inf)
        current = layout.outlet_currents(truth.voltage, truth.settings)
        entering = truth.voltage[layout.outlet_node] * current.conj()
        values[self._line_p] = entering.real
        values[self._line_q] = entering.imag
        values[self._line_current] = np.abs(current)
        return values

    def _with_source_alive(self, values: Floats) -> Floats:
        layout = self._layout
        circuit = layout.circuit
        root = layout.feeder.order[0]
        nodes = layout.nodes_at[root]
        ports = circuit.port_bus == root
        values[self._node_voltage[nodes]] = np.abs(layout.no_load[nodes])
        values[self._port_voltage[ports]] = np.abs(circuit.incidence @ layout.no_load)[ports]
        return values
