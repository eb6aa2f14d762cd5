"""Opening and closing lines in an OpenDSS engine."""

from typing import NamedTuple

import numpy as np

from voltswarm.grid.circuit import Circuit
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.scenarios.topology import Topology


class _Control(NamedTuple):
    moves: str  # its property that names the element which it moves
    stopped_by: str  # another property
    stopped_at: str  # and its value


_CONTROLS = {
    "regcontrol": _Control(moves="transformer", stopped_by="maxtapchange", stopped_at="0"),
    "capcontrol": _Control(moves="capacitor", stopped_by="enabled", stopped_at="no"),
    "swtcontrol": _Control(moves="switchedobj", stopped_by="enabled", stopped_at="no"),
}


class Switchgear:
    def __init__(self, engine: Engine, circuit: Circuit) -> None:
        self._engine = engine
        self._dss = engine.ActiveCircuit
        self._circuit = circuit
        self._undo: list[str] = []  # commands that let the stopped controls move again

    def operate(self, topology: Topology) -> None:
        elements = self._circuit.elements
        operated = np.flatnonzero(topology.operated).tolist()
        for number in operated:
            self._set_line(elements[number].name, closed=bool(topology.closed[number]))
        # A dark regulator has no power to move, where the engine would run it to its highest tap.
        dark = set(self._circuit.controls).difference(topology.links.tolist())
        self._stop_controls_of({elements[number].name for number in (*dark, *operated)})

    def _set_line(self, name: str, *, closed: bool) -> None:
        self._dss.SetActiveElement(name)
        line = self._dss.ActiveCktElement
        if not line.Enabled:
            line.Enabled = True
        operate = line.Close if closed else line.Open
        for terminal in (1, 2):
            operate(terminal, 0)

    def _stop_controls_of(self, elements: set[str]) -> None:
        for command in self._undo:
            self._engine.Text.Command = command
        self._undo = []
        for name in map(str.lower, self._dss.AllElementNames):
            kind = _CONTROLS.get(name.partition(".")[0])
            if kind is None:
                continue
            self._dss.SetActiveElement(name)
            properties = self._dss.ActiveCktElement.Properties
            moved = properties(kind.moves).Val.lower()
            if not elements.isdisjoint((moved, f"{kind.moves}.{moved}")):
                self._undo.append(f'edit "{name}" {kind.stopped_by}={properties(kind.stopped_by).Val}')
                self._engine.Text.Command = f'edit "{name}" {kind.stopped_by}={kind.stopped_at}'
