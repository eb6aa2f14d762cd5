"""Keeping a folder to one writer, and getting what it wrote onto the disk."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from voltswarm.grid.errors import InputError

LOCK = ".lock"
_PATIENCE_S = 0.5  # readers take the lock for a moment, to test it or to mend timeline.csv
_ANY_USER = 0o666  # the file is empty, and the next writer may be a container's user


@contextmanager
def alone_with(folder: Path, what: str) -> Iterator[None]:
    """Refuse a second writer of the folder. The system frees the lock when its holder dies."""
    from filelock import FileLock, Timeout  # slow to load, and readers need none

    lock = FileLock(folder / LOCK, mode=_ANY_USER, thread_local=False)
    try:
        lock.acquire(timeout=_PATIENCE_S)
    except Timeout:
        raise InputError(f"{folder}: {what} is already running there") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def is_held(folder: Path) -> bool:
    """Whether a writer holds the folder, or might: one who may only read it cannot tell."""
    from filelock import FileLock, Timeout

    if not (folder / LOCK).exists():
        return False
    try:
        with FileLock(folder / LOCK, mode=_ANY_USER, blocking=False):
            return False
    except (Timeout, OSError):
        return True


@contextmanager
def writing_results(folder: Path) -> Iterator[None]:
    """Hold the folder of a run or a sweep. One that is made here goes again if nothing is put in it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder for the results")
    is_new = claim(folder)
    with alone_with(folder, "another run or sweep"):
        try:
            yield
        finally:
            if is_new:
                remove_if_empty(folder)


def claim(folder: Path) -> bool:
    """Make the folder, unless the name is taken. The system lets only one of several rivals succeed."""
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if os.path.lexists(folder):
            return False
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
    return True


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        if all(path.name == LOCK for path in folder.iterdir()):
            (folder / LOCK).unlink(missing_ok=True)
            folder.rmdir()


def sync(path: Path) -> None:
    """Return once a file's content, or a folder's list of names, would survive a power cut."""
    if not path.is_dir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    elif sys.platform != "win32":
        # As in SQLite, a file system that cannot do this for a folder is no reason to stop.
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
