"""A table of any length, read a block of rows at a time, so that memory does not grow with the file.

The first rows of a text file show its delimiter, header and decimal mark. Each later block is read with
those rows above it, and so in the same way. A workbook cannot be long, and is one block.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bs4.dammit import EncodingDetector

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.sheets import WORKBOOK_MARKS, as_cell, continued, text_sheet
from voltswarm.readers.tables.table import Table, read_table, table_of
from voltswarm.readers.tables.text import MEGABYTE, decode

_PARQUET_MARK = b"PAR1"
_BLOCK_ROWS = 10_000
_HEAD_ROWS = 100


def read_blocks(path: Path, block_bytes: int = MEGABYTE) -> Iterator[Table]:
    """The rows of a CSV, xlsx or Parquet file, in tables of at least one row. They keep their numbers."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError:
        start = b""  # `read_table` says why
    if start.startswith(_PARQUET_MARK):
        yield from _parquet_blocks(path)
    elif not start or start.startswith(WORKBOOK_MARKS) or path.stat().st_size <= block_bytes:
        yield read_table(path)
    else:
        yield from _text_blocks(path, EncodingDetector.strip_byte_order_mark(start)[1], block_bytes)


def _text_blocks(path: Path, marked: str | None, size: int) -> Iterator[Table]:
    head = None
    first_line = 1
    # Latin-1 keeps every byte as it is, for `decode` to judge.
    with path.open(encoding=marked or "latin-1", errors="replace") as file:
        while block := file.read(size):
            rest_of_line = file.readline(MEGABYTE)
            if len(rest_of_line) == MEGABYTE:
                raise InputError(f"{path} has a line of over 1 MB, and so is no table")
            text, guessed = decode((block + rest_of_line).encode("utf-8" if marked else "latin-1"), str(path))
            if head is None:
                sheet = text_sheet(text, guessed, str(path))
                head = replace(sheet, rows=sheet.rows[:_HEAD_ROWS], lines=sheet.lines[:_HEAD_ROWS])
            else:
                sheet = continued(head, text, first_line)
            table = table_of(sheet)
            if rows := [row for row, line in enumerate(table.lines) if line >= first_line]:
                yield table.select(range(len(table.headers)), rows)
            first_line += text.count("\n")


def _parquet_blocks(path: Path) -> Iterator[Table]:
    import pyarrow as pa
    from pyarrow import parquet

    done = 0
    try:
        with parquet.ParquetFile(path, buffer_size=MEGABYTE) as file:
            for batch in file.iter_batches(_BLOCK_ROWS):
                # NaN differs from itself, and is a missing value.
                columns = [
                    [as_cell(v if v == v else None) for v in each.to_pylist()] for each in batch.columns
                ]
                yield Table(
                    source=str(path),
                    headers=tuple(batch.schema.names),
                    columns=tuple(columns),
                    lines=range(done + 1, done + len(batch) + 1),
                    has_header=True,
                    notes=(),
                    delimiter="",
                    decimal=".",
                    encoding_guessed=False,
                    settings=False,
                )
                done += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a readable Parquet file: {error}") from None
    if not done:
        raise InputError(f"{path} has a header but no rows of data")
