"""The plant of a three-phase feeder.

OpenDSS solves each sample, with the file's own load models and controls. The loading and the indices come
from our continuation on the powers that were really drawn, with taps and capacitors held.

OpenDSS alone cannot tell collapse. Its loads give way at low voltage, so it can converge beyond the nose,
and it can fail to converge before it. Continuation decides in both cases.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from voltswarm.broker.messages import Reading
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.breach import worst_breach
from voltswarm.grid.errors import SolverError
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.limit_checks import PhaseLimits
from voltswarm.grid.three_phase.curve import climb
from voltswarm.grid.three_phase.equations import equations_of
from voltswarm.grid.three_phase.flow import is_normal, solve_flow
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.scenarios.connections import Connections
from voltswarm.scenarios.contingencies import PlacedContingency
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.faults import PlacedFault
from voltswarm.scenarios.plants.base import DrivenPlant
from voltswarm.scenarios.plants.foresight import Foresight
from voltswarm.scenarios.plants.three_phase.sensors import ThreePhaseSensors, ThreePhaseTruth
from voltswarm.scenarios.plants.three_phase.simulation import Outcome
from voltswarm.scenarios.plants.three_phase.stepper import Stepper
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology
from voltswarm.stability.vsi.phases import vsi, vsia

_TOLERANCE = 1e-6


class ThreePhasePlant(DrivenPlant[ThreePhaseTruth]):
    """The feeder's grid must be `prepared` for the scenario."""

    def __init__(self, scenario: Scenario, feeder: Feeder, faults: Sequence[PlacedFault] = ()) -> None:
        self._scenario = scenario
        self._layout = layout_of(feeder)
        self._limits = PhaseLimits(self._layout)
        self._whole = self._layout.circuit
        self._topology: Topology | None = None
        self._foresight = Foresight(scenario, feeder.grid)
        connections = Connections(self._layout)
        super().__init__(Drive(connections.by_supplying_phase(scenario), feeder.grid))
        self._sensors = ThreePhaseSensors(scenario, self._layout, faults)
        self._stepper_parts = scenario, self._layout, connections, self.drive
        self._stepper = Stepper(*self._stepper_parts)
        self.drive.schedule_events(self._stepper.feeder.overrides.equipment())
        if scenario.load.profile == "grid" and not self._stepper.feeder.series.found:
            self.notes.append(f"{feeder.grid.name} has no daily or yearly shapes, so its load is flat.")

    def switch(self, topology: Topology) -> None:
        """The engine carries on, so that taps, capacitors and storage start from where they were."""
        self._topology = topology
        self._layout = layout_of(topology.feeder)
        self._limits = PhaseLimits(self._layout)
        self._foresight.feed(topology.feeder.grid)
        self._stepper.switch(topology)

    def solve(self, moment: Moment) -> ThreePhaseTruth:
        if self._topology is not None:
            moment = moment.only(self._topology.fed)
        outcome = self._stepper.step(moment)
        controls = outcome.settings[self._whole.controls]
        outcome = self._of_fed_part(outcome)
        truth = self._looking_ahead(self._judged(moment, outcome, controls), outcome)
        if not truth.solvable:
            self._stepper.feeder.restart()  # so that a collapse does not outlast its cause
        return truth

    def head_flow(self, measured: Moment, *, is_real: bool) -> complex | None:
        stepper = self._stepper
        if not is_real or (self._topology is not None and self._topology.operated.any()):
            stepper = self._as_measured
            stepper.feeder.take_storage_from(self._stepper.feeder)
        if stepper.attempt(measured) is None:
            return None
        return stepper.feeder.head_flow()

    @cached_property
    def _as_measured(self) -> Stepper:
        """A second engine, so that a search on another feeder leaves the real one's controls alone."""
        return Stepper(*self._stepper_parts)

    def sensors_of(self, feeder: Feeder) -> ThreePhaseSensors:
        return ThreePhaseSensors(self._scenario, layout_of(feeder), [])

    def read(self, truth: ThreePhaseTruth, buses: Sequence[int] | None = None) -> list[Reading]:
        return self._sensors.read(truth, buses)

    def _of_fed_part(self, outcome: Outcome) -> Outcome:
        if self._topology is None:
            return outcome
        fed = self._topology.fed
        return outcome._replace(
            voltage=None if outcome.voltage is None else outcome.voltage[fed[self._whole.node_bus]],
            settings=outcome.settings[self._topology.links],
            demand=outcome.demand[fed[self._whole.port_bus]],
        )

    def _looking_ahead(self, truth: ThreePhaseTruth, outcome: Outcome) -> ThreePhaseTruth:
        circuit = self._layout.circuit

        def loading_after(contingency: PlacedContingency, demand: Complexes) -> float:
            settings = outcome.settings.copy()
            for element, value in contingency.settings_in(circuit):
                settings[element] = value
            fold = find_fold(circuit, demand, settings)
            return fold.loading if fold else 0.0

        def multiple(load: Complexes, generation: Complexes) -> float | None:
            equations = equations_of(circuit, load, outcome.settings, held=-generation)
            if truth.voltage is None or not (
                start := equations.solve(equations.reduction.kept(truth.voltage), 1.0, _TOLERANCE)
            ):
                return None
            *_, (arc, fold) = climb(equations, start)
            return None if fold is None else float(arc.multiple(fold))

        foreseen = self._foresight.of(outcome.demand, outcome.outputs, truth.loading, loading_after, multiple)
        fed = {
            name: outcome.outputs.get(name, 0j) for name in self._foresight.ports if truth.voltage is not None
        }
        return replace(truth, foreseen=foreseen, outputs=fed)

    def _judged(self, moment: Moment, outcome: Outcome, controls: Floats) -> ThreePhaseTruth:
        base_mva = self._layout.feeder.grid.base_mva
        undecided = ThreePhaseTruth(
            sample=moment.sample,
            time=moment.time,
            solvable=None,
            load_mw=outcome.load * base_mva,
            pv_mw=float((moment.pv.sum() + outcome.own_solar) * base_mva),
            loading=None,
            controls=controls,
            settings=outcome.settings,
            demand=outcome.demand,
            own_load=outcome.own_load,
        )
        try:
            return self._decided(undecided, outcome)
        except SolverError:
            return undecided

    def _decided(self, truth: ThreePhaseTruth, outcome: Outcome) -> ThreePhaseTruth:
        layout = self._layout
        demand = outcome.demand
        settings = outcome.settings
        fold = find_fold(layout.circuit, demand, settings)
        loading = 0.0 if fold is None else fold.loading
        voltage = outcome.voltage
        if voltage is None:
            voltage = solve_flow(layout.circuit, demand, settings)
            if voltage is None:
                return replace(truth, solvable=False, loading=max(loading, 1.0))
        breach = worst_breach(self._limits.judge(voltage, settings).breaches)
        truth = replace(
            truth,
            voltage=voltage,
            magnitudes=layout.lowest_by_bus(voltage),
            phase_magnitudes=layout.by_bus_and_phase(voltage),
            breach=breach,
        )
        if not is_normal(layout.circuit, voltage, demand, settings, fold=fold):
            # Beyond the nose the powers drawn fall again, and their own loading would look calm.
            return replace(truth, solvable=False, loading=max(loading, 1.0))
        return replace(
            truth,
            solvable=True,
            loading=loading,
            vsi=vsi(layout, voltage, demand, settings),
            vsia=vsia(layout, voltage, settings),
        )
