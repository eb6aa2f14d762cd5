"""Load that grows in OpenDSS, with the engine's own power flow and controls, and loads of constant power."""

from dataclasses import replace

import numpy as np
from dss import DSSException

from voltswarm.grid.circuit import GROUND
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.limit_checks import PhaseLimits
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.outline import with_ports
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.state import EngineState

_HUNTING = 485


def without_ratings(grid):
    """The IEEE feeders' lines keep OpenDSS's default rating, which some break at their own load."""
    elements = tuple(replace(each, rating=np.inf + each.rating) for each in grid.circuit.elements)
    return replace(grid, circuit=replace(grid.circuit, elements=elements))


class Growing:
    """`choose` says where the load grows, and goes back to the file's state. Powers are in kW."""

    def __init__(self, grid, tolerance=1e-6, iterations=1000):
        self.grid = grid
        self.layout = layout_of(feeder_of(grid))
        self.engine = build_engine(grid.circuit.script, owner=self)
        self.dss = self.engine.ActiveCircuit
        circuit = grid.circuit
        self.load_kw = 1000 * grid.base_mva * circuit.load.real.sum()
        for kind in ("load", "generator", "pvsystem", "storage"):
            self.engine.Text.Command = f"batchedit {kind}..* enabled=no"
        for port, ends in enumerate(zip(circuit.port_from, circuit.port_to, strict=True)):
            self._new_load(f"own{port}", ends, 1000 * grid.base_mva * circuit.load[port], "variable")
            if circuit.generation[port]:
                self._new_load(
                    f"plant{port}", ends, -1000 * grid.base_mva * circuit.generation[port], "fixed"
                )
        self.engine.Text.Commands("set loadmult=1\nsolve")
        self.engine.Text.Command = f"set tolerance={tolerance} maxiterations={iterations} maxcontroliter=50"
        self._in_file = self._saved()
        self._added = []
        self._made = set()

    def choose(self, bus=None, power_factor=1.0):
        """A bus's id, or None for all loads in proportion."""
        self._set(0)
        self._added = []
        self._reactive = np.tan(np.arccos(power_factor))
        if bus is not None:
            for ends in zip(*self.layout.services, strict=True):
                if self.grid.circuit.node_bus[ends[0]] == self.grid.index(bus):
                    self._added.append(f"added{ends[0]}")
                    if self._added[-1] not in self._made:
                        self._new_load(self._added[-1], ends, 0j, "fixed")
            self._made.update(self._added)
        self._restore(self._in_file)
        assert self.solves(0)
        return self

    def collapse_kw(self, accuracy=1e-3, first_share=0.5):
        """A long first step is quickest, but can land beyond the nose, where the taps then run astray."""
        return self._bisect(self.solves, 0.0, first_share * self.load_kw, accuracy)

    def limit_kw(self, step, accuracy=1e-3):
        """A small `step` finds the first breach, and a large one any breach, as controls mend some."""
        limits = PhaseLimits(self.layout)
        services = list(zip(*(ends.tolist() for ends in self.layout.services), strict=True))
        state = EngineState(self.engine, replace(self.grid, circuit=with_ports(self.grid.circuit, services)))

        def keeps_limits(kw):
            return self.solves(kw) and not limits.judge(state.voltage(), state.settings()).breaches

        return self._bisect(keeps_limits, 0.0, step, accuracy, growth=1)

    def solves(self, kw):
        self._set(kw)
        try:
            self.dss.Solution.SolveSnap()
        except DSSException as error:
            self.engine.Text.Command = "set number=1"  # which clears the error's mark
            if error.args[0] != _HUNTING:
                return False
        return self.dss.Solution.Converged

    def _bisect(self, is_good, low, step, accuracy, growth=2):
        """Each trial starts from the last good state. One that failed is tried again once controls have
        moved, since they may have made it solvable."""
        good = self._saved()
        failed_with = None
        while step > accuracy * max(low, 1e-3):
            if is_good(low + step):
                low += step
                good = self._saved()
                if failed_with is None:
                    step *= growth
                elif failed_with == good[:2]:
                    step /= 2
            else:
                self._restore(good)
                failed_with = good[:2]
                step /= 2
        return low

    def _set(self, kw):
        if not self._added:
            self.dss.Solution.LoadMult = 1 + kw / self.load_kw
        for name in self._added:
            self.dss.Loads.Name = name
            self.dss.Loads.kW = kw / len(self._added)
            self.dss.Loads.kvar = self._reactive * kw / len(self._added)

    def _saved(self):
        taps = [control.TapNumber for control in self.dss.RegControls]
        states = [bank.States.tolist() for bank in self.dss.Capacitors]
        return taps, states, self._voltages().copy()

    def _restore(self, saved):
        taps, states, voltages = saved
        for control, tap in zip(self.dss.RegControls, taps, strict=True):
            if control.TapNumber != tap:
                control.TapNumber = tap
        for bank, state in zip(self.dss.Capacitors, states, strict=True):
            if bank.States.tolist() != state:
                (bank.Close if any(state) else bank.Open)()
                bank.States = state
        self._voltages()[:] = voltages

    def _voltages(self):
        """The engine's own array, so that writing to it sets where a solution starts."""
        size = 2 * (self.dss.NumNodes + 1)
        return np.frombuffer(self.engine._api_util.ffi.buffer(self.engine.YMatrix.GetVPointer(), 8 * size))

    def _new_load(self, name, ends, kva, status):
        circuit = self.grid.circuit
        nodes = ".".join("0" if node == GROUND else str(circuit.node_phase[node]) for node in ends)
        bus = circuit.node_bus[ends[0]]
        kv = self.grid.base_kv[bus] / (np.sqrt(3) if ends[1] == GROUND else 1)
        self.engine.Text.Command = (
            f"new load.{name} phases=1 bus1={self.grid.bus_ids[bus]}.{nodes} kv={kv} "
            f"kw={kva.real} kvar={kva.imag} vminpu=0 vlowpu=0 vmaxpu=9 status={status}"
        )
