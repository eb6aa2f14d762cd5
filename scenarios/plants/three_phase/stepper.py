"""Stepping a feeder in OpenDSS: a moment's powers in, the state that its controls settle in out."""

from typing import NamedTuple

import numpy as np
from dss import ControlModes, DSSException

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.state import EngineState
from voltswarm.scenarios.drive import Moment
from voltswarm.scenarios.drive_schema import Ramp, Step
from voltswarm.scenarios.plants.three_phase.connections import Connections
from voltswarm.scenarios.plants.three_phase.devices import (
    CONSTANT_POWER,
    GIVING_WAY,
    AddedPowers,
    OwnGenerators,
    OwnLoads,
    split_loads,
)
from voltswarm.scenarios.plants.three_phase.shapes import Shapes
from voltswarm.scenarios.plants.three_phase.switchgear import Switchgear
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology

_TOLERANCE = 1e-9
_CONTROL_TOLERANCE = 1e-5  # a tenth of OpenDSS's own; every move of a control takes a whole solution
_CONTROLS_KEEP_MOVING = 485  # OpenDSS's number for this error
_SMALLEST_STEP = 0.004  # as a share of a load that could not be taken at once
_STIFF = 10  # times the sources' voltage, which lets the feeder carry a hundred times its limit
_NO_POWER = 1e-6  # of a bus's apparent power, so that rounding is not taken for a reactive load


class Outcome(NamedTuple):
    """Powers are per unit. Where OpenDSS did not converge, they are those asked for."""

    voltage: Complexes | None  # of each node
    settings: Floats  # of each element
    demand: Complexes  # at each port
    load: float  # the active power of all loads and vehicles


class Stepper:
    def __init__(self, scenario: Scenario, layout: Layout, connections: Connections, clock: float) -> None:
        self._scenario = scenario
        self._layout = layout
        self._connections = connections
        self._clock = clock
        self._feeder = self._simulation(constant_power=scenario.load.model == "constant-power")
        self._stiff: _Simulation | None = None
        self._topology: Topology | None = None
        self._settings = layout.circuit.settings
        self._carried = 0.0  # the size of the last load that had a solution
        self.notes: list[str] = []
        if self._feeder.shapes is not None and not self._feeder.shapes.found:
            self.notes.append(
                f"{layout.feeder.grid.name} has no daily or yearly shapes, so its load is flat."
            )

    def switch(self, topology: Topology) -> None:
        """Later moments must ask nothing of its dark buses."""
        self._topology = topology
        self._feeder.switch(topology)
        if self._stiff is not None:
            self._stiff.switch(topology)

    def step(self, moment: Moment) -> Outcome:
        # A failure restarts the engine, which is often all that a large change of load needs.
        outcome = self._solve(moment, 1.0) or self._solve(moment, 1.0) or self._approach(moment)
        if outcome is None:
            return self._asked(moment)
        if self._feeder.shapes is not None:
            self._feeder.shapes.finish_step()
        return outcome

    def _solve(self, moment: Moment, share: float) -> Outcome | None:
        outcome = self._feeder.solve(moment, share)
        if outcome is not None:
            self._settings = outcome.settings
            self._carried = share * _size(moment)
        return outcome

    def _approach(self, moment: Moment) -> Outcome | None:
        """Raise the load in steps from what was last carried.

        A load that is too much for the present taps may be carried once the regulators have followed.
        """
        size = _size(moment)
        share = self._carried / size if self._carried < size else 0.0
        step = (1 - share) / 2
        while step >= _SMALLEST_STEP:
            trial = min(share + step, 1.0)
            outcome = self._solve(moment, trial)
            if outcome is None:
                step = (trial - share) / 2
            elif trial == 1:
                return outcome
            else:
                share = trial
        return None

    def restart(self) -> None:
        """Forget the last voltages, so that a collapse does not outlast its cause."""
        self._feeder.restart()

    def _asked(self, moment: Moment) -> Outcome:
        outcome = self._stiff_copy.solve(moment)
        if outcome is None:
            outcome = self._stiff_copy.roughly_asked(moment)
        return outcome._replace(voltage=None, settings=self._settings)

    @property
    def _stiff_copy(self) -> "_Simulation":
        """The feeder made so strong that it draws all that is asked. Only OpenDSS knows how much that is."""
        if self._stiff is None:
            self._stiff = self._simulation(constant_power=True)
            self._stiff.stiffen()
            if self._topology is not None:
                self._stiff.switch(self._topology)
        return self._stiff

    def _simulation(self, *, constant_power: bool) -> "_Simulation":
        return _Simulation(self._scenario, self._layout, self._connections, self._clock, constant_power)


class _Simulation:
    """One engine, with the scenario's hold on its loads and generators."""

    def __init__(
        self, scenario: Scenario, layout: Layout, connections: Connections, clock: float, constant_power: bool
    ) -> None:
        self._grid = layout.feeder.grid
        self._circuit = layout.circuit
        self._connections = connections
        self._clock = clock
        engine = build_engine(self._circuit.script)
        self._engine = engine
        self._dss = engine.ActiveCircuit
        solution = self._dss.Solution
        self._tolerance = max(solution.Tolerance, _TOLERANCE)
        controls_act = solution.ControlMode != ControlModes.Off
        self.shapes = Shapes(engine, scenario.sample_period) if scenario.load.profile == "grid" else None
        solution.ControlMode = ControlModes.Static if controls_act else ControlModes.Off
        changes: list[Step | Ramp] = [*scenario.load.step, *scenario.load.ramp]
        if any(change.phase for change in changes):
            split_loads(engine)
        if constant_power:
            engine.Text.Command = f"batchedit load..* {CONSTANT_POWER}"
        self._loads = OwnLoads(engine, self._grid)
        self._generators = OwnGenerators(engine, self._grid)
        self._state: EngineState | None = None
        self._added = AddedPowers(engine, layout, CONSTANT_POWER if constant_power else GIVING_WAY)
        self._switchgear = Switchgear(engine, self._circuit)

    def switch(self, topology: Topology) -> None:
        if topology.operated.any():
            self._switchgear.operate(topology)
            self._state = None  # the engine may have renumbered its nodes
            self.restart()

    def solve(self, moment: Moment, share: float = 1.0) -> Outcome | None:
        """With this share of the moment's load. None means that OpenDSS did not converge."""
        active, reactive, unrated = self._factors(moment.own_load)
        self._loads.scale(share * active, share * reactive, moment.phase_factor)
        self._generators.scale(_ratio(moment.generation.real, self._grid.generation.real, 1.0))
        added = self._connections.spread_load(unrated, moment.phase_factor)
        added += self._connections.spread(moment.charging)
        solar = self._connections.spread(moment.solar)
        devices = self._dss.Loads.Count
        self._added.set(share * added - solar)
        if self._dss.Loads.Count != devices:
            self._state = None
        if self.shapes is not None:
            self.shapes.go_to(self._clock + moment.time)
        if not self._converges():
            self.restart()
            return None
        if self._state is None:
            self._state = EngineState(self._engine, self._grid)
        load, generation = self._state.powers()
        return Outcome(
            voltage=self._state.voltage(),
            settings=self._state.settings(),
            demand=load - generation,
            load=float(load.real.sum() + solar.sum()),  # the engine has the scenario's PV as negative load
        )

    def restart(self) -> None:
        """Have the next solution start afresh, with the admittances of the loads as they then are.

        OpenDSS iterates about those, and keeps them when a power is set. Any edit makes it renew them.
        """
        self._engine.Text.Command = "batchedit load..* class=1"
        self._engine.YMatrix.SolutionInitialized = False

    def stiffen(self) -> None:
        for source in self._dss.Vsources:
            source.pu *= _STIFF
        for kind in ("generator", "pvsystem", "storage"):
            self._engine.Text.Command = f"batchedit {kind}..* model=1 vminpu=0 vmaxpu=100"
        self._engine.Text.Command = "set controlmode=off"
        self.restart()

    def roughly_asked(self, moment: Moment) -> Outcome:
        """The moment's powers without the engine, for a load that even a stiff feeder cannot carry."""
        connections = self._connections
        load = connections.spread_load(moment.own_load, moment.phase_factor)
        load += connections.spread(moment.charging)
        demand = load - connections.spread(moment.solar) - self._circuit.generation
        return Outcome(
            voltage=None, settings=self._circuit.settings, demand=demand, load=float(load.real.sum())
        )

    def _factors(self, load: Complexes) -> tuple[Floats, Floats, Complexes]:
        """What multiplies each bus's rated P and Q, and the load that it has no rating for."""
        own = self._grid.load
        active = _ratio(load.real, own.real, 0.0)
        has_reactive = np.abs(own.imag) > _NO_POWER * np.abs(own)
        reactive = np.where(has_reactive, _ratio(load.imag, own.imag, 0.0), active)
        unrated = load - active * own.real - 1j * reactive * own.imag
        return active, reactive, np.where(np.abs(unrated) > _NO_POWER * np.abs(load), unrated, 0)

    def _converges(self) -> bool:
        # A command also clears the mark that an error leaves, which would refuse every later solution.
        self._engine.Text.Command = "set number=1"
        solution = self._dss.Solution
        solution.Tolerance = max(self._tolerance, _CONTROL_TOLERANCE)
        try:
            solution.SolveSnap()
        except DSSException as error:
            # Controls that hunt leave a valid state, at wherever they stopped.
            if error.args[0] != _CONTROLS_KEEP_MOVING:
                return False
        if not solution.Converged:
            return False
        self._engine.Text.Command = f"set tolerance={self._tolerance}"
        try:
            solution.SolveNoControl()
        except DSSException:
            return False
        return bool(solution.Converged and np.isfinite(self._dss.YNodeVarray).all())


def _ratio(wanted: Floats, own: Floats, otherwise: float) -> Floats:
    return np.divide(wanted, own, out=np.full(len(own), otherwise), where=own != 0)


def _size(moment: Moment) -> float:
    """A measure of a moment's load, to compare it with another's."""
    return float(np.abs(moment.own_load) @ moment.phase_factor.mean(axis=1) + moment.charging.sum())
