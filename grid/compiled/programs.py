"""Making several calls of kernels as one, for a caller that reuses its arrays.

Handing an array from Python to machine code takes about as long as a small kernel runs, and a zone's pass
hands over dozens. A *program* does that once: it writes each call into a *frame*, and machine code then goes
from frame to frame. The arrays must therefore be changed in place, and never replaced.
"""

import inspect
from array import array
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from itertools import groupby
from struct import Struct
from typing import Any, NamedTuple, NoReturn, TypeAlias

from voltswarm.grid.compiled import Call, is_plain_python_first

Step: TypeAlias = Call | Callable[[], Any] | list["Step"]
Program: TypeAlias = Callable[..., tuple[Any, ...]]

_struct_of = lru_cache(1024)(Struct)  # most zones have the same programs


def program(*steps: Step) -> Program:
    """A function that takes these steps in turn, until one raises.

    Its arguments are those that the calls leave open, in their order. It returns all that the steps return,
    in one flat tuple.
    """
    flat = _flattened(steps)
    if not is_plain_python_first() and set(map(type, flat)) == {Call}:
        return _Frames(flat).run  # the usual case needs nothing between its caller and the frames
    parts: list[_Part] = []
    for kind, neighbours in groupby(flat, key=type):
        if kind is not Call:
            parts += [_Part(step, takes=0) for step in neighbours]
        elif is_plain_python_first():
            parts += map(_interpreted, neighbours)
        else:
            frames = _Frames(neighbours)
            parts.append(_Part(frames.run, frames.takes))
    return _Parts(parts).run


def _flattened(steps: Iterable[Step]) -> list[Any]:
    flat = []
    for step in steps:
        if isinstance(step, list):
            flat += _flattened(step)
        else:
            flat.append(step)
    return flat


class _Frames:
    """Calls that follow one another in memory."""

    __slots__ = ("_end", "_left_open", "_owners", "_results", "_run_frames", "_start", "_words", "takes")

    def __init__(self, calls: Iterable[Call]) -> None:
        written = bytearray()
        results = "="
        left_open = []
        owners: list[Any] = []
        for kernel, arguments in calls:
            frame = kernel.framed_code.frame_for(arguments)
            for write, offset in frame.left_open:
                left_open.append((write, len(written) + offset))
            results += frame.results
            written += frame.filled(arguments, owners)
        self.takes = len(left_open)
        self._left_open = tuple(left_open)
        self._owners = tuple(owners)
        self._words = array("q", written)
        self._start = self._words.buffer_info()[0]
        self._end = self._start + len(written)
        self._results = _struct_of(results).unpack
        self._run_frames = _runner()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a program cannot be copied, since it holds the addresses of its arrays")

    @property
    def run(self) -> Program:
        return self._run_with if self.takes else self._run_as_written

    def _run_as_written(self) -> tuple[Any, ...]:
        self._run_frames(self._start, self._end)
        return self._results(self._words)

    def _run_with(self, *given: Any) -> tuple[Any, ...]:
        if len(given) != self.takes:
            raise TypeError(f"the program takes {self.takes} arguments, and was given {len(given)}")
        for number, (write, offset) in enumerate(self._left_open):
            write(self._words, offset, given[number])
        return self._run_as_written()


@cache
def _runner() -> Callable[[int, int], None]:
    from voltswarm.grid.compiled.runner import run_frames  # it imports numba

    return run_frames.unchecked(0, 0)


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
