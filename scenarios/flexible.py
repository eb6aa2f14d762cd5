"""A scenario's flexible devices, placed on the grid, for the plant and the monitors' model alike.

A *device* is one kind of flexibility at one port. On a balanced grid the buses stand for the ports.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.zones.zone import FlexibleKind
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.errors import listing, raise_problems
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import PQ, Grid
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.readers.values import HOUR
from voltswarm.scenarios.complaints import describe_place
from voltswarm.scenarios.connections import Connections
from voltswarm.scenarios.flexible_schema import Flexibility
from voltswarm.scenarios.load import ALL_PHASES, PHASE_COLUMNS, positions
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.units import GeneratingUnit, ports_of

USUAL_SHARE = 0.5  # of a load; any other device gives all that it can
_LACKING = {
    "load": "no load",
    "vehicles": "no [[ev]]",
    "inverter": "no solar or wind plant",
    "battery": "only the substation",
}


class PlacedDevice(NamedTuple):
    """Powers are per unit."""

    name: str
    kind: FlexibleKind
    bus: str
    key: str  # of its port
    port: int
    share: float
    cost: float
    rating: float = 0.0  # of the chargers, the battery or the inverter
    energy: float = 0.0  # in a battery at the start, times seconds
    unit: GeneratingUnit | None = None  # that an inverter is a part of


class Ports:
    def __init__(self, grid: Grid) -> None:
        self._circuit = circuit = grid.circuit
        self._connections = circuit and Connections(layout_of(feeder_of(grid)))
        self.bus = circuit.port_bus if circuit else np.arange(grid.size)
        self.keys = circuit.port_keys if circuit else [""] * grid.size
        self.load = circuit.load if circuit else grid.load

    def spread(self, by_phase: Floats) -> Floats:
        """Powers by bus and phase, taken to the ports."""
        return self._connections.spread(by_phase) if self._connections else by_phase.sum(axis=1)

    def spread_load(self, load: Complexes, phase_factor: Floats) -> Complexes:
        return self._connections.spread_load(load, phase_factor) if self._connections else load


def place_devices(
    scenario: Scenario, grid: Grid, units: Sequence[GeneratingUnit], source: str = "the scenario"
) -> list[PlacedDevice]:
    """Of a `prepared` grid. With no table every load is flexible. A later table overrules an earlier one."""
    placer = _Placer(scenario, grid, units)
    devices: dict[str, PlacedDevice] = {}
    problems = []
    for number, table in enumerate(scenario.flexible or [Flexibility()]):
        found = placer.devices_of(table)
        devices |= {each.name: each for each in found}
        if scenario.flexible and not found:
            where = f"at bus {listing(table.buses)}" if table.buses else f"in {grid.name}"
            problems.append(f"{describe_place(['flexible', number])}there is {_LACKING[table.kind]} {where}")
    raise_problems(source, problems)
    return [each for each in devices.values() if each.share]


class _Placer:
    def __init__(self, scenario: Scenario, grid: Grid, units: Sequence[GeneratingUnit]) -> None:
        self._scenario = scenario
        self._grid = grid
        self._ports = Ports(grid)
        self._base_kw = 1000 * grid.base_mva
        self._plants = [unit for unit in units if unit.weather and grid.kind[grid.index(unit.bus)] == PQ]

    def devices_of(self, table: Flexibility) -> list[PlacedDevice]:
        if table.kind == "inverter":
            return self._inverters(table)
        sizes = self._sizes(table)
        devices = [self._device(table, port) for port in self._chosen(table) if sizes[port] > 0]
        if table.kind == "load":
            return devices
        hours = (table.energy_kwh or 0.0) / (table.power_kw or 1.0)
        seconds = HOUR * hours * (1.0 if table.charge is None else table.charge)
        ratings = [float(sizes[each.port]) for each in devices]
        return [
            each._replace(rating=rating, energy=rating * seconds)
            for each, rating in zip(devices, ratings, strict=True)
        ]

    def _sizes(self, table: Flexibility) -> Floats:
        if table.kind == "load":
            return self._ports.load.real
        kw = np.zeros((self._grid.size, PHASE_COLUMNS))
        if table.kind == "battery":
            kw[positions(self._grid, table.buses), table.phase or ALL_PHASES] = table.power_kw
        else:
            for ev in self._scenario.ev:
                chargers = ev.vehicles * ev.charger_kw
                np.add.at(kw[:, ev.phase or ALL_PHASES], positions(self._grid, ev.buses), chargers)
        return self._ports.spread(kw) / self._base_kw

    def _inverters(self, table: Flexibility) -> list[PlacedDevice]:
        chosen = set(self._chosen(table))
        ports = ports_of(self._plants, self._grid)
        devices = []
        for unit in self._plants:
            rating = table.rating_kva / self._base_kw if table.rating_kva else abs(unit.rating)
            for port in sorted(chosen.intersection(ports[unit.name])):
                device = self._device(table, port, unit.name)
                devices.append(device._replace(rating=rating / len(ports[unit.name]), unit=unit))
        return devices

    def _chosen(self, table: Flexibility) -> list[int]:
        """What a substation's own bus draws does not load the feeder."""
        buses = np.setdiff1d(positions(self._grid, table.buses), self._grid.slack)
        ports = np.flatnonzero(np.isin(self._ports.bus, buses)).tolist()
        if table.phase is None:
            return ports
        return [port for port in ports if str(table.phase) in self._ports.keys[port].split("-")]

    def _device(self, table: Flexibility, port: int, owner: str = "") -> PlacedDevice:
        bus = str(self._grid.bus_ids[self._ports.bus[port]])
        key = self._ports.keys[port]
        usual = USUAL_SHARE if table.kind == "load" else 1.0
        name = ".".join(filter(None, (table.kind, owner or bus, key)))
        share = usual if table.share is None else table.share
        return PlacedDevice(name, table.kind, bus, key, port, share, table.cost)
