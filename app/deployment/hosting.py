"""The agent process: one or more agents on the wall clock, each with its own connection."""

import asyncio
import time
from contextlib import suppress
from math import inf
from pathlib import Path

from msgspec import UNSET
from msgspec.structs import replace

from voltswarm.agents.agent import Agent
from voltswarm.agents.config import PLUGIN_FIELDS, AgentConfig
from voltswarm.broker.client import Connection, Identity
from voltswarm.broker.lockstep import allow_clients
from voltswarm.broker.messages import Estimate, Message, Notice, Peer, Reading, State, channels_of
from voltswarm.broker.messages.meter_keys import MeterKeys
from voltswarm.broker.messages.notices import MeterStatus
from voltswarm.broker.topics import Addressed, Topics
from voltswarm.deployment.party import Logins, Party, find_agents
from voltswarm.deployment.sampler import Sampler, UntimelyError
from voltswarm.deployment.service import check_health, log, new_boot, serve
from voltswarm.grid.plugins import file_of

BOOT = "boot"
_QUEUE_LIMIT, _QUEUE_PER_CONTACT = 64, 16
# How far a neighbour's message may be from this clock: in samples, but at least so many seconds.
_PEER_WINDOW, _LEAST_WINDOW_S = 2, 2.0
_ROUNDS_TO_REPEAT = 8
_REST_PER_LATENESS, _LONGEST_REST = 3, 0.05  # the second in samples, so that the last word is still in time
_FURTHEST_BOOT_MS = 86_400_000


def next_boot(folder: Path) -> int:
    """The clock in milliseconds. The folder remembers the last one, in case the clock has been set back."""
    boot = new_boot()
    with suppress(OSError, ValueError):
        last = int((folder / BOOT).read_text())
        if boot <= last < boot + _FURTHEST_BOOT_MS / 2:
            boot = last + 1
    with suppress(OSError):  # a read-only folder leaves the clock alone to do it
        (folder / BOOT).write_text(str(boot))
    return boot


class Repeats:
    """Spaces out an agent's repetitions. Over TCP a silent neighbour is more often busy than deaf, and
    repeating each round would keep it so."""

    def __init__(self, config: AgentConfig) -> None:
        self._longest = max(config.sample_period / 4, config.round_period)
        self._first = min(_ROUNDS_TO_REPEAT * config.round_period, self._longest)
        self._last: dict[tuple[str | None, type], tuple[int, float, float]] = {}

    def allows(self, receiver: str | None, peer: Peer, now: float) -> bool:
        key = receiver, type(peer.body)
        seq, sent, wait = self._last.get(key, (None, now, 0.0))
        if seq == peer.seq and 0 <= now - sent < wait:
            return False
        self._last[key] = peer.seq, now, min(2 * wait, self._longest) if seq == peer.seq else self._first
        return True


class Host:
    """Gives one agent its ticks, one reading a sample, and those messages that can be from this time."""

    def __init__(self, folder: Path, party: Party, config: AgentConfig, logins: Logins) -> None:
        for key in PLUGIN_FIELDS:
            if file_of(getattr(config, key) or ""):
                config = replace(config, **{key: str(folder / getattr(config, key))})
        boot = next_boot(folder)
        self._agent = Agent(config, boot, time.time())
        self._has_solar = any(unit.daylight for each in (config, *config.covers) for unit in each.zone.units)
        self._sampler = Sampler(config.sample_period)
        self._reading_timer: asyncio.TimerHandle | None = None
        self._repeats, self._longest_rest = Repeats(config), _LONGEST_REST * config.sample_period
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at, self._rests_until = inf, 0.0
        self._state: State = "safe"
        self._reported_sample: int | None = None
        self.connection = Connection(
            logins.address_of(folder, party),
            Identity(party.client_id, party.site, "agent", config.bus, boot),
            Topics(party.site).for_agent(config.bus),
            self._receive,
            sample_period=config.sample_period,
            queue_limit=_QUEUE_LIMIT + _QUEUE_PER_CONTACT * len(config.contacts) + len(config.zone.flexible),
            also_dropped=self._agent.dropped,
            bases=party.bases,
            keys=MeterKeys(config.zone, party.bases.tap_steps if party.bases else ()),
        )
        self.connection.meter = MeterStatus(heard=None, period=config.sample_period)

    def tick(self) -> None:
        """A late tick shows a backlog. More rounds would add to it, and take slow neighbours for dead."""
        now = time.time()
        late = max(now - max(self._timer_at, self._rests_until), 0)
        self._rests_until = now + _REST_PER_LATENESS * late
        self._timer_at = inf
        self._send(self._agent.tick(now), now)

    def _receive(self, message: Message | Notice) -> None:
        now = time.time()
        if type(message) is Reading:
            self._on_reading(message, now)
        elif not isinstance(message, Peer):
            self.connection.drops.count("misaddressed", "another client")
        elif reason := self._untimely(message, now):
            cause = "its time is missing or far from this clock; check both clocks"
            self.connection.drops.count(reason, f"agent {message.sender}", cause)
        else:
            self._hand_over(message, f"agent {message.sender}", now)

    def _on_reading(self, reading: Reading, now: float) -> None:
        try:
            self._sampler.offer(reading, now)
        except UntimelyError as error:
            self.connection.drops.count(error.reason, f"meter {reading.bus}", str(error))
            return
        if channels_of(reading):
            self.connection.meter = MeterStatus(heard=now, period=self._agent.config.sample_period)
        self._pass_on_reading()

    def _pass_on_reading(self) -> None:
        """Give the agent the sample's reading if it is due, and come back when the next one is."""
        now = time.time()
        if reading := self._sampler.take(now):
            if self._has_solar and reading.time_of_day is UNSET:
                reading = replace(reading, time_of_day=(now + time.localtime(now).tm_gmtoff) % 86_400)
            self._hand_over(reading, f"meter {reading.bus}", now)
            self._explain_frozen(reading)
        if self._reading_timer:
            self._reading_timer.cancel()
        if (due_at := self._sampler.due_at) != inf:
            self._reading_timer = asyncio.get_running_loop().call_later(due_at - now, self._pass_on_reading)

    def _explain_frozen(self, reading: Reading) -> None:
        if frozen := self._agent.frozen:
            quantities = ", ".join(sorted({channel.quantity for channel in frozen}))
            cause = (
                f"the very same {quantities} came three times running, which the scenario's noise rules out; "
                "a sensor is stuck, or one message is being sent again and again"
            )
            self.connection.drops.count("frozen", f"meter {reading.bus}", cause)

    def _hand_over(self, message: Reading | Peer, sender: str, now: float) -> None:
        drops = self.connection.drops
        before = dict(self._agent.dropped)
        try:
            self._send(self._agent.receive(message, now), now)
        except Exception as error:  # numbers may fit the schema and still not fit the algorithm
            if not drops.counts["unusable"]:
                log.exception("agent %s: could not use a message", self._agent.config.bus)
            drops.count("unusable", sender, repr(error))
        for reason, count in self._agent.dropped.items():
            if count != before.get(reason):
                drops.explain(reason, sender)

    def _untimely(self, message: Peer, now: float) -> str | None:
        period = self._agent.config.sample_period
        if message.time is UNSET:
            return "malformed"
        window = max(_PEER_WINDOW * period, _LEAST_WINDOW_S)
        # A boot or sample from the future would shut out all that the real neighbour sends after it.
        bodies = [message.body, *(enclosed.body for enclosed in message.more or ())]
        sample = max(getattr(body, "sample", getattr(body, "oldest", 0)) for body in bodies)
        if max(message.time, sample * period) > now + window or message.boot > 1000 * now + _FURTHEST_BOOT_MS:
            return "future"
        return "replayed" if message.time < now - window else None

    def _send(self, outbox: list[Addressed], now: float) -> None:
        for receiver, message in outbox:
            if type(message) is Peer:
                if not self._repeats.allows(receiver, message, now):
                    continue
                message = replace(message, time=now)
            elif type(message) is Estimate:
                if self._is_afterthought(message, now):
                    continue
                self._log_alarm(message)
                self._reported_sample = message.sample
            self.connection.publish(message, receiver)
        self._rests_until = min(self._rests_until, now + self._longest_rest)
        if self._agent.wake_at != self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = self._agent.wake_at
            self._timer = asyncio.get_running_loop().call_later(
                max(self._timer_at, self._rests_until) - now, self.tick
            )

    def _is_afterthought(self, estimate: Estimate, now: float) -> bool:
        """Whether it revises a sample that is over, and raises no new alarm.

        While an agent waits for its next reading, neighbours that have theirs already send new terms.
        """
        is_over = now >= (estimate.sample + 1) * self._agent.config.sample_period
        is_news = estimate.state not in ("safe", "unknown", self._state)
        return is_over and estimate.sample == self._reported_sample and not is_news

    def _log_alarm(self, estimate: Estimate) -> None:
        if estimate.state not in (self._state, "unknown"):
            self._state = estimate.state
            log.warning("agent %s: %s, by %s", estimate.bus, estimate.state, estimate.basis)


def run_agents(paths: list[Path], buses: str | None, broker: str | None) -> None:
    agents, logins = find_agents(paths, buses), Logins(broker)
    allow_clients(len(agents))
    from voltswarm.agents.monitors.curve import rehearsal
    from voltswarm.estimation.passes.in_process import rehearse

    log.info("agents: loading the solvers, which takes a minute at the first start")
    # On the first doubt there is no time to load or compile the thorough passes.
    rehearse(with_interior=True)
    rehearsal.rehearse()
    hosts = [Host(folder, party, party.agent, logins) for folder, party in agents if party.agent]

    async def keep_time() -> None:
        for host in hosts:
            host.tick()
        await asyncio.Event().wait()

    serve([host.connection for host in hosts], keep_time())


def check_agents(paths: list[Path], buses: str | None, broker: str | None) -> None:
    logins = Logins(broker)
    check_health(
        [
            (logins.address_of(folder, party), Topics(party.site).status("agent", party.agent.bus))
            for folder, party in find_agents(paths, buses)
            if party.agent
        ]
    )
