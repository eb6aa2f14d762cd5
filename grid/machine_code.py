"""Compiling kernels with numba, and keeping their machine code on disk.

A kernel's machine code includes that of every kernel it calls, and the values of the constants that they
read. numba's own cache looks only at the kernel's own file, so after an upgrade in place it could run old
code. Here the files are named after a *fingerprint* of all that goes into the code, and an old one is
never opened.

Processes that share the folder also share the work. One that compiles a kernel holds a lock on it, so that
others can wait for the result, or turn to another kernel.
"""

import hashlib
import inspect
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pickle import UnpicklingError
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba._dispatcher import compute_fingerprint
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from voltswarm.grid.kernel_source import KernelSource, global_names

# Division by zero gives inf, which the kernels test for. No fast-math flag here assumes finite values.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_EXAMPLE_OF = {float: 0.0, int: 0, bool: False}
_LONGEST_WAIT = 120  # seconds; the process that holds a lock may have been suspended
_log = logging.getLogger("voltswarm.compiling")


class MachineCode:
    """A kernel as Python calls it. `call` compiles or loads it for the types of its arguments."""

    def __init__(self, kernel: KernelSource) -> None:
        dispatcher: Any = numba.njit(**_options_of(kernel))(kernel.function)
        self._function = kernel.function
        self._entries: dict[bytes, Callable[..., Any]] = {}
        self.call: Callable[..., Any] = dispatcher
        self._load_or_compile = dispatcher.compile
        self._cache: _Cache | None = None
        with suppress(RuntimeError):  # no folder is writable
            self._cache = dispatcher._cache = _Cache(kernel, dispatcher.targetctx.codegen())
        dispatcher.compile = self._compile_in_turn

    def signature_of(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """Parameters beyond these arguments have the type that they are annotated with."""
        left_open = list(inspect.signature(self._function).parameters.values())[len(arguments) :]
        examples = [_EXAMPLE_OF[parameter.annotation] for parameter in left_open]
        return tuple(numba.typeof(argument) for argument in (*arguments, *examples))

    def entry_for(self, first_arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """The code for these first arguments. It checks no array's type, so it must be given just these."""
        types = compute_fingerprint(first_arguments)
        if types not in self._entries:
            self._entries[types] = self._compile_in_turn(self.signature_of(first_arguments))
        return self._entries[types]

    def compile_ahead(self, signature: tuple[Any, ...]) -> None:
        """Put the code for these types on disk, unless it is there or another process is at it."""
        if self._cache is None or self._cache.has(signature):
            return
        with self._cache.claim(signature, wait=0) as claimed:
            if claimed:
                self._load_or_compile(signature)

    def is_begun(self, signature: tuple[Any, ...]) -> bool:
        """Whether the code for these types is on disk, or some process is compiling it."""
        if self._cache is None:
            return False
        with self._cache.claim(signature, wait=0) as claimed:
            return not claimed or self._cache.has(signature)

    def _compile_in_turn(self, signature: Any) -> Any:
        if self._cache is None or self._cache.has(signature):
            return self._load_or_compile(signature)
        _log.info("%s is not compiled yet", self._cache.kernel_name)
        with self._cache.claim(signature, wait=_LONGEST_WAIT):
            return self._load_or_compile(signature)


def _options_of(kernel: KernelSource) -> dict[str, Any]:
    return _OPTIONS | {"fastmath": kernel.fastmath, "_nrt": kernel.allocates}


def is_cache_empty(neighbour: Callable[..., Any]) -> bool:
    """Whether no kernel in the folder of this function's file has been kept yet, though it could be."""
    try:
        folder = Path(FunctionCache(neighbour).cache_path)
    except RuntimeError:  # no folder is writable
        return False
    return not any(folder.glob("*.nbi"))


def for_kernels(kernel: KernelSource) -> Any:
    """The kernel as other kernels call it: without the unpacking of Python objects, which compiles slowly."""
    options: dict[str, Any] = _options_of(kernel) | {"no_cpython_wrapper": True}
    dispatcher: Any = numba.njit(**options)(kernel.function)
    template_for = dispatcher.get_call_template

    # numba would compile the kernel anew for each constant that it is called with.
    def template_for_any_value(arguments: Any, named: Any) -> Any:
        return template_for([numba.types.unliteral(argument) for argument in arguments], named)

    dispatcher.get_call_template = template_for_any_value
    return dispatcher


class _Cache(FunctionCache):
    """numba's cache, in numba's choice of folder, under the kernel's fingerprint."""

    def __init__(self, kernel: KernelSource, codegen: Any) -> None:
        super().__init__(kernel.function)
        self._codegen = codegen
        self._allocates = kernel.allocates
        self.kernel_name = f"{Path(kernel.function.__code__.co_filename).stem}.{kernel.function.__name__}"
        self._file_stem = f"{self.kernel_name}-{fingerprint(kernel)}"

    def has(self, signature: Any) -> bool:
        return Path(self.cache_path, f"{self._file_name(signature)}.nbi").exists()

    @contextmanager
    def claim(self, signature: Any, wait: float) -> Iterator[bool]:
        """Try for so many seconds to be the only process that compiles this, and say whether that worked."""
        from filelock import FileLock  # slow to import, and only compiling needs it

        path = Path(self.cache_path, f"{self._file_name(signature)}.lock")
        with ExitStack() as held:
            try:
                held.enter_context(FileLock(path, timeout=wait, poll_interval=0.01))
                claimed = True
            except (OSError, NotImplementedError):  # the time is up, or the file system has no locks
                claimed = False
            yield claimed

    def _index_key(self, signature: Any, codegen: Any) -> str:
        return _digest([*map(_layout, signature), repr(codegen.magic_tuple())])

    def _file_name(self, signature: Any) -> str:
        """Each signature has its own files, so two processes that compile at once cannot mix theirs up."""
        return f"{self._file_stem}-{self._index_key(signature, self._codegen)}"

    def _choose_file(self, signature: Any) -> None:
        self._cache_file = IndexDataCacheFile(self.cache_path, self._file_name(signature), source_stamp=None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose_file(signature)
        try:
            # numba would first import and register all that it can compile. Loading needs less than that.
            if self._allocates:
                rtsys.initialize(context)
            found = self._load_overload(signature, context)
        except (OSError, EOFError, UnpicklingError, AttributeError, ImportError):
            found = None  # the file is damaged, or names a class that has gone
            with suppress(OSError):
                self.flush()
        if found is None:
            _log.info("compiling %s", self.kernel_name)
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        self._choose_file(signature)
        _drop_bitcode(result)
        with suppress(OSError):  # a full disk costs only the next process's time
            super().save_overload(signature, result)
            for file in Path(self.cache_path).glob(f"{self.kernel_name}-*"):
                if not file.name.startswith(self._file_stem):
                    file.unlink()


def _drop_bitcode(result: Any) -> None:
    """Beside machine code, numba keeps bitcode for other kernels to inline, and parsing it is slow.

    Ours inline the copy from `for_kernels`. So loading needs only the names of the entry points.
    """
    names = (result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name)
    stubs = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in names)
    result.library._shared_module = parse_assembly(stubs)


def _layout(kind: Any) -> str:
    """An argument's type, with the names of its fields, since machine code finds a field by its place."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    items: Any = kind
    home = getattr(kind, "instance_class", tuple)
    return f"{home}{getattr(kind, 'fields', '')}{[_layout(item) for item in items]}"


def fingerprint(kernel: KernelSource) -> str:
    """A short text that changes with the kernel, the kernels that it calls and the constants they read."""
    return _digest([repr(_OPTIONS), sys.implementation.cache_tag, np.__version__, *_describe(kernel)])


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
