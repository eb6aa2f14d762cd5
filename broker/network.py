"""The simulated network: it decides on the virtual clock which messages arrive, and when.

With a carrier, each message that is due also crosses a real broker before the clock moves on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import simpy

from voltswarm.broker.impairments import Impairment, Link
from voltswarm.broker.messages import Message, Peer, encode
from voltswarm.broker.topics import Addressed

Carrier: TypeAlias = Callable[[list[Addressed]], list[Addressed]]
# Messages to the coordinator are QoS 1 in the field, so a lost one is sent again a round later.
_UPLINK_TRIES = 5
_Item = TypeVar("_Item")


class Agenda(Generic[_Item]):
    """Gathers all that is due at one instant into one SimPy event."""

    def __init__(self, env: simpy.Environment, handle: Callable[[list[_Item], float], None]) -> None:
        self._env, self._handle = env, handle
        self._due: dict[float, list[_Item]] = {}

    def at(self, time: float) -> list[_Item]:
        """The list to add to."""
        if (items := self._due.get(time)) is None:
            items = self._due[time] = []
            self._env.timeout(max(time - self._env.now, 0), time).callbacks.append(self._fire)
        return items

    def _fire(self, event: simpy.Event) -> None:
        time: float = event.value  # type: ignore[assignment]
        self._handle(self._due.pop(time), time)


@dataclass
class Traffic:
    """Totals so far. Bytes are JSON payloads; the peer figures count only what agents send each other."""

    messages_sent: int = 0
    messages_delivered: int = 0
    bytes_sent: int = 0
    peer_messages: int = 0
    peer_bytes: int = 0


class Network:
    def __init__(
        self,
        env: simpy.Environment,
        deliver: Callable[[list[Addressed], float], None],
        *,
        delay: float,
        round_period: float,
        impairments: Sequence[Impairment] = (),
        seed: int = 0,
        carrier: Carrier | None = None,
    ) -> None:
        self.traffic = Traffic()
        self._deliver, self._carrier = deliver, carrier
        self._delay, self._round, self._impairments, self._seed = delay, round_period, impairments, seed
        self._arrivals: Agenda[Addressed] = Agenda(env, self._arrive)
        self._links: dict[tuple[str, str | None], Link] = {}

    def hand_over(self, messages: list[Addressed], now: float) -> None:
        """Deliver at once and unimpaired, as from a sensor to the agent wired to it."""
        self.traffic.messages_sent += len(messages)
        self.traffic.bytes_sent += _size([message for _, message in messages])
        self._arrive(messages, now)

    def send(self, messages: list[Addressed], now: float) -> None:
        to_peers = [message for receiver, message in messages if receiver is not None]
        traffic, peer_bytes = self.traffic, _size(to_peers)
        traffic.messages_sent += len(messages)
        traffic.peer_messages += len(to_peers)
        traffic.peer_bytes += peer_bytes
        traffic.bytes_sent += peer_bytes
        if len(to_peers) < len(messages):
            traffic.bytes_sent += _size([message for receiver, message in messages if receiver is None])
        if not self._impairments:
            self._arrivals.at(now + self._delay).extend(messages)
            return
        for addressed in messages:
            for delay in self._delays(*addressed, now):
                self._arrivals.at(now + delay).append(addressed)

    def _delays(self, receiver: str | None, message: Message, now: float) -> list[float]:
        sender = message.sender if isinstance(message, Peer) else message.bus
        if (link := self._links.get((sender, receiver))) is None:
            link = self._links[sender, receiver] = Link(sender, receiver, self._impairments, self._seed)
        size = len(encode(message))
        for attempt in range(_UPLINK_TRIES if receiver is None else 1):
            if delays := link.delays(now, size, self._delay + attempt * self._round, 3 * self._round):
                break
        return delays

    def _arrive(self, messages: list[Addressed], now: float) -> None:
        self.traffic.messages_delivered += len(messages)
        self._deliver(self._carrier(messages) if self._carrier else messages, now)


def _size(messages: list[Message]) -> int:
    """One call encodes the whole list; its brackets and commas are taken off."""
    return len(encode(messages)) - len(messages) - 1 if messages else 0
