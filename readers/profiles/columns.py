"""Profiles as meters export them: a row for each time and bus, and energy in place of power."""

import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.readers.profiles.times import columns_of_time
from voltswarm.readers.profiles.zones import usual_step
from voltswarm.readers.tables.cells import Cell, name_key, split_unit
from voltswarm.readers.tables.injections import BUS_COLUMN
from voltswarm.readers.tables.power_headers import parse_header
from voltswarm.readers.tables.sheets import MAX_CELLS
from voltswarm.readers.tables.table import Table
from voltswarm.readers.values import HOUR

_ROW_COUNTER = re.compile(r"column1|unnamed:0|index|row|step|timestep|period|interval|no\.?|nr\.?|#")
_MULTIPLIER = re.compile(r"^(multiplier|factor|scale|scaling) ?", re.IGNORECASE)
_ENERGY = re.compile(r"([km]?(?:w|var))h", re.IGNORECASE)
# A bare "A" or "V" is rather part of a name, as in "feeder A".
_NO_POWER = re.compile(r".*(?:[\s_(\[]|^)(?:[km]vah?|kv)[)\]]?|.*\[(?:va|k?a|v)\]", re.IGNORECASE)
_LONGEST_RISE = 24  # rows of energy that never fall, before they are taken for a meter's running total


def counts_rows(table: Table, column: int) -> bool:
    if len(table.columns) == 1 or not _ROW_COUNTER.fullmatch(name_key(table.headers[column])):
        return False
    return bool((np.diff(table.numbers(column, [])) == 1).all())


def with_a_column_for_each_bus(table: Table) -> Table:
    """A table with a column of bus ids, spread out to one row for each time. Any other stays as it is."""
    bus_column = table.find(*BUS_COLUMN)
    if bus_column is None:
        return table
    timing = columns_of_time(table)
    others = [at for at in range(len(table.columns)) if at != bus_column and at not in timing]
    numeric = [at for at in others if _holds_values(table, at)]
    if not timing or not numeric:
        return table
    buses = [str(bus) for bus in table.ids(bus_column)]
    raise_problems(
        table.source,
        [f"{table.place(row, bus_column)}: it is empty" for row, bus in enumerate(buses) if not bus],
    )
    first_rows = _first_rows_of_times(table, timing, buses)
    kept = {row: at for at, row in enumerate(dict.fromkeys(first_rows))}
    if len(kept) * len(set(buses)) * len(numeric) > MAX_CELLS:
        raise InputError(f"{table.source}: its times × buses pass the limit of {MAX_CELLS:,} cells")
    headers = [table.headers[at] for at in timing]
    columns = [[table.columns[at][row] for row in kept] for at in timing]
    for at in numeric:
        by_bus: dict[str, list[Cell]] = {bus: [""] * len(kept) for bus in dict.fromkeys(buses)}
        for bus, row, value in zip(buses, first_rows, table.numbers(at).tolist(), strict=True):
            by_bus[bus][kept[row]] = "" if math.isnan(value) else value
        quantity = _MULTIPLIER.sub("", table.headers[at])
        headers += [f"{bus} {quantity}".strip() for bus in by_bus]
        columns += by_bus.values()
    return replace(
        table, headers=tuple(headers), columns=tuple(columns), lines=[table.lines[row] for row in kept]
    )


def _holds_values(table: Table, column: int) -> bool:
    """A power's column counts even when it is empty, so that it is missed aloud."""
    names_power = parse_header(table.headers[column], {""}) is not None
    return names_power or (table.is_numeric(column) and not counts_rows(table, column))


def _first_rows_of_times(table: Table, timing: list[int], buses: list[str]) -> list[int]:
    """For each row, the first one of its time. A bus's second row at a time is the clock's repeated hour."""
    seen: Counter[tuple[object, str]] = Counter()
    first: dict[tuple[object, int], int] = {}
    rows = []
    for row, (bus, time) in enumerate(zip(buses, zip(*map(table.texts, timing), strict=True), strict=True)):
        seen[time, bus] += 1
        rows.append(first.setdefault((time, seen[time, bus]), row))
    return rows


def as_power(source: str, header: str, times: Floats, values: Floats) -> tuple[str, Floats]:
    """A column of each row's energy as mean power, with its new header. Multipliers and powers stay."""
    if _NO_POWER.fullmatch(header):
        raise InputError(f"{source}: the column '{header}' is no active power; give kW, kWh or a multiplier")
    name, unit = split_unit(header)
    energy = _ENERGY.fullmatch(unit)
    if not energy:
        return header, values
    step, changes = usual_step(times), np.diff(values)
    if step is None:
        raise InputError(f"{source}: the energy in '{header}' needs evenly spaced rows; give kW instead")
    if len(values) > _LONGEST_RISE and (changes >= 0).all() and (changes > 0).mean() > 0.5:
        raise InputError(
            f"{source}: the energy in '{header}' never falls, like a meter's running total; give kW instead"
        )
    return f"{name} [{energy[1]}]", values * HOUR / step
