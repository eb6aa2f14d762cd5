"""One OpenDSS engine, with a scenario laid on top of the file's own model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from dss import DSSException

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.state import EngineState
from voltswarm.scenarios.connections import Connections
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.drive_schema import Ramp, Step
from voltswarm.scenarios.plants.three_phase.devices import (
    CONSTANT_POWER,
    GIVING_WAY,
    AddedPowers,
    OwnGenerators,
    OwnLoads,
    spell_out_admittances,
)
from voltswarm.scenarios.plants.three_phase.overrides import Overrides
from voltswarm.scenarios.plants.three_phase.shapes import TimeSeries, drop_shapes, elements_of
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology

_TOLERANCE = 1e-9
_CONTROL_TOLERANCE = 1e-5  # a tenth of OpenDSS's own; every move of a control takes a whole solution
_CONTROLS_KEEP_MOVING = 485  # OpenDSS's number for this error
_STIFF = 10  # times the sources' voltage, which lets the feeder carry a hundred times its limit
_NO_POWER = 1e-6  # of a bus's apparent power, so that rounding is not taken for a reactive load
_STORAGE_STATE = ("kwhstored", "%charge", "%discharge", "state")


class Outcome(NamedTuple):
    """Powers are per unit. Where OpenDSS did not converge, they are those asked for."""

    voltage: Complexes | None  # of each node
    settings: Floats  # of each element
    demand: Complexes  # at each port
    load: float  # the active power of all loads and vehicles, less what commands take off
    own_load: Complexes  # at each port, of the file's loads alone
    own_solar: float  # of the file's own plants
    outputs: Mapping[str, complex]  # of each generating unit


class Simulation:
    """A `stiff` one is so strong that it draws all that is asked. Only OpenDSS knows how much that is."""

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        connections: Connections,
        drive: Drive,
        *,
        stiff: bool = False,
    ) -> None:
        self._grid = layout.feeder.grid
        self._circuit = layout.circuit
        self._connections = connections
        self._stiff = stiff
        engine = build_engine(_as_the_file_leaves_it(self._circuit.script), owner=self)
        self._engine = engine
        self._dss = engine.ActiveCircuit
        self._tolerance = max(self._dss.Solution.Tolerance, _TOLERANCE)
        self.series = TimeSeries(
            engine,
            scenario.sample_period,
            drive.clock,
            drive.day,
            with_shapes=scenario.load.profile == "grid",
        )
        spell_out_admittances(engine)
        constant_power = stiff or scenario.load.model == "constant-power"
        if constant_power:
            engine.Text.Command = f"batchedit load..* {CONSTANT_POWER}"
        changes: list[Step | Ramp] = [*scenario.load.step, *scenario.load.ramp]
        by_phase = any(change.phase for change in changes)
        self._loads = OwnLoads(engine, self._grid, self.series.mode, by_phase=by_phase)
        self._generators = OwnGenerators(engine, self._grid, drive.driven_buses, drive.solar_buses)
        self._added = AddedPowers(engine, layout, CONSTANT_POWER if constant_power else GIVING_WAY)
        self.overrides = Overrides(engine, self._grid)
        self._state: EngineState | None = None
        engine.Text.Command = "buildy"  # a snapshot with a generator that holds a voltage leaves it stale
        if stiff:
            self._stiffen()

    def switch(self, topology: Topology) -> None:
        if topology.operated.any():
            self.overrides.switch(topology)
            self._state = None  # the engine may have renumbered its nodes
            self.restart()

    def solve(self, moment: Moment, share: float = 1.0) -> Outcome | None:
        """With this share of the moment's load. None means that OpenDSS did not converge."""
        hits = moment.events
        if self._stiff:
            hits = tuple(hit for hit in hits if hit.equipment.kind != "source")
        if self.overrides.suffer(hits):
            self._state = None
        active, reactive, unrated = self._factors(moment)
        if moment.ratings:
            self._loads.rerate(moment.ratings)
        self._loads.scale(share * active, share * reactive, moment.phase_factor)
        self._generators.scale(_ratio(moment.generation.real, self._grid.generation.real, 1.0))
        added = self._connections.spread_load(unrated, moment.phase_factor)
        on_top = self._connections.spread(moment.charging) - self._connections.relief(moment.commands)
        added += on_top
        solar = self._connections.spread(moment.solar)
        devices = self._dss.Loads.Count
        self._added.set(share * added - solar)
        if self._dss.Loads.Count != devices:
            self._state = None
        if not self._converges(moment.time):
            self.restart()
            return None
        state = self._present_state()
        load, generation = state.powers()
        outputs = state.outputs()
        return Outcome(
            voltage=state.voltage(),
            settings=state.settings(),
            demand=load - generation,
            load=float(load.real.sum() + solar.sum()),  # the engine has the scenario's PV as negative load
            own_load=load + solar - on_top,
            own_solar=sum(outputs.get(name, 0j).real for name in self._generators.solar),
            outputs={**moment.outputs, **outputs},
        )

    def head_flow(self) -> complex:
        """What the substation supplies in the last solution, per unit."""
        return -complex(*self._dss.TotalPower) / (1000 * self._grid.base_mva)

    def settings_in_collapse(self) -> Floats:
        """A source's voltage shows in any solution, and one with loads as impedances cannot fail."""
        self._engine.Text.Command = "set number=1"
        self._dss.Solution.SolveDirect()
        settings = self._present_state().settings()
        self.restart()
        return settings

    def finish_step(self) -> None:
        self.series.finish_step()

    def take_storage_from(self, other: "Simulation") -> None:
        for name in elements_of(other._engine, "storage"):
            properties = other._dss.ActiveCktElement.Properties
            state = " ".join(f"{key}={properties(key).Val}" for key in _STORAGE_STATE)
            self._engine.Text.Command = f'edit "{name}" {state}'

    def restart(self) -> None:
        """Have the next solution start afresh, with the admittances of the loads as they then are.

        OpenDSS iterates about those, and keeps them when a power is set. Any edit makes it renew them.
        """
        self._engine.Text.Command = "batchedit load..* class=1"
        self._engine.YMatrix.SolutionInitialized = False

    def roughly_asked(self, moment: Moment) -> Outcome:
        """The moment's powers without the engine, for a load that even a stiff feeder cannot carry."""
        connections = self._connections
        own_load = connections.spread_load(moment.own_load, moment.phase_factor)
        load = own_load + connections.spread(moment.charging) - connections.relief(moment.commands)
        return Outcome(
            voltage=None,
            settings=self._circuit.settings,
            demand=load - connections.spread(moment.solar) - self._circuit.generation,
            load=float(load.real.sum()),
            own_load=own_load,
            own_solar=moment.own_solar,
            outputs=moment.outputs,
        )

    def _stiffen(self) -> None:
        for source in self._dss.Vsources:
            source.pu *= _STIFF
        for name in elements_of(self._engine, "vsource"):
            drop_shapes(self._engine, name)
        for kind in ("generator", "pvsystem", "storage"):
            self._engine.Text.Command = f"batchedit {kind}..* model=1 vminpu=0 vmaxpu=100"
        self._engine.Text.Command = "set controlmode=off"
        self.restart()

    def _present_state(self) -> EngineState:
        if self._state is None:
            self._state = EngineState(self._engine, self._grid)
        return self._state

    def _factors(self, moment: Moment) -> tuple[Floats, Floats, Complexes]:
        """What multiplies each bus's rated P and Q, and the load that it has no rating for."""
        own = self._grid.load
        load = moment.own_load
        active = _ratio(load.real, own.real, moment.multiplier)
        has_reactive = np.abs(own.imag) > _NO_POWER * np.abs(own)
        reactive = np.where(has_reactive, _ratio(load.imag, own.imag, 0.0), active)
        unrated = load - active * own.real - 1j * reactive * own.imag
        return active, reactive, np.where(np.abs(unrated) > _NO_POWER * np.abs(load), unrated, 0)

    def _converges(self, time: float) -> bool:
        # A command also clears the mark that an error leaves, which would refuse every later solution.
        self._engine.Text.Command = "set number=1"
        solution = self._dss.Solution
        solution.Tolerance = max(self._tolerance, _CONTROL_TOLERANCE)
        try:
            self.series.go_to(time)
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


def _as_the_file_leaves_it(script: str) -> str:
    """Without the snapshot that reading adds at the end, which would move taps and storage before the run.

    It stays where the circuit rests on it: where controls are held after it, or work switches.
    """
    own, mark, added = script.rpartition("\nset maxcontroliter=")
    if "controlmode" in added or "swtcontrol." in own.lower():
        return script
    return own + mark + added.replace("\nsolve", "\nmakebuslist")


def _ratio(wanted: Floats, own: Floats, otherwise: Floats | float) -> Floats:
    return np.divide(wanted, own, out=np.full(len(own), otherwise), where=own != 0)
