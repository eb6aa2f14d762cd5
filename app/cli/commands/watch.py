"""`voltswarm watch`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from voltswarm.cli.output import JsonOption, print_json


def watch(
    folder: Annotated[
        Path,
        typer.Argument(metavar="FOLDER", help="A run's or a deployment's folder. It need not exist yet."),
    ],
    host: Annotated[
        str, typer.Option(help="The address to listen on. The page has no password.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes any free port.")] = 0,
    show: Annotated[bool, typer.Option("--open", help="Open the page in a browser.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show the report of a running simulation or deployment live, with /metrics, until Ctrl-C."""
    import webbrowser

    import voltswarm

    with suppress(KeyboardInterrupt), voltswarm.watch(folder, host=host, port=port) as page:
        if as_json:
            print_json({"url": page.url})
        else:
            print(f"Watching {folder} at {page.url} (Ctrl-C stops)")
        sys.stdout.flush()
        if show:
            webbrowser.open(page.url)
        while True:
            time.sleep(3600)


def register(app: typer.Typer) -> None:
    app.command()(watch)
