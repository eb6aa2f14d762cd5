"""The simulated network: it decides on the virtual clock which messages arrive, and when.

A sender gives `Network.send` its messages, each with its receiver. On perfect links they all arrive one
fixed delay later. Otherwise each goes through the `Link` from its sender to its receiver, which may lose,
delay or copy it (see `impairments.py`). Each copy that survives is put on an `Agenda` under its time of
arrival. When the clock gets there, all that is due is delivered as one batch, in the order of sending.

A lost message between agents stays lost, since agents repeat their own. A message on the *uplink*, to the
coordinator, is MQTT's to repeat in a deployment (QoS 1), so here it is tried again a few times. So is a
command, which has a link to its device.

With a *carrier*, each batch that is due also crosses a real broker before the clock moves on (see
`lockstep.py`). The carrier decides nothing, so a run gives the same result with it and without.
"""

from collections.abc import Callable, Sequence
from typing import Generic, TypeAlias, TypeVar

import simpy

from voltswarm.broker.impairments import Impairment, Link
from voltswarm.broker.messages import Command, Message, Tally, encode, sender_of
from voltswarm.broker.topics import Addressed

# Takes a batch of messages across a real broker, and returns them as they were received.
Carrier: TypeAlias = Callable[[list[Addressed]], list[Addressed]]
_UPLINK_TRIES = 5  # a round apart
_REORDER_ROUNDS = 3  # the longest that a reordered message is held back
_COUNTED_AT_ONCE = 40  # messages; each count has a fixed cost, but older ones have left the processor's cache
_Item = TypeVar("_Item")


class Agenda(Generic[_Item]):
    """Gathers all that is due at one instant into one SimPy event, which is far cheaper than one each.

    `handle` is called with the items and their time, in seconds on the virtual clock.
    """

    def __init__(self, env: simpy.Environment, handle: Callable[[list[_Item], float], None]) -> None:
        self._env = env
        self._handle = handle
        self._due: dict[float, list[_Item]] = {}

    def at(self, time: float) -> list[_Item]:
        """The items that are due at `time`. Add to the list to schedule more."""
        items = self._due.get(time)
        if items is None:
            items = []
            self._due[time] = items
            wait = max(time - self._env.now, 0)
            # The event carries the exact key, which `now + wait` could miss by rounding.
            event = self._env.timeout(wait, value=time)
            event.callbacks.append(self._fire)
        return items

    def _fire(self, event: simpy.Event) -> None:
        time: float = event.value  # type: ignore[assignment]
        self._handle(self._due.pop(time), time)


class Network:
    """All the links of a simulation.

    Args:
        env: The virtual clock, in seconds.
        deliver: Called with each batch that arrives, and the time.
        delay: The seconds that a message takes on a perfect link.
        round_period: The seconds between the agents' rounds.
        impairments: What is wrong with the links.
        seed: Fixes the impairments' random streams.
        carrier: Takes each batch across a real broker.
    """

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
        self._traffic = Tally()
        self._uncounted: list[Addressed] = []  # sent, but not yet in the tally
        self._deliver = deliver
        self._carrier = carrier
        self._delay = delay
        self._round_period = round_period
        self._impairments = impairments
        self._seed = seed
        self._arrivals: Agenda[Addressed] = Agenda(env, self._arrive)
        self._links: dict[tuple[str, str | None], Link] = {}

    @property
    def traffic(self) -> Tally:
        """The totals so far."""
        self._count_sent()
        return self._traffic

    def hand_over(self, messages: list[Addressed], now: float) -> None:
        """Deliver at once and unimpaired, as from a sensor to the agent wired to it."""
        self._traffic.messages_sent += len(messages)
        self._traffic.bytes_sent += _size([message for _, message in messages])
        self._arrive(messages, now)

    def send(self, messages: list[Addressed], now: float) -> None:
        """Put messages on their links at the time `now`, in seconds."""
        self._uncounted += messages
        if len(self._uncounted) > _COUNTED_AT_ONCE:
            self._count_sent()
        if not self._impairments:
            self._arrivals.at(now + self._delay).extend(messages)
            return
        for addressed in messages:
            receiver, message = addressed
            for delay in self._delays(receiver, message, now):
                self._arrivals.at(now + delay).append(addressed)

    def _count_sent(self) -> None:
        messages = self._uncounted
        self._uncounted = []
        to_peers = [message for receiver, message in messages if receiver is not None]
        peer_bytes = _size(to_peers)
        traffic = self._traffic
        traffic.messages_sent += len(messages)
        traffic.peer_messages += len(to_peers)
        traffic.peer_bytes += peer_bytes
        traffic.bytes_sent += peer_bytes
        if len(to_peers) < len(messages):
            to_coordinator = [message for receiver, message in messages if receiver is None]
            traffic.bytes_sent += _size(to_coordinator)

    def _delays(self, receiver: str | None, message: Message, now: float) -> list[float]:
        """After how many seconds each copy of the message arrives. Empty if it is lost."""
        sender = sender_of(message)
        far_end = message.device if type(message) is Command else receiver
        link = self._links.get((sender, far_end))
        if link is None:
            link = Link(sender, far_end, self._impairments, self._seed)
            self._links[sender, far_end] = link
        size = len(encode(message))
        hold = _REORDER_ROUNDS * self._round_period
        tries = _UPLINK_TRIES if receiver is None else 1
        for attempt in range(tries):
            delay = self._delay + attempt * self._round_period
            delays = link.delays(now, size, delay=delay, hold=hold)
            if delays:
                return delays
        return []

    def _arrive(self, messages: list[Addressed], now: float) -> None:
        self._traffic.messages_delivered += len(messages)
        if self._carrier:
            messages = self._carrier(messages)
        self._deliver(messages, now)


def _size(messages: list[Message]) -> int:
    """The bytes in these messages' payloads. Encoding them as one list is quicker than one by one."""
    if not messages:
        return 0
    brackets_and_commas = len(messages) + 1
    return len(encode(messages)) - brackets_and_commas
