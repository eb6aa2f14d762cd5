"""Who is heard in a live deployment, and what is being dropped, from the statuses that the broker retains."""

import asyncio
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import aiomqtt
from msgspec import UNSET

from voltswarm.broker.address import BrokerAddress
from voltswarm.broker.client import is_alive, subscribe
from voltswarm.broker.drops import printable
from voltswarm.broker.messages import BadMessageError, Status, decode_any
from voltswarm.broker.topics import Topics
from voltswarm.deployment.files import VIEWER
from voltswarm.deployment.party import Logins, folder_of, read_party
from voltswarm.grid.errors import BrokerError, InputError

Presence = Literal["online", "offline", "never seen"]
_QUIET_S = 2.0  # with no further client's status for so long, the broker has sent all that it retains
_SILENT_AFTER_PERIODS = 1.5


class BusStatus(NamedTuple):
    bus: str
    agent: Presence
    meter: Literal["heard", "silent", "never heard", "unknown"]  # unknown while its agent is away
    meter_age_s: float | None  # since the last usable reading that the agent has told of


class Drop(NamedTuple):
    receiver: str
    reason: str
    messages: int  # since the receiver started
    cause: str  # of the latest, with its sender; empty if the receiver gave none


@dataclass(frozen=True)
class SiteStatus:
    """A live deployment at one moment."""

    site: str
    central: Presence
    field: Presence
    buses: list[BusStatus]
    dropped: list[Drop]

    @property
    def whole(self) -> bool:
        """Whether the coordinator, every agent and every meter is heard."""
        return self.central == "online" and all(each.meter == "heard" for each in self.buses)


def status(folder: str | Path, *, broker: str | None = None) -> SiteStatus:
    """Ask a live deployment's broker which meters and agents are heard, and what is being dropped.

    Clients report every 1 to 10 s, so the answer can be that old.

    Args:
        folder: The deployment, or a copy of its viewer folder.
        broker: A URL in place of the configured one.

    Returns:
        `central`, `field`, a row in `buses` for each agent, and a row in `dropped` for each receiver and
        reason. `whole` says whether everything is heard.

    Raises:
        BrokerError: If the broker cannot be reached, or refuses the login.

    Examples:
        ``[each.bus for each in voltswarm.status("site").buses if each.meter != "heard"]``
    """
    viewer = folder_of(Path(folder), VIEWER)
    party = read_party(viewer)
    if not party.user.endswith(f".{VIEWER}"):
        raise InputError(f"{folder} is neither a deployment nor its {VIEWER} folder")
    address = Logins(broker).address_of(viewer, party)
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        heard = runner.run(_retained_statuses(address, Topics(party.site)))
    now = time.time()
    buses = party.buses or sorted(bus for _, bus in heard if bus is not None)
    return SiteStatus(
        site=party.site,
        central=_presence(heard.get(("central", None)), now),
        field=_presence(heard.get(("field", None)), now),
        buses=[_bus_status(bus, heard.get(("agent", bus)), now) for bus in buses],
        dropped=[drop for each in heard.values() for drop in _drops(each)],
    )


async def _retained_statuses(address: BrokerAddress, topics: Topics) -> dict[tuple[str, str | None], Status]:
    heard: dict[tuple[str, str | None], Status] = {}
    loop = asyncio.get_running_loop()
    try:
        async with address.client(f"status-{secrets.token_hex(8)}") as client:
            await subscribe(client, [topics.statuses])
            with suppress(TimeoutError):
                async with asyncio.timeout(_QUIET_S) as quiet:
                    async for received in client.messages:
                        message = _status_in(received, topics)
                        if message is None:
                            continue
                        if (message.role, message.bus) not in heard:
                            quiet.reschedule(loop.time() + _QUIET_S)
                        heard[message.role, message.bus] = message
    except aiomqtt.MqttError as error:
        raise BrokerError(f"cannot ask the broker at {address}: {error}. Is the deployment up?") from None
    return heard


def _status_in(received: aiomqtt.Message, topics: Topics) -> Status | None:
    try:
        message = decode_any(received.payload)
    except BadMessageError:
        return None
    if isinstance(message, Status) and received.topic.value == topics.of(None, message):
        return message
    return None


def _presence(last: Status | None, now: float) -> Presence:
    if last is None:
        return "never seen"
    return "online" if is_alive(last, now) else "offline"


def _bus_status(bus: str, last: Status | None, now: float) -> BusStatus:
    agent = _presence(last, now)
    if last is None or agent != "online" or last.meter is UNSET:
        return BusStatus(bus, agent, meter="unknown", meter_age_s=None)
    if last.meter.heard is None:
        return BusStatus(bus, agent, meter="never heard", meter_age_s=None)
    # Judged as of the status, and so by the agent's clock alone.
    silent = last.time - last.meter.heard > _SILENT_AFTER_PERIODS * last.meter.period
    age = max(now - last.meter.heard, 0.0)
    return BusStatus(bus, agent, meter="silent" if silent else "heard", meter_age_s=age)


def _drops(last: Status) -> Iterator[Drop]:
    receiver = last.role if last.bus is None else f"agent {last.bus}"
    causes = last.causes or {}
    for reason, messages in sorted(last.dropped.items()):
        yield Drop(receiver, printable(reason), messages, printable(causes.get(reason, "")))
