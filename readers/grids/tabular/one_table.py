"""The textbook feeder table, in which each row is a line and the load at its receiving end."""

import re

from voltswarm.grid.errors import listing
from voltswarm.readers.grids.builder import GridBuilder
from voltswarm.readers.grids.parts import Bus
from voltswarm.readers.grids.tabular.quantities import BUS_COLUMNS, LINE_COLUMNS
from voltswarm.readers.tables.cells import is_gap
from voltswarm.readers.tables.columns import Columns, identify
from voltswarm.readers.tables.table import Table

_OF_A_BUS = re.compile("bus|node", re.IGNORECASE)


def split_feeder(table: Table) -> tuple[Table, Table]:
    """The line table and the load table. A row with no sending end is the substation's, and has no line."""
    of_lines = [identify(header, LINE_COLUMNS) for header in table.headers]
    of_loads = [
        None if key else _load_key(header) for key, header in zip(of_lines, table.headers, strict=True)
    ]
    rows = range(len(table))
    line_columns = [column for column, key in enumerate(of_loads) if not key]
    load_columns = [column for column, key in enumerate(of_loads) if key]
    starts = table.texts(of_lines.index("from")) if "from" in of_lines else ["?"] * len(table)
    resistances = table.texts(of_lines.index("r")) if "r" in of_lines else [""] * len(table)
    is_source = [
        is_gap(start) and (is_gap(r) or r == "0") for start, r in zip(starts, resistances, strict=True)
    ]
    lines = table.select(line_columns, [row for row in rows if not is_source[row]])
    if "bus" in of_loads:
        filled = [
            row for row in rows if not all(is_gap(table.columns[column][row]) for column in load_columns)
        ]
        return lines, table.select(load_columns, filled)
    loads = table.select(load_columns, rows)
    if "to" in of_lines:
        loads = loads.with_column("bus", table.columns[of_lines.index("to")])
    return lines, loads


def _load_key(header: str) -> str | None:
    """A plain "No.", "name" or "type" is the line's."""
    key = identify(header, BUS_COLUMNS)
    return None if key in ("bus", "name", "type") and not _OF_A_BUS.search(header) else key


def open_ties(builder: GridBuilder, lines: Columns, loads: Columns, rows: list[Bus]) -> None:
    """Papers list a feeder's tie lines last, with no load. To close them would overstate its margin."""
    loaded: dict[str, Bus] = {}
    for row in rows:
        if row.load and loaded.setdefault(str(row.id), row) is not row:
            builder.problems.append(
                f"{row.place}: bus {row.id} already has a load, from {loaded[str(row.id)].place}; "
                "each row's load is at its 'to' bus, so leave a tie line's empty"
            )
    if "closed" in lines or "open" in lines:
        return
    from networkx.utils import UnionFind  # slow to import

    with_load = {row.place for row in loaded.values()}
    groups = UnionFind()
    pairs = set()
    ties = []
    for branch in sorted(builder.branches, key=lambda branch: branch.place not in with_load):
        pair = frozenset((branch.start, branch.end))
        if groups[branch.start] != groups[branch.end]:
            groups.union(branch.start, branch.end)
            pairs.add(pair)
        elif pair not in pairs and branch.place not in with_load:
            branch.closed = False
            ties.append(f"{branch.start}-{branch.end}")
    if ties:
        builder.notes.append(
            f"{loads.label}: the lines {listing(ties)} have no load and would close a loop, so they were "
            "taken as open ties; a column 'closed' decides otherwise."
        )
