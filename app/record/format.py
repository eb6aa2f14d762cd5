"""The tables of a run's record. `migration.py` lifts records of earlier formats to these."""

from voltswarm.record.columns import COLUMNS

FORMAT_VERSION = 3
# Each holds packed 32-bit floats: by bus, by bus, by regulator or capacitor, and by bus and phase.
ARRAYS = ("voltage", "vsia", "controls", "phases")
GROWING_TABLES = {"timeline": COLUMNS, "buses": dict.fromkeys((*ARRAYS, "readings"), "BLOB")}


def _declared(columns: dict[str, str]) -> str:
    return ", ".join(f"{name} {kind}" for name, kind in columns.items())


SCHEMA = f"""
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE timeline (sample INTEGER PRIMARY KEY, {_declared(GROWING_TABLES["timeline"])});
CREATE TABLE buses (sample INTEGER PRIMARY KEY, {_declared(GROWING_TABLES["buses"])});
CREATE TABLE flags (sample INTEGER, bus TEXT, finding TEXT, source TEXT);
CREATE INDEX flags_by_sample ON flags (sample);
PRAGMA user_version = {FORMAT_VERSION};
"""
