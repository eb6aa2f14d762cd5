"""What one cell of a table says: a number in any common spelling, a gap, a name with its unit."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal, TypeAlias

Cell: TypeAlias = str | float  # a float only where a spreadsheet stored a number
DecimalMark: TypeAlias = Literal[".", ","]

_GAPS = frozenset({"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "<na>", "nat"})
_UNIT = (
    r"(?:[kKmM]?(?:w|wh|va|var|varh|v|a|ohms?|ω|m|s)|[uµμn][sf]|ft|kft|mi|miles?|p\.?\s?u\.?|deg|°|%"
    r"|sec|seconds?|min|minutes?|h|hr|hours?|days?)(?:\s?(?:/|per)\s?(?:km|m|kft|mi|mile))?"
)
_OTHER_UNIT = r"[-–#$€£]|utc|hz|°\s?[cf]|deg\s?[cf]|m/s|[km]?wp|k?wh?/m\^?[2²]"
_BRACKETED = re.compile(r"(.*?)\s*[\[({]\s*([^\[\](){}]*?)\s*[\])}]")
_TRAILING_UNIT = re.compile(rf"(.*?)(?:[\s_/]+(?:in\s)?|^)({_UNIT})", re.IGNORECASE)
_UNITS_ROW_CELL = re.compile(rf"[\[(].*[\])]|{_UNIT}|{_OTHER_UNIT}|.*(?:yy|jj|hh:).*", re.IGNORECASE)
_QUANTITY = re.compile(rf"(.*[\d)])\s*({_UNIT})", re.IGNORECASE)
_DATE_OR_TIME = re.compile(
    r"\d{1,4}[-./]\s?\d{1,2}[-./]\s?\d{2,4}\b|\d{4}[-./]\d\d?[-./]\d|(?:\d+ days?,? )?\d+:\d\d"
    r"|\d{8}T\d{4}|\d{4}-\d\d-\d\dT"
    r"|(?:\w{3,9},? )?(?:\d\d?\.?[- ]?[^\W\d]{3,9}\.?[- ]?|[^\W\d]{3,9}\.? \d\d?,? )(?:\d{4}|\d\d)(?:$|[ ,T])"
)


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} '’]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    ".": _number_pattern(".", ","),
    ",": _number_pattern(",", "."),
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def is_gap(cell: Cell) -> bool:
    """Whether the cell is empty, or holds one of the usual marks for no value."""
    return isinstance(cell, str) and cell.lower() in _GAPS


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(int(cell) if cell.is_integer() else cell)


def name_key(name: str) -> str:
    """A name without its letter case, spaces and underscores, for comparing."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(header: str) -> tuple[str, str]:
    """("P", "kW") from "P [kW]", "P (kW)", "P_kW" or "P in kW"; the unit is "" where there is none."""
    match = _BRACKETED.fullmatch(header) or _TRAILING_UNIT.fullmatch(header.replace("_per_", "/"))
    return (match[1], match[2]) if match else (header, "")


def looks_like_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_UNITS_ROW_CELL.fullmatch(cell))


def unit_beside(cell: Cell) -> str:
    """The unit typed after a number, as in "12 kW", or ""."""
    match = _QUANTITY.fullmatch(cell) if isinstance(cell, str) else None
    return match[2] if match and _readings(match[1], "") else ""


def parse_number(cell: Cell, mark: DecimalMark, unit: str = "") -> float | None:
    """The cell's number under this decimal mark, or None. The column's own unit may follow it."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    divisor = 1
    if unit and text.lower().endswith(unit.lower()):
        text = text[: -len(unit)].rstrip()
    elif text.endswith("%"):
        text, divisor = text[:-1].rstrip(), 100
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    return float(text.translate(_TO_PLAIN[mark])) / divisor if _NUMBERS[mark].fullmatch(text) else None


def _readings(cell: Cell, unit: str) -> list[DecimalMark]:
    return [mark for mark in _NUMBERS if parse_number(cell, mark, unit) is not None]


def decimal_marks_shown(cells: Iterable[Cell], unit: str = "") -> list[DecimalMark]:
    """The mark of each cell that can be read in only one way: "0,5" shows one, "1,234" and "12" do not."""
    readings = (_readings(cell, unit) for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return [marks[0] for marks in readings if len(marks) == 1]


def kind_of(cell: Cell) -> Literal["gap", "number", "time", "text"]:
    if is_gap(cell):
        return "gap"
    if not isinstance(cell, str) or _readings(cell, unit_beside(cell)):
        return "number"
    return "time" if _DATE_OR_TIME.match(cell) else "text"
