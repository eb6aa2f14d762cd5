"""Carries a simulation's messages over MQTT, one client for each party, while the virtual clock waits.

The simulated network has already decided which messages arrive at this instant. Each is published by its
sender's client, on its real topic, and noted as *awaited*. The broker passes it to its receiver's client,
where it is ticked off. When none is awaited any more, the decoded payloads are returned in their first
order, and the clock moves on. So the broker's timing never shows in the result, and a run repeats exactly.

A message is recognised by its topic and payload together; anything else on the broker is ignored. Large
batches go a *window* at a time, so that the broker's queues never overflow. If a window does not come
back in time the run ends with a `BrokerError`, since going on without it would change the result.

The carrier knows who is to hear what, so it needs no thread and no event loop. It drives paho's clients
itself: it publishes a window, and then reads from each receiver in turn. The broker holds the others'
messages meanwhile.
"""

import secrets
import selectors
import socket
import ssl
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeAlias

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from voltswarm.broker import address as addresses
from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.messages import BadMessageError, Command, Message, Reading, decode, encode, sender_of
from voltswarm.broker.network import Carrier
from voltswarm.broker.topics import Addressed, Topics
from voltswarm.grid.errors import BrokerError, InputError

MOST_CLIENTS = 2_000
DELIVERY_TIMEOUT_S = 10.0
_WINDOW = 400  # messages in flight; Mosquitto drops what a client has queued beyond 1,000
_CONNECTING_AT_ONCE = 32
_KEEPALIVE_S = 900  # the clients are served only during an exchange, and a check may take minutes
_TENDING_PERIOD_S = 60
_SPARE_FILES = 256  # for all that the process opens besides its clients' sockets
_QUICK_ACKNOWLEDGEMENT = getattr(socket, "TCP_QUICKACK", None)
_Published: TypeAlias = tuple[str, bytes]  # a topic and a payload


@contextmanager
def mqtt_carrier(
    address: BrokerAddress, site: str, buses: Sequence[str], acts: bool = False
) -> Iterator[Carrier]:
    """Connect the field, the coordinator and each bus's agent, and yield a carrier for a `Network`.

    `site` names the root of the topics. The field listens for commands if the run `acts`.
    Raises `BrokerError` if the broker cannot be reached or is lost.
    """
    with closing(_Clients(address, Topics(site))) as clients:
        try:
            clients.connect(buses, acts)
        except OSError as error:
            raise BrokerError(f"cannot connect to the broker at {address}: {error}") from error
        yield clients.carry


def allow_clients(count: int) -> None:
    """Raise this process's limit of open files to fit. A broker started afterwards inherits it."""
    if count > MOST_CLIENTS:
        raise InputError(
            f"{count:,} agents is past the limit of {MOST_CLIENTS:,} for MQTT; use --transport sim"
        )
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        needed = count + _SPARE_FILES
        if 0 <= soft < needed:  # a negative limit means none
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


class _Client:
    """One party's connection. Whatever goes wrong with it is an `OSError`."""

    def __init__(self, address: BrokerAddress, name: str) -> None:
        self._answers: list[Any] = []
        self._heard: list[paho.MQTTMessage] = []
        self._paho = paho.Client(CallbackAPIVersion.VERSION2, name, reconnect_on_failure=False)
        self._paho.on_connect = lambda _client, _data, _flags, reason, _: self._answers.append([reason])
        self._paho.on_subscribe = lambda _client, _data, _id, reasons, _: self._answers.append(reasons)
        self._paho.on_message = lambda _client, _data, message: self._heard.append(message)
        self._paho.connect_timeout = addresses.CONNECT_TIMEOUT_S
        self._paho.username_pw_set(address.user, address.password)
        if address.tls:
            self._paho.tls_set_context(address.tls)
        self._paho.connect(address.host, address.port, _KEEPALIVE_S)
        connection = self._paho.socket()
        if not isinstance(connection, socket.socket):
            raise ConnectionError("it closed the connection")
        self._socket = connection
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def subscribe(self, filters: list[str]) -> None:
        self._paho.subscribe([(topic, 0) for topic in filters])

    def await_answer(self, request: str) -> None:
        """Wait until the broker has granted the connection or the subscription that was last asked for."""
        deadline = time.monotonic() + addresses.CONNECT_TIMEOUT_S
        with suppress(OSError):  # a refusal also ends the connection, and says more
            while not self._answers:
                self._wait(selectors.EVENT_READ, deadline)
                _check(self._paho.loop_read())
        if not self._answers:
            raise ConnectionError(f"it did not answer the {request}")
        for reason in self._answers.pop():
            if reason.is_failure:
                raise ConnectionError(f"it refused the {request}: {reason}")

    def publish(self, topic: str, payload: bytes) -> None:
        _check(self._paho.publish(topic, payload).rc)
        while self._paho.want_write():
            self._wait(selectors.EVENT_WRITE, time.monotonic() + DELIVERY_TIMEOUT_S)
            _check(self._paho.loop_write())

    def receive(self, awaited: list[_Published], deadline: float) -> None:
        """Read until each of these has come, and take it off the list."""
        while awaited:
            _check(self._paho.loop_read())
            if not self._heard:
                self._acknowledge()
                self._wait(selectors.EVENT_READ, deadline)
            while self._heard:
                message = self._heard.pop()
                try:
                    awaited.remove((message.topic, bytes(message.payload)))
                except ValueError:  # retained from an earlier run, or somebody else's
                    if time.monotonic() > deadline:
                        raise TimeoutError from None

    def keep_alive(self) -> None:
        """Read the answer to the last ping, and send another if one is due."""
        _check(self._paho.loop_read())
        while self._heard:  # nothing is awaited now
            self._heard.clear()
            _check(self._paho.loop_read())
        _check(self._paho.loop_misc())

    def _acknowledge(self) -> None:
        """A broker without TCP_NODELAY holds its next message until we acknowledge, which Linux puts off."""
        if _QUICK_ACKNOWLEDGEMENT:
            self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACKNOWLEDGEMENT, 1)

    def _wait(self, event: int, deadline: float) -> None:
        if (
            event == selectors.EVENT_READ
            and isinstance(self._socket, ssl.SSLSocket)
            and self._socket.pending()
        ):
            return  # it is decrypted already, so the system knows nothing of it
        with selectors.DefaultSelector() as selector:
            selector.register(self._socket, event)
            if not selector.select(deadline - time.monotonic()):
                raise TimeoutError("timed out")

    def close(self) -> None:
        """Say goodbye if that needs no wait."""
        self._paho.disconnect()
        self._socket.close()


def _check(status: MQTTErrorCode) -> None:
    if status != paho.MQTT_ERR_SUCCESS:
        raise ConnectionError(paho.error_string(status))


class _Clients:
    """Every party's client."""

    def __init__(self, address: BrokerAddress, topics: Topics) -> None:
        self._address = address
        self._topics = topics
        self._prefix = f"vs{secrets.token_hex(4)}"  # so that two runs on one broker share no client id
        self._open: list[_Client] = []
        self._parties: dict[str | None, _Client] = {}  # by bus; None is the coordinator
        self._routes: dict[tuple[str | None, str, type], tuple[_Client, str]] = {}
        self._tended_at = time.monotonic()

    def connect(self, buses: Sequence[str], acts: bool) -> None:
        self._field = self._join("field")
        self._field.await_answer("login")
        if acts:
            self._field.subscribe([self._topics.commands])
            self._field.await_answer("subscription")
        filters: dict[str | None, list[str]] = {None: self._topics.for_coordinator()}
        filters |= {bus: self._topics.for_agent(bus) for bus in buses}
        parties = list(filters)
        for first in range(0, len(parties), _CONNECTING_AT_ONCE):
            group = parties[first : first + _CONNECTING_AT_ONCE]
            for number, party in enumerate(group, start=first - 1):
                self._parties[party] = self._join("central" if party is None else str(number))
            for party in group:
                self._parties[party].await_answer("login")
                self._parties[party].subscribe(filters[party])
            for party in group:
                self._parties[party].await_answer("subscription")

    def _join(self, name: str) -> _Client:
        client = _Client(self._address, f"{self._prefix}-{name}")
        self._open.append(client)
        return client

    def carry(self, messages: list[Addressed]) -> list[Addressed]:
        """The messages as their receivers got them from the broker, in the order given."""
        carried: list[Addressed] = []
        try:
            self._keep_alive()
            for first in range(0, len(messages), _WINDOW):
                carried += self._exchange(messages[first : first + _WINDOW])
        except OSError as error:
            raise BrokerError(f"lost the broker at {self._address}: {error.strerror or error}") from error
        return carried

    def _keep_alive(self) -> None:
        """The coordinator never publishes, and nor does a crashed agent."""
        if time.monotonic() - self._tended_at > _TENDING_PERIOD_S:
            self._tended_at = time.monotonic()
            for client in self._open:
                client.keep_alive()

    def _exchange(self, messages: list[Addressed]) -> list[Addressed]:
        """Publish one window, and wait until all of it has arrived."""
        awaited: dict[_Client, list[_Published]] = defaultdict(list)
        payloads = []
        for receiver, message in messages:
            publisher, topic = self._route(receiver, message)
            payload = encode(message)
            publisher.publish(topic, payload)
            listener = self._field if type(message) is Command else self._parties[receiver]
            awaited[listener].append((topic, payload))
            payloads.append((receiver, payload))

        # Decoded while the broker works. The result is used only once the very same bytes have arrived.
        carried: list[Addressed] = []
        for receiver, payload in payloads:
            try:
                carried.append((receiver, decode(payload)))
            except BadMessageError:
                continue  # dropped, as a real receiver would

        deadline = time.monotonic() + DELIVERY_TIMEOUT_S
        for listener, missing in awaited.items():
            try:
                listener.receive(missing, deadline)
            except TimeoutError:
                topic, _ = missing[0]
                raise self._undelivered(topic) from None
        return carried

    def _route(self, receiver: str | None, message: Message) -> tuple[_Client, str]:
        """Who publishes the message, and on which topic."""
        sender = sender_of(message)
        if type(message) is Command:
            return self._parties[sender], self._topics.of(receiver, message)
        key = (receiver, sender, type(message))
        route = self._routes.get(key)
        if route is None:
            publisher = self._field if type(message) is Reading else self._parties[sender]
            route = (publisher, self._topics.of(receiver, message))
            self._routes[key] = route
        return route

    def _undelivered(self, topic: str) -> BrokerError:
        return BrokerError(
            f"the broker at {self._address} delivered nothing on {topic} within "
            f"{DELIVERY_TIMEOUT_S:g} s: it has stopped, or its access rules forbid that topic"
        )

    def close(self) -> None:
        for client in self._open:
            client.close()
