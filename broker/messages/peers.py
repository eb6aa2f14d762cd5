"""From one agent to another: the envelope, and the bodies that every kind of agent sends."""

from typing import Annotated, TypeAlias

from msgspec import UNSET, Meta, UnsetType

from voltswarm.broker.messages.curves import Result, Substation, Subtree
from voltswarm.broker.messages.fields import Count, Name, Number, Part, Sample, Tagged, Versioned
from voltswarm.broker.messages.passes import Down, Opening, Outcome, Up
from voltswarm.grid.breach import Breach


class Totals(Tagged, frozen=True):
    """Everything behind the sender in the consensus tree, and the oldest sample that went into it."""

    total: Number
    lines: Count
    collapsed: Count  # terms with no logarithm, and buses with no voltage
    oldest: Sample
    attached: bool = True  # false when the sender has taken another parent
    judged: Count | UnsetType = UNSET  # buses that were held against their operating limits
    breach: Breach | UnsetType = UNSET  # the worst limit that one of them breaks


class Share(Tagged, frozen=True):
    """A consensus algorithm's own numbers. A higher session voids all that the link has carried."""

    session: Count
    data: list[Number]


class Hello(Tagged, frozen=True):
    """Asks only for an acknowledgement."""


class Ack(Tagged, frozen=True):
    """The message with this boot and number has arrived."""

    boot: Count
    seq: Count


_CurveBody: TypeAlias = Subtree | Result | Substation
_ZoneBody: TypeAlias = Opening | Down | Up | Outcome
Body: TypeAlias = Totals | Share | _CurveBody | _ZoneBody | Hello | Ack


class Enclosed(Part, frozen=True):
    """A further body in an envelope, with its own number."""

    seq: Count
    body: Body


class Peer(Versioned, frozen=True):
    """From one agent to another. `boot` rises with each restart and `seq` with each message."""

    sender: Name
    boot: Count
    seq: Count
    body: Body
    time: Number | UnsetType = UNSET  # of sending; a deployment needs it to tell a recording from a neighbour
    more: Annotated[list[Enclosed], Meta(max_length=100)] | UnsetType = UNSET
    acks: list[Ack] | UnsetType = UNSET  # that ride along
    lazy: bool | UnsetType = UNSET  # its acknowledgement may wait a few rounds
