"""Finding a grid's tables: in one file, in a workbook, in a folder, or one beside the other."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.tabular.conversion import Labelled, TableGrid, grid_of_tables
from voltswarm.readers.grids.tabular.pypsa import is_pypsa_folder, read_pypsa
from voltswarm.readers.grids.tabular.quantities import BUS_COLUMNS, LINE_COLUMNS
from voltswarm.readers.grids.tabular.respelling import respelled, with_conductors
from voltswarm.readers.tables.columns import Quantity, identify
from voltswarm.readers.tables.sheets import Sheet, read_sheets
from voltswarm.readers.tables.table import Table, table_of

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")

_EXPECTED = (
    "a grid is the files buses.csv and lines.csv, a workbook with those sheets, "
    "or one table with the columns from, to, R, X, P and Q"
)
_WORDS = {"bus": "busses|buses|bus|nodes?|knoten", "line": "lines?|branches|branch|edges?|leitungen"}
_OTHER_ELEMENTS = "loads?|gens?|generators?|sgens?|transformers?|trafos?|shunts?|capacitors?|switch(?:es)?"
_CONDUCTORS = re.compile("conductors?|cables?", re.IGNORECASE)
_LOADS = re.compile("load|demand", re.IGNORECASE)
_SERIES_COLUMN = re.compile("time|date|hour|scenario", re.IGNORECASE)
_ANY_WORD = re.compile("|".join([*_WORDS.values(), _OTHER_ELEMENTS]), re.IGNORECASE)


class _Candidate(NamedTuple):
    label: str  # in messages
    named: str | None  # by its name: bus, line or other
    fitting: str | None  # by its columns: bus, line, feeder (lines with loads), conductor or series
    sheet: Sheet
    table: Table | None  # None for a cover sheet or a page of notes

    def labelled(self) -> Labelled:
        return Labelled(self.label, self.table or table_of(self.sheet))  # which then says what is wrong


def read_table_pair(path: Path) -> Grid:
    return read_tables(path).grid


def read_tables(path: Path) -> TableGrid:
    """The grid in a folder, in a file, or in a file and those named like it."""
    folder = path if path.is_dir() else path.resolve().parent
    if (
        path.is_dir() or (path.is_file() and _role(path.stem) and not _rest_of_name(path))
    ) and is_pypsa_folder(folder):
        return read_pypsa(folder)
    source, name, candidates = _gather(path)
    chosen = _choose(candidates, str(path))
    tables = {role: candidate.labelled() for role, candidate in chosen.items()}
    lines = tables["line"]
    if "conductor" in tables:
        lines = Labelled(lines.label, with_conductors(lines.table, tables["conductor"].table))
    text = [line for each in tables.values() for line in each.table.remarks]
    text += [
        line
        for one in candidates
        if one.sheet.name and not (one.named or one.fitting)
        for line in _text(one.sheet)
    ]
    read = grid_of_tables(
        str(source), name, lines=lines, buses=tables.get("bus"), loads=tables.get("load"), text=text
    )
    unused = [
        one.label
        for one in candidates
        if (one.fitting or one.named) not in (None, "series") and one not in chosen.values()
    ]
    if not unused:
        return read
    notes = (*read.grid.notes, f"These tables are not used: {listing(unused)}.")
    return replace(read, grid=replace(read.grid, notes=notes))


def holds_grid(path: Path) -> bool:
    """Whether a file of tables is a grid or a part of one, as opposed to a series."""
    try:
        candidates = _candidates(path, alone=False)
    except InputError:
        return _role(path.stem) in _WORDS
    if any(one.fitting in ("line", "feeder", "conductor") for one in candidates):
        return True
    if any(one.fitting == "series" for one in candidates):
        return False
    return any(one.fitting == "bus" or one.named in _WORDS for one in candidates)


def _gather(path: Path) -> tuple[Path, str, list[_Candidate]]:
    """Where the grid is, its name, and the tables that may be part of it."""
    if path.is_dir():
        files = _named_tables(path, None)
        everything = _tables_in(path)
        return path, path.resolve().name, _in_files(everything if len(everything) == 1 else files)
    candidates = _candidates(path, alone=True)
    is_part = _role(path.stem) and not any(one.named == "line" for one in candidates)
    if len(candidates) > 1 and not is_part:
        return path, path.stem, candidates
    folder = path.resolve().parent
    rest = _rest_of_name(path)
    others = [file for file in _named_tables(path.parent, rest) if file.name != path.name]
    others = [file for file in others if _role(file.stem) == "other" or _role(file.stem) != _role(path.stem)]
    candidates = _candidates(path, alone=False)
    if candidates[0].fitting == "feeder" and not (others and candidates[0].named == "line"):
        return folder, path.stem, candidates
    return folder, rest or folder.name, candidates + _in_files(others)


def _text(sheet: Sheet) -> list[str]:
    return sheet.as_lines(range(min(len(sheet.rows), 100)))


def _in_files(files: list[Path]) -> list[_Candidate]:
    candidates = []
    for file in files:
        try:
            candidates += _candidates(file, alone=False)
        except InputError:
            if _role(file.stem) != "other":  # load.csv may be a profile, with settings of its own
                raise
    return candidates


def _candidates(file: Path, alone: bool) -> list[_Candidate]:
    """`alone` says that this file holds the whole grid, so that only its sheets' names count."""
    sheets = [sheet for sheet in read_sheets(file) if sheet.rows]
    if not sheets:
        raise InputError(f"{file} is empty")
    by_file = _role(file.stem) if not alone and len(sheets) == 1 else None
    candidates = []
    for sheet in sheets:
        table = _table(sheet)
        candidate = _Candidate(
            label=f"sheet '{sheet.name}'" if alone else file.name,
            named=by_file or _role(sheet.name or ""),
            fitting=_role_by_columns(table) if table else None,
            sheet=sheet,
            table=table,
        )
        candidates.append(candidate)
    return candidates


def _table(sheet: Sheet) -> Table | None:
    try:
        return respelled(table_of(sheet))
    except InputError:
        return None


def _role(name: str) -> str | None:
    """Which table a file's or sheet's name says it is, by its last such word: "33bus_lines" holds lines."""
    word = _last_word(name)
    if word is None:
        return None
    roles = (role for role, pattern in _WORDS.items() if re.fullmatch(pattern, word[0], re.IGNORECASE))
    return next(roles, "other")


def _last_word(name: str) -> re.Match[str] | None:
    """In "lines_cable", the cable only says which grid it is."""
    words = [*_ANY_WORD.finditer(name)] or [*_CONDUCTORS.finditer(name)]
    return words[-1] if words else None


def _rest_of_name(path: Path) -> str:
    """What "north_buses.csv" and "north_lines.csv" share."""
    word = _last_word(path.stem)
    rest = path.stem[: word.start()] + path.stem[word.end() :] if word else path.stem
    return rest.strip("_-. ")


def _tables_in(folder: Path) -> list[Path]:
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() in TABLE_SUFFIXES)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}") from None
    return [file for file in files if not file.name.startswith((".", "~$"))]


def _named_tables(folder: Path, rest: str | None) -> list[Path]:
    """The files named like a table of elements plus `rest`. None takes plain names, or else any."""
    named = [file for file in _tables_in(folder) if _role(file.stem)]
    alike = [file for file in named if _rest_of_name(file).lower() == (rest or "").lower()]
    return named if rest is None and not any(_role(file.stem) == "bus" for file in alike) else alike


def _choose(candidates: list[_Candidate], source: str) -> dict[str, _Candidate]:
    """The table for each role: line, and any of bus, load and conductor."""
    if len(candidates) == 1 and candidates[0].table is None:
        candidates[0].labelled()
    loads = [
        one
        for one in candidates
        if one.named == "other" and one.fitting == "bus" and _LOADS.search(one.sheet.name or one.label)
    ]
    rest = [one for one in candidates if one not in loads]
    found = {
        "line": _best(rest, "line", ("line", "feeder")),
        "bus": _best(rest, "bus", ("bus",)),
        "conductor": [one for one in rest if one.fitting == "conductor"],
    }
    found["bus"] = [one for one in found["bus"] if one not in found["line"] and one.named != "other"]
    if not any(one.table and {"p", "s"} & _keys(one.table, BUS_COLUMNS) for one in found["bus"]):
        found["load"] = loads
    if not any(one.table and "r" not in _keys(one.table, LINE_COLUMNS) for one in found["line"]):
        found["conductor"] = []
    problems = [
        f"there are several {role} tables: {listing([one.label for one in best])}"
        for role, best in found.items()
        if len(best) > 1
    ]
    chosen = {role: best[0] for role, best in found.items() if best}
    if "line" not in chosen:
        problems.append(f"there is no line table; {_EXPECTED}")
    elif not {"bus", "load"} & chosen.keys() and chosen["line"].fitting != "feeder":
        problems.append(f"there is no bus table; {_EXPECTED}")
    problems += [
        f"{one.label} would be left out; move its elements into the bus and line tables"
        for one in candidates
        if one.named == "other" and one.fitting in ("bus", "line") and one not in chosen.values()
    ]
    raise_problems(source, problems)
    return chosen


def _best(candidates: list[_Candidate], role: str, fits: tuple[str, ...]) -> list[_Candidate]:
    """Name and columns together count most, then either alone."""
    named = [one for one in candidates if one.named == role and one.fitting != "conductor"]
    fitting = [one for one in candidates if one.fitting in fits]
    unnamed = [one for one in fitting if not one.named]
    return [one for one in named if one in fitting] or named or unnamed or fitting


def _keys(table: Table, known: Mapping[str, Quantity]) -> set[str | None]:
    return {identify(header, known) for header in table.headers}


def _role_by_columns(table: Table) -> str | None:
    if any(map(_SERIES_COLUMN.match, table.headers)):
        return "series"
    of_lines = _keys(table, LINE_COLUMNS)
    of_buses = _keys(table, BUS_COLUMNS)
    if {"from", "to"} <= of_lines or "uk" in of_lines:
        return "feeder" if of_buses & {"p", "s"} else "line"
    if "r" in of_lines and not of_lines & {"from", "to"} and not of_buses & {"p", "s"}:
        return "conductor"
    return (
        "bus"
        if of_buses & {"bus", "name"} and of_buses & {"kv", "p", "q", "s", "gen_p", "capacitor"}
        else None
    )
