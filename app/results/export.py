"""The tables of a run or a sweep, as files for other tools."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import pyarrow as pa

from voltswarm.grid.errors import InputError, suggestion
from voltswarm.record.folders import folder_of, is_sweep, newest_in
from voltswarm.record.store import EXPORT, TIMELINE, reading
from voltswarm.reporting.tables import RUN_TABLES, run_tables, write_table

FORMATS = ("csv", "parquet")


def export(
    folder: str | Path,
    *,
    out: str | Path | None = None,
    format: Literal["csv", "parquet"] | None = None,
    tables: str | Sequence[str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write the tables of a run or a sweep as CSV or Parquet.

    Args:
        folder: The folder of a run or a sweep. That of a deployment stands for its newest run.
        out: A folder for the files, by default FOLDER/export. Or a file ending in .csv or .parquet, which
            gets one table: by default the timeline, or the sweep's.
        format: By default "csv", or what `out` ends in.
        tables: Which to write, by default all. A run has "timeline", "buses", "flags" and "summary",
            on a three-phase feeder "controls", and with `record.readings` "readings". A sweep has "sweep".
        overwrite: Replace files that exist, in place of refusing.

    Returns:
        The paths written, one for each table.

    Raises:
        InputError: The folder holds no record, a table is unknown, or a file is in the way.

    Examples:
        >>> import voltswarm
        >>> run = voltswarm.run({"grid": "case33bw", "duration": "1min"}, report=False)
        >>> [path.name for path in voltswarm.export(run.folder, tables=["timeline", "buses"])]
        ['timeline.csv', 'buses.csv']
    """
    folder = newest_in(folder_of(folder))
    if is_sweep(folder):
        targets = _targets(folder, ["sweep"], out, format, tables, overwrite)
        return [write_table(targets["sweep"], _sweep(folder))]
    with reading(folder) as database:
        targets = _targets(folder, run_tables(database), out, format, tables, overwrite)
        return [write_table(path, RUN_TABLES[name](database)) for name, path in targets.items()]


def _targets(
    folder: Path,
    known: list[str],
    out: str | Path | None,
    format: str | None,
    tables: str | Sequence[str] | None,
    overwrite: bool,
) -> dict[str, Path]:
    """The file for each table. All are checked before any is written."""
    if format not in (None, *FORMATS):
        raise InputError(f"the format must be 'csv' or 'parquet', not {format!r}")
    names = list(dict.fromkeys([tables] if isinstance(tables, str) else tables or ()))
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f"; it has {', '.join(known)}"
            if name == "readings":
                hint = "; a run keeps them only with record.readings = true"
            raise InputError(f"{folder} has no table {name!r}{hint}")
    place = folder / EXPORT if out is None else Path(out)
    ending = "" if place.is_dir() else place.suffix.lower()[1:]
    if ending in FORMATS:
        if format not in (None, ending):
            raise InputError(f"{place} does not end in .{format}, the format asked for")
        if len(names) > 1:
            raise InputError(f"{place} can hold one table only; name a folder for several")
        targets = {(names or known)[0]: place}
    elif place.is_file() or ending in ("xlsx", "xls", "json", "tsv", "txt", "pq", "gz"):
        raise InputError(f"{place}: name a folder, or a file that ends in .csv or .parquet")
    else:
        targets = {name: place / f"{name}.{format or 'csv'}" for name in names or known}
    for path in targets.values():
        if path.resolve() == (folder / TIMELINE).resolve():
            raise InputError(f"{path} is the run's own file; choose another --out")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another --out, or pass --overwrite")
    return targets


def _sweep(folder: Path) -> Iterator[pa.Table]:
    from voltswarm.sweeps.results import sweep_table

    columns = {}
    for name, column in sweep_table(folder).items():
        try:
            columns[name] = pa.array(column, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError):  # a key that was varied over both numbers and words
            columns[name] = pa.array(column.astype("string"))
    yield pa.table(columns)
