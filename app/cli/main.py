"""The `voltswarm` entry point: it gathers the commands and turns errors into exit statuses."""

import atexit
import gc
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated, Any

import typer

from voltswarm.cli import commands, output
from voltswarm.cli.notices import show_notices
from voltswarm.grid.errors import InputError, VoltswarmError

_PANELS = {
    "Simulate": ("run", "consensus", "sweep", "init", "list", "inspect"),
    "See results": ("report", "watch", "export"),
    "Analyse one grid": (
        "assess",
        "headroom",
        "advise",
        "screen",
        "distance",
        "margin",
        "boundary",
        "reproduce",
        "place",
    ),
    "Deploy": ("deploy", "broker", "agent", "central", "field", "status"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # imports make many objects and no garbage
_OBJECTS_OF_A_RUN = 500_000  # more than its imports make; a process that stays up keeps the lower figure
# OpenBLAS's idle threads spin for 2 to this power of cycles. By default that is a tenth of a short command.
_IDLE_SPIN = "20"


class _Run(output.Command):
    """A command that makes next to no garbage for the collector to find."""

    def invoke(self, ctx: Any) -> Any:
        gc.set_threshold(_OBJECTS_OF_A_RUN)
        return super().invoke(ctx)


def _name(command: typer.models.CommandInfo) -> str:
    return command.name or getattr(command.callback, "__name__", "")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"voltswarm {version('voltswarm')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=output.Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    @app.callback()
    def voltswarm(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Simulate distributed voltage-stability monitoring, and analyse grids."""

    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    places = {name: panel for panel, names in _PANELS.items() for name in names}
    app.registered_commands.sort(key=lambda command: list(places).index(_name(command)))
    kinds: dict[str, type[output.Command]] = {"run": _Run}
    for command in app.registered_commands:
        command.cls = kinds.get(_name(command), output.Command)
        command.rich_help_panel = places[_name(command)]
    return app


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python searches every library's objects for garbage as it ends
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _IDLE_SPIN)
    show_notices()
    try:
        build_app()(prog_name="voltswarm")
    except (VoltswarmError, OSError, MemoryError) as error:
        if os.environ.get("VOLTSWARM_DEBUG"):
            raise
        lines = f"error: {str(error) or type(error).__name__}", *getattr(error, "__notes__", ())
        print(*lines, sep="\n  ", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
