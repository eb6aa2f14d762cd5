"""The names in a deployment's folder, and reading and writing its JSON."""

from pathlib import Path
from typing import TypeVar

import msgspec

from voltswarm.grid.errors import InputError

CONFIG, PASSWORD, AUTHORITY = "config.json", "password", "ca.pem"
AGENTS, BROKER, CENTRAL, FIELD = "agents", "broker", "central", "field"
SENSORS, DEVICES = "sensors", "devices"
VIEWER = "viewer"
_Kind = TypeVar("_Kind")


def read_json(path: Path, kind: type[_Kind]) -> _Kind:
    try:
        return msgspec.json.decode(path.read_text(encoding="utf-8-sig"), type=kind)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; `voltswarm deploy` writes this file") from None
    except UnicodeError:
        raise InputError(f"{path} must be saved as UTF-8") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path}: {error}") from None


def write_json(path: Path, value: object) -> None:
    """All or nothing, so that a kill leaves no half of a file."""
    draft = path.with_suffix(".draft")
    draft.write_bytes(msgspec.json.format(msgspec.json.encode(value, order="deterministic")) + b"\n")
    draft.replace(path)
