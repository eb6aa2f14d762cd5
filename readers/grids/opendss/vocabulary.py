"""The engine's words, in its own order, which decides what an abbreviation or a position stands for."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache

from dss import DSSException

from voltswarm.grid.errors import InputError
from voltswarm.readers.grids.opendss.engine import empty_engine
from voltswarm.readers.grids.opendss.words import Word, spelled_out


class Vocabulary:
    def __init__(self) -> None:
        engine = empty_engine()
        engine.Text.Command = "new circuit.vocabulary"
        executive = engine.Executive
        self.verbs = [executive.Command(number + 1).lower() for number in range(executive.NumCommands)]
        self.options = [executive.Option(number + 1).lower() for number in range(executive.NumOptions)]
        self.properties: dict[str, list[str]] = {}
        for kind in engine.Classes:
            with suppress(DSSException):  # a control complains that it controls nothing
                engine.Text.Command = f"new {kind}.vocabulary"
            engine.SetActiveClass(kind)
            engine.ActiveClass.Name = "vocabulary"
            names = engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self.properties[kind.lower()] = [name.lower() for name in names]


@cache
def vocabulary() -> Vocabulary:
    """One for the process, so that reading many feeders takes no more memory than reading one."""
    return Vocabulary()


def named(words: Iterable[Word], names: Sequence[str], what: str) -> Iterator[tuple[str | None, Word]]:
    """Each word with its full name. One that has none takes the name after that of the word before it."""
    position = -1
    for word in words:
        if word.name:
            name = spelled_out(word.name, names)
            position = names.index(name) if name else position
            yield name, word
        elif (position := position + 1) < len(names):
            yield names[position], word
        elif word.value:
            raise InputError(f"the value '{word.value[:40]}' belongs to no {what}")
