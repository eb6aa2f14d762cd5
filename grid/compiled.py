"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Division by zero gives inf, which the kernels test for. No fast-math flag here assumes finite values.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and keep the machine code on disk if any cache folder is writable."""
    return _compile(function, fastmath={"contract"})


def compiled_sum(function: Callable[..., Any]) -> Callable[..., Any]:
    """Also let the compiler reorder additions, so that it vectorises a sum. Only for terms of one sign."""
    return _compile(function, fastmath={"contract", "reassoc"})


def _compile(function: Callable[..., Any], fastmath: set[str]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(fastmath=fastmath, **_OPTIONS)(function)
