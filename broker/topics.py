"""Topic names. Users' text is percent-encoded, so that an id can never act as a level or a wildcard."""

from typing import TypeAlias
from urllib.parse import quote

from voltswarm.broker.messages import Message, Notice, Peer, Role, Status, Summary, Truth

# A message and the bus whose agent it is for; None is the coordinator.
Addressed: TypeAlias = tuple[str | None, Message]


def qos_of(message: Message | Notice) -> int:
    """Agents acknowledge and repeat their own messages, and only the newest counts."""
    return 0 if type(message) is Peer else 1


def is_retained(message: Message | Notice) -> bool:
    """Never a reading or a verdict: an old "safe" must not greet a new subscriber."""
    return isinstance(message, Status | Truth)


def level(text: str) -> str:
    return quote(text, safe="")


class Topics:
    def __init__(self, site: str) -> None:
        self.root = f"voltswarm/{level(site)}"
        self.truth, self.summary = f"{self.root}/truth/field", f"{self.root}/summary/central"
        self.statuses = f"{self.root}/status/#"

    def of(self, receiver: str | None, message: Message | Notice) -> str:
        """Where a message is published. The last level always names its origin, for access control."""
        if isinstance(message, Peer):
            return f"{self.root}/peer/{level(receiver or '')}/{level(message.sender)}"
        if isinstance(message, Status):
            return self.status(message.role, message.bus)
        if isinstance(message, Truth):
            return self.truth
        if isinstance(message, Summary):
            return self.summary
        return f"{self.root}/{message.__struct_config__.tag}/{level(message.bus)}"

    def status(self, role: Role, bus: str | None = None) -> str:
        return f"{self.root}/status/{role}" + ("" if bus is None else f"/{level(bus)}")

    def for_agent(self, bus: str) -> list[str]:
        return [f"{self.root}/reading/{level(bus)}", f"{self.root}/peer/{level(bus)}/+"]

    def for_coordinator(self) -> list[str]:
        return [f"{self.root}/telemetry/+", f"{self.root}/estimate/+"]
