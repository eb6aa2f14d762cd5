"""The words below a table: a legend of its columns, its source, or the settings that it was made with."""

import re
from collections.abc import Sequence

from voltswarm.readers.tables.cells import Cell, kind_of

_LONGEST = 100
_DEFINITION = re.compile(r"[^:=]{1,40}(:\s|=)")  # "G(i): irradiance", "Vbase = 11 kV"


def legend_start(rows: Sequence[Sequence[Cell]], lines: Sequence[int]) -> int:
    """The first row of the legend, or the number of rows if there is none. `lines` number them in the file.

    A legend follows a blank line or opens with a definition. Other words may be a faulty row of data.
    """
    first = len(rows)
    while first > max(len(rows) - _LONGEST, 0) and _is_remark(rows[first - 1]):
        first -= 1
    if first == 0 or not holds_values(rows[first - 1]):
        return len(rows)
    for row in range(first, len(rows)):
        opening = str(next(cell for cell in rows[row] if cell != ""))
        if lines[row] > lines[row - 1] + 1 or _DEFINITION.match(f"{opening} "):
            return row
    return len(rows)


def holds_values(row: Sequence[Cell]) -> bool:
    return any(kind_of(cell) in ("number", "time") for cell in row)


def _is_remark(row: Sequence[Cell]) -> bool:
    filled = [cell for cell in row if cell != ""]
    if not filled or kind_of(filled[0]) != "text":
        return False
    opening = str(filled[0])
    if opening.endswith((":", "=")):
        return len(filled) <= 3  # a name, its value and its unit
    is_prose = len(filled) == 1 or any(" " in str(cell) for cell in filled)
    return is_prose and all(kind_of(cell) == "text" for cell in filled)
