"""The amqtt broker that Voltswarm brings, so that a simulation over MQTT needs nothing installed.

It listens on loopback only, and asks for no login. `embedded.py` runs this file as a process of its own.
The process prints its port and then lives until its stdin closes, which also happens if the parent is killed.

It mends what amqtt does when clients die, freeze or come back, so that they fare as on Mosquitto:

- Retained messages are sent only in answer to a subscription.
- A client that connects under a name in use ends the old connection first, so the old *will* (the message
  that the broker sends for a client that is lost) cannot follow the new client's first status.
- A message goes to those who have subscribed when it is published. amqtt queues it first, so a newcomer
  could get an old will after the retained status that replaced it.
- A client is lost after one and a half keep-alive periods of silence.

amqtt has no hooks for these, so they override private methods of its broker, and its version is capped.
"""

import asyncio
import logging
import os
import signal
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.errors import AMQTTError, ProtocolHandlerError
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session
from paho.mqtt.matcher import MQTTMatcher

_SILENT_PERIODS = 1.5  # as MQTT prescribes
_HANDOVER_TIMEOUT_S = 2.0


class _Connection(StreamReaderAdapter):
    """What amqtt reads a client from. It notes when that was last heard, and can cut it off."""

    def __init__(self, reader: asyncio.StreamReader, transport: asyncio.WriteTransport) -> None:
        super().__init__(reader)
        self.transport = transport
        self.ended = asyncio.Event()  # and its will has gone out
        self._heard_at = time.monotonic()

    async def read(self, n: int = -1) -> bytes:
        data: bytes = await super().read(n)
        self._heard_at = time.monotonic()
        return data

    def cut_off_when_silent(self, seconds: float) -> None:
        left = self._heard_at + seconds - time.monotonic()
        if left > 0:
            asyncio.get_running_loop().call_later(left, self.cut_off_when_silent, seconds)
        else:
            self.transport.abort()


async def _deliver(handler: BrokerProtocolHandler, topic: str, data: bytes, qos: int) -> None:
    with suppress(OSError, AMQTTError, ProtocolHandlerError):  # the subscriber has gone, or is frozen
        await handler.mqtt_publish(topic, data, qos, retain=False)


class _MendedBroker(Broker):
    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._connections: dict[str, _Connection] = {}  # by client name
        self._filters = MQTTMatcher()
        self._deliveries: set[asyncio.Task[None]] = set()  # asyncio itself keeps no task alive

    async def serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = _Connection(reader, writer.transport)
        try:
            await self.external_connected(connection, StreamWriterAdapter(writer), "default")
        finally:
            writer.close()
            connection.ended.set()
            self._connections = {
                name: each for name, each in self._connections.items() if each is not connection
            }

    async def _initialize_client_session(
        self, reader: Any, writer: Any, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        handler, session = await super()._initialize_client_session(
            reader, writer, remote_address, remote_port
        )
        await self._take_over(session.client_id, reader)
        if session.keep_alive:
            reader.cut_off_when_silent(_SILENT_PERIODS * session.keep_alive)
        return handler, session

    async def _take_over(self, name: str, connection: _Connection) -> None:
        """End any connection of this name, and wait until its will has gone out."""
        earlier = self._connections.get(name)
        self._connections[name] = connection
        if earlier:
            earlier.transport.abort()
            with suppress(TimeoutError):
                await asyncio.wait_for(earlier.ended.wait(), _HANDOVER_TIMEOUT_S)

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        topic_filter, _ = subscription
        self._filters[topic_filter] = topic_filter  # a match then gives the key to amqtt's subscriptions
        return await super().add_subscription(subscription, session)

    async def _broadcast_message(
        self, session: Session | None, topic: Any, data: Any, force_qos: int | None = None
    ) -> None:
        for topic_filter in self._filters.iter_match(topic):
            for subscriber, qos in self.subscriptions.get(topic_filter, ()):
                handler = self._get_handler(subscriber)
                if handler is not None and subscriber.transitions.state == "connected":
                    delivery = asyncio.create_task(_deliver(handler, topic, data, qos))
                    self._deliveries.add(delivery)
                    delivery.add_done_callback(self._deliveries.discard)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """amqtt also calls this for each new client, with every other client's filters."""
        topic_filter, _ = subscription
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(topic_filter, ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def serving(port: int = 0) -> AsyncIterator[int]:
    """Serve anonymous clients on loopback. Port 0 takes a free one, and the port is yielded."""
    for noisy in ("amqtt", "transitions"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    # An "external" listener leaves the socket to us, so that we can learn which port it got.
    broker = _MendedBroker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    server = await asyncio.start_server(broker.serve_client, "127.0.0.1", port, backlog=1024)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        await broker.shutdown()


async def _serve_parent() -> None:
    async with serving() as port:
        print(port, flush=True)
        await asyncio.to_thread(sys.stdin.read)
        os._exit(0)  # there is nothing to save, and a tidy shutdown takes seconds


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    asyncio.run(_serve_parent())
