"""A matrix over buses from a table: a bus column, then one column of weights or a column for every bus."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import listing, raise_problems
from voltswarm.grid.model import BusId
from voltswarm.readers.tables.injections import BUS_COLUMN
from voltswarm.readers.tables.power_headers import bus_key
from voltswarm.readers.tables.table import read_table


def read_shear(path: str | Path, buses: Sequence[BusId]) -> Floats:
    """The diagonal or the whole matrix, in the order of `buses`. Each of them must be in the file once."""
    table, problems = read_table(path), list[str]()
    bus_column = table.find(*BUS_COLUMN) or 0
    rows = _order([str(bus) for bus in table.ids(bus_column)], buses, "row", problems)
    weights = table.find("weight", "shear", "s")
    columns = [column for column in range(len(table.headers)) if column != bus_column]
    if weights is not None or len(columns) == 1:
        values = table.numbers(columns[0] if weights is None else weights, problems, gaps=False)
    else:
        order = _order([table.headers[column] for column in columns], buses, "column", problems)
        values = np.array([table.numbers(columns[at], problems, gaps=False) for at in order]).T
    raise_problems(table.source, problems)
    return values[rows]


def _order(names: list[str], buses: Sequence[BusId], what: str, problems: list[str]) -> list[int]:
    """Where each bus stands among the names."""
    exact, loose = set(map(str, buses)), {bus_key(str(bus)): str(bus) for bus in buses}
    names = [name if name in exact else loose.get(bus_key(name), name) for name in names]
    counts, position = Counter(names), {name: at for at, name in enumerate(names)}
    faults: dict[str, Sequence[object]] = {
        f"has a {what} but is no load bus": [name for name in counts if name not in exact],
        f"has more than one {what}": [name for name in counts if counts[name] > 1],
        f"has no {what}": [bus for bus in buses if str(bus) not in counts],
    }
    problems += [f"bus {listing(found)} {fault}" for fault, found in faults.items() if found]
    return [position[str(bus)] for bus in buses if str(bus) in position]
