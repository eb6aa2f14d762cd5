"""Where in a sheet the header and the data are, among titles, units, comments and totals."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from statistics import median_high

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.cells import Cell, as_text, kind_of, looks_like_unit, name_key, split_unit
from voltswarm.readers.tables.legend import legend_start
from voltswarm.readers.tables.sheets import Sheet
from voltswarm.readers.tables.units import measure

_SAMPLE_ROWS = 100
_SAMPLE_COLUMNS = 60
_MOST_REMARKS = 500
_WIDEST_DETAIL = 3  # a name, its value and its unit
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|summa|suma|somme|gesamt)\s*:?", re.IGNORECASE)
_STATISTIC = re.compile(r"(average|mean|mittelwert|m(ax|in)(imum)?)\s*:?", re.IGNORECASE)
_TIME_WORD = re.compile(r"time|date|hour|zeit|datum|t$", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")


@dataclass(frozen=True)
class Layout:
    headers: list[str]  # empty for a table without them
    body: list[int]  # the sheet's rows that hold data
    notes: list[str]
    remarks: list[str]  # the rows around the data, as text: titles, comments and the legend


def find_layout(sheet: Sheet, header: bool | None) -> Layout:
    """`header` says whether the table has one; None leaves that to its looks."""
    end = legend_start(sheet.rows, sheet.lines)
    shape = _Shape(sheet, end)
    if header is not False and len(sheet.rows) == 1 and not shape.value_columns:
        raise InputError(f"{sheet.source} has a header but no rows of data")
    row = None if header is False else shape.header_row(required=bool(header))
    if row is None:
        if header:
            raise InputError(f"{sheet.source} has no header: its first row should name the columns")
        headers, start = [], shape.first_wide_row()
    else:
        headers, start = _headers(sheet, shape, row), row + 1
    repeated = sheet.rows[row] if row is not None and "text" in shape.kinds[row] else None
    body = [
        index
        for index in range(start, end)
        if sheet.rows[index] != repeated and not shape.is_comment(sheet.rows[index])
    ]
    notes = []
    if row and shape.width == 1:  # here a title and a header above a faulty first value look alike
        notes.append(f"{sheet.source}: row {sheet.lines[row]} is the header, and all above it a title.")
    while len(body) > 1 and shape.is_footer(body[-1]):
        notes.append(f"{sheet.source}: row {sheet.lines[body.pop()]} is a total and was left out.")
    notes.reverse()
    if end < len(sheet.rows):
        notes.append(f"{sheet.source}: the text from row {sheet.lines[end]} on is a remark, not data.")
    around = set(range(len(sheet.rows))).difference(body)
    if row is not None:
        around -= {row, row - shape.is_units(row)}
    return Layout(headers, body, notes, remarks=sheet.as_lines(sorted(around)[:_MOST_REMARKS]))


class _Shape:
    """What the data rows look like, judged from the later half of the first rows below any preamble."""

    def __init__(self, sheet: Sheet, end: int) -> None:
        self.sheet = sheet
        sample = [row[:_SAMPLE_COLUMNS] for row in sheet.rows[: min(end, _SAMPLE_ROWS)]]
        self.rows = range(len(sample))
        self.kinds: list[list[str]] = [[kind_of(cell) for cell in row] for row in sample]
        self.filled = [sum(cell != "" for cell in row) for row in sample]
        self.preamble = self._preamble_rows()
        later = (self.preamble + len(sample)) // 2
        self.width = median_high(self.filled[later:])
        self.value_columns: dict[int, str] = {}
        for column, kinds in enumerate(zip_longest(*self.kinds[later:], fillvalue="gap")):
            usual = max(("time", "number", "text"), key=kinds.count)
            if usual in kinds and usual != "text":
                self.value_columns[column] = usual
        self.timed = "time" in self.value_columns.values()

    def first_wide_row(self) -> int:
        wide = filter(self._is_wide, self.rows)
        return next((row for row in wide if not self.is_comment(self.sheet.rows[row])), 0)

    def header_row(self, required: bool) -> int | None:
        """The last row of the header."""
        if not self.value_columns:
            return next(row for row in self.rows if self.filled[row] >= self.width) if required else None
        first_data = self._first_data_row()
        above = [row for row in range(first_data) if self._is_wide(row) or self.is_units(row)]
        if not above:
            return first_data if required and self._could_be_bus_numbers(first_data) else None
        if any(_TIME_WORD.match(str(cell)) for cell in self.sheet.rows[above[-1]]):
            return above[-1]
        # A row of both text and values is faulty data, not a header, if a full row of names adjoins it.
        names = next((row for row in reversed(above) if self._is_names(row) or self.is_units(row)), above[-1])
        if names == above[-1] or self._is_set_apart(names + 1):
            return above[-1]
        full = len({*self.sheet.rows[names]} - {""}) >= min(self.width, self.filled[above[-1]])
        return names if full or self.is_units(names) else above[-1]

    def is_units(self, row: int) -> bool:
        below_names = row > 0 and self._is_wide(row - 1) and self.filled[row - 1] >= self.filled[row]
        return below_names and all(looks_like_unit(cell) for cell in self.sheet.rows[row] if cell != "")

    def is_comment(self, cells: list[Cell]) -> bool:
        first = cells[0]
        if not isinstance(first, str) or not first.startswith("#") or _SPREADSHEET_ERROR.fullmatch(first):
            return False
        return len(cells) == 1 or 0 in self.value_columns or first.startswith("# ")

    def is_footer(self, row: int) -> bool:
        filled = [(column, cell) for column, cell in enumerate(self.sheet.rows[row]) if cell != ""]
        for column, cell in filled[:2]:
            # Among names, "max" may well be one.
            if _TOTAL.fullmatch(str(cell)) or (
                _STATISTIC.fullmatch(str(cell)) and column in self.value_columns
            ):
                return True
        return False

    def _preamble_rows(self) -> int:
        """Details of an export, such as "Latitude, 39.7", are narrower than the header and its data."""
        preamble = 0
        widest = 0
        for row in self.rows[:-1]:
            if str(self.sheet.rows[row][0]).startswith("#"):
                continue
            is_wider = min(self.filled[row], self.filled[row + 1]) > widest
            if is_wider and not {"number", "time"} & set(self.kinds[row]):
                preamble = row
            widest = max(widest, self.filled[row])
            if widest > _WIDEST_DETAIL:
                break
        return preamble

    def _first_data_row(self) -> int:
        data = list(filter(self._is_data, self.rows[self.preamble :]))
        if not data:
            return len(self.rows)
        if self.width > 2 and any(map(self._is_names, range(data[0]))):
            return data[0]
        # Export details such as "Rows, 96" can pass for data, but a blank line sets the true header apart.
        for row in range(data[0] + 1, data[-1]):
            is_new = self.sheet.rows[row] not in self.sheet.rows[:row]
            if self.width > 1 and self._is_set_apart(row) and self._is_names(row) and is_new:
                return next(below for below in data if below > row)
        return data[0]

    def _is_data(self, row: int) -> bool:
        kinds = dict(enumerate(self.kinds[row]))
        pairs = [(kinds.get(column, "gap"), usual) for column, usual in self.value_columns.items()]
        if self.timed:
            return all(kind == "time" for kind, usual in pairs if usual == "time")
        return any(kind == usual for kind, usual in pairs) and all(
            kind in (usual, "gap") for kind, usual in pairs
        )

    def _could_be_bus_numbers(self, row: int) -> bool:
        cells = zip(self.sheet.rows[row], self.kinds[row], strict=False)
        values = [as_text(cell) for cell, kind in cells if kind in ("number", "time")]
        return len(set(values)) == len(values) and all(map(str.isdigit, values))

    def _is_names(self, row: int) -> bool:
        return self._is_wide(row) and not {"number", "time"} & set(self.kinds[row])

    def _is_wide(self, row: int) -> bool:
        return 2 * self.filled[row] > self.width

    def _is_set_apart(self, row: int) -> bool:
        return self.sheet.lines[row] > self.sheet.lines[row - 1] + 1


def _headers(sheet: Sheet, shape: _Shape, row: int) -> list[str]:
    units: list[str] = []
    if shape.is_units(row):
        units, row = [as_text(cell).strip("[]()-–# ") for cell in sheet.rows[row]], row - 1
    names = [re.sub(r"^(\d+)[.,]0$", r"\1", " ".join(as_text(cell).split())) for cell in sheet.rows[row]]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    place = f"{sheet.source}, row {sheet.lines[row]}"
    names = [_with_unit(name, unit, place) for name, unit in zip_longest(names, units, fillvalue="")]
    adjoins = row > 0 and sheet.lines[row - 1] == sheet.lines[row] - 1
    if adjoins and shape.filled[row - 1] > 1 and not shape.is_comment(sheet.rows[row - 1]):
        return _with_groups(names, [as_text(cell) for cell in sheet.rows[row - 1]])
    return names


def _with_unit(header: str, unit: str, place: str) -> str:
    """The header with the unit from the row below it, which may only repeat the header's own."""
    name, own_unit = split_unit(header)
    own = measure(own_unit)
    below = measure(unit)
    if not unit or own == below:
        return header
    if name and own.kind == below.kind:
        raise InputError(
            f"{place}: the column '{header}' has the unit '{unit}' below it; keep one of the two"
        )
    return f"{header} [{unit}]"


def _with_groups(names: list[str], groups: list[str]) -> list[str]:
    """Complete the names that are empty or repeated from the row above, whose cells may span several."""
    groups = groups + [""] * (len(names) - len(groups))
    spanning: Iterator[str] = accumulate(groups, lambda left, own: own or left)
    counts = Counter(map(name_key, names))
    return [
        (f"{span} {name}".strip() if name and counts[name_key(name)] > 1 else name or own)
        for name, own, span in zip_longest(names, groups, spanning, fillvalue="")
    ]
