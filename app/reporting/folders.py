"""Telling a run's folder from a sweep's."""

from pathlib import Path

from voltswarm.store import RECORD, REPORT, TIMELINE

_SWEEP_RECORD = "sweep.sqlite"


def folder_of(path: str | Path) -> Path:
    """The folder itself, also when one of its own files is named."""
    path = Path(path)
    names_a_file = path.name in (RECORD, REPORT, TIMELINE, _SWEEP_RECORD) and not path.is_dir()
    return path.parent if names_a_file else path


def is_sweep(folder: Path) -> bool:
    return (folder / _SWEEP_RECORD).is_file()
