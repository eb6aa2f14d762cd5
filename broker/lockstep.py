"""Carries a simulation's messages over MQTT, one client for each party, while the virtual clock waits."""

import asyncio
import secrets
import socket
import sys
import threading
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

import aiomqtt

from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.messages import BadMessageError, Message, Peer, Reading, decode, encode
from voltswarm.broker.network import Carrier
from voltswarm.broker.topics import Addressed, Topics
from voltswarm.grid.errors import BrokerError, InputError

MOST_CLIENTS = 2_000
DELIVERY_TIMEOUT_S = 10.0
_WINDOW = 400  # messages in flight; Mosquitto drops what a client has queued beyond 1,000
_CONNECTING_AT_ONCE = 32
_Result = TypeVar("_Result")
_Key: TypeAlias = tuple[str, bytes]


@contextmanager
def mqtt_carrier(address: BrokerAddress, site: str, buses: Sequence[str]) -> Iterator[Carrier]:
    # A loop in its own thread works inside a notebook's loop, and answers keep-alives during a long check.
    loop = asyncio.SelectorEventLoop()
    loop.set_exception_handler(lambda *_: None)  # a lost connection is reported once, by the carrier
    thread = threading.Thread(target=loop.run_forever, name="mqtt", daemon=True)
    clients = _Clients(address, Topics(site))

    def call(work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    thread.start()
    try:
        call(clients.connect(buses))
        yield lambda messages: call(clients.carry(messages))
    finally:
        call(clients.close())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def allow_clients(count: int) -> None:
    """Raise this process's limit of open files to fit. A broker started afterwards inherits it."""
    if count > MOST_CLIENTS:
        raise InputError(
            f"{count:,} agents is past the limit of {MOST_CLIENTS:,} for MQTT; use --transport sim"
        )
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count + 256:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (count + 256, hard))


class _Clients:
    def __init__(self, address: BrokerAddress, topics: Topics) -> None:
        self._address, self._topics = address, topics
        self._prefix = f"vs{secrets.token_hex(4)}"
        self._open: list[aiomqtt.Client] = []
        self._parties: dict[str | None, aiomqtt.Client] = {}
        self._awaited: dict[_Key, list[int]] = {}
        self._payloads: list[bytes] = []
        self._all_in = asyncio.Event()

    async def connect(self, buses: Sequence[str]) -> None:
        try:
            self._field = await self._join("field", [])
            self._parties[None] = await self._join("central", self._topics.for_coordinator())
            for first in range(0, len(buses), _CONNECTING_AT_ONCE):
                group = buses[first : first + _CONNECTING_AT_ONCE]
                joining = [
                    self._join(str(first + k), self._topics.for_agent(bus)) for k, bus in enumerate(group)
                ]
                self._parties.update(zip(group, await asyncio.gather(*joining), strict=True))
        except (aiomqtt.MqttError, OSError) as error:
            raise BrokerError(f"cannot connect to the broker at {self._address}: {error}") from error

    async def _join(self, name: str, filters: list[str]) -> aiomqtt.Client:
        arrived = self._arrived

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """Takes the place of aiomqtt's queue, which would cost a task for each message."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                _acknowledge_now(client)
                arrived(message)

        client = self._address.client(f"{self._prefix}-{name}", queue_type=Inbox)
        self._open.append(client)
        await client.__aenter__()
        if filters:
            await client.subscribe([(topic, 0) for topic in filters])
        return client

    def _arrived(self, message: aiomqtt.Message) -> None:
        # Anything that this run did not just publish is somebody else's, or was retained from an earlier one.
        key = message.topic.value, message.payload
        if not message.retain and (places := self._awaited.get(key)):
            self._payloads[places.pop()] = message.payload
            if not places:
                del self._awaited[key]
            if not self._awaited:
                self._all_in.set()

    async def carry(self, messages: list[Addressed]) -> list[Addressed]:
        carried: list[Addressed] = []
        for first in range(0, len(messages), _WINDOW):
            window = messages[first : first + _WINDOW]
            for (receiver, _), payload in zip(window, await self._exchange(window), strict=True):
                with suppress(BadMessageError):  # dropped, as a real receiver would
                    carried.append((receiver, decode(payload)))
        return carried

    async def _exchange(self, messages: list[Addressed]) -> list[bytes]:
        self._payloads = [b""] * len(messages)
        self._all_in.clear()
        publishing = []
        for place, (receiver, message) in enumerate(messages):
            key = self._topics.of(receiver, message), encode(message)
            self._awaited.setdefault(key, []).append(place)
            publishing.append(self._publisher(message).publish(*key, timeout=float("inf")))
        try:
            async with asyncio.timeout(DELIVERY_TIMEOUT_S):
                await (asyncio.gather(*publishing) if len(publishing) > 1 else publishing[0])
                await self._all_in.wait()
        except aiomqtt.MqttError as error:
            raise BrokerError(f"lost the broker at {self._address}: {error}") from error
        except TimeoutError:
            topic = next(iter(self._awaited), ("a topic",))[0]
            raise BrokerError(
                f"the broker at {self._address} delivered nothing on {topic} within {DELIVERY_TIMEOUT_S:g} s: "
                "it has stopped, or its access rules forbid that topic"
            ) from None
        return self._payloads

    def _publisher(self, message: Message) -> aiomqtt.Client:
        if type(message) is Reading:
            return self._field
        return self._parties[message.sender if isinstance(message, Peer) else message.bus]

    async def close(self) -> None:
        leaving = [asyncio.create_task(client.__aexit__(None, None, None)) for client in self._open]
        if leaving:
            await asyncio.wait(leaving, timeout=2)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, *leaving, return_exceptions=True)
        for client in self._open:
            if connection := _socket_of(client):  # left open by a broker that never answered
                connection.close()


def _socket_of(client: aiomqtt.Client) -> Any:
    return client._client.socket()  # aiomqtt has no public way to it


def _acknowledge_now(client: aiomqtt.Client) -> None:
    """A broker without TCP_NODELAY holds its next message until we acknowledge, which Linux puts off 40 ms."""
    if hasattr(socket, "TCP_QUICKACK") and (connection := _socket_of(client)):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
