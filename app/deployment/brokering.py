"""The broker process: Mosquitto for deployments, or the embedded broker for a first try."""

import asyncio
import os
import re
import sys
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from voltswarm.broker.lockstep import MOST_CLIENTS, allow_clients
from voltswarm.broker.mosquitto import ACL, CONFIG, PASSWORDS, find_mosquitto
from voltswarm.deployment.files import BROKER
from voltswarm.deployment.party import folder_of, read_party
from voltswarm.deployment.service import log, serve
from voltswarm.grid.errors import BrokerError, InputError

_ACTIVE = "active"


def parse_listener(text: str) -> tuple[str, int]:
    """Read HOST:PORT, or a port alone for loopback."""
    try:
        parts = urlsplit(f"//127.0.0.1:{text}" if text.isdecimal() else f"//{text}")
        if (
            parts.port
            and re.fullmatch(r"[a-z0-9.:_-]+", parts.hostname or "")
            and parts.netloc.endswith(text)
            and "@" not in text
        ):
            return (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        pass
    raise InputError(f"cannot listen on '{text}': give HOST:PORT, such as 127.0.0.1:8883")


def require_mosquitto() -> str:
    if found := find_mosquitto():
        return found
    raise BrokerError(
        "a deployment's broker is Mosquitto 2, which is not installed (Debian: apt-get install mosquitto). "
        "To try without logins, start `voltswarm broker` and deploy with --broker mqtt://127.0.0.1:1883"
    )


def write_private(path: Path, text: str) -> None:
    with open(
        path, "w", encoding="utf-8", newline="\n", opener=lambda name, flags: os.open(name, flags, 0o600)
    ) as file:
        file.write(text)


def become_mosquitto(paths: list[Path], listen: str | None) -> NoReturn:
    """Serve these deployments on the first one's listener. Mosquitto takes this process's place."""
    folders = [folder_of(path, BROKER).absolute() for path in paths]
    if not (folders[0] / CONFIG).is_file():
        raise InputError(
            f"{folders[0]} has no {CONFIG}; name first a deployment that has a broker of its own"
        )
    sites = [read_party(folder).site for folder in folders]
    if len(set(sites)) < len(sites):
        raise InputError("two of these deployments have one site name; deploy one with --set site=NAME")
    program, active = require_mosquitto(), folders[0] / _ACTIVE
    config = (folders[0] / CONFIG).read_text(encoding="utf-8")
    if listen:
        host, port = parse_listener(listen)
        config = re.sub(r"(?m)^listener .*$", f"listener {port} {host}", config, count=1)
    active.mkdir(exist_ok=True)
    for name in (ACL, PASSWORDS):
        write_private(
            active / name, "".join((folder / name).read_text(encoding="utf-8") for folder in folders)
        )
        config = re.sub(rf"(?m)^(\w+_file) {name}$", rf"\1 {_ACTIVE}/{name}", config)
    if sys.platform != "win32" and os.geteuid() == 0:
        config += "user root\n"  # or Mosquitto would change to a user who cannot read the keys
    write_private(active / CONFIG, config)
    allow_clients(MOST_CLIENTS)
    os.chdir(folders[0])
    os.execv(program, [program, "-c", f"{_ACTIVE}/{CONFIG}"])


def run_embedded(listen: str | None) -> None:
    from voltswarm.broker.server import serving

    host, port = parse_listener(listen or "1883")
    if host not in ("127.0.0.1", "localhost"):
        raise InputError("the embedded broker has no logins, so it listens on 127.0.0.1 only")

    async def broker() -> None:
        async with serving(port):
            log.info("broker: listening on mqtt://127.0.0.1:%d, with no logins", port)
            await asyncio.Event().wait()

    allow_clients(MOST_CLIENTS)
    serve([], broker())
