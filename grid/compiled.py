"""Kernels: the numerical inner loops, written in the part of Python that numba compiles.

A kernel becomes machine code at its first call, and numba is not imported before that. The code is kept on
disk, in a folder that `kernel_cache` chooses. With NUMBA_DISABLE_JIT=1 all kernels run as plain Python, for a
debugger.

Write kernels as plain loops, which compile in about 0.1 s. numba must first compile its own version of any
array operation: 0.3 s for `np.zeros`, 0.8 s for `a @ b`, and seconds for a copy between slices or a solve.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import update_wrapper
from pathlib import Path
from typing import Any

import numpy as np

from voltswarm.grid import kernel_cache

_log = logging.getLogger("voltswarm.compiling")
_unknown_to_numba: list["Kernel"] = []
_is_plain_python = ContextVar("is_plain_python", default=False)


class Kernel:
    """A function that Python and other kernels can call."""

    def __init__(self, function: Callable[..., Any], fastmath: set[str]) -> None:
        update_wrapper(self, function)
        self._function = function
        # Division by zero gives inf, which the kernels test for. No flag here assumes finite values.
        self._options: Any = {"error_model": "numpy", "fastmath": fastmath}
        self._dispatcher: Any = None
        self._folder: Path | None = None
        self._sealed_signatures = 0
        _unknown_to_numba.append(self)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        dispatcher = self._dispatcher
        if dispatcher is None:
            return self._first_call(*arguments, **named)
        result = dispatcher(*arguments, **named)
        # Other types of argument have added a file to the cache. Listing `signatures` would outlast a call.
        if self._folder and len(dispatcher.overloads) > self._sealed_signatures:
            self._sealed_signatures = len(dispatcher.overloads)
            with suppress(OSError):
                kernel_cache.seal(self._folder)
        return result

    def _first_call(self, *arguments: Any, **named: Any) -> Any:
        if _is_plain_python.get() or _numba_settings().DISABLE_JIT:
            with np.errstate(all="ignore"):  # as in machine code
                return _with_python_numbers(self._function(*arguments, **named))
        import numba

        while _unknown_to_numba:
            _unknown_to_numba.pop()._offer_to_other_kernels()
        with suppress(OSError):  # a read-only or full disk costs only time
            return self._first_call_with_cache(*arguments, **named)
        _log.info("compiling %s", self._function.__name__)
        self._folder = None
        self._dispatcher = numba.njit(nogil=True, **self._options)(self._function)
        return self._dispatcher(*arguments, **named)

    def _offer_to_other_kernels(self) -> None:
        from numba.extending import overload

        overload(self, jit_options=self._options, strict=False)(lambda *_, **__: self._function)

    def _first_call_with_cache(self, *arguments: Any, **named: Any) -> Any:
        import numba

        folder = kernel_cache.folder_for(
            self._function, f"{numba.__version__} {sorted(self._options['fastmath'])}"
        )
        with kernel_cache.checked(folder) as has_code:
            if not has_code:
                _log.info("compiling %s", self._function.__name__)
            # numba reads the setting here alone, so the user's own functions keep their folder.
            settings = _numba_settings()
            usual_folder = settings.CACHE_DIR
            settings.CACHE_DIR = str(folder)
            try:
                self._dispatcher = numba.njit(cache=True, nogil=True, **self._options)(self._function)
            finally:
                settings.CACHE_DIR = usual_folder
            self._folder = folder
            self._sealed_signatures = 1
            return self._dispatcher(*arguments, **named)


def _numba_settings() -> Any:
    import numba

    return numba.config


def _with_python_numbers(result: Any) -> Any:
    """Machine code returns Python's own numbers, never numpy's."""
    if isinstance(result, np.generic):
        return result.item()
    if type(result) is tuple:
        return tuple(map(_with_python_numbers, result))
    return result


def compiled(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, fastmath={"contract"})


def compiled_sum(function: Callable[..., Any]) -> Kernel:
    """Also let the compiler reorder additions, so that it vectorises a sum whose order does not matter."""
    return Kernel(function, fastmath={"contract", "reassoc"})


@contextmanager
def plain_python() -> Iterator[None]:
    """For a job that is done before its kernels could be loaded. Results agree to rounding."""
    token = _is_plain_python.set(True)
    try:
        yield
    finally:
        _is_plain_python.reset(token)
