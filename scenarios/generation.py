"""The grid's own generators as time goes by."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Indices, Mask
from voltswarm.grid.errors import InputError, listing
from voltswarm.grid.model import PQ, SLACK, Grid
from voltswarm.scenarios.device_columns import devices_of
from voltswarm.scenarios.drive_schema import Generation
from voltswarm.scenarios.profiles import Series
from voltswarm.scenarios.pv import Sunlight


class GeneratorGroup(NamedTuple):
    devices: Indices
    light: Sunlight | None  # None where the columns of a file name them one by one
    solar: bool


def chosen_generators(settings: Generation, grid: Grid, key: str) -> Indices:
    """Those at the named buses. By default those known to be PV, or else all that hold no voltage."""
    devices = devices_of(grid)
    chosen = running(grid)
    if settings.buses is not None:
        buses = [grid.index(bus) for bus in settings.buses]
        if bare := [str(grid.bus_ids[bus]) for bus in buses if bus not in devices.bus[chosen]]:
            raise InputError(
                f"{key}: {grid.name} has no generation at bus {listing(bare)}; add some with [[pv]]"
            )
        return np.flatnonzero(chosen & np.isin(devices.bus, buses))
    is_solar = devices.solar if settings.solar else ~devices.solar
    for preferred in (is_solar & devices.solar.any(), grid.kind[devices.bus] == PQ, chosen):
        if (chosen & preferred).any():
            return np.flatnonzero(chosen & preferred)
    raise InputError(f"{key}: {grid.name} has no generation of its own; add some with [[pv]]")


class OwnGeneration:
    """`by_device` are the series whose columns name devices. A group has the last word on its own."""

    def __init__(self, grid: Grid, by_device: Sequence[Series], groups: Sequence[GeneratorGroup]) -> None:
        self._grid = grid
        self._devices = devices_of(grid)
        self._by_device = by_device
        self._groups = groups
        self._live = self._devices.generates & (self._devices.bus >= 0)
        indices = zip(self._devices.table, self._devices.number, self._live, strict=True)
        self._names = [f"{table}.{number}".lower() for table, number, is_live in indices if is_live]
        self._solar = self._devices.solar.copy()
        self._fixed = running(grid) & (self._devices.power.real != 0)
        for series in by_device:
            assert series.by_device is not None
            self._fixed[series.by_device.device] = False
        for group in groups:
            self._fixed[group.devices] = False
            # A file that names generators may hold wind as well, so what the grid knows of them stands.
            if group.light or not self._devices.solar.any():
                self._solar[group.devices] = group.solar

    def buses(self) -> tuple[Mask, Mask]:
        """Where a group drives generators, and where generators are solar."""
        driven = np.zeros(self._grid.size, bool)
        driven[self._devices.bus[running(self._grid) & ~self._fixed & (self._devices.power.real != 0)]] = True
        solar = np.zeros(self._grid.size, bool)
        solar[self._devices.bus[self._live & self._solar]] = True
        return driven, solar

    def notes(self) -> list[str]:
        if not self._fixed.any():
            return []
        grid = self._grid
        power_mw = self._devices.power.real[self._fixed].sum() * grid.base_mva
        buses = [str(grid.bus_ids[bus]) for bus in np.unique(self._devices.bus[self._fixed])]
        return [
            f"The grid's own generation of {power_mw:,.4g} MW at bus {listing(buses)} stays fixed, day and "
            "night. To let it follow the sun or a file, add [[load.generation]]."
        ]

    def at(self, time: float, tripped: Collection[int] = ()) -> tuple[Complexes, float, dict[str, complex]]:
        """Per unit: each bus's generation, the active power of all PV, and each generator's output."""
        devices = self._devices
        power = devices.power.copy()
        for series in self._by_device:
            power += series.device_changes(time, len(power))
        for group in self._groups:
            if group.light is None:
                continue
            own = devices.power[group.devices]
            moved = own * group.light.now()
            # Where the voltage is held, the reactive limits count on the file's reactive power.
            holds = self._grid.kind[devices.bus[group.devices]] != PQ
            moved.imag[holds] = own.imag[holds]
            power[group.devices] = moved
        power[list(tripped)] = 0
        generation = self._grid.generation.copy()
        np.add.at(generation, devices.bus[self._live], (power - devices.power)[self._live])
        outputs = dict(zip(self._names, power[self._live].tolist(), strict=True))
        return generation, float(power.real[self._live & self._solar].sum()), outputs


def running(grid: Grid) -> np.ndarray:
    """The generators whose active power is theirs to set, unlike that of a slack."""
    devices = devices_of(grid)
    balances = (grid.kind[devices.bus] == SLACK) & np.array([table == "gen" for table in devices.table], bool)
    return devices.generates & (devices.bus >= 0) & ~balances
