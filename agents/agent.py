"""The agent at a bus: readings, messages and clock ticks go in, and messages come out.

An agent does no input or output and has no clock of its own. Its host calls `receive` for each message and
`tick` when the time `wake_at` comes, and sends whatever these return. So the same class runs on simulated
links, over MQTT and as a process.

This module is the runtime, which knows nothing of electricity. It keeps these parts in step:

- the `Timetable` says which sample and phase the agent is in;
- the `Links` repeat each message until it is acknowledged, and notice dead or restarted neighbours;
- the `Monitor` checks the readings, and works out the VSIA terms and the loading;
- the `Agreement` averages the terms with those of all other agents, by way of the `TreeSums`;
- the `Dispatcher`, if the agent acts, commands the zone's flexible devices.

Time has two scales. A *sample* begins with a reading, and ends with an `Estimate` for the coordinator.
Within it, short *rounds* pace consensus and the repetition of lost messages. An agent with nothing to send
sleeps through them, and one that has had its last word also through the ends of the remaining phases.
"""

from collections.abc import Mapping
from math import floor

from msgspec import UNSET, UnsetType
from msgspec.structs import asdict, replace

from voltswarm.agents.alarm import cause_of, judge, judge_by_consensus
from voltswarm.agents.checks.detector import rejected_by, start_detector
from voltswarm.agents.config import AgentConfig
from voltswarm.agents.consensus.agreement import Agreed, Agreement
from voltswarm.agents.consensus.base import Consensus
from voltswarm.agents.consensus.tree import TreeSums
from voltswarm.agents.control.dispatcher import Dispatcher
from voltswarm.agents.foresight import curtailed_kw, foresight_of
from voltswarm.agents.links import Links
from voltswarm.agents.monitors.base import Outlook
from voltswarm.agents.monitors.choice import monitor_for
from voltswarm.agents.phases import Phase, Timetable
from voltswarm.broker.messages import (
    Ack,
    Estimate,
    Hello,
    Limits,
    Message,
    Peer,
    Reading,
    Share,
    State,
    Suspect,
    Telemetry,
    Totals,
    channels_of,
    sample_at,
)
from voltswarm.broker.topics import Addressed
from voltswarm.estimation.liveness import Liveness
from voltswarm.estimation.zones.zone import SUSPECT_OF, TIME_OF_DAY, Channel, Noise

_CLOCK_NOISE = 1e-6  # a larger step backwards means that the clock was set
_ROUNDING = 1e-6  # of a round
_NOTHING_AGREED = Agreed()
_NO_OUTLOOK = Outlook()


class Agent:
    """Call `receive` for each message, and `tick` once the agent's clock reaches `wake_at`.

    `boot` must be higher at each restart. `algorithm` stands in for the one that the config names.
    """

    def __init__(
        self, config: AgentConfig, boot: int, now: float, algorithm: type[Consensus] | None = None
    ) -> None:
        self.config = config
        self._links = Links(config, boot)
        self.dropped = self._links.dropped
        self._liveness = Liveness(Noise(**asdict(config.noise)))
        self._tree = TreeSums(config, self._links)
        self._agreement = Agreement(config, self._links, self._tree, algorithm)
        self._monitor = monitor_for(config, self._links)
        self._detector = start_detector(config)
        self._dispatcher = (
            Dispatcher(config, config.controller) if config.controller and config.zone.flexible else None
        )
        self._curtailed_kw: float | UnsetType = UNSET  # in this sample, as the devices report
        self._rejected: set[Channel] = set()  # by the detector, in this sample
        self._previous_state: State = "unknown"
        self._previous_state_vsia: State = "unknown"
        self._published: Estimate | None = None
        self._midnight: float | None = None  # on the clock, by the last reading that gave the time of day
        self._start_clock(now)

    def _start_clock(self, now: float) -> None:
        self._now = now
        self._timetable = Timetable(self.config.sample_period, now)
        self._held: Estimate | None = None  # until anything changes
        # What was held when nothing more was awaited. While it still is, the phases' ends have nothing to do.
        self._last_word: Estimate | UnsetType | None = UNSET
        self._reading_time: float | None = None
        self._next_round: float | None = None  # None while there is no work for one
        self._pace = 1  # `_next_round` was chosen from one in so many rounds
        self.terms: Totals | None = None  # this bus's input to the sample, once its readings are checked
        self.wake_at = self._timetable.phase_ends

    def receive(self, message: Message, now: float) -> list[Addressed]:
        if now < self._now - _CLOCK_NOISE:
            self._start_clock(now)
        self._now = now
        if type(message) is Peer:
            if now >= self._timetable.phase_ends and self._held is self._last_word:
                self._timetable.catch_up(now)
            self._on_peer(message)
        elif type(message) is Reading and message.bus == self.config.bus:
            self._on_reading(message)
        else:
            self.dropped["misaddressed"] += 1
        return self._flush(round_just_run=False)

    def tick(self, now: float) -> list[Addressed]:
        if now < self._now - _CLOCK_NOISE:
            self._start_clock(now)
        self._now = now
        while now >= self._timetable.phase_ends:
            self._end_phase()
        if self._links.urgent:
            self._links.repeat_urgent(now)
        round_due = self._next_round is not None and now >= self._next_round
        if round_due:
            self._run_round()
        return self._flush(round_just_run=round_due)

    @property
    def vsia(self) -> float | None:
        return self._agreement.vsia

    @property
    def frozen(self) -> set[Channel]:
        """The values of the latest reading that are left out, and suspect, because they keep repeating."""
        return self._liveness.frozen

    def estimate(self) -> Estimate:
        """What the agent holds now."""
        return replace(self._hold(), time=self._now)

    def _hold(self) -> Estimate:
        if self._held is None or not self._timetable.started:
            self._held = self._new_estimate()
        return self._held

    def _new_estimate(self) -> Estimate:
        sample = self._timetable.present_sample(self._now)
        agreed = _NOTHING_AGREED
        outlook = _NO_OUTLOOK
        if self._timetable.started:
            agreed = self._agreement.agreed(sample)
            outlook = self._monitor.outlook()
        state, basis = judge(self.config, outlook, agreed, self._previous_state)
        # A lower estimate can raise the alarm, but is never published as the feeder's loading.
        shown = outlook if outlook.whole else _NO_OUTLOOK
        late = outlook.late_sample
        return Estimate(
            bus=self.config.bus,
            sample=sample,
            time=self._now,
            state=state,
            basis=basis,
            vsia=None if outlook.collapsed else agreed.vsia,
            state_vsia=judge_by_consensus(self.config.alarm, agreed, self._previous_state_vsia),
            age=agreed.age,
            coverage=agreed.coverage,
            vsi=shown.vsi,
            loading=shown.loading,
            weakest=shown.weakest,
            suspects=self._with_left_out(outlook.suspects),
            weakest_phase=shown.weakest_phase or UNSET,
            loading_high=shown.bounds.high if shown.bounds else UNSET,
            line_factor=shown.line_factor or UNSET,
            limits=self._limits(outlook, agreed),
            breach=agreed.breach if agreed.breach and self._stands(outlook) else UNSET,
            cause=cause_of(self.config.alarm, outlook, basis) if state == "unknown" else UNSET,
            verdict_age=UNSET if late is None else (sample - late) * self.config.sample_period,
            curtailed_kw=self._curtailed_kw,
            **foresight_of(shown, state, self.config.zone.base_kw),
        )

    def _stands(self, outlook: Outlook) -> bool:
        """Whether the readings behind the totals have passed their checks, where there are any."""
        if outlook.late_sample is not None:
            return False
        return (
            outlook.bounds is not None
            or outlook.collapsed
            or not (self.config.exact and self.config.detection)
        )

    def _limits(self, outlook: Outlook, agreed: Agreed) -> Limits:
        if outlook.collapsed:
            return "undervoltage"
        if not self._stands(outlook):
            return "unknown"
        if agreed.breach:
            return agreed.breach.kind
        return "ok" if agreed.all_judged else "unknown"

    def _with_left_out(self, suspects: tuple[Suspect, ...]) -> tuple[Suspect, ...]:
        if not (suspects or self._liveness.repeated or self._rejected):
            return ()
        quantities = sorted({SUSPECT_OF[each.quantity] for each in self._liveness.frozen | self._rejected})
        left_out = [Suspect(self.config.bus, quantity) for quantity in quantities]
        return tuple(dict.fromkeys([*suspects, *left_out]))

    # Phases and rounds

    def _end_phase(self) -> None:
        timetable = self._timetable
        following = timetable.next_phase
        if following is Phase.GATHERING:
            self._begin(timetable.sample_on_clock(self._now), None)
            return
        timetable.enter(following)
        if following is Phase.PRESSING:
            self._stop_waiting()
        else:
            self._publish()
            self._act(patient=False)

    def _begin(self, sample: int, reading: Reading | None) -> None:
        timetable = self._timetable
        fresh = not timetable.started or sample != timetable.sample
        if fresh:
            if self._published:
                self._previous_state = self._published.state
                self._previous_state_vsia = self._published.state_vsia or "unknown"
            self._agreement.begin_sample(self._now)
        timetable.begin(sample)
        self.terms = None
        values: Mapping[Channel, float] = channels_of(reading) if reading else {}
        self._curtailed_kw = curtailed_kw(self.config.zone, values) if reading and reading.outputs else UNSET
        if self._detector:
            self._rejected = rejected_by(self._detector, reading.time, values) if reading else set()
            values = {channel: value for channel, value in values.items() if channel not in self._rejected}
        if self.config.detection:
            values = self._liveness.alive(sample, values)
        self._monitor.begin(sample, self._with_time_of_day(sample, values), fresh, self._now)
        self._advance()

    def _with_time_of_day(self, sample: int, values: Mapping[Channel, float]) -> Mapping[Channel, float]:
        """The sun goes on when a reading is lost."""
        elapsed = sample * self.config.sample_period
        if TIME_OF_DAY in values:
            self._midnight = elapsed - values[TIME_OF_DAY]
        elif self._midnight is not None:
            return {**values, TIME_OF_DAY: elapsed - self._midnight}
        return values

    def _stop_waiting(self) -> None:
        silent = self._monitor.awaited() + self._tree.awaited(self._timetable.sample)
        for neighbour in silent:
            self._links.probe(neighbour, self._now)
        if silent:
            self._tree.changed = True  # so that what there is goes out in the next round
        if silent or self.terms is None:
            self._advance()

    def _advance(self) -> None:
        if not self._timetable.started:
            return
        self._held = None
        terms = self._monitor.advance(self._timetable.patient, self._now)
        if terms is not None:
            self.terms = terms
            self._agreement.measure(terms)

    def _run_round(self) -> None:
        timetable = self._timetable
        self._next_round = None
        for neighbour in self._links.retry(self._now):
            self._agreement.lose(neighbour, timetable.present_sample(self._now), self._now)
            self._advance()
        if timetable.started and (self._tree.changed or self._agreement.is_iterative):
            self._agreement.run_round(timetable.sample, timetable.patient, self._now)
            if self._agreement.is_iterative:
                self._held = None

    def _flush(self, round_just_run: bool) -> list[Addressed]:
        """Set `wake_at`, and hand over what is to be sent."""
        links = self._links
        timetable = self._timetable
        if self._tree.changed and timetable.patient and not round_just_run:
            self._tree.ride_along(timetable.sample, self._now)
        outbox = links.collect(self._now, round_just_run)
        wake_at = timetable.sample_ends if self._held is self._last_word else timetable.phase_ends
        pace = 1 if self._tree.changed or self._agreement.is_iterative else links.pace
        if pace:
            if self._next_round is None or pace < self._pace:
                self._next_round = self._coming_round(pace, round_just_run)
                self._pace = pace
            if self._next_round < wake_at:
                wake_at = self._next_round
        else:
            self._next_round = None
        if links.urgent:
            wake_at = min(wake_at, min(links.urgent.values()).due)
        self.wake_at = wake_at
        return outbox

    def _coming_round(self, pace: int, round_just_run: bool) -> float:
        """Of every `pace` rounds. One that falls on this very moment counts, unless it has just been run."""
        period = pace * self.config.round_period
        nudge = _ROUNDING if round_just_run else -_ROUNDING
        return (floor(self._now / period + nudge) + 1) * period

    # Messages

    def _on_reading(self, reading: Reading) -> None:
        period = self.config.sample_period
        if reading.time > self._now + period / 2:
            self.dropped["future"] += 1
            return
        if self._reading_time is not None and reading.time <= self._reading_time:
            self.dropped["replayed"] += 1
            return
        self._reading_time = reading.time
        self._links.outbox.append((None, Telemetry(**asdict(reading))))
        sample = sample_at(reading.time, period)
        timetable = self._timetable
        if sample < timetable.sample_on_clock(self._now) or (timetable.started and sample < timetable.sample):
            self.dropped["late"] += 1
            return
        self._begin(sample, reading)

    def _on_peer(self, peer: Peer) -> None:
        links = self._links
        sender = peer.sender
        if links.boots.get(sender) != peer.boot and not self._meet(peer):
            return
        if sender in links.unanswered and links.revive(sender):
            self._agreement.regain(sender, self._now)
            self._held = None
        first = peer.body
        if type(first) is Share:
            self._agreement.receive_share(peer, first)
            self._held = None
            return
        news = links.open(peer)
        if type(first) is Ack:
            return
        monitor_has_news = False
        for body in news:
            if type(body) is Totals:
                self._held = None
                self._agreement.receive_totals(sender, body, self._now)
            elif type(body) is not Hello:
                self._held = None
                monitor_has_news |= self._monitor.receive(sender, body, self._now)
        if monitor_has_news:
            self._advance()
        if self.terms is not None and self._monitor.finished and self._tree.in_step(self._timetable.sample):
            self._publish()
            if self._act(patient=True) and not self._monitor.awaited():
                self._last_word = self._held

    def _meet(self, peer: Peer) -> bool:
        """Handle a sender that is new or has restarted, and return whether to read its message."""
        boots = self._links.boots
        sender = peer.sender
        if sender not in self.config.contacts:
            self.dropped["stranger"] += 1
            return False
        if peer.boot < boots.get(sender, 0):
            self.dropped["replayed"] += 1
            return False
        if sender in boots:
            self._links.restarted(sender, self._now)
            self._agreement.forget(sender)
            self._held = None
        boots[sender] = peer.boot
        return True

    def _publish(self) -> None:
        """Send the estimate, unless it differs from the last one only in its time."""
        held = self._hold()
        published = self._published
        if held is published:
            return
        if published is None or held.sample != published.sample or replace(published, time=held.time) != held:
            self._published = held
            self._links.outbox.append((None, replace(held, time=self._now)))

    def _act(self, patient: bool) -> bool:
        """Give this sample's commands. Returns false if it is `patient`, and they wait for the advice."""
        dispatcher = self._dispatcher
        if dispatcher is None or dispatcher.decided == self._timetable.sample:
            return True
        outlook = self._monitor.outlook()
        if patient and outlook.awaits_advice:
            return False
        self._links.outbox += [(None, each) for each in dispatcher.commands(self._hold(), outlook, self._now)]
        return True
