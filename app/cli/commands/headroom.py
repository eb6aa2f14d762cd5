"""`voltswarm headroom`."""

from collections.abc import Iterator
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from voltswarm.cli.limit_options import ReactiveLimitsOption, VmaxOption, VminOption
from voltswarm.cli.output import (
    CaseArgument,
    JsonOption,
    PlotOption,
    ScaleOption,
    ThreePhaseOption,
    print_facts,
    print_json,
    print_notes,
    print_table,
    print_warnings,
)
from voltswarm.record.breach_text import format_breach

if TYPE_CHECKING:
    from voltswarm.analysis.headroom.api import Headroom

_MOST_ROWS = 10
_COLUMNS = ("To collapse", "To a limit", "First limit")


class Table(StrEnum):
    buses = "buses"
    contingencies = "contingencies"


def register(app: typer.Typer) -> None:
    app.command()(headroom)


def headroom(
    case: CaseArgument,
    scale: ScaleOption = 1.0,
    buses: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Where to add load, such as 14,18; or all (the default), or none."),
    ] = None,
    power_factor: Annotated[
        float | None, typer.Option(help="Of the load added at a bus. By default the grid's own.")
    ] = None,
    contingencies: Annotated[bool, typer.Option(help="Rank trips, a sag and transfers.")] = True,
    reactive_limits: ReactiveLimitsOption = True,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    three_phase: ThreePhaseOption = False,
    out: Annotated[Path | None, typer.Option(help="Write a table to this CSV file.")] = None,
    table: Annotated[Table, typer.Option(help="The table that --out writes.")] = Table.buses,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Say how many kW more a grid can carry: as a whole, at each bus, and after each contingency."""
    import voltswarm
    from voltswarm.cli.progress import progress_bar

    if plot:
        from voltswarm.analysis.figures import plot_path

        plot_path(plot)
    if out and out.exists() and Path(case).exists() and out.samefile(case):
        raise voltswarm.InputError(f"--out {out} would overwrite the grid's file")
    named = [bus.strip() for listed in buses or ["all"] for bus in listed.split(",") if bus.strip()]
    with progress_bar("Contingencies and buses") as progress:
        result = voltswarm.headroom(
            case,
            scale=scale,
            buses=named[0] if len(named) == 1 else named,
            power_factor=power_factor,
            contingencies=contingencies,
            reactive_limits=reactive_limits,
            vmin=vmin,
            vmax=vmax,
            three_phase=three_phase,
            progress=progress,
        )
    # Printed first, so that a file which cannot be written does not lose minutes of work.
    if json:
        print_json(result.summary())
    else:
        _show(result)
    if out:
        result.to_csv(out, table.value)
    if plot:
        result.plot(plot)


def _show(result: "Headroom") -> None:
    print_warnings(result.notes)
    print_facts(f"{result.grid.name}: {_verdict(result)}", _facts(result))
    if result.buses and result.solvable:
        rows = sorted(result.buses, key=lambda row: (_or_last(row["limit_kw"]), _or_last(row["collapse_kw"])))
        title = f"Load added at one bus, at a power factor of {result.power_factor:.2f}"
        _print_rows(title, "the tightest", "bus", rows)
    losses = [row for row in result.contingencies if row["kind"] != "transfer"]
    if losses:
        _print_rows("Contingencies, with taps and capacitors held", "the worst", "name", losses)
    transfers = [row for row in result.contingencies[::-1] if row["kind"] == "transfer"]
    if transfers:
        _print_rows("Transfers, with taps and capacitors held", "the best", "name", transfers)
    print_notes(result.notes)


def _verdict(result: "Headroom") -> str:
    if not result.solvable and result.collapse_kw is None:
        return f"PAST COLLAPSE: {result.reason}"
    if not result.solvable:
        return f"PAST COLLAPSE, there is no solution until {_kw(-(result.collapse_kw or 0))} of load is shed"
    if result.breaches:
        broken = " and ".join(breach["kind"].upper() for breach in result.breaches)
        limit = f"no headroom, as there is {broken} already"
    elif result.limit_kw is None:
        return f"no figure for the whole grid, as {result.reason}"
    elif result.limit == "collapse":
        return f"{_kw(result.collapse_kw)} more until collapse, which comes before any limit"
    else:
        limit = f"{_kw(result.limit_kw)} more until the first limit"
    return limit if result.collapse_kw is None else f"{limit}; {_kw(result.collapse_kw)} more until collapse"


def _facts(result: "Headroom") -> Iterator[tuple[str, str]]:
    from voltswarm.record.verdict import format_place

    yield "Load", f"{_kw(result.load_kw)}, growing in its present pattern while generation is held"
    if result.breaches:
        yield "Operating limits", f"BROKEN: {'; '.join(format_breach(**each) for each in result.breaches)}"
    elif result.limit_bus is not None and result.limit is not None:
        yield "First limit", format_breach(result.limit, result.limit_bus)
    if result.held_collapse_kw is not None and _kw(result.held_collapse_kw) != _kw(result.collapse_kw):
        yield "With taps held", f"{_kw(result.held_collapse_kw)} more until collapse"
    if result.weakest_bus is not None:
        yield "Weakest", format_place(result.weakest_bus, result.weakest_phase)
    if section := result.weakest_section:
        yield "Weak spot", f"{section} ({section.buses:,} of the buses)"


def _print_rows(title: str, first: str, key: str, rows: list[dict[str, Any]]) -> None:
    if len(rows) > _MOST_ROWS:
        title += f": {first} {_MOST_ROWS} of {len(rows):,} (--out writes all)"
    print(title)
    cells = [
        (str(row[key]), _kw(row["collapse_kw"]), _kw(row["limit_kw"]), _first_limit(row))
        for row in rows[:_MOST_ROWS]
    ]
    print_table((key.capitalize(), *_COLUMNS), cells)


def _first_limit(row: dict[str, Any]) -> str:
    if row["limit"] is None:
        return str(row["reason"])
    if row["limit"] == "collapse" and row["limit_kw"] == 0:
        return "COLLAPSE at once"
    return format_breach(row["limit"], row["limit_bus"])


def _or_last(kw: float | None) -> float:
    return inf if kw is None else kw


def _kw(kw: float | None) -> str:
    if kw is None:
        return "none"
    return f"{kw:,.0f} kW" if abs(kw) >= 100 else f"{kw:.3g} kW"
