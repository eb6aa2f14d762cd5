"""A run's tables, and writing any table as CSV or Parquet, streamed so that their size does not matter."""

import sqlite3
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from voltswarm.record.columns import COLUMNS, spreadsheet_cell
from voltswarm.record.controls import SETTINGS_QUERY, controls_of, unpack_positions
from voltswarm.record.database import read_meta
from voltswarm.record.grid_data import grid_from_data
from voltswarm.record.jsontext import to_json
from voltswarm.record.scoring import summarise
from voltswarm.replay.export import has_readings, readings_table
from voltswarm.reporting.frame import replacing

_BATCH_CELLS = 500_000
_TYPES = {"REAL": pa.float64(), "INTEGER": pa.int64(), "TEXT": pa.string()}
_BREACH = pa.struct(
    {
        "kind": pa.string(),
        "samples": pa.int64(),
        "first_s": pa.float64(),
        "bus": pa.string(),
        "value": pa.float64(),
        "phase": pa.string(),
    }
)


def write_table(path: Path, batches: Iterator[pa.Table]) -> Path:
    """Write one table, given in batches of rows, in the format that the path ends in."""
    as_csv = path.suffix.lower() == ".csv"
    if as_csv:
        batches = map(_for_spreadsheets, batches)
    first = next(batches)
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        (csv.CSVWriter if as_csv else parquet.ParquetWriter)(file, first.schema) as writer,
    ):
        for batch in chain([first], batches):
            writer.write_table(batch)
    return path


def _for_spreadsheets(table: pa.Table) -> pa.Table:
    def guarded(column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
        if pa.types.is_nested(column.type):
            return pa.array(
                [None if cell is None else to_json(cell) for cell in column.to_pylist()], pa.string()
            )
        if column.type not in (pa.string(), pa.large_string()):
            return column
        coded = column.combine_chunks().dictionary_encode()
        texts = [spreadsheet_cell(text) for text in coded.dictionary.to_pylist()]
        return pa.array(texts, pa.string()).take(coded.indices)

    return pa.table(list(map(guarded, table.columns)), names=list(map(spreadsheet_cell, table.column_names)))


def _batches(rows: sqlite3.Cursor, cells_a_row: int) -> Iterator[list[tuple]]:
    """At least one, so that a table with no rows still has its header."""
    size = max(_BATCH_CELLS // cells_a_row, 1)
    yield rows.fetchmany(size)
    yield from iter(lambda: rows.fetchmany(size), [])


def _select(database: sqlite3.Connection, columns: dict[str, str], source: str) -> Iterator[pa.Table]:
    rows = database.execute(f"SELECT {', '.join(columns)} FROM {source} ORDER BY sample")
    for batch in _batches(rows, len(columns)):
        yield pa.table(
            {
                name: pa.array([row[position] for row in batch], _TYPES[kind])
                for position, (name, kind) in enumerate(columns.items())
            }
        )


def _timeline(database: sqlite3.Connection) -> Iterator[pa.Table]:
    return _select(database, COLUMNS, "timeline")


def _flags(database: sqlite3.Connection) -> Iterator[pa.Table]:
    columns = {"time_s": "REAL", "bus": "TEXT", "finding": "TEXT", "source": "TEXT"}
    return _select(database, columns, "flags JOIN timeline USING (sample)")


def _buses(database: sqlite3.Connection) -> Iterator[pa.Table]:
    grid = read_meta(database)["grid"]
    names = pa.array([str(bus) for bus in grid["bus_ids"]])

    def unpacked(blobs: Iterator[bytes | None], width: int = 1) -> np.ndarray:
        absent = np.full(width * len(names), np.nan, "<f4").tobytes()
        return np.frombuffer(b"".join(blob or absent for blob in blobs), "<f4")

    query = "SELECT time_s, voltage, vsia, phases FROM buses JOIN timeline USING (sample) ORDER BY sample"
    for batch in _batches(database.execute(query), len(names)):
        values = {
            "voltage_pu": unpacked(row[1] for row in batch),
            "vsia_agent": unpacked(row[2] for row in batch),
        }
        if "circuit" in grid:
            phases = unpacked((row[3] for row in batch), 3)
            values |= {f"voltage_{phase + 1}_pu": phases[phase::3] for phase in range(3)}
        yield pa.table(
            {
                "time_s": np.repeat(np.array([row[0] for row in batch], float), len(names)),
                "bus": names.take(np.tile(np.arange(len(names)), len(batch))),
                **{name: pa.array(column, from_pandas=True) for name, column in values.items()},
            }
        )


def _controls(database: sqlite3.Connection) -> Iterator[pa.Table]:
    grid = grid_from_data(read_meta(database)["grid"])
    controls = controls_of(grid)
    labels = {
        "control": [control.name for control in controls],
        "kind": [control.kind for control in controls],
        "bus": [str(grid.bus_ids[control.bus]) for control in controls],
    }
    for batch in _batches(database.execute(SETTINGS_QUERY), len(controls) + 1):
        positions = unpack_positions(controls, (blob for _, blob in batch))
        yield pa.table(
            {
                "time_s": np.repeat(np.array([time for time, _ in batch], float), len(controls)),
                **{name: pa.array(texts * len(batch), pa.string()) for name, texts in labels.items()},
                "position": pa.array(positions.ravel(), from_pandas=True),
            }
        )


def _summary(database: sqlite3.Connection) -> Iterator[pa.Table]:
    """One row. Bus ids are text here as in the other tables, since a grid may mix numbers and names."""
    summary = summarise(database, read_meta(database))
    weakest, suspects = summary["weakest_bus"], [str(bus) for bus in summary["suspect_buses"]]
    own_types = {
        "weakest_bus": pa.array([None if weakest is None else str(weakest)], pa.string()),
        "weakest_phase": pa.array([summary["weakest_phase"]], pa.string()),
        "suspect_buses": pa.array([suspects], pa.list_(pa.string())),
        "breaches": _breaches(summary["breaches"]),
        "breaches_agents": _breaches(summary["breaches_agents"]),
    }
    columns = {}
    for key, value in summary.items():
        if key in own_types:
            columns[key] = own_types[key]
        elif value is None:
            columns[key] = pa.array([None], pa.float64())
        else:
            columns[key] = pa.array([value])
    yield pa.table(columns)


def _breaches(breaches: list[dict[str, Any]] | None) -> pa.Array:
    as_text = breaches and [
        each | {"bus": None if each["bus"] is None else str(each["bus"])} for each in breaches
    ]
    return pa.array([as_text], pa.list_(_BREACH))


RUN_TABLES: dict[str, Callable[[sqlite3.Connection], Iterator[pa.Table]]] = {
    "timeline": _timeline,
    "buses": _buses,
    "flags": _flags,
    "summary": _summary,
    "controls": _controls,
    "readings": readings_table,
}


def run_tables(database: sqlite3.Connection) -> list[str]:
    """The names of this run's tables. Only a three-phase feeder has controls, and not all runs readings."""
    has = {"controls": "circuit" in read_meta(database)["grid"], "readings": has_readings(database)}
    return [name for name in RUN_TABLES if has.get(name, True)]
