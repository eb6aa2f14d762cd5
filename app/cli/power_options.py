"""Options of the commands that read tables of bus powers."""

from typing import Annotated

import typer

BoxOption = Annotated[
    str | None,
    typer.Option(
        "--box",
        metavar="SHARE|FILE",
        help="Check a whole box: every power off by up to a share (0.2 or 20%), or a file's intervals.",
    ),
]
UnitOption = Annotated[
    str | None,
    typer.Option("--unit", metavar="kW|MW|pu", help="The unit of a file's columns that name none."),
]


def share_or_file(text: str) -> float | str:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return text
