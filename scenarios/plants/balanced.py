"""The plant of a balanced feeder: one power flow and one continuation for each sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltswarm.broker.messages import Reading
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.breach import worst_breach
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.dependent_loads import flow_with_loads
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.limit_checks import BalancedLimits
from voltswarm.grid.model import Grid
from voltswarm.grid.powerflow import PowerFlow
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.events import Hit
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.balanced_events import disturbed, equipment_of
from voltswarm.scenarios.plants.base import DrivenPlant
from voltswarm.scenarios.plants.sensors import BalancedTruth, Sensors
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology
from voltswarm.stability.vsi.index import vsi, vsia

_SOLVABLE = {"solved": True, "no solution": False, "not converged": None}


class BalancedPlant(DrivenPlant[BalancedTruth]):
    def __init__(self, scenario: Scenario, feeder: Feeder, faults: Sequence[PlacedFault] = ()) -> None:
        super().__init__(Drive(scenario, feeder.grid))
        self._scenario = scenario
        self._reactive_limits = scenario.reactive_limits
        self._whole = feeder
        self._topology: Topology | None = None
        self._events: tuple[Hit, ...] = ()
        self._rebuild()
        self._as_measured = self._grid
        self.drive.schedule_events(equipment_of(feeder.grid))
        self._sensors = Sensors(scenario, feeder, list(faults))

    def _rebuild(self) -> None:
        """Take the network as switching and events have left it."""
        topology = self._topology
        feeder = self._whole if topology is None else topology.feeder
        if self._events:
            whole = disturbed(self._whole.grid, self._events)
            feeder = feeder_of(whole if topology is None else topology.cut(whole))
        self._feeder = feeder
        self._grid: Grid = feeder.grid
        if self._scenario.load.model == "constant-power":
            self._grid = feeder.grid.with_constant_power()
        self._limits = BalancedLimits(feeder.grid)
        self._last_voltage: Complexes | None = None

    def switch(self, topology: Topology) -> None:
        self._topology = topology
        self._rebuild()

    def head_flow(self, measured: Moment, *, is_real: bool) -> complex | None:
        grid = self._as_measured
        supply = measured.generation + measured.pv
        flow, drawn = flow_with_loads(grid, measured.own_load, supply, reactive_limits=self._reactive_limits)
        if not flow.solved:
            return None
        return complex((flow.injection + drawn - supply)[grid.slack].sum())

    def solve(self, moment: Moment) -> BalancedTruth:
        if moment.events != self._events:
            self._events = moment.events
            self._rebuild()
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
        added = moment.load - moment.own_load - self._relief(moment)  # all at constant power
        supply = moment.generation + moment.pv
        flow, drawn = flow_with_loads(
            grid, moment.own_load, supply - added, start=start, reactive_limits=self._reactive_limits
        )
        load = drawn + added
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

    def _relief(self, moment: Moment) -> Complexes:
        grid = self._grid
        relief = np.zeros(grid.size, complex)
        for command in moment.commands:
            if command.phase is not None:
                raise InputError(f"{grid.name} is a balanced grid, so a command can name no phase")
            relief[grid.index(command.bus)] += command.per_unit(grid.base_mva)
        return relief

    def _loading(self, injection: Complexes, flow: PowerFlow) -> float | None:
        voltage = flow.voltage if flow.solved else None
        try:
            loading = loading_of(self._feeder.grid, injection, voltage, reactive_limits=self._reactive_limits)
        except (NotApplicableError, SolverError):
            return None  # held voltages can leave no lighter load to continue from, and the run must go on
        return loading or 0.0  # a load that no multiple collapses is calm, not unknown
