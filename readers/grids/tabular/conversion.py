"""A grid from a table of lines, and a table of buses, of loads, or both."""

from dataclasses import dataclass
from statistics import mode
from typing import NamedTuple

import numpy as np

from voltswarm.grid.errors import listing, raise_problems
from voltswarm.grid.model import PQ, PV, SLACK, Grid
from voltswarm.readers.grids.builder import GridBuilder
from voltswarm.readers.grids.parts import Bus
from voltswarm.readers.grids.tabular.bases import Bases
from voltswarm.readers.grids.tabular.branches import read_branches
from voltswarm.readers.grids.tabular.buses import add_to, read_buses
from voltswarm.readers.grids.tabular.one_table import open_ties, split_feeder
from voltswarm.readers.grids.tabular.quantities import BASE_VA, BUS_COLUMNS, LINE_COLUMNS
from voltswarm.readers.grids.tabular.statements import Statements, how_to_state
from voltswarm.readers.tables.columns import ColumnReading, Columns
from voltswarm.readers.tables.table import Table

_TRANSMISSION_KV = 100
_SAME_LEVEL = 0.2


class Labelled(NamedTuple):
    label: str  # the table's short name in messages
    table: Table


@dataclass(frozen=True)
class TableGrid:
    """A grid, and what each column of its tables was taken for."""

    grid: Grid
    columns: tuple[ColumnReading, ...]


def grid_of_tables(
    source: str,
    name: str,
    *,
    lines: Labelled,
    buses: Labelled | None,
    loads: Labelled | None,
    text: list[str],
) -> TableGrid:
    """With neither `buses` nor `loads`, the line table holds the loads. `text` is that around the tables."""
    hint = f"write slack in the substation's 'type' column, or {how_to_state('slack = 1')}"
    builder = GridBuilder(source, name, BASE_VA / 1e6, slack_hint=hint)
    builder.check_size(len((buses or loads or lines).table), len(lines.table))
    written = lines.table.headers
    statements = Statements(text, builder.problems, builder.notes)
    is_one_table = buses is None and loads is None
    if is_one_table:
        line_table, load_table = split_feeder(lines.table)
        loads = Labelled(lines.label, load_table)
        lines = Labelled(lines.label, line_table)
    units = statements.units()
    of_lines = Columns(lines.table, lines.label, LINE_COLUMNS, builder.problems, units)
    of_buses = [
        Columns(each.table, each.label, BUS_COLUMNS, builder.problems, units)
        for each in (buses, loads)
        if each
    ]
    tables = [*of_buses, of_lines]
    builder.dc = not any(key in table for table in tables for key in ("x", "uk", "q", "s", "pf", "gen_q"))
    if not _has_columns(of_buses, of_lines, statements, builder.dc):
        raise_problems(source, builder.problems)
    bases = Bases(tables, statements)
    with np.errstate(all="ignore"):  # the builder names whatever is not finite
        usual_kv = _usual_kv(of_buses, of_lines, statements)
        rows = [read_buses(table, bases, statements, usual_kv) for table in of_buses]
        builder.buses = rows[0] if buses else _ends_of(of_lines, rows[0])
        if loads:
            _add_loads(builder, rows[-1])
        if builder.dc:
            _share_one_level(builder.buses)
        kv = {str(bus.id): bus.base_kv for bus in builder.buses}
        builder.branches = read_branches(of_lines, bases, statements, kv, builder.dc)
    if is_one_table:
        open_ties(builder, of_lines, of_buses[0], rows[0])
    _settle_slack(
        builder, statements, may_infer=not any("type" in each or "slack" in each for each in of_buses)
    )
    _settle_direct_current(builder)
    _check_voltage_level(builder)
    if not loads:
        _note_empty_loads(builder, of_buses[0])
    _note_empty_reactive_loads(builder, of_buses[-1], rows[-1])
    for table in tables:
        _report_on(builder, table)
    builder.notes = list(dict.fromkeys(builder.notes))
    readings = dict.fromkeys(reading for table in tables for reading in table.readings())
    if is_one_table:  # as in the file, and not as it was split
        by_header = {reading.header: reading for reading in readings}
        readings = dict.fromkeys(by_header[header] for header in written)
    return TableGrid(builder.build(), tuple(readings))


def _has_columns(of_buses: list[Columns], lines: Columns, statements: Statements, dc: bool) -> bool:
    """Reports every missing column, and says whether the topology can still be checked."""
    loads = of_buses[-1]
    if "s" not in loads:
        loads.require("p")
    elif "p" in loads or "q" in loads:
        loads.refuse("give the loads as P and Q, or as S with a power factor, but not as both")
    lines.require("r")
    if not dc:
        only_dc = "; only a DC grid has neither X nor Q"
        lines.require("x", only_dc)
        if "pf" not in loads and "q" not in loads and statements.power_factor() is None:
            loads.require(
                "pf" if "s" in loads else "q", f"; or {how_to_state('power factor = 0.9')}{only_dc}"
            )
    for table in of_buses:
        if "bus" not in table and "name" in table:
            table.found["bus"] = table.found.pop("name")
    return all([*(table.require("bus") for table in of_buses), lines.require("from"), lines.require("to")])


def _usual_kv(of_buses: list[Columns], lines: Columns, statements: Statements) -> float:
    """The voltage of a grid with no column for it. A grid that is all in per unit can do without."""
    if any("kv" in table for table in of_buses):
        return 0
    volts = statements.volts()
    if not volts and any(lines.base_unit(key) in ("ohm", "S", "F", "A") for key in lines.found):
        of_buses[0].refuse(
            f"there is no column 'voltage [kV]'; add it, or {how_to_state('base voltage = 11 kV')}"
        )
    return (volts or 0) / 1000


def _ends_of(lines: Columns, loads: list[Bus]) -> list[Bus]:
    """The buses of a grid with no bus table, as yet without load."""
    buses: dict[str, Bus] = {}
    for row, ends in enumerate(zip(lines.ids("from"), lines.ids("to"), strict=True)):
        for end in ends:
            buses.setdefault(str(end), Bus(end, lines.place(row), q_min=-np.inf, q_max=np.inf))
    buses.pop("", None)
    levels = {load.base_kv for load in loads}
    for load in loads:
        if bus := buses.get(str(load.id)):
            bus.setpoint = load.setpoint
            bus.v_min = load.v_min
            bus.v_max = load.v_max
    if len(levels) == 1:
        for bus in buses.values():
            bus.base_kv = loads[0].base_kv
    elif unknown := sorted(buses.keys() - {str(load.id) for load in loads}):
        lines.refuse(f"there are several voltages, so bus {listing(unknown)} needs a row with its own")
    return list(buses.values())


def _add_loads(builder: GridBuilder, loads: list[Bus]) -> None:
    buses = {str(bus.id): bus for bus in builder.buses}
    for load in loads:
        if str(load.id) in buses:
            add_to(buses[str(load.id)], load)
        else:
            builder.problems.append(f"{load.place}: the load is at unknown bus {load.id}")


def _settle_slack(builder: GridBuilder, statements: Statements, may_infer: bool) -> None:
    """Where no column marks the substation, it is the stated bus, or the only one that no line leads to."""
    if not any(bus.kind == SLACK for bus in builder.buses):
        stated = statements.slack()
        fed = {branch.end for branch in builder.branches if branch.closed}
        sources = [
            bus for bus in builder.buses if (str(bus.id) == stated if stated else str(bus.id) not in fed)
        ]
        if stated and not sources:
            builder.problems.append(f"the slack is said to be bus {stated}, but there is no such bus")
        if len(sources) == 1 and (stated or may_infer):
            sources[0].kind = SLACK
            if not stated:
                builder.notes.append(f"Bus {sources[0].id} is the slack, as no line leads to it.")
    for bus in builder.buses:
        if bus.kind == PQ:  # these columns are only for a bus that holds its voltage
            bus.setpoint = 1
            bus.q_min = bus.q_max = 0


def _note_empty_loads(builder: GridBuilder, table: Columns) -> None:
    cells = zip(builder.buses, table.texts("p"), strict=False)
    if blank := [bus.id for bus, text in cells if not text and bus.kind == PQ]:
        builder.notes.append(f"{table.label}: an empty P was taken as no load, at buses {listing(blank)}.")


def _note_empty_reactive_loads(builder: GridBuilder, table: Columns, rows: list[Bus]) -> None:
    cells = zip(rows, table.texts("q"), strict=False)
    if blank := [row.id for row, text in cells if not text and row.load and not row.load.imag]:
        builder.notes.append(f"{table.label}: an empty Q was taken as 0, at buses {listing(blank)}.")


def _report_on(builder: GridBuilder, table: Columns) -> None:
    if builder.problems and table.table.encoding_guessed:
        table.refuse("it is not UTF-8; if letters above look wrong, save it as UTF-8")
    builder.notes += table.table.notes
    if table.ignored:
        builder.notes.append(f"{table.label}: these columns are not used: {listing(table.ignored)}.")


def _share_one_level(buses: list[Bus]) -> None:
    """A DC grid has no transformers, so 380 V and 375 V are one level, and each source holds its own."""
    level = mode([bus.base_kv for bus in buses if bus.base_kv] or [0])
    for bus in buses:
        if abs(bus.base_kv - level) < _SAME_LEVEL * level:
            bus.setpoint *= bus.base_kv / level
            bus.base_kv = level


def _settle_direct_current(builder: GridBuilder) -> None:
    if builder.dc:
        builder.notes.append("With neither reactance nor reactive power, the tables describe a DC grid.")
        for bus in builder.buses:
            if bus.kind == PV or bus.shunt or bus.setpoint.imag:
                builder.problems.append(
                    f"{bus.place}: a DC grid has no PV buses, capacitors or angles; a source is a slack"
                )
        builder.problems += [
            f"{branch.place}: a DC line has no charging or tap"
            for branch in builder.branches
            if branch.charging or branch.tap != 1
        ]


def _check_voltage_level(builder: GridBuilder) -> None:
    """400 under a header in kV would make any load look harmless."""
    lowest = min((bus.base_kv for bus in builder.buses), default=0)
    total = sum(abs(bus.load) + abs(bus.generation) for bus in builder.buses) * builder.base_mva
    if lowest >= _TRANSMISSION_KV and 0 < total < lowest / _TRANSMISSION_KV:
        builder.problems.append(
            f"implausible units: only {1000 * total:g} kVA on a grid of {lowest:g} kV; is that in volts?"
        )
