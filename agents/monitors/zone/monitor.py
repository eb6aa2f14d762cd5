"""The monitor of a zone. It carries the passes of estimation/ between neighbouring agents.

A sample takes four kinds of message along the tree of zones:

1. `Opening` goes up unasked, as soon as a zone has its reading and the openings of all the zones below.
2. `Down` brings a zone the solution at its top, and the substation's order for the next pass.
3. `Up` answers that order, once all the zones below have answered it. These two repeat, three times or more.
4. `Outcome` brings every zone the conclusion. With an alarm more passes follow, and then the advice.

The substation numbers its orders within an *attempt*. Whenever a zone starts again, because its agent has
restarted or got a further reading, a new opening climbs to the substation, which begins a new attempt.
Messages of any other sample, attempt or step are kept but not used, so loss and reordering only delay.

On slow links the passes can outlast a sample. While orders keep coming, a zone puts the next reading by, and
finishes. That outcome is *late*: it is held, with its age, until a newer one comes.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from msgspec import UNSET
from msgspec.structs import replace

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.monitors.base import Outlook
from voltswarm.agents.monitors.zone.outlook import needs_advice, outlook_of
from voltswarm.agents.monitors.zone.terms import ZoneTerms
from voltswarm.agents.roll import Roll
from voltswarm.broker.messages import Body, Down, Opening, Outcome, Totals, Up
from voltswarm.estimation.continuation.following import Passes
from voltswarm.estimation.passes.advising import advise
from voltswarm.estimation.passes.root import conclude
from voltswarm.estimation.passes.zone_solver import ZoneSolver
from voltswarm.estimation.zones.orders import Numbers, PassSummary, Report
from voltswarm.estimation.zones.zone import Channel, Noise, Zone

Send: TypeAlias = Callable[[str, Body, float], None]  # to a zone, at a time
_GAPS_UNTIL_STALLED = 3  # times the longest that an order has taken


class ZoneMonitor:
    def __init__(self, config: AgentConfig, zone: Zone, send: Send) -> None:
        self._config = config
        self._zone = zone
        self._send = send
        self._children = dict.fromkeys(child.agent for child in zone.children)
        self._roll = Roll(list(self._children))
        self._takes_part = config.exact or config.detection
        noise = Noise(voltage=config.noise.voltage, power=config.noise.power, current=config.noise.current)
        self._solver = ZoneSolver(zone, noise, checks=config.detection)
        self._terms = ZoneTerms(config, zone, self._solver.channels)
        self._sample = 0  # of the passes
        self._present = 0  # the newest that has begun
        self._put_by: tuple[int, Mapping[Channel, float]] | None = None
        self._late = Outlook()
        self._late_until = 0  # the last sample in which it is held
        self._last_order_at = 0.0
        self._longest_gap = 0.0
        self._serial = 0
        self._must_open = False
        self._openings: dict[str, Opening] = {}
        self._answers: dict[str, Up] = {}
        self._from_above: Down | None = None  # not obeyed yet
        self._obeyed: Down | None = None
        self._must_answer = False
        self._outcome: Outcome | None = None
        self._terms_given: Totals | None = None
        self._terms_checked = False
        self._outlook: Outlook | None = None  # of that outcome
        self._decisions: Passes[Outcome] | None = None  # at the substation
        self._attempt = 0
        self._now = 0.0

    @property
    def finished(self) -> bool:
        return (self._outcome is not None and self._sample == self._present) or not self._takes_part

    @property
    def has_estimate(self) -> bool:
        return self._solver.has_converged and self._sample == self._present

    def expect(self, sample: int) -> None:
        self._present = sample

    def begin(self, sample: int, values: Mapping[Channel, float], now: float) -> None:
        self._present = sample
        self._now = now
        self._put_by = (sample, values)
        self._terms_given = None
        self._terms_checked = False
        if not (sample > self._sample and self.is_under_way(now)):
            self.start_again()

    def is_under_way(self, now: float) -> bool:
        """Whether the orders that lead to a conclusion are still coming."""
        if self._obeyed is None or self._outcome is not None:
            return False
        return 0 <= now - self._last_order_at <= _GAPS_UNTIL_STALLED * self._longest_gap

    def start_again(self) -> None:
        if self._put_by:
            self._sample, values = self._put_by
            self._put_by = None
            self._solver.begin(values)
            self._terms_given = None
        self._last_order_at = self._now
        self._longest_gap = 0.0
        self._must_open = self._takes_part
        self._must_answer = False
        self._terms_checked = False
        self._from_above = None
        self._obeyed = None
        self._outcome = None

    def forget(self, child: str) -> None:
        """Another monitor runs the child's zone from now on."""
        self._openings.pop(child, None)
        self.start_again()

    def receive(self, sender: str, body: Body, now: float) -> bool:
        self._now = now
        if type(body) is Up and sender in self._children:
            self._answers[sender] = body
        elif type(body) is Down and sender == self._zone.parent:
            self._from_above = body
        elif type(body) is Opening and sender in self._children:
            self._openings[sender] = body
            # A later sample shows that this clock is slow, and then the outcome would mix two samples.
            if body.sample >= self._sample:
                self.start_again()
        elif type(body) is Outcome and sender == self._zone.parent:
            if body.sample == self._sample and not self._must_open:
                self._conclude(body, now)
                return True
        else:
            return False
        return body.sample == self._sample

    def awaited(self) -> list[str]:
        if self._must_open:
            return [bus for bus in self._children if not self._has_opened(bus)]
        if self._must_answer:
            return [bus for bus in self._children if not self._has_answered(bus)]
        return []

    def advance(self, patient: bool, now: float) -> Totals | None:
        self._now = now
        try:
            self._work(now)
        except ValueError:  # a neighbour's numbers do not fit this zone, so this attempt leads nowhere
            self._from_above = None
            self._must_answer = False
        return self._new_terms(patient)

    def _work(self, now: float) -> None:
        if self._must_open and self._roll.is_complete(self._has_opened):
            self._open(now)
        if self._from_above is not None and self._is_next(self._from_above):
            self._obey(self._from_above, now)
        # At a substation with no zone below it, one answer leads straight to the next order.
        while self._must_answer and self._roll.is_complete(self._has_answered):
            self._answer(now)
        if self._must_open and self._roll.is_complete(self._has_opened):
            self._work(now)  # a late outcome has freed the reading that was put by

    def outlook(self) -> Outlook:
        if self._sample == self._present and self._outcome is not None:
            self._outlook = self._outlook or outlook_of(self._config, self._solver, self._outcome)
            return self._outlook
        if self._late.late_sample is not None and self._late.late_sample < self._present <= self._late_until:
            return self._late
        if self._sample != self._present:
            return Outlook(failure="late" if self._put_by else "silence")
        unfinished = outlook_of(self._config, self._solver, None)
        return replace(unfinished, failure="late") if self.is_under_way(self._now) else unfinished

    def _has_opened(self, child: str) -> bool:
        opening = self._openings.get(child)
        return opening is not None and opening.sample == self._sample

    def _has_answered(self, child: str) -> bool:
        answer = self._answers.get(child)
        asked = self._obeyed
        if answer is None or asked is None:
            return False
        return answer.step == asked.step and answer.attempt == asked.attempt and answer.sample == asked.sample

    def _is_next(self, down: Down) -> bool:
        if down.sample != self._sample or self._must_open:
            return False
        last = self._obeyed
        if last is None or down.attempt != last.attempt:
            return down.step == 1
        return down.step == last.step + 1

    def _open(self, now: float) -> None:
        self._must_open = False
        report = self._solver.open(*self._parts_of(self._openings))
        if self._zone.parent is None:
            # From the clock, so that an attempt after a restart differs from all before it.
            self._attempt = max(self._attempt + 1, round(1000 * now))
            self._decisions = self._lead(report)
            self._decide(self._decisions, None, now)
            return
        self._serial += 1
        opening = Opening(self._sample, self._serial, report.numbers, report.summary)
        self._send(self._zone.parent, opening, now)

    def _obey(self, down: Down, now: float) -> None:
        if down.step == 1:
            self._solver.restart()
            self._outcome = None
            self._terms_checked = False
        self._longest_gap = max(self._longest_gap, now - self._last_order_at)
        self._last_order_at = now
        self._from_above = None
        self._obeyed = down
        self._must_answer = True
        for bus, numbers in zip(self._children, self._solver.obey(down.order, down.numbers), strict=True):
            self._send(bus, Down(down.sample, down.attempt, down.step, numbers, down.order), now)

    def _answer(self, now: float) -> None:
        self._must_answer = False
        report = self._solver.answer(*self._parts_of(self._answers))
        asked = self._obeyed
        if self._decisions is not None:
            self._decide(self._decisions, report, now)
        elif asked is not None and self._zone.parent is not None:
            answer = Up(asked.sample, asked.attempt, asked.step, report.numbers, report.summary)
            self._send(self._zone.parent, answer, now)

    def _lead(self, opening: Report) -> Passes[Outcome]:
        """The substation's orders. The conclusion does not wait for the advice."""
        conclusion, noses = yield from conclude(self._solver, opening)
        outcome = Outcome(self._sample, self._attempt, conclusion)
        target = self._config.target
        if target is None or self._sample != self._present or not needs_advice(self._config, conclusion):
            return outcome
        self._conclude(replace(outcome, is_last=False), self._now)
        advice = yield from advise(
            noses, target, self._zone.regulated, shows_limits=not conclusion.is_relieved
        )
        return replace(outcome, advice=advice or UNSET)

    def _decide(self, decisions: Passes[Outcome], report: Report | None, now: float) -> None:
        """The substation's turn. There is no `report` before its first order."""
        try:
            order, solution = next(decisions) if report is None else decisions.send(report)
        except StopIteration as end:
            self._conclude(end.value, now)
            return
        step = self._obeyed.step + 1 if self._obeyed else 1
        self._obey(Down(self._sample, self._attempt, step, solution, order), now)

    def _conclude(self, outcome: Outcome, now: float) -> None:
        self._outcome = outcome
        self._outlook = None
        if outcome.is_last:
            self._must_answer = False
        self._solver.finish(outcome.conclusion.whole)
        for bus in self._children:
            self._send(bus, outcome, now)
        if self._sample < self._present:
            self._late = replace(outlook_of(self._config, self._solver, outcome), late_sample=self._sample)
            self._late_until = 2 * self._present - self._sample + 1  # by when the next one is due
        if self._put_by:
            self.start_again()

    def _new_terms(self, patient: bool) -> Totals | None:
        """The terms wait for the fit, which mends bad readings, but not beyond the agent's patience."""
        fitted = self._solver.has_converged
        if self._terms_checked or not (fitted or self._terms_given is None):
            return None
        if patient and not (fitted or self.finished):
            return None
        self._terms_checked = fitted
        self._terms_given = self._terms.totals(self._solver.checked_values(), self._sample)
        if fitted and (state := self._solver.state):
            breach = self._solver.limits.breach(state)
            self._terms_given = replace(self._terms_given, judged=self._zone.buses, breach=breach or UNSET)
        return self._terms_given

    def _parts_of(self, reports: Mapping[str, Opening | Up]) -> tuple[list[Numbers], list[PassSummary]]:
        complements = []
        summaries = []
        for bus in self._children:
            complements.append(reports[bus].numbers)
            summaries.append(reports[bus].summary)
        return complements, summaries
