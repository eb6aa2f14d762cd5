"""A sweep's record. Each run is committed as it ends, so a killed sweep keeps all that it finished."""

import sqlite3
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from voltswarm.grid.errors import InputError
from voltswarm.record.database import cannot_write, read_meta, snapshot, transaction, write_meta
from voltswarm.record.jsontext import to_json
from voltswarm.record.locks import claim, writing_results
from voltswarm.record.store import RECORD as RUN_RECORD
from voltswarm.record.store import REPORT, SWEEP_RECORD, numbered_folders, remove_exports
from voltswarm.sweeps.design import Design
from voltswarm.sweeps.jobs import Job, Outcome

FORMAT_VERSION = 1
RECORD = SWEEP_RECORD
RUNS = "runs.csv"
STATISTICS = "statistics.csv"
DIFFERENCES = "differences.csv"
_DERIVED = (RUNS, STATISTICS, DIFFERENCES, REPORT)
_SCHEMA = f"""
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE combinations (combination INTEGER PRIMARY KEY, labels TEXT NOT NULL, scenario TEXT NOT NULL);
CREATE TABLE runs (
    combination INTEGER, seed INTEGER, scores TEXT NOT NULL, error TEXT, PRIMARY KEY (combination, seed)
);
PRAGMA user_version = {FORMAT_VERSION};
"""


def opened(folder: Path) -> AbstractContextManager[sqlite3.Connection]:
    # Not read-only, since a commit that a kill cut short has to be rolled back.
    return snapshot(folder / RECORD, "sweep", FORMAT_VERSION, mode="rw", timeout=60)


def default_folder(design: Design) -> Path:
    """The first of runs/NAME-sweep, runs/NAME-sweep-2, … that can be claimed or holds this very sweep."""

    def suits(folder: Path) -> bool:
        if claim(folder):
            return True
        with suppress(InputError):
            return _difference(folder, design) is None
        return False

    stem = f"{design.name}-sweep" if design.name != "sweep" else design.name
    return next(filter(suits, numbered_folders("runs", stem)))


def check_folder(folder: Path, design: Design, overwrite: bool) -> None:
    """Refuse a folder that holds anything of ours but an earlier part of the same sweep."""
    advice = "choose another --out, or pass --overwrite"
    if (folder / RUN_RECORD).exists():
        raise InputError(f"{folder} holds a single run; choose another --out")
    if overwrite:
        return
    if not (folder / RECORD).exists():
        if taken := [name for name in _DERIVED if (folder / name).exists()]:
            raise InputError(f"{folder} already holds {taken[0]}; {advice}")
    elif difference := _difference(folder, design):
        raise InputError(f"{folder} holds a sweep that differs in its {difference}; {advice}")


def _difference(folder: Path, design: Design) -> str | None:
    with opened(folder) as database:
        meta = read_meta(database)
    differences = [part for part, value in design.identity.items() if meta["identity"].get(part) != value]
    if not set(meta["seeds"]) <= set(design.seeds):
        differences.append("seeds (they can be added to, but not removed)")
    return next(iter(differences), None)


class SweepWriter:
    """Starts or resumes the record in a folder, which it holds until it is closed."""

    def __init__(self, folder: Path, design: Design, overwrite: bool) -> None:
        self._record = folder / RECORD
        with ExitStack() as stack:
            stack.enter_context(writing_results(folder))
            check_folder(folder, design, overwrite)
            try:
                if overwrite or not self._record.exists():
                    _create(self._record, design)
                self._database = stack.enter_context(closing(sqlite3.connect(self._record, timeout=60)))
                with self._database as database:
                    _describe(database, design)
                _remove_derived(folder)
            except (OSError, sqlite3.OperationalError) as error:
                raise cannot_write(self._record, error) from error
            self._held = stack.pop_all()

    def succeeded(self) -> set[tuple[int, int]]:
        """Combination and seed of the runs that need no repeat. Failed ones get another try."""
        return set(self._database.execute("SELECT combination, seed FROM runs WHERE error IS NULL"))

    def add(self, job: Job, outcome: Outcome) -> None:
        with transaction(self._database, self._record) as database:
            row = job.combination, job.seed, to_json(outcome.scores), outcome.error
            database.execute("REPLACE INTO runs VALUES (?, ?, ?, ?)", row)

    def close(self) -> None:
        self._held.close()


def _remove_derived(folder: Path) -> None:
    """They would be out of date if this sweep were killed."""
    for name in _DERIVED:
        (folder / name).unlink(missing_ok=True)


def _create(record: Path, design: Design) -> None:
    """Under another name first, so that a kill never leaves half a record."""
    with TemporaryDirectory(dir=record.parent, prefix=".new-") as scratch:
        with closing(sqlite3.connect(Path(scratch, RECORD))) as database, database:
            database.executescript(f"BEGIN; {_SCHEMA}")
            _describe(database, design)
        _remove_derived(record.parent)
        if record.exists():
            remove_exports(record.parent)
        for old in (record, record.with_name(f"{RECORD}-journal")):
            old.unlink(missing_ok=True)
        Path(scratch, RECORD).rename(record)


def _describe(database: sqlite3.Connection, design: Design) -> None:
    study = design.study
    meta: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": design.name,
        "identity": design.identity,
        "axes": {axis.name: axis.labels for axis in design.axes},
        "seeds": design.seeds,
        **study.model_dump(include={"question", "note", "job", "transport", "max_rounds", "metrics", "pool"}),
    }
    write_meta(database, meta)
    database.executemany(
        "REPLACE INTO combinations VALUES (?, ?, ?)",
        [(n, to_json(each.labels), to_json(each.scenario)) for n, each in enumerate(design.combinations)],
    )
