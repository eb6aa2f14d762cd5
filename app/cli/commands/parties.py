"""`voltswarm agent`, `broker`, `central` and `field`: the processes of a deployment."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from voltswarm.grid.errors import InputError

FolderArgument = Annotated[
    Path, typer.Argument(metavar="FOLDER", help="A deployment, or this party's folder from one.")
]
BrokerOption = Annotated[
    str | None,
    typer.Option(
        "--broker", metavar="URL", envvar="VOLTSWARM_BROKER", help="Instead of the configured address."
    ),
]
CheckOption = Annotated[
    bool, typer.Option("--check", help="Start nothing, and exit with 0 if the running one is healthy.")
]


def agent(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="Agents' folders, or a deployment.")
    ],
    buses: Annotated[
        str | None, typer.Option(metavar="IDS", help="Only these, such as 7 or 2-17,20.")
    ] = None,
    url: BrokerOption = None,
    check: CheckOption = False,
) -> None:
    """Run the agent of one bus, or of several, until stopped."""
    from voltswarm.deployment.hosting import check_agents, run_agents
    from voltswarm.deployment.service import begin_process

    begin_process()
    (check_agents if check else run_agents)(folders, buses, url)


def broker(
    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="[FOLDER]...", help="The deployments that share it.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", envvar="VOLTSWARM_LISTEN", help="Instead of the configured address."
        ),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option("--broker", metavar="URL", envvar="VOLTSWARM_BROKER", help="Where --check looks."),
    ] = None,
    check: CheckOption = False,
) -> None:
    """Run a deployment's Mosquitto. With no folder, run the embedded broker on loopback, without logins."""
    from voltswarm.deployment.brokering import become_mosquitto, run_embedded
    from voltswarm.deployment.service import begin_process

    begin_process()
    if check and not folders:
        raise InputError("--check needs the deployment's folder")
    if not folders:
        run_embedded(listen)
    elif check:
        _check(folders[0], "broker", url)
    else:
        become_mosquitto(folders, listen)


def central(
    folder: FolderArgument,
    out: Annotated[
        Path | None, typer.Option(help="Where run folders go. By default runs/, beside the central folder.")
    ] = None,
    url: BrokerOption = None,
    check: CheckOption = False,
) -> None:
    """Run a deployment's coordinator, which records the run. After a restart it carries on."""
    from voltswarm.deployment.files import CENTRAL
    from voltswarm.deployment.party import folder_of
    from voltswarm.deployment.service import begin_process

    begin_process()
    if check:
        _check(folder, "central", url)
        return
    from voltswarm.deployment.central import run_central

    own = folder_of(folder, CENTRAL)
    run_central(own, out or own.resolve().parent / "runs", url)


def field(
    folder: FolderArgument,
    replay: Annotated[Path | None, typer.Option(metavar="FILE", help="Send recorded readings.")] = None,
    wait: Annotated[float, typer.Option(help="Seconds to wait for the others before a new run.")] = 20.0,
    url: BrokerOption = None,
    check: CheckOption = False,
) -> None:
    """Run a deployment's simulated grid, which publishes the readings."""
    from voltswarm.deployment.files import FIELD
    from voltswarm.deployment.party import folder_of
    from voltswarm.deployment.service import begin_process

    begin_process()
    if not 0 <= wait < float("inf"):
        raise InputError(f"--wait must be a number of seconds from 0 up, not {wait}")
    if check:
        _check(folder, "field", url)
        return
    from voltswarm.deployment.field import run_field

    run_field(folder_of(folder, FIELD), replay, wait, url)


def _check(path: Path, role: Literal["broker", "central", "field"], url: str | None) -> None:
    from voltswarm.broker.topics import Topics
    from voltswarm.deployment.party import Logins, folder_of, read_party
    from voltswarm.deployment.service import check_health

    folder = folder_of(path, role)
    party = read_party(folder)
    check_health(
        [
            (
                Logins(url).address_of(folder, party),
                None if role == "broker" else Topics(party.site).status(role),
            )
        ]
    )


def register(app: typer.Typer) -> None:
    for command in (agent, broker, central, field):
        app.command()(command)
