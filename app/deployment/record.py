"""One run's record in a deployment: the wall clock's samples, turned into the scenario's and committed."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from voltswarm.broker.drops import Drops
from voltswarm.broker.messages import Estimate, Summary, Telemetry, Truth, sample_at
from voltswarm.broker.messages.verdicts import largest_actions
from voltswarm.central.coordinator import Findings
from voltswarm.central.samples import SAMPLES_AHEAD
from voltswarm.central.swarm import swarm_columns
from voltswarm.deployment.inputs import agent_buses
from voltswarm.deployment.party import Party
from voltswarm.grid.arrays import Floats
from voltswarm.grid.breach import Breach
from voltswarm.grid.errors import InputError
from voltswarm.record.columns import Row
from voltswarm.record.database import read_meta
from voltswarm.record.store import RunWriter, reading, run_folders
from voltswarm.reporting.page import report
from voltswarm.simulation.plan import Plan
from voltswarm.simulation.recording import record_sample, run_meta


class Span(NamedTuple):
    """Sample k of the wall clock lasts from k to k + 1 periods after the Unix epoch."""

    first: int
    last: int
    has_field: bool


def newest_run(runs: Path) -> tuple[Path, dict[str, Any]] | None:
    """With its meta data, unless a kill cut its creation short."""
    for folder in run_folders(runs)[-1:]:
        try:
            with reading(folder) as database:
                return folder, read_meta(database)
        except InputError:
            break
    return None


def _voltages(truth: Truth | None, findings: Findings, buses: int) -> tuple[Floats | None, Floats | None]:
    """By bus, and by bus and phase: the true ones if the field knows them, and otherwise as estimated."""
    if not (truth and truth.columns):
        return findings.voltage, findings.phases

    def checked(values: list[float | None] | UnsetType | None, size: int) -> Floats | None:
        return np.array(values, float) if values and len(values) == size else None

    return checked(truth.voltage, buses), checked(truth.phases, 3 * buses)


class Record:
    def __init__(self, writer: RunWriter, meta: Mapping[str, Any], plan: Plan) -> None:
        self.span = Span(*meta["deployment"]["span"])
        self.folder, self._writer, self._plan = writer.folder, writer, plan
        self._speed, self._notes = meta["deployment"]["speed"], meta["notes"]
        self._period = plan.scenario.sample_period / self._speed
        self._coordinator = plan.coordinator()
        self._dropped = Counter(meta["dropped"])
        self._drops = Drops("central")
        circuit = plan.grid.circuit
        self._control_names = [circuit.elements[each].name for each in circuit.controls] if circuit else []
        self._settings_read: dict[int, dict[str, float | None]] = {}  # by open sample and control

    @classmethod
    def create(
        cls, runs: Path, party: Party, plan: Plan, span: Span, start_of_day: float, notes: list[str]
    ) -> Self:
        number = max((int(folder.name[4:]) for folder in run_folders(runs)), default=0) + 1
        period, meta = plan.scenario.sample_period, run_meta(plan, "deployment", plan.notes + notes)
        meta["scenario"]["duration"] = (span.last - span.first + 1) * period
        start = span.first * period / party.speed
        own = {"id": party.deployment, "speed": party.speed, "span": span, "start_unix_s": start}
        meta |= {"start_of_day_s": start_of_day, "dropped": {}, "deployment": own}
        return cls(RunWriter.create(runs / f"run-{number}", meta), meta, plan)

    @property
    def next_sample(self) -> int:
        return self.span.first + self._writer.next_sample

    def receive(self, message: Telemetry | Estimate, now: float) -> None:
        """The coordinator runs on the scenario's clock, just as in a simulation."""
        message = replace(message, time=self._scenario_time(message.time))
        if isinstance(message, Estimate):
            age = None if message.age is None else round(message.age * self._speed, 6)
            late = message.verdict_age and message.verdict_age * self._speed
            message = replace(message, sample=message.sample - self.span.first, age=age, verdict_age=late)
        elif message.controls:
            self._note_settings(message.time, message.controls)
        before = dict(self._coordinator.dropped)
        self._coordinator.receive(message, self._scenario_time(now))
        for reason, count in self._coordinator.dropped.items():
            if count != before.get(reason):
                self._drops.explain(reason, f"agent {message.bus}")

    def _note_settings(self, time: float, controls: Mapping[str, float | None]) -> None:
        sample = sample_at(time, self._plan.scenario.sample_period)
        if 0 <= sample - self._writer.next_sample <= SAMPLES_AHEAD:
            known = {name: controls[name] for name in self._control_names if name in controls}
            self._settings_read.setdefault(sample, {}).update(known)

    def _settings(self, sample: int, truth: Truth | None) -> Floats | None:
        """Each regulator's and capacitor's: the true one if the field knows it, and otherwise as read."""
        read = self._settings_read.get(sample)
        self._settings_read = {later: each for later, each in self._settings_read.items() if later > sample}
        if truth and truth.controls and len(truth.controls) == len(self._control_names):
            return np.array(truth.controls)
        if not read:
            return None
        return np.array([read.get(name) for name in self._control_names], float)

    def _scenario_time(self, unix: float) -> float:
        return (unix - self.span.first * self._period) * self._speed

    def skip(self) -> None:
        """Commit the next sample as one that nobody watched."""
        sample = self._writer.next_sample
        row: Row = {"time_s": sample * self._plan.scenario.sample_period, "gap": 1, "messages_delivered": 0}
        unknown = dict.fromkeys(
            ("state", "state_vsia", "central_state", "state_delivered", "limits_agents"), "unknown"
        )
        self._writer.append(sample, {**row, **unknown})

    def commit(self, truth: Truth | None, traffic: Mapping[str, int], listened: bool) -> Summary:
        """Close the next sample. It is a gap unless every agent's part is in, and a gap is never safe."""
        sample, names = self._writer.next_sample, self._plan.names
        findings = self._coordinator.close(sample)
        estimates = list(findings.estimates.values())
        gap = not listened or bool(findings.missing) or len(estimates) < len(agent_buses(self._plan))
        row: dict[str, Any] = {**swarm_columns(estimates), **(truth.columns if truth else {}), **traffic}
        row |= {"time_s": sample * self._plan.scenario.sample_period, "gap": int(gap)}
        row["converge_s"] = None if gap else self._agreed_after(estimates, row["time_s"])
        row["central_state"] = findings.columns["central_state"]
        for column in ("state", "state_vsia", "central_state") if gap else ():
            row[column] = "unknown" if row[column] == "safe" else row[column]
        if row["state"] == "unknown":
            row["unknown_cause"] = row["unknown_cause"] or "silence"
        if gap and row["limits_agents"] == "ok":
            row["limits_agents"] = "unknown"
        row["state_delivered"] = row["state"]  # here the agents are known only by what arrived
        if not estimates:
            row |= {"alarm": None, "basis": None}
        voltage, phases = _voltages(truth, findings, len(names))
        settings = self._settings(sample, truth)
        record_sample(self._writer, names, sample, row, estimates, findings, voltage, settings, phases)
        suspects = dict.fromkeys([*findings.suspects, *(each for one in estimates for each in one.suspects)])
        breach = None
        if row["limits_agents_bus"] is not None:
            breach = Breach(*(row[f"limits_agents{part}"] for part in ("", "_bus", "_value", "_phase")))
        ahead = {
            name: row[name] for name in ("headroom_kw", "contingency", "contingency_loading", "curtailed_kw")
        }
        ahead["advice"] = next((each.advice for each in estimates if each.advice), None)
        ahead["actions"] = largest_actions(one for each in estimates for one in each.actions or ()) or None
        ahead["cause"] = row["unknown_cause"]
        return Summary(
            sample=self.span.first + sample,
            time=(self.span.first + sample) * self._period,
            gap=gap,
            state=row["state"],
            central_state=row["central_state"],
            loading=row["loading_agents"],
            weakest=row["weakest_bus"],
            live_agents=len(estimates),
            suspects=tuple(suspects),
            limits=row["limits_agents"],
            breach=breach or UNSET,
            **{name: value for name, value in ahead.items() if value is not None},
        )

    def _agreed_after(self, estimates: list[Estimate], start: float) -> float | None:
        """When the last agent published, if they then all held one value from whole and fresh data."""
        values = [
            each.vsia for each in estimates if each.vsia is not None and each.coverage == 1 and not each.age
        ]
        if (
            len(values) < len(estimates)
            or max(values) - min(values) > self._plan.scenario.consensus.tolerance
        ):
            return None
        return max(*(each.time for each in estimates), start) - start

    def take_dropped(self) -> Counter[str]:
        """What the coordinator could not use since the last call."""
        dropped = self._coordinator.dropped.copy()
        self._coordinator.dropped.clear()
        return dropped

    def note(self, dropped: Counter[str]) -> None:
        """Save any new counts of dropped messages, and any new notices."""
        notes = list(dict.fromkeys([*self._notes, *self._coordinator.notices]))
        if dropped or notes != self._notes:
            self._dropped, self._notes = self._dropped + dropped, notes
            self._writer.note(dropped=self._dropped, notes=notes)

    def close(self, finished: bool) -> None:
        self._writer.note(finished=finished)
        self._writer.close()
        report(self.folder)
