"""Messages to and from JSON."""

from array import array
from typing import Literal, TypeAlias, TypeVar

import msgspec
from msgspec import Struct

from voltswarm.broker.messages.commands import Command
from voltswarm.broker.messages.fields import VERSION
from voltswarm.broker.messages.meters import MeterReading
from voltswarm.broker.messages.notices import Status, Summary, Truth
from voltswarm.broker.messages.peers import Peer
from voltswarm.broker.messages.readings import Reading, Telemetry
from voltswarm.broker.messages.verdicts import Estimate
from voltswarm.estimation.zones.orders import LARGEST, Numbers, Wide

MOST_BYTES = 256 * 1024  # in one payload

# What agents send and receive, simulated or deployed.
Message: TypeAlias = Reading | Telemetry | Estimate | Peer | Command
# What only the processes of a deployment send.
Notice: TypeAlias = Status | Truth | Summary
# What may come from the broker: the same, but with each reading as its meter sent it.
Arrival: TypeAlias = MeterReading | Telemetry | Estimate | Peer | Command | Notice

NumbersAsSent: TypeAlias = list[Wide]


class _Checked(Struct, array_like=True):
    """msgspec works out how to check a struct only once, but a bare list at every call."""

    numbers: NumbersAsSent


def _numbers_from(_: type, sent: object) -> Numbers:
    try:
        return array("d", msgspec.convert([sent], _Checked).numbers)
    except msgspec.ValidationError:  # it names a place in `_Checked`, and not in the message
        raise ValueError(f"Expected an array of numbers up to {LARGEST:g} in size") from None


encode = msgspec.json.Encoder(enc_hook=array.tolist).encode
_decoder: msgspec.json.Decoder[Message] = msgspec.json.Decoder(Message, dec_hook=_numbers_from)
_any_decoder: msgspec.json.Decoder[Message | Notice] = msgspec.json.Decoder(
    Message | Notice, dec_hook=_numbers_from
)
_arrival_decoder: msgspec.json.Decoder[Arrival] = msgspec.json.Decoder(Arrival, dec_hook=_numbers_from)
_Decoded = TypeVar("_Decoded")


class BadMessageError(Exception):
    """A peer's payload that must be dropped. `reason` is one word, for counting."""

    def __init__(self, reason: Literal["oversized", "version", "malformed"], detail: object) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason
        self.detail = str(detail)


class _AnyVersion(Struct):
    """Reads only the version, so that a newer message is not mistaken for a malformed one."""

    v: int = VERSION


def decode(payload: bytes) -> Message:
    """The message in a JSON payload. Raises `BadMessageError` for anything else, also for a notice.

    >>> decode(b'{"type": "reading", "bus": "7", "time": 60, "voltage": 0.98}').voltage
    0.98
    """
    return _checked(payload, _decoder)


def decode_any(payload: bytes) -> Message | Notice:
    """As `decode`, but it also accepts the notices of a deployment."""
    return _checked(payload, _any_decoder)


def decode_arrival(payload: bytes) -> Arrival:
    """As `decode_any`, but a reading may have units and any form of time."""
    return _checked(payload, _arrival_decoder)


def _checked(payload: bytes, decoder: msgspec.json.Decoder[_Decoded]) -> _Decoded:
    if len(payload) > MOST_BYTES:
        raise BadMessageError("oversized", f"{len(payload)} bytes")
    try:
        version = msgspec.json.decode(payload, type=_AnyVersion).v
        if version != VERSION:
            raise BadMessageError("version", version)
        return decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadMessageError("malformed", error) from None


def sender_of(message: Message) -> str:
    """The bus that a message comes from."""
    if isinstance(message, Peer):
        return message.sender
    return message.bus


def sample_at(time: float, period: float) -> int:
    """The number of the sample nearest to `time`, with a sample every `period`. Both are in seconds.

    >>> sample_at(119.7, period=60)
    2
    """
    return round(time / period)
