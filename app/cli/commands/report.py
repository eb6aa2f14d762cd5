"""`voltswarm report`."""

from pathlib import Path
from typing import Annotated

import typer

from voltswarm.cli.output import JsonOption, print_json


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A run's or a sweep's folder.")],
    show: Annotated[bool, typer.Option("--open", help="Open the report in a browser.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write report.html for a run or a sweep, also one that is unfinished or was killed."""
    import webbrowser

    import voltswarm

    path = voltswarm.report(folder)
    if as_json:
        print_json({"report": path})
    else:
        print(path)
    if show:
        webbrowser.open(path.absolute().as_uri())


def register(app: typer.Typer) -> None:
    app.command()(report)
