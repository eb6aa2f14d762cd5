"""One run of a sweep, packed so that a worker needs no file of the machine that asked for it."""

from collections.abc import Generator
from copy import deepcopy
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple, TypeAlias

from threadpoolctl import threadpool_limits

from voltswarm.convergence.api import measure_convergence
from voltswarm.grid.errors import VoltswarmError
from voltswarm.grid.model import Grid
from voltswarm.scenarios.reader import map_paths
from voltswarm.simulation.runner import run
from voltswarm.sweeps.metrics import JobKind

Scores: TypeAlias = dict[str, Any]
WORKER_DIED = "the worker died each time that it ran this"


class Inputs(NamedTuple):
    """The grids and files of a whole sweep, the grids by `grid_key` and the files by name."""

    grids: dict[str, Grid]
    files: dict[str, bytes]


@dataclass(frozen=True)
class Job:
    combination: int
    seed: int
    scenario: dict[str, Any]
    kind: JobKind
    transport: Literal["sim", "mqtt"]
    max_rounds: int


class Outcome(NamedTuple):
    scores: Scores
    error: str | None = None


Outcomes: TypeAlias = Generator[tuple[Job, Outcome], None, None]


def grid_key(scenario: dict[str, Any]) -> str:
    """One file gives two grids, if a sweep takes it both balanced and in three phases."""
    if scenario.get("three_phase"):
        return f"{scenario['grid']} (in three phases)"
    return str(scenario["grid"])


def installed_version() -> str:
    return version("voltswarm")


def perform(job: Job, inputs: Inputs) -> Outcome:
    """Run one job. Its failure is an outcome."""
    scenario: dict[str, Any] = deepcopy(job.scenario) | {"seed": job.seed}
    grid = replace(inputs.grids[grid_key(scenario)])  # a copy, so that no run sees what another cached
    del scenario["grid"]
    originals: dict[str, str] = {}
    with TemporaryDirectory(prefix="voltswarm-") as scratch:

        def unpacked(name: str) -> str:
            path = Path(scratch, f"{len(originals)}{Path(name).suffix}")
            path.write_bytes(inputs.files[name])
            originals[str(path)] = name
            return str(path)

        try:
            map_paths(scenario, unpacked)
            scenario["grid"] = grid.name
            if job.kind == "consensus":
                return Outcome(_converge(job, scenario, grid))
            return Outcome(_simulate(job, scenario, grid, Path(scratch, "run")))
        except (Exception, SystemExit) as error:  # a user's algorithm may raise anything
            message = str(error) if isinstance(error, VoltswarmError) else f"{type(error).__name__}: {error}"
            message = " ".join([message, *getattr(error, "__notes__", ())])  # they name the user's line
            for copy, name in originals.items():
                message = message.replace(copy, name)
            return Outcome({}, message)


def _simulate(job: Job, scenario: dict[str, Any], grid: Grid, folder: Path) -> Scores:
    scores = run(scenario, grid=grid, out=folder, transport=job.transport, report=False).summary
    del scores["finished"]
    agent_samples = grid.size * scores["samples"]
    for prefix in ("", "vsia_"):
        # A run that begins in collapse gave no chance to warn, and has no warning time.
        could_warn = scores[f"{prefix}warning_time_s"] is not None
        scores[f"{prefix}collapse_missed"] = scores[f"{prefix}missed_collapses"] > 0 if could_warn else None
        scores[f"{prefix}any_false_alarm"] = scores[f"{prefix}false_alarms"] > 0
    return scores | {
        "any_collapse": scores["collapses"] > 0,
        "any_false_safe": scores["false_safes"] > 0,
        "peer_messages_each": scores["peer_messages"] / agent_samples,
        "peer_bytes_each": scores["peer_bytes"] / agent_samples,
    }


def _converge(job: Job, scenario: dict[str, Any], grid: Grid) -> Scores:
    with threadpool_limits(1):
        result = measure_convergence(scenario, grid=grid, max_rounds=job.max_rounds, transport=job.transport)
    scores = result.summary
    del scores["algorithm"]  # it may hold the worker's own path
    if not result.solvable:  # there was nothing to agree on, which says nothing of the algorithm
        return dict.fromkeys(scores) | {"solvable": False}
    # What a run spent before it was stopped must not count as the cost of converging.
    return scores | {
        f"{cost}_to_converge": scores[cost] if result.converged else None
        for cost in ("rounds", "messages", "bytes")
    }
