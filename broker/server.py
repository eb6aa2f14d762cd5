"""The amqtt broker that Voltswarm brings along. As a script it prints its port and lives until stdin closes."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.broker import Broker
from amqtt.session import Session
from paho.mqtt.matcher import MQTTMatcher


class _IndexedBroker(Broker):
    """amqtt tries every subscription on every message, which hundreds of agents cannot afford."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._filters = MQTTMatcher()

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
    broker = _IndexedBroker(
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
