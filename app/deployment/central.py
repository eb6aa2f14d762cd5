"""The coordinator process: it files what arrives, and closes each sample when the wall clock ends it."""

import asyncio
import time
from collections import Counter, deque
from concurrent.futures import Executor, ThreadPoolExecutor
from math import floor
from pathlib import Path

from msgspec.structs import asdict
from threadpoolctl import threadpool_limits

from voltswarm.broker.client import Connection, Identity
from voltswarm.broker.messages import (
    Estimate,
    Message,
    Notice,
    Status,
    Summary,
    Tally,
    Telemetry,
    Truth,
    sample_at,
)
from voltswarm.broker.mosquitto import central_rights
from voltswarm.broker.topics import Topics
from voltswarm.deployment.inputs import unpack
from voltswarm.deployment.party import Party, address_of, read_party
from voltswarm.deployment.record import Record, Span, newest_run
from voltswarm.deployment.service import alone_with, log, new_boot, serve, sleep_until
from voltswarm.scenarios.schema import MOST_SAMPLES
from voltswarm.scenarios.values import DAY
from voltswarm.store import REPORT, RunWriter

# Room for some thirty samples, since the first checks load their solvers while messages keep coming.
_INBOX_PER_AGENT, _LEAST_INBOX = 100, 10_000
_MOST_REASONS = 32
_TRAFFIC = Tally.__struct_fields__


class Census:
    """Turns the running totals in the clients' statuses into what has happened since the last look."""

    def __init__(self, names: list[str]) -> None:
        self._last: dict[tuple[str, str | None], Status | None] = dict.fromkeys(
            [("central", None), ("field", None), *(("agent", name) for name in names)]
        )
        self._traffic: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()

    def hear(self, status: Status) -> None:
        key = status.role, status.bus
        if key not in self._last:
            return
        last = self._last[key]
        if last and status.boot < last.boot:
            return
        if last and last.online != status.online and status.role != "central":
            name = status.role if status.bus is None else f"agent {status.bus}"
            log.warning("central: %s is %s", name, "back" if status.online else "offline")
        if last and status.boot == last.boot and status.time <= last.time:
            # A will dates from its connection's start, so its totals are older than those we have.
            self._last[key] = Status(*key, status.online, last.time, last.boot, last.dropped, last.traffic)
            return
        self._last[key] = status
        if last and len(status.dropped) <= _MOST_REASONS:
            traffic, dropped = (last.traffic, last.dropped) if status.boot == last.boot else (Tally(), {})
            self._traffic += Counter(asdict(status.traffic)) - Counter(asdict(traffic))
            self._dropped += Counter(status.dropped) - Counter(dropped)

    def take(self) -> tuple[dict[str, int], Counter[str]]:
        traffic, dropped = {name: self._traffic[name] for name in _TRAFFIC}, self._dropped
        self._traffic, self._dropped = Counter(), Counter()
        return traffic, dropped


class Central:
    """The event loop only fills the inbox. One worker thread empties it, and owns the record."""

    def __init__(self, folder: Path, party: Party, runs: Path, broker: str | None) -> None:
        self._plan, self._notes = unpack(folder)
        self._party, self._runs = party, runs
        self._period = self._plan.scenario.sample_period / party.speed
        self._inbox: deque[tuple[float, Message | Notice]] = deque()
        self._inbox_limit = max(_LEAST_INBOX, _INBOX_PER_AGENT * self._plan.grid.size)
        self._census, self._names = Census(self._plan.names), set(self._plan.names)
        self._truths: dict[int, Truth] = {}
        self._record: Record | None = None
        self._recorded_until = 0
        self._over = False
        self._unused: Counter[str] = Counter()
        self.connection = Connection(
            address_of(folder, party, broker),
            Identity(party.client_id, party.site, "central", None, new_boot()),
            central_rights(Topics(party.site)).read,
            self._receive,
            sample_period=self._period,
            queue_limit=64,
            also_dropped=self._unused,
        )

    def _receive(self, message: Message | Notice) -> None:
        if len(self._inbox) < self._inbox_limit:
            self._inbox.append((time.time(), message))
        else:
            self.connection.dropped["overflow"] += 1

    def resume(self) -> None:
        """Take up this deployment's newest record if a stop or a kill left it unfinished."""
        folder, meta = newest_run(self._runs) or (self._runs, {})
        if meta.get("deployment", {}).get("id") != self._party.deployment:
            return
        if meta["finished"] and (folder / REPORT).exists():
            return
        self._record = record = Record(RunWriter(folder), meta, self._plan)
        log.info("central: carrying on with %s", folder)
        if time.time() > (record.span.last + 1) * self._period:
            self._skip_to(record.span.last + 1)
            self.close(finished=True)

    async def run(self, worker: Executor) -> None:
        sample = floor(time.time() / self._period)
        while not self._over:
            await sleep_until((sample + 1) * self._period)
            listened = self.connection.online_since <= sample * self._period
            if summary := await asyncio.wrap_future(worker.submit(self._close_sample, sample, listened)):
                self.connection.publish(summary)
            sample += 1
            if not self._inbox:  # nothing was heard meanwhile, as after a suspended machine wakes
                sample = max(sample, floor(time.time() / self._period) - 1)

    def close(self, finished: bool) -> None:
        record, self._record = self._record, None
        if record:
            self._recorded_until = record.next_sample
            record.close(finished)
            log.info("central: wrote %s", record.folder / REPORT)

    def _close_sample(self, sample: int, listened: bool) -> Summary | None:
        while self._inbox and self._inbox[0][0] < (sample + 1) * self._period:
            self._file(*self._inbox.popleft())
        traffic, dropped = self._census.take()
        truth = self._truths.get(sample)
        self._truths = {number: each for number, each in self._truths.items() if number > sample}
        if (record := self._record) is None or sample < record.next_sample:
            return None
        self._skip_to(min(sample, record.span.last + 1))
        summary = record.commit(truth, traffic, listened) if sample <= record.span.last else None
        self._unused.update(record.take_dropped())
        record.note(dropped)
        if sample >= record.span.last:
            self.close(finished=True)
            self._over = record.span.has_field  # real devices go on, into the next record
        return summary

    def _skip_to(self, sample: int) -> None:
        while self._record and self._record.next_sample < sample:
            self._record.skip()

    def _file(self, arrived: float, message: Message | Notice) -> None:
        if isinstance(message, Status):
            self._census.hear(message)
        elif isinstance(message, Truth):
            self._file_truth(message, arrived)
        elif isinstance(message, Telemetry | Estimate):
            if self._record is None and isinstance(message, Telemetry) and message.bus in self._names:
                self._open_for_devices(sample_at(message.time, self._period), arrived)
            if self._record:
                self._record.receive(message, arrived)
            elif isinstance(message, Telemetry):
                self._unused["outside a run"] += 1

    def _is_new(self, sample: int, arrived: float) -> bool:
        return sample >= self._recorded_until and 0 <= sample - floor(arrived / self._period) <= 1

    def _file_truth(self, truth: Truth, arrived: float) -> None:
        """The truth is retained, so it says where the field's run began however late we come."""
        span = Span(truth.first, truth.last, has_field=True)
        sound = span.first <= truth.sample <= span.last < span.first + MOST_SAMPLES
        if not (sound and self._is_new(truth.sample, arrived)):
            self._unused["outside a run"] += 1
            return
        if self._record is None or self._record.span != span:
            self.close(finished=False)
            self._open(span, truth.start_of_day)
        self._truths[truth.sample] = truth

    def _open_for_devices(self, sample: int, arrived: float) -> None:
        if self._is_new(sample, arrived):
            start = sample * self._period
            span = Span(sample, sample + self._plan.scenario.samples - 1, has_field=False)
            self._open(span, (start + time.localtime(start).tm_gmtoff) % DAY)

    def _open(self, span: Span, start_of_day: float) -> None:
        party = self._party
        self._record = Record.create(
            self._runs,
            self._plan,
            span,
            deployment=party.deployment,
            speed=party.speed,
            start_of_day=start_of_day,
            notes=self._notes,
        )
        log.info("central: recording in %s", self._record.folder)


def run_central(folder: Path, runs: Path, broker: str | None) -> None:
    central = Central(folder, read_party(folder), runs, broker)
    runs.mkdir(parents=True, exist_ok=True)
    with alone_with(runs, "a coordinator"), threadpool_limits(1), ThreadPoolExecutor(1) as worker:
        worker.submit(central.resume).result()
        try:
            serve([central.connection], central.run(worker))
        finally:
            worker.submit(central.close, finished=False).result()
