"""Other ways to write a line table, each turned into the plain one with from, to, R and X."""

import re
from dataclasses import replace
from itertools import takewhile

from voltswarm.grid.errors import InputError, listing
from voltswarm.readers.grids.tabular.quantities import BUS_COLUMNS, LINE_COLUMNS
from voltswarm.readers.tables.cells import name_key
from voltswarm.readers.tables.columns import identify
from voltswarm.readers.tables.table import Table

_BASE_IN_HEADER = re.compile(r"(.*?)[\[(]\s*(p\.?\s?u\.?|%)[\s,;]+(.*\d.*VA.*)[\])]", re.IGNORECASE)
_BOTH_ENDS = re.compile(r"(\w+)\s*(?:->|[-–→]|\sto\s)\s*(\w+)")


def respelled(table: Table) -> Table:
    return _with_ends(_without_bases(table))


def _without_bases(table: Table) -> Table:
    """The base in "R [pu on 100 MVA]", and the codes in "type (1 = slack, 3 = PQ)", become remarks."""
    headers = []
    remarks = list(table.remarks)
    for header in table.headers:
        if match := _BASE_IN_HEADER.fullmatch(header):
            headers.append(f"{match[1]}[{match[2]}]")
            remarks.append(f"base {match[3]}")
            continue
        headers.append(header)
        if identify(header, BUS_COLUMNS) == "type":
            remarks.append(header)
    return replace(table, headers=tuple(headers), remarks=tuple(remarks))


def _with_ends(table: Table) -> Table:
    """Ends that are given as "bus0, bus1", as "parent, bus", or in one column as "1-2"."""
    names = [name_key(header) for header in table.headers]
    keys = [identify(header, LINE_COLUMNS) for header in table.headers]
    if {"bus0", "bus1"} <= set(names):
        return _renamed(table, {names.index("bus0"): "from", names.index("bus1"): "to"})
    if "r" not in keys or "to" in keys:
        return table
    if "from" in keys:
        own = [column for column, name in enumerate(names) if re.fullmatch("(bus|node)(id|no.?)?", name)]
        return _renamed(table, dict.fromkeys(own[:1], "to"))
    for column in range(len(names)):
        matches = list(takewhile(bool, map(_BOTH_ENDS.fullmatch, table.texts(column))))
        if len(matches) == len(table) and re.search("line|branch|section|from|bus|node", names[column]):
            rest = table.select([other for other in range(len(names)) if other != column], range(len(table)))
            starts, ends = zip(*(match.groups() for match in matches if match), strict=True)
            return rest.with_column("from", starts).with_column("to", ends)
    return table


def _renamed(table: Table, names: dict[int, str]) -> Table:
    return replace(table, headers=tuple(names.get(at, header) for at, header in enumerate(table.headers)))


def with_conductors(lines: Table, conductors: Table) -> Table:
    """The line table with the data of each line's conductor, which the first column of `conductors` names."""
    names = [name_key(name) for name in conductors.texts(0)]
    rows = {name: row for row, name in enumerate(names)}
    if len(rows) < len(names):
        raise InputError(f"{conductors.source}: its first column must name each conductor once")
    free = [column for column, header in enumerate(lines.headers) if not identify(header, LINE_COLUMNS)]
    alike = [column for column in free if name_key(lines.headers[column]) == name_key(conductors.headers[0])]
    fitting = alike or [column for column in free if set(map(name_key, lines.texts(column))) & rows.keys()]
    if len(fitting) != 1:
        raise InputError(f"{lines.source}: name each line's conductor in a column '{conductors.headers[0]}'")
    used = lines.texts(fitting[0])
    if unknown := [f"'{name}'" for name in dict.fromkeys(used) if name_key(name) not in rows]:
        raise InputError(f"{lines.source}: the conductor {listing(unknown)} is not in {conductors.source}")
    joined = lines.select([at for at in range(len(lines.headers)) if at != fitting[0]], range(len(lines)))
    for column, header in enumerate(conductors.headers):
        if column and identify(header, LINE_COLUMNS):
            values = conductors.numbers(column).tolist()
            joined = joined.with_column(header, [values[rows[name_key(name)]] for name in used])
    return joined
