"""The files of a PyPSA folder: components, their values over time, and standard types."""

import math
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.errors import InputError, listing
from voltswarm.grid.model import BusId
from voltswarm.readers.tables.cells import as_text, name_key, split_unit
from voltswarm.readers.tables.columns import ColumnReading
from voltswarm.readers.tables.layout import Layout
from voltswarm.readers.tables.sheets import read_sheets
from voltswarm.readers.tables.table import Table, laid_out, table_of

# PyPSA's name for each value of a type, and pandapower's, whose standard types it shares.
_TYPE_VALUES = {
    "line_types": {
        "r_per_length": "r_ohm_per_km",
        "x_per_length": "x_ohm_per_km",
        "c_per_length": "c_nf_per_km",
        "f_nom": "",
    },
    "transformer_types": {
        "s_nom": "sn_mva",
        "vsc": "vk_percent",
        "vscr": "vkr_percent",
        "pfe": "pfe_kw",
        "i0": "i0_percent",
        "phase_shift": "shift_degree",
        "tap_neutral": "tap_neutral",
        "tap_step": "tap_step_percent",
        "tap_side": "",
    },
}
_TYPE_DEFAULTS = {"f_nom": 50.0}
_DIFFERING_KV = 110  # the two programs give transformers from this level the same names, but other values


class Folder:
    def __init__(self, path: Path, problems: list[str], notes: list[str]) -> None:
        self.path = path
        self.problems = problems
        self.notes = notes
        self._read: dict[str, Components] = {}

    def components(self, name: str) -> "Components":
        """The file of this name, which has no rows if it is not there."""
        if name not in self._read:
            self._read[name] = Components(self, name, _table(self.path / f"{name}.csv"))
        return self._read[name]

    def readings(self) -> tuple[ColumnReading, ...]:
        return tuple(reading for each in self._read.values() for reading in each.readings())

    def at_snapshot(self, name: str) -> dict[str, float]:
        """Each component's value in a file such as loads-p_set.csv, at the snapshot of the highest load."""
        table = _table(self.path / f"{name}.csv")
        if table is None:
            return {}
        row = self._snapshot
        if row >= len(table):
            raise InputError(f"{table.source} has fewer snapshots than loads-p_set.csv")
        one = table.select(range(len(table.headers)), [row])
        values = {header: one.numbers(column)[0] for column, header in enumerate(one.headers) if column}
        return {header: value for header, value in values.items() if not math.isnan(value)}

    @cached_property
    def _snapshot(self) -> int:
        table = _table(self.path / "loads-p_set.csv")
        if table is None:
            self.notes.append("Values over time were taken at the first snapshot.")
            return 0
        total = np.zeros(len(table))
        for column in range(1, len(table.headers)):
            total += np.nan_to_num(table.numbers(column))
        row = int(total.argmax())
        self.notes.append(
            f"Values over time were taken at the highest load, snapshot {row + 1} of {len(table)}."
        )
        return row

    def types_of(self, table: "Components", name: str) -> dict[int, dict[str, float]]:
        """The type of each row that has one. PyPSA exports only the types that are the user's own."""
        own = self.components(name)
        values = {key: own.numbers(key, _TYPE_DEFAULTS.get(key, 0)) for key in _TYPE_VALUES[name]}
        types = {str(kind): {key: values[key][row] for key in values} for row, kind in enumerate(own.names)}
        used = table.texts("type")
        if set(used) - {"", *types}:
            types = _standard_types(name) | types
        if unknown := [f"'{kind}'" for kind in dict.fromkeys(used) if kind and kind not in types]:
            self.problems.append(
                f"{table.label}: the type {listing(unknown)} is not in {name}.csv, nor one that PyPSA "
                f"shares with an installed pandapower; in PyPSA, run n.{name}.to_csv('{name}.csv')"
            )
        return {row: types[kind] for row, kind in enumerate(used) if kind in types}


class Components:
    """One file, with a row for each component. Whatever is wrong is added to the folder's problems."""

    def __init__(self, folder: Folder, name: str, table: Table | None) -> None:
        self.label = f"{name}.csv"
        self._folder = folder
        self._name = name
        self._table = table
        self._headers = table.headers if table else ()
        self._columns = {
            header.lower().replace(" ", "_"): column for column, header in enumerate(self._headers)
        }
        self._units: dict[int, str] = {}  # of the columns that were used

    def __len__(self) -> int:
        return len(self._table or ())

    @property
    def names(self) -> list[BusId]:
        return self._table.ids(self._columns.get("name", 0)) if self._table else []

    def place(self, row: int) -> str:
        return f"{self.label} {self._table.place(row)}" if self._table else self.label

    def refuse(self, wrong: Mask, reason: str) -> None:
        self._folder.problems += [f"{self.place(row)}: {reason}" for row in np.flatnonzero(wrong).tolist()]

    def texts(self, attribute: str) -> list[str]:
        if self._table is None or attribute not in self._columns:
            return [""] * len(self)
        self._units[self._columns[attribute]] = ""
        return [str(text) for text in self._table.ids(self._columns[attribute])]

    def active(self) -> Mask:
        return np.array([text.lower() not in ("false", "0") for text in self.texts("active")], bool)

    def numbers(self, attribute: str, default: float, unit: str = "") -> Floats:
        values = np.full(len(self), float(default))
        if self._table is None:
            return values
        if attribute in self._columns:
            self._units[self._columns[attribute]] = unit
            faults: list[str] = []
            given = self._given(self._table, attribute, faults)
            self._folder.problems += [f"{self.label} {fault}" for fault in faults]
            values = np.where(np.isnan(given), values, given)
        elif alike := [header for header in self._headers if _is_respelling(header, attribute)]:
            self._folder.problems.append(
                f"{self.label}: in a PyPSA folder, '{alike[0]}' must be '{attribute}'"
            )
        if varying := self._folder.at_snapshot(f"{self._name}-{attribute}"):
            values = np.array(
                [varying.get(str(name), own) for name, own in zip(self.names, values, strict=True)]
            )
        return values

    def _given(self, table: Table, attribute: str, faults: list[str]) -> Floats:
        """NaN where the default holds, which PyPSA writes as an empty cell, or for an upper limit as inf."""
        column = self._columns[attribute]
        unset = ("", "inf") if attribute.endswith("_max") else ("",)
        rows = [row for row, text in enumerate(table.texts(column)) if text not in unset]
        values = np.full(len(table), math.nan)
        if rows:
            values[rows] = table.select([column], rows).numbers(0, faults, gaps=False)
        return values

    def readings(self) -> list[ColumnReading]:
        used = {self._columns.get("name", 0): ""} | self._units
        return [
            ColumnReading(self.label, header, meaning=header * (column in used), unit=used.get(column, ""))
            for column, header in enumerate(self._headers)
        ]


def _is_respelling(header: str, attribute: str) -> bool:
    """Such as "P [kW]" for p_set, which would leave the attribute at its default."""
    name = split_unit(header)[0]
    is_result = header in ("p", "q", f"{attribute}_pu")  # which PyPSA may export too
    return not is_result and name_key(name) in (name_key(attribute), attribute.removesuffix("_set"))


def _table(file: Path) -> Table | None:
    if not file.is_file():
        return None
    sheet = read_sheets(file)[0]
    if not sheet.rows:
        raise InputError(f"{file} is empty")
    if len(sheet.rows) == 1:
        return None
    headers = [as_text(cell) for cell in sheet.rows[0]]
    if len(headers) < max(map(len, sheet.rows)):  # someone has put a title above it
        return table_of(sheet)
    # The layout is not guessed, as components that are named by numbers make a header look like data.
    headers[0] = headers[0] or "name"
    return laid_out(sheet, Layout(headers, body=list(range(1, len(sheet.rows))), notes=[], remarks=[]))


def _standard_types(name: str) -> dict[str, dict[str, float]]:
    if find_spec("pandapower") is None:
        return {}
    from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

    library = basic_line_std_types() if name == "line_types" else basic_trafo_std_types()
    return {
        kind: {
            key: values.get(theirs, _TYPE_DEFAULTS.get(key, 0)) for key, theirs in _TYPE_VALUES[name].items()
        }
        for kind, values in library.items()
        if values.get("vn_hv_kv") != _DIFFERING_KV
    }
