"""The amqtt broker that Voltswarm brings. As a script it prints its port and lives until stdin closes."""

import asyncio
import logging
import os
import re
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.publish import PublishPacket
from amqtt.session import Session
from paho.mqtt.matcher import MQTTMatcher

_RESERVED = re.compile(r"^\$|[#+]")


class _QuickBroker(Broker):
    """A short path for plain QoS 0 messages, which are nearly all of ours.

    amqtt passes each one through two queues and tries every subscription on it.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._filters = MQTTMatcher()

    async def _initialize_client_session(self, *arguments: Any) -> tuple[BrokerProtocolHandler, Session]:
        handler, session = await super()._initialize_client_session(*arguments)
        session.keep_alive = (
            0  # it costs a task for each packet, and on loopback a dead client's socket closes
        )
        usual = handler.handle_publish

        async def handle_publish(publish_packet: PublishPacket) -> None:
            topic = publish_packet.topic_name
            if publish_packet.qos or publish_packet.retain_flag or not topic or _RESERVED.search(topic):
                await usual(publish_packet)
            else:
                await self._broadcast_message(session, topic, publish_packet.data)

        handler.handle_publish = handle_publish
        return handler, session

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        self._filters[subscription[0]] = subscription[0]
        return await super().add_subscription(subscription, session)

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        targets = [
            each for found in self._filters.iter_match(topic) for each in self._subscriptions.get(found, ())
        ]
        if force_qos or data is None or any(qos for _, qos in targets):
            await super()._broadcast_message(session, topic, data, force_qos)
            return
        for target, _ in targets:
            if target.transitions.state == "connected" and (handler := self._get_handler(target)):
                await handler.mqtt_publish(topic, data, 0, retain=False)


@asynccontextmanager
async def serving(port: int = 0) -> AsyncIterator[int]:
    """Serve anonymous clients on loopback. Port 0 takes a free one, and the port is yielded."""
    for noisy in ("amqtt", "transitions"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    broker = _QuickBroker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await broker.stream_connected(reader, writer, "default")

    server = await asyncio.start_server(connected, "127.0.0.1", port, backlog=1024)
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
