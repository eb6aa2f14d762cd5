"""The only commands that a user's script can become. None of them touches a file or runs a program.

Each is a fixed verb, the class and name of an object, and properties from `allowed.toml` under their full
names. So its meaning rests on nothing that the engine remembers, such as its active object. What the user
wrote stands only between double quotes, which it cannot close, and holds no "=" or "@", by which the engine
would take it for a file or a variable.
"""

import re
import tomllib
from collections.abc import Iterable
from importlib.resources import files
from typing import Literal, NamedTuple

from voltswarm.grid.errors import InputError

_ALLOWED = tomllib.loads((files(__package__) / "allowed.toml").read_text("utf-8"))
OPTIONS = frozenset(_ALLOWED["options"].split())
_PROPERTIES = {kind: frozenset(names.split()) for kind, names in _ALLOWED["properties"].items()}
_PROPERTIES["circuit"] = _PROPERTIES["vsource"]
_SHAPES = ("loadshape", "tshape", "priceshape")
_PLAIN = re.compile(r"[A-Za-z0-9_.+~*-]+")
_NOT_TEXT = re.compile(r"[=@\x00-\x1f\x7f\x85\u2028\u2029]")

# These take nothing, and work on the circuit in memory.
STEPS = (
    "solve",
    "calcvoltagebases",
    "buildy",
    "init",
    "allocateloads",
    "makebuslist",
    "reprocessbuses",
    "setloadandgenkv",
    "makeposseq",
)


class Column(NamedTuple):
    """Numbers from a data file, which the engine is given once however many shapes use them."""

    number: int
    points: int

    def __str__(self) -> str:
        return f"@column{self.number}"


Property = tuple[str, str | float | Column]


def is_allowed(kind: str, name: str, value: object) -> bool:
    if kind in _SHAPES and name == "action":
        return value == "normalize"
    return name in _PROPERTIES.get(kind, ())


def define(
    verb: Literal["new", "edit", "batchedit"], kind: str, name: str, properties: Iterable[Property]
) -> str:
    words = [verb, _target(kind, name)]
    for key, value in properties:
        if not is_allowed(kind, key, value):
            raise InputError(f"the property '{key}' of a {kind} is not supported")
        words.append(f"{key}={value if isinstance(value, Column) else _quoted(str(value))}")
    return " ".join(words)


def set_option(option: str, value: str) -> str:
    if option not in OPTIONS:
        raise InputError(f"the option '{option}' is not supported")
    return f"set {option}={_quoted(value)}"


def switch(closed: bool, kind: str, name: str, terminal_and_conductor: Iterable[int]) -> str:
    numbers = (f"{number:d}" for number in terminal_and_conductor)
    return " ".join(["close" if closed else "open", _target(kind, name), *numbers])


def enable(enabled: bool, kind: str, name: str) -> str:
    return f"{'enable' if enabled else 'disable'} {_target(kind, name)}"


def set_base(bus: str, kv: str | float, to_neutral: bool) -> str:
    return f"setkvbase bus={_quoted(bus)} {'kvln' if to_neutral else 'kvll'}={_quoted(str(kv))}"


def store(column: Column, values: Iterable[float]) -> str:
    return f'var {column}="{" ".join(repr(float(value)) for value in values)}"'


def _target(kind: str, name: str) -> str:
    if kind not in _PROPERTIES:
        raise InputError(f"objects of the kind '{kind}' are not supported")
    return _quoted(f"{kind}.{name}")


def _quoted(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    if found := _NOT_TEXT.search(text):
        raise InputError(f"a name or value cannot hold {found[0]!r}, as {text[:40]!r} does")
    return '"' + text.replace('"', "'") + '"'
