"""Reading a scenario from a file, a bundled name or plain data."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from voltswarm.grid.errors import InputError, raise_problems, suggestion
from voltswarm.grid.plugins import file_of
from voltswarm.readers.tables.text import MEGABYTE, read_text
from voltswarm.readers.toml_text import key_parts, parse_toml, parse_value
from voltswarm.scenarios.complaints import complaints
from voltswarm.scenarios.schema import Scenario

ScenarioSource: TypeAlias = Scenario | Mapping[str, Any] | str | Path
_BUNDLED = Path(__file__).parent / "bundled"
_SIZE_LIMIT = 5 * MEGABYTE
_PLUGIN_KEYS = (
    ("consensus", "algorithm"),
    ("detection", "detector"),
    ("fault", "kind"),
    ("control", "controller"),
)


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load_scenario(source: ScenarioSource, *, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario and check its keys.

    Args:
        source: A TOML file, a bundled scenario's name, a mapping of keys or a `Scenario`. Files that a TOML
            file names are looked for beside it first.
        overrides: Dotted keys, such as "links.loss" or "fault.1.value", and the values to give them.
            Items of a list count from 1.

    Returns:
        The scenario, with defaults filled in and times in seconds.

    Raises:
        InputError: The file cannot be read, or keys are wrong. The message lists them.

    Examples:
        >>> import voltswarm
        >>> scenario = voltswarm.load_scenario("summer-day", overrides={"links.loss": 0.1})
        >>> scenario.links.loss
        0.1
    """
    text = ""
    folder = Path.cwd()
    if isinstance(source, Scenario | Mapping):
        data = source.as_data() if isinstance(source, Scenario) else deepcopy(dict(source))
    else:
        path = _locate(source)
        text = read_text(path, limit=_SIZE_LIMIT)
        folder = path.absolute().parent
        data = parse_toml(text, str(source))
    map_paths(data, lambda name: _resolved(name, folder))
    for key, value in (overrides or {}).items():
        _set(data, key, deepcopy(value))
    map_paths(data, lambda name: _resolved(name, Path.cwd(), folder))
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise_problems(source_name(source), complaints(error, Scenario, text))
        raise


def source_name(source: ScenarioSource) -> str:
    return str(source) if isinstance(source, str | Path) else "scenario"


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Read `a.b=value` pairs. A value is TOML where it can be, and otherwise text."""
    overrides = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: expected KEY=VALUE, such as links.loss=0.1")
        overrides[key] = parse_value(value, f"--set {key[:40]}")
    return overrides


def map_paths(data: dict[str, Any], change: Callable[[str], str]) -> None:
    """Apply `change`, in place, to every value that may name a file. The grid may also be a case name."""

    def table(holder: Any, key: str) -> dict[str, Any]:
        return holder[key] if isinstance(holder, dict) and isinstance(holder.get(key), dict) else {}

    consensus = table(data, "consensus")
    holders = [data.get("load")]
    for groups in (data.get("pv"), table(data, "load").get("generation")):
        holders += groups if isinstance(groups, list | tuple) else [groups]
    files = [table(holder, "profile") for holder in holders] + [table(consensus, "graph")]
    for holder, key in [(data, "grid"), *((holder, "file") for holder in files)]:
        if isinstance(holder.get(key), str | Path):
            holder[key] = change(str(holder[key]))
    for section, key in _PLUGIN_KEYS:
        tables = data.get(section)
        for each in tables if isinstance(tables, list | tuple) else [tables]:
            if isinstance(each, dict) and (file := file_of(str(each.get(key)))):
                each[key] = change(file) + str(each[key]).removeprefix(file)


def _resolved(name: str, *folders: Path) -> str:
    """The path in the first folder that has it. A bare word that is no file stays, as a case name."""
    if not name.strip():
        return name
    for folder in folders:
        for spelling in (name, name.strip().replace("\\", "/")):
            if _exists(path := folder / Path(spelling).expanduser()):
                return str(path)
    bare = Path(name).name == name and Path(name).suffix in ("", ".m")
    return name if bare else str(folders[-1] / name)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _locate(source: str | Path) -> Path:
    path, bundled = Path(source), bundled_scenarios()
    if _exists(path) and not path.is_dir():
        return path
    if str(source) in bundled:
        return bundled[str(source)]
    if path.suffix or path.name != str(source):
        return path
    hint = suggestion(str(source), list(bundled)) or f" ({', '.join(bundled)})"
    raise InputError(f"'{source}' is neither a scenario file nor a bundled scenario{hint}")


def _set(data: dict[str, Any], dotted: str, value: Any) -> None:
    parts = key_parts(dotted)
    holder: Any = data
    for depth, part in enumerate(parts, 1):
        key: Any = part
        if isinstance(holder, list):
            if not (part.isdecimal() and 1 <= int(part) <= len(holder)):
                name = ".".join(parts[: depth - 1])
                raise InputError(f"{dotted}: choose an item of {name} by its number, from 1 to {len(holder)}")
            key = int(part) - 1
        if depth == len(parts):
            holder[key] = value
        else:
            present = holder[key] if isinstance(holder, list) else holder.get(key)
            if not isinstance(present, dict | list):
                holder[key] = {}
            holder = holder[key]
