"""Topic names. Users' text is percent-encoded, so that an id can never act as a level or a wildcard."""

from typing import TypeAlias
from urllib.parse import quote

from voltswarm.broker.messages import Message, Peer

# A message and the bus whose agent it is for; None is the coordinator.
Addressed: TypeAlias = tuple[str | None, Message]


def level(text: str) -> str:
    return quote(text, safe="")


class Topics:
    def __init__(self, site: str) -> None:
        self.root = f"voltswarm/{level(site)}"

    def of(self, receiver: str | None, message: Message) -> str:
        """Where a message is published. The last level always names its origin, for access control."""
        if isinstance(message, Peer):
            return f"{self.root}/peer/{level(receiver or '')}/{level(message.sender)}"
        return f"{self.root}/{message.__struct_config__.tag}/{level(message.bus)}"

    def for_agent(self, bus: str) -> list[str]:
        return [f"{self.root}/reading/{level(bus)}", f"{self.root}/peer/{level(bus)}/+"]

    def for_coordinator(self) -> list[str]:
        return [f"{self.root}/telemetry/+", f"{self.root}/estimate/+"]
