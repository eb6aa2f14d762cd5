"""The plant of a balanced feeder: one power flow and one continuation for each sample."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltswarm.broker.messages import Reading
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.breach import worst_breach
from voltswarm.grid.continuation import find_nose, loading_of
from voltswarm.grid.dependent_loads import flow_with_loads
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.limit_checks import BalancedLimits
from voltswarm.grid.model import PV, Grid
from voltswarm.scenarios.balanced_events import disturbed, equipment_of
from voltswarm.scenarios.contingencies import PlacedContingency
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.events import Hit
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.base import DrivenPlant
from voltswarm.scenarios.plants.foresight import Foresight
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
        self._foresight = Foresight(scenario, feeder.grid)
        self._rebuild()
        self._as_measured = self._grid
        self.drive.schedule_events(equipment_of(feeder.grid))
        self._sensors = Sensors(scenario, feeder, list(faults))

    def _rebuild(self) -> None:
        """Take the network as switching and events have left it."""
        topology = self._topology
        feeder = self._whole if topology is None else topology.feeder
        if self._events:
            feeder = feeder_of(self._disturbed(self._events))
        self._feeder = feeder
        self._grid: Grid = feeder.grid
        if self._scenario.load.model == "constant-power":
            self._grid = feeder.grid.with_constant_power()
        self._limits = BalancedLimits(feeder.grid)
        self._last_voltage: Complexes | None = None
        self._foresight.feed(feeder.grid)
        self._after = {
            each: self._disturbed((*self._events, *each.hits)) for each in self._foresight.contingencies
        }

    def _disturbed(self, hits: Sequence[Hit]) -> Grid:
        whole = disturbed(self._whole.grid, hits)
        return whole if self._topology is None else self._topology.cut(whole)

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
        loading = self._loading(feeder.grid, injection, flow.voltage if flow.solved else None)
        foreseen = self._foresight.of(
            -injection, moment.outputs, loading, self._loading_after, self._largest_multiple
        )
        truth = BalancedTruth(
            sample=moment.sample,
            time=moment.time,
            solvable=_SOLVABLE[flow.status],
            load_mw=float(load.real.sum() * grid.base_mva),
            pv_mw=float((moment.pv.sum() + moment.own_solar) * grid.base_mva),
            loading=loading,
            foreseen=foreseen,
            injection=injection,
            own_load=drawn if self._topology is None else self._topology.spread(drawn, 0j),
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
            outputs=self._outputs(moment, flow.injection - injection),
        )

    def _outputs(self, moment: Moment, holding: Complexes) -> dict[str, complex]:
        """The units at a bus share what the power flow has added there for `holding` its voltage."""
        buses = {name: bus for name, [bus] in self._foresight.ports.items()}
        counts = Counter(buses.values())
        added = holding.imag * (self._grid.kind == PV)
        return {
            name: moment.outputs.get(name, 0j) + 1j * added[bus] / counts[bus] for name, bus in buses.items()
        }

    def _relief(self, moment: Moment) -> Complexes:
        grid = self._grid
        relief = np.zeros(grid.size, complex)
        for command in moment.commands:
            if command.phase is not None:
                raise InputError(f"{grid.name} is a balanced grid, so a command can name no phase")
            relief[grid.index(command.bus)] += command.per_unit(grid.base_mva)
        return relief

    def _loading_after(self, contingency: PlacedContingency, demand: Complexes) -> float | None:
        return self._loading(self._after[contingency], -demand, None)

    def _largest_multiple(self, load: Complexes, generation: Complexes) -> float | None:
        grid = self._feeder.grid
        nose = find_nose(grid, -load, base=generation - load, reactive_limits=self._reactive_limits)
        return 1 + nose.step if nose else None

    def _loading(self, grid: Grid, injection: Complexes, voltage: Complexes | None) -> float | None:
        try:
            loading = loading_of(grid, injection, voltage, reactive_limits=self._reactive_limits)
        except (NotApplicableError, SolverError):
            return None  # held voltages can leave no lighter load to continue from, and the run must go on
        return loading or 0.0  # a load that no multiple collapses is calm, not unknown
