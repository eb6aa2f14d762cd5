"""Scenarios of bus powers from a table: one row a scenario, or one row for each bus of each scenario."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.model import SLACK, Grid
from voltswarm.readers.tables.cells import split_unit
from voltswarm.readers.tables.power_headers import MEGAWATTS, PowerHeader, bus_key, parse_header
from voltswarm.readers.tables.table import Table, read_table

MOST_ENTRIES = 64_000_000  # scenarios × buses, about 1 GB

BUS_COLUMN = ("bus", "bus id", "bus i", "bus no", "bus number", "bus name", "node", "node id")
_SCENARIO = re.compile(
    r"(scenario|case|sample|snapshot|time|date|hour|step)[a-z.#]*"
    r"|(t|run|trial|draw|sim|simulation|iteration|period|interval|year|month|day|minute)(id|no|nr|number)?"
)
_NO_POWER = re.compile(r"weight|prob(ability)?|[xy]|lat(itude)?|lon(gitude)?|zone|area|(base|vn)?kv|voltage")
_ROW_NAME = re.compile(r"id|index|name|label|no\.?|nr\.?|#|column1|unnamed:0")
_LOAD_WORDS = ("load", "demand", "consumption")
_LAYOUTS = (
    "give the columns 'scenario', 'bus', 'P [kW]' and 'Q [kvar]', or one row a scenario "
    "with columns such as 'P:18 [kW]'"
)


@dataclass(frozen=True, eq=False)
class Injections:
    values: Complexes  # net injections in per unit, a row for each scenario and a column for each bus
    labels: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Powers:
    """One column of the table."""

    header: PowerHeader
    scenario: Indices
    bus: Indices
    values: Floats


def require_room(grid: Grid, scenarios: int) -> None:
    if scenarios * grid.size > MOST_ENTRIES:
        raise InputError(
            f"{scenarios:,} scenarios are too many for the {grid.size:,} buses of {grid.name}; "
            f"the limit is {MOST_ENTRIES // grid.size:,}"
        )


def read_injections(path: str | Path, grid: Grid, *, unit: str | None = None) -> Injections:
    """What the file does not give keeps the grid's value. `unit` serves the columns that name none."""
    if unit is not None and unit.lower().replace(".", "") not in (*MEGAWATTS, "pu"):
        raise InputError(f"the unit must be W, kW, MW or pu, not {unit!r}")
    table = read_table(path)
    reader = _Reader(table, grid, (unit or "").lower().replace(".", ""))
    bus_column = table.find(*BUS_COLUMN)
    labels, columns = reader.wide() if bus_column is None else reader.long(bus_column)
    if not columns and not reader.problems:
        reader.problems.append(f"no column holds a power; {_LAYOUTS}")
    raise_problems(table.source, reader.problems)
    sides = ("low", "high") if any(column.header.side for column in columns) else ("",)
    require_room(grid, len(sides) * len(labels))
    values = [
        _assemble(grid, len(labels), [c for c in columns if c.header.side in ("", side)]) for side in sides
    ]
    names = tuple(f"{label} {side}".strip() for side in sides for label in labels)
    return Injections(np.concatenate(values), names, (*table.notes, *reader.notes, *_remarks(grid, columns)))


class _Reader:
    def __init__(self, table: Table, grid: Grid, unit: str) -> None:
        self._table, self._grid, self._unit = table, grid, unit
        names = [*map(str, grid.bus_ids), *grid.merged]
        counts = Counter(map(bus_key, names))
        self._exact = set(names)
        self._names = {bus_key(name): name for name in names if counts[bus_key(name)] == 1}
        self._taken: dict[tuple[str, ...], str] = {}
        self._unitless: list[str] = []
        self._named: set[str] = set()
        self.problems: list[str] = []
        self.notes: list[str] = []

    def wide(self) -> tuple[list[str], list[_Powers]]:
        table, rows = self._table, np.arange(len(self._table))
        columns, naming = [], []
        for column, text in enumerate(table.headers):
            if header := parse_header(text, self._names):
                self._named.add(self._names[header.bus])
                bus = np.full(len(rows), self._grid.index(self._names[header.bus]))
                columns.append(self._powers(column, header, rows, bus))
            elif self._names_scenarios(column) or _ROW_NAME.fullmatch(bus_key(text)):
                naming.append(column)
            elif self._may_be_power(column):
                self.problems.append(f"column '{text}' names no bus of {self._grid.name}; {_LAYOUTS}")
            else:
                self._leave_out(column)
        self._finish(columns)
        return self._labels(naming) or [str(row + 1) for row in rows], columns

    def long(self, bus_column: int) -> tuple[list[str], list[_Powers]]:
        table = self._table
        naming = [column for column in range(len(table.headers)) if self._names_scenarios(column)]
        naming = naming or self._ids_of_scenarios(bus_column)
        labels = self._labels(naming) or ["1"] * len(table)
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        scenario, bus = np.array([numbers[label] for label in labels]), self._buses(bus_column, labels)
        columns = []
        for column, text in enumerate(table.headers):
            if column == bus_column or column in naming:
                continue
            if header := parse_header(text, {""}):
                columns.append(self._powers(column, header, scenario, bus))
            elif self._may_be_power(column):
                self.problems.append(f"column '{text}' is not understood; {_LAYOUTS}")
            else:
                self._leave_out(column)
        self._check_signs(
            columns, [at for at in range(len(table.headers)) if at not in (bus_column, *naming)]
        )
        if len(labels) < len(numbers) * len(self._named):
            self.notes.append(
                "Not every scenario lists the same buses; one left out keeps the case's values."
            )
        self._finish(columns)
        return list(numbers), columns

    def _names_scenarios(self, column: int) -> bool:
        header = self._table.headers[column]
        return bool(_SCENARIO.fullmatch(bus_key(split_unit(header)[0] or header)))  # "hour" is also a unit

    def _ids_of_scenarios(self, bus_column: int) -> list[int]:
        """A column such as "id" names scenarios if it repeats, or with one bus. Else it counts rows."""
        table = self._table
        one_bus = len(set(table.ids(bus_column))) == 1
        named = (at for at, text in enumerate(table.headers) if _ROW_NAME.fullmatch(bus_key(text)))
        return [at for at in named if one_bus or len(set(table.texts(at))) < len(table)]

    def _may_be_power(self, column: int) -> bool:
        """Leaving out such a column could make a scenario look lighter than it is."""
        name = bus_key(self._table.headers[column])
        harmless = _ROW_NAME.fullmatch(name) or _NO_POWER.fullmatch(name)
        return not harmless and self._table.is_numeric(column)

    def _check_signs(self, columns: list[_Powers], others: list[int]) -> None:
        """A row that is marked as a load must not be read as generation."""
        net = [c.values for c in columns if (c.header.quantity, c.header.role) == ("P", "net")]
        generating = np.flatnonzero(np.any(np.array(net) > 0, axis=0)).tolist()
        for column in others:
            cells = self._table.columns[column]
            row = next((row for row in generating if str(cells[row]).lower() in _LOAD_WORDS), None)
            if row is not None:
                self.problems.append(
                    f"{self._table.place(row, column)}: a positive P is generation, but the row says "
                    f"'{cells[row]}'; use the columns 'P load [kW]' and 'P gen [kW]'"
                )

    def _labels(self, columns: list[int]) -> list[str]:
        return [" ".join(texts).strip() for texts in zip(*map(self._table.texts, columns), strict=True)]

    def _leave_out(self, column: int) -> None:
        self.notes.append(f"{self._table.source}: column '{self._table.headers[column]}' was not used.")

    def _buses(self, column: int, labels: list[str]) -> Indices:
        table, positions, seen = self._table, np.zeros(len(self._table), np.intp), set()
        for row, (label, given) in enumerate(zip(labels, map(str, table.ids(column)), strict=True)):
            name = given if given in self._exact else self._names.get(bus_key(given))
            if name is None:
                self.problems.append(f"{table.place(row, column)}: {self._grid.name} has no bus '{given}'")
                continue
            if not label:
                self.problems.append(f"{table.place(row)}: the scenario has no name")
            elif (label, name) in seen:
                self.problems.append(f"{table.place(row, column)}: bus {name} is twice in scenario '{label}'")
            seen.add((label, name))
            self._named.add(name)
            positions[row] = self._grid.index(name)
        return positions

    def _powers(self, column: int, header: PowerHeader, scenario: Indices, bus: Indices) -> _Powers:
        text, unit = self._table.headers[column], header.unit or self._unit
        quantity = header.quantity or ("Q" if header.unit.endswith("var") else "P")
        header = header._replace(quantity=quantity, role=header.role or "net")
        if not unit:
            self._unitless.append(f"'{text}'")
        clashing = {"net": ("load", "generation"), "added": ()}.get(header.role, ("net",))
        for role in (header.role, *clashing):
            for side in ("", header.side) if header.side else ("", "low", "high"):
                if other := self._taken.get((header.bus, quantity, role, side)):
                    self.problems.append(f"columns '{other}' and '{text}' give the same power")
        if header.role != "added":
            self._taken[header.bus, quantity, header.role, header.side] = text
        factor = MEGAWATTS[unit] / self._grid.base_mva if unit in MEGAWATTS else 1
        return _Powers(header, scenario, bus, factor * self._table.numbers(column, self.problems, gaps=False))

    def _finish(self, columns: list[_Powers]) -> None:
        ends = [column.header._replace(unit="") for column in columns if column.header.side]
        for end in ends:
            if end._replace(side="low" if end.side == "high" else "high") not in ends:
                place = f" at bus {self._names[end.bus]}" if end.bus else ""
                self.problems.append(f"the interval of {end.quantity}{place} has no column for the other end")
        if self._unitless:
            self.problems.append(
                f"no unit is given for {listing(self._unitless)}; add one to the header, as in 'P [kW]', "
                "or set the unit (--unit kW, MW or pu)"
            )
        if aliases := sorted(self._named & self._grid.merged.keys()):
            self.notes.append(
                f"Bus {listing(aliases)} is merged with others: the sum of the values given for a merged "
                "group stands for the whole group."
            )


def _assemble(grid: Grid, scenarios: int, columns: list[_Powers]) -> Complexes:
    values = np.tile(grid.injection, (scenarios, 1))
    replaced = {"net": grid.injection, "load": -grid.load, "generation": grid.generation}
    for quantity, part in (("P", np.real), ("Q", np.imag)):
        for role in (*replaced, "added"):
            given = [c for c in columns if (c.header.quantity, c.header.role) == (quantity, role)]
            if given and role in replaced:
                covered = np.zeros(values.shape, bool)
                for column in given:
                    covered[column.scenario, column.bus] = True
                np.subtract(part(values), part(replaced[role]), out=part(values), where=covered)
            for column in given:
                signed = -column.values if role == "load" else column.values
                np.add.at(part(values), (column.scenario, column.bus), signed)
    return values


def _remarks(grid: Grid, columns: list[_Powers]) -> list[str]:
    remarks = []
    net = [column for column in columns if column.header.role == "net" and column.header.quantity == "P"]
    at_loads = np.concatenate([[], *(c.values[grid.injection.real[c.bus] < 0] for c in net)])
    if (at_loads > 0).any() and not (at_loads < 0).any():
        remarks.append(
            "P was read as net injection, so these load buses all generate. If the values are consumption, "
            "put 'load' in the headers, as in 'P load [kW]'."
        )
    if any(column.values[grid.kind[column.bus] == SLACK].any() for column in columns):
        remarks.append("Values at a slack bus have no effect: the power flow decides its power.")
    return remarks
