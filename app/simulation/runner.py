"""One run, from a scenario to its folder."""

import gc
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from voltswarm.broker.messages import Estimate, Telemetry
from voltswarm.grid.errors import InputError
from voltswarm.readers.grids.formats import load_grid
from voltswarm.record.columns import Row
from voltswarm.record.folders import on_interrupt
from voltswarm.record.locks import remove_if_empty
from voltswarm.record.run import Run
from voltswarm.record.store import EXPORT, RunWriter, fresh_folder
from voltswarm.replay.export import packed
from voltswarm.scenarios.plants.base import Plant
from voltswarm.scenarios.reader import ScenarioSource, load_scenario, source_name
from voltswarm.simulation.plan import Plan, make_plan
from voltswarm.simulation.recording import record_sample, run_meta
from voltswarm.simulation.replaying import ReplayedPlant, plan_replay
from voltswarm.simulation.settling import Settling
from voltswarm.simulation.swarm import Swarm
from voltswarm.simulation.transport import carrier_for

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_TRAFFIC_COLUMNS = ("messages_sent", "messages_delivered", "bytes_sent", "peer_messages", "peer_bytes")


def run(
    scenario: ScenarioSource,
    *,
    out: str | Path | None = None,
    transport: Literal["mqtt", "sim"] = "mqtt",
    broker: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    grid: Any = None,
    replay: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate a scenario, and write its record into a folder.

    Args:
        scenario: A TOML or YAML file, a bundled name, a mapping of the file's keys, or a `Scenario`.
        out: The run's folder. Without it, a new one under runs/.
        transport: "mqtt" passes every message through a real broker; "sim" keeps them in memory. Both
            give the same timeline.
        broker: The URL of your own MQTT broker, in place of a private one.
        seed: Replaces the scenario's.
        overrides: Dotted scenario keys and their values, such as `{"links.loss": 0.2}`.
        grid: Anything that `load_grid` takes, in place of the scenario's own.
        replay: A CSV, xlsx or Parquet file of recorded readings, in place of the plant. It sets the run's
            length. The links are then simulated, unless a `broker` is given.
        overwrite: Whether to replace a run that is in `out` already.
        report: Whether to write report.html at the end.
        progress: Called after each sample with the number done and their total.

    Returns:
        The `Run`, with its `summary` and `timeline`.

    Examples:
        >>> import voltswarm
        >>> scenario = {"grid": "case69", "duration": "5min", "load": {"scale": 2.8}}
        >>> run = voltswarm.run(scenario, transport="sim", report=False)
        >>> round(run.summary["peak_loading_agents"], 2)
        0.87
    """
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    if grid is not None:
        named = load_scenario(scenario, overrides=changes | {"grid": "given"})
        grid = load_grid(grid, three_phase=named.three_phase)
        changes["grid"] = grid.name
    plant: Plant[Any]
    if replay is None:
        plan = make_plan(scenario, changes, grid)
        plant = plan.plant()
    else:
        _spare_own_export(Path(replay), out)
        plan, plant = plan_replay(scenario, changes, grid, Path(replay))
        if broker is None and transport == "mqtt":
            transport = "sim"
    central = _Central(plan)
    meta = run_meta(plan, transport, plan.notes + plant.notes) | {"start_of_day_s": plant.clock}
    # The folder is held to the very end, so that the report and the result are this run's own.
    with ExitStack() as held:
        # The matrices are small, so more threads would only take the core that the broker needs.
        with threadpool_limits(1), _rare_collections(), carrier_for(plan, transport, broker) as carrier:
            if out is None:
                out = fresh_folder(Path(source_name(scenario)).stem)
                held.callback(remove_if_empty, out)
            writer = held.enter_context(closing(RunWriter.create(Path(out), meta, overwrite=overwrite)))
            held.enter_context(on_interrupt(lambda: _kept(writer, plan)))
            swarm = Swarm(
                plan, env=plant.env, to_coordinator=central.receive, to_devices=plant.receive, carrier=carrier
            )
            for done in _simulate(plan, plant, swarm, central, writer):
                if progress:
                    progress(done, plan.scenario.samples)
            writer.note(finished=True, notes=plan.notes + plant.notes + central.notices)
        if report:
            from voltswarm.reporting.page import report as write_report

            write_report(writer.folder)
        return Run(writer.folder)


def _spare_own_export(replay: Path, out: str | Path | None) -> None:
    if out is not None and replay.resolve().parent == Path(out, EXPORT).resolve():
        raise InputError(f"{replay} is an export of {out}, and would go with that run; choose another --out")


def _kept(writer: RunWriter, plan: Plan) -> str:
    samples = Run(writer.folder).summary["samples"]  # the writer may not have counted its last commit
    return (
        f"{writer.folder} keeps {samples:,} of {plan.scenario.samples:,} samples, which "
        f"`voltswarm report {shlex.quote(str(writer.folder))}` draws. A run does not resume: "
        "start it again, with --overwrite to use the same folder."
    )


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Agents make little cyclic garbage, and looking through 10,000 of them for it costs a sixth of a run."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _Central:
    """The host of the coordinator, which is replaced when switching is announced."""

    def __init__(self, plan: Plan) -> None:
        self.coordinator = plan.coordinator()
        self._earlier_notices: list[str] = []

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys(self._earlier_notices + self.coordinator.notices))

    def set_up(self, plan: Plan) -> None:
        self._earlier_notices = self.notices
        self.coordinator = plan.coordinator()

    def receive(self, message: Telemetry | Estimate, now: float) -> None:
        self.coordinator.receive(message, now)


def _simulate(
    plan: Plan, plant: Plant[Any], swarm: Swarm, central: _Central, writer: RunWriter
) -> Iterator[int]:
    """Run and record each sample in turn, and yield how many are done."""
    scenario = plan.scenario
    round_period = plan.round_period
    for sample in range(scenario.samples):
        truth = plant.step(sample * scenario.sample_period)
        if announced := plan.announced.get(truth.sample):
            swarm.set_up(announced, truth.time)
            central.set_up(announced)
            round_period = announced.round_period
        end = (truth.sample + 1) * scenario.sample_period
        traffic_before = _traffic(swarm)
        readings = plant.read(truth)
        swarm.measure(readings, truth.time)
        settling = Settling(swarm, round_period, end, scenario.consensus.tolerance)
        swarm.env.run(until=end)

        row: Row = {name: total - traffic_before[name] for name, total in _traffic(swarm).items()}
        row |= truth.columns()
        row["time_s"] = truth.time
        row["converge_s"] = None if truth.solvable is False else settling.after
        findings = central.coordinator.close(truth.sample)
        kept = None
        if scenario.record.readings:
            kept = packed(readings, plant.read(replace(truth, flawless=True)))
        voltage = findings.voltage if isinstance(plant, ReplayedPlant) else truth.magnitudes
        record_sample(
            writer,
            plan.names,
            truth.sample,
            row,
            swarm.estimates(),
            findings,
            voltage,
            truth.controls,
            truth.phase_magnitudes,
            kept,
        )
        yield truth.sample + 1


def _traffic(swarm: Swarm) -> dict[str, int]:
    return {name: getattr(swarm.network.traffic, name) for name in _TRAFFIC_COLUMNS}
