"""A run's readings in its record, and as the table that a replay reads.

The record holds each sample's readings as the JSON of their messages, with the true ones beside them. The
table has a row for each phase of a bus, each further line and each device, in per unit and at full precision.
"""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import TYPE_CHECKING, Any

import msgspec

from voltswarm.broker.messages import Reading, channels_of
from voltswarm.record.database import read_meta
from voltswarm.replay.rows import DEVICE_VALUES, VALUES
from voltswarm.replay.spool import START_OF_DAY

if TYPE_CHECKING:
    import pyarrow as pa

_BATCH_ROWS = 20_000
_SLACK_S = 1e-6  # as when a fault was applied
_LABELS = ("bus", "phase", "to", "device")
_DECODER = msgspec.json.Decoder(tuple[list[Reading], list[Reading]])


def packed(readings: list[Reading], true: list[Reading]) -> bytes:
    """For the record. `true` is empty where nobody knows the truth."""
    return zlib.compress(msgspec.json.encode((readings, true)), level=1)


def has_readings(database: sqlite3.Connection) -> bool:
    return database.execute("SELECT 1 FROM buses WHERE readings IS NOT NULL LIMIT 1").fetchone() is not None


def readings_table(database: sqlite3.Connection) -> Iterator["pa.Table"]:
    import pyarrow as pa  # a run needs it only to export

    meta = read_meta(database)
    left_out = set() if "circuit" in meta["grid"] else {"phase", "setting"}
    values = [key for key in VALUES if key not in left_out]
    schema = pa.schema(
        [
            ("time_s", pa.float64()),
            *((name, pa.string()) for name in _LABELS if name not in left_out),
            *((_header(key), pa.float64()) for key in values),
            *((f"true_{_header(key)}", pa.float64()) for key in values),
            ("fault", pa.string()),
            (START_OF_DAY, pa.float64()),
        ]
    )
    batch: list[dict[str, Any]] = []
    query = "SELECT time_s, readings FROM buses JOIN timeline USING (sample) WHERE readings IS NOT NULL"
    for time, blob in database.execute(f"{query} ORDER BY sample"):
        readings, true = _DECODER.decode(zlib.decompress(blob))
        true_of = {reading.bus: reading for reading in true}
        faults = _faults_at(meta["faults"], time)
        for reading in readings:
            shared = {"time_s": time, "bus": reading.bus, START_OF_DAY: meta["start_of_day_s"]}
            shared["fault"] = " ".join(faults[reading.bus]) or None
            batch += [shared | row for row in _rows(reading, true_of.get(reading.bus))]
        if len(batch) >= _BATCH_ROWS:
            yield pa.Table.from_pylist(batch, schema)
            batch = []
    yield pa.Table.from_pylist(batch, schema)


def _header(key: str) -> str:
    return key if key == "setting" else f"{key}_pu"


def _faults_at(faults: list[dict[str, Any]], time: float) -> dict[str, list[str]]:
    """The kinds of measurement fault that hold at each bus."""
    kinds = defaultdict(list)
    for fault in faults:
        if fault["measurement"] and fault["start"] <= time + _SLACK_S < (fault["end"] or inf):
            for bus in fault["buses"]:
                kinds[bus].append(fault["kind"])
    return kinds


def _rows(reading: Reading, true: Reading | None) -> list[dict[str, Any]]:
    """At least one, since a meter that sends only missing values is not silent."""
    cells: dict[tuple[str, str, str], dict[str, Any]] = defaultdict(dict)  # by phase, line and device
    for prefix, source in (("", reading), ("true_", true)):
        for channel, value in channels_of(source).items() if source else ():
            key = {"control": "setting"}.get(channel.quantity, channel.quantity)
            if channel.line:
                cells[channel.key, channel.line, ""][f"{prefix}line_{key}_pu"] = value
            elif key in DEVICE_VALUES:
                cells["", "", channel.key][prefix + _header(key)] = value
            elif key in VALUES:
                cells[channel.key, "", ""][prefix + _header(key)] = value
    rows = []
    for (phase, to, device), values in cells.items():
        if to:  # the first line of a phase shares its row with the bus's own values
            own = cells.get((phase, "", ""), {})
            values.update(own)
            own.clear()
        rows.append((values, {"phase": phase or None, "to": to or None, "device": device or None}))
    return [values | labels for values, labels in rows if values] or [{}]
