"""What a kernel is made from, whether it is then interpreted or compiled."""

import dis
from collections.abc import Callable
from functools import cache
from types import CodeType
from typing import Any

_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]
_PLACES_IN_A_BYTE = 128  # its lowest bit is a flag; with more names than these, a few too many are found


class KernelSource:
    """A Python function, LLVM's fast-math flags for it, and whether its own lines make arrays.

    Other threads go on while it runs, unless it `holds_gil`, Python's lock.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        fastmath: set[str],
        allocates: bool = False,
        holds_gil: bool = False,
    ) -> None:
        self.function = function
        self.fastmath = fastmath
        self.holds_gil = holds_gil
        self._allocates = allocates

    @property
    def callees(self) -> dict[str, "KernelSource"]:
        """The kernels that it calls by their bare names."""
        namespace = self.function.__globals__
        used = {name: namespace.get(name) for name in global_names(self.function.__code__)}
        return {name: value for name, value in used.items() if isinstance(value, KernelSource)}

    @property
    def allocates(self) -> bool:
        """Whether it makes an array, or may be handed one that another kernel has made."""
        return self._allocates or any(callee.allocates for callee in self.callees.values())


@cache
def global_names(code: CodeType) -> list[str]:
    """The names that the code reads from its module. `co_names` also has those of attributes.

    `dis.get_instructions` takes sixty times as long, which every command would feel.
    """
    steps = zip(code.co_code[::2], code.co_code[1::2], strict=True)
    loaded = {argument >> 1 for operation, argument in steps if operation == _LOAD_GLOBAL}
    return [name for place, name in enumerate(code.co_names) if place % _PLACES_IN_A_BYTE in loaded]
