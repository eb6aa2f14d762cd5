"""Options and printing that the commands share."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from shutil import get_terminal_size
from textwrap import wrap
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from voltswarm.grid.notes import remarks_in, warnings_in
from voltswarm.record.jsontext import to_json


class Command(TyperCommand):
    """Its help shows no type beside a flag, which takes no value. Ctrl-C ends it with what was kept."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            print("Stopped.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
            raise

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class Group(TyperGroup):
    """The same help for the options that come before a command."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Transport(StrEnum):
    mqtt = "mqtt"
    sim = "sim"


TransportOption = Annotated[Transport, typer.Option(help="Real MQTT, or simulated links.")]
BrokerOption = Annotated[
    str | None,
    typer.Option(metavar="URL", help="mqtt://HOST:PORT or mqtts://…, instead of a private broker."),
]
CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A grid file or a MATPOWER case name.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
PlotOption = Annotated[Path | None, typer.Option("--plot", help="Save a plot here (.png, .svg or .pdf).")]
ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled one.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as links.loss=0.1.")
]
ScaleOption = Annotated[float, typer.Option("--scale", help="Multiply all loads and generator power.")]
ThreePhaseOption = Annotated[
    bool,
    typer.Option("--three-phase", help="Take a pandapower net in three phases. A .dss feeder always is."),
]


def print_warnings(notes: Iterable[str]) -> None:
    for warning in warnings_in(notes):
        print(warning)


def print_notes(notes: Iterable[str]) -> None:
    """All the others."""
    for remark in remarks_in(notes):
        print(f"Note: {remark}")


def print_json(result: Mapping[str, Any]) -> None:
    print(to_json(result))


def print_facts(title: str, facts: Iterable[tuple[str, str]]) -> None:
    """A heading, then aligned labels and values. Plain `print`, so that users' text is never markup."""
    rows = list(facts)
    width = max((len(label) for label, _ in rows), default=0)
    columns = max(get_terminal_size((110, 24)).columns - width - 5, 40)
    print(title)
    for label, value in rows:
        lines = wrap(value, columns, break_long_words=False, break_on_hyphens=False)
        print(f"  {label:<{width}}  " + f"\n{' ' * (width + 4)}".join(lines))


def check_plot(path: Path | None) -> None:
    """Refuse a plot's name before the long work that leads to it."""
    if path:
        from voltswarm.analysis.figures import plot_path

        plot_path(path)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for line in lines:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
