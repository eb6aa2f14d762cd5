"""Finding a grid's two tables: in a workbook, in a folder, or one beside the other."""

import re
from pathlib import Path

from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.grid.model import Grid
from voltswarm.grid.readers.parts import listing
from voltswarm.grid.readers.sheets import Sheet, read_sheets
from voltswarm.grid.readers.table import Table, table_of
from voltswarm.grid.readers.table_columns import identify
from voltswarm.grid.readers.table_grid import BUS_COLUMNS, LINE_COLUMNS, grid_of_tables

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")

_EXPECTED = "a grid is the files buses.csv and lines.csv, or a workbook with the sheets buses and lines"
_WORDS = {"bus": "busses|buses|bus|nodes?|knoten", "line": "lines?|branches|branch|edges?|leitungen"}
_OTHER_ELEMENTS = "loads?|gens?|generators?|sgens?|transformers?|trafos?|shunts?|capacitors?|switch(?:es)?"
_ANY_WORD = re.compile("|".join([*_WORDS.values(), _OTHER_ELEMENTS]), re.IGNORECASE)


def read_table_pair(path: Path) -> Grid:
    if path.is_dir():
        source, name, files = path, path.resolve().name, _named_tables(path, None)
        sheets = [(file.name, sheet) for file in files for sheet in read_sheets(file)]
    else:
        source, name = path, path.stem
        sheets = [(path.name, sheet) for sheet in read_sheets(path)]
        if sum(bool(sheet.rows) for _, sheet in sheets) < 2 or (_role(path.stem) and not _both_named(sheets)):
            source, name = path.parent, _rest_of_name(path) or path.resolve().parent.name
            others = [
                file for file in _named_tables(path.parent, _rest_of_name(path)) if file.name != path.name
            ]
            others = [file for file in others if _role(file.stem) != _role(path.stem)]
            sheets += [(file.name, sheet) for file in others for sheet in read_sheets(file)]
    tables = _by_role(sheets, str(path))
    (bus_label, buses), (line_label, lines) = tables["bus"], tables["line"]
    return grid_of_tables(buses, lines, str(source if source.name else path), name, (bus_label, line_label))


def _role(name: str) -> str | None:
    """Which table a file's or sheet's name says it is, by its last such word: "33bus_lines" holds lines."""
    words = _ANY_WORD.findall(name)
    roles = (role for role, pattern in _WORDS.items() if re.fullmatch(pattern, words[-1], re.IGNORECASE))
    return next(roles, "other") if words else None


def _both_named(sheets: list[tuple[str, Sheet]]) -> bool:
    return {"bus", "line"} <= {_role(sheet.name or "") for _, sheet in sheets}


def _rest_of_name(path: Path) -> str:
    """What "north_buses.csv" and "north_lines.csv" share."""
    last = [*_ANY_WORD.finditer(path.stem)][-1:]
    return (path.stem[: last[0].start()] + path.stem[last[0].end() :] if last else path.stem).strip("_-. ")


def _named_tables(folder: Path, rest: str | None) -> list[Path]:
    """The files named like a table of elements plus `rest`. None takes plain names, or else any."""
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() in TABLE_SUFFIXES)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    named = [file for file in files if _role(file.stem) and not file.name.startswith((".", "~$"))]
    alike = [file for file in named if _rest_of_name(file).lower() == (rest or "").lower()]
    return named if rest is None and not any(_role(file.stem) == "bus" for file in alike) else alike


def _by_role(sheets: list[tuple[str, Sheet]], source: str) -> dict[str, tuple[str, Table]]:
    """A name decides a table's role. A table with no telling name is judged by its columns."""
    named: dict[str, list[tuple[str, Table]]] = {"bus": [], "line": []}
    guessed: dict[str, list[tuple[str, Table]]] = {"bus": [], "line": []}
    problems = []
    for file, sheet in sheets:
        label = f"sheet '{sheet.name}'" if sheet.name and len({name for name, _ in sheets}) == 1 else file
        role = _role(sheet.name or "") or (_role(Path(file).stem) if label == file else None)
        if role in named and (sheet.rows or not sheet.name):
            named[str(role)].append((label, table_of(sheet)))
        elif found := _role_by_columns(sheet):
            if role == "other":
                problems.append(f"{label} would be left out; move its elements into the bus and line tables")
            else:
                guessed[found].append((label, table_of(sheet)))
    chosen = {role: _fitting(role, named[role]) or guessed[role] for role in named}
    for role, tables in chosen.items():
        if not tables:
            problems.append(f"there is no {role} table; {_EXPECTED}")
        elif len(tables) > 1:
            problems.append(f"there are several {role} tables: {listing([label for label, _ in tables])}")
    raise_problems(source, problems)
    return {role: tables[0] for role, tables in chosen.items()}


def _fitting(role: str, tables: list[tuple[str, Table]]) -> list[tuple[str, Table]]:
    """Of "lines" and "line types", the one with the right columns."""
    return [(label, table) for label, table in tables if _role_of_table(table) == role] or tables


def _role_by_columns(sheet: Sheet) -> str | None:
    try:
        return _role_of_table(table_of(sheet))
    except InputError:  # a cover sheet or a page of notes
        return None


def _role_of_table(table: Table) -> str | None:
    of_lines, of_buses = (
        {identify(header, known) for header in table.headers} for known in (LINE_COLUMNS, BUS_COLUMNS)
    )
    if {"from", "to"} <= of_lines or "uk" in of_lines:
        return "line"
    return "bus" if of_buses & {"bus", "name"} and of_buses & {"kv", "p", "q", "gen_p", "capacitor"} else None
