"""The files that a script names: found as Windows would find them, and read within one budget."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.text import MEGABYTE, decode, read_bytes

MAX_BYTES = 100 * MEGABYTE
_LEAST_COST = 2000  # bytes, so that files which call each other many times use the budget up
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
    def __init__(self) -> None:
        self._spent = 0
        self.guessed: dict[str, None] = {}  # the names of those whose code page is a guess

    def content(self, path: Path) -> bytes:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path} is not a file")
        content = read_bytes(path, limit=MAX_BYTES)
        self._spent += max(len(content), _LEAST_COST)
        if self._spent > MAX_BYTES:
            raise InputError(
                f"the feeder's files are larger than the limit of {MAX_BYTES // MEGABYTE} MB in all"
            )
        return content

    def lines(self, path: Path) -> list[str]:
        content = self.content(path)
        if content.count(0) < len(content) / 10:  # stray ones, as in EPRI's feeders, and not those of UTF-16
            content = content.replace(b"\0", b" ")
        text, guessed = decode(content, str(path))
        if guessed:
            self.guessed[path.name] = None
        return text.split("\n")

    def columns(self, path: Path, form: str, wanted: list[int], header: bool = False) -> list[str]:
        """These columns of a data file, counted from 0, each as an OpenDSS array."""
        if form in _BINARY:
            content = self.content(path)
            width = max(wanted) + 1
            rows = len(content) // np.dtype(_BINARY[form]).itemsize // width
            table = (
                np.frombuffer(content, _BINARY[form], rows * width).reshape(rows, width)[:, wanted].tolist()
            )
        else:
            table = self._text_table(path, wanted, header)
        if not table:
            raise InputError(f"{path} holds no numbers")
        return [f"[{' '.join(map(repr, column))}]" for column in zip(*table, strict=True)]

    def _text_table(self, path: Path, wanted: list[int], header: bool) -> list[list[float]]:
        table = []
        for number, line in enumerate(self.lines(path), start=1):
            cells = re.split(r"\s*,\s*|\s+", line.strip().replace('"', ""))
            if not any(cells) or (header and number == 1):
                continue
            try:
                table.append([float(cells[column]) for column in wanted])
            except (ValueError, IndexError):
                places = " and ".join(str(column + 1) for column in wanted)
                raise InputError(f"{path}, line {number}: column {places} should hold a number") from None
        return table
