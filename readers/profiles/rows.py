"""From the rows of an export to one row for each time: choosing rows, and unfolding a day in each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

from voltswarm.grid.errors import InputError, listing
from voltswarm.readers.profiles.dates import parse_stamp
from voltswarm.readers.profiles.times import columns_of_time
from voltswarm.readers.tables.cells import Cell, name_key
from voltswarm.readers.tables.injections import BUS_COLUMN
from voltswarm.readers.tables.table import Table
from voltswarm.readers.values import DAY

RowMeaning: TypeAlias = Literal["time", "day"]

_NUMBERED = re.compile(r"(?:h|he|hh|hr|hour|hourending|stunde|period|interval|q|t|kwh)?(\d{1,3})h?")
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
_FEWEST_CLOCK_HEADERS = 3


def with_rows(table: Table, rows: Sequence[int]) -> Table:
    columns = tuple([cells[row] for row in rows] for cells in table.columns)
    return replace(table, columns=columns, lines=[table.lines[row] for row in rows])


def rows_where(table: Table, wanted: Mapping[str, str | int]) -> Table:
    """The rows that have these values in these columns, without those columns."""
    for name, value in wanted.items():
        column = table.column(name)
        texts = table.texts(column)
        keys = {text: name_key(text) for text in texts}
        rows = [row for row, text in enumerate(texts) if keys[text] == name_key(str(value))]
        if not rows:
            raise InputError(f"{table.source}: no row has '{value}' under '{name}', only {listing([*keys])}")
        table = with_rows(table, rows)
        table = replace(
            table,
            headers=table.headers[:column] + table.headers[column + 1 :],
            columns=table.columns[:column] + table.columns[column + 1 :],
        )
    return table


def with_days_unfolded(table: Table, each_row: RowMeaning | None) -> Table:
    """A table with a day in each row, as one with the columns "time" and "value". Any other stays."""
    if each_row == "time":
        return table
    clocks = _clock_headers(table)
    note = "Each row was read as a day, with its times as columns."
    if not clocks and (each_row == "day" or _has_only_days(table)):
        clocks = _numbered_headers(table)
        note += ' If they are buses, set each_row = "time".'
    if not clocks:
        if each_row == "day":
            raise InputError(
                f'{table.source}: each_row is "day", but the headers are no times of day, '
                "nor the numbers of 24, 48 or 96 periods"
            )
        return table
    others = [at for at in range(len(table.columns)) if at not in clocks]
    timing = columns_of_time(table)
    bus = table.find(*BUS_COLUMN)
    kept = [at for at in others if at in timing or at == bus or not table.is_numeric(at)]
    rows = range(len(table))
    columns: list[list[Cell]] = [[table.columns[at][row] for row in rows for _ in clocks] for at in kept]
    columns.append([_as_clock(seconds) for _ in rows for seconds in clocks.values()])
    columns.append([table.columns[at][row] for row in rows for at in clocks])
    return replace(
        table,
        headers=(*(table.headers[at] for at in kept), "time of day", "value" if bus is None else ""),
        columns=tuple(columns),
        lines=[line for line in table.lines for _ in clocks],
        notes=(*table.notes, f"{table.source}: {note}"),
    )


def _clock_headers(table: Table) -> dict[int, float]:
    """The seconds since midnight of each column that is headed by a time of day."""
    stamps = {at: parse_stamp(header) for at, header in enumerate(table.headers) if ":" in header}
    clocks = {at: stamp.seconds for at, stamp in stamps.items() if stamp and not stamp.date}
    if len(clocks) < _FEWEST_CLOCK_HEADERS:
        return {}
    *earlier, last = clocks
    if clocks[last] == 0 and clocks[earlier[-1]] == max(clocks.values()):  # it ends the day
        clocks[last] = DAY
    return clocks


def _numbered_headers(table: Table) -> dict[int, float]:
    """The same for columns that count a day's periods from 0 or 1. A period counts from its start."""
    matches = {at: _NUMBERED.fullmatch(name_key(header)) for at, header in enumerate(table.headers)}
    numbers = {at: int(match[1]) for at, match in matches.items() if match}
    count = len(numbers)
    if count not in _PERIODS_IN_A_DAY or [*numbers.values()] not in ([*range(count)], [*range(1, count + 1)]):
        return {}
    return {at: period * DAY / count for period, at in enumerate(numbers)}


def _has_only_days(table: Table) -> bool:
    """Whether the rows say which day they are, and no time of day."""
    if len(table.columns) <= min(_PERIODS_IN_A_DAY):
        return False
    timing = columns_of_time(table)
    for column in timing:
        if name_key(table.headers[column]) not in ("year", "month", "day"):
            stamps = [parse_stamp(text) for text in table.texts(column)[:100]]
            if not all(stamp and stamp.date and not stamp.seconds for stamp in stamps):
                return False
    return bool(timing)


def _as_clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"
