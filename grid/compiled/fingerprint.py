"""Short texts that change with anything that goes into a kernel's machine code.

That code includes every kernel that it calls, and the values of the constants that they read. numba's own
cache looks only at the kernel's own file, so after an upgrade in place it could run old code.
"""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

from voltswarm.grid.compiled.source import KernelSource, global_names


def fingerprint(kernel: KernelSource) -> str:
    return _digest([_how_kernels_are_compiled(), *_describe(kernel)])


def fingerprint_of_types(signature: tuple[Any, ...], processor: Any) -> str:
    return _digest([*map(_layout, signature), repr(processor)])


@cache
def _how_kernels_are_compiled() -> str:
    sources = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))]
    return _digest([str(sys.implementation.cache_tag), np.__version__, *sources])


def _layout(kind: Any) -> str:
    """An argument's type, with the names of its fields, since machine code finds a field by its place."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    items: Any = kind
    home = getattr(kind, "instance_class", tuple)
    return f"{home}{getattr(kind, 'fields', '')}{[_layout(item) for item in items]}"


def _digest(parts: list[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]


def _describe(value: Any) -> Iterator[str]:
    if isinstance(value, KernelSource):
        function = value.function
        yield f"{function.__module__} {sorted(value.fastmath)} {value.allocates} {function.__defaults__}"
        yield from _describe(function.__code__)
        for used in _globals_used(function.__code__, function.__globals__):
            yield from _describe(used)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts)
    elif isinstance(value, tuple):
        yield f"{len(value)} items {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif callable(value) or isinstance(value, ModuleType):
        yield f"{getattr(value, '__name__', '')} {getattr(value, '_fields', '')}"
    else:
        yield repr(value)


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """What the code reads from its module, or as `module.name` from another of ours."""
    for name in global_names(code):
        if name not in namespace:
            continue
        value = namespace[name]
        yield value
        if isinstance(value, ModuleType) and value.__name__.startswith("voltswarm."):
            yield from (vars(value)[member] for member in code.co_names if member in vars(value))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, namespace)
