"""From the words that define an object to its properties, with the data files that they name read here."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from voltswarm.grid.errors import InputError, suggestion
from voltswarm.readers.grids.opendss.budget import COUNTS, Budget, checked_count
from voltswarm.readers.grids.opendss.commands import Column, Property, is_allowed, store
from voltswarm.readers.grids.opendss.files import Files, locate
from voltswarm.readers.grids.opendss.vocabulary import named, vocabulary
from voltswarm.readers.grids.opendss.words import Word, number_in, spelled_out, split

_DATA_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
_SHAPE_VALUES = {"loadshape": "mult", "tshape": "temp", "priceshape": "price"}
_CURVE_COLUMNS = {
    "xycurve": ["xarray", "yarray"],
    "growthshape": ["year", "mult"],
    "spectrum": ["harmonic", "%mag", "angle"],
}
_FILE_ARRAY = re.compile(r"""["']?(\w+)["']?\s*=""")


@dataclass
class Target:
    """An object of the script, and what must be known of it to read its data."""

    kind: str
    name: str
    points: int = 0
    has_hours: bool = False  # a shape that gives the hour of each point


class Definitions:
    def __init__(
        self, files: Files, budget: Budget, emit: Callable[[str], None], skip: Callable[[str], None]
    ) -> None:
        self._files = files
        self._budget = budget
        self._emit = emit
        self._skip = skip
        self.batch_points = 0  # the most that a batch edit gave, which any shape may therefore have
        self._targets: dict[str, dict[str, Target]] = {}
        self._columns: dict[tuple[Path, str, int, int, bool], Column] = {}

    def of_kind(self, kind: str) -> dict[str, Target]:
        """By their names in lower case."""
        return self._targets.setdefault(kind, {})

    def properties(self, target: Target, words: Iterable[Word], folder: Path, copies: int) -> list[Property]:
        """Those that are allowed. `copies` is the number of objects that get them."""
        names = vocabulary().properties[target.kind]
        kept: list[Property] = []
        for name, word in named(words, names, "property"):
            if name is None:
                hint = suggestion(word.name, names)
                raise InputError(f"{target.kind}.{target.name} has no property '{word.name}'{hint}")
            if word.value:
                kept += self._property(target, name, word.value, folder)
        points = sum(value.points for _, value in kept if isinstance(value, Column))
        if any(name in ("npts", "like") for name, _ in kept) and "npts" in names:
            points = max(points, target.points, self.batch_points)
        self._budget.points.spend(copies * points)
        return kept

    def _property(self, target: Target, name: str, value: str, folder: Path) -> Iterator[Property]:
        if name == "action" and target.kind in _SHAPE_VALUES and value.lower().startswith("n"):
            value = "normalize"
        if name in _DATA_FILES:
            yield from self._table(target, locate(value, folder), name)
        elif not is_allowed(target.kind, name, value):
            self._skip(f"{target.kind} {name}")
        elif name in COUNTS:
            count = checked_count(name, number_in(value))
            if name == "npts":
                target.points = count
            yield name, count
        elif match := _FILE_ARRAY.match(value):
            form = spelled_out(match[1].lower(), ("file", "sngfile", "dblfile"))
            yield from self._array(target, name, value, form, folder) if form else [(name, value)]
        else:
            self._remember(target, name, value)
            yield name, value

    def _remember(self, target: Target, name: str, value: str) -> None:
        if name in ("interval", "sinterval", "minterval"):
            target.has_hours = number_in(value) == 0
        elif name == "like" and (model := self.of_kind(target.kind).get(value.lower())):
            target.points = model.points
            target.has_hours = model.has_hours

    def _table(self, target: Target, path: Path, form: str) -> Iterator[Property]:
        """As in `csvfile=day.csv`."""
        names = _CURVE_COLUMNS.get(target.kind)
        if names is None:
            names = ["hour"] if target.has_hours else []
            names += ["mult", "qmult"] if form == "pqcsvfile" else [_SHAPE_VALUES[target.kind]]
        for place, name in enumerate(names):
            yield from self._column(target, name, (path, form, place, len(names), False))

    def _array(self, target: Target, name: str, value: str, form: str, folder: Path) -> Iterator[Property]:
        """As in `mult=(file=day.csv, col=2, header=yes)`."""
        source, *options = split(value)
        path = locate(source.value, folder)
        if name.endswith("list"):
            cells = (split(line)[:1] for line in self._files.script(path))
            yield name, " ".join(f"'{word.value}'" for first in cells for word in first)
            return
        given = {option.name[:1]: option.value.lower() for option in options}
        column = given.get("c", "1")
        if not re.fullmatch(r"[1-9]\d{0,5}", column):
            raise InputError(f"'{column}' is not the number of a column")
        header = given.get("h", "no").startswith(("y", "t"))
        yield from self._column(target, name, (path, form, int(column) - 1, int(column), header))

    def _column(self, target: Target, name: str, key: tuple[Path, str, int, int, bool]) -> Iterator[Property]:
        """As in the engine, a shape has fewer points than it states if its file ends early."""
        if key not in self._columns:
            values = self._files.column(*key)
            self._columns[key] = Column(len(self._columns) + 1, len(values))
            self._emit(store(self._columns[key], values))
        column = self._columns[key]
        if column.points < target.points:
            target.points = column.points
            yield "npts", column.points
        yield name, column
