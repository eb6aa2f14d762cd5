"""The columns of a bus or line table: found by any usual name, and converted from the unit in the header."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import listing, suggestion
from voltswarm.grid.model import BusId
from voltswarm.readers.tables.cells import name_key, split_unit
from voltswarm.readers.tables.table import Table
from voltswarm.readers.tables.units import factor_to, is_per_unit

_ELECTRICAL = ("W", "var", "VA", "V", "A", "ohm", "S", "F")
_YES_NO = dict.fromkeys(("1", "true", "yes", "y", "x", "on", "inservice", "ja", "wahr"), True)
_YES_NO |= dict.fromkeys(("0", "false", "no", "n", "off", "outofservice", "nein", "falsch"), False)


class Quantity(NamedTuple):
    example: str  # the header that the manual gives
    names: str  # a pattern for the header without its unit, spaces or punctuation, in lower case
    units: tuple[str, ...] = ()  # the base units it can be given in; "pu" and "%" also stand for themselves

    @property
    def needs_unit(self) -> bool:
        return bool(self.units) and self.units[0] != "pu"


class ColumnReading(NamedTuple):
    """What one column was taken for."""

    table: str
    header: str
    meaning: str  # "" if it is not used
    unit: str


class Columns:
    """One table's quantities. Whatever is wrong is added to `problems`, under the table's short name.

    `units` serve the quantities whose header names none.
    """

    def __init__(
        self,
        table: Table,
        label: str,
        known: Mapping[str, Quantity],
        problems: list[str],
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.table = table
        self.label = label
        self.known = known
        self.problems = problems
        self._units = units or {}
        self.found: dict[str, int] = {}
        self.ignored: list[str] = []
        for column, header in enumerate(table.headers):
            key = identify(header, known)
            if key in self.found:
                self.refuse(f"the columns '{table.headers[self.found[key]]}' and '{header}' mean the same")
            elif key:
                self.found[key] = column
            elif base_unit(_unit(header).partition("/")[0], _ELECTRICAL):
                nearest = suggestion(header, [quantity.example for quantity in known.values()])
                self.refuse(f"the column '{header}' is not understood; rename or remove it{nearest}")
            else:
                self.ignored.append(f"'{header}'")

    def __contains__(self, key: str) -> bool:
        return key in self.found

    def refuse(self, reason: str) -> None:
        self.problems.append(f"{self.label}: {reason}")

    def refuse_rows(self, key: str, wrong: NDArray[np.bool_], reason: str) -> None:
        self.problems += [f"{self.place(row, key)}: {reason}" for row in np.flatnonzero(wrong).tolist()]

    def place(self, row: int, key: str | None = None) -> str:
        return f"{self.label} {self.table.place(row, self.found.get(key or ''))}"

    def require(self, key: str, reason: str = "") -> bool:
        if key not in self:
            known = listing([f"'{header}'" for header in self.table.headers])
            self.refuse(f"there is no column '{self.known[key].example}' among {known}{reason}")
        return key in self

    def ids(self, key: str) -> list[BusId]:
        ids = self.table.ids(self.found[key])
        self.problems += [
            f"{self.place(row, key)}: the cell is empty" for row, bus in enumerate(ids) if bus == ""
        ]
        return ids

    def texts(self, key: str) -> list[str]:
        return self.table.texts(self.found[key]) if key in self else []

    def base_unit(self, key: str) -> str | None:
        """Which of the quantity's units the column is in."""
        return base_unit(self._unit(key).partition("/")[0], self.known[key].units) if key in self else None

    def is_per_unit(self, key: str) -> bool:
        return self.base_unit(key) in ("pu", "%")

    def readings(self) -> list[ColumnReading]:
        keys = {column: key for key, column in self.found.items()}
        readings = []
        for column, header in enumerate(self.table.headers):
            if key := keys.get(column):
                meaning = self.known[key].example.partition(" [")[0]
                unit = self._unit(key) if self.known[key].units else ""
                readings.append(ColumnReading(self.label, header, meaning, unit))
            else:
                readings.append(ColumnReading(self.label, header, meaning="", unit=""))
        return readings

    def numbers(self, key: str, default: float, metres: Floats | None = None) -> Floats:
        """In the base unit, with `default` in the gaps and in faulty cells."""
        if key not in self:
            return np.full(len(self.table), default)
        faults: list[str] = []
        values = self.table.numbers(self.found[key], faults) * self._factor(key)
        self.problems += [f"{self.label} {fault}" for fault in faults]
        if length_unit := factor_to("m", self._unit(key).partition("/")[2]):
            lengths = np.full(len(values), math.nan) if metres is None else metres
            lacking = np.flatnonzero(np.isnan(lengths) & ~np.isnan(values))
            if lacking.size:
                self.problems.append(
                    f"{self.place(lacking[0], key)}: a value per length needs a 'length [km]'"
                )
            values = values * np.nan_to_num(lengths, nan=length_unit) / length_unit
        return np.where(np.isnan(values), default, values)

    def words(self, key: str, meanings: Mapping[str, int], default: int, allowed: str) -> list[int]:
        if key not in self:
            return [default] * len(self.table)
        keys = [name_key(str(word)) for word in self.table.ids(self.found[key])]
        self.problems += [
            f"{self.place(row, key)}: '{word}' is not {allowed}"
            for row, word in enumerate(keys)
            if word and word not in meanings
        ]
        return [meanings.get(word, default) for word in keys]

    def flags(self, key: str, default: bool) -> list[int]:
        meanings = _YES_NO | {"open": key == "open", "closed": key != "open", key: True}
        return self.words(key, meanings, default, "yes or no, 1 or 0, closed or open")

    def _unit(self, key: str) -> str:
        return _unit(self.table.headers[self.found[key]]) or self._units.get(key, "")

    def _factor(self, key: str) -> float:
        """NaN if the header has no fitting unit."""
        quantity, base = self.known[key], self.base_unit(key)
        unit, _, per = self._unit(key).partition("/")
        if base and (not per or (base in ("ohm", "S", "F", "pu") and factor_to("m", per))):
            return {"pu": 1.0, "%": 0.01}.get(base) or factor_to(base, unit) or math.nan
        if not quantity.units or (unit in ("", "-") and not quantity.needs_unit):
            return 1
        header = self.table.headers[self.found[key]]
        lack = f"the unit '{self._unit(key)}' does not fit" if unit else "there is no unit"
        self.refuse(f"{lack} in the header '{header}'; write it like '{quantity.example}'")
        return math.nan


def identify(header: str, known: Mapping[str, Quantity]) -> str | None:
    """The quantity that a header names. Where its name fits several, as "load" does, the unit decides."""
    name, unit = _split(header)
    named = [key for key, quantity in known.items() if re.fullmatch(quantity.names, name)]
    fitting = [key for key in named if base_unit(unit.partition("/")[0], known[key].units)]
    return next(iter(fitting or (named if name else ())), None)


def _split(header: str) -> tuple[str, str]:
    name, unit = split_unit(header)
    unit = unit.removeprefix("in ")
    if unit == "A" and name.lower() in ("bus", "node"):  # beside a "Bus B"
        return f"{name.lower()}a", ""
    if not unit and (glued := re.fullmatch(r"(\w+?)(kv|[km]w|[km]var|[km]va|ohms?|pu)", name, re.IGNORECASE)):
        name, unit = glued[1], glued[2]
    return re.sub(r"[\W_]", "", name.lower()), re.sub(r"\s*per\s*(?!unit)", "/", unit)


def _unit(header: str) -> str:
    return _split(header)[1]


def base_unit(unit: str, bases: tuple[str, ...]) -> str | None:
    """The first of `bases` that the unit is a multiple of."""
    for base in bases:
        if is_per_unit(unit) if base == "pu" else unit == "%" if base == "%" else factor_to(base, unit):
            return base
    return None
