"""The columns of a profile that name single loads and generators, or the profiles that those follow."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.devices import Devices, shape_columns
from voltswarm.grid.errors import listing, raise_problems
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import SLACK, Grid
from voltswarm.readers.profiles.reader import ProfileTable
from voltswarm.readers.tables.power_headers import MEGAWATTS, PowerHeader, bus_key, parse_header

_TABLES = "load|sgen|gen|storage"
_NUMBER_LAST = re.compile(rf"({_TABLES})[._ ](p_mw|q_mvar|scaling)[._ ](\d+)", re.IGNORECASE)
_NUMBERED = re.compile(rf"(?<![a-z])({_TABLES})[._ -]*(\d+)", re.IGNORECASE)
_MULTIPLIER = re.compile(r"[._ ]*(scaling|\[[%-]\])", re.IGNORECASE)


class _Entry(NamedTuple):
    device: int
    column: str
    factor: complex  # from the column's unit to the device's power
    replaced: complex  # the part of the device's own power that the column stands for


@dataclass(frozen=True, eq=False)
class DeviceSeries:
    """An entry adds `factor` times a column to a device's power, and takes `replaced` away."""

    names: tuple[str, ...]  # of the columns that are used
    values: Floats  # a row for each of them
    device: Indices
    column: Indices
    factor: Complexes
    replaced: Complexes

    def changes(self, values: Floats, count: int) -> Complexes:
        """By how much each of `count` devices differs from its own power, when the columns have `values`."""
        changes = np.zeros(count, complex)
        np.add.at(changes, self.device, self.factor * values[self.column] - self.replaced)
        return changes

    def total_change(self, counted: np.ndarray) -> Floats:
        """Of the active power of the `counted` devices, at each row."""
        entries = counted[self.device]
        weights = np.bincount(self.column[entries], self.factor.real[entries], len(self.names))
        return weights @ self.values - self.replaced.real[entries].sum()


@once_each
def devices_of(grid: Grid) -> Devices:
    """Where the file lists none, each bus's generation counts as one generator, numbered as its bus."""
    if grid.devices is not None:
        return grid.devices
    buses = np.flatnonzero((grid.generation != 0) & (grid.kind != SLACK))
    return Devices(
        table=("gen",) * len(buses),
        number=tuple(str(grid.bus_ids[bus]) for bus in buses),
        name=("",) * len(buses),
        bus=buses,
        power=grid.generation[buses],
        scaling=np.ones(len(buses)),
        solar=np.zeros(len(buses), bool),
        shape=("",) * len(buses),
    )


def shape_series(table: ProfileTable, grid: Grid, notes: list[str]) -> DeviceSeries | None:
    """Columns that bear the names of the devices' own profiles, as in SimBench."""
    devices = devices_of(grid)
    entries = []
    lacking = []
    for device, shape in enumerate(devices.shape):
        power = devices.power[device]
        plain, active, reactive = shape_columns(shape)
        # A load and a generator may follow different profiles of one name.
        parts = {plain: power.real}
        if devices.table[device] == "load":
            parts = {active: power.real, reactive: 1j * power.imag}
        found = [_Entry(device, name, part, part) for name, part in parts.items() if name in table.columns]
        entries += found if shape else []
        if shape and not found and devices.bus[device] >= 0 and not devices.generates[device]:
            lacking.append(_label(devices, device))
    if entries and lacking:
        notes.append(f"{table.source}: It lacks the profiles of {listing(lacking)}, which stay fixed.")
    return _series(table, entries)


def device_series(
    table: ProfileTable, grid: Grid, by: str | None, notes: list[str], *, keep_power_factor: bool = False
) -> DeviceSeries | None:
    """Columns such as "load_0_p_mw", "sgen 3" or a device's name. With `by`, a bare number will do."""
    devices = devices_of(grid)
    found = _Headers(grid, by).find_all(table, notes)
    problems = []
    if by not in (None, "bus"):
        unknown = [name for name in table.columns if name not in found]
        problems += [f"the column '{name}' names no {by} of {grid.name}" for name in unknown]
    entries = []
    given: dict[int, set[str]] = defaultdict(set)
    for name, (device, said) in found.items():
        power = devices.power[device]
        reactive = said.unit.endswith("var")
        if not said.quantity and said.unit in ("", "pu"):
            parts = {"P", "Q"}
            own_scaling = devices.scaling[device] if "scaling" in name.lower() else 1
            entries.append(_Entry(device, name, power / (own_scaling or 1), power))
        elif said.unit in MEGAWATTS and said.quantity != ("P" if reactive else "Q"):
            parts = {"Q" if reactive else "P"}
            factor = MEGAWATTS[said.unit] * devices.scaling[device] / grid.base_mva
            if reactive:
                entries.append(_Entry(device, name, 1j * factor, 1j * power.imag))
            else:
                entries.append(_Entry(device, name, factor, power.real))
        else:
            problems.append(f"the column '{name}' needs a fitting unit, such as p_mw or q_mvar")
            continue
        if parts & given[device]:
            problems.append(f"the column '{name}' repeats a quantity of {_label(devices, device)}")
        given[device] |= parts
    raise_problems(table.source, problems)
    if keep_power_factor:
        loads = [at for at in given if given[at] == {"P"} and devices.table[at] == "load"]
        following = {
            at: devices.power[at] for at in loads if devices.power[at].real and devices.power[at].imag
        }
        for at, entry in enumerate(entries):
            if own := following.get(entry.device):
                entries[at] = entry._replace(factor=entry.factor * own / own.real, replaced=own)
        if following:
            notes.append(
                f"{table.source}: Loads with no column of reactive power keep their power factor; to hold "
                'their reactive power, as pandapower does, set reactive = "fixed".'
            )
    return _series(table, entries)


class _Headers:
    def __init__(self, grid: Grid, by: str | None) -> None:
        self._grid = grid
        self._by = by
        self._devices = devices = devices_of(grid)
        self._buses = {bus_key(bus) for bus in (*map(str, grid.bus_ids), *grid.merged)}
        self._numbered: dict[str, int] = {}
        self._named: dict[str, list[int]] = defaultdict(list)
        for device, (table, number) in enumerate(zip(devices.table, devices.number, strict=True)):
            if by == "bus" and not devices.generates[device]:
                continue
            self._numbered[bus_key(table + number)] = device
            self._numbered[bus_key(f"{table}.{number}")] = device
            if table == by:
                self._numbered[bus_key(number)] = device
            name = bus_key(devices.name[device])
            if name and (table == by or name not in self._buses):
                self._named[name].append(device)
        self._keys = self._numbered.keys() | self._named.keys()

    def find_all(self, table: ProfileTable, notes: list[str]) -> dict[str, tuple[int, PowerHeader]]:
        found = {name: each for name, header in table.headers.items() if (each := self._find(header))}
        if self._by is not None or self._grid.devices is None:
            return found
        # "load_3" may also be the load at bus 3.
        as_buses = {name: parse_header(header, self._buses) for name, header in table.headers.items()}
        buses = {name: said.bus for name, said in as_buses.items() if said and said.role in ("", "load")}
        worded = [name for name in table.columns if "load" in name.lower() and _NUMBERED.search(name)]
        if worded and all(name in buses for name in worded):
            if all(name in found for name in worded):
                notes.append(
                    f"{table.source}: Columns such as '{worded[0]}' were read as the grid's own loads; "
                    'if their numbers are buses, set by = "bus".'
                )
                return found
            found = {name: each for name, each in found.items() if name not in worded}
        self._doubt_buses(table, [bus for name, bus in buses.items() if name not in found], notes)
        return found

    def _doubt_buses(self, table: ProfileTable, numbers: list[str], notes: list[str]) -> None:
        """pandapower's own time series have the loads' bare numbers as headers."""
        plain = [header for header in table.headers.values() if not re.search("bus|node", header.lower())]
        loads = [self._numbered.get(f"load{number}") for number in numbers]
        if not plain or not numbers or not any(load is not None for load in loads):
            return
        buses = [self._grid.index(number) for number in numbers if number.isdecimal()]
        if [self._devices.bus[load] for load in loads if load is not None] == buses:
            return
        fix = 'set by = "load" or by = "bus"'
        if None not in loads and len(set(loads)) == self._devices.table.count("load"):
            raise_problems(
                table.source, [f"the headers' numbers may be buses or the grid's own loads; {fix}"]
            )
        notes.append(
            f"{table.source}: The headers' numbers were read as buses, not as loads; to say which, {fix}."
        )

    def _find(self, header: str) -> tuple[int, PowerHeader] | None:
        plain = _MULTIPLIER.sub("", _NUMBER_LAST.sub(r"\1 \3 \2", header))
        said = parse_header(plain, self._keys) or parse_header(_NUMBERED.sub(r"\1\2", plain), self._keys)
        if said is None:
            return None
        # The load that is named "Load 1" is often number 0.
        named = self._named.get(said.bus, [])
        if len(named) == 1 and (said.bus not in self._numbered or self._devices.name[named[0]] in header):
            return named[0], said
        return (self._numbered[said.bus], said) if said.bus in self._numbered else None


def _label(devices: Devices, device: int) -> str:
    return f"{devices.table[device]} {devices.number[device]}"


def _series(table: ProfileTable, entries: list[_Entry]) -> DeviceSeries | None:
    if not entries:
        return None
    rows = {name: row for row, name in enumerate(dict.fromkeys(entry.column for entry in entries))}
    return DeviceSeries(
        names=tuple(rows),
        values=np.array([table.columns[name] for name in rows]),
        device=np.array([entry.device for entry in entries], np.intp),
        column=np.array([rows[entry.column] for entry in entries], np.intp),
        factor=np.array([entry.factor for entry in entries], complex),
        replaced=np.array([entry.replaced for entry in entries], complex),
    )
