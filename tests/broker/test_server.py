"""Clients that die, freeze and come back fare on the embedded broker as they do on Mosquitto."""

import queue
import socket
import time
from contextlib import ExitStack

import pytest
from mosquitto_broker import plain_mosquitto
from paho.mqtt.client import CallbackAPIVersion, Client

from voltswarm.broker.embedded import embedded_broker

PATIENCE_S = 60


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def port(request, tmp_path_factory):
    if request.param == "embedded":
        with embedded_broker() as address:
            yield address.port
    else:
        with plain_mosquitto(tmp_path_factory.mktemp("broker")) as (port, _):
            yield port


class Peer:
    """A client that is frozen except while the test waits for it."""

    def __init__(self, port, name, will=None, keepalive=600):
        self.client = Client(CallbackAPIVersion.VERSION2, name)
        self.heard = queue.SimpleQueue()
        self.answers = queue.SimpleQueue()
        self.client.on_message = lambda _, __, message: self.heard.put((message.topic, message.payload))
        self.client.on_connect = self.client.on_subscribe = lambda *_: self.answers.put(None)
        if will:
            self.client.will_set(will, b"lost", qos=1, retain=True)
        self.client.connect("127.0.0.1", port, keepalive)
        self.socket = self.client.socket()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            if condition():
                return
            assert self.client.loop(0.1) == 0
        pytest.fail("the broker did not answer")

    def take(self, source):
        self.until(lambda: not source.empty())
        return source.get()

    def subscribe(self, topic, qos=0):
        self.client.subscribe(topic, qos)
        self.take(self.answers)

    def publish(self, topic, payload, qos=1, retain=False):
        self.until(self.client.publish(topic, payload, qos, retain).is_published)

    def hear(self):
        return self.take(self.heard)


@pytest.fixture
def connect(port):
    with ExitStack() as stack:

        def connect(name, wait=True, **options):
            peer = Peer(port, name, **options)
            stack.callback(peer.socket.close)
            if wait:
                peer.take(peer.answers)
            return peer

        yield connect


def test_retained_messages_go_only_to_those_who_subscribe(connect):
    owner = connect("owner")
    owner.publish("kept/value", b"1", retain=True)
    owner.subscribe("kept/#")
    assert owner.hear() == ("kept/value", b"1")
    stranger = connect("stranger")
    stranger.subscribe("other")
    owner.publish("other", b"2")
    assert stranger.hear() == ("other", b"2")


def test_many_clients_come_back_at_once_after_a_kill(connect):
    for attempt in range(3):
        peers = [connect(f"bus-{n}", wait=False, will=f"crowd/{n}/status") for n in range(20)]
        for n, peer in enumerate(peers):
            peer.take(peer.answers)
            peer.client.subscribe([(f"crowd/{n}/status", 1), (f"crowd/{n}/{attempt}", 0)])
        for n, peer in enumerate(peers):
            peer.take(peer.answers)
            peer.publish(f"crowd/{n}/status", b"online", retain=True)
            while (heard := peer.hear()) != (f"crowd/{n}/status", b"online"):
                assert heard == (f"crowd/{n}/status", b"lost")
        for peer in peers:
            peer.socket.shutdown(socket.SHUT_RDWR)


def test_an_old_connections_will_never_follows_the_new_status(connect):
    old = connect("twin", will="twin/status")
    new = connect("twin", will="twin/status")
    new.publish("twin/status", b"online", retain=True)
    old.socket.close()
    viewer = connect("twin-viewer")
    viewer.subscribe("twin/#", qos=1)
    new.publish("twin/end", b"")
    assert {viewer.hear(), viewer.hear()} == {("twin/status", b"online"), ("twin/end", b"")}


def test_a_frozen_client_is_reported_lost(connect):
    viewer = connect("frozen-viewer")
    viewer.subscribe("frozen/status", qos=1)
    connect("frozen", will="frozen/status", keepalive=1)
    assert viewer.hear() == ("frozen/status", b"lost")


def test_a_frozen_subscriber_holds_nobody_up(connect):
    frozen = connect("stuck")
    frozen.subscribe("bulk")
    reader = connect("reader")
    reader.subscribe("bulk")
    for number in range(100):  # far more than the sockets' buffers hold
        payload = bytes([number]) * 200_000
        reader.publish("bulk", payload, qos=0)
        assert reader.hear() == ("bulk", payload)


def test_all_that_a_client_publishes_before_it_leaves_is_delivered(connect):
    viewer = connect("last-viewer")
    viewer.subscribe("last/#")
    leaver = connect("leaver")
    for number in range(50):
        leaver.client.publish("last/words", str(number))
    leaver.client.disconnect()
    assert [int(viewer.hear()[1]) for _ in range(50)] == list(range(50))


def test_a_newcomer_gets_nothing_from_before_it_subscribed(connect):
    early = connect("early")
    early.subscribe("past/#")
    late = connect("late")
    # Many publishers at once fill a queue faster than one loop empties it.
    crowd = [connect(f"past-{number}") for number in range(20)]
    last = {}
    for peer in crowd * 20:
        last[peer] = peer.client.publish("past/value", b"old", qos=1)
    for peer, message in last.items():
        peer.until(message.is_published)
    late.publish("elsewhere", b"")  # a round trip, since amqtt confirms a message just before it passes it on
    late.subscribe("past/value")
    early.publish("past/value", b"new")
    assert late.hear() == ("past/value", b"new")
