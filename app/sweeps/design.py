"""From a study to its checked combinations, with everything that they need read into memory."""

from collections.abc import Container, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from itertools import islice, product
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from voltswarm.grid.errors import InputError, raise_problems, suggestion
from voltswarm.grid.notes import warnings_in
from voltswarm.readers.grids.formats import load_grid
from voltswarm.readers.tables.text import MEGABYTE, read_bytes
from voltswarm.record.grid_data import grid_to_data
from voltswarm.record.jsontext import to_json
from voltswarm.scenarios.reader import ScenarioSource, load_scenario, map_paths, source_name
from voltswarm.simulation.plan import check_plugins, make_plan
from voltswarm.sweeps.axes import Axis, Label, axes_of, axis_problems, describe, merged, parse_seeds
from voltswarm.sweeps.jobs import Inputs, Job, grid_key, installed_version
from voltswarm.sweeps.metrics import METRICS
from voltswarm.sweeps.study import Settings, Study, anchored, checked, dotted, load_study

MOST_COMBINATIONS = 10_000
MOST_RUNS = 200_000
MOST_INPUT_BYTES = 500 * MEGABYTE


class Combination(NamedTuple):
    labels: dict[str, Label]
    scenario: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Design:
    name: str
    study: Study
    axes: list[Axis]
    combinations: list[Combination]
    seeds: list[int]
    inputs: Inputs

    @property
    def size(self) -> int:
        return len(self.combinations) * len(self.seeds)

    def jobs(self, done: Container[tuple[int, int]]) -> Iterator[Job]:
        """Seed by seed, so that a sweep stopped early has covered all combinations alike."""
        study = self.study
        for seed, (number, each) in product(self.seeds, enumerate(self.combinations)):
            if (number, seed) not in done:
                yield Job(
                    combination=number,
                    seed=seed,
                    scenario=each.scenario,
                    kind=study.job,
                    transport=study.transport,
                    max_rounds=study.max_rounds,
                )

    @cached_property
    def identity(self) -> dict[str, str]:
        """All that decides a run's result but its seed. Files count by content, so a project can be moved."""
        contents = {name: _digest(grid_to_data(grid)) for name, grid in self.inputs.grids.items()}
        contents |= {name: _digest(content) for name, content in self.inputs.files.items()}
        scenarios = [deepcopy(each.scenario) | {"seed": 0} for each in self.combinations]
        for scenario in scenarios:
            scenario["grid"] = grid_key(scenario)
            map_paths(scenario, contents.__getitem__)
        return {
            "Voltswarm version": installed_version(),
            "job": _digest([self.study.job, self.study.transport, self.study.max_rounds]),
            "varied values": _digest([(axis.name, axis.labels) for axis in self.axes]),
            "scenario or input files": _digest(scenarios),
        }


def design_of(
    source: ScenarioSource,
    options: Settings,
    vary: Mapping[str, Any],
    overrides: Mapping[str, Any],
    grid: Any,
) -> Design:
    """`options` replaces the study's own keys. A problem with any combination's keys or files is refused."""
    study, folder = load_study(source)
    name = source_name(source) if isinstance(source, str | Path) else "sweep"
    study = checked(dict(study) | options, name)
    fixed = dotted(overrides)
    inputs = Inputs(grids={}, files={})
    if grid is not None:
        fixed["grid"] = load_grid(grid).name
    axes = axes_of(study, folder, dotted(vary), fixed)
    raise_problems(name, axis_problems(axes, study, fixed) + _choice_problems(study, axes))
    if (count := prod(len(axis.labels) for axis in axes)) > MOST_COMBINATIONS:
        raise InputError(f"{name}: {count:,} combinations; the limit is {MOST_COMBINATIONS:,}")
    combinations = _combine(name, study.scenario, anchored(study.set, folder) | fixed, axes)
    seeds = _seeds(study.seeds, combinations[0].scenario["seed"], MOST_RUNS // count)
    _read_inputs(name, combinations, inputs, grid)
    _require_one_that_starts(combinations, inputs)
    study = _with_warnings(study, inputs)
    return Design(
        name=Path(name).stem, study=study, axes=axes, combinations=combinations, seeds=seeds, inputs=inputs
    )


def _with_warnings(study: Study, inputs: Inputs) -> Study:
    """The grids' warnings open the study's note, one to a line, and so stay with the sweep's record."""
    warnings = dict.fromkeys(note for grid in inputs.grids.values() for note in warnings_in(grid.notes))
    return study.model_copy(update={"note": "\n".join([*warnings, study.note]).strip()})


def _digest(value: Any) -> str:
    return sha256(value if isinstance(value, bytes) else to_json(value).encode()).hexdigest()


def _choice_problems(study: Study, axes: list[Axis]) -> list[str]:
    choices = [
        (f"a score of '{study.job}' jobs", study.metrics, list(METRICS[study.job])),
        ("varied, so it cannot be pooled", study.pool, [*study.vary, *(axis.name for axis in axes)]),
    ]
    return [
        f"'{word}' is not {what}{suggestion(word, known)}"
        for what, chosen, known in choices
        for word in chosen
        if word not in known
    ]


def _combine(name: str, scenario: ScenarioSource, base: Settings, axes: list[Axis]) -> list[Combination]:
    combinations = []
    refused: dict[str, list[dict[str, Label]]] = {}
    for choice in product(*(zip(axis.labels, axis.settings, strict=True) for axis in axes)):
        labels = {axis.name: label for axis, (label, _) in zip(axes, choice, strict=True)}
        try:
            loaded = load_scenario(scenario, overrides=merged(base, *(settings for _, settings in choice)))
            check_plugins(loaded)
            combinations.append(Combination(labels, loaded.as_data()))
        except InputError as error:
            message = str(error).removeprefix(f"{name}: ").removeprefix("scenario: ")
            refused.setdefault(message, []).append(labels)
    raise_problems(name, [_blamed(message, cases, axes) for message, cases in refused.items()])
    return combinations


def _blamed(message: str, cases: list[dict[str, Label]], axes: Sequence[Axis]) -> str:
    """The message, after the values that all its combinations share."""
    shared = {
        axis.name: cases[0][axis.name]
        for axis in axes
        if len(axis.labels) > 1 and len({case[axis.name] for case in cases}) == 1
    }
    return f"with {describe(shared)}: {message}" if shared else message


def _seeds(seeds: Any, first: int, most: int) -> list[int]:
    def whole(value: Any) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool)

    seeds = parse_seeds(seeds) if isinstance(seeds, str) else seeds
    try:
        found = list(islice(range(first, first + seeds) if whole(seeds) else seeds, most + 1))
    except TypeError:
        found = []
    if not found or not all(whole(seed) and 0 <= seed < 2**63 for seed in found):
        raise InputError(
            f"seeds should be a count from 1, or a list of whole numbers from 0, not {seeds!r:.60}"
        )
    if len(found) > most:
        raise InputError(f"more than {most:,} seeds would pass the limit of {MOST_RUNS:,} runs")
    if len(set(found)) < len(found):
        raise InputError("seeds has the same seed twice, which would count one run as two")
    return sorted(map(int, found))


def _read_inputs(name: str, combinations: list[Combination], inputs: Inputs, grid: Any) -> None:
    """`grid`, if given, stands in for the one that each scenario names."""
    problems: dict[str, str] = {}

    def read_grid(scenario: dict[str, Any]) -> None:
        key = grid_key(scenario)
        if key in inputs.grids or key in problems:
            return
        case = scenario["grid"] if grid is None else grid
        try:
            inputs.grids[key] = load_grid(case, three_phase=scenario.get("three_phase", False))
        except InputError as error:
            problems[key] = str(error)

    def read(path: str) -> str:
        try:
            if path not in inputs.files:
                inputs.files[path] = read_bytes(path)
        except InputError as error:
            problems[path] = str(error)
        if sum(map(len, inputs.files.values())) > MOST_INPUT_BYTES:
            raise InputError(
                f"{name}: its files pass the limit of {MOST_INPUT_BYTES // MEGABYTE} MB together"
            )
        return path

    for each in combinations:
        read_grid(each.scenario)
        map_paths(each.scenario | {"grid": None}, read)
    raise_problems(name, list(problems.values()))


def _require_one_that_starts(combinations: list[Combination], inputs: Inputs) -> None:
    """A combination that does not fit its grid is a failed run, but if none fits the input is wrong."""
    refusals = []
    for each in combinations:
        try:
            # On a copy, since what a plan caches on its grid need not travel to the workers.
            plan = make_plan(each.scenario, grid=replace(inputs.grids[grid_key(each.scenario)]))
            plan.plant()
            return
        except InputError as error:
            refusals.append(error)
    raise refusals[0]
