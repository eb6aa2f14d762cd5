"""Keeping machine code on disk. Files are named after its `fingerprint`, so an old one is never opened.

Processes that share the folder also share the work. One that compiles a kernel holds a lock on it, so that
others can wait for the result, or turn to another kernel.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from voltswarm.grid.compiled.fingerprint import fingerprint, fingerprint_of_types
from voltswarm.grid.compiled.source import KernelSource

_log = logging.getLogger("voltswarm.compiling")


def is_cache_empty(neighbour: Callable[..., Any]) -> bool:
    """Whether no kernel in the folder of this function's file has been kept yet, though it could be."""
    try:
        folder = Path(FunctionCache(neighbour).cache_path)
    except RuntimeError:  # no folder is writable
        return False
    return not any(folder.glob("*.nbi"))


class _Contents(CompileResultCacheImpl):
    def reduce(self, result: Any) -> Any:
        """Without the Python objects of the functions that it calls.

        Kernels use none, and loading them would import much of numba's compiler.
        """
        _drop_bitcode(result)
        *parts, _ = super().reduce(result)
        return (*parts, ())


class Cache(FunctionCache):
    """numba's cache, in numba's choice of folder, under the kernel's fingerprint."""

    _impl_class = _Contents

    def __init__(self, kernel: KernelSource, codegen: Any, suffix: str) -> None:
        """The `suffix` tells apart the forms in which one kernel is compiled."""
        super().__init__(kernel.function)
        self._codegen = codegen
        self._allocates = kernel.allocates
        module = Path(kernel.function.__code__.co_filename).stem
        self.kernel_name = f"{module}.{kernel.function.__name__}{suffix}"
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
        return fingerprint_of_types(signature, codegen.magic_tuple())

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
        with suppress(OSError):  # a full disk costs only the next process's time
            super().save_overload(signature, result)
            for file in Path(self.cache_path).glob(f"{self.kernel_name}-*"):
                if not file.name.startswith(self._file_stem):
                    file.unlink()


def _drop_bitcode(result: Any) -> None:
    """Beside machine code, numba keeps bitcode for other kernels to inline, and parsing it is slow.

    Ours inline the copy from `for_kernels`. So loading needs only the names of the entry points.
    """
    names = [each.name for each in result.library.get_defined_functions() if each.linkage == Linkage.external]
    stubs = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in names)
    result.library._shared_module = parse_assembly(stubs)
