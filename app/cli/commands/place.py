"""`voltswarm place`."""

from collections.abc import Iterator
from math import isfinite
from typing import TYPE_CHECKING, Annotated

import typer

from voltswarm.cli.limit_options import ReactiveLimitsOption
from voltswarm.cli.output import (
    CaseArgument,
    Command,
    JsonOption,
    PlotOption,
    ThreePhaseOption,
    print_facts,
    print_json,
    print_notes,
    print_warnings,
)

if TYPE_CHECKING:
    from voltswarm.analysis.placement.api import PlacementResult


def register(app: typer.Typer) -> None:
    app.command(cls=Command)(place)


def place(
    case: CaseArgument,
    meters: Annotated[
        int | None, typer.Option(metavar="N", help="How many, with the substation's and those kept.")
    ] = None,
    accuracy: Annotated[
        float | None,
        typer.Option(metavar="E", help="Or the fewest that have the loading within this, such as 0.03."),
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="BUS,BUS", help="Buses that have a meter already.")
    ] = None,
    scale: Annotated[
        float | None,
        typer.Option(
            metavar="K", help="Give the error at this multiple of the load, not at a loading of 0.85."
        ),
    ] = None,
    load_spread: Annotated[float, typer.Option(help="How far loads stray from nominal, relative.")] = 0.3,
    voltage_noise: Annotated[float, typer.Option(help="Of a voltage reading, relative.")] = 0.005,
    power_noise: Annotated[float, typer.Option(help="Of a power or current reading, relative.")] = 0.01,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Load patterns to simulate: 200, or fewer on large feeders."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the trials' loads and noise.")] = 0,
    reactive_limits: ReactiveLimitsOption = True,
    three_phase: ThreePhaseOption = False,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """How many meters a feeder needs, and where."""
    import voltswarm
    from voltswarm.cli.progress import progress_bar

    with progress_bar("Trials") as progress:
        result = voltswarm.place(
            case,
            meters,
            accuracy=accuracy,
            keep=[bus.strip() for listed in keep or () for bus in listed.split(",") if bus.strip()],
            scale=scale,
            load_spread=load_spread,
            voltage_noise=voltage_noise,
            power_noise=power_noise,
            trials=trials,
            seed=seed,
            reactive_limits=reactive_limits,
            three_phase=three_phase,
            progress=progress,
        )
    if plot:
        result.plot(plot)
    if json:
        return print_json(result.summary())
    print_warnings(result.notes)
    print_facts(
        f"{result.grid.name}: meters at {len(result.buses):,} of {result.grid.size:,} buses", _facts(result)
    )
    print_notes(result.notes)
    print(f"\n{result.section()}")


def _facts(result: "PlacementResult") -> Iterator[tuple[str, str]]:
    yield "Already there", ", ".join(map(str, result.kept))
    yield "New, best first", ", ".join(map(str, result.buses[len(result.kept) :])) or "none"
    simulated = f"within {result.error_p95:.3f}" if isfinite(result.error_p95) else "not found"
    yield "Loading", f"{simulated} in 95% of {len(result.errors)} trials, at a true {result.loading:.2f}"
    yield "Predicted", f"within {result.predicted_error_p95:.3f}"
    if len(result.buses) > len(result.kept) and len(result.kept) in result.curve:
        yield "With no new meter", f"within {result.curve[len(result.kept)]:.3f}, as predicted"
    for trouble, hidden in (("failed meter", result.failed_meter), ("grown section", result.grown_section)):
        yield (
            f"One {trouble}",
            "could hide any loading" if hidden is None else f"could hide {hidden:.2f} more",
        )
    noise = result.noise
    yield (
        "Assumed",
        f"each load off by {100 * result.load_spread:g}%, noise of {100 * noise.voltage:g}% on voltage and "
        f"{100 * noise.power:g}% on power, and true line data",
    )
