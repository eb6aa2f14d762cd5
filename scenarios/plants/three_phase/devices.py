"""The loads and generators in an OpenDSS engine, as things whose power a scenario can set.

Setting a power is a call into the engine, so each group sets only those that changed.
"""

from contextlib import suppress
from math import sqrt
from typing import Any

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.circuit import GROUND
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.scenarios.load import ALL_PHASES, PHASE_COLUMNS

# OpenDSS turns a load into an impedance outside its band of voltages.
CONSTANT_POWER = "model=1 vminpu=0 vlowpu=0 vmaxpu=100"
GIVING_WAY = "model=1 vminpu=0.5 vlowpu=0.4 vmaxpu=100"
_ZIP_MODEL = 8
_NEXT_TO_NOTHING = 1e-9  # OpenDSS divides by a generator's size


def _bus_name(dss: Any) -> str:
    return str(dss.ActiveCktElement.BusNames[0]).partition(".")[0]


def split_loads(engine: Engine) -> None:
    """Replace each load of several phases by one for each phase, so that they can differ."""
    dss = engine.ActiveCircuit
    commands = []
    for load in dss.Loads:
        phases = dss.ActiveCktElement.NumPhases
        if phases == 1:
            continue
        nodes = list(dss.ActiveCktElement.NodeOrder)
        kv = load.kV if load.IsDelta else load.kV / sqrt(3)
        # `like` leaves some properties out.
        kept = " ".join(
            f"{name}={dss.ActiveCktElement.Properties(name).Val}"
            for name in ("model", "vminpu", "vmaxpu", "vlowpu", "status", "cvrwatts", "cvrvars")
        )
        if load.Model == _ZIP_MODEL:
            kept += f" zipv={load.ZIPV.tolist()}"
        for phase in range(phases):
            other = nodes[(phase + 1) % len(nodes)] if load.IsDelta else nodes[-1]
            commands.append(
                f'new "load.{load.Name}_phase_{phase + 1}_of_{phases}" like="{load.Name}" phases=1 conn=wye '
                f'bus1="{_bus_name(dss)}.{nodes[phase]}.{other}" kv={kv} '
                f"kw={load.kW / phases} kvar={load.kvar / phases} {kept}"
            )
        commands.append(f'edit "load.{load.Name}" enabled=no')
    for command in [*commands, "makebuslist"]:
        engine.Text.Command = command


class _Powers:
    """Some of the engine's loads or generators, and the kW and kvar that each was last given."""

    def __init__(self, collection: Any, numbers: list[int], kva: Complexes) -> None:
        self._collection = collection
        self._numbers = numbers
        self._kva = kva

    def set(self, kva: Complexes) -> None:
        collection = self._collection
        changed = np.flatnonzero(kva != self._kva)
        for position, power in zip(changed.tolist(), kva[changed].tolist(), strict=True):
            collection.idx = self._numbers[position]
            collection.kW = power.real
            collection.kvar = power.imag
        self._kva = kva


class OwnLoads:
    """The file's loads."""

    def __init__(self, engine: Engine, grid: Grid) -> None:
        dss = engine.ActiveCircuit
        numbers = []
        buses = []
        rated = []
        on_phase = []
        for load in dss.Loads:
            try:
                buses.append(grid.index(_bus_name(dss)))
            except InputError:
                continue  # it is on a section that is cut off
            numbers.append(load.idx)
            rated.append(complex(load.kW, load.kvar))
            nodes = dss.ActiveCktElement.NodeOrder
            on_phase.append([phase > 0 and phase in nodes for phase in range(PHASE_COLUMNS)])
        self._buses: Indices = np.array(buses, np.intp)
        self._rated = np.array(rated, complex)
        self._on_phase = np.array(on_phase, bool).reshape(-1, PHASE_COLUMNS)
        self._on_phase[:, ALL_PHASES] = ~self._on_phase.any(axis=1)
        self._powers = _Powers(dss.Loads, numbers, self._rated)

    def scale(self, active: Floats, reactive: Floats, phase_factor: Floats) -> None:
        """Multiply the rated powers by factors for each bus, and for each bus and phase."""
        buses = self._buses
        by_phase = (phase_factor[buses] * self._on_phase).sum(axis=1) / self._on_phase.sum(axis=1)
        kva = self._rated.real * active[buses] + 1j * self._rated.imag * reactive[buses]
        self._powers.set(kva * by_phase)


class OwnGenerators:
    """The file's generators and PV systems. Storage keeps to its own dispatch."""

    def __init__(self, engine: Engine, grid: Grid) -> None:
        self._engine = engine
        self._rated: dict[int, list[tuple[str, dict[str, float]]]] = {}
        self._factor = np.ones(grid.size)
        dss = engine.ActiveCircuit
        sizes = [(dss.Generators, ("kw", "kvar")), (dss.PVSystems, ("pmpp", "kva"))]
        for collection, properties in sizes:
            for _ in collection:
                element = dss.ActiveCktElement
                rated = {name: float(element.Properties(name).Val) for name in properties}
                with suppress(InputError):  # it is on a section that is cut off
                    self._rated.setdefault(grid.index(_bus_name(dss)), []).append((element.Name, rated))

    def scale(self, factor: Floats) -> None:
        """Multiply the rated sizes by a factor for each bus."""
        factor = np.where(factor == 0, _NEXT_TO_NOTHING, factor)
        for bus in np.flatnonzero(factor != self._factor).tolist():
            for name, rated in self._rated.get(bus, ()):
                sizes = " ".join(f"{key}={size * factor[bus]}" for key, size in rated.items())
                self._engine.Text.Command = f'edit "{name}" {sizes}'
        self._factor = factor


class AddedPowers:
    """What the scenario adds to the file. Each port gets a load of its own when it first needs one."""

    def __init__(self, engine: Engine, layout: Layout, model: str) -> None:
        self._engine = engine
        self._layout = layout
        self._model = model
        self._numbers = [0] * len(layout.circuit.load)
        self._powers = _Powers(
            engine.ActiveCircuit.Loads, self._numbers, np.zeros(len(self._numbers), complex)
        )

    def set(self, demand: Complexes) -> None:
        """The net power to draw at each port, per unit."""
        for port in np.flatnonzero(demand).tolist():
            if not self._numbers[port]:
                self._numbers[port] = self._new_load(port)
        self._powers.set(demand * 1000 * self._layout.feeder.grid.base_mva)

    def _new_load(self, port: int) -> int:
        grid = self._layout.feeder.grid
        circuit = self._layout.circuit
        bus = circuit.port_bus[port]
        one = circuit.port_from[port]
        other = circuit.port_to[port]
        nodes = f"{circuit.node_phase[one]}.{0 if other == GROUND else circuit.node_phase[other]}"
        kv = grid.base_kv[bus]
        if other == GROUND or not self._layout.live[[one, other]].all():
            kv /= sqrt(3)
        self._engine.Text.Command = (
            f'new load.added_by_scenario_{port} bus1="{grid.bus_ids[bus]}.{nodes}" phases=1 kv={kv} '
            f"kw=0 kvar=0 status=fixed {self._model}"
        )
        return int(self._engine.ActiveCircuit.Loads.Count)
