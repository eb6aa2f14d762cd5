"""Lifting a run's record from an earlier format to the newest. No other module knows the earlier ones.

A format may add columns at the end of a table. Those need no step: whichever a record lacks are added,
empty. Any other change is a step in `_STEPS`, which gives the entries that the record's `meta` gains.

A reader sees the lifted record through temporary tables and views, which hide the tables of their names
for its connection only. So the file is never touched. A writer that carries on with a record lifts the file.
"""

import sqlite3
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from voltswarm.record.database import read_meta, write_meta
from voltswarm.record.format import FORMAT_VERSION, GROWING_TABLES

_Meta: TypeAlias = dict[str, Any]


def _from_format_1(meta: _Meta) -> _Meta:
    """It only lacks columns."""
    return {}


def _from_format_2(meta: _Meta) -> _Meta:
    """A run that began in format 1 does not count its agents, and has one at every bus."""
    if "agents" in meta:
        return {}
    return {"agents": len(meta["grid"]["bus_ids"])}


_STEPS: dict[int, Callable[[_Meta], _Meta]] = {1: _from_format_1, 2: _from_format_2}


def view_as_newest(database: sqlite3.Connection) -> None:
    for table, missing in _missing_columns(database):
        empty = ", ".join(f"NULL AS {name}" for name in missing)
        database.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {empty} FROM main.{table}")
    if gained := _gained_meta(database):
        database.execute("CREATE TEMP TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
        database.execute("INSERT INTO temp.meta SELECT * FROM main.meta")
        write_meta(database, gained)


def upgrade(database: sqlite3.Connection) -> None:
    """Bring the file to the newest format, all at once or not at all."""
    with database:
        database.execute("BEGIN")
        for table, missing in _missing_columns(database):
            for name, kind in missing.items():
                database.execute(f"ALTER TABLE {table} ADD COLUMN {name} {kind}")
        if _format_of(database) < FORMAT_VERSION:
            write_meta(database, _gained_meta(database) | {"format_version": FORMAT_VERSION})
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA main.user_version").fetchone()[0])


def _gained_meta(database: sqlite3.Connection) -> _Meta:
    gained: _Meta = {}
    for earlier in range(_format_of(database), FORMAT_VERSION):
        gained |= _STEPS[earlier](read_meta(database) | gained)
    return gained


def _missing_columns(database: sqlite3.Connection) -> Iterator[tuple[str, dict[str, str]]]:
    for table, columns in GROWING_TABLES.items():
        present = {row[1] for row in database.execute(f"PRAGMA main.table_info({table})").fetchall()}
        missing = {name: kind for name, kind in columns.items() if name not in present}
        if present and missing:
            yield table, missing
