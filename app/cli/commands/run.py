"""`voltswarm run`."""

from pathlib import Path
from typing import Annotated

import typer

from voltswarm.cli.limit_options import ScenarioReactiveLimitsOption, VmaxOption, VminOption, with_limits
from voltswarm.cli.output import (
    BrokerOption,
    JsonOption,
    PlotOption,
    ScenarioArgument,
    SetOption,
    Transport,
    TransportOption,
    check_plot,
    print_facts,
    print_json,
    print_warnings,
)


def run(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(help="The run's folder. By default a new one under runs/.")
    ] = None,
    transport: TransportOption = Transport.mqtt,
    broker: BrokerOption = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the scenario's seed.")] = None,
    settings: SetOption = None,
    reactive_limits: ScenarioReactiveLimitsOption = None,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Recorded readings in place of the simulated grid.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run in that folder.")] = False,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a scenario: agents at every bus, and a coordinator that checks each snapshot."""
    import voltswarm
    from voltswarm.cli.progress import progress_bar
    from voltswarm.record.store import REPORT
    from voltswarm.record.verdict import counted, format_span, remarks, verdict
    from voltswarm.scenarios.reader import parse_overrides

    check_plot(plot)
    settings = with_limits(settings, reactive_limits, vmin, vmax)
    with progress_bar("Samples") as progress:
        result = voltswarm.run(
            scenario,
            out=out,
            transport=transport.value,
            broker=broker,
            seed=seed,
            overrides=parse_overrides(settings or ()),
            replay=replay,
            overwrite=overwrite,
            progress=progress,
        )
    if plot:
        voltswarm.plot(result.folder, plot)
    summary, meta = result.summary, result.meta
    if as_json:
        print_json({**summary, "folder": result.folder, "notes": meta["notes"]})
        return
    links = "MQTT" if meta["transport"] == "mqtt" else "simulated links"
    agents = meta["agents"]
    print_warnings(meta["notes"])
    print_facts(
        f"{result.grid.name}: {counted(agents, 'agent')} for {format_span(meta['scenario']['duration'])}, "
        f"{counted(summary['samples'], 'sample')}, {counted(summary['messages_delivered'], 'message')} "
        f"over {links}",
        [
            *verdict(summary, meta),
            *remarks(meta["notes"]),
            ("Report", str(result.folder / REPORT)),
        ],
    )


def register(app: typer.Typer) -> None:
    app.command()(run)
