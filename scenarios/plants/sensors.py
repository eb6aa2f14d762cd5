"""The sensors of a balanced feeder: the truth in, one noisy and perhaps faulty reading a bus out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import UNSET

from voltswarm.broker.messages import LineReading, Reading
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.feeder import Feeder, LineFlows
from voltswarm.grid.model import names_of
from voltswarm.grid.powerflow import power_flow
from voltswarm.scenarios.channels import ChannelList, Channels, Measured
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.base import Truth
from voltswarm.scenarios.plants.instruments import Instruments
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.streams import stream

_BLOCKS = Measured.DEMAND_CURRENT + 1


@dataclass(frozen=True, kw_only=True)
class BalancedTruth(Truth):
    """With the state that the sensors read. Without a power flow it has only the injections asked for."""

    injection: Complexes
    voltage: Complexes | None = None
    flows: LineFlows | None = None
    generator_q: Floats | None = None


def _channels(feeder: Feeder) -> Channels:
    """A block for each thing measured, with a channel for each bus. A line goes by the bus that it feeds."""
    buses = np.arange(feeder.grid.size)
    channels = ChannelList()
    voltage = channels.add(Measured.VOLTAGE, buses)
    demand = [channels.add(measured, buses) for measured in (Measured.DEMAND_P, Measured.DEMAND_Q)]
    flow = [channels.add(each, feeder.parent, line=buses) for each in (Measured.LINE_P, Measured.LINE_Q)]
    line_current = channels.add(Measured.LINE_CURRENT, feeder.parent, line=buses)
    demand_current = channels.add(Measured.DEMAND_CURRENT, buses)
    powers = [(block, voltage, demand_current) for block in demand]
    powers += [(block, voltage[feeder.parent], line_current) for block in flow]
    return channels.finish(feeder.order, powers)


class Sensors:
    def __init__(self, scenario: Scenario, feeder: Feeder, faults: list[PlacedFault]) -> None:
        self._feeder = feeder
        self._seed = scenario.seed
        self._names = names_of(feeder.grid.bus_ids)
        self._reactive_limits = scenario.reactive_limits
        self._power_noise = scenario.sensors.noise.power
        self._metered = feeder.grid.limited if scenario.reactive_limits else np.empty(0, np.intp)
        self.channels = _channels(feeder)
        self._instruments = Instruments(scenario, self.channels, faults)

    def read(self, truth: BalancedTruth, buses: Sequence[int] | None = None) -> list[Reading]:
        """One reading for each of the buses, which by default are all in the grid's order."""

        def lighter(factor: Floats) -> Floats | None:
            pretended = self.lightened(truth, factor)
            return None if pretended is None else self.exact(pretended)

        values = self._instruments.report(self.exact(truth), truth, lighter)
        times = self._instruments.timestamps(range(len(self._names)), truth.time)
        return self.readings(values, times, truth, buses)

    def readings(
        self,
        values: list[float | None],
        times: list[float],
        truth: BalancedTruth,
        buses: Sequence[int] | None,
    ) -> list[Reading]:
        names = self._names
        blocks = [values[first : first + len(names)] for first in range(0, len(values), len(names))]
        lines = list(map(LineReading, *blocks[Measured.LINE_P : Measured.LINE_CURRENT + 1]))
        outputs = self._generator_outputs(truth)
        return [
            Reading(
                bus=names[bus],
                time=times[bus],
                voltage=blocks[Measured.VOLTAGE][bus],
                p=blocks[Measured.DEMAND_P][bus],
                q=blocks[Measured.DEMAND_Q][bus],
                lines={names[child]: lines[child] for child in self._feeder.children[bus]},
                generator_q=outputs.get(bus, UNSET),
            )
            for bus in (range(len(names)) if buses is None else buses)
        ]

    def _generator_outputs(self, truth: BalancedTruth) -> dict[int, float | None]:
        if truth.generator_q is None or not len(self._metered):
            return dict.fromkeys(self._metered.tolist())
        errors = stream(self._seed, "generator noise", truth.sample).normal(size=len(self._metered))
        noise = 0.0 if truth.flawless else self._power_noise
        outputs = truth.generator_q[self._metered] * (1 + noise * errors)
        return dict(zip(self._metered.tolist(), outputs.tolist(), strict=True))

    def exact(self, truth: BalancedTruth) -> Floats:
        return self._blocks(truth).ravel()

    def lightened(self, truth: BalancedTruth, factor: Floats) -> BalancedTruth | None:
        """The state with each bus's net demand, where it has one, times its factor."""
        injection = np.where(truth.injection.real < 0, factor, 1) * truth.injection
        flow = power_flow(self._feeder.grid, injection, reactive_limits=self._reactive_limits)
        if not flow.solved:
            return None
        flows = self._feeder.flows(flow.voltage, flow.injection)
        return replace(truth, solvable=True, injection=flow.injection, voltage=flow.voltage, flows=flows)

    def far_ends(self, truth: BalancedTruth) -> tuple[Channels, Floats]:
        """What enters each line from the bus that it feeds."""
        assert truth.voltage is not None and truth.flows is not None
        feeder = self._feeder
        channels = ChannelList()
        for measured in (Measured.LINE_P, Measured.LINE_Q, Measured.LINE_CURRENT):
            channels.add(measured, feeder.lines, line=feeder.parent[feeder.lines])
        arriving = truth.flows.s - feeder.impedance * truth.flows.l
        charging = feeder.end_admittance.conj() * np.abs(feeder.ratio * truth.voltage) ** 2
        entering = (charging - arriving)[feeder.lines]
        current = np.abs(entering / truth.voltage[feeder.lines])
        return channels.finish(feeder.order, []), np.concatenate([entering.real, entering.imag, current])

    def _blocks(self, truth: BalancedTruth) -> Floats:
        feeder, grid = self._feeder, self._feeder.grid
        if truth.voltage is None or truth.flows is None:
            # A collapsed feeder is blacked out. Where the power flow could not tell, nothing is measured.
            values = np.full((_BLOCKS, grid.size), np.nan if truth.solvable is None else 0.0)
            values[Measured.VOLTAGE, grid.slack] = np.abs(grid.setpoint[grid.slack])
            return values
        magnitude, demand = np.abs(truth.voltage), -truth.injection
        entering = truth.flows.s + feeder.end_admittance.conj() * truth.flows.v
        current = np.abs(entering) / magnitude[feeder.parent]
        drawn = np.abs(demand) / magnitude
        return np.array([magnitude, demand.real, demand.imag, entering.real, entering.imag, current, drawn])
