"""What an agent tells a flexible device to do."""

from typing import Annotated

from msgspec import Meta

from voltswarm.broker.messages.fields import Name, Number, Versioned

COMMAND_LIFE = 2.5  # periods from the start of its sample, so that one lost sample drops no relief


class Command(Versioned, frozen=True):
    """Give `level` times the most that you can, until a newer command comes or this one expires."""

    bus: Name  # of the agent that sends it
    device: Name
    time: Number
    expires: Number
    level: Annotated[float, Meta(ge=0, le=1)]
