"""From a master file to one list of commands that only build and solve a feeder.

An OpenDSS file is a script, which can also write files, load libraries and run programs. So the engine never
sees it. It is interpreted here, and what it defines is said anew in the few forms of `commands.py`.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from voltswarm.grid.errors import InputError, listing, suggestion
from voltswarm.readers.grids.opendss import commands
from voltswarm.readers.grids.opendss.budget import Budget
from voltswarm.readers.grids.opendss.definitions import Definitions, Target
from voltswarm.readers.grids.opendss.files import Files, locate
from voltswarm.readers.grids.opendss.variables import Variables
from voltswarm.readers.grids.opendss.vocabulary import named, vocabulary
from voltswarm.readers.grids.opendss.words import Word, number_in, spelled_out, split

MAX_DEPTH = 30
_PROTECTION = re.compile(r'new "?(fuse|relay|recloser)\.')


class Command(NamedTuple):
    text: str
    place: str


@dataclass
class Script:
    commands: list[Command] = field(default_factory=list)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _PlacedError(InputError):
    """Its message already names the file and line."""


def flatten(path: Path) -> Script:
    flattener = _Flattener(path.parent)
    flattener.read(path)
    flattener.script.commands = list(_without_protection(flattener.script.commands))
    if flattener.frequency:
        flattener.script.commands.insert(0, flattener.frequency)
    if flattener.skipped:
        skipped = [f"{what} ({place})" for what, place in flattener.skipped.items()]
        flattener.script.notes.append(f"skipped, as no part of the feeder's model: {listing(skipped)}")
    if flattener.files.guessed:
        names = listing(list(flattener.files.guessed))
        flattener.script.notes.append(f"not UTF-8, and so read as Windows-1252: {names}")
    return flattener.script


def _without_protection(script: list[Command]) -> Iterator[Command]:
    """A snapshot has no time, so a fuse, relay or recloser would trip at once, and hide an overload."""
    disabling: dict[str, Command] = {}
    for command in script:
        if defined := _PROTECTION.match(command.text):
            disabling[defined[1]] = Command(commands.enable(False, defined[1], "*"), command.place)
        elif command.text == "solve":
            yield from disabling.values()
        yield command
    yield from disabling.values()


class _Flattener:
    def __init__(self, folder: Path) -> None:
        self.script = Script()
        self.skipped: dict[str, str] = {}
        self.frequency: Command | None = None  # the one that sets it, which must come before all others
        self._budget = Budget()
        self.files = Files(self._budget)
        self._variables = Variables(self._budget.repeated)
        self._definitions = Definitions(self.files, self._budget, self._emit, self._skip)
        self._folder = folder
        self._open_files: list[str] = []
        self._place = ""
        self._has_circuit = False
        self._allows_duplicates = False
        self._kind = ""  # of an object that is named without one
        self._active: Target | None = None  # the object that `~` goes on with

    def read(self, path: Path) -> None:
        if os.path.realpath(path) in self._open_files:
            raise InputError(f"{path} redirects to itself")
        if len(self._open_files) >= MAX_DEPTH:
            raise InputError(f"files are nested deeper than the limit of {MAX_DEPTH}")
        self._open_files.append(os.path.realpath(path))
        self._folder = path.parent
        in_comment = False
        for number, line in enumerate(self.files.script(path), start=1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            self._place = f"{path}, line {number}"
            try:
                self._take(split(" ".join(re.sub(r"^\s*~", "~ ", line).split())))
            except _PlacedError:
                raise
            except InputError as error:
                raise _PlacedError(f"{path}, line {number}: {error}") from None
        self._open_files.pop()

    def _take(self, words: list[Word]) -> None:
        if not words:
            return
        first, *rest = words
        if first.name:  # as in `Load.s860.vminpu=0.85`
            target, _, name = self._variables.expanded(first.name).lower().rpartition(".")
            if target:
                self._select(target)
            self._define("edit", [Word(name, first.text), *rest])
            return
        verbs = vocabulary().verbs
        word = self._value(first)
        verb = spelled_out(word.lower(), verbs)
        if verb is None:
            raise InputError(f"'{word[:40]}' is not an OpenDSS command{suggestion(word[:40].lower(), verbs)}")
        if not (self._on_object(verb, rest) or self._on_file(verb, rest) or self._on_circuit(verb, rest)):
            self._skip(verb)

    def _on_object(self, verb: str, words: list[Word]) -> bool:
        if verb == "new":
            self._new(self._first(words, verb), words[1:])
        elif verb == "edit":
            self._select(self._first(words, verb))
            self._define("edit", words[1:])
        elif verb in ("more", "m", "~"):
            self._define("edit", words)
        elif verb == "batchedit":
            self._active = Target(*self._kind_and_name(self._first(words, verb)))
            self._define("batchedit", words[1:])
            self._active = None
        elif verb == "select":
            self._select(self._first(words, verb))
        elif verb in ("open", "close"):
            target = self._select(self._first(words, verb))
            numbers = [self._whole_number(word) for word in words[1:3]]
            self._emit(commands.switch(verb == "close", target.kind, target.name, numbers))
        elif verb in ("enable", "disable"):
            target = self._select(self._first(words, verb))
            self._emit(commands.enable(verb == "enable", target.kind, target.name))
        elif verb in ("remove", "reconductor", "rephase"):
            raise InputError(f"the command '{verb}' is not supported; edit or disable the elements instead")
        else:
            return False
        return True

    def _on_file(self, verb: str, words: list[Word]) -> bool:
        if verb in ("redirect", "compile"):
            self._redirect(self._first(words, verb), stay=verb == "compile")
        elif verb == "cd":
            self._change_folder(self._first(words, verb))
        elif verb in ("buscoords", "latlongcoords"):
            self._read_coordinates(self._first(words, verb), latitude_first=verb == "latlongcoords")
        else:
            return False
        return True

    def _on_circuit(self, verb: str, words: list[Word]) -> bool:
        if verb in ("set", "solve"):
            self._set(words)
        if verb in commands.STEPS:
            self._emit(verb)
        elif verb in ("clear", "clearall"):
            self._clear()
        elif verb == "var":
            for word in words:
                self._variables.define(word)
        elif verb == "setbusxy":
            given = {word.name[:1] or key: self._value(word) for key, word in zip("bxy", words, strict=False)}
            self._place_bus([given.get(key, "") for key in "bxy"])
        elif verb == "setkvbase":
            kv = self._first(words[1:], "setkvbase with a bus")
            self._emit(commands.set_base(self._value(words[0]), kv, to_neutral=words[1].name == "kvln"))
        else:
            return verb == "set"
        return True

    def _emit(self, command: str) -> None:
        self.script.commands.append(Command(command, self._place))

    def _skip(self, what: str) -> None:
        self.skipped.setdefault(what, os.path.basename(self._place))

    def _value(self, word: Word) -> str:
        return self._variables.expanded(word.value)

    def _first(self, words: list[Word], verb: str) -> str:
        if not words:
            raise InputError(f"'{verb}' needs a name or value after it")
        return self._value(words[0])

    def _whole_number(self, word: Word) -> int:
        number = number_in(self._value(word) or "0")
        if not 0 <= number < 1000:
            raise InputError(f"'{word.value[:40]}' is not the number of a terminal or conductor")
        return round(number)

    def _clear(self) -> None:
        """The base frequency survives it."""
        if self._has_circuit:
            self.script.notes = ["the script builds more than one circuit, and the last is taken"]
        self.script.commands.clear()
        self.script.coordinates.clear()
        self._definitions = Definitions(self.files, self._budget, self._emit, self._skip)
        self._has_circuit = False
        self._allows_duplicates = False
        self._active = None

    def _redirect(self, name: str, stay: bool) -> None:
        folder = self._folder
        path = locate(name, folder)
        if not os.path.isfile(path) and os.path.isfile(with_suffix := locate(f"{name}.dss", folder)):
            path = with_suffix
        self.read(path)
        self._folder = path.parent if stay else folder

    def _change_folder(self, name: str) -> None:
        folder = locate(name, self._folder)
        if os.path.isdir(folder):
            self._folder = folder
        else:
            self._skip(f"the change to the missing folder {name}")

    def _set(self, words: list[Word]) -> None:
        for option, word in named(words, vocabulary().options, "option"):
            if option == "datapath":
                self._change_folder(self._value(word))
            elif option in ("element", "object"):
                self._select(self._value(word))
            elif option in ("type", "class"):
                self._kind_and_name(f"{self._value(word)}.")
            elif option == "defaultbasefrequency":
                self.frequency = Command(commands.set_option(option, self._value(word)), self._place)
                if self._has_circuit:
                    self.script.notes.append(
                        f"{self._place}: the base frequency is set after 'New Circuit', and is taken to hold "
                        "for the whole feeder"
                    )
            elif option is not None and option in commands.OPTIONS:
                self._emit(commands.set_option(option, self._value(word)))
                if option == "allowduplicates":
                    self._allows_duplicates = self._value(word).lower().startswith(("y", "t"))
            else:
                self._skip(f"set {option or word.name}")

    def _kind_and_name(self, text: str) -> tuple[str, str]:
        kind, dot, name = text.partition(".")
        if not dot:
            kind = self._kind
            name = text
        kind = kind.lower()
        kinds = vocabulary().properties
        if kind != "circuit" and kind not in kinds:
            raise InputError(
                f"'{kind[:40]}' is not a kind of OpenDSS object{suggestion(kind[:40], [*kinds])}"
            )
        self._kind = "vsource" if kind == "circuit" else kind
        return kind, name

    def _select(self, text: str) -> Target:
        kind, name = self._kind_and_name(text)
        if kind == "circuit":
            kind = "vsource"
            name = "source"
        self._active = self._definitions.of_kind(kind).setdefault(name.lower(), Target(kind, name))
        return self._active

    def _new(self, text: str, words: list[Word]) -> None:
        kind, name = self._kind_and_name(text)
        if kind == "circuit":
            self._has_circuit = True
            self._emit(commands.define("new", kind, name, self._properties(self._select(text), words, 1)))
            return
        others = self._definitions.of_kind(kind)
        is_element = "enabled" in vocabulary().properties[kind]
        if name.lower() in others and is_element and self._allows_duplicates:
            name = f"{name}~{len(others) + 1}"  # every later command must be able to name it
        self._active = others.setdefault(name.lower(), Target(kind, name))
        self._define("new", words)

    def _define(self, verb: Literal["new", "edit", "batchedit"], words: list[Word]) -> None:
        target = self._active
        if target is None:
            raise InputError("these properties belong to no object")
        copies = 1
        if verb == "batchedit":
            copies = max(len(self._definitions.of_kind(target.kind)), 1)
            self._budget.commands.spend(copies)
        properties = self._properties(target, words, copies)
        if verb == "batchedit":
            self._definitions.batch_points = max(self._definitions.batch_points, target.points)
        if properties or verb == "new":
            self._emit(commands.define(verb, target.kind, target.name, properties))

    def _properties(self, target: Target, words: list[Word], copies: int) -> list[commands.Property]:
        expanded = (Word(word.name, f"[{self._value(word)}]") for word in words)
        return self._definitions.properties(target, expanded, self._folder, copies)

    def _read_coordinates(self, name: str, latitude_first: bool) -> None:
        path = locate(name, self._folder)
        if not os.path.isfile(path):
            self.script.notes.append(f"{self._place}: the file of coordinates '{name}' is missing")
            return
        for line in self.files.script(path):
            cells = [word.value for word in split(line.replace(";", ","))][:3]
            self._place_bus(cells[:1] + cells[:0:-1] if latitude_first else cells)

    def _place_bus(self, cells: list[str]) -> None:
        with suppress(ValueError):  # a heading or a comment
            bus, x, y = cells
            if math.isfinite(float(x) + float(y)):
                self.script.coordinates[bus.lower().split(".")[0]] = (float(x), float(y))
