"""Read a file as every other command would, and show what was found."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.inspection.grid_view import GridView, view_grid
from voltswarm.inspection.scenario_view import describe_run, profile_files
from voltswarm.readers.grids.tabular.pair import TABLE_SUFFIXES, holds_grid
from voltswarm.scenarios.profile_description import describe_profile
from voltswarm.scenarios.reader import bundled_scenarios, load_scenario

Kind: TypeAlias = Literal["grid", "profile", "scenario"]

_PANEL_HEIGHT = 2.6
_MOST_PROFILES_DRAWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """How a file was understood.

    Attributes:
        kind: What the file was taken for.
        profiles: Each profile's times, zone, columns and values, and what it `drives` in a scenario.
        run: Of a scenario, its start and its total load and generation in MW over time.
        problems: What would stop a run of a scenario whose grid could be read.
    """

    kind: Kind
    _view: GridView | None = None
    profiles: tuple[dict[str, Any], ...] = ()
    run: dict[str, Any] | None = None
    problems: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Inspection({self.kind!r}, grid={self.grid!r}, {len(self.profiles)} profiles)"

    @property
    def grid(self) -> Grid | None:
        return self._view.grid if self._view else None

    def summary(self) -> dict[str, Any]:
        """Plain data, without the profiles' own rows."""
        return {
            "kind": self.kind,
            "grid": self._view.summary() if self._view else None,
            "profiles": [_without_rows(profile) for profile in self.profiles],
            "run": self.run,
            "problems": list(self.problems),
        }

    def plot(self, path: str | Path) -> None:
        """Save the grid's diagram and voltages, the profiles and the run's totals as .png, .svg or .pdf."""
        from voltswarm.analysis.figures import saved_figure
        from voltswarm.inspection.grid_plot import draw_grid
        from voltswarm.inspection.series_plot import draw_profile, draw_run, units_to_draw

        drawn = self.profiles[:_MOST_PROFILES_DRAWN]
        series = [(profile, unit) for profile in drawn for unit in units_to_draw(profile)]
        heights = [1.5, 1.0] * (self._view is not None) + [1.0] * (len(series) + (self.run is not None))
        with saved_figure(path, (10, 0.8 + _PANEL_HEIGHT * sum(heights))) as figure:
            panels = iter(figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0])
            if self._view:
                draw_grid(self._view, next(panels), next(panels))
            for profile, unit in series:
                draw_profile(next(panels), profile, unit)
            if self.run:
                draw_run(next(panels), self.run)


def inspect(
    file: Grid | str | Path, *, kind: Kind | None = None, settings: Mapping[str, Any] | None = None
) -> Inspection:
    """Show how a grid, a profile or a scenario is understood, before anything is run on it.

    Args:
        file: A grid file or case name, a profile (CSV or xlsx), or a scenario file or name.
        kind: "grid", "profile" or "scenario". By default the name and the columns tell.
        settings: For a profile, keys of a scenario's `profile` table, such as `timezone`. For a scenario,
            dotted keys to change.

    Returns:
        What was found. `summary()` has it as plain data, in MW and Mvar, and `plot(path)` draws it.

    Examples:
        >>> import voltswarm
        >>> grid = voltswarm.inspect("case33bw").summary()["grid"]
        >>> grid["buses"], grid["open_branches"], round(grid["load"]["mw"], 3)
        (33, 5, 3.715)
    """
    if kind not in (None, *get_args(Kind)):
        raise InputError(f"the kind must be grid, profile or scenario, not {kind!r}")
    settings = dict(settings or {})
    if isinstance(file, Grid) or (kind := kind or _kind_of(file)) == "grid":
        if settings:
            raise InputError("a grid takes no settings here; those of a table are lines in the file itself")
        return Inspection("grid", view_grid(file))
    if kind == "scenario":
        return _of_scenario(file, settings)
    if reserved := sorted(settings.keys() & {"file", "path", "grid"}):
        raise InputError(f"{file}: '{reserved[0]}' is not a setting of a profile")
    return Inspection("profile", profiles=({"drives": None, **describe_profile(file, **settings)},))


def _kind_of(file: str | Path) -> Kind:
    path = Path(file).expanduser()
    if path.suffix.lower() == ".toml" or (str(file) in bundled_scenarios() and not path.is_file()):
        return "scenario"
    if path.suffix.lower() in TABLE_SUFFIXES and not path.is_dir() and not holds_grid(path):
        return "profile"
    return "grid"


def _of_scenario(file: str | Path, overrides: Mapping[str, Any]) -> Inspection:
    """A fault in one part does not hide the others, since they may explain it."""
    scenario = load_scenario(file, overrides=overrides)
    view = view_grid(scenario.grid)
    profiles = []
    problems = []
    run = None
    for drives, profile in profile_files(scenario):
        settings = profile.model_dump(exclude={"file"}, exclude_defaults=True)
        try:
            profiles.append({"drives": drives, **describe_profile(profile.file, **settings)})
        except InputError as error:
            problems.append(str(error))
    if not problems:
        try:
            run = describe_run(scenario, view.grid)
        except InputError as error:
            problems.append(str(error))
    return Inspection("scenario", view, profiles=tuple(profiles), run=run, problems=tuple(problems))


def _without_rows(profile: Mapping[str, Any]) -> dict[str, Any]:
    facts = {key: value for key, value in profile.items() if key not in ("times_s", "load_mw")}
    facts["columns"] = [
        {key: value for key, value in column.items() if key != "values"} for column in profile["columns"]
    ]
    return facts
