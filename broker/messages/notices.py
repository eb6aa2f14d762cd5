"""What only the processes of a deployment send."""

from dataclasses import dataclass

import msgspec
from msgspec import UNSET, UnsetType

from voltswarm.broker.messages.fields import (
    Count,
    Name,
    Number,
    Part,
    Role,
    Sample,
    State,
    Versioned,
)
from voltswarm.broker.messages.verdicts import Advised, AdvisedAction, Limits, Suspect
from voltswarm.estimation.zones.orders import Cause
from voltswarm.grid.breach import Breach


# Not frozen like the rest: the simulated network and each MQTT client count in one of these.
@dataclass(slots=True)
class Tally:
    """A client's traffic since its boot. Bytes are JSON payloads."""

    messages_sent: Count = 0
    messages_delivered: Count = 0
    bytes_sent: Count = 0
    peer_messages: Count = 0  # those of the messages sent that went from one agent to another
    peer_bytes: Count = 0


class MeterStatus(Part, frozen=True):
    """When an agent last had a reading that it could use, and how many seconds apart it needs them."""

    heard: Number | None
    period: Number


class Status(Versioned, frozen=True):
    """Whether a client is connected, and what it has dropped since its boot. Also its last will."""

    role: Role
    bus: Name | None  # of an agent
    online: bool
    time: Number
    boot: Count
    dropped: dict[Name, Count] = msgspec.field(default_factory=dict)
    traffic: Tally = msgspec.field(default_factory=Tally)
    causes: dict[Name, str] | UnsetType = UNSET  # the sender and likely cause of each reason's latest drop
    meter: MeterStatus | UnsetType = UNSET  # of an agent


class Truth(Versioned, frozen=True):
    """The samples that the field's run spans, and the grid's real state, which only scoring reads."""

    sample: Sample
    first: Sample
    last: Sample
    start_of_day: Number
    columns: dict[Name, Sample | Number | Name | None] = msgspec.field(default_factory=dict)
    voltage: list[Number | None] | None = None
    controls: list[Number] | UnsetType = UNSET  # the setting of each regulator and capacitor
    phases: list[Number | None] | UnsetType = UNSET  # three voltages for each bus of a three-phase feeder


class Summary(Versioned, frozen=True):
    """A sample as the coordinator has just committed it."""

    sample: Sample
    time: Number
    gap: bool
    state: State  # the worst of the agents'
    central_state: State
    loading: Number | None
    weakest: Name | None
    live_agents: Count
    suspects: tuple[Suspect, ...] = ()
    limits: Limits | UnsetType = UNSET  # the worst of the agents'
    breach: Breach | UnsetType = UNSET
    headroom_kw: Number | UnsetType = UNSET
    contingency: Name | UnsetType = UNSET  # the worst; it completes "... if"
    contingency_loading: Number | UnsetType = UNSET
    advice: Advised | UnsetType = UNSET
    actions: tuple[AdvisedAction, ...] | UnsetType = UNSET  # the largest of that advice
    curtailed_kw: Number | UnsetType = UNSET
    cause: Cause | UnsetType = UNSET  # why the state is "unknown"
