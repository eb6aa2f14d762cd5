"""Time series from the user's CSV or xlsx file, and their columns as buses."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.devices import Shapes
from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.columns import as_power, counts_rows, with_a_column_for_each_bus
from voltswarm.readers.profiles.dates import DateOrder
from voltswarm.readers.profiles.rows import RowMeaning, rows_where, with_days_unfolded
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.readers.profiles.stated import rating_kw, unit_of, with_unit
from voltswarm.readers.profiles.times import read_times
from voltswarm.readers.profiles.timing import Timing, as_datetime, as_wall
from voltswarm.readers.profiles.zones import usual_step
from voltswarm.readers.tables.cells import DecimalMark, name_key, split_unit
from voltswarm.readers.tables.power_headers import MEGAWATTS, bus_key, parse_header
from voltswarm.readers.tables.sheets import MAX_CELLS
from voltswarm.readers.tables.table import Table, read_table
from voltswarm.readers.values import DAY

GapPolicy: TypeAlias = Literal["refuse", "hold", "interpolate"]

_LONGEST_GAP = 330 * DAY  # more comes of a wrong year
_FILL_HINT = 'to fill gaps, set gaps = "hold" or "interpolate"'


@dataclass(frozen=True, eq=False)
class ProfileTable:
    source: str
    times_s: Floats  # elapsed real seconds from the first row, increasing
    start: datetime | None  # None where the file gives no date
    timing: Timing
    time_headers: tuple[str, ...]  # of the columns that the times were read from
    columns: dict[str, Floats]  # finite; a percentage has become a fraction
    headers: dict[str, str]  # each column's header, with the unit of its values
    unread: tuple[str, ...]  # headers of the columns that hold no numbers, if all were asked for
    notes: tuple[str, ...]
    rating_kw: float | None = None  # of the PV plant that the file's remarks describe
    units_from_remarks: bool = False

    @property
    def start_of_day_s(self) -> float:
        """The first row's local time of day; 0 if unknown."""
        return float(self.timing.wall[0] % DAY)

    @property
    def span_s(self) -> float:
        """The last row lasts for one more step, and an only row for ever."""
        times = self.times_s
        return float(2 * times[-1] - times[-2]) if len(times) > 1 else math.inf


@dataclass(frozen=True, eq=False)
class BusSeries:
    """Each maps a bus's position in the grid to one value a row."""

    multiplier: dict[int, Floats] = field(default_factory=dict)
    active_kw: dict[int, Floats] = field(default_factory=dict)
    reactive_kvar: dict[int, Floats] = field(default_factory=dict)


def read_file(file: ProfileFile) -> ProfileTable:
    table = read_profile(
        file.file,
        columns=[name for name in (file.column, file.reactive_column) if name is not None] or None,
        timezone=file.timezone,
        date_order=file.date_order,
        decimal=file.decimal,
        encoding=file.encoding,
        sheet=file.sheet,
        gaps=file.gaps,
        step_s=file.step,
        time_columns=file.time_column or (),
        unit=file.unit,
        each_row=file.each_row,
        where=file.where,
    )
    return table if file.begins is None else _beginning_at(table, file.begins)


def read_shapes(shapes: Shapes, source: str) -> ProfileTable:
    """A grid's own profiles. Their times are read as those of any file."""
    rows = range(1, len(shapes.times) + 1)
    # With the rows' numbers as values, none is taken for a copy of another.
    table = Table(
        source=source,
        headers=("time", "row"),
        columns=(shapes.times, [float(row) for row in rows]),
        lines=rows,
        has_header=True,
        notes=(),
        delimiter="",
        decimal=".",
        encoding_guessed=False,
        settings=False,
    )
    axis = read_times(table, None, None, None, ())
    times = axis.seconds - axis.seconds[0]
    if not (np.diff(times) > 0).all() or not np.isfinite(shapes.values).all():
        raise InputError(f"{source}: they have gaps, or times out of order")
    return ProfileTable(
        source=source,
        times_s=times,
        start=axis.start,
        timing=axis.timing,
        time_headers=("time",),
        columns=dict(zip(shapes.names, shapes.values, strict=True)),
        headers={name: name for name in shapes.names},
        unread=(),
        notes=(),
    )


def _beginning_at(table: ProfileTable, begins: float | str) -> ProfileTable:
    if table.timing.has_dates:
        raise InputError(f"{table.source} has dates of its own; leave begins out")
    if isinstance(begins, float):
        return replace(table, timing=Timing("times of day", begins % DAY + table.times_s))
    wall = as_wall(datetime.fromisoformat(begins))
    if table.timing.kind == "times of day" and not wall % DAY:
        wall += table.start_of_day_s
    return replace(table, start=as_datetime(wall), timing=Timing("dates", wall + table.times_s))


def read_profile(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    timezone: str | None = None,
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    gaps: GapPolicy = "refuse",
    step_s: float | None = None,
    time_columns: Sequence[str] = (),
    unit: str | None = None,
    each_row: RowMeaning | None = None,
    where: Mapping[str, str | int] | None = None,
) -> ProfileTable:
    """Read the named columns, or all numeric ones. `step_s` spaces the rows of a file with no time column."""
    _check_options(str(path), date_order, gaps, step_s)
    table = read_table(path, header=None, sheet=sheet, encoding=encoding, decimal=decimal, settings=True)
    if not table.has_header and _begins_with_bus_numbers(table, columns):
        table = read_table(path, sheet=sheet, encoding=encoding, decimal=decimal, settings=True)
    table = with_days_unfolded(rows_where(table, where or {}), each_row)
    if columns is None:
        table = with_a_column_for_each_bus(table)
    axis = read_times(table, timezone, date_order, step_s, time_columns)
    chosen, unread = _choose_columns(table, columns, axis.columns)
    problems: list[str] = []
    values = {name: _values(table, column, problems) for name, column in chosen.items()}
    order, copies = _time_order(table, axis.seconds, values, problems, zoned=bool(timezone))
    raise_problems(table.source, problems)
    times = np.round(axis.seconds[order] - axis.seconds[order[0]], 6)
    values = {name: series[order] for name, series in values.items()}

    notes = [*axis.notes, *_remarks(table, times, order, timed=bool(axis.read_from))]
    if copies:
        places = listing([table.place(row) for row in copies])
        notes.append(f"Rows that repeat another, or stand empty for a skipped hour, were left out: {places}.")
    all_times, missing = _with_missing_rows(table, times, order, len(values), fill=gaps != "refuse")
    skips = bool(missing and axis.start)
    for name, column in chosen.items():
        missing += _empty_cells(table, column, order[np.isnan(values[name])])
    if missing and gaps == "refuse":
        zone_hint = ", or if the clocks changed, set timezone" if skips and not timezone else ""
        raise_problems(table.source, [f"{missing[0]}; {_FILL_HINT}{zone_hint}", *missing[1:]])
    if missing:
        how = "with the last value" if gaps == "hold" else "by interpolation"
        notes.append(f"Gaps were filled {how}: {listing([f'({gap})' for gap in missing])}.")
        values = {name: _filled(all_times, times, series, gaps) for name, series in values.items()}
    headers = {}
    stated = {
        name: with_unit(table.source, table.headers[at], table.remarks, unit) for name, at in chosen.items()
    }
    for name, header in stated.items():
        headers[name], values[name] = as_power(table.source, header, all_times, values[name])
        if unit_of(header) == "%":
            values[name] = values[name] / 100
    if headers != stated:
        notes.append("Each row's energy was read as its mean power.")
    return ProfileTable(
        source=table.source,
        times_s=all_times,
        start=axis.start,
        timing=axis.timing.of_rows(order).at(all_times, times),
        time_headers=tuple(table.headers[column] for column in axis.read_from),
        columns=values,
        headers=headers,
        unread=unread,
        notes=(*table.notes, *(f"{table.source}: {note}" for note in notes)),
        rating_kw=rating_kw(table.remarks),
        units_from_remarks=any(
            stated[name] != with_unit(table.source, table.headers[at], (), unit)
            for name, at in chosen.items()
        ),
    )


def bus_series(table: ProfileTable, grid: Grid) -> BusSeries:
    """Map columns to buses by header: "bus 18" is a multiplier, and "18 kW" or "Q_18 [Mvar]" a power."""
    ids: dict[str, list[str]] = defaultdict(list)
    for bus in (*map(str, grid.bus_ids), *grid.merged):
        ids[bus_key(bus)].append(bus)
    series, seen = BusSeries(), dict[tuple[str, str | int], str]()
    problems = [
        f"the column '{header}' holds no numbers" for header in table.unread if parse_header(header, ids)
    ]
    for name, values in table.columns.items():
        header = table.headers[name]
        try:
            bus, quantity, factor = _meaning(header, ids, grid.name)
        except InputError as error:
            problems.append(f"the column '{header}' {error}")
            continue
        # The powers of buses that were merged into one add up; their multipliers cannot.
        position = grid.index(bus)
        key = (quantity, position if quantity == "multiplier" else bus)
        if key in seen:
            problems.append(f"the columns '{seen[key]}' and '{header}' give the same quantity at one bus")
        seen[key] = header
        target = getattr(series, quantity)
        target[position] = target.get(position, 0) + factor * values
    problems += [
        f"bus {grid.bus_ids[position]} has both a multiplier and a column in kW; keep one"
        for position in series.multiplier
        if position in series.active_kw
    ]
    raise_problems(table.source, problems)
    return series


def _meaning(header: str, ids: dict[str, list[str]], grid_name: str) -> tuple[str, str, float]:
    """The bus, the field of BusSeries, and the factor from the column's unit to that field's."""
    name, unit = split_unit(header)
    said = parse_header(name if unit in ("%", "-") else header, ids)
    if said is None:
        raise InputError(f"names no bus of {grid_name}")
    alike = ids[said.bus]
    exact = [bus for bus in alike if len(alike) == 1 or bus in (header, name)]
    if len(exact) != 1:
        raise InputError(f"may be any of the buses {listing(alike)}; write the id exactly")
    if said.role not in ("", "load") or said.side:
        raise InputError("is not a load; give the net load, with generation negative")
    if not said.quantity and said.unit in ("", "pu"):
        return exact[0], "multiplier", 1
    reactive = said.unit.endswith("var")
    if said.unit not in MEGAWATTS or said.quantity == ("P" if reactive else "Q"):
        raise InputError(
            f"needs a fitting unit: '{exact[0]} kW', '{exact[0]} kvar', or '{exact[0]}' to multiply"
        )
    return exact[0], "reactive_kvar" if reactive else "active_kw", 1000 * MEGAWATTS[said.unit]


def _check_options(source: str, date_order: str | None, gaps: str, step_s: float | None) -> None:
    problems = []
    if date_order not in (None, "day-first", "month-first"):
        problems.append(f'date_order must be "day-first" or "month-first", not {date_order!r}')
    if gaps not in ("refuse", "hold", "interpolate"):
        problems.append(f'gaps must be "refuse", "hold" or "interpolate", not {gaps!r}')
    if step_s is not None and not 1e-3 <= step_s < math.inf:
        problems.append(f"step must be a duration of at least 1 ms, not {step_s} s")
    raise_problems(source, problems)


def _begins_with_bus_numbers(table: Table, wanted: Sequence[str] | None) -> bool:
    """Whether a first row such as "18,33" names the columns."""
    first = [table.texts(column)[0] for column in range(len(table.columns))]
    names = [text for text in first if text]
    if not all(map(str.isdigit, names)) or len(set(names)) < len(names):
        return False
    return set(wanted) <= set(names) if wanted else len(first) > 1


def _choose_columns(
    table: Table, wanted: Sequence[str] | None, timing: list[int]
) -> tuple[dict[str, int], tuple[str, ...]]:
    if wanted is not None:
        found = {name: _find(table, name) for name in wanted}
        raise_problems(table.source, [table.describe_missing(name) for name in found if found[name] is None])
        return {name: column for name, column in found.items() if column is not None}, ()
    others = [at for at in range(len(table.columns)) if at not in timing and not counts_rows(table, at)]
    numeric = {table.headers[at]: table.column(table.headers[at]) for at in others if table.is_numeric(at)}
    if not numeric:
        raise InputError(f"{table.source} has no column of numbers among {listing(table.headers)}")
    return numeric, tuple(table.headers[at] for at in others if table.headers[at] not in numeric)


def _find(table: Table, name: str) -> int | None:
    """Also by the words before a unit, as "Load" for "Load [MW] - north"."""
    found = table.find(name)
    heads = [name_key(re.split(r"[\[(/]", header)[0]) for header in table.headers]
    if found is None and heads.count(name_key(name)) == 1:
        return heads.index(name_key(name))
    return found


def _values(table: Table, column: int, problems: list[str]) -> Floats:
    known = len(problems)
    values = table.numbers(column, problems)
    if np.isnan(values).all() and len(problems) == known:
        problems.append(f"the column '{table.headers[column]}' has no values")
    return values


def _time_order(
    table: Table, seconds: Floats, values: dict[str, Floats], problems: list[str], *, zoned: bool
) -> tuple[Indices, list[int]]:
    """The rows by time, and those that are left out because they add nothing."""
    spare = np.isnan(seconds)
    order = np.argsort(seconds, kind="stable")[: len(seconds) - spare.sum()]
    is_first = np.diff(seconds[order], prepend=-np.inf) >= 1e-6
    firsts = order[is_first][np.cumsum(is_first) - 1][~is_first]
    repeats = order[~is_first]
    differs = np.zeros(len(repeats), bool)
    for series in values.values():
        differs |= (series[repeats] != series[firsts]) & ~np.isnan(series[repeats])
    if differs.any():
        at = differs.argmax()
        more = f", and {differs.sum():,} rows in all repeat a time" if differs.sum() > 1 else ""
        fix = 'if the clocks went back, give dates and set, for example, timezone = "Europe/Berlin"'
        if zoned:
            fix = "if the clocks went back, set the timezone in which they did"
        problems.append(
            f"{table.place(repeats[at])} has the same time as {table.place(firsts[at])}, with other values"
            f'{more}; keep one row for each time, choose rows with where = {{ COLUMN = "value" }} or, {fix}'
        )
    return order[is_first], sorted([*repeats.tolist(), *np.flatnonzero(spare).tolist()])


def _remarks(table: Table, times: Floats, order: Indices, timed: bool) -> list[str]:
    remarks = [] if table.has_header else ["There is no header, so the first row was read as values."]
    if (np.diff(order) < 0).any():
        remarks.append("The rows were sorted by time.")
    if len(times) > 1 and usual_step(times) is None:
        remarks.append(f"The rows are unevenly spaced, up to {np.diff(times).max():g} s apart.")
    blanks = np.flatnonzero(np.diff(table.lines) > 1)
    if not timed and blanks.size:
        remarks.append(
            f"Blank rows take no time (the first is after {table.place(blanks[0])}); write n/a for a gap."
        )
    return remarks


def _with_missing_rows(
    table: Table, times: Floats, order: Indices, width: int, fill: bool
) -> tuple[Floats, list[str]]:
    """The times of a regular series with none left out, and a description of each run that was."""
    step = usual_step(times)
    if step is None:
        return times, []
    counts = np.maximum(np.round(np.diff(times) / step) - 1, 0)
    before = np.flatnonzero(counts).tolist()
    missing = [
        f"{counts[at]:,.0f} {'row is' if counts[at] == 1 else 'rows are'} missing before "
        f"{table.place(order[at + 1])}, at the usual step of {step:g} s"
        for at in before
    ]
    if step <= DAY and np.diff(times).max() > _LONGEST_GAP:
        longest = missing[before.index(int(counts.argmax()))]
        raise InputError(f"{table.source}: too much to fill: {longest}; check the year there")
    if not fill:
        return times, missing
    if (len(times) + counts.sum()) * width > MAX_CELLS:
        raise InputError(f"{table.source}: too much to fill: {missing[before.index(int(counts.argmax()))]}")
    added = [np.linspace(times[at], times[at + 1], int(counts[at]) + 2)[1:-1] for at in before]
    return np.sort(np.concatenate([times, *added])), missing


def _empty_cells(table: Table, column: int, rows: Indices) -> list[str]:
    if not rows.size:
        return []
    more = f" here, nor in {rows.size - 1:,} more of its cells" if rows.size > 1 else ""
    return [f"{table.place(rows[0], column)}: there is no value{more}"]


def _filled(wanted: Floats, times: Floats, values: Floats, gaps: GapPolicy) -> Floats:
    """A gap at either end takes the nearest value."""
    known = ~np.isnan(values)
    if gaps == "interpolate":
        return np.interp(wanted, times[known], values[known])
    return values[known][np.maximum(np.searchsorted(times[known], wanted, "right") - 1, 0)]
