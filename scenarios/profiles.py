"""Load and PV against time: the built-in daily shapes, and the user's own series."""

from dataclasses import dataclass
from math import pi, sin

import numpy as np

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Complexes, Floats, Grid
from voltswarm.grid.readers.cells import split_unit
from voltswarm.grid.readers.units import factor_to
from voltswarm.scenarios.profile_file import BusSeries, ProfileTable, bus_series, read_profile
from voltswarm.scenarios.schema import ProfileFile
from voltswarm.scenarios.values import DAY, HOUR

# Illustrative shapes, not measurements: (hour, share of the peak).
DAILY = {
    "flat": [(0, 1.0)],
    "residential": [(0, 0.45), (4, 0.33), (6, 0.45), (8, 0.68), (11, 0.58), (15, 0.6), (19, 1.0), (22, 0.7)],
    "commercial": [(0, 0.3), (5, 0.3), (7, 0.55), (9, 0.92), (13, 1.0), (17, 0.88), (20, 0.45), (22, 0.33)],
    "industrial": [(0, 0.6), (5, 0.6), (7, 0.96), (11, 1.0), (12, 0.9), (14, 1.0), (20, 0.85), (23, 0.62)],
}


def daily_share(name: str, time_of_day: float) -> float:
    hours, shares = zip(*DAILY[name], strict=True)
    return float(np.interp(time_of_day / HOUR, hours, shares, period=24))


def clear_sky(time_of_day: float, sunrise: float, sunset: float) -> float:
    """A fixed panel's output, as a share of its peak."""
    daylight = (time_of_day % DAY - sunrise) / (sunset - sunrise)
    return sin(pi * daylight) ** 1.5 if 0 < daylight < 1 else 0.0


@dataclass(frozen=True)
class Series:
    """A user's file on the run's clock: linear between rows, and the last row lasts for one more step."""

    table: ProfileTable
    repeat: bool
    whole: Floats | None  # the one column that applies everywhere
    whole_kw: float | None  # kW for each unit of it, if it is a power and no multiplier
    by_bus: BusSeries

    @property
    def span(self) -> float:
        times = self.table.times_s
        return float(2 * times[-1] - times[-2]) if len(times) > 1 else np.inf

    def at(self, values: Floats, time: float) -> float:
        times = self.table.times_s
        if self.repeat and (time := time % self.span) > times[-1]:
            return float(np.interp(time, [times[-1], self.span], [values[-1], values[0]]))
        after = int(np.searchsorted(times, time))
        rows = slice(max(after - 1, 0), after + 1)
        return float(np.interp(time, times[rows], values[rows]))

    def load(self, grid: Grid, time: float) -> Complexes:
        kw = 1000 * grid.base_mva
        if self.whole is not None:
            per_unit = 1 if self.whole_kw is None else self.whole_kw / kw / grid.load.real.sum()
            return grid.load * self.at(self.whole, time) * per_unit
        load = grid.load.copy()
        for bus, values in self.by_bus.multiplier.items():
            load[bus] *= self.at(values, time)
        for bus, values in self.by_bus.active_kw.items():
            own = grid.load[bus]
            load[bus] = self.at(values, time) / kw * (own / own.real if own.real else 1)
        for bus, values in self.by_bus.reactive_kvar.items():
            load[bus] = load[bus].real + 1j * self.at(values, time) / kw
        return load


def read_series(file: ProfileFile, grid: Grid, last_time: float, *, per_bus: bool) -> Series:
    table = read_profile(
        file.file,
        columns=None if file.column is None else [file.column],
        timezone=file.timezone,
        date_order=file.date_order,
        decimal=file.decimal,
        encoding=file.encoding,
        sheet=file.sheet,
        gaps=file.gaps,
        step_s=file.step,
    )
    series = _interpret(table, file, grid, per_bus)
    if last_time >= series.span and not file.repeat:
        raise InputError(
            f"{table.source} covers {series.span / HOUR:g} h, but the run has a sample at "
            f"{last_time / HOUR:g} h; shorten duration, or set repeat = true"
        )
    return series


def _interpret(table: ProfileTable, file: ProfileFile, grid: Grid, per_bus: bool) -> Series:
    if file.column is None and per_bus:
        try:
            return Series(table, file.repeat, None, None, bus_series(table, grid))
        except InputError as error:
            if len(table.columns) > 1 or any(map(str.isdigit, "".join(table.headers.values()))):
                raise InputError(f"{error}\nTo apply one column to all buses, name it with column.") from None
    if len(table.columns) != 1:
        raise InputError(f"{table.source}: set column to one of {', '.join(table.columns)}")
    [(name, values)] = table.columns.items()
    unit = split_unit(table.headers[name])[1] or table.headers[name]
    if factor_to("var", unit):
        raise InputError(f"{table.source}: the column '{name}' is reactive power; choose kW or a multiplier")
    watts = factor_to("W", unit)
    kw = None if watts is None else watts / 1000
    if kw and per_bus and grid.load.real.sum() <= 0:
        raise InputError(f"{table.source}: {grid.name} has no load to share '{name}' out over")
    return Series(table, file.repeat, values, kw, BusSeries())
