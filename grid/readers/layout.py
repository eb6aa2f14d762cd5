"""Where in a sheet the header and the data are, among titles, units, comments and totals."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from voltswarm.grid.errors import InputError
from voltswarm.grid.readers.cells import Cell, as_text, kind_of, looks_like_unit, name_key
from voltswarm.grid.readers.sheets import Sheet

_SAMPLE_ROWS = 100
_SAMPLE_COLUMNS = 60
_SUMMARY = re.compile(
    r"(grand )?(totals?|totale?|totaal|sum|summe|summa|suma|somme|gesamt|average|mean|m(ax|in)(imum)?)\s*:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    headers: list[str]  # empty for a table without them
    body: list[int]  # the sheet's rows that hold data
    notes: list[str]


def find_layout(sheet: Sheet, header: bool | None) -> Layout:
    """`header` says whether the table has one; None leaves that to its looks."""
    shape = _Shape(sheet)
    first = shape.first_data_row()
    row = None if header is False else shape.header_row(first, required=bool(header))
    if row is None:
        if header:
            raise InputError(f"{sheet.source} has no header: its first row should name the columns")
        headers, start = [], shape.first_wide_row()
    else:
        headers, start = _headers(sheet, shape, row), row + 1
    repeated = sheet.rows[row] if row is not None and "text" in shape.kinds[row] else None
    body = [
        index
        for index in range(start, len(sheet.rows))
        if sheet.rows[index] != repeated and not shape.is_comment(sheet.rows[index])
    ]
    notes = []
    while len(body) > 1 and shape.is_footer(body[-1]):
        notes.append(
            f"{sheet.source}: row {sheet.lines[body.pop()]} is a total or a remark and was left out."
        )
    return Layout(headers, body, notes[::-1])


class _Shape:
    """What the data rows look like, judged from the later half of the sheet's first rows."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.kinds = [[kind_of(cell) for cell in row[:_SAMPLE_COLUMNS]] for row in sheet.rows[:_SAMPLE_ROWS]]
        self.filled = [sum(cell != "" for cell in row[:_SAMPLE_COLUMNS]) for row in sheet.rows[:_SAMPLE_ROWS]]
        later = len(self.kinds) // 2
        self.width = sorted(self.filled[later:])[len(self.filled[later:]) // 2]
        self.value_columns: dict[int, str] = {}
        for column, kinds in enumerate(zip_longest(*self.kinds[later:], fillvalue="gap")):
            counts = Counter(kinds)
            usual = max(("time", "number", "text"), key=counts.__getitem__)
            if counts[usual] and usual != "text":
                self.value_columns[column] = usual

    def is_wide(self, row: int) -> bool:
        return 2 * self.filled[row] > self.width

    def first_wide_row(self) -> int:
        wide = (row for row in range(len(self.kinds)) if self.is_wide(row))
        return next((row for row in wide if not self.is_comment(self.sheet.rows[row])), 0)

    def is_comment(self, cells: list[Cell]) -> bool:
        first = cells[0]
        marked = (
            isinstance(first, str) and first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)
        )
        return marked and (len(cells) == 1 or 0 in self.value_columns or str(first).startswith("# "))

    def is_footer(self, row: int) -> bool:
        cells = [cell for cell in self.sheet.rows[row] if cell != ""]
        if any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in cells):
            return True
        set_apart = self.sheet.lines[row] > self.sheet.lines[row - 1] + 1
        return (
            set_apart
            and len(cells) == 1 < self.width
            and " " in str(cells[0])
            and kind_of(cells[0]) == "text"
        )

    def _value_kinds(self, row: int) -> list[tuple[str, str]]:
        """What the row has, and what data have, in each column of values."""
        kinds = self.kinds[row]
        return [(kinds[at] if at < len(kinds) else "gap", usual) for at, usual in self.value_columns.items()]

    def _is_data(self, row: int) -> bool:
        pairs = self._value_kinds(row)
        if any(usual == "time" for _, usual in pairs):
            return all(kind == "time" for kind, usual in pairs if usual == "time") and self._has_values(row)
        return self._has_values(row) and all(kind in (usual, "gap") for kind, usual in pairs)

    def _has_values(self, row: int) -> bool:
        return any(kind == usual for kind, usual in self._value_kinds(row))

    def _is_names(self, row: int) -> bool:
        return self.is_wide(row) and not {"number", "time"} & set(self.kinds[row])

    def first_data_row(self) -> int:
        rows = range(len(self.kinds))
        first = next((row for row in rows if self._is_data(row)), len(rows))
        # Export details such as "Rows, 96" can pass for data, but a blank line sets the true header apart.
        for row in rows[first + 1 : -1]:
            set_apart = self.sheet.lines[row] > self.sheet.lines[row - 1] + 1
            if (
                set_apart
                and self._is_names(row)
                and self.width > 1
                and self.sheet.rows[row] not in self.sheet.rows[:row]
            ):
                if not any(
                    self._is_names(above) and self._is_data(above + 1)
                    for above in range(row)
                    if self.width > 2
                ):
                    return next((below for below in rows[row:] if self._is_data(below)), first)
        return first

    def header_row(self, first_data: int, required: bool) -> int | None:
        """The last row of the header."""
        if not self.value_columns:
            full = next(row for row in range(len(self.kinds)) if self.filled[row] >= self.width)
            return full if required else None
        above = [row for row in range(first_data) if self.is_wide(row) or self.is_units(row)]
        if not above:
            # Bus numbers can be the only names.
            names = [as_text(cell) for cell in self.sheet.rows[first_data] if cell != ""] if required else []
            distinct = names and len(set(names)) == len(names) and all(map(str.isdigit, names))
            return first_data if distinct else None
        # A row of both text and values is a faulty data row if a full row of names stands right above it.
        for row in reversed(above):
            if self._is_names(row) or self.is_units(row):
                names = self.sheet.rows[row]
                adjoins = row == above[-1] or self.sheet.lines[row + 1] == self.sheet.lines[row] + 1
                full = len({*names} - {""}) >= min(self.width, self.filled[above[-1]]) or self.is_units(row)
                timed = "time" in self.value_columns.values()
                return row if adjoins and full and not timed else above[-1]
        return above[-1]

    def is_units(self, row: int) -> bool:
        cells = [cell for cell in self.sheet.rows[row] if cell != ""]
        return (
            row > 0
            and self.is_wide(row - 1)
            and self.filled[row - 1] >= self.filled[row]
            and all(map(looks_like_unit, cells))
        )


def _headers(sheet: Sheet, shape: _Shape, row: int) -> list[str]:
    units: list[str] = []
    if shape.is_units(row):
        units, row = [as_text(cell).strip("[]()-–# ") for cell in sheet.rows[row]], row - 1
    names = [" ".join(as_text(cell).split()) for cell in sheet.rows[row]]
    names[0] = names[0].removeprefix("#").strip() or names[0]
    names = [f"{name} [{unit}]" if unit else name for name, unit in zip_longest(names, units, fillvalue="")]
    if row and sheet.lines[row - 1] == sheet.lines[row] - 1 and shape.filled[row - 1] > 1:
        return _with_groups(names, [as_text(cell) for cell in sheet.rows[row - 1]])
    return names


def _with_groups(names: list[str], groups: list[str]) -> list[str]:
    """Complete the names that are empty or repeated from the row above, where a merged cell runs rightwards."""
    groups = groups + [""] * (len(names) - len(groups))
    spanning = accumulate(groups, lambda left, own: own or left)
    counts = Counter(map(name_key, names))
    return [
        (f"{span} {name}".strip() if name and counts[name_key(name)] > 1 else name or own)
        for name, own, span in zip_longest(names, groups, spanning, fillvalue="")
    ]
