"""Reading a table of recorded readings into per unit, with every problem named by its place."""

from dataclasses import dataclass, replace
from math import nan, sqrt
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import Grid
from voltswarm.grid.phase_names import phase_among
from voltswarm.grid.three_phase.layout import Layout, layout_of
from voltswarm.readers.profiles.times import TimeAxis, read_times
from voltswarm.readers.tables.columns import Columns, Quantity, identify
from voltswarm.readers.tables.table import Table, read_table
from voltswarm.readers.values import DAY

BUS_VALUES = ("voltage", "p", "q", "generator_q")
LINE_VALUES = ("line_p", "line_q", "line_current")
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
}
_OF_THREE_PHASES = {
    "phase": Quantity("phase", r"phases?"),
    "control": Quantity("control", r"control|element|device"),
    "setting": Quantity("setting", r"setting"),
    "tap": Quantity("tap", r"tap(position|pos)?"),
}
_PLAUSIBLE_VOLTAGE = (0.75, 1.3)
_HIGHEST_SETTING = 2.0
_LARGEST = 1e9
_WHAT = "recorded readings"


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays have an entry for each row of the table."""

    seconds: Floats  # since the earliest row
    bus: Indices
    fed: Indices  # the bus at the far end of the row's line, or -1
    phase: list[str]  # as a reading names it; empty on a balanced grid
    control: Indices  # the circuit's element that the row's setting is of, or -1
    values: dict[str, Floats]  # per unit, by BUS_VALUES, LINE_VALUES and "setting"; NaN in an empty cell
    start_of_day: float
    notes: list[str]


def read_rows(path: Path, feeder: Feeder) -> Rows:
    grid = feeder.grid
    table = read_table(path)
    known = _REQUIRED | _OPTIONAL | (_OF_THREE_PHASES if grid.circuit else {})
    times = _times_of(table, [n for n, header in enumerate(table.headers) if not identify(header, known)])
    rest = [column for column in range(len(table.headers)) if column not in times.columns]
    columns = Columns(_only(table, rest), table.source, known, [])
    for key in _REQUIRED:
        columns.require(key)
    if grid.circuit:
        columns.require("phase", f", and {grid.name} is a three-phase feeder")
    raise_problems(_WHAT, columns.problems)

    buses = _positions(columns, "bus", grid)
    values = {key: _per_unit(columns, key, grid, buses) for key in BUS_VALUES + LINE_VALUES}
    rows = Rows(
        seconds=times.seconds - times.seconds.min(),
        bus=buses,
        fed=_positions(columns, "to", grid),
        phase=[""] * len(table),
        control=np.full(len(table), -1),
        values=values | {"setting": np.full(len(table), nan)},
        start_of_day=float(times.timing.wall.min() % DAY),
        notes=[*table.notes, *times.notes],
    )
    _check_lines(columns, feeder, rows)
    raise_problems(_WHAT, columns.problems)
    if grid.circuit:
        layout = layout_of(feeder)
        rows = _with_controls(columns, layout, _with_phases(columns, layout, rows))
        raise_problems(_WHAT, columns.problems)
    _check_repeats(columns, rows)
    _check_voltages(columns, grid, rows)
    raise_problems(_WHAT, columns.problems)
    return rows


def _only(table: Table, columns: list[int]) -> Table:
    headers = tuple(table.headers[column] for column in columns)
    return replace(table, headers=headers, columns=tuple(table.columns[column] for column in columns))


def _times_of(table: Table, columns: list[int]) -> TimeAxis:
    """Each distinct time is read once, so that the rows may come in any order."""
    advice = "A recording is safest with times such as 2024-06-21T17:00:00+02:00"
    if not columns:
        raise InputError(f"{table.source} has no column of times. {advice}")
    first_rows: dict[tuple[object, ...], int] = {}
    keys = zip(*(table.columns[column] for column in columns), strict=True)
    rows, places = np.unique(
        [first_rows.setdefault(key, row) for row, key in enumerate(keys)], return_inverse=True
    )
    cells = tuple([whole[row] for row in rows] for whole in table.columns)
    distinct = replace(table, columns=cells, lines=[table.lines[row] for row in rows])
    try:
        axis = read_times(_only(distinct, columns), None, None, None, ())
    except InputError as error:  # its own advice names settings that only a scenario has
        raise InputError(f"{error}. {advice}, since it has no settings") from None
    used = sorted({columns[each] for each in axis.columns})
    return (
        replace(axis, seconds=axis.seconds[places], columns=used)
        if used == columns
        else _times_of(table, used)
    )


def _positions(columns: Columns, key: str, grid: Grid) -> Indices:
    """-1 for an empty cell. An unknown bus is reported once."""
    column = columns.found[key]
    texts, ids = columns.table.texts(column), columns.ids(key) if key == "bus" else columns.table.ids(column)
    known = {str(bus): position for position, bus in enumerate(grid.bus_ids)} | {"": -1}
    for row, (text, bus) in enumerate(zip(texts, ids, strict=True)):
        if text not in known:
            known[text] = known.get(str(bus), -1)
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


def _check_lines(columns: Columns, feeder: Feeder, rows: Rows) -> None:
    unnamed = np.array([text == "" for text in columns.texts("to")])
    has_line = _filled(rows, LINE_VALUES)
    columns.refuse_rows("to", unnamed & has_line, "a line's readings need the bus at its far end")
    foreign = (rows.fed >= 0) & (rows.bus >= 0) & (feeder.parent[rows.fed] != rows.bus)
    columns.refuse_rows(
        "to", foreign, "this row's bus does not feed that one; a line is read at its feeding end"
    )


def _with_phases(columns: Columns, layout: Layout, rows: Rows) -> Rows:
    circuit = layout.circuit
    at_bus = [{str(circuit.node_phase[node]) for node in nodes} for nodes in layout.nodes_at]
    for bus, key in zip(circuit.port_bus.tolist(), circuit.port_keys, strict=True):
        at_bus[bus].add(key)
    of_line: list[set[str]] = [set() for _ in at_bus]
    for node, child in zip(layout.outlet_node.tolist(), layout.outlet_child.tolist(), strict=True):
        of_line[child].add(str(circuit.node_phase[node]))

    has_line = _filled(rows, LINE_VALUES)
    has_value = has_line | _filled(rows, BUS_VALUES)
    phases = []
    for row, text in enumerate(columns.table.ids(columns.found["phase"])):
        allowed = of_line[rows.fed[row]] if has_line[row] else at_bus[rows.bus[row]]
        phases.append(phase_among(str(text), allowed))
        if has_value[row] and not phases[-1]:
            what = "line" if has_line[row] else "bus"
            has = listing(sorted(allowed))
            columns.problems.append(f"{columns.place(row, 'phase')}: this {what} has {has}, and not '{text}'")
    return replace(rows, phase=phases)


def _with_controls(columns: Columns, layout: Layout, rows: Rows) -> Rows:
    elements = layout.circuit.elements
    numbers = {elements[number].name: number for number in layout.circuit.controls}
    control = np.full(len(rows.bus), -1)
    for row, text in enumerate(columns.texts("control")):
        control[row] = numbers.get(text.lower(), -1)
        if text and control[row] < 0:
            has = listing(list(numbers)) or "none"
            columns.problems.append(f"{columns.place(row, 'control')}: no control '{text}'; there are {has}")
        elif text and (owner := layout.owner[control[row]]) != rows.bus[row]:
            bus = layout.feeder.grid.bus_ids[owner]
            columns.problems.append(f"{columns.place(row, 'control')}: {text} is read at bus {bus}")
    raise_problems(_WHAT, columns.problems)

    setting = columns.numbers("setting", nan)
    tap = columns.numbers("tap", nan)
    has_tap = ~np.isnan(tap)
    has_setting = ~np.isnan(setting)
    step = np.where(control >= 0, np.array([element.tap_step for element in elements])[control], 0)
    columns.refuse_rows("setting", has_setting & (control < 0), "a setting needs its control's name")
    columns.refuse_rows("tap", has_tap & (step == 0), "a tap needs a regulator's name as its control")
    columns.refuse_rows("tap", has_tap & has_setting, "give a tap or a setting, not both")
    columns.refuse_rows("tap", np.abs(tap * step) > _HIGHEST_SETTING - 1, "the tap is beyond any regulator's")
    columns.refuse_rows(
        "setting",
        (setting < 0) | (setting > _HIGHEST_SETTING),
        "a setting is a ratio such as 1.0125, or the share of a capacitor that is switched in",
    )
    setting = np.where(has_tap, 1 + tap * step, setting)
    return replace(rows, control=control, values=rows.values | {"setting": setting})


def _check_repeats(columns: Columns, rows: Rows) -> None:
    """Rows of one bus and time may repeat a value or leave it empty, but not contradict it."""
    _, phase = np.unique(rows.phase, return_inverse=True)
    for key, values in rows.values.items():
        sensor = [rows.seconds, rows.bus, rows.control if key == "setting" else phase]
        if key in LINE_VALUES:
            sensor.append(rows.fed)
        filled = np.flatnonzero(~np.isnan(values))
        keys = np.array(sensor)[:, filled]
        order = np.lexsort(keys)
        ordered = filled[order]
        clash = ~np.diff(keys[:, order]).any(axis=0) & (np.diff(values[ordered]) != 0)
        for one, other in zip(ordered[:-1][clash].tolist(), ordered[1:][clash].tolist(), strict=True):
            earlier = columns.table.place(one)
            columns.problems.append(
                f"{columns.place(other, key)}: {earlier} has another value for this time; "
                "if the clocks went back, add UTC offsets"
            )


def _check_voltages(columns: Columns, grid: Grid, rows: Rows) -> None:
    between_phases = np.array(["-" in phase for phase in rows.phase])
    voltages = rows.values["voltage"][~between_phases]
    live = voltages[voltages > 0]
    usual = float(np.quantile(live, 0.9)) if live.size else 1.0
    if not _PLAUSIBLE_VOLTAGE[0] < usual < _PLAUSIBLE_VOLTAGE[1]:
        across = "to neutral" if grid.circuit else "line to line"
        columns.refuse(f"the voltages come to about {usual:.3g} p.u.; check the unit, and give them {across}")
