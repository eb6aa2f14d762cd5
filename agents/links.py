"""Delivery between agents over links that lose, repeat and reorder messages.

Every message carries its sender's *boot* number, which rises at each restart, and a *sequence* number,
which rises with each message. The receiver acknowledges it by these two, and uses it only if it is newer
than the last of its kind from that sender.

The sender repeats a message once a round until the acknowledgement comes. Only the newest message of each
kind matters, so that is all that is kept for a neighbour, and memory is bounded however long it stays away.

What an agent has for one neighbour at one moment goes in one envelope. While links lose nothing, an envelope
is *lazy*: its acknowledgement may wait a few rounds for an answer to ride on, which halves the traffic. An
agent that knows of losses is *wary*. It asks to be acknowledged at once, and repeats the *urgent* messages of
the thorough passes between the rounds, since those cross the feeder many times in a sample.

A neighbour that leaves many tries unanswered counts as *down*, until any message comes from it. One that
shows a new boot number has lost its state, and is sent the newest message of each kind again.
"""

from collections import Counter
from collections.abc import Iterable
from math import floor, inf
from typing import NamedTuple

from msgspec import UNSET

from voltswarm.agents.config import AgentConfig
from voltswarm.broker.messages import Ack, Body, Enclosed, Hello, Peer
from voltswarm.broker.topics import Addressed

# At 30% loss each way, a live neighbour misses this many tries about once in a million.
TRIES_UNTIL_DOWN = 20
_TRIES_UNTIL_SLOW = 80  # a long burst of loss looks like death, so keep trying hard for a while
_ROUNDS_BETWEEN_PROBES = 10
_BACK_OFF = 1.5
_WARY_SAMPLES = 10  # after a loss
_MOST_LAZY_ROUNDS = 4
_LAZY_SHARE = 0.015  # of a sample, since a first loss is noticed only after about twice the wait


class _Channel:
    """One kind of message, to and from one neighbour."""

    __slots__ = ("accepted", "body", "neighbour", "seq", "since")

    def __init__(self, neighbour: str) -> None:
        self.neighbour = neighbour
        self.body: Body = Hello()  # the newest that was sent
        self.seq = 0  # its number
        self.since = 0.0  # when the wait for its acknowledgement began
        self.accepted = 0  # the number of the newest that was received


class _Channels(dict[tuple[str, type], _Channel]):
    """By neighbour and kind. Each is made when it is first used."""

    def __missing__(self, key: tuple[str, type]) -> _Channel:
        self[key] = _Channel(key[0])
        return self[key]


class _Urgent(NamedTuple):
    due: float
    wait: float


class Links:
    """Call `collect` after each event, for what is to be sent."""

    def __init__(self, config: AgentConfig, boot: int) -> None:
        self.dropped: Counter[str] = Counter()  # messages that were not used, by reason
        self.outbox: list[Addressed] = []
        self.down: set[str] = set()
        self.boots: dict[str, int] = {}  # of each neighbour that has been heard
        self.unanswered: dict[str, int] = {}  # tries since each neighbour last spoke
        self.seq = 0
        self.fresh: dict[str, list[_Channel]] = {}  # not yet in an envelope
        self.urgent: dict[_Channel, _Urgent] = {}
        self.pace = 0  # after the last `collect`, there is work in one of so many rounds; 0 for none
        self._config = config
        self._boot = boot
        affordable = floor(_LAZY_SHARE * config.sample_period / config.round_period)
        self._lazy_rounds = min(max(affordable, 1), _MOST_LAZY_ROUNDS)
        self._wary_until = inf if config.lossy else -inf
        self._channels = _Channels()
        self._pending: dict[_Channel, None] = {}  # not yet acknowledged; a set that keeps its order
        self._owed: dict[str, list[Ack]] = {}
        self._owed_at_once: set[str] = set()

    def post(self, to: str, body: Body) -> None:
        """Send once, with no acknowledgement."""
        self.seq += 1
        self.outbox.append((to, Peer(self._config.bus, self._boot, self.seq, body)))

    def send(self, to: str, body: Body, now: float) -> None:
        """Send until acknowledged, unless the neighbour has just this already."""
        channel = self._channels[to, type(body)]
        if channel.body != body:
            self._enclose(channel, body, now)

    def send_urgently(self, to: str, body: Body, now: float) -> None:
        self.send(to, body, now)
        if now >= self._wary_until or self._config.hurry >= 1 or to in self.down:
            return
        channel = self._channels[to, type(body)]
        if channel in self._pending:
            wait = self._config.hurry * self._config.round_period
            self.urgent[channel] = _Urgent(due=now + wait, wait=wait)

    def probe(self, to: str, now: float) -> None:
        """Find out whether a neighbour is alive."""
        channel = self._channels[to, Hello]
        if channel not in self._pending:
            self._enclose(channel, Hello(), now)

    def _enclose(self, channel: _Channel, body: Body, now: float) -> None:
        self.seq += 1
        channel.body = body
        channel.seq = self.seq
        channel.since = now
        self._pending[channel] = None
        fresh = self.fresh.setdefault(channel.neighbour, [])
        if channel not in fresh:
            fresh.append(channel)

    def collect(self, now: float, in_round: bool) -> list[Addressed]:
        """What a round sends is never lazy, and a round pays every acknowledgement that is owed."""
        if self.fresh:
            lazy = not in_round and now >= self._wary_until
            for to, channels in self.fresh.items():
                self._seal(to, channels, lazy, now)
            self.fresh.clear()
            if not lazy:
                self.pace = 1
        if self._owed_at_once or (in_round and self._owed):
            self._pay_acknowledgements(in_round)
        if not self._pending:
            self.pace = self._lazy_rounds if self._owed else 0
        elif not self.pace:
            self.pace = self._lazy_rounds
        outbox = self.outbox
        self.outbox = []
        return outbox

    def _pay_acknowledgements(self, in_round: bool) -> None:
        for to in list(self._owed):
            if in_round or to in self._owed_at_once:
                self.seq += 1
                acks = self._owed.pop(to)
                envelope = Peer(self._config.bus, self._boot, self.seq, acks[0], acks=acks[1:] or UNSET)
                self.outbox.append((to, envelope))
        self._owed_at_once.clear()

    def _seal(self, to: str, channels: list[_Channel], lazy: bool, now: float) -> None:
        first, *others = channels
        more = []
        for channel in others:
            more.append(Enclosed(channel.seq, channel.body))
        if lazy:
            patient_from = now + self._lazy_rounds * self._config.round_period
            for channel in channels:
                channel.since = patient_from
        envelope = Peer(
            self._config.bus,
            self._boot,
            first.seq,
            first.body,
            more=more or UNSET,
            acks=self._owed.pop(to, UNSET),
            lazy=lazy or UNSET,
        )
        self.outbox.append((to, envelope))

    def _repeat(self, channel: _Channel) -> None:
        envelope = Peer(self._config.bus, self._boot, channel.seq, channel.body)
        self.outbox.append((channel.neighbour, envelope))

    def repeat_urgent(self, now: float) -> None:
        """Resend what is due between the rounds, at growing intervals."""
        for channel, (due, wait) in list(self.urgent.items()):
            if now < due:
                continue
            self._repeat(channel)
            longer = _BACK_OFF * wait
            if longer < self._config.round_period:
                self.urgent[channel] = _Urgent(due=now + longer, wait=longer)
            else:
                del self.urgent[channel]

    def retry(self, now: float) -> list[str]:
        """Resend what is overdue, and return the neighbours that now count as down."""
        asked = []
        for channel in self._pending:
            if self._is_overdue(channel.neighbour, now - channel.since):
                channel.since = now
                self._repeat(channel)
                asked.append(channel.neighbour)
        if not asked:
            return []
        self.pace = 1
        lost = []
        for to in dict.fromkeys(asked):
            self._wary_until = max(self._wary_until, now + _WARY_SAMPLES * self._config.sample_period)
            self.unanswered[to] = self.unanswered.get(to, 0) + 1
            if self.unanswered[to] >= TRIES_UNTIL_DOWN and to not in self.down:
                self.down.add(to)
                lost.append(to)
        return lost

    def _is_overdue(self, to: str, waited: float) -> bool:
        wait = self._config.round_period
        clock_was_set_back = waited < -1.001 * self._lazy_rounds * wait  # a lazy message's wait begins late
        if self.unanswered.get(to, 0) >= _TRIES_UNTIL_SLOW:
            wait *= _ROUNDS_BETWEEN_PROBES
        return clock_was_set_back or waited >= 0.999 * wait

    def revive(self, neighbour: str) -> bool:
        """Note that a neighbour spoke, and return whether it had counted as down."""
        del self.unanswered[neighbour]
        was_down = neighbour in self.down
        self.down.discard(neighbour)
        return was_down

    def restarted(self, neighbour: str, now: float) -> None:
        """A neighbour has lost its state, so it needs our newest messages again."""
        for channel in self._channels.values():
            if channel.neighbour != neighbour:
                continue
            channel.accepted = 0
            if type(channel.body) is not Hello:
                self._enclose(channel, channel.body, now)

    def open(self, envelope: Peer) -> list[Body]:
        """Note the acknowledgements that it brings and asks for, and return the bodies that are news."""
        sender = envelope.sender
        if envelope.acks is not UNSET:
            self._acknowledged(sender, envelope.acks)
        if type(envelope.body) is Ack:
            self._acknowledged(sender, (envelope.body,))
            return []
        if not envelope.lazy:
            self._owed_at_once.add(sender)
        owed = self._owed.setdefault(sender, [])
        news = []
        parts: tuple[Peer | Enclosed, ...] = (envelope, *(envelope.more or ()))
        for part in parts:
            owed.append(Ack(envelope.boot, part.seq))
            channel = self._channels[sender, type(part.body)]
            if part.seq > channel.accepted:
                channel.accepted = part.seq
                news.append(part.body)
            else:
                self.dropped["replayed"] += 1
        return news

    def _acknowledged(self, sender: str, acks: Iterable[Ack]) -> None:
        for ack in acks:
            for channel in self._pending:
                if channel.seq == ack.seq and channel.neighbour == sender and ack.boot == self._boot:
                    del self._pending[channel]
                    if self.urgent:
                        self.urgent.pop(channel, None)
                    break
