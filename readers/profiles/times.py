"""When each row of a profile is: from dates, times of day, elapsed time or a fixed step."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

import numpy as np

from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.readers.profiles.dates import DateOrder, Stamp, parse_date, parse_stamps
from voltswarm.readers.profiles.stated import zone_of
from voltswarm.readers.profiles.time_headers import (
    names_end,
    names_time,
    own_unit,
    seconds_in,
    written_time_columns,
)
from voltswarm.readers.profiles.timing import TimeKind, Timing, as_datetime
from voltswarm.readers.profiles.zones import (
    EPOCH,
    SpareRows,
    find_zone,
    guess_zone,
    real_times,
    usual_step,
    wall_times,
)
from voltswarm.readers.tables.cells import is_gap
from voltswarm.readers.tables.table import Table
from voltswarm.readers.values import DAY, HOUR

_SERIAL_DAYS, _SERIAL_OF_EPOCH = (20_000, 80_000), 25_569  # a spreadsheet's dates from 1954 to 2119
_UNIX_SECONDS = (3e8, 5e9)
_COMMON_YEAR, _LEAP_YEAR = "2001", "2000"  # stand in where a file names no year
_WIDEST_OFFSET = 14 * HOUR


@dataclass
class TimeAxis:
    seconds: Floats  # real time of each row in the file's order, from any origin; NaN for a spare row
    columns: list[int]  # the columns that say when a row is
    timing: Timing
    start: datetime | None = None  # of the earliest row
    notes: list[str] = field(default_factory=list)
    start_of_day_s: float = 0  # the earliest row's local time of day
    read_from: list[int] = field(default_factory=list)  # those of `columns` that decided the times


def columns_of_time(table: Table) -> list[int]:
    """Every column that says when a row is, without reading the times."""
    return _TimeReader(table, None, None).all


def read_times(
    table: Table,
    zone_name: str | None,
    order: DateOrder | None,
    step_s: float | None,
    chosen: Sequence[str] = (),
) -> TimeAxis:
    """`chosen` names the columns to read, where the table has more than one set of times."""
    reader = _TimeReader(table, find_zone(zone_name, table.source) if zone_name else None, order)
    if chosen:
        reader.choose([table.column(name) for name in chosen])
    axis = reader.read(step_s)
    axis.read_from = axis.columns
    axis.columns = reader.all
    axis.start_of_day_s = float(axis.timing.wall[np.nanargmin(axis.seconds)] % DAY)
    own_step = usual_step(np.sort(axis.seconds[~np.isnan(axis.seconds)]))
    if step_s and len(table) > 1 and not (own_step and abs(own_step - step_s) <= 0.01 * step_s):
        raise InputError(
            f"{table.source}: step is {step_s:g} s, but the column '{table.headers[axis.read_from[0]]}' "
            "gives other times; leave step out"
        )
    return axis


class _TimeReader:
    def __init__(self, table: Table, zone: tzinfo | None, order: DateOrder | None) -> None:
        self.table, self.zone, self.order = table, zone, order
        self.written = written_time_columns(table)
        self.counted = {
            column: seconds_in(header)
            for column, header in enumerate(table.headers)
            if names_time(header)
            and column not in self.written
            and table.is_numeric(column)
            # Anywhere but in the place of the time, "d" or "h" is rather a bus.
            and (len(header) > 1 or (column == 0 and not self.written))
        }

        calendar = [table.find(name) for name in ("year", "month", "day")]
        self.calendar = [column for column in calendar if column is not None]
        if None in calendar[1:]:
            self.calendar = []
        self.all = sorted({*self.written, *self.counted, *self.calendar})

    def choose(self, columns: list[int]) -> None:
        self.calendar = self.calendar if set(self.calendar) <= set(columns) else []
        others = [column for column in columns if column not in self.calendar]
        numeric = [at for at in others if at not in self.written and self.table.is_numeric(at)]
        self.counted = {column: seconds_in(self.table.headers[column]) for column in numeric}
        self.written = [column for column in others if column not in numeric]
        self.all = sorted({*self.all, *columns})

    def read(self, step_s: float | None) -> TimeAxis:
        if self.written:
            axis = self._from_stamps()
        elif self.calendar:
            axis = self._from_calendar(None)
        elif self.counted:
            axis = self._from_counts(step_s)
        elif step_s:
            axis = _undated_axis(step_s * np.arange(len(self.table), dtype=float), [], "elapsed")
        else:
            raise InputError(
                f"{self.table.source} has no column of times, such as 2024-06-01 12:00 or a number under "
                '"time [s]"; add one, or set the rows\' spacing, such as step = "15min"'
            )
        return axis

    def _from_calendar(self, clock: list[Stamp] | None) -> TimeAxis:
        """The month, the day and perhaps the year, in columns of their own."""
        fields = [self.table.texts(column) for column in self.calendar]
        yearless = len(fields) == 2
        if yearless:
            leaps = any((month.lstrip("0"), day) == ("2", "29") for month, day in zip(*fields, strict=True))
            fields.insert(0, [_LEAP_YEAR if leaps else _COMMON_YEAR] * len(self.table))
        stamps = self._stamps(["-".join(ymd) for ymd in zip(*fields, strict=True)], self.calendar[-1])
        if clock:
            stamps = [time._replace(date=day.date) for day, time in zip(stamps, clock, strict=True)]
        axis = self._from_dates(stamps, self.calendar[-1], yearless=yearless)
        axis.columns = sorted({*self.calendar, *self.written, *axis.columns})
        return axis

    def _stamps(self, texts: list[str], column: int) -> list[Stamp]:
        stamps = parse_stamps(texts)
        raise_problems(
            self.table.source,
            [
                f"{self.table.place(row, column)}: "
                + (f"'{text[:40]}' is not a time" if text else "the time is missing")
                for row, (text, stamp) in enumerate(zip(texts, stamps, strict=True))
                if stamp is None
            ],
        )
        return [stamp for stamp in stamps if stamp]

    def _from_stamps(self) -> TimeAxis:
        parsed = {column: self._stamps(self._stamp_texts(column), column) for column in self.written}
        dated = [column for column, stamps in parsed.items() if stamps[0].date]
        clocks = [column for column in parsed if column not in dated]
        clock = min(clocks, key=lambda column: parsed[column][0].seconds, default=None)
        serial = next((column for column in self.counted if self._holds_serials(column)), None)
        if not dated and clock is not None:
            if self.calendar:
                return self._from_calendar(parsed[clock])
            if serial is None:
                return self._from_clock(parsed[clock], clock)
            days = self._serial_wall(serial) // DAY * DAY
            return self._from_wall(days + [stamp.seconds for stamp in parsed[clock]], None, clock)
        # Of several, prefer the one with local time and its offset, and then an interval's start to its end.
        column = min(
            dated,
            key=lambda at: (
                not parsed[at][0].offset,
                not any(s.seconds for s in parsed[at]),
                self._is_utc(parsed[at], at),
                "local" not in self.table.headers[at].lower(),
                names_end(self.table.headers[at]),
            ),
        )
        stamps = parsed[column]
        if clock is not None and not any(stamp.seconds for stamp in stamps):
            stamps = [time._replace(date=day.date) for day, time in zip(stamps, parsed[clock], strict=True)]
            axis = self._from_dates(stamps, column)
            axis.columns.append(clock)
            return axis
        for other in dated:
            if other != column and stamps[0].offset is None:
                stamps = self._beside(stamps, column, parsed[other], other)
        return self._from_dates(stamps, column)

    def _is_utc(self, stamps: list[Stamp], column: int) -> bool:
        stated = zone_of(self.table.headers[column], self.table.remarks) or ""
        return stamps[0].offset == 0 or stated.upper() in ("UTC", "GMT")

    def _beside(self, stamps: list[Stamp], column: int, others: list[Stamp], other: int) -> list[Stamp]:
        """A second column of times may be UTC, which then gives each row's offset."""
        header = self.table.headers[column]
        other_header = self.table.headers[other]
        if names_end(other_header) or not any(stamp.seconds for stamp in others):
            return stamps
        wall = self._walls(stamps, column)[0]
        ahead = wall - self._walls(others, other)[0]
        if np.abs(ahead).max() > _WIDEST_OFFSET or (ahead % 900).any():
            return stamps
        if self._is_utc(others, other) or "local" in header.lower():
            if self._is_utc(stamps, column):
                return stamps
            return [stamp._replace(offset=by) for stamp, by in zip(stamps, ahead.tolist(), strict=True)]
        ends_intervals = np.median(-ahead) == usual_step(np.sort(wall))
        if ahead.any() and not ends_intervals:
            raise InputError(
                f"{self.table.source}: the columns '{header}' and '{other_header}' give different times; "
                f'choose the local one, such as time_column = "{other_header}"'
            )
        return stamps

    def _stamp_texts(self, column: int) -> list[str]:
        """Beside a column of clock times, a date may be written only on its day's first row."""
        texts = self.table.texts(column)
        if len(self.written) > 1 and ":" not in texts[0]:
            for row in range(1, len(texts)):
                texts[row] = texts[row] or texts[row - 1]
        return texts

    def _from_clock(self, stamps: list[Stamp], column: int) -> TimeAxis:
        """Times of day alone: a leap back of half a day or more is midnight."""
        clock = np.array([stamp.seconds for stamp in stamps])
        seconds = clock + DAY * np.cumsum(np.diff(clock, prepend=clock[0]) <= -DAY / 2)
        return _undated_axis(seconds, [column], "times of day")

    def _from_dates(self, stamps: list[Stamp], column: int, *, yearless: bool = False) -> TimeAxis:
        parts = []
        if not any(stamp.seconds for stamp in stamps):  # the hour and the minute may have their own columns
            parts = [other for other, unit in self.counted.items() if unit in (1, 60, HOUR)]
        walls = self._walls(stamps, column)
        for other in parts:
            seconds = (self.counted[other] or 0) * self.table.numbers(other, gaps=False)
            walls = [wall + seconds for wall in walls]
        if len(walls) > 1 and (walls[0] % DAY).any():
            # Under the wrong order, each midnight leaps a month.
            spans = [np.ptp(wall) for wall in walls]
            walls = [wall for wall, span in zip(walls, spans, strict=True) if span <= 2 * min(spans)]
        if (typical := _as_one_year(walls[0])) is not None:
            walls = [typical]
            yearless = True
        offsets = self._stated_offsets(stamps, column)
        axes = [self._from_wall(wall, offsets, column, yearless=yearless) for wall in walls]
        axis = axes[0] if len(axes) == 1 else self._either(axes, stamps, column)
        axis.columns += parts
        if yearless:
            axis.timing = replace(axis.timing, kind="typical year")
            axis.start = None
        return axis

    def _walls(self, stamps: list[Stamp], column: int) -> list[Floats]:
        clock = np.array([stamp.seconds for stamp in stamps])
        return [days + clock for days in self._day_readings([stamp.date for stamp in stamps], column)]

    def _stated_offsets(self, stamps: list[Stamp], column: int) -> Floats | None:
        stated = [stamp.offset for stamp in stamps]
        if None not in stated:
            return np.array(stated, float)
        # Under a header that names the zone, only the rows around a clock change may be marked.
        if set(stated) != {None} and not zone_of(self.table.headers[column], self.table.remarks):
            raise InputError(
                f"{self._at(stated.index(None), column)}: this time has no UTC offset, but others have"
            )
        return None

    def _day_readings(self, dates: list[str], column: int) -> list[Floats]:
        """Each row's midnight, under every order of day and month that makes all the dates valid."""
        orders: list[DateOrder] = [self.order] if self.order else ["day-first", "month-first"]
        readings = [
            {text: parse_date(text, order) if text else None for text in set(dates)} for order in orders
        ]
        valid = [reading for reading in readings if all(reading.values())]
        if not valid:
            best = max(readings, key=lambda reading: sum(map(bool, reading.values())))
            row = next(row for row, text in enumerate(dates) if not best[text])
            how = f' under date_order = "{self.order}"' if self.order else ""
            cause = f"'{dates[row]}' is not a date{how}" if dates[row] else "the date is missing"
            raise InputError(f"{self._at(row, column)}: {cause}")
        if valid[0] == valid[-1] or "." in dates[0]:  # nobody puts the month first with dots
            valid = valid[:1]
        return [np.array([_midnight(reading[text]) for text in dates]) for reading in valid]

    def _either(self, axes: list[TimeAxis], stamps: list[Stamp], column: int) -> TimeAxis:
        one, other = axes
        doubt = f"'{stamps[0].date}' may be day-first or month-first"
        fix = 'set date_order = "day-first" or "month-first"'
        if not np.array_equal(np.diff(one.seconds), np.diff(other.seconds), equal_nan=True):
            raise InputError(f"{self._at(0, column)}: {doubt}; {fix}")
        one.start = None
        one.timing = Timing("times of day", one.timing.wall - one.timing.wall.min() // DAY * DAY)
        one.notes.append(f"{doubt}. The times are the same either way; to fix the date, {fix}.")
        return one

    def _from_wall(
        self, wall: Floats, offsets: Floats | None, column: int, *, yearless: bool = False
    ) -> TimeAxis:
        if offsets is not None:
            return self._from_utc(wall - offsets, offsets, column)
        stated = zone_of(self.table.headers[column], self.table.remarks)
        zone = find_zone(stated, self.table.source) if stated else self.zone
        if yearless and zone:  # a typical year stays on standard time
            winter = min(zone.utcoffset(datetime(2001, month, 1)) or timedelta() for month in (1, 7))
            zone = timezone(winter)
        forward = slice(None, None, 1 if wall[0] <= wall[-1] else -1)
        spare = self._spare_rows(wall, forward)
        guess = None if zone or yearless else guess_zone(wall[forward], spare)
        zone = find_zone(guess, self.table.source) if guess else zone
        if zone is None:
            return TimeAxis(wall, [column], Timing("dates", wall), as_datetime(wall.min()))
        real, kept = real_times(wall[forward], zone, spare)
        real = real[forward]
        kept = kept[forward]
        if (skipped := np.isnan(real) & kept).any() or not kept.any():
            raise InputError(
                f"{self._at(int(skipped.argmax()), column)}: the clocks of {zone} skip this time; delete "
                "the row if it only fills the skipped hour, or if the file's clock never changes, set a "
                'fixed timezone such as "+01:00"'
            )
        if guess:
            timing = Timing("dates", wall, zone=f"{guess} (guessed)")
            axis = TimeAxis(real, [column], timing, as_datetime(wall.min()))
        else:
            axis = self._from_utc(real, wall - real, column, str(zone))
        rows = np.flatnonzero(kept)
        if changes := rows[1:][np.abs(np.diff((wall - real)[rows])) > 1].tolist():
            rule = f"{guess}, which fits the file; set timezone if that is wrong" if guess else str(zone)
            places = ", ".join(dict.fromkeys(self.table.place(row) for row in changes[:4]))
            axis.notes.append(f"The clock change at {places} was read as daylight saving in {rule}.")
        return axis

    def _from_utc(self, real: Floats, offsets: Floats, column: int, name: str | None = None) -> TimeAxis:
        """The local clock is that of the `timezone` setting, or else the file's own."""
        first = np.nanargmin(real)
        zone = self.zone or timezone(timedelta(seconds=offsets[first]))
        wall = real + offsets
        if self.zone:
            wall = wall_times(np.nan_to_num(real), self.zone)
            name = str(self.zone)
        start = as_datetime(real[first]).replace(tzinfo=UTC).astimezone(zone)
        return TimeAxis(real, [column], Timing("dates", wall, real, name or str(zone)), start)

    def _spare_rows(self, wall: Floats, forward: slice) -> SpareRows:
        """In the order of `wall[forward]`."""
        data = [at for at in range(len(self.table.columns)) if at not in self.all]
        values = [self.table.columns[at][forward] for at in data if self.table.is_numeric(at)]
        empty: Mask = np.full(len(wall), bool(values))
        for cells in values:
            empty[empty] = [is_gap(cells[row]) for row in np.flatnonzero(empty).tolist()]
        _, firsts, time_of_row = np.unique(wall[forward], return_index=True, return_inverse=True)
        first = firsts[time_of_row]
        copies = (first != np.arange(len(wall))) & bool(values)
        for cells in values:
            copies[copies] = [
                cells[row] == cells[first[row]] or is_gap(cells[row])
                for row in np.flatnonzero(copies).tolist()
            ]
        return SpareRows(empty, copies)

    def _from_counts(self, step_s: float | None) -> TimeAxis:
        """Numbers under a name of time: elapsed time, a spreadsheet's serial dates, or Unix time."""
        headers = self.table.headers
        column = min(self.counted, key=lambda at: (not self.counted[at], "local" not in headers[at].lower()))
        counts, unit = self.table.numbers(column, gaps=False), self.counted[column]
        for scale in (1, 1e-3, 1e-6, 1e-9) if unit in (None, 1, 1e-3) else ():
            if _UNIX_SECONDS[0] < scale * counts.min() <= scale * counts.max() < _UNIX_SECONDS[1]:
                return self._from_utc(scale * counts, np.zeros(len(counts)), column)
        if self._holds_serials(column):
            return self._from_wall(self._serial_wall(column), None, column)
        if unit:
            seconds = self._elapsed()
            # An "hour" that begins late or fills a day counts from midnight. "time [h]" need not.
            named = any(own_unit(self.table.headers[at]) in (HOUR, DAY) for at in self.counted)
            on_the_clock = named and (seconds.min() > HOUR or np.ptp(seconds) >= DAY - HOUR)
            return _undated_axis(seconds, [*self.counted], "times of day" if on_the_clock else "elapsed")
        if step_s:
            return _undated_axis(
                (counts - counts.min()) / (usual_step(np.sort(counts)) or 1) * step_s, [column], "elapsed"
            )
        header = self.table.headers[column]
        raise InputError(
            f"{self.table.source}: the column '{header}' has no unit; name it '{header} [s]', "
            f"'{header} [min]' or '{header} [h]', or set the rows' spacing, such as step = \"15min\""
        )

    def _elapsed(self) -> Floats:
        """One column, unless it repeats: then it is a part, as are day, hour and minute."""
        parts = {unit: unit * self.table.numbers(at, gaps=False) for at, unit in self.counted.items() if unit}
        whole = [part for part in parts.values() if len(np.unique(part)) == len(part)]
        return _to_minutes(whole[0] if whole else np.sum(list(parts.values()), axis=0), max(parts) * 1e-4)

    def _holds_serials(self, column: int) -> bool:
        counts = self.table.numbers(column, gaps=False)
        within = _SERIAL_DAYS[0] < counts.min() <= counts.max() < _SERIAL_DAYS[1]
        return not self.counted[column] and within and (usual_step(np.sort(counts)) or 0) <= 1

    def _serial_wall(self, column: int) -> Floats:
        seconds = (self.table.numbers(column, gaps=False) - _SERIAL_OF_EPOCH) * DAY
        return np.round(_to_minutes(seconds, DAY * 1e-4))

    def _at(self, row: int, column: int) -> str:
        return f"{self.table.source}: {self.table.place(row, column)}"


def _to_minutes(seconds: Floats, tolerance: float) -> Floats:
    """Undo the rounding of times that were written as fractions of an hour or a day."""
    minutes = np.round(seconds / 60) * 60
    rounded = np.abs(seconds - minutes).max() < tolerance and (usual_step(np.sort(seconds)) or 60) > 50
    return minutes if rounded else seconds


def _midnight(day: date | None) -> float:
    assert day is not None
    return float((day - EPOCH.date()).days * DAY)


def _undated_axis(seconds: Floats, columns: list[int], kind: TimeKind) -> TimeAxis:
    return TimeAxis(seconds, columns, Timing(kind, seconds - seconds.min() // DAY * DAY))


def _as_one_year(wall: Floats) -> Floats | None:
    """The times of a typical year, whose months are taken from different years; otherwise None."""
    # Where hours run from 1 to 24, as in TMY3 files, a month's last midnight is still its own.
    for lag in (0, 1):
        months = (wall - lag).astype("datetime64[s]").astype("datetime64[M]")
        counts = months.astype(int)
        runs = counts[np.flatnonzero(np.diff(counts, prepend=counts[0] - 1))]
        if len(runs) > 2 and (np.diff(runs % 12) == 1).all() and len(set(runs // 12)) > 1:
            break
    else:
        return None
    into_month = wall - months.astype("datetime64[s]").astype(float)
    day = (into_month - lag) // DAY + 1
    # A lone row on a 29 February only ends the 28th, in a leap year whose extra day was left out.
    leaps = np.sum((counts % 12 == 1) & (day == 29)) > lag
    january = np.datetime64(_LEAP_YEAR if leaps else _COMMON_YEAR, "M")
    starts = (january + np.arange(13)).astype("datetime64[s]").astype(float)
    return np.minimum(starts[counts % 12] + into_month, starts[counts % 12 + 1])
