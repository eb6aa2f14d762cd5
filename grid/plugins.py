"""Plug-ins: a user's own classes, which a scenario names as `file.py:Class` or `module:Class`.

Each kind, such as a consensus algorithm, is a subclass of `Plugin` that declares its methods. Whoever runs
one takes three steps. `find_plugin` loads the class and checks the scenario's parameters against it, before
time starts. `start_plugin` makes the instance for one bus. Each call of it goes inside `blamed`, together
with the checks on its answer, so that a mistake ends in a message that names the user's line.

A worker or a deployment needs its own copy of the file, so each key that can name a plug-in is also listed
in `map_paths` of scenarios/reader.py.
"""

import inspect
import runpy
from abc import ABC
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from random import Random
from traceback import walk_tb
from typing import Any, ClassVar, TypeVar

from voltswarm.grid.errors import InputError, suggestion


class Plugin(ABC):
    """What every plug-in is told. The scenario's `parameters` are the keyword arguments of its `__init__`.

    Attributes:
        bus: The id of its bus, as text.
        neighbours: The ids of that bus's neighbours.
        random: Its own seeded stream. Draw all randomness from it, so that runs repeat.
    """

    plugin_kind: ClassVar[str]  # in words, for messages
    bus: str
    neighbours: Sequence[str]
    random: Random


_Kind = TypeVar("_Kind", bound=Plugin)


def file_of(name: str) -> str | None:
    """The file in a plug-in's name, if that has the form `file.py:Class`."""
    source = name.rpartition(":")[0]
    return source if source.endswith(".py") else None


def find_plugin(name: str, kind: type[_Kind], parameters: Mapping[str, Any] | None) -> type[_Kind]:
    """The class that `name` stands for, once it is known to be of that kind and to take the parameters."""
    what = f"{kind.plugin_kind} '{name}'"
    source, _, class_name = name.rpartition(":")
    if not source:
        raise InputError(f"{what}: name it as file.py:Class or module:Class")
    try:
        if file_of(name):
            found = _names_in(source, Path(source).stat().st_mtime_ns).get(class_name)
        else:
            found = resolve_name(name)
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        cause = f"{type(error).__name__}: {error}{_place(error, source)}"
        raise InputError(f"{what} cannot be loaded: {cause}") from error
    if not (inspect.isclass(found) and issubclass(found, kind)):
        raise InputError(f"{what}: {source} has no subclass {class_name} of voltswarm.{kind.__name__}")
    if inspect.isabstract(found):
        raise InputError(f"{what} lacks {', '.join(sorted(found.__abstractmethods__))}")
    check_parameters(what, found, parameters)
    return found


def check_parameters(what: str, found: type, parameters: Mapping[str, Any] | None) -> None:
    signature = inspect.signature(found)
    known = list(signature.parameters)
    for name in parameters or ():
        try:
            signature.bind_partial(**{name: None})
        except TypeError:
            hint = suggestion(name, known) or f"; it takes {', '.join(known) or 'none'}"
            raise InputError(f"{what} has no parameter '{name}'{hint}") from None
    try:
        signature.bind(**parameters or {})
    except TypeError as error:
        raise InputError(f"{what} is {error}; give it under parameters") from None


def start_plugin(
    found: type[_Kind], parameters: Mapping[str, Any] | None, bus: str, neighbours: Sequence[str], stream: str
) -> _Kind:
    """The instance for one bus. `stream` seeds it, and must hold the run's seed and the plug-in's purpose."""
    random = Random(f"{stream}/{bus}")
    plugin = found.__new__(found)
    with blamed(plugin, "__init__"):
        # These come first, so that `__init__` can use them, or take the names for its own purposes.
        for name, value in (("bus", bus), ("neighbours", tuple(neighbours))):
            if not hasattr(found, name):
                setattr(plugin, name, value)
        plugin.random = random
        found.__init__(plugin, **deepcopy(dict(parameters or {})))
        plugin.random = random  # no stream of its own making, which would not follow the seed
    return plugin


@contextmanager
def blamed(plugin: Plugin, method: str) -> Iterator[None]:
    """Turn any exception into an input error that names the method and the user's line."""
    try:
        yield
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        code = getattr(getattr(type(plugin), method), "__code__", None)
        place = ""
        if code is not None:
            # A wrong answer is refused after the method has returned, and then its first line stands in.
            place = _place(error, code.co_filename) or f", at {code.co_filename}:{code.co_firstlineno}"
        refusal = InputError(f"{type(error).__name__}: {error}")
        refusal.add_note(f"in {method}() of the {plugin.plugin_kind} {type(plugin).__name__}{place}")
        raise refusal from error


def _place(error: BaseException, file: str) -> str:
    """The last line of that file on the way to the error."""
    lines = [line for frame, line in walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
    return f", at {file}:{lines[-1]}" if lines else ""


@cache
def _names_in(path: str, _modified: int) -> dict[str, object]:
    return runpy.run_path(path)
