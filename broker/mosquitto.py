"""Mosquitto's configuration, access rules and password file for one site."""

import hashlib
import os
import secrets
import shutil
from base64 import b64encode
from collections.abc import Iterable
from typing import NamedTuple

from voltswarm.broker.messages import MOST_BYTES
from voltswarm.broker.topics import BROKER_DROPS, Topics, level

CONFIG = "mosquitto.conf"
ACL = "acl"
PASSWORDS = "passwords"
CERTIFICATE = "broker.pem"
KEY = "broker.key"
# Mosquitto's own count. The passwords are 192 random bits, so more would slow only the logins.
_HASH_ROUNDS = 101


class Rights(NamedTuple):
    """The topic filters that a user may subscribe and publish to. All else is forbidden."""

    read: list[str]
    write: list[str]


class Account(NamedTuple):
    user: str
    password: str
    rights: Rights


def new_account(user: str, rights: Rights) -> Account:
    return Account(user=user, password=secrets.token_hex(24), rights=rights)


def agent_rights(topics: Topics, bus: str, devices: Iterable[str] = ()) -> Rights:
    """`devices` are those that it may command."""
    status = topics.status("agent", bus)
    own = [f"{topics.root}/{kind}/{level(bus)}" for kind in ("peer/+", "telemetry", "estimate")]
    own += [topics.command(device, bus) for device in devices]
    return Rights(read=[*topics.for_agent(bus), status], write=[*own, status])


def sensor_rights(topics: Topics, bus: str) -> Rights:
    return Rights(read=[], write=[f"{topics.root}/reading/{level(bus)}"])


def device_rights(topics: Topics, device: str, agent: str) -> Rights:
    return Rights(read=[topics.command(device, agent)], write=[])


def field_rights(topics: Topics) -> Rights:
    return Rights(
        read=[topics.statuses, topics.commands],
        write=[f"{topics.root}/reading/+", topics.truth, topics.status("field")],
    )


def central_rights(topics: Topics) -> Rights:
    # The truth comes first: the retained one must arrive before any telemetry does.
    return Rights(
        read=[topics.truth, *topics.for_coordinator(), topics.statuses, BROKER_DROPS],
        write=[topics.summary, topics.status("central")],
    )


def viewer_rights(topics: Topics) -> Rights:
    return Rights(read=[f"{topics.root}/#"], write=[])


def acl_text(accounts: Iterable[Account]) -> str:
    lines = []
    for user, _, rights in accounts:
        lines.append(f"user {user}")
        lines.extend(f"topic read {topic}" for topic in rights.read)
        lines.extend(f"topic write {topic}" for topic in rights.write)
        lines.append("")
    return "\n".join(lines) + "\n"


def passwords_text(accounts: Iterable[Account]) -> str:
    """Salted PBKDF2-SHA512, as `mosquitto_passwd` of Mosquitto 2 writes it."""
    lines = []
    for user, password, _ in accounts:
        salt = secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
        lines.append(f"{user}:$7${_HASH_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}\n")
    return "".join(lines)


def config_text(host: str, port: int, *, tls: bool, agents: int) -> str:
    certificates = f"certfile {CERTIFICATE}\nkeyfile {KEY}\n" if tls else ""
    return f"""\
# Paths are relative to this folder, so start Mosquitto in it.
listener {port} {host}
{certificates}
allow_anonymous false
password_file {PASSWORDS}
acl_file {ACL}

# Clients restate all that is retained when they reconnect.
persistence false
set_tcp_nodelay true
max_packet_size {4 * MOST_BYTES}
# The coordinator hears from every agent at once.
max_queued_messages {max(1000, 20 * agents)}
max_queued_bytes {64 * MOST_BYTES}
# How often it says how many messages it has dropped, in seconds.
sys_interval 1
log_timestamp_format %Y-%m-%dT%H:%M:%S
"""


def find_mosquitto() -> str | None:
    """Packages put it in sbin, which is often not on a user's PATH."""
    folders = [os.environ.get("PATH", os.defpath), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(folders))
