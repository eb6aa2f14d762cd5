"""Every message on the wire. Quantities are per unit, times are seconds, and bus ids are text.

A message is one small JSON object. Its "type" is its class's name in lower case, and "v" is the version
of this format. Time is cut into numbered *samples*, one for each round of readings.

In each sample the *field* (the sensors, real or simulated) sends each agent a `Reading` of its own bus.
The agents then talk to each other in `Peer` envelopes, each with one body or more:

- `Subtree` travels towards the substation, and sums up all that the sender feeds.
- `Result` travels back with the answer for the feeder. `Substation` takes one to another substation.
- `Opening`, `Down`, `Up` and `Outcome` are the thorough passes, for doubts, three phases or few meters.
- `Totals` and `Share` carry the consensus on the average index.
- `Hello` and `Ack` show that a neighbour is there, and that a message need not be repeated.

Each agent sends the coordinator its raw reading, as `Telemetry`, and its verdict, as an `Estimate`.
One that acts also sends a `Command` to each device of its zone that is to give relief.
The processes of a deployment add three notices: `Status`, `Truth` and `Summary`.

No sender is trusted. Decoding checks a payload's size, then its version, then each field's type and range,
and raises `BadMessageError` at the first fault. Fields that it does not know are ignored.

The docstrings of the messages are published in messages.schema.json; `schema.py` writes that file.
"""

from voltswarm.broker.messages.codec import (
    MOST_BYTES,
    BadMessageError,
    Message,
    Notice,
    decode,
    decode_any,
    encode,
    sample_at,
    sender_of,
)
from voltswarm.broker.messages.commands import COMMAND_LIFE, Command
from voltswarm.broker.messages.curves import (
    CURVE_POINTS,
    Drops,
    Points,
    Result,
    Substation,
    Subtree,
)
from voltswarm.broker.messages.fields import (
    VERSION,
    Basis,
    Count,
    Name,
    Number,
    Positive,
    Role,
    Sample,
    State,
)
from voltswarm.broker.messages.notices import Status, Summary, Tally, Truth
from voltswarm.broker.messages.passes import Down, Opening, Outcome, Up
from voltswarm.broker.messages.peers import Ack, Body, Enclosed, Hello, Peer, Share, Totals
from voltswarm.broker.messages.readings import (
    LineReading,
    Output,
    PhaseFlow,
    PhaseReading,
    Reading,
    Telemetry,
    channels_of,
)
from voltswarm.broker.messages.verdicts import Estimate, Limits, Suspect
from voltswarm.estimation.zones.zone import Quantity

__all__ = [
    "COMMAND_LIFE",
    "CURVE_POINTS",
    "MOST_BYTES",
    "VERSION",
    "Ack",
    "BadMessageError",
    "Basis",
    "Body",
    "Command",
    "Count",
    "Down",
    "Drops",
    "Enclosed",
    "Estimate",
    "Hello",
    "Limits",
    "LineReading",
    "Message",
    "Name",
    "Notice",
    "Number",
    "Opening",
    "Outcome",
    "Output",
    "Peer",
    "PhaseFlow",
    "PhaseReading",
    "Points",
    "Positive",
    "Quantity",
    "Reading",
    "Result",
    "Role",
    "Sample",
    "Share",
    "State",
    "Status",
    "Substation",
    "Subtree",
    "Summary",
    "Suspect",
    "Tally",
    "Telemetry",
    "Totals",
    "Truth",
    "Up",
    "channels_of",
    "decode",
    "decode_any",
    "encode",
    "sample_at",
    "sender_of",
]
