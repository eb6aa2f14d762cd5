"""Which columns say when a row is, and in what unit."""

import re

from voltswarm.readers.tables.cells import as_text, is_gap, kind_of, name_key, split_unit
from voltswarm.readers.tables.table import Table
from voltswarm.readers.values import DAY, HOUR

_SECONDS_IN = (
    dict.fromkeys(("ms", "milliseconds"), 1e-3)
    | dict.fromkeys(("s", "sec", "second", "seconds"), 1.0)
    | dict.fromkeys(("min", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hour", "hours", "stunde", "hourofday", "hourending", "hourofyear"), HOUR)
    | dict.fromkeys(("d", "day", "days"), DAY)
)
_TIME_NAME = re.compile(
    r"t|(elapsed|unix|epoch|utc|local)?(time|timestamp|date|datetime|date/time|zeit|uhrzeit|datum)(utc)?"
    r"|elapsed|unix|epoch|timeofday|zeitstempel"
)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")


def written_time_columns(table: Table) -> list[int]:
    """The columns that hold dates or times of day."""
    firsts = ([kind_of(cell) for cell in cells[:20] if not is_gap(cell)] for cells in table.columns)
    return [
        column
        for column, kinds in enumerate(firsts)
        if 2 * kinds.count("time") > len(kinds) or _holds_compact_dates(table, column)
    ]


def _holds_compact_dates(table: Table, column: int) -> bool:
    named = names_time(table.headers[column]) and not seconds_in(table.headers[column])
    return named and all(_COMPACT_DATE.fullmatch(as_text(cell)) for cell in table.columns[column][:100])


def names_time(header: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name_key(split_unit(header)[0]))) or own_unit(header) is not None


def own_unit(header: str) -> float | None:
    """The unit of a column that is named after one, such as "hour"."""
    return _SECONDS_IN.get(name_key(header)) or _SECONDS_IN.get(name_key(split_unit(header)[0]))


def seconds_in(header: str) -> float | None:
    return _SECONDS_IN.get(name_key(split_unit(header)[1])) or own_unit(header)


def names_end(header: str) -> bool:
    return bool(re.search(r"(?<![a-z])(end|ende|to|bis|until|stop)(?![a-z])", header.lower()))
