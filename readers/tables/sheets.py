"""The raw rows of delimited text and of Excel workbooks."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.cells import Cell, as_text, kind_of
from voltswarm.readers.tables.legend import holds_values, legend_start
from voltswarm.readers.tables.text import MAX_UNPACKED_BYTES, MEGABYTE, decode, read_bytes

MAX_TABLE_BYTES = 200 * MEGABYTE
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000

_DELIMITERS = "\t;|,"  # a tie goes to the earlier, as commas also occur in numbers and prose
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 200_000
_ZIP_MARK, _OLD_OFFICE_MARK = WORKBOOK_MARKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, without their trailing empty cells."""

    source: str
    name: str | None  # None for a text file
    rows: list[list[Cell]]
    lines: list[int]  # each row's number in the file
    delimiter: str = ""
    encoding_guessed: bool = False
    text: str = field(default="", repr=False)  # of a text file

    def as_lines(self, rows: Iterable[int]) -> list[str]:
        """These rows as running text. A comma that stood inside a number, as in "12,66 kV", stays there."""
        rows = list(rows)
        separator = ", " if self.delimiter == "," else " "
        lines = [separator.join(as_text(cell) for cell in self.rows[row] if cell != "") for row in rows]
        if self.delimiter != "," or not rows or not self.text:
            return lines
        written = self.text.split("\n", self.lines[max(rows)])
        return [_rejoined(line, written[self.lines[row] - 1]) for row, line in zip(rows, lines, strict=True)]


def _rejoined(line: str, written: str) -> str:
    for before, after in re.findall(r"(\d+),(?=(\d+))", written[:1000]):
        line = line.replace(f"{before}, {after}", f"{before},{after}")
    return line


def read_sheets(path: str | Path, *, encoding: str | None = None) -> list[Sheet]:
    """A text file's one sheet, or a workbook's visible sheets. The content tells which, not the name."""
    content = read_bytes(path, limit=MAX_TABLE_BYTES)
    if content.startswith(_OLD_OFFICE_MARK):
        raise InputError(f"{path} is an old or password-protected Excel file; save it as plain .xlsx or CSV")
    if content.startswith(_ZIP_MARK):
        return _workbook_sheets(content, str(path))
    return [text_sheet(*decode(content, str(path), encoding), str(path))]


def text_sheet(text: str, encoding_guessed: bool, source: str) -> Sheet:
    if text.count("\n") > MAX_ROWS + _SAMPLE_LINES:
        raise _too_large(source)
    declared = re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _detect_delimiter(text)
    if delimiter != " " and text.count(delimiter) > MAX_CELLS:
        raise _too_large(source)
    rows, lines = _collect(_split(text, delimiter, source), source)
    return Sheet(source, None, rows, lines, delimiter, encoding_guessed, text)


def continued(head: Sheet, text: str, first_line: int) -> Sheet:
    """A sheet with further text of the same file below it, which begins at that line."""
    rows, lines = _collect(_split(text, head.delimiter, head.source, first_line), head.source)
    return replace(head, rows=head.rows + rows, lines=head.lines + lines, text="")


def _split(text: str, delimiter: str, source: str, first_line: int = 1) -> Iterator[tuple[int, list[Cell]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            # An open quote swallows the rest of the file, its last line end included.
            last_line = reader.line_num + first_line - 1
            if last_line > line and "\n" in row[-1] and row[-1].replace('"', '""') + '"' not in text:
                raise InputError(f"{source}, line {line}: a quotation mark is never closed")
            yield line, [cell.strip() for cell in row]
            line = last_line + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a cell is too long; is a quotation mark left open?"
        ) from None


def _detect_delimiter(text: str) -> str:
    """The delimiter under which most cells are clean values, and then most rows are equally wide."""
    sample = text[:_SAMPLE_CHARACTERS].split("\n")
    numbers = list(islice((number for number, line in enumerate(sample) if line.strip()), _SAMPLE_LINES))
    lines = [sample[number] for number in numbers]

    def score(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(csv.reader(map(str.strip, lines), delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        rows = rows[: legend_start(rows, numbers)]
        split = [row for row in rows if len(row) > 1]
        later = rows[len(rows) // 2 :]
        is_mostly_split = 2 * sum(len(row) > 1 for row in later) >= len(later)
        if not split or not (is_mostly_split or _ends_in_table(rows)):
            return 0, 0
        values = sum(_is_clean_value(cell.strip()) for row in split for cell in row[:50])
        return values, max(Counter(map(len, split)).values())

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and _is_column_of_decimal_commas(lines):
        return ";"
    if any(scores[best]):
        return best
    return " " if score(" ")[1] >= sum(not line.startswith("#") for line in lines) else best


def _ends_in_table(rows: list[list[str]]) -> bool:
    """Whether the last rows are a header and its values, however long the preamble above them."""
    block = list(takewhile(lambda row: len(row) == len(rows[-1]) > 1, reversed(rows)))
    return len(block) > 1 and holds_values(block[0]) and not holds_values(block[-1])


def _is_clean_value(cell: str) -> bool:
    return kind_of(cell) in ("number", "time") and not re.search(r"[\t;|]|,.*,", cell)


def _is_column_of_decimal_commas(lines: list[str]) -> bool:
    """One name above rows such as "0,5": two columns would have two names."""
    body = [bool(re.fullmatch(r"\s*-?[\d.]+(,\d+)?\s*", line)) for line in lines]
    first = body.index(True) if any(body) else 0
    return first > 0 and all(body[first:]) and not re.search("[,#]", lines[first - 1])


def _collect(numbered: Iterable[tuple[int, list[Cell]]], source: str) -> tuple[list[list[Cell]], list[int]]:
    rows, lines, cells = [], [], 0
    for count, (line, row) in enumerate(numbered, 1):
        cells += len(row)
        if cells > MAX_CELLS or count > MAX_ROWS + _SAMPLE_LINES:
            raise _too_large(source)
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    return rows, lines


def _too_large(source: str) -> InputError:
    return InputError(f"{source} is larger than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def _workbook_sheets(content: bytes, source: str) -> list[Sheet]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB"
                )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            formulas, results = (
                load_workbook(io.BytesIO(content), read_only=True, data_only=saved) for saved in (False, True)
            )
            visible = [sheet for sheet in formulas.worksheets if sheet.sheet_state == "visible"]
            return [_worksheet(sheet, results[sheet.title], source) for sheet in visible]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{source} is not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
        ) from None


def _worksheet(formulas: Any, results: Any, path: str) -> Sheet:
    source = f"{path}, sheet '{formulas.title}'"
    for sheet in (formulas, results):
        sheet.reset_dimensions()  # some writers state them wrongly
    rows, lines = _collect(enumerate(([*map(as_cell, row)] for row in formulas.values), 1), source)
    if any(isinstance(cell, str) and cell.startswith("=") for row in rows for cell in row):
        by_line = dict(zip(lines, rows, strict=True))
        for line, saved_row in enumerate(results.iter_rows(), 1):
            for column, saved in enumerate(saved_row[: len(by_line.get(line, ()))]):
                # A formula that was never calculated stays as text, so that it cannot pass for an empty cell.
                if saved.value is not None or saved.data_type == "str":
                    by_line[line][column] = as_cell(saved.value)
        rows, lines = _collect(by_line.items(), source)
    return Sheet(source, formulas.title, rows, lines)


def as_cell(value: Any) -> Cell:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case int() | float():
            return float(value)
        case date() | time():
            return value.isoformat()
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        case str():
            return unicodedata.normalize("NFC", value.strip())
    return "=formula"  # an array or data-table formula
