"""One table from a CSV or xlsx file, as people save them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError, listing, raise_problems, suggestion
from voltswarm.grid.model import BusId
from voltswarm.readers.tables.cells import (
    Cell,
    DecimalMark,
    as_text,
    decimal_marks_shown,
    is_gap,
    kind_of,
    name_key,
    parse_number,
    split_unit,
    unit_beside,
)
from voltswarm.readers.tables.layout import Layout, find_layout
from voltswarm.readers.tables.sheets import MAX_CELLS, Sheet, read_sheets

_LARGEST = 1e30  # loggers write about 3e38 for a failed reading
_EVIDENCE_CELLS = 200_000
_PLAIN = {".": re.compile(r"[-+0-9.eE\n]*"), ",": re.compile(r"[-+0-9,eE\n]*")}


@dataclass(frozen=True, eq=False)
class Table:
    """Cells by column. Rows and columns are counted from 0; `place` gives them as the user sees them."""

    source: str  # the file, and the sheet if it has one: the start of a message
    headers: tuple[str, ...]  # "column 3" where the file gives no name
    columns: tuple[Sequence[Cell], ...]
    lines: Sequence[int]  # each row's number in the file
    has_header: bool
    notes: tuple[str, ...]
    delimiter: str  # "" in a workbook
    decimal: DecimalMark | None
    encoding_guessed: bool
    settings: bool  # whether the user can set `decimal`, `encoding` and `sheet`, so that messages offer them
    remarks: tuple[str, ...] = ()  # the lines around the data: titles, comments and the legend

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int, column: int | None = None) -> str:
        """Such as "line 12, column 'P [kW]'"."""
        place = f"{'line' if self.delimiter else 'row'} {self.lines[row]}"
        if column is None:
            return place
        return (
            f"{place}, column '{self.headers[column]}'"
            if self.has_header
            else f"{place}, {self.headers[column]}"
        )

    def find(self, *names: str) -> int | None:
        """The column of the first name that is there, ignoring case, spaces and, if need be, its unit."""
        for keys in self._keys:
            for name in names:
                found = keys.get(name_key(name), [])
                if len(found) > 1:
                    twins = " and ".join(f"'{self.headers[column]}'" for column in found[:5])
                    raise InputError(f"{self.source}: more than one column is '{name}': {twins}")
                if found:
                    return found[0]
        return None

    def column(self, *names: str) -> int:
        """As `find`, but a missing column is an InputError."""
        found = self.find(*names)
        if found is None:
            raise InputError(f"{self.source}: {self.describe_missing(names[0])}")
        return found

    def describe_missing(self, name: str) -> str:
        fix = 'set encoding, such as encoding = "cp1250"' if self.settings else "save the file as UTF-8"
        tail = f"; if letters look wrong, {fix}" if self.encoding_guessed else ""
        known = listing([f"'{header}'" for header in self.headers])
        return f"there is no column '{name}' among {known}{tail}{suggestion(name, self.headers)}"

    def unit(self, column: int) -> str:
        """The unit in the column's header, as written, or ""."""
        return split_unit(self.headers[column])[1]

    def texts(self, column: int) -> list[str]:
        return [as_text(cell) for cell in self.columns[column]]

    def ids(self, column: int) -> list[BusId]:
        """Bus ids: 18 and 18.0 are the number 18, anything else is text, and an empty cell is ""."""
        whole = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0)?")
        return [int(match[1]) if (match := whole.fullmatch(text)) else text for text in self.texts(column)]

    def select(self, columns: Sequence[int], rows: Sequence[int]) -> "Table":
        """These columns and rows alone. Rows keep their numbers in the file."""
        return replace(
            self,
            headers=tuple(self.headers[column] for column in columns),
            columns=tuple([self.columns[column][row] for row in rows] for column in columns),
            lines=[self.lines[row] for row in rows],
        )

    def with_column(self, header: str, cells: Sequence[Cell]) -> "Table":
        return replace(self, headers=(*self.headers, header), columns=(*self.columns, cells))

    def is_numeric(self, column: int) -> bool:
        """Whether the column holds numbers rather than words or dates, a few faulty cells aside."""
        cells = self.columns[column]
        filled = [cell for cell in cells if not is_gap(cell)]
        kinds = [kind_of(cell) for cell in filled[:: len(filled) // 200 + 1]]
        return bool(kinds) and 2 * kinds.count("number") >= len(kinds)

    def numbers(self, column: int, problems: list[str] | None = None, *, gaps: bool = True) -> Floats:
        """The column's finite numbers, with NaN in a gap (an empty cell, "n/a", "NaN") if `gaps` allows.

        Faulty cells are NaN too and are added to `problems`, or else raise an InputError together.
        """
        faults: list[str] = []
        values = self._plain_numbers(column)
        if values is None:
            values = self._parsed_numbers(column, faults, gaps)
        if problems is None:
            raise_problems(self.source, faults)
        else:
            problems += faults
        return values

    @cached_property
    def _keys(self) -> list[dict[str, list[int]]]:
        keys: list[dict[str, list[int]]] = [{}, {}, {}]
        for column, header in enumerate(self.headers):
            name, unit = split_unit(header)
            for by_key, spelling in zip(keys, (header, name + unit, name), strict=True):
                by_key.setdefault(name_key(spelling), []).append(column)
        return keys

    def _plain_numbers(self, column: int) -> Floats | None:
        """The quick way, for a column of bare numbers whose decimal mark is beyond doubt."""
        cells = self.columns[column]
        if not self.delimiter:
            return None
        joined = "\n".join(map(str, cells))
        mark: DecimalMark = "," if "," in joined else "."
        undoubted = mark not in joined or mark == self.decimal
        if not undoubted and self.decimal is None:
            undoubted = (mark == "." and self.delimiter == ",") or bool(decimal_marks_shown(cells[:100]))
        if not undoubted or not _PLAIN[mark].fullmatch(joined):
            return None
        try:
            values = np.array(joined.replace(",", ".").split("\n"), float)
        except ValueError:
            return None
        return values if len(values) == len(cells) and (np.abs(values) < _LARGEST).all() else None

    def _parsed_numbers(self, column: int, faults: list[str], gaps: bool) -> Floats:
        cells, unit = self.columns[column], self.unit(column)
        mark = self.decimal or _majority(decimal_marks_shown(dict.fromkeys(cells), unit)) or self._usual_mark
        parsed = {cell: parse_number(cell, mark or ".", unit) for cell in set(cells)}
        values = np.full(len(cells), math.nan)
        doubted = False
        for row, cell in enumerate(cells):
            number = parsed[cell]
            if number is None or not abs(number) < _LARGEST:
                if not (gaps and is_gap(cell)):
                    faults.append(f"{self.place(row, column)}: {_why_no_number(str(cell), mark)}")
            elif mark is None and not doubted and number != parse_number(cell, ",", unit):
                doubted = True
                fix = 'set decimal = "." or ","' if self.settings else "drop the separator or add a final 0"
                faults.append(f"{self.place(row, column)}: '{cell}' may have decimals or thousands; {fix}")
            else:
                values[row] = number
        return values

    @cached_property
    def _usual_mark(self) -> DecimalMark | None:
        """The decimal mark that the whole table shows, for a column that shows none itself."""
        rows = _EVIDENCE_CELLS // len(self.columns) + 1
        shown = {
            _majority(decimal_marks_shown(set(cells[:rows]), self.unit(column)))
            for column, cells in enumerate(self.columns)
        } - {None}
        if len(shown) == 1:
            return shown.pop()
        # Where decimals take commas, spreadsheets separate by semicolons, or quote.
        has_commas = any(
            "," in str(cell) and kind_of(cell) == "number" for cells in self.columns for cell in cells[:rows]
        )
        return "." if self.delimiter != ";" and not has_commas else None


def _majority(marks: list[DecimalMark]) -> DecimalMark | None:
    return max(dict.fromkeys(marks), key=marks.count, default=None)


def _why_no_number(cell: str, mark: DecimalMark | None) -> str:
    if not cell:
        return "the cell is empty"
    if cell.startswith("="):
        return f"the formula '{cell[:40]}' has no saved result; open the file in a spreadsheet and save it"
    if decimal_marks_shown([cell]) not in ([], [mark]):
        return f"'{cell}' is not a number with the decimal mark '{mark}' that the column has"
    return f"'{cell[:40]}' is not a usable number"


def read_table(
    path: str | Path,
    *,
    header: bool | None = True,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    settings: bool = False,
) -> Table:
    """Read the one table of a CSV or xlsx file. It has at least one row.

    `header=False` reads a table without one, and None goes by the looks of the first row, which takes a
    table of nothing but text to have none. Pass `settings=True` where the user can set the other options.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'{path}: decimal must be "." or ",", not {decimal!r}')
    chosen = _choose_sheet(read_sheets(path, encoding=encoding), sheet, str(path), settings)
    return table_of(chosen, header=header, decimal=decimal, settings=settings)


def _choose_sheet(sheets: list[Sheet], name: str | None, path: str, settings: bool) -> Sheet:
    names = [sheet.name for sheet in sheets if sheet.name]
    if name is not None:
        for sheet in sheets:
            if sheet.name and name_key(sheet.name) == name_key(name):
                return sheet
        known = f"its sheets are {listing(names)}{suggestion(name, names)}" if names else "it is a text file"
        raise InputError(f"{path} has no sheet '{name}'; {known}")
    filled = [sheet for sheet in sheets if sheet.rows]
    candidates = [sheet for sheet in filled if _holds_numbers(sheet)] or filled
    if not candidates:
        raise InputError(f"{path} is empty")
    if len(candidates) > 1:
        fix = (
            f'choose one, such as sheet = "{candidates[0].name}"'
            if settings
            else "save the one you mean on its own"
        )
        raise InputError(f"{path} has data on the sheets {listing([s.name for s in candidates])}; {fix}")
    return candidates[0]


def _holds_numbers(sheet: Sheet) -> bool:
    """Tells a sheet of data from a cover or a page of notes."""
    return sum(any(kind_of(cell) == "number" for cell in row[:20]) for row in sheet.rows[:100]) > 1


def table_of(
    sheet: Sheet, *, header: bool | None = True, decimal: DecimalMark | None = None, settings: bool = False
) -> Table:
    if not sheet.rows:
        raise InputError(f"{sheet.source} is empty")
    return laid_out(sheet, find_layout(sheet, header), decimal=decimal, settings=settings)


def laid_out(
    sheet: Sheet, layout: Layout, *, decimal: DecimalMark | None = None, settings: bool = False
) -> Table:
    """The table of a sheet whose layout is known."""
    rows, lines = [sheet.rows[row] for row in layout.body], [sheet.lines[row] for row in layout.body]
    if not rows:
        raise InputError(f"{sheet.source} has a header but no rows of data")
    if len(rows) * max(len(layout.headers), *map(len, rows)) > MAX_CELLS:
        raise InputError(f"{sheet.source} is larger than the limit of {MAX_CELLS:,} cells")
    if layout.headers and sheet.delimiter:
        _check_widths(sheet, len(layout.headers), rows, lines)
    headers, columns = [], []
    for number, (name, cells) in enumerate(zip_longest(layout.headers, zip_longest(*rows, fillvalue="")), 1):
        if name or any(cell != "" for cell in cells or ()):
            columns.append(cells or ("",) * len(rows))
            headers.append(_with_unit(name or f"column {number}", columns[-1]))
    notes = list(layout.notes)
    if sheet.encoding_guessed:
        notes.append(f"{sheet.source} is not UTF-8, and was read as Windows-1252.")
    return Table(
        source=sheet.source,
        headers=tuple(headers),
        columns=tuple(columns),
        lines=lines,
        has_header=bool(layout.headers),
        notes=tuple(notes),
        delimiter=sheet.delimiter,
        decimal=decimal,
        encoding_guessed=sheet.encoding_guessed,
        settings=settings,
        remarks=tuple(layout.remarks),
    )


def _check_widths(sheet: Sheet, width: int, rows: list[list[Cell]], lines: list[int]) -> None:
    hint = "; with decimal commas, separate by semicolons" if sheet.delimiter == "," else ""
    raise_problems(
        sheet.source,
        [
            f"line {line} has {len(row)} cells, but the header has {width}{hint}"
            for row, line in zip(rows, lines, strict=True)
            if len(row) > width
        ],
    )


def _with_unit(header: str, cells: Sequence[Cell]) -> str:
    """Lift a unit that is typed beside the numbers into the header. But "1A" may be an id."""
    unit = unit_beside(next((cell for cell in cells if not is_gap(cell)), ""))
    is_unit = len(unit) > 1 or unit in ("h", "s") or any(str(cell).endswith(f" {unit}") for cell in cells[:5])
    return f"{header} [{unit}]" if unit not in ("", "%") and is_unit and not split_unit(header)[1] else header
