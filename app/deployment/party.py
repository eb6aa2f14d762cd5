"""A party's folder: all that one client of the broker needs, and no more. It loads no numerical library."""

import os
import re
import ssl
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from voltswarm.agents.config import AgentConfig
from voltswarm.broker.address import BrokerAddress, parse_broker, read_password, trust
from voltswarm.broker.messages.meters import Bases
from voltswarm.deployment.files import AGENTS, AUTHORITY, CONFIG, PASSWORD, read_json, write_json
from voltswarm.deployment.migration import FORMAT, lift
from voltswarm.grid.errors import InputError


class Party(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    deployment: str  # tells its records from those of another
    site: str
    broker: str
    user: str
    client_id: str  # random, so that no other client can take over this one's session
    speed: float
    agent: AgentConfig | None = None
    bases: Bases | None = None  # of an agent's bus; without them its meter must send per unit
    buses: tuple[str, ...] = ()  # for the viewer: those that have agents


def folder_of(path: Path, name: str) -> Path:
    """A party's folder, given itself, its config or the whole deployment."""
    if path.name == CONFIG:
        return path.parent
    return path / name if (path / name).is_dir() else path


def write_party(folder: Path, party: Party) -> None:
    write_json(folder / CONFIG, {"format": FORMAT, **msgspec.to_builtins(party, order="deterministic")})


def read_party(folder: Path) -> Party:
    stored = read_json(folder / CONFIG, dict[str, Any])
    try:
        party = msgspec.convert(lift(stored, folder), Party)
    except msgspec.ValidationError as error:
        raise InputError(f"{folder / CONFIG}: {error}") from None
    periods = (party.agent.sample_period, party.agent.round_period) if party.agent else ()
    if not all(value > 0 for value in (party.speed, *periods)):
        raise InputError(f"{folder / CONFIG}: the speed and the periods must be above zero")
    bases = party.bases or Bases()
    if any(base is not None and base <= 0 for base in (bases.volts, bases.watts, bases.most_power)):
        raise InputError(f"{folder / CONFIG}: the bases must be above zero")
    return party


class Logins:
    """Reads parties' logins. A TLS context is slow to make and large, so parties that can share one do."""

    def __init__(self, broker: str | None) -> None:
        self._broker, self._parse = broker, cache(parse_broker)
        self._contexts: dict[bytes, ssl.SSLContext] = {}

    def address_of(self, folder: Path, party: Party) -> BrokerAddress:
        """The environment's login and authority come before the folder's."""
        address = self._parse(self._broker or party.broker)
        if party.broker.startswith("mqtts") and not address.tls:
            raise InputError(f"{folder} is set up for TLS, so its broker must be given as mqtts://HOST:PORT")
        if address.tls and not os.environ.get("VOLTSWARM_MQTT_CA_FILE") and (folder / AUTHORITY).exists():
            authority = (folder / AUTHORITY).read_bytes()
            if authority not in self._contexts:
                self._contexts[authority] = trust(str(folder / AUTHORITY))
            address = replace(address, tls=self._contexts[authority])
        if address.password is None:
            address = replace(address, password=read_password(folder / PASSWORD))
        return replace(address, user=address.user or party.user)


def find_agents(paths: list[Path], buses: str | None) -> list[tuple[Path, Party]]:
    """The agents in these folders, or those of them that a list such as "2-17,20" names."""
    folders = []
    for path in paths:
        folder = folder_of(path, AGENTS)
        inside = (
            [] if (folder / CONFIG).exists() else sorted(each.parent for each in folder.glob(f"*/{CONFIG}"))
        )
        folders += inside or [folder]
    found = {}
    for folder in folders:
        party = read_party(folder)
        if party.agent is None:
            raise InputError(f"{folder} is not an agent's folder")
        found[party.site, party.agent.bus] = folder, party
    chosen = {bus for _, bus in found}
    if buses is not None:
        chosen = _chosen(buses, chosen)
    return [each for (_, bus), each in found.items() if bus in chosen]


def _chosen(buses: str, known: set[str]) -> set[str]:
    chosen = set()
    for part in [buses] if buses in known else map(str.strip, buses.split(",")):
        named = {part} & known
        if not named and (ends := re.fullmatch(r"([0-9]{1,18}) *- *([0-9]{1,18})", part)):
            named = {bus for bus in known if bus.isdecimal() and int(ends[1]) <= int(bus) <= int(ends[2])}
        if not named:
            raise InputError(f"--buses: there is no agent for '{part}'; give ids and ranges, such as 2-17,20")
        chosen |= named
    return chosen
