"""`voltswarm list` and `voltswarm init`."""

from pathlib import Path
from typing import Annotated

import typer

from voltswarm.cli.output import JsonOption, print_facts, print_json


def list_all(as_json: JsonOption = False) -> None:
    """List the bundled scenarios and studies, and the built-in grids, profiles, algorithms and faults."""
    import voltswarm

    found = voltswarm.catalogue()
    if as_json:
        print_json(vars(found))
        return
    print_facts("Scenarios (voltswarm run NAME)", found.scenarios.items())
    print_facts("\nStudies (voltswarm sweep NAME)", found.studies.items())
    names = {
        "Profiles": found.profiles,
        "Algorithms": found.algorithms,
        "Faults": found.faults,
        "Grids": found.cases,
    }
    print_facts("\nBuilt in", [(label, ", ".join(each)) for label, each in names.items()])


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or a folder for it.")] = Path(
        "scenario.toml"
    ),
    template: Annotated[
        str, typer.Option("--from", help="The bundled scenario or study to copy.")
    ] = "summer-day",
    as_json: JsonOption = False,
) -> None:
    """Write a scenario file to start from. An existing file is never replaced."""
    import voltswarm

    written = voltswarm.init(path, template=template)
    if as_json:
        print_json({"file": written})
    else:
        command = "sweep" if template in voltswarm.catalogue().studies else "run"
        print(f"Wrote {written}. Edit it, then: voltswarm {command} {written}")


def register(app: typer.Typer) -> None:
    app.command("list")(list_all)
    app.command()(init)
