"""What comes with Voltswarm, and copies of it to start from."""

from dataclasses import dataclass
from pathlib import Path

from voltswarm.agents.consensus.algorithms import BUILT_IN
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.readers.grids.formats import case_names
from voltswarm.readers.toml_text import parse_toml
from voltswarm.scenarios.fault_schema import KINDS
from voltswarm.scenarios.profiles import DAILY
from voltswarm.scenarios.reader import bundled_scenarios, map_paths
from voltswarm.sweeps.study import bundled_studies


@dataclass(frozen=True)
class Catalogue:
    """The names of what is bundled. Scenarios and studies come with a line that describes them."""

    scenarios: dict[str, str]  # name -> description
    studies: dict[str, str]
    cases: list[str]
    profiles: list[str]
    algorithms: list[str]
    faults: list[str]


def catalogue() -> Catalogue:
    """List the names that scenarios and commands accept.

    Returns:
        The bundled `scenarios`, `studies`, grid `cases`, daily `profiles`, consensus `algorithms` and
        kinds of `faults`.

    Examples:
        >>> import voltswarm
        >>> "summer-day" in voltswarm.catalogue().scenarios
        True
    """
    return Catalogue(
        scenarios=_descriptions(bundled_scenarios()),
        studies=_descriptions(bundled_studies()),
        cases=case_names(),
        profiles=list(DAILY),
        algorithms=list(BUILT_IN),
        faults=list(KINDS),
    )


def _descriptions(files: dict[str, Path]) -> dict[str, str]:
    """Each bundled file opens with a comment line that describes it."""
    descriptions = {}
    for name, path in files.items():
        first_line = path.read_text("utf-8").partition("\n")[0]
        descriptions[name] = first_line.lstrip("# ")
    return descriptions


def init(path: str | Path = "scenario.toml", *, template: str = "summer-day") -> Path:
    """Copy a bundled scenario or study to a new file, as a start for your own.

    A bundled grid file that it names is copied beside it.

    Args:
        path: The file to make. A folder, or a path with no suffix, gets a scenario.toml.
        template: One of the scenarios or studies in `catalogue()`.

    Returns:
        The path of the new file.

    Raises:
        InputError: The template is unknown, or a file exists or cannot be written.

    Examples:
        >>> import voltswarm
        >>> voltswarm.init("my-day.toml", template="summer-day").name
        'my-day.toml'
    """
    templates = bundled_scenarios() | bundled_studies()
    if template not in templates:
        hint = suggestion(template, list(templates)) or f" ({', '.join(templates)})"
        raise InputError(f"there is no bundled scenario or study '{template}'{hint}")
    path = Path(path)
    if path.is_dir() or not path.suffix:
        path /= "scenario.toml"
    try:
        copies = {path: templates[template]} | _missing_companions(templates[template], path)
        path.parent.mkdir(parents=True, exist_ok=True)
        for copy, original in copies.items():
            with copy.open("xb") as file:
                file.write(original.read_bytes())
    except FileExistsError as error:
        raise InputError(f"{error.filename} exists already; choose another name") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    return path


def _missing_companions(template: Path, path: Path) -> dict[Path, Path]:
    """The bundled files that a template names, by where its copy at `path` will look for them."""
    companions = {}

    def note(name: str) -> str:
        original = template.parent / name
        copy = path.parent / name
        if not original.is_file():
            return name
        if not copy.exists() and copy != path:
            companions[copy] = original
        elif copy == path or copy.read_bytes() != original.read_bytes():
            raise InputError(f"{copy} is needed for the scenario's own {name}; choose another folder")
        return name

    map_paths(parse_toml(template.read_text("utf-8"), template.name), note)
    return companions
