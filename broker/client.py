"""An MQTT client for a process that runs for months: it reconnects, bounds its queues and drops bad input."""

import asyncio
import logging
import random
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.messages import (
    BadMessageError,
    Message,
    Notice,
    Role,
    Status,
    Tally,
    decode_any,
    encode,
)
from voltswarm.broker.topics import Topics, is_retained, qos_of
from voltswarm.grid.errors import BrokerError

KEEPALIVE_S = 15
LONGEST_HEARTBEAT_S = 10.0
_FIRST_PAUSE_S = 0.1
_LAST_WORDS_S = 2.0
_IN_FLIGHT = 20
_BAD_LOGIN = (134, 135)  # as paho reports CONNACK's "bad user name or password" and "not authorised"
_log = logging.getLogger("voltswarm")


class Identity(NamedTuple):
    client_id: str  # the same after a restart, so that the broker ends the old session first
    site: str
    role: Role
    bus: str | None
    boot: int


class _Packet(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool


class _Lane:
    """Waiting packets of one QoS, so that none queues behind another kind's acknowledgement."""

    def __init__(self, limit: int) -> None:
        self.packets: deque[_Packet] = deque(maxlen=limit)
        self.filled = asyncio.Event()


def pause_after(failures: int, longest: float) -> float:
    """Exponential back-off. Jitter keeps a site's clients from returning all at once."""
    return min(_FIRST_PAUSE_S * 2 ** min(failures, 20), longest) * random.uniform(0.5, 1)


def is_alive(status: Status, now: float) -> bool:
    """A broker that was killed sends no wills, so a retained "online" counts only while it is fresh."""
    return status.online and abs(now - status.time) < 3 * LONGEST_HEARTBEAT_S


class Connection:
    """`deliver` gets each message that is well formed and was published under its own sender's name."""

    def __init__(
        self,
        address: BrokerAddress,
        identity: Identity,
        filters: Sequence[str],
        deliver: Callable[[Message | Notice], None],
        *,
        sample_period: float,
        queue_limit: int,
        also_dropped: Mapping[str, int] | None = None,
    ) -> None:
        self.dropped: Counter[str] = Counter()
        self.online_since = inf
        self._address, self._identity, self._filters, self._deliver = address, identity, filters, deliver
        self._also_dropped = {} if also_dropped is None else also_dropped
        self._topics = Topics(identity.site)
        self._name = identity.role if identity.bus is None else f"agent {identity.bus}"
        self._lanes = _Lane(queue_limit), _Lane(queue_limit)
        self._traffic: Counter[str] = Counter()
        self._heartbeat = min(max(sample_period, 1.0), LONGEST_HEARTBEAT_S)
        # Half a sample at most, so that a broker's return costs one sample.
        self._longest_pause = min(max(sample_period / 2, 0.25), 30.0)
        self._accepted_before = False

    def publish(self, message: Message | Notice, receiver: str | None = None) -> None:
        """Never blocks. While the broker is away QoS 1 waits, and a full queue gives up its oldest."""
        packet = self._packet(message, receiver)
        lane = self._lanes[packet.qos]
        if not packet.qos and self.online_since == inf:
            self.dropped["offline"] += 1
            return
        if len(lane.packets) == lane.packets.maxlen:
            self.dropped["overflow"] += 1
        lane.packets.append(packet)
        lane.filled.set()
        self._traffic["messages_sent"] += 1
        self._traffic["bytes_sent"] += len(packet.payload)
        if not packet.qos:
            self._traffic["peer_messages"] += 1
            self._traffic["peer_bytes"] += len(packet.payload)

    async def run(self) -> None:
        """Stay connected until cancelled. A login or certificate that has never worked is an error."""
        failures = 0
        while True:
            try:
                await self._session()
            except* (aiomqtt.MqttError, OSError) as errors:
                error = errors.exceptions[0]
            if (task := asyncio.current_task()) and task.cancelling():
                return  # the error arose while leaving, and took the cancellation's place
            lasted, self.online_since = time.time() - self.online_since, inf
            self._refuse_if_hopeless(error)
            if lasted > -inf or not failures:
                problem = "lost" if lasted > -inf else "cannot reach"
                cause = error.__cause__ or error
                _log.warning(
                    "%s: %s the broker at %s; retrying: %s", self._name, problem, self._address, cause
                )
            # Two processes with one identity throw each other out, so a short session is a failure too.
            failures = 0 if lasted > self._longest_pause else failures + 1
            await asyncio.sleep(pause_after(failures, self._longest_pause))

    def _refuse_if_hopeless(self, error: Exception) -> None:
        if self._accepted_before:
            return
        if isinstance(error, MqttConnectError) and error.rc in _BAD_LOGIN:
            raise BrokerError(f"the broker at {self._address} refused the login of {self._address.user}")
        if "CERTIFICATE_VERIFY_FAILED" in str(error):  # aiomqtt keeps only the text
            raise BrokerError(f"the broker at {self._address} is not trusted: {error}")

    async def _session(self) -> None:
        arrived = self._arrived

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on at once, so a flood backs up in the broker's bounded queue."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                arrived(message)

        will = aiomqtt.Will(*self._packet(self._status(online=False)))
        options = {"will": will, "keepalive": KEEPALIVE_S, "queue_type": Inbox}
        async with self._address.client(self._identity.client_id, **options) as client:
            self._accepted_before = True
            await client.subscribe([(each, 1) for each in self._filters])
            self.online_since = time.time()
            _log.info("%s: connected to %s", self._name, self._address)
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._beat(client))
                    for lane in self._lanes:
                        tasks.create_task(self._send(client, lane))
                    await anext(client.messages)  # the inbox stays empty, so only a disconnection ends this
            except asyncio.CancelledError:
                await self._say_goodbye(client)
                raise

    async def _beat(self, client: aiomqtt.Client) -> None:
        while True:
            await client.publish(*self._packet(self._status(online=True)), timeout=inf)
            await asyncio.sleep(self._heartbeat)

    async def _send(self, client: aiomqtt.Client, lane: _Lane) -> None:
        while await lane.filled.wait():
            lane.filled.clear()
            while lane.packets:
                batch = [lane.packets.popleft() for _ in range(min(len(lane.packets), _IN_FLIGHT))]
                try:
                    await _publish_all(client, batch)
                except BaseException:
                    # Unconfirmed, so the next session sends them again, as far as there is room.
                    room = (lane.packets.maxlen or 0) - len(lane.packets) if batch[0].qos else 0
                    lane.packets.extendleft(batch[::-1][:room])
                    lane.filled.set()
                    raise

    async def _say_goodbye(self, client: aiomqtt.Client) -> None:
        """A clean disconnection discards the will, so the client says it itself."""
        last = [*self._lanes[1].packets, self._packet(self._status(online=False))]
        try:
            async with asyncio.timeout(_LAST_WORDS_S):
                await _publish_all(client, last)
        except (aiomqtt.MqttError, TimeoutError):
            _log.warning("%s: the broker did not confirm the last messages", self._name)

    def _arrived(self, received: aiomqtt.Message) -> None:
        try:
            message = decode_any(received.payload)
        except BadMessageError as error:
            self.dropped[error.reason] += 1
            return
        if received.topic.value != self._topics.of(self._identity.bus, message):
            self.dropped["forged"] += 1
        elif received.retain and not is_retained(message):
            self.dropped["retained"] += 1
        else:
            self._traffic["messages_delivered"] += not isinstance(message, Status)
            self._deliver(message)

    def _status(self, online: bool) -> Status:
        me, dropped = self._identity, dict(self.dropped + Counter(self._also_dropped))
        return Status(me.role, me.bus, online, time.time(), me.boot, dropped, Tally(**self._traffic))

    def _packet(self, message: Message | Notice, receiver: str | None = None) -> _Packet:
        return _Packet(
            self._topics.of(receiver, message), encode(message), qos_of(message), is_retained(message)
        )


async def _publish_all(client: aiomqtt.Client, packets: Sequence[_Packet]) -> None:
    """With no time limit of its own: the keep-alive finds a dead broker."""
    if len(packets) == 1:
        await client.publish(*packets[0], timeout=inf)
    else:
        await asyncio.gather(*(client.publish(*packet, timeout=inf) for packet in packets))
