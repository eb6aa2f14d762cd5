"""Switching and events in an OpenDSS engine, as properties that are held for a time and then put back."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.scenarios.events import Equipment, EquipmentKind, Hit
from voltswarm.scenarios.plants.three_phase.shapes import elements_of, shapes_of, steady_shape
from voltswarm.scenarios.topology import Topology

_Held: TypeAlias = dict[tuple[str, str], str]  # a value, by element and property


class _Control(NamedTuple):
    moves: str  # its property that names the element which it moves
    stopped_by: str  # another property
    stopped_at: str  # and its value


_CONTROLS = {
    "regcontrol": _Control(moves="transformer", stopped_by="maxtapchange", stopped_at="0"),
    "capcontrol": _Control(moves="capacitor", stopped_by="enabled", stopped_at="no"),
}
_KINDS: dict[str, EquipmentKind] = {
    "vsource": "source",
    "generator": "generator",
    "pvsystem": "generator",
    "storage": "generator",
    "capacitor": "capacitor",
    "transformer": "regulator",
}


class Overrides:
    def __init__(self, engine: Engine, grid: Grid) -> None:
        self._engine = engine
        self._dss = engine.ActiveCircuit
        self._grid = grid
        self._controls_of: dict[str, list[str]] = {}
        for name in elements_of(engine, *_CONTROLS):
            kind = _CONTROLS[name.partition(".")[0]].moves
            moved = self._dss.ActiveCktElement.Properties(kind).Val.lower().removeprefix(f"{kind}.")
            self._controls_of.setdefault(f"{kind}.{moved}", []).append(name)
        self._for_switching: _Held = {}
        self._for_events: _Held = {}
        self._hits: Sequence[Hit] = ()
        self._held: _Held = {}
        self._originals: _Held = {}

    def equipment(self) -> list[Equipment]:
        """What events can act on. A regulator or capacitor also goes by its control's name."""
        found = []
        for name in elements_of(self._engine, *_KINDS):
            kind = _KINDS[name.partition(".")[0]]
            controls = self._controls_of.get(name, [])
            if kind == "regulator" and not controls:
                continue
            with suppress(InputError):  # it is on a section that is cut off
                ends = self._dss.ActiveCktElement.BusNames
                buses = tuple(self._grid.index(end.partition(".")[0]) for end in ends)
                found.append(Equipment(kind, (name, *controls), buses, controlled=bool(controls)))
        return found

    def switch(self, topology: Topology) -> None:
        circuit = self._grid.circuit
        assert circuit is not None
        for number in np.flatnonzero(topology.operated).tolist():
            self._set_line(circuit.elements[number].name, closed=bool(topology.closed[number]))
        # A dark regulator has no power to move, where the engine would run it to its highest tap.
        self._for_switching = {}
        for number in set(circuit.controls).difference(topology.links.tolist()):
            self._for_switching |= self._stopped(circuit.elements[number].name)
        self._hold()

    def suffer(self, hits: Sequence[Hit]) -> bool:
        """Let these events hold, and no others. The result is whether anything changed."""
        if hits == self._hits:
            return False
        self._hits = hits
        self._for_events = {}
        for hit in hits:
            if hit.equipment.kind != "pv":
                self._for_events |= self._needs(hit)
        self._hold()
        return True

    def _needs(self, hit: Hit) -> _Held:
        name = hit.equipment.names[0]
        if hit.disturbance.kind == "stuck":
            return self._stopped(name)
        if hit.equipment.kind == "source":
            voltage = hit.disturbance.value
            assert voltage is not None
            self._dss.SetActiveElement(name)
            shapes = shapes_of(self._dss.ActiveCktElement)  # which take the place of `pu`
            held = {(name, key): steady_shape(self._engine, voltage) for key in shapes}
            return held | {(name, "pu"): str(voltage)}
        if hit.equipment.kind == "capacitor":
            self._dss.Capacitors.Name = name.partition(".")[2]
            return self._stopped(name) | {(name, "states"): "0 " * self._dss.Capacitors.NumSteps}
        return {(name, "enabled"): "no"}

    def _stopped(self, element: str) -> _Held:
        held = {}
        for name in self._controls_of.get(element, ()):
            control = _CONTROLS[name.partition(".")[0]]
            held[name, control.stopped_by] = control.stopped_at
        return held

    def _hold(self) -> None:
        wanted = self._for_switching | self._for_events
        for place in reversed([place for place in self._originals if place not in wanted]):
            self._set(*place, self._originals.pop(place))
        for (name, key), value in wanted.items():
            if (name, key) not in self._originals:
                self._dss.SetActiveElement(name)
                self._originals[name, key] = self._dss.ActiveCktElement.Properties(key).Val.strip("[] ")
            if self._held.get((name, key)) != value:
                self._set(name, key, value)
        self._held = wanted

    def _set(self, name: str, key: str, value: str) -> None:
        self._engine.Text.Command = f'edit "{name}" {key}="{value}"'

    def _set_line(self, name: str, *, closed: bool) -> None:
        self._dss.SetActiveElement(name)
        line = self._dss.ActiveCktElement
        if not line.Enabled:
            line.Enabled = True
        operate = line.Close if closed else line.Open
        for terminal in (1, 2):
            operate(terminal, 0)
