"""One block of a table of recorded readings, checked and in per unit. Each problem is named by its place."""

from dataclasses import dataclass, replace
from math import nan, sqrt

import numpy as np

from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.errors import listing, raise_problems
from voltswarm.grid.model import Grid, names_of
from voltswarm.grid.phase_names import phase_among
from voltswarm.readers.tables.columns import Columns, Quantity
from voltswarm.readers.tables.table import Table
from voltswarm.replay.trees import Sensors

BUS_VALUES = ("voltage", "p", "q", "generator_q")
LINE_VALUES = ("line_p", "line_q", "line_current")
OUTPUT_VALUES = ("output_p", "output_q", "output_most")
DEVICE_VALUES = ("setting", *OUTPUT_VALUES)
VALUES = BUS_VALUES + LINE_VALUES + DEVICE_VALUES
_REQUIRED = {
    "bus": Quantity("bus", r"(from)?(bus|node)(id|name)?|from"),
    "to": Quantity("to", r"(line)?to(bus|node)?"),
    "voltage": Quantity("voltage [pu]", r"voltage|vm?|u", ("pu", "V")),
    "p": Quantity("p [kW]", r"p|activepower", ("pu", "W")),
    "q": Quantity("q [kvar]", r"q|reactivepower", ("pu", "var")),
    "line_p": Quantity("line p [kW]", r"linep|pline", ("pu", "W")),
    "line_q": Quantity("line q [kvar]", r"lineq|qline", ("pu", "var")),
    "line_current": Quantity("line current [A]", r"(line)?(current|i)|iline", ("pu", "A")),
}
_OPTIONAL = {
    "generator_q": Quantity("generator q [kvar]", r"gen(erator)?q|qgen(erator)?", ("pu", "var")),
    "device": Quantity("device", r"control|element|device"),
    "output_p": Quantity("output p [kW]", r"outputp", ("pu", "W")),
    "output_q": Quantity("output q [kvar]", r"outputq", ("pu", "var")),
    "output_most": Quantity("output most [kW]", r"outputmost", ("pu", "W", "var")),
}
_OF_THREE_PHASES = {
    "phase": Quantity("phase", r"phases?"),
    "setting": Quantity("setting", r"setting"),
    "tap": Quantity("tap", r"tap(position|pos)?"),
}
_PLAUSIBLE_VOLTAGE = (0.75, 1.3)
_HIGHEST_SETTING = 2.0
_LARGEST = 1e9
WHAT = "recorded readings"


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays have an entry for each row of the table."""

    bus: list[str]  # as the grid spells it
    to: list[str]  # the bus at the far end of the row's line, or ""
    phase: list[str]  # as a reading names it; empty on a balanced grid
    device: list[str]  # that the row's setting or output is of, or ""
    values: dict[str, Floats]  # per unit, by VALUES; NaN in an empty cell
    headers: dict[str, str]  # of the values' columns


def quantities_on(grid: Grid) -> dict[str, Quantity]:
    return _REQUIRED | _OPTIONAL | (_OF_THREE_PHASES if grid.circuit else {})


def read_rows(table: Table, grid: Grid, sensors: Sensors, *, check_size: bool) -> Rows:
    """`table` is without its times. `check_size` asks whether the voltages look like the grid's."""
    columns = Columns(table, table.source, quantities_on(grid), [])
    for key in _REQUIRED:
        columns.require(key)
    if grid.circuit:
        columns.require("phase", f", and {grid.name} is a three-phase feeder")
    raise_problems(WHAT, columns.problems)

    buses = _positions(columns, "bus", grid)
    names = [*names_of(grid.bus_ids), ""]  # -1 indexes the last
    values = {key: _per_unit(columns, key, grid, buses) for key in BUS_VALUES + LINE_VALUES + OUTPUT_VALUES}
    rows = Rows(
        bus=[names[bus] for bus in buses.tolist()],
        to=[names[bus] for bus in _positions(columns, "to", grid).tolist()],
        phase=[""] * len(table),
        device=[""] * len(table),
        values=values | {"setting": np.full(len(table), nan)},
        headers={key: table.headers[column] for key, column in columns.found.items()},
    )
    _check_lines(columns, sensors, rows)
    raise_problems(WHAT, columns.problems)
    rows = _with_devices(columns, sensors, rows)
    raise_problems(WHAT, columns.problems)
    if grid.circuit:
        rows = _with_settings(columns, sensors, _with_phases(columns, sensors, rows))
    if check_size:
        _check_voltages(columns, grid, rows)
    raise_problems(WHAT, columns.problems)
    return rows


def _positions(columns: Columns, key: str, grid: Grid) -> Indices:
    """-1 for an empty cell. An unknown bus is reported once."""
    column = columns.found[key]
    texts = columns.table.texts(column)
    ids = columns.ids(key) if key == "bus" else columns.table.ids(column)
    known = {str(bus): position for position, bus in enumerate(grid.bus_ids)} | {"": -1}
    for row, (text, bus) in enumerate(zip(texts, ids, strict=True)):
        if text not in known:
            # An export puts an apostrophe before a name that a spreadsheet would run as a formula.
            known[text] = known.get(str(bus).removeprefix("'"), -1)
            if known[text] < 0:
                known[text] = _in_another_case(text, grid)
            if known[text] < 0:
                columns.problems.append(f"{columns.place(row, key)}: {grid.name} has no bus '{text}'")
    return np.array([known[text] for text in texts], np.intp)


def _in_another_case(text: str, grid: Grid) -> int:
    """OpenDSS ignores letter case, so a recording may spell a bus otherwise. -1 unless just one fits."""
    alike = [position for position, bus in enumerate(grid.bus_ids) if str(bus).casefold() == text.casefold()]
    return alike[0] if len(alike) == 1 else -1


def _per_unit(columns: Columns, key: str, grid: Grid, buses: Indices) -> Floats:
    if key not in columns.found:
        return np.full(len(buses), nan)
    values, unit = columns.numbers(key, nan), columns.base_unit(key)
    volts = 1e3 * grid.base_kv[buses]
    watts = 1e6 * grid.base_mva
    if grid.circuit:
        volts = volts / sqrt(3)  # to neutral
    if unit is None and key != "voltage":
        header = columns.table.headers[columns.found[key]]
        columns.refuse(f"say the unit of '{header}', as in '{columns.known[key].example}'")
    elif unit in ("V", "A") and not volts.all():
        columns.refuse(f"{grid.name} states no nominal voltages, so give the {key.replace('_', ' ')} in [pu]")
    elif unit == "V":
        values = values / volts
    elif unit == "A":
        values = values * volts * (1 if grid.dc or grid.circuit else sqrt(3)) / watts
    elif unit in ("W", "var"):
        values = values / watts
    columns.refuse_rows(key, np.abs(values) > _LARGEST, "the value is beyond any sensor's range")
    return values


def _filled(rows: Rows, keys: tuple[str, ...]) -> Mask:
    """The rows that have any of these values."""
    return np.any([~np.isnan(rows.values[key]) for key in keys], axis=0)


def _check_lines(columns: Columns, sensors: Sensors, rows: Rows) -> None:
    unnamed = np.array([text == "" for text in columns.texts("to")])
    has_line = _filled(rows, LINE_VALUES)
    columns.refuse_rows("to", unnamed & has_line, "a line's readings need the bus at its far end")
    foreign = [all(ends) and ends not in sensors.lines for ends in zip(rows.bus, rows.to, strict=True)]
    columns.refuse_rows(
        "to", np.array(foreign), "this row's bus does not feed that one; a line is read at its feeding end"
    )


def _with_phases(columns: Columns, sensors: Sensors, rows: Rows) -> Rows:
    has_line = _filled(rows, LINE_VALUES)
    has_value = has_line | _filled(rows, BUS_VALUES)
    phases = []
    for row, text in enumerate(columns.table.ids(columns.found["phase"])):
        bus = rows.bus[row]
        known = sensors.lines[bus, rows.to[row]] if has_line[row] else sensors.phases[bus]
        phases.append(phase_among(str(text), known))
        if has_value[row] and not phases[-1]:
            what = "line" if has_line[row] else "bus"
            has = listing(sorted(known))
            columns.problems.append(f"{columns.place(row, 'phase')}: this {what} has {has}, and not '{text}'")
    return replace(rows, phase=phases)


def _with_devices(columns: Columns, sensors: Sensors, rows: Rows) -> Rows:
    names = list(rows.device)
    # Without outputs or controls, a column of that name may hold anything, such as the meter's own number.
    if not columns.found.keys().isdisjoint(("tap", *DEVICE_VALUES)):
        for row, text in enumerate(columns.texts("device")):
            names[row] = name = sensors.devices.get(text.lower(), "")
            if text and not name:
                has = listing(list(sensors.devices.values())) or "none"
                columns.problems.append(
                    f"{columns.place(row, 'device')}: no device '{text}'; there are {has}"
                )
            elif name and rows.bus[row] not in sensors.read_at[name]:
                bus = sensors.read_at[name][0]
                columns.problems.append(f"{columns.place(row, 'device')}: {name} is read at bus {bus}")
    is_unit = np.array([name != "" and name not in sensors.tap_steps for name in names])
    columns.refuse_rows("device", _filled(rows, OUTPUT_VALUES) & ~is_unit, "an output needs its unit's name")
    return replace(rows, device=names)


def _with_settings(columns: Columns, sensors: Sensors, rows: Rows) -> Rows:
    setting = columns.numbers("setting", nan)
    tap = columns.numbers("tap", nan)
    has_tap = ~np.isnan(tap)
    has_setting = ~np.isnan(setting)
    unnamed = np.array([name not in sensors.tap_steps for name in rows.device])
    step = np.array([sensors.tap_steps.get(name, 0.0) for name in rows.device])
    columns.refuse_rows("setting", has_setting & unnamed, "a setting needs its control's name")
    columns.refuse_rows("tap", has_tap & (step == 0), "a tap needs a regulator's name as its control")
    columns.refuse_rows("tap", has_tap & has_setting, "give a tap or a setting, not both")
    columns.refuse_rows("tap", np.abs(tap * step) > _HIGHEST_SETTING - 1, "the tap is beyond any regulator's")
    columns.refuse_rows(
        "setting",
        (setting < 0) | (setting > _HIGHEST_SETTING),
        "a setting is a ratio such as 1.0125, or the share of a capacitor that is switched in",
    )
    setting = np.where(has_tap, 1 + tap * step, setting)
    return replace(rows, values=rows.values | {"setting": setting})


def _check_voltages(columns: Columns, grid: Grid, rows: Rows) -> None:
    between_phases = np.array(["-" in phase for phase in rows.phase])
    voltages = rows.values["voltage"][~between_phases]
    live = voltages[voltages > 0]
    usual = float(np.quantile(live, 0.9)) if live.size else 1.0
    if not _PLAUSIBLE_VOLTAGE[0] < usual < _PLAUSIBLE_VOLTAGE[1]:
        across = "to neutral" if grid.circuit else "line to line"
        columns.refuse(f"the voltages come to about {usual:.3g} p.u.; check the unit, and give them {across}")
