"""A study: a scenario, what to vary in it, and the seeds. docs/sweeps.md describes the file."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from os.path import exists, isfile
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, ValidationError, field_validator

from voltswarm.grid.errors import InputError, raise_problems, suggestion
from voltswarm.readers.tables.text import MEGABYTE, read_text
from voltswarm.readers.toml_text import key_parts, parse_toml
from voltswarm.readers.values import Keyword, Listed, Section
from voltswarm.scenarios.complaints import complaints
from voltswarm.scenarios.reader import ScenarioSource, bundled_scenarios, map_paths
from voltswarm.scenarios.schema import MOST_ROUNDS, Scenario
from voltswarm.sweeps.metrics import JobKind

Settings: TypeAlias = dict[str, Any]  # dotted scenario keys and their values
_BUNDLED = Path(__file__).parent / "studies"
_SIZE_LIMIT = 5 * MEGABYTE


class Study(Section):
    scenario: Any
    question: str = ""
    note: str = ""
    job: Annotated[JobKind, Keyword] = "run"
    transport: Annotated[Literal["sim", "mqtt"], Keyword] = "sim"
    max_rounds: Annotated[int, Field(ge=1, le=MOST_ROUNDS)] = 100_000
    seeds: Any = 5
    set: Settings = Field(default_factory=dict)
    vary: Settings = Field(default_factory=dict)
    variants: dict[str, dict[str, Settings]] = Field(default_factory=dict)
    metrics: Annotated[tuple[str, ...], Listed] = ()
    pool: Annotated[tuple[str, ...], Listed] = ()

    @field_validator("scenario")
    @classmethod
    def _check_scenario(cls, scenario: Any) -> Any:
        if not isinstance(scenario, Scenario | Mapping | str | Path):
            raise ValueError("should be a file, a bundled scenario's name or a table")
        return scenario

    @field_validator("set", "vary")
    @classmethod
    def _flatten(cls, table: Settings) -> Settings:
        return dotted(table)


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load_study(source: ScenarioSource) -> tuple[Study, Path]:
    """The study, and the folder that its paths start from. A scenario is a study with nothing to vary."""
    if isinstance(source, Scenario | Mapping):
        data = source.as_data() if isinstance(source, Scenario) else dict(source)
        return checked(data if _is_study(data) else {"scenario": data}, "study"), Path.cwd()
    path = _locate(source)
    text, folder = read_text(path, limit=_SIZE_LIMIT), path.absolute().parent
    if not _is_study(data := parse_toml(text, str(source))):
        return Study(scenario=source), Path.cwd()
    if isinstance(scenario := data.get("scenario"), str):
        is_bundled = scenario in bundled_scenarios() and not isfile(folder / scenario)
        data["scenario"] = scenario if is_bundled else _beside(scenario, folder)
    elif isinstance(scenario, dict):
        map_paths(scenario, lambda name: _beside(name, folder))
    return checked(data, str(source), text), folder


def checked(data: Mapping[str, Any], source: str, text: str = "") -> Study:
    try:
        return Study.model_validate(data)
    except ValidationError as error:
        raise_problems(source, complaints(error, Study, text))
        raise


def dotted(table: Mapping[str, Any]) -> Settings:
    """One spelling for each key: TOML reads an unquoted `links.loss` as a table in a table."""

    def leaves(holder: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in holder.items():
            key = ".".join(key_parts(prefix + str(name).strip()))
            yield from leaves(value, f"{key}.") if isinstance(value, Mapping) and value else [(key, value)]

    found: Settings = {}
    for key, value in leaves(table, ""):
        if key in found:
            raise InputError(f"{key} is given twice")
        found[key] = value
    return found


def anchored(settings: Settings, folder: Path) -> Settings:
    """The settings with every file that they name looked for in `folder` first."""
    found = {}
    for key, value in settings.items():
        # A scenario that holds only this key shows `map_paths` whether the value is a path.
        parts = [part for part in key.split(".") if not part.isdecimal()]
        nested = deepcopy(value)
        for part in reversed(parts):
            nested = {part: nested}
        if parts:
            map_paths(nested, lambda name: _beside(name, folder))
        for part in parts:
            nested = nested[part]
        found[key] = nested
    return found


def _beside(name: str, folder: Path) -> str:
    """The file in `folder`. Failing that and the working folder, a bundled feeder goes by its file's name."""
    path = folder / name.replace("\\", "/")
    if name.strip() and exists(path):
        return str(path)
    if name in _bundled_feeders() and (folder == _BUNDLED.absolute() or not exists(name)):
        return str(_bundled_feeders()[name])
    return name


@cache
def _bundled_feeders() -> dict[str, Path]:
    folders = {path.parent for path in bundled_scenarios().values()}
    return {path.name: path for folder in folders for path in folder.glob("*.dss")}


def _is_study(data: Mapping[str, Any]) -> bool:
    return any(key in data for key in ("scenario", "vary", "variants", "seeds"))


def _locate(source: str | Path) -> Path:
    path, bundled = Path(source), bundled_scenarios() | bundled_studies()
    if str(source) in bundled and not isfile(path):
        return bundled[str(source)]
    if exists(path) or path.suffix or path.name != str(source):
        return path
    hint = suggestion(str(source), list(bundled)) or f" ({', '.join(bundled)})"
    raise InputError(f"'{source}' is neither a file nor a bundled study or scenario{hint}")
