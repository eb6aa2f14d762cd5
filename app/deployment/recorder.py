"""Which record each message and sample belongs to, across restarts and from one run to the next."""

import time
from math import floor
from pathlib import Path
from typing import Any, NamedTuple

from voltswarm.broker.drops import Drops
from voltswarm.broker.messages import Estimate, Message, Notice, Status, Summary, Telemetry, Truth, sample_at
from voltswarm.deployment.census import Census
from voltswarm.deployment.party import Party
from voltswarm.deployment.record import Record, Span, newest_run
from voltswarm.deployment.service import RESTART_GRACE_S, log
from voltswarm.readers.values import DAY
from voltswarm.record.locks import sync
from voltswarm.record.store import REPORT, RunWriter
from voltswarm.reporting.page import report
from voltswarm.scenarios.schema import MOST_SAMPLES
from voltswarm.simulation.plan import Plan


class _Interrupted(NamedTuple):
    folder: Path
    meta: dict[str, Any]
    span: Span


class Recorder:
    """Give it each message in the order of arrival, and close each of the wall clock's samples in turn."""

    def __init__(self, runs: Path, party: Party, plan: Plan, notes: list[str]) -> None:
        self.period = plan.scenario.sample_period / party.speed
        self.drops = Drops("central")
        self.dropped = self.drops.counts
        self.over = False  # the field's run has ended; real devices go on, into the next record
        self._runs, self._party, self._plan, self._notes = runs, party, plan, notes
        self._census, self._names = Census(list(plan.agents)), set(plan.agents)
        self._truths: dict[int, Truth] = {}
        self._record: Record | None = None
        self._interrupted: _Interrupted | None = None
        self._recorded_until = 0

    def find_interrupted(self, now: float) -> None:
        """A record that a stop or a kill cut short is taken up only once its run proves to be going on."""
        folder, meta = newest_run(self._runs) or (self._runs, {})
        if meta.get("deployment", {}).get("id") != self._party.deployment:
            return
        span = Span(*meta["deployment"]["span"])
        recent = now < (span.last + 1) * self.period + RESTART_GRACE_S
        reported = (folder / REPORT).exists()
        if recent and not (meta["finished"] and reported):
            self._interrupted = _Interrupted(folder, meta, span)
        elif not reported:
            report(folder)

    def receive(self, message: Message | Notice, now: float) -> None:
        if isinstance(message, Status):
            self._census.hear(message)
        elif isinstance(message, Truth):
            self._receive_truth(message, now)
        elif isinstance(message, Telemetry | Estimate):
            if self._record is None and isinstance(message, Telemetry) and message.bus in self._names:
                self._open_for_devices(sample_at(message.time, self.period), now)
            if self._record:
                self._record.receive(message, now)
            elif isinstance(message, Telemetry):
                cause = "no run covers its time; between runs that is normal, otherwise check the clocks"
                self.drops.count("outside a run", f"agent {message.bus}", cause)

    def close_sample(self, sample: int, listened: bool) -> Summary | None:
        """Samples that were passed over are recorded as gaps."""
        traffic, dropped = self._census.take()
        truth = self._truths.get(sample)
        self._truths = {number: each for number, each in self._truths.items() if number > sample}
        if self._interrupted and sample >= self._interrupted.span.last:
            self._resume(self._interrupted)  # its end has come meanwhile
        if (record := self._record) is None:
            return None
        while record.next_sample < min(sample, record.span.last + 1):
            record.skip()
        due = record.next_sample == sample <= record.span.last
        summary = record.commit(truth, traffic, listened) if due else None
        self.dropped.update(record.take_dropped())
        record.note(dropped)
        if sample >= record.span.last:
            self.close(finished=True)
            self.over = record.span.has_field
        return summary

    def close(self, finished: bool) -> None:
        record, self._record = self._record, None
        if record:
            self._recorded_until = record.next_sample
            record.close(finished)
            sync(record.folder / REPORT)
            log.info("central: wrote %s", record.folder / REPORT)

    def _is_new(self, sample: int, now: float) -> bool:
        return sample >= self._recorded_until and 0 <= sample - floor(now / self.period) <= 1

    def _receive_truth(self, truth: Truth, now: float) -> None:
        """The truth is retained, so it says where the field's run began however late we come."""
        span = Span(truth.first, truth.last, has_field=True)
        sound = span.first <= truth.sample <= span.last < span.first + MOST_SAMPLES
        if not (sound and self._is_new(truth.sample, now)):
            cause = "it is not of the present sample; one that is left from an earlier run is normal"
            self.drops.count("outside a run", "field", cause)
            return
        if self._interrupted and self._interrupted.span == span:
            self._resume(self._interrupted)
        if self._record is None or self._record.span != span:
            self.close(finished=False)
            self._open(span, truth.start_of_day)
        self._truths[truth.sample] = truth

    def _open_for_devices(self, sample: int, now: float) -> None:
        if not self._is_new(sample, now):
            return
        if self._interrupted and sample <= self._interrupted.span.last:
            self._resume(self._interrupted)
        else:
            start = sample * self.period
            span = Span(sample, sample + self._plan.scenario.samples - 1, has_field=False)
            self._open(span, (start + time.localtime(start).tm_gmtoff) % DAY)

    def _open(self, span: Span, start_of_day: float) -> None:
        self._record = Record.create(self._runs, self._party, self._plan, span, start_of_day, self._notes)
        self._interrupted = None
        log.info("central: recording in %s", self._record.folder)

    def _resume(self, interrupted: _Interrupted) -> None:
        self._record = Record(RunWriter(interrupted.folder), interrupted.meta, self._plan)
        self._interrupted = None
        log.info("central: carrying on with %s", interrupted.folder)
