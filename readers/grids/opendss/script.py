"""From a master file to one list of commands that only build and solve a feeder.

An OpenDSS file is a script, which can also write files, load libraries and run programs. So the engine never
sees the user's files. They are read here, the files that they name are inlined, and only the commands and
options that are listed below are passed on. Words are spelled out first, as the engine accepts abbreviations
and values given by position.
"""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dss import DSSException

from voltswarm.grid.errors import InputError, listing, suggestion
from voltswarm.readers.grids.opendss.engine import empty_engine
from voltswarm.readers.grids.opendss.files import Files, locate
from voltswarm.readers.grids.opendss.words import Word, spelled_out, split

MAX_DEPTH = 30
_PASSED_COMMANDS = re.compile(
    "select|enable|disable|open|close|calcvoltagebases|setkvbase|buildy|init|allocateloads|makebuslist|"
    "reprocessbuses|setloadandgenkv|makeposseq"
)
_PASSED_OPTIONS = re.compile(
    "type|element|class|object|terminal|bus|year|%growth|frequency|basefrequency|defaultbasefrequency|"
    "loadmodel|loadmult|genmult|(norm|emerg)v(min|max)pu|%normal|allowduplicates|voltagebases|algorithm|"
    "controlmode|maxcontroliter|maxiterations|miniterations|tolerance|defaultdaily|defaultyearly|"
    "allocationfactors|cfactors|numallociterations|cktmodel|pricesignal|pricecurve|earthmodel|"
    "neglectloady|longlinecorrection"
)
_LIBRARIES = ("usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata")
_DATA_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
_SHAPE_VALUES = {"loadshape": "mult", "tshape": "temp", "priceshape": "price"}
_CURVE_COLUMNS = {
    "xycurve": ["xarray", "yarray"],
    "growthshape": ["year", "mult"],
    "spectrum": ["harmonic", "%mag", "angle"],
}
_FILE_ARRAY = re.compile(r"""(?i)["']?(file|sngfile|dblfile)["']?\s*=""")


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
    if flattener.skipped:
        skipped = [f"{what} ({place})" for what, place in flattener.skipped.items()]
        flattener.script.notes.append(f"skipped, as no part of the feeder's model: {listing(skipped)}")
    if flattener.files.guessed:
        names = listing(list(flattener.files.guessed))
        flattener.script.notes.append(f"not UTF-8, and so read as Windows-1252: {names}")
    return flattener.script


class _Flattener:
    def __init__(self, folder: Path) -> None:
        self.script = Script()
        self.skipped: dict[str, str] = {}
        self._folder = folder
        self.files = Files()
        self._open_files: list[str] = []
        self._place = ""
        self._variables: dict[str, str] = {}
        self._class = ""
        self._object = ""
        self._uneven_shapes: set[str] = set()  # those with an hour for each point
        self._engine = empty_engine(owner=self)  # only to ask for its vocabulary
        self._engine.Text.Command = "new circuit.vocabulary"
        executive = self._engine.Executive
        self._verbs = [executive.Command(number + 1).lower() for number in range(executive.NumCommands)]
        self._options = [executive.Option(number + 1).lower() for number in range(executive.NumOptions)]
        self._classes = [name.lower() for name in self._engine.Classes]
        self._properties: dict[str, list[str]] = {}

    def read(self, path: Path) -> None:
        if os.path.realpath(path) in self._open_files:
            raise InputError(f"{path} redirects to itself")
        if len(self._open_files) >= MAX_DEPTH:
            raise InputError(f"files are nested deeper than the limit of {MAX_DEPTH}")
        self._open_files.append(os.path.realpath(path))
        self._folder = path.parent
        in_comment = False
        for number, line in enumerate(self.files.lines(path), start=1):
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
        if words[0].text.lower() == "var":
            self._variables |= {word.name: self._substituted(word).text for word in words[1:]}
            return
        first, *rest = map(self._substituted, words)
        if first.name:
            self._assign(first, rest)
            return
        verb = spelled_out(first.value.lower(), self._verbs)
        if verb is None:
            word = first.value[:40]
            raise InputError(f"'{word}' is not an OpenDSS command{suggestion(word.lower(), self._verbs)}")
        self._command(verb, rest)

    def _command(self, verb: str, words: list[Word]) -> None:
        if verb in ("new", "edit", "batchedit"):
            target = self._choose(_first(words, verb).value)
            self._emit(verb, target, *self._harmless(words[1:]))
        elif verb in ("more", "m", "~"):
            self._emit("~", *self._harmless(words))
        elif verb in ("redirect", "compile"):
            self._redirect(_first(words, verb).value, stay=verb == "compile")
        elif verb in ("clear", "clearall"):
            self._clear()
        elif verb in ("set", "solve"):
            self._set(words)
            if verb == "solve":
                self._emit("solve")
        elif verb == "cd":
            self._change_folder(_first(words, verb).value)
        elif verb in ("buscoords", "latlongcoords"):
            self._read_coordinates(_first(words, verb).value, latitude_first=verb == "latlongcoords")
        elif verb == "setbusxy":
            given = {word.name[:1] or key: word.value for key, word in zip("bxy", words, strict=False)}
            self._place_bus([given.get(key, "") for key in "bxy"])
        elif verb in ("remove", "reconductor", "rephase"):
            raise InputError(f"the command '{verb}' is not supported; edit or disable the elements instead")
        elif _PASSED_COMMANDS.fullmatch(verb):
            if verb in ("select", "open", "close", "enable", "disable"):
                self._choose(_first(words, verb).value)
            self._emit(verb, *map(self._inlined, words))
        else:
            self._skip(verb)

    def _emit(self, *words: object) -> None:
        self.script.commands.append(Command(" ".join(map(str, words)), self._place))

    def _skip(self, what: str) -> None:
        self.skipped.setdefault(what, os.path.basename(self._place))

    def _substituted(self, word: Word) -> Word:
        if not word.text.startswith("@"):
            return word
        variable, dot, tail = word.text.partition(".")
        return Word(word.name, self._variables.get(variable.lower(), variable) + dot + tail)

    def _clear(self) -> None:
        """The base frequency survives it."""
        commands = self.script.commands
        if any(command.text.lower().startswith("new circuit.") for command in commands):
            note = "the script builds more than one circuit, and the last is taken"
            self.script.notes = [note]
        self.script.commands = [
            each for each in commands if each.text.startswith("set defaultbasefrequency=")
        ]
        self.script.coordinates.clear()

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
        for option, word in _named(words, self._options, "option"):
            if option == "datapath":
                self._change_folder(word.value)
            elif option is not None and _PASSED_OPTIONS.fullmatch(option):
                if option in ("element", "object"):
                    self._choose(word.value)
                elif option in ("type", "class"):
                    self._choose(f"{word.value}.")
                self._emit("set", self._inlined(Word(option, word.text)))
            else:
                self._skip(f"set {option or word.name}")

    def _choose(self, target: str) -> str:
        """Make this the object that further properties belong to, and give its full name."""
        kind, dot, name = target.partition(".")
        if not dot:
            kind = self._class
            name = target
        kind = kind.lower()
        if kind != "circuit" and kind not in self._classes:
            raise InputError(f"'{kind}' is not a kind of OpenDSS object{suggestion(kind, self._classes)}")
        self._class = "vsource" if kind == "circuit" else kind
        self._object = "vsource.source" if kind == "circuit" else f"{kind}.{name}"
        if re.search(r"[\s,=!]|//", name):
            return f'''"{kind}.{name.replace('"', "")}"'''
        return f"{kind}.{name}"

    def _assign(self, first: Word, rest: list[Word]) -> None:
        """As in `Load.s860.vminpu=0.85`."""
        target, _, name = first.name.rpartition(".")
        start = f"edit {self._choose(target)}" if target else "~"
        self._emit(start, *self._harmless([Word(name, first.text), *rest]))

    def _property_names(self) -> list[str]:
        if not self._class:
            raise InputError("these properties belong to no object")
        if self._class not in self._properties:
            with suppress(DSSException):  # a control complains that it controls nothing
                self._engine.Text.Command = f"new {self._class}.vocabulary"
            names = self._engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self._properties[self._class] = [name.lower() for name in names]
        return self._properties[self._class]

    def _harmless(self, words: list[Word]) -> list[Word]:
        kept = []
        for name, word in _named(words, self._property_names(), "property"):
            if name is None:
                hint = suggestion(word.name, self._property_names())
                raise InputError(f"{self._object} has no property '{word.name}'{hint}")
            if not word.value:
                continue
            if name in ("interval", "sinterval", "minterval"):
                self._uneven_shapes.discard(self._object.lower())
                if re.fullmatch(r"[0.]+", word.value):
                    self._uneven_shapes.add(self._object.lower())
            if name in _DATA_FILES:
                kept += self._data_columns(name, word.value)
            elif name in (*_LIBRARIES, "debugtrace", "memorymapping") or self._writes(name, word):
                self._skip(f"{self._class} {name}")
            else:
                kept.append(self._inlined(Word(name, word.text)))
        return _within_data(kept) if self._class in _SHAPE_VALUES else kept

    def _writes(self, name: str, word: Word) -> bool:
        if name != "action":
            return False
        if self._class in _SHAPE_VALUES:
            return not word.value.lower().startswith("n")  # all but `normalize` save the shape
        return self._class in ("monitor", "energymeter")

    def _data_columns(self, form: str, file: str) -> list[Word]:
        names = _CURVE_COLUMNS.get(self._class)
        if names is None:
            names = ["hour"] if self._object.lower() in self._uneven_shapes else []
            names += ["mult", "qmult"] if form == "pqcsvfile" else [_SHAPE_VALUES[self._class]]
        arrays = self.files.columns(locate(file, self._folder), form, list(range(len(names))))
        return list(map(Word, names, arrays))

    def _inlined(self, word: Word) -> Word:
        """As in `mult=(file=day.csv, col=2, header=yes)`."""
        if not _FILE_ARRAY.match(word.value):
            return word
        source, *options = split(word.value)
        given = {option.name[:1]: option.value.lower() for option in options}
        column = given.get("c", "1")
        if not re.fullmatch(r"[1-9]\d{0,5}", column):
            raise InputError(f"'{column}' is not the number of a column")
        header = given.get("h", "no").startswith(("y", "t"))
        path = locate(source.value, self._folder)
        return Word(word.name, self.files.columns(path, source.name, [int(column) - 1], header)[0])

    def _read_coordinates(self, name: str, latitude_first: bool) -> None:
        path = locate(name, self._folder)
        if not os.path.isfile(path):
            self.script.notes.append(f"{self._place}: the file of coordinates '{name}' is missing")
            return
        for line in self.files.lines(path):
            cells = [word.value for word in split(line.replace(";", ","))][:3]
            self._place_bus(cells[:1] + cells[:0:-1] if latitude_first else cells)

    def _place_bus(self, cells: list[str]) -> None:
        with suppress(ValueError):  # a heading or a comment
            bus, x, y = cells
            if math.isfinite(float(x) + float(y)):
                self.script.coordinates[bus.lower().split(".")[0]] = (float(x), float(y))


def _within_data(words: list[Word]) -> list[Word]:
    """A shape has as many points as it states, or fewer if its data ends early."""
    counts = [
        len(word.value.replace(",", " ").split()) for word in words if word.name in _SHAPE_VALUES.values()
    ]
    stated = [int(word.value) for word in words if word.name == "npts" and word.value.isdecimal()]
    if not counts or not stated or stated[-1] <= counts[-1]:
        return words
    return [Word("npts", str(counts[-1])), *(word for word in words if word.name != "npts")]


def _first(words: list[Word], verb: str) -> Word:
    if not words:
        raise InputError(f"'{verb}' needs a name after it")
    return words[0]


def _named(words: list[Word], names: list[str], what: str) -> list[tuple[str | None, Word]]:
    """Each word with its full name. One that has none takes the name after that of the word before it."""
    named = []
    position = -1
    for word in words:
        if word.name:
            name = spelled_out(word.name, names)
            position = names.index(name) if name else position
        elif (position := position + 1) < len(names):
            name = names[position]
        elif word.value:
            raise InputError(f"the value '{word.value[:40]}' belongs to no {what}")
        else:
            continue
        named.append((name, word))
    return named
