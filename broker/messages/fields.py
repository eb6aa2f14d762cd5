"""What all messages are made of."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

VERSION = 1
# When a reading may be measured and still serve a sample, in periods after the sample's time.
ON_TIME = 0.1
EARLIEST = ON_TIME - 1
LATEST = 0.5

# Bounds keep a peer's numbers from overflowing in ours.
Number: TypeAlias = Annotated[float, Meta(ge=-1e15, le=1e15)]
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e15)]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=10**15)]
Sample: TypeAlias = Annotated[int, Meta(ge=-(10**15), le=10**15)]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=256)]
State: TypeAlias = Literal["safe", "unknown", "warning", "critical"]
Basis: TypeAlias = Literal["loading", "vsia", "undervoltage"]
Role: TypeAlias = Literal["agent", "central", "field"]


class Part(Struct, frozen=True, gc=False):
    pass  # messages hold no cycles, so the garbage collector need not track them


class Tagged(Part, frozen=True, tag=str.lower):
    pass  # adds the "type" key


class Versioned(Tagged, frozen=True, kw_only=True):
    v: int = VERSION  # only a whole message has it, not a part of one
