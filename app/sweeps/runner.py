"""A sweep, from a study to its folder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, Literal

from voltswarm.grid.errors import InputError
from voltswarm.record.folders import on_interrupt
from voltswarm.record.locks import remove_if_empty
from voltswarm.scenarios.reader import ScenarioSource
from voltswarm.sweeps.cluster import connected, run_on_cluster
from voltswarm.sweeps.design import design_of
from voltswarm.sweeps.local import run_locally, usable_cores
from voltswarm.sweeps.metrics import JobKind
from voltswarm.sweeps.page import write_sweep_report
from voltswarm.sweeps.results import Sweep
from voltswarm.sweeps.sweep_store import SweepWriter, default_folder

MOST_WORKERS = 1024


def sweep(
    study: ScenarioSource,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] | None = None,
    overrides: Mapping[str, Any] | None = None,
    grid: Any = None,
    job: JobKind | None = None,
    transport: Literal["sim", "mqtt"] | None = None,
    metrics: Sequence[str] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Run every combination of the varied keys with every seed, or resume doing so.

    Each run is kept as it ends, so the same call takes up a sweep that was interrupted.

    Args:
        study: A study or a scenario: a file, a bundled name or a mapping of its keys.
        vary: Dotted scenario keys, and the values that each is to take.
        seeds: How many seeds to run each combination with, or the seeds themselves.
        overrides: Dotted scenario keys, and one value for each.
        grid: A grid to use in place of the scenario's.
        job: "run" simulates the whole scenario; "consensus" measures convergence on its first sample.
        transport: "sim" for simulated links, or "mqtt" to pass the messages through a broker.
        metrics: The scores that the report shows.
        out: The folder to write, by default runs/NAME-sweep.
        workers: How many local processes to use, by default one for each usable core.
        scheduler: The address of a Dask cluster, to use in place of local workers.
        overwrite: Start afresh, and discard the sweep that `out` holds.
        progress: Called with the number of runs done and their total.

    Returns:
        The sweep. Its `table` has a row for each run, and `statistics()` gives 95% intervals.

    Examples:
        >>> import voltswarm
        >>> losses = {"links.loss": [0, 0.2]}
        >>> result = voltswarm.sweep({"grid": "case33bw"}, job="consensus", vary=losses, seeds=2, workers=1)
        >>> len(result.table)
        4
    """
    _check_workers(workers, scheduler)
    given = {"seeds": seeds, "job": job, "transport": transport, "metrics": metrics}
    options = {key: value for key, value in given.items() if value is not None}
    design = design_of(study, options, vary or {}, overrides or {}, grid)
    with ExitStack() as stack:
        execute = partial(run_locally, workers=workers or usable_cores())
        if scheduler is not None:
            execute = partial(run_on_cluster, client=stack.enter_context(connected(scheduler)))
        if out is None:
            out = default_folder(design)
            stack.callback(remove_if_empty, out)
        folder = Path(out)
        writer = stack.enter_context(closing(SweepWriter(folder, design, overwrite)))
        stack.enter_context(on_interrupt(lambda: _kept(folder, writer, design.size)))
        kept = writer.succeeded()
        advance = progress or (lambda done, total: None)
        advance(len(kept), design.size)
        outcomes = stack.enter_context(closing(execute(design.jobs(kept), design.inputs)))
        for done, (ended, outcome) in enumerate(outcomes, len(kept) + 1):
            writer.add(ended, outcome)
            advance(done, design.size)
        write_sweep_report(folder)
        return Sweep(folder, resumed=len(kept))


def _kept(folder: Path, writer: SweepWriter, size: int) -> str:
    runs = f"{len(writer.succeeded()):,} of {size:,} runs"
    return f"{folder} keeps {runs}. The same command, without --overwrite, carries on from there."


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MOST_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}")
