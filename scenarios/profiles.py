"""Load and PV against time: the built-in daily shapes, and the user's own series."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.reader import BusSeries, ProfileTable, bus_series, read_shapes
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.readers.profiles.stated import kilo, quantity_of, unit_of
from voltswarm.readers.tables.power_headers import bus_key, parse_header
from voltswarm.readers.values import HOUR
from voltswarm.scenarios.device_columns import DeviceSeries, device_series, devices_of, shape_series
from voltswarm.scenarios.opendss_loads import LoadColumns, Ratings, load_columns
from voltswarm.scenarios.plausibility import GENERATOR, LOAD, ONE_LOAD, Limits, check_size

# Illustrative shapes, not measurements: (hour, share of the peak).
DAILY = {
    "flat": [(0, 1.0)],
    "grid": [(0, 1.0)],  # the shapes in the grid's own file are applied load by load
    "residential": [(0, 0.45), (4, 0.33), (6, 0.45), (8, 0.68), (11, 0.58), (15, 0.6), (19, 1.0), (22, 0.7)],
    "commercial": [(0, 0.3), (5, 0.3), (7, 0.55), (9, 0.92), (13, 1.0), (17, 0.88), (20, 0.45), (22, 0.33)],
    "industrial": [(0, 0.6), (5, 0.6), (7, 0.96), (11, 1.0), (12, 0.9), (14, 1.0), (20, 0.85), (23, 0.62)],
}
_POWER_PARTS = re.compile(  # the "P" and the unit of a header
    r"^p[_: ]|(?:(?<![a-z])p)?[\s_]*(?:\[[^\]]*\]|\(?(?<![a-z])[km]?w\)?)$", re.IGNORECASE
)
_FULL_SUN_KW = 1.0  # on a square metre, at which a panel gives its peak power


def daily_share(name: str, time_of_day: float) -> float:
    hours, shares = zip(*DAILY[name], strict=True)
    return float(np.interp(time_of_day / HOUR, hours, shares, period=24))


@dataclass(frozen=True, eq=False)
class Series:
    """A user's file on the run's clock: linear between rows, and the last row lasts for one more step."""

    table: ProfileTable
    period: float | None = None  # after which it starts again
    offset: float = 0.0  # the seconds from its first row to the run's time 0
    whole: Floats | None = None  # the one multiplier for all that it drives
    kvar: Floats | None = None  # the grid's total, if it is given beside the total in kW
    by_bus: BusSeries = field(default_factory=BusSeries)
    by_device: DeviceSeries | None = None
    by_load: LoadColumns | None = None  # of an OpenDSS feeder
    notes: tuple[str, ...] = ()

    def at(self, values: Floats, time: float) -> float:
        before, after, part = self._between(time)
        return float(values[before] + part * (values[after] - values[before]))

    def device_changes(self, time: float, count: int) -> Complexes:
        assert self.by_device is not None
        return self._changes(self.by_device, time, count)

    def ratings(self, time: float) -> Ratings | None:
        if self.by_load is None:
            return None
        loads = self.by_load.loads
        return Ratings(loads.name, loads.bus, self._changes(self.by_load.series, time, len(loads.name)))

    def _changes(self, series: DeviceSeries, time: float, count: int) -> Complexes:
        before, after, part = self._between(time)
        values = series.values
        return series.changes(values[:, before] + part * (values[:, after] - values[:, before]), count)

    def _between(self, time: float) -> tuple[int, int, float]:
        """The rows on either side of a time of the run, and how far it is from the one to the other."""
        times = self.table.times_s
        time += self.offset
        if self.period and len(times) > 1:
            time %= self.period
        after = int(np.searchsorted(times, time, "right"))
        if after == 0:
            return 0, 0, 0.0
        before = after - 1
        if after < len(times):
            return before, after, (time - times[before]) / (times[after] - times[before])
        if self.period:
            return before, 0, (time - times[before]) / (self.period - times[before])
        return before, before, 0.0

    def total_load(self, grid: Grid) -> Floats:
        """The grid's active load at each row, per unit."""
        own = grid.load.real
        total = own.sum() * (np.ones(len(self.table.times_s)) if self.whole is None else self.whole)
        for bus, values in self.by_bus.multiplier.items():
            total += own[bus] * (values - 1)
        for bus, values in self.by_bus.active_kw.items():
            total += values / (1000 * grid.base_mva) - own[bus]
        if self.by_device:
            total += self.by_device.total_change(_loads(grid))
        if self.by_load:
            total += self.by_load.series.total_change(self.by_load.loads.bus >= 0)
        return total

    def load(self, grid: Grid, time: float) -> Complexes:
        kw = 1000 * grid.base_mva
        if self.whole is not None:
            load = grid.load * self.at(self.whole, time)
            if self.kvar is not None:
                load.imag = reactive_shares(grid) * self.at(self.kvar, time) / kw
            return load
        load = grid.load.copy()
        for bus, values in self.by_bus.multiplier.items():
            load[bus] *= self.at(values, time)
        for bus, values in self.by_bus.active_kw.items():
            own = grid.load[bus]
            load[bus] = self.at(values, time) / kw * (own / own.real if own.real else 1)
        for bus, values in self.by_bus.reactive_kvar.items():
            load[bus] = load[bus].real + 1j * self.at(values, time) / kw
        if self.by_device:
            loads = _loads(grid)
            np.add.at(load, devices_of(grid).bus[loads], self.device_changes(time, len(loads))[loads])
        return load


def own_series(grid: Grid) -> Series:
    """The profiles that came with the grid."""
    if grid.shapes is None:
        raise InputError(f'load.profile is "grid", but {grid.name} has no profiles of its own')
    table = read_shapes(grid.shapes, f"The profiles of {grid.name}")
    notes: list[str] = []
    return Series(table, by_device=shape_series(table, grid, notes), notes=tuple(notes))


def load_series(table: ProfileTable, file: ProfileFile, grid: Grid, scale: float = 1.0) -> Series:
    """A file as the grid's load. `scale` is the scenario's, which may make up for the file's size."""
    table = _relative(table, file)
    series = _as_load(table, file, grid)
    if file.reactive == "fixed" and not (series.by_device or series.by_load):
        raise InputError(f'{table.source}: reactive = "fixed" needs columns that name single loads')
    notes = list(series.notes)
    own = grid.load.real.sum()
    if own > 0 and scale > 0:
        multiples = series.total_load(grid) / own
        peak = np.abs(multiples).max()
        if peak and abs(np.log(scale * peak)) < abs(np.log(peak)):
            multiples = scale * multiples
        what = f"the grid's own load of {own * grid.base_mva:,.4g} MW"
        notes += _check_size(table, file, multiples, what, LOAD)
    if series.by_bus.multiplier:
        bus = max(series.by_bus.multiplier, key=lambda bus: series.by_bus.multiplier[bus].max())
        what = f"the load of bus {grid.bus_ids[bus]}"
        notes += _check_size(table, file, series.by_bus.multiplier[bus], what, ONE_LOAD)
    notes += _check_generators(series, file, grid)
    return replace(series, period=table.span_s if file.repeat else None, notes=tuple(notes))


def generation_series(table: ProfileTable, file: ProfileFile, grid: Grid, peak_kw: float) -> Series:
    """A file for the grid's own generators: columns that name them, or one column for `peak_kw` in all."""
    if file.column is None:
        named = _relative(table, file)
        notes: list[str] = []
        by = "gen" if grid.devices is None and len(table.columns) > 1 else file.by
        if by_device := shape_series(named, grid, notes) or device_series(named, grid, by, notes):
            if not devices_of(grid).generates[by_device.device].all():
                raise InputError(f"{table.source} has columns of loads; give it as load.profile")
            series = Series(named, period=table.span_s if file.repeat else None, by_device=by_device)
            return replace(series, notes=tuple(_check_generators(series, file, grid)))
    return pv_series(table, file, peak_kw)


def pv_series(table: ProfileTable, file: ProfileFile, peak_kw: float) -> Series:
    """A file as shares of a plant's peak."""
    if file.reactive_column is not None:
        raise InputError(f"{table.source}: PV works at unity power factor, so it takes no reactive_column")
    table = _relative(table, file)
    header, shares = _only_column(table, irradiance=True)
    notes = []
    if quantity_of(header) == "irradiance":
        shares = shares / (_FULL_SUN_KW if unit_of(header)[0] in "kK" else 1000 * _FULL_SUN_KW)
        notes.append(f"{table.source}: The plant gives its peak at an irradiance of 1,000 W/m².")
    elif kw := kilo("W", header):
        rating_kw = table.rating_kw
        if rating_kw is None and table.units_from_remarks and kw * shares.max() <= GENERATOR.high:
            rating_kw = 1.0  # what yield calculators assume
        if rating_kw:
            notes.append(
                f"{table.source}: It was read as the output of a {rating_kw:g} kW plant, and scaled to "
                f"{peak_kw:,.6g} kW; for another size, set relative_to."
            )
        shares = shares * kw / (rating_kw or peak_kw or np.inf)
    if peak_kw:
        notes += _check_size(table, file, shares, f"the plant's peak of {peak_kw:,.6g} kW", GENERATOR)
    return Series(table, period=table.span_s if file.repeat else None, whole=shares, notes=tuple(notes))


def _loads(grid: Grid) -> np.ndarray:
    devices = devices_of(grid)
    return ~devices.generates & (devices.bus >= 0)


def _check_size(
    table: ProfileTable, file: ProfileFile, multiples: Floats, what: str, limits: Limits
) -> list[str]:
    unit = unit_of(next(iter(table.headers.values())))
    confirmed = file.unit is not None or file.relative_to is not None
    return check_size(table.source, multiples, what, limits, unit=unit, confirmed=confirmed)


def _check_generators(series: Series, file: ProfileFile, grid: Grid) -> list[str]:
    if series.by_device is None:
        return []
    devices = devices_of(grid)
    driven = devices.generates & np.isin(np.arange(len(devices.bus)), series.by_device.device)
    own = devices.power.real[driven].sum()
    if own <= 0:
        return []
    # A generator's power in the grid's file may be a snapshot, and is then no peak.
    multiples = 1 + series.by_device.total_change(driven) / own
    what = f"the generators' own {own * grid.base_mva:,.4g} MW"
    return _check_size(series.table, file, multiples, what, LOAD)


def _relative(table: ProfileTable, file: ProfileFile) -> ProfileTable:
    """Every column as a multiplier, if the settings ask for that."""
    if file.relative_to is None:
        return table
    if any(kilo("var", header) for header in table.headers.values()):
        raise InputError(f"{table.source}: relative_to takes no reactive power; choose a column of kW")
    columns = {}
    for name, values in table.columns.items():
        size = values[np.abs(values).argmax()] if file.relative_to == "peak" else file.relative_to
        columns[name] = values / (size or 1)
    headers = {name: f"{_POWER_PARTS.sub('', header)} [pu]".strip() for name, header in table.headers.items()}
    return replace(table, columns=columns, headers=headers)


def _as_load(table: ProfileTable, file: ProfileFile, grid: Grid) -> Series:
    if file.reactive_column is not None or (file.column is None and _holds_totals(table, grid)):
        return _totals(table, grid)
    if file.column is None:
        notes: list[str] = []
        if by_shape := shape_series(table, grid, notes):
            return Series(table, by_device=by_shape, notes=tuple(notes))
        by_load = load_columns(table, file, grid, notes)
        by = None if by_load else file.by
        by_device = device_series(table, grid, by, notes, keep_power_factor=file.reactive != "fixed")
        taken = set(by_device.names if by_device else ()) | set(by_load.series.names if by_load else ())
        rest = {name: values for name, values in table.columns.items() if name not in taken}
        try:
            by_bus = bus_series(replace(table, columns=rest), grid)
            if by_load:
                by_load.refuse_overlap([*by_bus.multiplier, *by_bus.active_kw, *by_bus.reactive_kvar], grid)
            return Series(table, by_bus=by_bus, by_device=by_device, by_load=by_load, notes=tuple(notes))
        except InputError as error:
            if len(table.columns) > 1 or any(map(str.isdigit, "".join(table.headers.values()))):
                elements = ' If the numbers are loads, set by = "load".' if grid.devices else ""
                raise InputError(
                    f"{error}\nTo apply one column to all buses, name it with column.{elements}"
                ) from None
        if empty := [each for each in table.unread if kilo("var", each)]:
            raise InputError(
                f"{table.source}: '{empty[0]}' holds no numbers; "
                f"to do without it, set column = '{next(iter(table.columns))}'"
            )
    return _for_all_buses(table, *_only_column(table, irradiance=False), grid)


def _only_column(table: ProfileTable, *, irradiance: bool) -> tuple[str, Floats]:
    """Its header and its values."""
    if len(table.columns) != 1:
        raise InputError(f"{table.source}: set column to one of {', '.join(table.columns)}")
    [name] = table.columns
    header = table.headers[name]
    quantity = quantity_of(header)
    if quantity == "reactive power":
        raise InputError(f"{table.source}: the column '{name}' is reactive power; choose kW or a multiplier")
    if quantity == "unknown" or (quantity == "irradiance" and not irradiance):
        raise InputError(
            f"{table.source}: the unit of the column '{header}' is not understood; set unit = \"kW\" or "
            '"MW" for a power or "pu" for a multiplier, or relative_to = "peak" to use only its shape'
        )
    return header, table.columns[name]


def _for_all_buses(table: ProfileTable, header: str, values: Floats, grid: Grid) -> Series:
    kw = kilo("W", header)
    if kw is None:
        return Series(table, whole=values)
    own_kw = 1000 * grid.base_mva * grid.load.real.sum()
    if own_kw <= 0:
        raise InputError(f"{table.source}: {grid.name} has no load to share '{header}' out over")
    return Series(table, whole=values * kw / own_kw)


def _holds_totals(table: ProfileTable, grid: Grid) -> bool:
    """Whether its two columns say "P" and "Q" and no more, so that no mistyped bus can pass for a total."""
    headers, ids = table.headers.values(), {bus_key(str(bus)) for bus in grid.bus_ids}
    said = [parse_header(header, {"", *ids}) for header in headers]
    plain = all(each and not each.bus and each.role in ("", "load") for each in said)
    return len(said) == 2 and plain and any(kilo("var", header) for header in headers)


def _totals(table: ProfileTable, grid: Grid) -> Series:
    active, reactive = (
        [(name, factor) for name, header in table.headers.items() if (factor := kilo(unit, header))]
        for unit in ("W", "var")
    )
    if not (active and reactive):
        raise InputError(
            f"{table.source}: of the columns {' and '.join(table.columns)}, "
            "one needs a unit such as kW and the other one such as kvar"
        )
    [(name, factor)] = reactive
    total = active[0][0]
    series = _for_all_buses(table, table.headers[total], table.columns[total], grid)
    return replace(series, kvar=factor * table.columns[name])


def reactive_shares(grid: Grid) -> Floats:
    """As in the grid, unless its reactive loads largely cancel; then as its active ones."""
    reactive = grid.load.imag
    own = reactive if abs(reactive.sum()) > np.abs(reactive).sum() / 2 else grid.load.real
    return own / own.sum()
