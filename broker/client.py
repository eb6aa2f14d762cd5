"""An MQTT client for a process that runs for months: it reconnects, bounds its queues and drops bad input.

A `Connection` goes round three states until it is cancelled:

    connecting  -> online      once the broker has accepted the login and the subscriptions
    connecting  -> pausing     if it has not
    online      -> pausing     when the connection is lost
    pausing     -> connecting  after a wait that doubles with each failure in a row

One stay online is a *session*; `online_since` is its start, and infinite in the other two states. A login,
a certificate or a subscription that is refused before it has ever worked is a mistake in the set-up, and
ends the round with an error.

Sending never blocks. A message waits in one of the `lanes`, which a task empties while online. A QoS 1
message waits out an outage, and is sent again if it was not confirmed. A QoS 0 message, from one agent to
another, is dropped while offline: its agent will send a newer one.

A message that arrives is delivered only if it decodes, came on the topic that its content calls for, and is
not an old one that the broker should never have kept. Whatever is dropped is counted by its reason, and
so is what the broker says that it has dropped itself. A reading is delivered in per unit.

While online, the client publishes its `Status` as a *heartbeat*. It also leaves the broker a *will*: an
offline status, which the broker publishes if the client vanishes.
"""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple
from urllib.parse import unquote

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from msgspec import UNSET, UnsetType

from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.drops import Drops
from voltswarm.broker.lanes import Lane, Packet, Waiting, expiry_of
from voltswarm.broker.messages import (
    BadMessageError,
    Message,
    Notice,
    Role,
    Status,
    Tally,
    encode,
)
from voltswarm.broker.messages.codec import decode_arrival
from voltswarm.broker.messages.meter_keys import MeterKeys
from voltswarm.broker.messages.meters import BadReadingError, Bases, MeterReading, to_reading
from voltswarm.broker.messages.notices import MeterStatus
from voltswarm.broker.topics import BROKER_DROPS, Topics, is_retained, qos_of
from voltswarm.grid.errors import BrokerError

KEEPALIVE_S = 15
LONGEST_HEARTBEAT_S = 10.0
_FIRST_PAUSE_S = 0.1
_LAST_WORDS_S = 2.0  # for the broker to confirm what is sent on leaving
_IN_FLIGHT = 20  # packets of one lane that are published together
_BAD_LOGIN = (134, 135)  # as paho reports CONNACK's "bad user name or password" and "not authorised"
_GRANTED = (0, 1)  # the answers to a subscription that give its QoS
_log = logging.getLogger("voltswarm")


class Identity(NamedTuple):
    """Who a client is."""

    client_id: str  # the same after a restart, so that the broker ends the old session first
    site: str
    role: Role
    bus: str | None  # of an agent
    boot: int  # rises with each restart


def pause_after(failures: int, longest: float) -> float:
    """The seconds to wait after so many failures in a row: twice as long each time, up to `longest`."""
    doublings = min(failures, 20)
    pause = min(_FIRST_PAUSE_S * 2**doublings, longest)
    # The random part keeps a site's clients from returning all at once.
    return pause * random.uniform(0.5, 1)


def is_alive(status: Status, now: float) -> bool:
    """A broker that was killed sends no wills, so a retained "online" counts only while it is fresh."""
    return status.online and abs(now - status.time) < 3 * LONGEST_HEARTBEAT_S


async def subscribe(client: aiomqtt.Client, filters: Sequence[str]) -> None:
    """A broker may refuse a subscription and keep the connection, on which nothing would then arrive."""
    answers = await client.subscribe([(each, 1) for each in filters])
    for topic, answer in zip(filters, answers, strict=True):
        if answer in _GRANTED:
            continue
        if topic != BROKER_DROPS:
            raise _RefusedError(f"it refused the subscription to {topic}; check its access rules")
        _log.warning("the broker refused %s, so what it drops is not counted", topic)


class _RefusedError(aiomqtt.MqttError):
    pass


class Connection:
    """One party's link to the broker. Start `run` as a task, and call `publish` at any time.

    Args:
        address: The broker, and the login.
        identity: Who this client is.
        filters: The topics to subscribe to.
        deliver: Gets each message that is well formed and was published under its own sender's name.
        sample_period: The seconds between samples, which pace the heartbeat and the retries.
        queue_limit: The most messages that may wait in each lane.
        also_dropped: The owner's own running counts of dropped messages, to report in the status.
        bases: What turns readings with units into per unit, for a client that receives readings.
        keys: What such a client reads of a reading.
    """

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
        bases: Bases | None = None,
        keys: MeterKeys | None = None,
    ) -> None:
        self._name = identity.role if identity.bus is None else f"agent {identity.bus}"
        self.drops = Drops(self._name)
        self.dropped = self.drops.counts
        self.meter: MeterStatus | UnsetType = UNSET  # an agent's host sets it, for the status
        self.online_since = inf
        self._address = address
        self._identity = identity
        self._filters = filters
        self._deliver = deliver
        self._also_dropped = {} if also_dropped is None else also_dropped
        self._topics = Topics(identity.site)
        self._bases = bases or Bases()
        self._keys = keys
        self._sample_period = sample_period
        self._broker_drops: int | None = None
        self._lanes = (Lane(queue_limit), Lane(queue_limit))  # by QoS
        self._traffic = Tally()
        self._heartbeat = min(max(sample_period, 1.0), LONGEST_HEARTBEAT_S)
        # Half a sample at most, so that a broker's return costs one sample.
        self._longest_pause = min(max(sample_period / 2, 0.25), 30.0)
        self._accepted_before = False

    def publish(self, message: Message | Notice, receiver: str | None = None) -> None:
        """Never blocks. While the broker is away QoS 1 waits, and a full queue gives up its oldest."""
        packet = self._packet(message, receiver)
        lane = self._lanes[packet.qos]
        to_peer = packet.qos == 0
        if to_peer and not self._is_online():
            self.drops.count("offline", "itself")
            return
        if lane.room() == 0:
            self.drops.count("overflow", "itself")
        lane.waiting.append(Waiting(packet, expiry_of(message, self._sample_period)))
        lane.filled.set()
        self._traffic.messages_sent += 1
        self._traffic.bytes_sent += len(packet.payload)
        if to_peer:
            self._traffic.peer_messages += 1
            self._traffic.peer_bytes += len(packet.payload)

    async def run(self) -> None:
        """Stay connected until cancelled. A login or certificate that has never worked is an error."""
        failures = 0
        while True:
            try:
                await self._session()
            except* (aiomqtt.MqttError, OSError) as errors:
                error = errors.exceptions[0]
            task = asyncio.current_task()
            if task and task.cancelling():
                return  # the error arose while leaving, and took the cancellation's place
            was_online = self._is_online()
            # Two processes with one identity throw each other out, so a short session is a failure too.
            was_stable = was_online and time.time() - self.online_since > self._longest_pause
            self.online_since = inf
            self._refuse_if_hopeless(error)
            if was_online:
                self._warn("lost", error)
            elif failures == 0:  # once for an outage, not for every try
                self._warn("cannot reach", error)
            if was_stable:
                failures = 0
            else:
                failures += 1
            await asyncio.sleep(pause_after(failures, self._longest_pause))

    def _is_online(self) -> bool:
        return self.online_since != inf

    def _warn(self, problem: str, error: Exception) -> None:
        cause = error.__cause__ or error
        _log.warning("%s: %s the broker at %s; retrying: %s", self._name, problem, self._address, cause)

    def _refuse_if_hopeless(self, error: Exception) -> None:
        if self._accepted_before:
            return
        if isinstance(error, MqttConnectError) and error.rc in _BAD_LOGIN:
            raise BrokerError(f"the broker at {self._address} refused the login of {self._address.user}")
        if isinstance(error, _RefusedError):
            raise BrokerError(f"the broker at {self._address} is of no use to {self._name}: {error}")
        if "CERTIFICATE_VERIFY_FAILED" in str(error):  # aiomqtt keeps only the text
            raise BrokerError(f"the broker at {self._address} is not trusted: {error}")

    async def _session(self) -> None:
        """Connect and stay online. It ends only by raising: a lost connection, or the cancellation."""
        arrived = self._arrived

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on at once, so a flood backs up in the broker's bounded queue."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                arrived(message)

        will = aiomqtt.Will(*self._packet(self._status(online=False)))
        options = {"will": will, "keepalive": KEEPALIVE_S, "queue_type": Inbox}
        async with self._address.client(self._identity.client_id, **options) as client:
            await subscribe(client, self._filters)
            self._accepted_before = True
            self.online_since = time.time()
            _log.info("%s: connected to %s", self._name, self._address)
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._send_heartbeats(client))
                    for lane in self._lanes:
                        tasks.create_task(self._empty_lane(client, lane))
                    await anext(client.messages)  # the inbox stays empty, so only a disconnection ends this
            except asyncio.CancelledError:
                await self._say_goodbye(client)
                raise

    async def _send_heartbeats(self, client: aiomqtt.Client) -> None:
        while True:
            await client.publish(*self._packet(self._status(online=True)), timeout=inf)
            await asyncio.sleep(self._heartbeat)

    async def _empty_lane(self, client: aiomqtt.Client, lane: Lane) -> None:
        while await lane.filled.wait():
            lane.filled.clear()
            while lane.waiting:
                batch = lane.take(_IN_FLIGHT)
                try:
                    if self._identity.role == "central":
                        # A frozen broker would pass a summary on when it thaws, so it must answer first.
                        await client.publish(*self._packet(self._status(online=True)), timeout=inf)
                    await _publish_all(client, self._unexpired(batch))
                except BaseException:
                    if batch[0].packet.qos == 1:
                        lane.put_back(batch)  # unconfirmed, so the next session sends them again
                    lane.filled.set()
                    raise

    def _unexpired(self, batch: Sequence[Waiting]) -> list[Packet]:
        now = time.time()
        packets = [each.packet for each in batch if now < each.expires]
        if expired := len(batch) - len(packets):
            self.drops.count("stale", "itself", times=expired)
        return packets

    async def _say_goodbye(self, client: aiomqtt.Client) -> None:
        """A clean disconnection discards the will, so the client says it itself."""
        last = [*self._unexpired(self._lanes[1].waiting), self._packet(self._status(online=False))]
        try:
            async with asyncio.timeout(_LAST_WORDS_S):
                await _publish_all(client, last)
        except (aiomqtt.MqttError, TimeoutError):
            _log.warning("%s: the broker did not confirm the last messages", self._name)

    def _arrived(self, received: aiomqtt.Message) -> None:
        topic = received.topic.value
        if topic == BROKER_DROPS:
            self._note_broker_drops(received.payload)
            return
        try:
            message = self._decoded(topic, received.payload)
        except BadMessageError as error:
            self.drops.count(error.reason, self._sender(topic), error.detail)
            return
        except BadReadingError as error:
            self.drops.count(error.reason, self._sender(topic), str(error))
            return
        if topic != self._topics.of(self._identity.bus, message):
            self.drops.count("forged", self._sender(topic))
        elif received.retain and not is_retained(message):
            self.drops.count("retained", self._sender(topic))
        else:
            if not isinstance(message, Status):  # heartbeats are not counted as sent either
                self._traffic.messages_delivered += 1
            self._deliver(message)

    def _decoded(self, topic: str, payload: bytes) -> Message | Notice:
        if self._keys and topic.startswith(f"{self._topics.root}/reading/"):
            payload, unused = self._keys.respell(payload)
            for remark in unused:
                self.drops.count("unused key", self._sender(topic), remark)
        message = decode_arrival(payload)
        if isinstance(message, MeterReading):
            return to_reading(message, self._bases, time.time())
        return message

    def _sender(self, topic: str) -> str:
        """By the topic, which the broker's access rules vouch for."""
        kind, _, rest = topic.removeprefix(f"{self._topics.root}/").partition("/")
        origin = unquote(rest.rpartition("/")[2])
        if kind == "reading":
            return f"meter {origin}"
        if kind in ("peer", "telemetry", "estimate", "command") or rest.startswith("agent/"):
            return f"agent {origin}"
        return origin

    def _note_broker_drops(self, payload: bytes) -> None:
        """The first count is of the time before this client. A restarted broker counts from zero."""
        if not payload.isdigit() or len(payload) > 15:
            return
        before = self._broker_drops
        total = int(payload)
        self._broker_drops = total
        if before is None:
            return
        new = total - before if total >= before else total
        if new:
            cause = "a client was frozen or too slow, so the broker's queue for it filled up"
            self.drops.count("broker queue", "the broker", cause, times=new)

    def _status(self, online: bool) -> Status:
        dropped = self.dropped + Counter(self._also_dropped)
        return Status(
            role=self._identity.role,
            bus=self._identity.bus,
            online=online,
            time=time.time(),
            boot=self._identity.boot,
            dropped=dict(dropped),
            traffic=replace(self._traffic),  # a copy, since the counting goes on
            causes=dict(self.drops.causes) or UNSET,
            meter=self.meter,
        )

    def _packet(self, message: Message | Notice, receiver: str | None = None) -> Packet:
        return Packet(
            topic=self._topics.of(receiver, message),
            payload=encode(message),
            qos=qos_of(message),
            retain=is_retained(message),
        )


async def _publish_all(client: aiomqtt.Client, packets: Sequence[Packet]) -> None:
    """With no time limit of its own: the keep-alive finds a dead broker."""
    if len(packets) == 1:  # the usual case, which needs no task of its own
        await client.publish(*packets[0], timeout=inf)
    else:
        await asyncio.gather(*(client.publish(*packet, timeout=inf) for packet in packets))
