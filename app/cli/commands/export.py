"""`voltswarm export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from voltswarm.cli.output import JsonOption, print_json


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"


def export(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A run's or a sweep's folder.")],
    out: Annotated[
        Path | None, typer.Option(help="A folder, or one .csv or .parquet file. By default FOLDER/export.")
    ] = None,
    format: Annotated[
        Format | None, typer.Option(case_sensitive=False, help="By default the ending of --out, or csv.")
    ] = None,
    tables: Annotated[
        list[str] | None,
        typer.Option(
            "--table",
            metavar="NAME",
            help="Only timeline, buses, flags, summary, controls or readings. Repeatable.",
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write the results of a run or a sweep as CSV or Parquet."""
    import voltswarm

    paths = voltswarm.export(
        folder, out=out, format=format.value if format else None, tables=tables, overwrite=overwrite
    )
    if as_json:
        print_json({"files": paths})
    else:
        print(*paths, sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(export)
