"""Running a kernel as plain Python, for as long as that is quicker than loading its machine code.

Work is counted in *steps*: the turns of the `range` loops in the kernel and in those that it calls.
A call is given up when the allowance runs out. It is also given up when Python raises where machine code
would go on, as on a division by zero. The arrays are then put back as they were, so that machine code can
make the same call from its start.
"""

from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numpy as np

from voltswarm.grid.compiled.source import KernelSource

ALLOWED_STEPS = 250_000  # these take about as long as importing numba and loading one kernel
_MOST_ELEMENTS = 20_000  # with larger arguments the allowance would soon be gone, and so be wasted
_STEPS_FOR_A_CALL = 10


class NeedsMachineCodeError(Exception):
    """The call was not made, and its arguments are unchanged."""


class Interpreter:
    """One kernel's function and what is left of its allowance."""

    def __init__(self, kernel: KernelSource) -> None:
        self._steps_left = ALLOWED_STEPS
        self._function = self._counting(kernel)

    def call(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        if self._steps_left <= 0:
            raise NeedsMachineCodeError
        arrays = list(_arrays_in((*arguments, *named.values())))
        if sum(array.size for array in arrays) > _MOST_ELEMENTS:
            raise NeedsMachineCodeError
        self._steps_left -= _STEPS_FOR_A_CALL
        saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
        try:
            with np.errstate(all="ignore"):
                return _with_python_numbers(self._function(*arguments, **named))
        except Exception:
            self._steps_left = 0
            for array, before in saved:
                array[...] = before
            raise NeedsMachineCodeError from None

    def _counting(self, kernel: KernelSource) -> Callable[..., Any]:
        """A copy of its function that counts its steps, and calls such copies of other kernels."""
        function = kernel.function
        names: dict[str, Any] = function.__globals__ | {"range": self._range}
        for name, callee in kernel.callees.items():
            names[name] = self._counting(callee)
        return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)

    def _range(self, *bounds: int) -> range:
        turns = range(*bounds)
        self._steps_left -= len(turns)
        if self._steps_left < 0:
            raise NeedsMachineCodeError
        return turns


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays_in(item)


def _with_python_numbers(result: Any) -> Any:
    """Machine code returns Python's own numbers, never numpy's."""
    if isinstance(result, np.generic):
        return result.item()
    if type(result) is tuple:
        return tuple(_with_python_numbers(item) for item in result)
    return result
