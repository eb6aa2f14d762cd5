"""Making several calls of kernels as one, for a caller that reuses its arrays.

Handing an array from Python to machine code takes about as long as a small kernel runs, and a zone's pass
hands over dozens. A *program* does that once: it writes each call into a *frame*, and machine code then goes
from frame to frame. The arrays must therefore be changed in place, and never replaced.
"""

import inspect
from array import array
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import groupby
from struct import Struct
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from voltswarm.grid.compiled import Call, is_plain_python_first

Step: TypeAlias = Call | Callable[[], Any] | list["Step"]
Program: TypeAlias = Callable[..., tuple[Any, ...]]

_struct_of = lru_cache(1024)(Struct)  # most zones have the same programs


def program(*steps: Step) -> Program:
    """A function that takes these steps in turn, until one raises.

    Its arguments are those that the calls leave open, in their order. It returns all that the steps return,
    in one flat tuple.
    """
    flat = list(_flattened(steps))
    parts: list[_Part] = []
    for is_call, group in groupby(flat, key=lambda step: isinstance(step, Call)):
        neighbours: list[Any] = list(group)
        if not is_call:
            parts += [_Part(step, takes=0) for step in neighbours]
        elif is_plain_python_first():
            parts += map(_interpreted, neighbours)
        else:
            frames = _Frames(neighbours)
            if len(neighbours) == len(flat):
                return frames.run
            parts.append(_Part(frames.run, frames.takes))
    return _Parts(parts).run


def _flattened(steps: Iterable[Step]) -> Iterator[Step]:
    for step in steps:
        if isinstance(step, list):
            yield from _flattened(step)
        else:
            yield step


class _Frames:
    """Calls that follow one another in memory."""

    __slots__ = ("_end", "_kept_alive", "_left_open", "_results", "_run", "_start", "_words", "takes")

    def __init__(self, calls: list[Call]) -> None:
        written = bytearray()
        results = "="
        self._left_open: list[tuple[Callable[..., None], int]] = []
        for kernel, arguments in calls:
            frame = kernel.framed_code.frame_for(arguments)
            self._left_open += [(write, len(written) + offset) for write, offset in frame.left_open]
            results += frame.results
            written += frame.filled(arguments)
        self.takes = len(self._left_open)
        self._words = array("q", written)
        self._start = self._words.buffer_info()[0]
        self._end = self._start + len(written)
        self._results = _struct_of(results).unpack
        self._run = _runner()
        self._kept_alive = _owners(argument for call in calls for argument in call.arguments)

    def run(self, *given: Any) -> tuple[Any, ...]:
        if len(given) != self.takes:
            raise TypeError(f"the program takes {self.takes} arguments, and was given {len(given)}")
        words = self._words
        if given:
            for number, (write, offset) in enumerate(self._left_open):
                write(words, offset, given[number])
        self._run(self._start, self._end)
        return self._results(words)


@cache
def _runner() -> Callable[[int, int], None]:
    from voltswarm.grid.compiled.runner import run_frames  # it imports numba

    return run_frames.unchecked(0, 0)


def _owners(arguments: Iterable[Any]) -> tuple[Any, ...]:
    """Of the arrays' memory. A frame has only addresses, and a view itself is not needed."""
    arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
    owners = [each if each.base is None else each.base for each in arrays]
    return tuple({id(owner): owner for owner in owners}.values())


class _Part(NamedTuple):
    run: Callable[..., Any]
    takes: int  # arguments


def _interpreted(call: Call) -> _Part:
    kernel, arguments = call
    parameters = inspect.signature(kernel.function).parameters
    return _Part(kernel.interpreted_step(arguments), takes=len(parameters) - len(arguments))


class _Parts(NamedTuple):
    """Steps of which some run in Python."""

    parts: list[_Part]

    def run(self, *given: Any) -> tuple[Any, ...]:
        results: list[Any] = []
        for part, takes in self.parts:
            result = part(*given[:takes])
            given = given[takes:]
            if isinstance(result, tuple):
                results += result
            elif result is not None:
                results.append(result)
        return tuple(results)
