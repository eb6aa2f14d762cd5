"""The plant of a balanced feeder: one power flow and one continuation for each sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from voltswarm.broker.messages import Reading
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.breach import worst_breach
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.dependent_loads import flow_with_loads
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.limit_checks import BalancedLimits
from voltswarm.grid.powerflow import PowerFlow
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.sensors import BalancedTruth, Sensors
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology
from voltswarm.stability.vsi.index import vsi, vsia

_SOLVABLE = {"solved": True, "no solution": False, "not converged": None}


class BalancedPlant:
    def __init__(self, scenario: Scenario, feeder: Feeder, faults: Sequence[PlacedFault] = ()) -> None:
        self._scenario = scenario
        self._reactive_limits = scenario.reactive_limits
        self._topology: Topology | None = None
        self._take(feeder)
        self.drive = Drive(scenario, feeder.grid)
        self._sensors = Sensors(scenario, feeder, list(faults))
        self.notes = self.drive.notes
        self.clock = self.drive.clock

    def _take(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._grid = feeder.grid
        if self._scenario.load.model == "constant-power":
            self._grid = feeder.grid.with_constant_power()
        self._limits = BalancedLimits(feeder.grid)
        self._last_voltage: Complexes | None = None

    def samples(self, first: int = 0) -> Iterator[BalancedTruth]:
        for moment in self.drive.moments(first):
            yield self.solve(moment)

    def switch(self, topology: Topology) -> None:
        self._topology = topology
        self._take(topology.feeder)

    def solve(self, moment: Moment) -> BalancedTruth:
        if self._topology is not None:
            moment = moment.at(self._topology.buses)
        truth = self._solve(moment, self._last_voltage)
        self._last_voltage = truth.voltage
        return truth

    def sensors_of(self, feeder: Feeder) -> Sensors:
        return Sensors(self._scenario, feeder, [])

    def read(self, truth: BalancedTruth, buses: Sequence[int] | None = None) -> list[Reading]:
        return self._sensors.read(truth, buses)

    def _solve(self, moment: Moment, start: Complexes | None) -> BalancedTruth:
        feeder = self._feeder
        grid = self._grid
        charging = moment.load - moment.own_load  # vehicles draw constant power
        supply = moment.generation + moment.pv
        flow, drawn = flow_with_loads(
            grid, moment.own_load, supply - charging, start=start, reactive_limits=self._reactive_limits
        )
        load = drawn + charging
        injection = supply - load
        truth = BalancedTruth(
            sample=moment.sample,
            time=moment.time,
            solvable=_SOLVABLE[flow.status],
            load_mw=float(load.real.sum() * grid.base_mva),
            pv_mw=float((moment.pv.sum() + moment.own_solar) * grid.base_mva),
            loading=self._loading(injection, flow),
            injection=injection,
        )
        if not flow.solved:
            return truth
        flows = feeder.flows(flow.voltage, flow.injection)
        return replace(
            truth,
            injection=flow.injection,
            voltage=flow.voltage,
            magnitudes=np.abs(flow.voltage),
            flows=flows,
            vsi=vsi(feeder, flows),
            vsia=vsia(feeder, flows),
            breach=worst_breach(self._limits.judge(flow.voltage, flow.injection).breaches),
            generator_q=(flow.injection + load).imag,
        )

    def _loading(self, injection: Complexes, flow: PowerFlow) -> float | None:
        voltage = flow.voltage if flow.solved else None
        try:
            loading = loading_of(self._feeder.grid, injection, voltage, reactive_limits=self._reactive_limits)
        except (NotApplicableError, SolverError):
            return None  # held voltages can leave no lighter load to continue from, and the run must go on
        return loading or 0.0  # a load that no multiple collapses is calm, not unknown
