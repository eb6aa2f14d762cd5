"""Private copies of the OpenDSS engine, which open no window and run no program."""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from dss import DSS, DSSException

from voltswarm.grid.errors import InputError

Engine: TypeAlias = Any  # dss.IDSS, whose annotations are incomplete
_CONTROLS_HUNT = 485  # the number of that error
# dss-python never frees an engine, so those whose work is done are emptied, and serve again.
_idle: list[Engine] = []


def empty_engine(owner: object = None) -> Engine:
    """With an `owner`, the engine is taken back when that is gone. Without one it lasts for ever."""
    try:
        engine = _idle.pop()
    except IndexError:
        engine = _new_engine()
    if owner is not None:
        weakref.finalize(owner, _take_back, engine).atexit = False
    return engine


def _take_back(engine: Engine) -> None:
    engine.ClearAll()
    engine.Text.Command = "set defaultbasefrequency=60"  # this alone outlasts a circuit
    _idle.append(engine)


def _new_engine() -> Engine:
    DSS.AllowChangeDir = False
    with _same_folder():
        engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.AllowDOScmd = False
    engine.AllowEditor = False
    engine.AllowForms = False
    return engine


def build_engine(script: str, owner: object = None) -> Engine:
    """A fresh engine that has run a circuit's script, and so holds the feeder in its solved state."""
    engine = empty_engine(owner)
    for number, command in enumerate(script.splitlines(), start=1):
        run(engine, command, f"the feeder's script, line {number}")
    return engine


def run(engine: Engine, command: str, place: str) -> bool:
    """False if the command was a solution in which the controls did not settle."""
    try:
        engine.Text.Command = command
    except DSSException as error:
        if error.args[0] == _CONTROLS_HUNT:
            return False
        raise InputError(f"{place}: OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None
    return True


@contextmanager
def _same_folder() -> Iterator[None]:
    """A new engine may move the process to the folder in which the library was loaded."""
    folder = os.getcwd()
    try:
        yield
    finally:
        if os.getcwd() != folder:
            os.chdir(folder)
