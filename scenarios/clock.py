"""One clock for a run: when it starts, and where that is in each of its profiles.

A profile is placed by the best thing that it knows. A file with dates plays the run's date. If it lacks that
date, it plays the same day of another year, or else its first day from the run's time of day. A file of
times of day plays from the run's time of day, and one of elapsed time from its first row.

The run's local clock is that of the first file with local dates. Where both that file and another know
their zones, they meet in real time. All others are read on the local clock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError
from voltswarm.readers.profiles.reader import ProfileTable
from voltswarm.readers.profiles.timing import as_datetime, as_wall
from voltswarm.readers.profiles.zones import usual_step
from voltswarm.readers.values import DAY, HOUR, format_time
from voltswarm.scenarios.profiles import Series


class _Fit(IntEnum):
    EXACT = 0
    OTHER_YEAR = 1
    TIME_OF_DAY = 2
    NONE = 3


class _Place(NamedTuple):
    fit: _Fit
    offset: float = 0.0  # the seconds from the file's first row to the run's start


@dataclass(frozen=True)
class Clock:
    time_of_day: float  # at the run's time 0, in seconds
    day: date | None  # of the run's time 0, where `start` or a file gives one
    series: list[Series]  # in the order given, each moved onto this clock
    notes: list[str]


def align(start: float | str | None, files: Sequence[Series], last_time: float) -> Clock:
    """Find the run's start, and move every series to it. Each must last until `last_time`."""
    placer = _Placer(files, date_is_given=isinstance(start, str))
    wall = min(placer.candidates(start), key=placer.misfit)
    has_date = isinstance(start, str) or any(each.table.timing.kind == "dates" for each in files)
    when = _as_text(wall, has_date)
    notes = list(placer.doubts())
    if start is None and wall != next(placer.candidates(None)):
        notes.append(f"The run starts at {when}, where all of its profiles have values.")
    moved = []
    for series, place in zip(files, placer.places(wall), strict=True):
        table = series.table
        if place.fit == _Fit.NONE:
            raise InputError(
                f"{table.source} runs from {_row_text(table, 0)} to {_row_text(table, -1)}, but the run "
                f"starts at {when}; change start, or set repeat = true"
            )
        notes += _explanation(table, place, wall)
        moved.append(_lasting(replace(series, offset=place.offset), last_time, notes, placer.date_is_given))
    return Clock(
        time_of_day=start if isinstance(start, float) else wall % DAY,
        day=as_datetime(wall).date() if has_date else None,
        series=moved,
        notes=notes,
    )


class _Placer:
    def __init__(self, files: Sequence[Series], date_is_given: bool) -> None:
        self.date_is_given = date_is_given
        self._files = files
        dated = [each for each in files if each.table.timing.has_dates]
        self._dated = sorted(dated, key=lambda each: each.table.timing.kind != "dates")
        self._local = min(self._dated, key=lambda each: each.table.timing.zone == "UTC", default=None)

    def candidates(self, start: float | str | None) -> Iterator[float]:
        """The readings of the local clock at which the run might start, the most natural first."""
        if isinstance(start, str):
            yield as_wall(datetime.fromisoformat(start))
        elif start is not None:
            yield from self._first_occurrences(start)
        else:
            timed = [each.table for each in self._files if each.table.timing.kind != "elapsed"]
            for table in timed:
                if table.timing.kind == "dates":
                    yield self._first_row(table)
                else:
                    yield from self._first_occurrences(self._first_row(table) % DAY)
            if not timed:
                yield self._files[0].table.start_of_day_s if self._files else 0.0

    def misfit(self, wall: float) -> _Fit:
        return max((place.fit for place in self.places(wall)), default=_Fit.EXACT)

    def places(self, wall: float) -> list[_Place]:
        ahead_of_utc = None
        if self._local and (utc := self._local.table.timing.utc) is not None:
            table = self._local.table
            offset = self._place(self._local, table.timing.wall, wall).offset
            row = _row_at(table.times_s, offset)
            ahead_of_utc = table.timing.wall[row] - utc[row]
        places = []
        for series in self._files:
            timing = series.table.timing
            if timing.utc is None or ahead_of_utc is None or series is self._local:
                places.append(self._place(series, timing.wall, wall))
            else:
                places.append(self._place(series, timing.utc, wall - ahead_of_utc))
        return places

    def doubts(self) -> Iterator[str]:
        local = self._local.table.timing if self._local else None
        for series in self._dated:
            if series.table.timing.zone == "UTC" and local and (local.zone == "UTC" or local.utc is None):
                yield (
                    f"{series.table.source}: Its times are in UTC, which was taken for the local time; "
                    "set timezone to the grid's zone."
                )

    def _first_row(self, table: ProfileTable) -> float:
        """On the local clock."""
        local = self._local.table.timing if self._local else table.timing
        if table.timing.utc is None or local.utc is None:
            return float(table.timing.wall[0])
        first = table.timing.utc[0]
        row = _row_at(local.utc, first)
        return float(first + local.wall[row] - local.utc[row])

    def _first_occurrences(self, time_of_day: float) -> Iterator[float]:
        for series in self._dated:
            yield _next(series.table, self._first_row(series.table), time_of_day)
        if not self._dated:
            yield time_of_day

    def _place(self, series: Series, stamps: Floats, target: float) -> _Place:
        """`stamps` are the file's rows, on the same clock as `target`."""
        table = series.table
        kind = table.timing.kind
        if kind == "elapsed" or len(stamps) == 1:
            return _Place(_Fit.EXACT)
        tries = [(_Fit.EXACT, target)] if kind == "dates" else []
        if table.timing.has_dates:
            fit = _Fit.OTHER_YEAR if kind == "dates" else _Fit.EXACT
            tries += [(fit, same_day) for same_day in _in_the_years_of(stamps, target)]
            if not series.period and (not self.date_is_given or table.span_s <= DAY + HOUR):
                tries.append((_Fit.TIME_OF_DAY, _next(table, stamps[0], target % DAY)))
        else:
            later_day = not self._dated and not self.date_is_given  # as with start = "36h"
            times_of_day = [target, target % DAY] if later_day else [target % DAY]
            tries += [(_Fit.EXACT, _next(table, stamps[0], each)) for each in times_of_day]
        for fit, moment in tries:
            row = min(int(np.searchsorted(np.maximum.accumulate(stamps), moment)), len(stamps) - 1)
            offset = float(table.times_s[row] + moment - stamps[row])
            if not _is_before(table, stamps[0], moment) and offset < table.span_s:
                return _Place(fit, offset)
        if series.period:
            since_first = target - stamps[0] if table.timing.has_dates else target % DAY - stamps[0]
            return _Place(_Fit.TIME_OF_DAY, float(since_first % series.period))
        return _Place(_Fit.NONE)


def _row_at(times: Floats, time: float) -> int:
    return max(int(np.searchsorted(times, time, "right")) - 1, 0)


def _is_before(table: ProfileTable, first: float, moment: float) -> bool:
    """A first row at 00:10, or one that ends the day's first interval, also stands for midnight."""
    step = min(usual_step(table.times_s[:100]) or 0, HOUR)
    early = first - moment
    return early > 0 and (early > step or (early == step and moment % DAY != 0))


def _next(table: ProfileTable, first: float, time_of_day: float) -> float:
    """The first moment in the file at which the clock shows this time."""
    moment = float(first // DAY * DAY + time_of_day)
    return moment + DAY * _is_before(table, first, moment)


def _in_the_years_of(stamps: Floats, target: float) -> list[float]:
    """The same day and time in each year of a file, the nearest first."""
    moment = as_datetime(target)
    years = range(as_datetime(stamps[0]).year, as_datetime(stamps[-1]).year + 1)
    into_month = target - as_wall(datetime(moment.year, moment.month, 1))
    same_days = [as_wall(datetime(year, moment.month, 1)) + into_month for year in years]
    return sorted(same_days, key=lambda each: abs(each - target))


def _explanation(table: ProfileTable, place: _Place, wall: float) -> list[str]:
    if table.timing.kind == "elapsed" and wall % DAY != table.start_of_day_s:
        return [
            f"{table.source}: It has no time of day, so its first row plays at {format_time(wall % DAY)}; "
            'if that row is midnight, set begins = "00:00".'
        ]
    if place.fit == _Fit.EXACT or table.timing.kind != "dates":
        return []
    played = as_datetime(np.interp(place.offset, table.times_s, table.timing.wall))
    return [f"{table.source}: It lacks the run's date, so the same time of day on {played:%Y-%m-%d} is used."]


def _lasting(series: Series, last_time: float, notes: list[str], date_is_given: bool) -> Series:
    table = series.table
    if series.period or series.offset + last_time < table.span_s:
        return series
    whole_days = table.span_s // DAY * DAY
    is_year = table.timing.kind == "typical year" and whole_days >= 365 * DAY
    keeps_dates = date_is_given and table.span_s > DAY + HOUR and table.timing.has_dates and not is_year
    if last_time < table.span_s and whole_days and not keeps_dates:
        notes.append(f"{table.source}: It ends before the run does, and starts again from its first day.")
        return replace(series, period=whole_days)
    left = " from the run's start" if series.offset else ""
    raise InputError(
        f"{table.source} covers {(table.span_s - series.offset) / HOUR:g} h{left}, but the run has a sample "
        f"at {last_time / HOUR:g} h; shorten duration, or set repeat = true"
    )


def _row_text(table: ProfileTable, row: int) -> str:
    return _as_text(table.timing.wall[row], table.timing.has_dates)


def _as_text(wall: float, has_date: bool) -> str:
    return f"{as_datetime(wall):%Y-%m-%d %H:%M}" if has_date else format_time(wall % DAY)
