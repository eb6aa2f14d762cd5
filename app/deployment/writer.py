"""Writing a deployment: a folder for each party, the broker's configuration, and a compose file."""

import dataclasses
import hashlib
import re
import secrets
import shutil
import socket
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from msgspec.structs import replace

from voltswarm.agents.config import PLUGIN_FIELDS
from voltswarm.broker import mosquitto
from voltswarm.broker.address import BrokerAddress, parse_broker, trust
from voltswarm.broker.certificates import make_certificates
from voltswarm.broker.lockstep import MOST_CLIENTS
from voltswarm.broker.messages import Reading
from voltswarm.broker.messages.meters import Bases
from voltswarm.broker.topics import Topics
from voltswarm.deployment.brokering import parse_listener, write_private
from voltswarm.deployment.compose import write_compose
from voltswarm.deployment.devices import describe_device
from voltswarm.deployment.field import RECORDING
from voltswarm.deployment.files import (
    AGENTS,
    AUTHORITY,
    BROKER,
    CENTRAL,
    DEVICES,
    FIELD,
    PASSWORD,
    SENSORS,
    VIEWER,
    write_json,
)
from voltswarm.deployment.inputs import agent_buses, deployable, pack
from voltswarm.deployment.pace import Pace, choose_pace
from voltswarm.deployment.party import Party, write_party
from voltswarm.deployment.sensors import bases_of, describe_meter, example_readings
from voltswarm.deployment.supervisor import MANIFEST, Deployment, Manifest
from voltswarm.grid.errors import InputError
from voltswarm.grid.plugins import file_of
from voltswarm.record.controls import controls_of
from voltswarm.record.locks import sync
from voltswarm.record.store import RUNS, fresh_folder
from voltswarm.scenarios.reader import ScenarioSource, source_name
from voltswarm.simulation.notes import too_little_time
from voltswarm.simulation.plan import Plan, make_plan
from voltswarm.simulation.replaying import recording_for


@dataclasses.dataclass(frozen=True)
class _Endpoint:
    url: str  # as clients reach it
    host: str  # as the broker binds it
    port: int
    tls: bool


def deploy(
    scenario: ScenarioSource,
    *,
    out: str | Path | None = None,
    speed: float | None = None,
    processes: int = 4,
    listen: str | None = None,
    tls: bool = True,
    broker: str | None = None,
    ca_file: str | Path | None = None,
    field: bool = True,
    replay: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Deployment:
    """Write a deployment of a scenario into a new folder: one process for each party, on the wall clock.

    Args:
        scenario: A file, a bundled name, a mapping of the file's keys, or a `Scenario`.
        out: The new folder. Without it, one under deployments/.
        speed: Scenario seconds for each real one. By default 1 for real devices, and otherwise as high as
            is comfortable.
        processes: How many processes the agents are shared among.
        listen: HOST:PORT of the deployment's own broker.
        tls: Whether that broker uses TLS.
        broker: The URL of an existing broker, in place of its own.
        ca_file: The certificate authority that vouches for that existing broker.
        field: Whether a simulated field sends the readings. False leaves that to real devices.
        replay: A table of recorded readings for the field to send.
        overrides: Dotted scenario keys and their values. Real devices get commands only with
            `{"control.mode": "act"}` here, whatever the scenario says.

    Returns:
        The deployment, whose `up()` runs it as local processes.

    Examples:
        >>> import voltswarm
        >>> deployment = voltswarm.deploy({"grid": "case15da", "duration": "1h"}, out="trial")
        >>> (deployment.folder / "agents" / "bus-7" / "config.json").exists()
        True
    """
    _check_options(processes, listen, broker, ca_file, field, replay)
    plan = make_plan(scenario, overrides)
    if len(agent_buses(plan)) > MOST_CLIENTS:
        raise InputError(
            f"{plan.grid.name} has {plan.grid.size:,} buses; a deployment's limit is {MOST_CLIENTS:,}"
        )
    is_asked_to_act = field or "control.mode" in (overrides or {})
    applied, notes = deployable(
        plan.scenario, simulated=field and replay is None, may_act=is_asked_to_act and replay is None
    )
    if not field:  # the scenario's links are then all that is known of the real ones
        notes += too_little_time(plan.scenario, plan.overlay.depth, plan.round_period)
    if notes:
        plan = dataclasses.replace(make_plan(applied, grid=plan.grid), name=plan.name)
    pace, samples = choose_pace(plan, 1.0 if speed is None and not field else speed), plan.scenario.samples
    if replay is not None:
        recording = recording_for(plan, Path(replay))
        notes, samples = notes + recording.notes, recording.samples
    elif field:
        notes += plan.plant().notes
    notes += pace.notes
    examples = example_readings(plan)
    endpoint = _existing_broker(broker) if broker else _own_broker(listen, tls)
    folder = _empty_folder(out, Path(source_name(scenario)).stem)

    site = _Site(folder, plan, pace, endpoint)
    agents = site.write(examples, notes, None if ca_file is None else Path(ca_file), own_broker=not broker)
    if replay is not None:
        shutil.copyfile(replay, folder / FIELD / f"{RECORDING}{Path(replay).suffix or '.csv'}")
    commands = _commands(agents, processes, own_broker=not broker, field=field)
    manifest = Manifest(
        plan.scenario.site,
        endpoint.url,
        pace.speed,
        pace.sample_period,
        samples,
        commands,
        plan.notes + notes,
    )
    write_json(folder / MANIFEST, manifest)
    write_compose(folder, commands, None if broker else endpoint.port, endpoint.tls, host=endpoint.host)
    _sync_all(folder)
    return Deployment(folder)


def _sync_all(folder: Path) -> None:
    """After a power cut the services restart from these files, and the passwords exist nowhere else."""
    for path in [*folder.rglob("*"), folder, folder.resolve().parent]:
        sync(path)


def _check_options(
    processes: int,
    listen: str | None,
    broker: str | None,
    ca_file: str | Path | None,
    field: bool,
    replay: object,
) -> None:
    if processes < 1:
        raise InputError(f"the agents need at least one process, not {processes}")
    if broker and listen:
        raise InputError("give either an existing broker or an address for the deployment's own, not both")
    if replay is not None and not field:
        raise InputError("it is the field that replays readings, so it cannot be left out")
    if ca_file is not None:
        if not (broker and parse_broker(broker).tls):
            raise InputError("a CA file is for an existing broker, given as mqtts://HOST:PORT")
        trust(str(ca_file))


def _existing_broker(url: str) -> _Endpoint:
    address = parse_broker(url)
    if "@" in urlsplit(url if "://" in url else f"//{url}").netloc:
        raise InputError(
            "leave the login out of the URL: each client has its own, from a file or the environment"
        )
    return _Endpoint(str(address), "127.0.0.1", address.port, address.tls is not None)


def _own_broker(listen: str | None, tls: bool) -> _Endpoint:
    host, port = parse_listener(listen) if listen else ("127.0.0.1", _free_port(8883 if tls else 1883))
    reached = socket.gethostname() if host in ("0.0.0.0", "::") else host
    return _Endpoint(str(BrokerAddress(reached, port, trust(None) if tls else None)), host, port, tls)


def _free_port(usual: int) -> int:
    for port in range(usual, usual + 100):
        try:
            socket.create_server(("127.0.0.1", port)).close()
            return port
        except OSError:
            continue
    raise InputError(f"ports {usual} to {usual + 99} are all taken; choose one with --listen")


def _empty_folder(out: str | Path | None, name: str) -> Path:
    folder = fresh_folder(name, "deployments") if out is None else Path(out)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is not an empty folder; choose another --out, or pass --reuse to keep its deployment"
        )
    try:
        (folder / RUNS).mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write a deployment there: {error.strerror}") from None
    (folder / ".gitignore").write_text("# It holds passwords and a key.\n*\n")
    return folder


def _commands(agents: list[str], processes: int, own_broker: bool, field: bool) -> dict[str, list[str]]:
    commands = {name: [name, name] for name in [BROKER] * own_broker + [CENTRAL] + [FIELD] * field}
    for number, group in enumerate(np.array_split(agents, min(processes, len(agents))), 1):
        commands[f"agents-{number}"] = ["agent", *group.tolist()]
    return commands


def _plain_names(texts: list[str]) -> list[str]:
    """Names that are safe and distinct as folders and as users, also where letter case is ignored."""
    spellings = Counter(text.lower() for text in texts)
    return [
        text
        if re.fullmatch(r"[A-Za-z0-9_-]{1,40}", text) and spellings[text.lower()] == 1
        else f"{re.sub(r'[^A-Za-z0-9]+', '_', text)[:30]}~{hashlib.sha256(text.encode()).hexdigest()[:8]}"
        for text in texts
    ]


class _Site:
    def __init__(self, folder: Path, plan: Plan, pace: Pace, endpoint: _Endpoint) -> None:
        self._folder, self._plan, self._pace, self._endpoint = folder, plan, pace, endpoint
        self._id, (self._prefix,) = secrets.token_hex(8), _plain_names([plan.scenario.site])
        self._buses = agent_buses(plan)
        self._topics = Topics(plan.scenario.site)
        self._tap_steps = {each.name: each.tap_step for each in controls_of(plan.grid) if each.tap_step}
        self._accounts: dict[Path, mosquitto.Account] = {}

    def write(
        self, examples: dict[str, Reading], notes: list[str], ca_file: Path | None, own_broker: bool
    ) -> list[str]:
        """Returns the agents' folders, from the deployment's."""
        plan = self._plan
        bases = bases_of(plan.model.feeder)
        agents = []
        for (name, bus), plain in zip(self._buses.items(), _plain_names(list(self._buses)), strict=True):
            agents.append(self._add_agent(bus, plain, bases[bus]))
            self._add_sensor(examples[name], plain, bases[bus])
        if plan.acts:
            self._add_devices()
        self._add(CENTRAL, CENTRAL, mosquitto.central_rights(self._topics))
        pack(plan, notes, self._folder / CENTRAL)
        self._add(FIELD, FIELD, mosquitto.field_rights(self._topics))
        pack(plan, notes, self._folder / FIELD)
        self._add(VIEWER, VIEWER, mosquitto.viewer_rights(self._topics), buses=tuple(self._buses))
        self._add(BROKER, "health", mosquitto.Rights([], []))
        self._write_broker(self._folder / BROKER, ca_file, own_broker)
        return agents

    def _add(self, name: str, user: str, rights: mosquitto.Rights, **own: Any) -> Party:
        """Write a party's folder. `own` has the fields of `Party` that only its kind needs."""
        folder = self._folder / name
        folder.mkdir(parents=True)
        account = mosquitto.new_account(f"{self._prefix}.{user}", rights)
        party = Party(
            deployment=self._id,
            site=self._plan.scenario.site,
            broker=self._endpoint.url,
            user=account.user,
            client_id=f"vs{secrets.token_hex(10)}",
            speed=self._pace.speed,
            **own,
        )
        write_party(folder, party)
        write_private(folder / PASSWORD, f"{account.password}\n")
        self._accounts[folder] = account
        return party

    def _add_agent(self, bus: int, plain: str, bases: Bases) -> str:
        name = f"{AGENTS}/bus-{plain}"
        faults = [placed for placed in self._plan.faults if bus in placed.buses]
        config = self._plan.faulty_config(bus, faults)
        config = replace(config, sample_period=self._pace.sample_period, round_period=self._pace.round_period)
        copies = {}
        for key in PLUGIN_FIELDS:
            plugin = getattr(config, key) or ""
            if source := file_of(plugin):
                copies[f"{key}.py"] = source
                config = replace(config, **{key: f"{key}.py{plugin.removeprefix(source)}"})
        commanded = [each.name for each in config.zone.flexible] if config.controller else []
        rights = mosquitto.agent_rights(self._topics, config.bus, commanded)
        own = {each.name for each in config.zone.parameters}
        steps = {name: step for name, step in self._tap_steps.items() if name in own}
        self._add(name, f"agent-{plain}", rights, agent=config, bases=replace(bases, tap_steps=steps))
        for copy, source in copies.items():
            shutil.copyfile(source, self._folder / name / copy)
        return name

    def _add_sensor(self, example: Reading, plain: str, bases: Bases) -> None:
        name = f"{SENSORS}/bus-{plain}"
        party = self._add(name, f"sensor-{plain}", mosquitto.sensor_rights(self._topics, example.bus))
        describe_meter(self._folder / name, party, example, bases, self._pace.sample_period)

    def _add_devices(self) -> None:
        devices = [(each, zone.bus) for zone in self._plan.model.zones.values() for each in zone.flexible]
        # Doubling the hyphens keeps the names distinct.
        plain_names = _plain_names([each.name.replace("-", "--").replace(".", "-") for each, _ in devices])
        for (device, agent), plain in zip(devices, plain_names, strict=True):
            name = f"{DEVICES}/{plain}"
            party = self._add(
                name, f"device-{plain}", mosquitto.device_rights(self._topics, device.name, agent)
            )
            describe_device(self._folder / name, party, device, agent, self._pace.sample_period)

    def _write_broker(self, folder: Path, ca_file: Path | None, own_broker: bool) -> None:
        endpoint, tls = self._endpoint, own_broker and self._endpoint.tls
        write_private(folder / mosquitto.ACL, mosquitto.acl_text(self._accounts.values()))
        write_private(folder / mosquitto.PASSWORDS, mosquitto.passwords_text(self._accounts.values()))
        authority = ca_file.read_bytes() if ca_file else None
        if own_broker:
            config = mosquitto.config_text(endpoint.host, endpoint.port, tls=tls, agents=len(self._buses))
            (folder / mosquitto.CONFIG).write_text(config)
        if tls:
            made = make_certificates(
                [urlsplit(endpoint.url).hostname or "", "localhost", "127.0.0.1", BROKER]
            )
            (folder / mosquitto.CERTIFICATE).write_text(made.certificate)
            write_private(folder / mosquitto.KEY, made.key)
            authority = made.authority.encode()
        if authority:
            for party in self._accounts:
                (party / AUTHORITY).write_bytes(authority)
