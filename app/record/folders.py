"""Telling apart the folders of runs, sweeps and deployments, and what an interrupt leaves in one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from voltswarm.record.store import RECORD, REPORT, RUNS, SWEEP_RECORD, TIMELINE, run_folders


def folder_of(path: str | Path) -> Path:
    """The folder itself, also when one of its own files is named."""
    path = Path(path)
    names_a_file = path.name in (RECORD, REPORT, TIMELINE, SWEEP_RECORD) and not path.is_dir()
    return path.parent if names_a_file else path


def newest_in(folder: Path) -> Path:
    """The newest run of a deployment, given its folder or that of its runs; any other folder as it is."""
    if (folder / RECORD).exists() or not folder.is_dir():
        return folder
    return [folder, *run_folders(folder), *run_folders(folder / RUNS)][-1]


def is_sweep(folder: Path) -> bool:
    return (folder / SWEEP_RECORD).is_file()


@contextmanager
def on_interrupt(advice: Callable[[], str]) -> Iterator[None]:
    """Add to a Ctrl-C what was kept, and how to go on."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(advice())
        raise
