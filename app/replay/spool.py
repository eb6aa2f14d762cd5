"""A table of recorded readings, sorted by time in a scratch file on disk.

The rows may come in any order and be too many for memory. So each block is checked and put into SQLite, under
the number of its time as the file writes it. Only those distinct times stay in memory. They are read together
at the end, since the order of day and month, or a change of the clocks, shows only over many of them.
"""

import sqlite3
import weakref
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from voltswarm.grid.errors import InputError, VoltswarmError
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.times import TimeAxis, columns_of_time, read_times
from voltswarm.readers.tables.blocks import read_blocks
from voltswarm.readers.tables.cells import Cell
from voltswarm.readers.tables.columns import identify
from voltswarm.readers.tables.table import Table
from voltswarm.readers.values import DAY
from voltswarm.replay.rows import VALUES, quantities_on, read_rows
from voltswarm.replay.trees import Sensors
from voltswarm.scenarios.schema import MOST_SAMPLES

START_OF_DAY = "start_of_day_s"  # the column in which an export says when its time 0 is
FIELDS = ("line", "bus", "far_end", "phase", "device", *VALUES)
_ADVICE = "A recording is safest with times such as 2024-06-21T17:00:00+02:00"


class Spool:
    """Building one reads the whole file, so that a bad one is refused before anything starts.

    Attributes:
        seconds: Each distinct time since the earliest, by its number.
        local_times: The local time of day at each of those, in seconds; None if the file does not tell.
        start_of_day: The time of day at the earliest, in seconds.
        headers: Of the values' columns.
        size: The number of rows.
    """

    def __init__(self, path: Path, grid: Grid, sensors: Sensors) -> None:
        # With no name, the file is private and goes when it is closed. A deployment reads it from threads.
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._numbers: dict[tuple[Cell, ...], int] = {}
        self._first_lines: list[int] = []
        self.size = 0
        self.notes: list[str] = []
        try:
            self._database.execute(f"CREATE TABLE rows (time, {', '.join(FIELDS)})")
            self._read(path, grid, sensors)
            self._database.execute("CREATE INDEX by_time ON rows (time)")
        except sqlite3.OperationalError as error:
            raise VoltswarmError(f"{path} cannot be sorted in the temporary folder: {error}") from None

    def rows_at(self, number: int) -> Iterator[tuple[Any, ...]]:
        """The FIELDS of each row with that time, with None in an empty cell."""
        return self._database.execute(f"SELECT {', '.join(FIELDS)} FROM rows WHERE time = ?", [number])

    def _read(self, path: Path, grid: Grid, sensors: Sensors) -> None:
        blocks = read_blocks(path)
        first = next(blocks)
        timing = _time_headers(first, grid)
        exported = first.find(START_OF_DAY)
        # A run's own export holds what its faults made of the voltages, whatever that looks like.
        self._add(first, timing, grid, sensors, check_size=exported is None)
        for block in blocks:
            self._add(block, timing, grid, sensors, check_size=False)
        times = replace(first, headers=timing, columns=tuple(zip(*self._numbers, strict=True)))
        axis = _read_times(replace(times, lines=self._first_lines))
        self._numbers.clear()
        self.seconds = axis.seconds - axis.seconds.min()
        wall = axis.timing.wall
        is_local = axis.timing.kind != "elapsed" and axis.timing.zone != "UTC"
        if exported is not None:
            wall = first.numbers(exported, gaps=False)[0] + axis.seconds
        self.local_times = wall % DAY if is_local or exported is not None else None
        self.start_of_day = float(wall[axis.seconds.argmin()] % DAY)
        self.notes = list(dict.fromkeys([*self.notes, *axis.notes]))
        self.row_word = "line" if first.delimiter else "row"

    def _add(
        self, block: Table, timing: tuple[str, ...], grid: Grid, sensors: Sensors, *, check_size: bool
    ) -> None:
        rest = [
            column for column, header in enumerate(block.headers) if header not in (*timing, START_OF_DAY)
        ]
        rows = read_rows(_only(block, rest), grid, sensors, check_size=check_size)
        stamps = zip(*(block.columns[block.headers.index(header)] for header in timing), strict=True)
        numbers = list(map(self._number_of, stamps, block.lines))
        if len(self._numbers) > MOST_SAMPLES:
            raise InputError(f"{block.source} has more than {MOST_SAMPLES:,} different times, the limit")
        values = [rows.values[key].tolist() for key in VALUES]  # SQLite stores NaN as NULL
        self._database.executemany(
            f"INSERT INTO rows VALUES (?{', ?' * len(FIELDS)})",
            zip(numbers, block.lines, rows.bus, rows.to, rows.phase, rows.device, *values, strict=True),
        )
        self.headers = rows.headers
        self.size += len(block)
        self.notes += [note for note in block.notes if note not in self.notes]

    def _number_of(self, stamp: tuple[Cell, ...], line: int) -> int:
        if stamp not in self._numbers:
            self._numbers[stamp] = len(self._numbers)
            self._first_lines.append(line)
        return self._numbers[stamp]


def _only(table: Table, columns: list[int]) -> Table:
    headers = tuple(table.headers[column] for column in columns)
    return replace(table, headers=headers, columns=tuple(table.columns[column] for column in columns))


def _time_headers(table: Table, grid: Grid) -> tuple[str, ...]:
    known = quantities_on(grid)
    others = _only(table, [n for n, header in enumerate(table.headers) if not identify(header, known)])
    headers = tuple(others.headers[column] for column in columns_of_time(others))
    if not headers:
        raise InputError(f"{table.source} has no column of times. {_ADVICE}")
    return headers


def _read_times(times: Table) -> TimeAxis:
    try:
        return read_times(times, None, None, None, ())
    except InputError as error:  # its own advice names settings that only a scenario has
        raise InputError(f"{error}. {_ADVICE}, since it has no settings") from None
