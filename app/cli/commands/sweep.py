"""`voltswarm sweep`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from voltswarm.cli.limit_options import ScenarioReactiveLimitsOption, VmaxOption, VminOption, with_limits
from voltswarm.cli.output import (
    JsonOption,
    PlotOption,
    SetOption,
    Transport,
    check_plot,
    print_facts,
    print_json,
    print_table,
    print_warnings,
)
from voltswarm.grid.errors import VoltswarmError

if TYPE_CHECKING:
    from voltswarm.sweeps.results import Sweep

_MOST_ROWS = 40
_SCORES_A_TABLE = 3
_MOST_TABLES = 3


class Job(StrEnum):
    run = "run"
    consensus = "consensus"


def sweep(
    study: Annotated[str, typer.Argument(help="A study or scenario file, or the name of a bundled one.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", help="Vary a key, such as links.loss=0,0.1,0.3. Repeat for a grid."
        ),
    ] = None,
    seeds: Annotated[
        str | None, typer.Option(metavar="N|A,B,C", help="How many seeds, or which. By default 5.")
    ] = None,
    settings: SetOption = None,
    reactive_limits: ScenarioReactiveLimitsOption = None,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    job: Annotated[
        Job | None, typer.Option(help="Full runs (the default), or consensus on one snapshot.")
    ] = None,
    transport: Annotated[Transport | None, typer.Option(help="By default simulated links.")] = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A score to show. Repeat for more.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The sweep's folder. By default one under runs/.")] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes. By default one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster, such as tcp://HOST:8786.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start afresh instead of resuming.")] = False,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a grid of scenario keys times seeds, for a tidy table and plots. The same command resumes."""
    import voltswarm
    from voltswarm.cli.progress import progress_bar
    from voltswarm.scenarios.reader import parse_overrides
    from voltswarm.sweeps.axes import parse_seeds, parse_vary

    check_plot(plot)
    settings = with_limits(settings, reactive_limits, vmin, vmax)
    with progress_bar("Runs") as progress:
        result = voltswarm.sweep(
            study,
            vary=parse_vary(vary or ()),
            seeds=None if seeds is None else parse_seeds(seeds),
            overrides=parse_overrides(settings or ()),
            job=job.value if job else None,
            transport=transport.value if transport else None,
            metrics=metric or None,
            out=out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    if as_json:
        statistics = result.statistics(by=result.compared, metrics=result.shown).to_dict("records")
        differences = result.differences(by=result.compared, metrics=result.shown).to_dict("records")
        print_json(
            {**result.summary, "folder": result.folder, "statistics": statistics, "differences": differences}
        )
    else:
        _print(result)
    if result.summary["failed"] == result.summary["runs"]:
        raise VoltswarmError(f"every run failed, the first with: {result.table['error'].iat[0]}")
    if plot:
        voltswarm.plot(result.folder, plot)


def _print(result: "Sweep") -> None:
    from voltswarm.record.store import REPORT
    from voltswarm.sweeps.findings import extent, findings, statistics_table, warnings_of
    from voltswarm.sweeps.sweep_store import RUNS

    resumed = result.summary["resumed"]
    title = f"{result.meta['name']}: {extent(result)}" + (
        f", {resumed:,} kept from before" if resumed else ""
    )
    files = [("Table", str(result.folder / RUNS)), ("Report", str(result.folder / REPORT))]
    print_warnings(warnings_of(result))
    print_facts(title, [*findings(result), *files])
    header, rows = statistics_table(result, result.compared)
    if 1 < len(rows) <= _MOST_ROWS:
        axes = len(result.compared)
        print("\nWith 95% confidence intervals:")
        for first in range(axes, len(header), _SCORES_A_TABLE)[:_MOST_TABLES]:
            lines = [line[:axes] + line[first : first + _SCORES_A_TABLE] for line in (header, *rows)]
            print()
            print_table(lines[0], lines[1:])


def register(app: typer.Typer) -> None:
    app.command()(sweep)
