"""Where a kernel's machine code is kept, and whether it can be trusted.

numba notices a change only in the kernel's own file, and it runs whatever it finds on disk. So each kernel
has a folder that is named by a hash of all the source that it can depend on, with a checksum of its files.
"""

import hashlib
import inspect
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_CHECKSUM = "checksum"


def folder_for(function: Callable[..., Any], compiler: str) -> Path:
    """Under NUMBA_CACHE_DIR if that is set, or else beside the source, or else in the user's cache."""
    import platformdirs

    source_folder = Path(inspect.getfile(function)).resolve(strict=True).parent
    root = source_folder / "__pycache__"
    if not os.access(source_folder, os.W_OK):
        root = platformdirs.user_cache_path("voltswarm")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or root)
    version = _hash(compiler.encode(), _all_source_behind(function.__module__))
    # Installations that share a root must not remove each other's code.
    installation = _hash(bytes(source_folder), sys.version.encode())
    module = function.__module__.rpartition(".")[2]
    return root / f"{module}.{function.__name__}-{installation}" / version


@contextmanager
def checked(folder: Path) -> Iterator[bool]:
    """Lock the folder, and say whether it has sound code. If not, it is emptied and older versions go too.

    Another process that needs the same kernel waits, and then finds it compiled.
    """
    from filelock import FileLock  # slow to import

    folder.parent.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder.parent}.lock"):
        checksum = folder / _CHECKSUM
        is_sound = checksum.is_file() and checksum.read_bytes() == _checksum_of(folder)
        if not is_sound:
            shutil.rmtree(folder.parent, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
        try:
            yield is_sound
        finally:
            seal(folder)


def seal(folder: Path) -> None:
    """Vouch for the files that are in the folder now."""
    (folder / _CHECKSUM).write_bytes(_checksum_of(folder))


def _checksum_of(folder: Path) -> bytes:
    return _hash(*(file.read_bytes() for file in sorted(folder.rglob("*.nb[ic]")))).encode()


def _hash(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


@cache
def _all_source_behind(name: str) -> bytes:
    """A module's source, the constants that it imports, and the same of each module whose kernels it uses."""
    module = sys.modules[name]
    parts = [Path(inspect.getfile(module)).read_bytes()]
    for value in vars(module).values():
        if isinstance(value, int | float | complex | np.ndarray):
            parts.append(repr(value).encode())
        elif inspect.isclass(value):
            parts.append(repr(getattr(value, "_fields", ())).encode())  # a named tuple's are read by position
        elif inspect.ismodule(value) and any(map(_is_kernel, vars(value).values())):
            parts.append(_all_source_behind(value.__name__))
        elif _is_kernel(value) and value.__module__ != name:
            parts.append(_all_source_behind(value.__module__))
    return _hash(*parts).encode()


def _is_kernel(value: object) -> bool:
    return type(value).__name__ == "Kernel"
