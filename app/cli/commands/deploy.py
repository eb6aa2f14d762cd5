"""`voltswarm deploy`."""

import shlex
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from voltswarm.cli.limit_options import ScenarioReactiveLimitsOption, VmaxOption, VminOption, with_limits
from voltswarm.cli.output import JsonOption, SetOption, print_facts, print_json, print_warnings

if TYPE_CHECKING:
    from voltswarm.deployment.supervisor import Deployment
    from voltswarm.record.run import Run


def deploy(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled one, or a deployment's folder."),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The folder. By default a new one under deployments/.")
    ] = None,
    up: Annotated[bool, typer.Option("--up", help="Also run it, as supervised local processes.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(
            help="Scenario seconds for each real one. By default a comfortable rush; 1 with --no-field."
        ),
    ] = None,
    processes: Annotated[int, typer.Option(help="How many processes share the agents.")] = 4,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Of the deployment's broker. By default loopback.")
    ] = None,
    tls: Annotated[bool, typer.Option(help="Whether the deployment's broker uses TLS.")] = True,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="Use an existing broker instead.")] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="The authority of an existing broker's certificate.")
    ] = None,
    field: Annotated[bool, typer.Option(help="Simulate the readings, or leave them to real devices.")] = True,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="Send recorded readings.")] = None,
    settings: SetOption = None,
    reactive_limits: ScenarioReactiveLimitsOption = None,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    reuse: Annotated[
        bool, typer.Option("--reuse", help="Keep a deployment that is already in --out.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a field deployment: agents' configs, a secured Mosquitto, logins and a compose file."""
    import voltswarm
    from voltswarm.deployment.supervisor import MANIFEST, Deployment
    from voltswarm.scenarios.reader import parse_overrides

    settings = with_limits(settings, reactive_limits, vmin, vmax)
    if Path(scenario, MANIFEST).is_file():
        changes = (out, speed, listen, broker, ca_file, replay, settings)
        if any(each is not None for each in changes) or not (tls and field) or processes != 4:
            raise voltswarm.InputError(
                f"{scenario} is already written; to change it, deploy its scenario anew"
            )
        deployment = Deployment(Path(scenario))
    elif reuse and out and (out / MANIFEST).is_file():
        deployment = Deployment(out)
    else:
        deployment = voltswarm.deploy(
            scenario,
            out=out,
            speed=speed,
            processes=processes,
            listen=listen,
            tls=tls,
            broker=broker,
            ca_file=ca_file,
            field=field,
            replay=replay,
            overrides=parse_overrides(settings or ()),
        )
    if not as_json:
        _describe(deployment, up)
    run = _supervise(deployment) if up else None
    if as_json:
        outcome = {**run.summary, "run": run.folder, "dropped": run.meta["dropped"]} if run else {}
        manifest = deployment.manifest
        facts = {name: getattr(manifest, name) for name in ("site", "broker", "speed", "samples", "notes")}
        print_json({"folder": deployment.folder, "processes": list(manifest.commands), **facts, **outcome})
    elif up:
        _conclude(deployment, run)


def _describe(deployment: "Deployment", up: bool) -> None:
    from voltswarm.record.verdict import format_span, remarks

    manifest, folder = deployment.manifest, deployment.folder
    span = format_span(manifest.samples * manifest.sample_period)
    following = (
        ("Logs", f"{folder / 'logs'}, with each process's id. Ctrl-C stops them all.")
        if up
        else ("Run it", f"voltswarm deploy {folder} --up")
    )
    facts = [
        ("Broker", manifest.broker),
        ("Processes", ", ".join(manifest.commands)),
        ("Pace", f"{manifest.samples:,} samples in {span}, at speed {manifest.speed:.4g}"),
        *remarks(manifest.notes),
        following,
    ]
    print_warnings(manifest.notes)
    print_facts(f"Site {manifest.site} in {folder}", facts)
    print(end="", flush=True)


def _supervise(deployment: "Deployment") -> "Run | None":
    from voltswarm.cli.progress import progress_bar

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # Under nohup the hang-up stays ignored.
        if (number := getattr(signal, name, None)) and (name != "SIGHUP" or not signal.getsignal(number)):
            signal.signal(number, signal.default_int_handler)
    with progress_bar("Samples") as progress:
        return deployment.up(progress=progress)


def _conclude(deployment: "Deployment", run: "Run | None") -> None:
    from voltswarm.record.store import REPORT
    from voltswarm.record.verdict import counted, verdict

    again = f"`voltswarm deploy {shlex.quote(str(deployment.folder))} --up` starts the deployment again"
    if run is None:
        print(f"Stopped before any sample was recorded. {again}.")
        return
    agents = run.meta["agents"]
    stopped = [] if run.summary["finished"] else [("Stopped", f"{run.folder} keeps these samples. {again}.")]
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in sorted(run.meta["dropped"].items()))
    print_facts(
        f"{run.grid.name}: {counted(agents, 'agent')}, {counted(run.summary['samples'], 'sample')}",
        [
            *verdict(run.summary, run.meta),
            ("Dropped", dropped or "nothing"),
            ("Report", str(run.folder / REPORT)),
            *stopped,
        ],
    )


def register(app: typer.Typer) -> None:
    app.command()(deploy)
