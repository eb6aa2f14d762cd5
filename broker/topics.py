"""Topic names, and how each kind of message is published.

MQTT routes a message by its *topic*, a path of *levels*. A subscription may have `+` for any one level, or
end in `#` for all that follow. Every topic of a site is under `voltswarm/SITE/`:

    reading/BUS             from a bus's sensors to its agent
    peer/RECEIVER/SENDER    from one agent to another
    telemetry/BUS           from an agent to the coordinator
    estimate/BUS            likewise
    command/DEVICE/BUS      from an agent to a flexible device of its zone
    status/agent/BUS        whether a client is connected; also status/central and status/field
    truth/field             from a simulated field, for scoring
    summary/central         from the coordinator, for viewers

The last level always names the origin. The broker's access rules let a client write only under its own
name, and a receiver drops a message whose content belongs on another topic. So no client can speak for
another. Users' text is percent-encoded, so that an id can never act as a level or a wildcard.
"""

from typing import TypeAlias
from urllib.parse import quote

from voltswarm.broker.messages import Command, Message, Notice, Peer, Role, Status, Summary, Truth

# A message and the bus whose agent it is for; None is the coordinator, or the device of a command.
Addressed: TypeAlias = tuple[str | None, Message]

# Mosquitto's running count of the messages that it has dropped from full queues, for all of its clients.
BROKER_DROPS = "$SYS/broker/publish/messages/dropped"


def qos_of(message: Message | Notice) -> int:
    """MQTT's quality of service for a message: 0 is sent once, and 1 is repeated until it is confirmed."""
    if type(message) is Peer:
        return 0  # agents acknowledge and repeat their own messages, and only the newest counts
    return 1


def is_retained(message: Message | Notice) -> bool:
    """Whether the broker keeps the message for those who subscribe later.

    It never keeps a reading or a verdict: an old "safe" must not greet a new subscriber.
    """
    return isinstance(message, Status | Truth)


def level(text: str) -> str:
    """Any text as one level of a topic.

    >>> level("north/7")
    'north%2F7'
    """
    return quote(text, safe="")


class Topics:
    """The topics of one site.

    >>> Topics("demo").for_agent("7")
    ['voltswarm/demo/reading/7', 'voltswarm/demo/peer/7/+']
    """

    def __init__(self, site: str) -> None:
        self.root = f"voltswarm/{level(site)}"
        self.truth = f"{self.root}/truth/field"
        self.summary = f"{self.root}/summary/central"
        self.commands = f"{self.root}/command/+/+"
        self.statuses = f"{self.root}/status/#"

    def of(self, receiver: str | None, message: Message | Notice) -> str:
        """Where a message is published. Only a message between agents needs its `receiver`."""
        if isinstance(message, Peer):
            return f"{self.root}/peer/{level(receiver or '')}/{level(message.sender)}"
        if isinstance(message, Command):
            return self.command(message.device, message.bus)
        if isinstance(message, Status):
            return self.status(message.role, message.bus)
        if isinstance(message, Truth):
            return self.truth
        if isinstance(message, Summary):
            return self.summary
        kind = message.__struct_config__.tag  # reading, telemetry or estimate
        return f"{self.root}/{kind}/{level(message.bus)}"

    def status(self, role: Role, bus: str | None = None) -> str:
        """Where a client publishes its status. Only an agent has a `bus`."""
        if bus is None:
            return f"{self.root}/status/{role}"
        return f"{self.root}/status/{role}/{level(bus)}"

    def command(self, device: str, bus: str) -> str:
        """Where the agent at a bus commands a device."""
        return f"{self.root}/command/{level(device)}/{level(bus)}"

    def for_agent(self, bus: str) -> list[str]:
        """What the agent at a bus subscribes to."""
        return [f"{self.root}/reading/{level(bus)}", f"{self.root}/peer/{level(bus)}/+"]

    def for_coordinator(self) -> list[str]:
        """What the coordinator subscribes to, to hear every agent."""
        return [f"{self.root}/telemetry/+", f"{self.root}/estimate/+"]
