"""A deployment's compose file. Each container sees only its own party's folder."""

import os
import sys
from collections.abc import Mapping, Sequence
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import yaml

from voltswarm.deployment.files import BROKER, CENTRAL, FIELD
from voltswarm.deployment.service import STOP_GRACE_S
from voltswarm.record.store import RUNS

COMPOSE = "docker-compose.yml"
_IMAGE_USER = 10001  # as in the Dockerfile
_HEADER = "# Build the image first, in Voltswarm's source folder: docker build -t voltswarm:local .\n"


def write_compose(
    folder: Path, commands: Mapping[str, Sequence[str]], port: int | None, tls: bool, host: str = "127.0.0.1"
) -> None:
    """A command is a verb and its folders. The deployment's own broker is published on `host` and `port`."""
    user, inside = _container_user(folder), 8883 if tls else 1883
    services = {}
    for name, (verb, *folders) in commands.items():
        mounts = [*folders, RUNS] if verb == CENTRAL else folders
        service: dict[str, Any] = {
            "image": "voltswarm:local",
            "command": ["voltswarm", verb, *folders],
            "working_dir": "/deployment",
            "volumes": [f"./{each}:/deployment/{each}" for each in mounts],
            "user": user,
            "restart": _restart_policy(verb),
            "stop_grace_period": f"{STOP_GRACE_S}s",
            "cap_drop": ["ALL"],
            "healthcheck": {
                "test": ["CMD", "voltswarm", verb, *folders, "--check"],
                "interval": "15s",
                "timeout": "15s",
                "start_period": "60s",
            },
        }
        if port:
            service["environment"] = {"VOLTSWARM_BROKER": f"{'mqtts' if tls else 'mqtt'}://{BROKER}:{inside}"}
        if verb == BROKER:
            service["environment"]["VOLTSWARM_LISTEN"] = f"0.0.0.0:{inside}"
            service["ports"] = [f"{_published_address(host)}:{port}:{inside}"]
        services[name] = service
    (folder / COMPOSE).write_text(_HEADER + yaml.safe_dump({"services": services}, sort_keys=False))


def _restart_policy(verb: str) -> str:
    """Only "unless-stopped" outlasts a reboot, but it would also repeat a field's finished run for ever."""
    if verb == FIELD:
        return "on-failure"
    return "unless-stopped"


def _published_address(host: str) -> str:
    """Docker takes no host names, so for a name the file asks for the address when it is started."""
    if host == "localhost":
        return "127.0.0.1"
    try:
        address = ip_address(host)
    except ValueError:
        return f"${{VOLTSWARM_PUBLISH:?set it to the IP address of {host}}}"
    if address.version == 6:
        return f"[{address}]"
    return str(address)


def _container_user(folder: Path) -> str:
    """The owner of the secrets. Root hands them to the image's user, so that no container runs as root."""
    if sys.platform != "win32":
        if os.geteuid():
            return f"{os.geteuid()}:{os.getegid()}"
        for path in folder.rglob("*"):
            os.chown(path, _IMAGE_USER, _IMAGE_USER)
    return f"{_IMAGE_USER}:{_IMAGE_USER}"
