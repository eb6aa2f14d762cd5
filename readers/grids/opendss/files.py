"""The files that a script names: found as Windows would find them, and read within one budget."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from voltswarm.grid.errors import InputError
from voltswarm.readers.grids.opendss.budget import MAX_BYTES, Budget
from voltswarm.readers.tables.text import decode, read_bytes

# The least that a file and a line count for, in bytes, so that many small ones use the budget up too.
_FILE_COST = 2000
_LINE_COST = 100
_CELL_BREAK = re.compile(r"\s*,\s*|\s+")
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}


def locate(name: str, folder: Path) -> Path:
    """Backslashes part folders, and letter case counts only where it tells two files apart."""
    name = name.replace("\\", "/")
    found = _in_any_case(folder, Path(name))
    if not os.path.exists(found) and re.match(r"[A-Za-z]:/", name):
        # A full path on the author's machine: its end may still lie beside the script.
        parts = name.split("/")
        tails = (_in_any_case(folder, Path(*parts[start:])) for start in range(1, len(parts)))
        return next((tail for tail in tails if os.path.exists(tail)), found)
    return found


def _in_any_case(folder: Path, path: Path) -> Path:
    for part in path.parts:
        if not os.path.exists(folder / part):
            with suppress(OSError):
                part = next(
                    (each for each in sorted(os.listdir(folder)) if each.lower() == part.lower()), part
                )
        folder = folder / part
    return folder


class Files:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._scripts: set[str] = set()
        self.guessed: dict[str, None] = {}  # the names of those whose code page is a guess

    def script(self, path: Path) -> list[str]:
        """The lines of a file whose every line takes work each time that it is read."""
        lines = self._lines(path)
        self._budget.commands.spend(len(lines))
        if os.path.realpath(path) in self._scripts:
            self._budget.repeated.spend(_FILE_COST + sum(max(len(line), _LINE_COST) for line in lines))
        self._scripts.add(os.path.realpath(path))
        return lines

    def column(self, path: Path, form: str, place: int, width: int, header: bool) -> list[float]:
        """A column of a data file, counted from 0. A binary file has `width` numbers to a row."""
        if form in _BINARY:
            content = self._content(path)
            rows = len(content) // np.dtype(_BINARY[form]).itemsize // width
            values = np.frombuffer(content, _BINARY[form], rows * width)[place::width].tolist()
        else:
            values = self._text_column(path, place, header)
        if not values:
            raise InputError(f"{path} holds no numbers")
        return values

    def _content(self, path: Path) -> bytes:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path} is not a file")
        content = read_bytes(path, limit=MAX_BYTES)
        self._budget.bytes.spend(max(len(content), _FILE_COST))
        return content

    def _lines(self, path: Path) -> list[str]:
        content = self._content(path)
        if content.count(0) < len(content) / 10:  # stray ones, as in EPRI's feeders, and not those of UTF-16
            content = content.replace(b"\0", b" ")
        text, guessed = decode(content, str(path))
        if guessed:
            self.guessed[path.name] = None
        return text.split("\n")

    def _text_column(self, path: Path, place: int, header: bool) -> list[float]:
        values = []
        for number, line in enumerate(self._lines(path), start=1):
            cells = _CELL_BREAK.split(line.strip().replace('"', ""), place + 1)
            if not any(cells) or (header and number == 1):
                continue
            try:
                values.append(float(cells[place]))
            except (ValueError, IndexError):
                raise InputError(f"{path}, line {number}: column {place + 1} should hold a number") from None
        return values
