"""The field process: it publishes each bus's readings, simulated or recorded, on the wall clock."""

import asyncio
import time
from collections.abc import Iterator
from math import ceil, floor, inf
from pathlib import Path
from typing import NamedTuple, Protocol

from msgspec import UNSET, Struct
from msgspec.structs import replace

from voltswarm.broker.client import Connection, Identity, is_alive
from voltswarm.broker.messages import Command, Message, Notice, Reading, Status, Truth
from voltswarm.broker.topics import Topics
from voltswarm.deployment.files import read_json, write_json
from voltswarm.deployment.inputs import agent_buses, unpack
from voltswarm.deployment.party import Logins, Party, read_party
from voltswarm.deployment.service import RESTART_GRACE_S, log, new_boot, serve, sleep_until
from voltswarm.grid.arrays import Floats
from voltswarm.record.columns import Row
from voltswarm.record.locks import alone_with
from voltswarm.simulation.plan import Plan
from voltswarm.simulation.replaying import recording_for

PROGRESS = "run.json"
_LAST_COMMAND = 0.95  # of a sample
RECORDING = "readings"  # the name of the field's own copy, without its ending


class Frame(NamedTuple):
    """One sample of the field, on the scenario's clock."""

    sample: int
    readings: list[Reading]
    truth: Row
    voltage: list[float | None] | None
    controls: list[float] | None = None
    phases: list[float | None] | None = None


class Source(Protocol):
    samples: int
    start_of_day: float

    def frames(self, first: int) -> Iterator[Frame]: ...

    def receive(self, command: Command, now: float) -> None:
        """Times are on the scenario's clock."""


class Simulated:
    def __init__(self, plan: Plan) -> None:
        self._plant = plan.plant()
        self.samples = plan.scenario.samples
        self.start_of_day = self._plant.clock

    def receive(self, command: Command, now: float) -> None:
        self._plant.receive(command, now)

    def frames(self, first: int) -> Iterator[Frame]:
        for truth in self._plant.samples(first):
            voltage = _rounded(truth.magnitudes)
            phases = _rounded(truth.phase_magnitudes)
            controls = None if truth.controls is None else truth.controls.tolist()
            yield Frame(truth.sample, self._plant.read(truth), truth.columns(), voltage, controls, phases)


def _rounded(voltages: Floats | None) -> list[float | None] | None:
    """So that those of a large feeder fit into one message."""
    if voltages is None:
        return None
    return list(voltages.round(6).ravel().tolist())


class Recorded:
    def __init__(self, plan: Plan, path: Path) -> None:
        self._recording = recording_for(plan, path)
        self.samples = self._recording.samples
        self.start_of_day = self._recording.start_of_day
        for note in self._recording.notes:
            log.warning("field: %s", note)

    def receive(self, command: Command, now: float) -> None:
        """A recording cannot obey."""

    def frames(self, first: int) -> Iterator[Frame]:
        for sample in range(first, self.samples):
            yield Frame(sample, self._recording.readings(sample), {}, None)


class _Span(Struct):
    """The wall clock's samples that a run covers. It is saved, so that a restart carries on in step."""

    first: int
    last: int


class Field:
    def __init__(self, folder: Path, party: Party, plan: Plan, source: Source, broker: str | None) -> None:
        self._progress, self._source, self._speed = folder / PROGRESS, source, party.speed
        self._period = plan.scenario.sample_period / party.speed
        self._absent = {("central", None), *(("agent", name) for name in agent_buses(plan))}
        self._acts = plan.acts
        self._commands: list[tuple[Command, float]] = []  # and when each came
        topics = Topics(party.site)
        self.connection = Connection(
            Logins(broker).address_of(folder, party),
            Identity(party.client_id, party.site, "field", None, new_boot()),
            [topics.statuses, topics.commands] if plan.acts else [topics.statuses],
            self._receive,
            sample_period=self._period,
            queue_limit=2 * (plan.grid.size + 1),
        )

    def _receive(self, message: Message | Notice) -> None:
        if isinstance(message, Status) and is_alive(message, time.time()):
            self._absent.discard((message.role, message.bus))
        elif isinstance(message, Command):
            self._commands.append((message, time.time()))

    def _hand_over_commands(self, span: _Span) -> None:
        def on_scenario_clock(unix: float) -> float:
            return (unix - span.first * self._period) * self._speed

        commands, self._commands = self._commands, []
        for command, came in commands:
            times = {"time": on_scenario_clock(command.time), "expires": on_scenario_clock(command.expires)}
            self._source.receive(replace(command, **times), on_scenario_clock(came))

    async def run(self, wait: float) -> None:
        span = self._unfinished_run()
        skipped = max(floor(time.time() / self._period) - span.first, 0) if span else 0
        frames = self._source.frames(skipped)
        frame = await asyncio.to_thread(next, frames, None)  # the first loads the solvers, which takes long
        span = span or await self._new_run(wait)
        while frame:
            sample = span.first + frame.sample
            await sleep_until(sample * self._period)
            if time.time() < (sample + 1) * self._period:
                self._publish(frame, span)
            else:
                cause = "the sample was over before its readings were ready; lower the speed"
                self.connection.drops.count("behind", "itself", cause, times=len(frame.readings))
            if self._acts:  # the next sample depends on this one's commands, so it cannot be solved ahead
                await sleep_until((sample + _LAST_COMMAND) * self._period)
                self._hand_over_commands(span)
            frame = await asyncio.to_thread(next, frames, None)
        await sleep_until((span.last + 1) * self._period)
        self._progress.unlink(missing_ok=True)
        log.info("field: the run is over")

    def _unfinished_run(self) -> _Span | None:
        if not self._progress.exists():
            return None
        span = read_json(self._progress, _Span)
        over = time.time() > (span.last + 1) * self._period + RESTART_GRACE_S
        if over or span.last - span.first + 1 != self._source.samples:
            return None
        log.info("field: carrying on with the run that began at %s", time.ctime(span.first * self._period))
        return span

    async def _new_run(self, wait: float) -> _Span:
        """Give the others time to connect, so that the run does not open with a gap."""
        while (online := self.connection.online_since) == inf or (
            self._absent and time.time() < online + wait
        ):
            await asyncio.sleep(0.05)
        if self._absent:
            log.warning("field: starting without %d of the other clients", len(self._absent))
        first = ceil((time.time() + 0.1) / self._period)
        span = _Span(first, first + self._source.samples - 1)
        write_json(self._progress, span)
        log.info("field: %d samples, from %s", self._source.samples, time.ctime(first * self._period))
        return span

    def _publish(self, frame: Frame, span: _Span) -> None:
        sample, start = span.first + frame.sample, span.first * self._period
        truth = Truth(
            sample=sample,
            first=span.first,
            last=span.last,
            start_of_day=self._source.start_of_day,
            columns=frame.truth,
            voltage=frame.voltage,
            controls=frame.controls or UNSET,
            phases=frame.phases or UNSET,
        )
        self.connection.publish(truth)
        for reading in frame.readings:
            self.connection.publish(replace(reading, time=start + reading.time / self._speed))


def run_field(folder: Path, replay: Path | None, wait: float, broker: str | None) -> None:
    party = read_party(folder)
    with alone_with(folder, "a field"):
        plan, _ = unpack(folder)
        source: Source
        if replay := replay or next(folder.glob(f"{RECORDING}.*"), None):
            source = Recorded(plan, replay)
        else:
            source = Simulated(plan)
        field = Field(folder, party, plan, source, broker)
        serve([field.connection], field.run(wait))
