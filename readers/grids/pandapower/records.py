"""A network's tables as rows of plain values, from JSON or from memory."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.text import MEGABYTE, read_text

MAX_JSON_BYTES = 200 * MEGABYTE
FROM_PANDAPOWER_1 = (
    "is from pandapower 1.x, which counts in kW and has other signs; convert it with "
    'pandapower.to_json(pandapower.from_json("old.json", convert=True), "new.json")'
)
_FROM_POWER_GRID_MODEL = (
    "is power-grid-model JSON, which is not read; convert it by saving its nodes (id, u_rated, and the "
    "p_specified and q_specified of their loads) as buses.csv, and its lines (from_node, to_node, r1, x1) as "
    "lines.csv, as docs/grids.md describes. If it was made from a pandapower net, give that net"
)


@dataclass(frozen=True)
class Frame:
    columns: list[str]
    index: list[Any]
    data: list[list[Any]]


@dataclass(frozen=True)
class Element:
    """One row. A value that is needed but missing or wrong is added to `problems`, and 1 stands in for it."""

    table: str
    index: Any
    values: dict[str, Any]
    problems: list[str]

    @property
    def place(self) -> str:
        name = self.values.get("name")
        return f"{self.table} {self.index}" + (f" ('{name}')" if isinstance(name, str) and name else "")

    def refuse(self, reason: str) -> None:
        self.problems.append(f"{self.place}: {reason}")

    def number(self, column: str, default: float | None = None) -> float:
        value = self.values.get(column)
        if _is_missing(value) and default is not None:
            return default
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if abs(number) < 1e100 or number == default:
            return number
        self.refuse(
            f"{column} is missing" if _is_missing(value) else f"{column} is {value!r}, not a finite number"
        )
        return 1

    def positive(self, column: str, default: float | None = None) -> float:
        number = self.number(column, default)
        if number < 1e-100:
            self.refuse(f"{column} must be positive, not {number:g}")
            return 1
        return number

    def power(self, active: str, reactive: str) -> complex:
        return complex(self.number(active), self.number(reactive))

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.values.get(column)
        if _is_missing(value):
            return default
        if value not in (True, False):
            self.refuse(f"{column} is {value!r}, not true or false")
        return bool(value)

    def text(self, column: str) -> str:
        return id_text(self.values.get(column))


@dataclass(frozen=True)
class PandapowerNet:
    source: str
    name: str
    frames: dict[str, Frame]
    settings: dict[str, Any]
    profiles: dict[str, Frame] = field(default_factory=dict)  # SimBench's, by kind of device

    def elements(self, table: str, problems: list[str]) -> Iterator[Element]:
        frame = self.frames.get(table, Frame([], [], []))
        for index, row in zip(frame.index, frame.data, strict=True):
            yield Element(table, index, dict(zip(frame.columns, row, strict=True)), problems)


def id_text(value: Any) -> str:
    """An index as text, also where its column has become one of floats."""
    if _is_missing(value):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def network_in_memory(net: Mapping[str, Any]) -> PandapowerNet:
    frames = _frames_in_memory(net)
    name = str(net.get("name") or "pandapower net")
    settings = {key: value for key, value in net.items() if key not in frames}
    return PandapowerNet(name, name, frames, settings, _frames_in_memory(net.get("profiles")))


def _frames_in_memory(tables: Any) -> dict[str, Frame]:
    frames = {}
    for table, frame in tables.items() if isinstance(tables, Mapping) else ():
        if hasattr(frame, "columns") and not str(table).startswith(("_", "res_")):
            rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
            frames[table] = Frame([*map(str, frame.columns)], frame.index.tolist(), rows)
    return frames


def network_in_file(path: Path) -> PandapowerNet:
    """The file's `_module` and `_class` entries tell pandapower what to import. Here they are only labels."""
    text = read_text(path, limit=MAX_JSON_BYTES)
    try:
        content = _unwrapped(json.loads(text))
        if not isinstance(content, dict) or not _is_frame(content.get("bus")):
            raise InputError(f"{path} {_what_else(content)}")
        frames = _frames_in_file(content, path)
        profiles = _frames_in_file(_unwrapped(content.get("profiles")), path)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path} holds a value that is too long or too deeply nested") from None
    settings = {key: _plain(value) for key, value in content.items() if not _is_frame(value)}
    return PandapowerNet(str(path), path.stem, frames, settings, profiles)


def _frames_in_file(content: Any, path: Path) -> dict[str, Frame]:
    return {
        name: _frame(entry, name, path)
        for name, entry in (content.items() if isinstance(content, dict) else ())
        if _is_frame(entry) and not name.startswith("res_")
    }


def _what_else(content: Any) -> str:
    """What a JSON file is, if not a network of today's pandapower, and what to do about it."""
    if isinstance(content, dict):
        data = content.get("data", content)
        if {"is_batch", "data"} <= content.keys() or (
            isinstance(data, dict) and "node" in data and not data.keys().isdisjoint(("source", "line"))
        ):
            return _FROM_POWER_GRID_MODEL
        if {"bus", "ext_grid"} <= content.keys():
            return FROM_PANDAPOWER_1
    return "is not a pandapower network; save one with pandapower.to_json"


def _plain(entry: Any) -> Any:
    return entry["_object"] if isinstance(entry, dict) and "_object" in entry else entry


def _unwrapped(entry: Any) -> Any:
    inner = _plain(entry)
    return json.loads(inner) if isinstance(inner, str) and inner.lstrip().startswith("{") else inner


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _frame(entry: dict[str, Any], name: str, path: Path) -> Frame:
    try:
        content = _unwrapped(entry)
        if entry.get("orient") == "columns":
            index = list(next(iter(content.values()), {}))
            return Frame(list(content), index, [[cells[row] for cells in content.values()] for row in index])
        frame = Frame([*map(str, content["columns"])], list(content["index"]), [*map(list, content["data"])])
        if len(frame.index) == len(frame.data) and all(len(row) == len(frame.columns) for row in frame.data):
            return frame
    except (json.JSONDecodeError, TypeError, KeyError, AttributeError):
        pass
    raise InputError(f"{path}: the table '{name}' is damaged; save the network again with pandapower.to_json")
