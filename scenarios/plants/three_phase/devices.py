"""The loads and generators in an OpenDSS engine, as things whose power a scenario can set.

Setting a power is a call into the engine, so each group sets only those that changed.
"""

import json
from collections import Counter
from contextlib import suppress
from math import sqrt
from typing import Any

import numpy as np
from dss import SolutionLoadModels

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.circuit import GROUND
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.scenarios.load import ALL_PHASES, PHASE_COLUMNS
from voltswarm.scenarios.opendss_loads import Ratings, load_multiplier, whole_load
from voltswarm.scenarios.plants.three_phase.shapes import drop_shapes, elements_of

# OpenDSS turns a load into an impedance outside its band of voltages.
CONSTANT_POWER = "model=1 vminpu=0 vlowpu=0 vmaxpu=100"
GIVING_WAY = "model=1 vminpu=0.5 vlowpu=0.4 vmaxpu=100"
_ZIP_MODEL = 8
_HOLDS_VOLTAGE = "3"  # a generator's model
_NEXT_TO_NOTHING = 1e-9  # OpenDSS divides by a generator's size


def _bus_name(dss: Any) -> str:
    return str(dss.ActiveCktElement.BusNames[0]).partition(".")[0]


def spell_out_admittances(engine: Engine) -> None:
    """Turn `LoadModel=Admittance` into each device's own model, so that it spares what the scenario adds."""
    solution = engine.ActiveCircuit.Solution
    if solution.LoadModel == SolutionLoadModels.Admittance:
        engine.Text.Command = "set loadmodel=powerflow"
        for kind in ("load", "generator", "pvsystem", "storage"):
            engine.Text.Command = f"batchedit {kind}..* model=2"


def _split_loads(engine: Engine) -> dict[str, int]:
    """Replace each load of several phases by one for each phase, so that they can differ.

    The result has the new loads' names, and into how many parts their original went.
    """
    dss = engine.ActiveCircuit
    commands = []
    parts = {}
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
        reactive = f"kvar={load.kvar / phases}"
        if "PF" in json.loads(dss.ActiveDSSElement.ToJSON()):  # a shape in kW goes by that
            reactive = f"pf={load.PF}"
        for phase in range(phases):
            other = nodes[(phase + 1) % len(nodes)] if load.IsDelta else nodes[-1]
            name = f"{load.Name}_phase_{phase + 1}_of_{phases}"
            parts[name] = phases
            commands.append(
                f'new "load.{name}" like="{load.Name}" phases=1 conn=wye '
                f'bus1="{_bus_name(dss)}.{nodes[phase]}.{other}" kv={kv} '
                f"kw={load.kW / phases} {reactive} {kept}"
            )
        commands.append(f'edit "load.{load.Name}" enabled=no')
    for command in [*commands, "makebuslist"]:
        engine.Text.Command = command
    return parts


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


class _ShapeInKw:
    """A load whose shape is in kW ignores its rating. So it is scaled through a copy of that shape."""

    def __init__(self, engine: Engine, load: str, mode: str, shape: str, share: float) -> None:
        self._engine = engine
        self._load = load
        self._mode = mode
        self._shape = shape
        self._share = share  # of the shape, which the parts of a split load have in common
        self._factors = (1.0, 1.0)
        self._copy = ""

    def scale(self, active: float, reactive: float) -> None:
        factors = (self._share * active, self._share * reactive)
        if factors == self._factors:
            return
        self._factors = factors
        if not self._copy:
            self._copy = f"{self._load}_scaled_by_scenario"
            self._engine.Text.Command = f'new "loadshape.{self._copy}" like="{self._shape}"'
            self._engine.Text.Command = f'edit "load.{self._load}" {self._mode}="{self._copy}"'
        shapes = self._engine.ActiveCircuit.LoadShapes
        shapes.Name = self._shape
        kw, kvar = shapes.Pmult, shapes.Qmult
        shapes.Name = self._copy
        shapes.Pmult = factors[0] * kw
        if kvar.any():
            shapes.Qmult = factors[1] * kvar


class OwnLoads:
    """The file's loads. `mode` is the engine's, and `by_phase` lets the phases of one load differ."""

    def __init__(self, engine: Engine, grid: Grid, mode: str, *, by_phase: bool) -> None:
        dss = engine.ActiveCircuit
        parts = _split_loads(engine) if by_phase else {}
        in_kw = {shape.Name for shape in dss.LoadShapes if shape.UseActual}
        self._in_kw: dict[int, _ShapeInKw] = {}
        numbers: list[int] = []
        buses = []
        rated = []
        on_phase = []
        self._wholes: list[str] = []  # the file's load that each is, or is a part of
        multipliers = []
        for load in dss.Loads:
            try:
                buses.append(grid.index(_bus_name(dss)))
            except InputError:
                continue  # it is on a section that is cut off
            properties = dss.ActiveCktElement.Properties
            shape = properties(mode).Val.lower() if in_kw else ""
            if shape in in_kw and properties("status").Val.lower() != "fixed":
                share = 1 / parts.get(load.Name, 1)
                self._in_kw[len(numbers)] = _ShapeInKw(engine, load.Name, mode, shape, share)
            self._wholes.append(whole_load(load.Name))
            multipliers.append(load_multiplier(dss) or 1)
            numbers.append(load.idx)
            rated.append(complex(load.kW, load.kvar))
            nodes = dss.ActiveCktElement.NodeOrder
            on_phase.append([phase > 0 and phase in nodes for phase in range(PHASE_COLUMNS)])
        self._buses: Indices = np.array(buses, np.intp)
        self._rated = np.array(rated, complex)
        self._rated[list(self._in_kw)] = 0  # so that it is never set
        self._as_in_file = self._rated
        counts = Counter(self._wholes)
        divisors = np.array([counts[name] for name in self._wholes]) * multipliers
        self._kva_of_whole = 1000 * grid.base_mva / divisors  # of each one's rating, for a p.u. of its whole
        self._on_phase = np.array(on_phase, bool).reshape(-1, PHASE_COLUMNS)
        self._on_phase[:, ALL_PHASES] = ~self._on_phase.any(axis=1)
        self._powers = _Powers(dss.Loads, numbers, self._rated)

    def rerate(self, ratings: Ratings) -> None:
        """Later calls of `scale` start from these."""
        change = dict(zip(ratings.names, ratings.change.tolist(), strict=True))
        self._rated = self._as_in_file + self._kva_of_whole * [change.get(name, 0) for name in self._wholes]

    def scale(self, active: Floats, reactive: Floats, phase_factor: Floats) -> None:
        """Multiply the rated powers by factors for each bus, and for each bus and phase."""
        buses = self._buses
        by_phase = (phase_factor[buses] * self._on_phase).sum(axis=1) / self._on_phase.sum(axis=1)
        kva = self._rated.real * active[buses] + 1j * self._rated.imag * reactive[buses]
        self._powers.set(kva * by_phase)
        for load, shape in self._in_kw.items():
            shape.scale(active[buses[load]] * by_phase[load], reactive[buses[load]] * by_phase[load])


class OwnGenerators:
    """The file's generators and PV systems. Storage keeps to its own dispatch.

    Those at `driven` buses follow the scenario in place of their own shapes.

    Attributes:
        solar: The names of all PV systems, and of the generators that the scenario calls solar.
    """

    def __init__(self, engine: Engine, grid: Grid, driven: Mask, solar: Mask) -> None:
        self._engine = engine
        self._factor = np.ones(grid.size)
        # By bus: each one's name, the properties that follow the factor, and those that must stay.
        self._rated: dict[int, list[tuple[str, dict[str, float], str]]] = {}
        self.solar: set[str] = set()
        for name in elements_of(engine, "generator", "pvsystem"):
            with suppress(InputError):  # it is on a section that is cut off
                bus = grid.index(_bus_name(engine.ActiveCircuit))
                if solar[bus] or name.startswith("pvsystem."):
                    self.solar.add(name)
                if driven[bus]:
                    self._rated.setdefault(bus, []).append((name, *self._rating(name)))
                    drop_shapes(engine, name)

    def scale(self, factor: Floats) -> None:
        """Multiply the output by a factor for each bus."""
        factor = np.where(factor == 0, _NEXT_TO_NOTHING, factor)
        for bus in np.flatnonzero(factor != self._factor).tolist():
            for name, rated, kept in self._rated.get(bus, ()):
                sizes = " ".join(f"{key}={size * factor[bus]}" for key, size in rated.items())
                self._engine.Text.Command = f'edit "{name}" {sizes} {kept}'
        self._factor = factor

    def _rating(self, name: str) -> tuple[dict[str, float], str]:
        properties = self._engine.ActiveCircuit.ActiveCktElement.Properties
        if name.startswith("pvsystem."):
            return {"irradiance": float(properties("irradiance").Val)}, ""
        moved = ["kw"] if properties("model").Val == _HOLDS_VOLTAGE else ["kw", "kvar"]
        # OpenDSS works out new reactive limits whenever a power is set.
        limits = " ".join(f"{key}={properties(key).Val}" for key in ("maxkvar", "minkvar"))
        return {key: float(properties(key).Val) for key in moved}, limits


class AddedPowers:
    """What the scenario adds to the file. Each port gets a load of its own when it first needs one."""

    def __init__(self, engine: Engine, layout: Layout, model: str) -> None:
        self._engine = engine
        self._layout = layout
        self._model = model
        engine.Text.Command = "new growthshape.none_for_scenario npts=1 year=[1] mult=[1]"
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
            f"kw=0 kvar=0 status=fixed growth=none_for_scenario {self._model}"
        )
        return int(self._engine.ActiveCircuit.Loads.Count)
