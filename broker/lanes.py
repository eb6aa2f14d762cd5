"""What waits to be published.

A message waits in the bounded *lane* for its quality of service (QoS), so that none queues behind another
kind's acknowledgement. A verdict that raises no alarm expires two samples after its own: however long its
sender or the broker was held up, an old "safe" is not sent.
"""

import asyncio
from collections import deque
from math import inf
from typing import NamedTuple

from voltswarm.broker.messages import Command, Estimate, Message, Notice, Summary

FRESH_SAMPLES = 2


class Packet(NamedTuple):
    """The arguments of aiomqtt's `publish` and `Will`, in their order."""

    topic: str
    payload: bytes
    qos: int
    retain: bool


class Waiting(NamedTuple):
    packet: Packet
    expires: float = inf  # in Unix seconds


def expiry_of(message: Message | Notice, sample_period: float) -> float:
    if isinstance(message, Command):
        return message.expires
    if isinstance(message, Estimate | Summary) and message.state in ("safe", "unknown"):
        return (message.sample + FRESH_SAMPLES) * sample_period
    return inf  # a late alarm is better than none


class Lane:
    def __init__(self, limit: int) -> None:
        self.waiting: deque[Waiting] = deque(maxlen=limit)
        self.filled = asyncio.Event()
        self._limit = limit

    def room(self) -> int:
        return self._limit - len(self.waiting)

    def take(self, most: int) -> list[Waiting]:
        count = min(len(self.waiting), most)
        return [self.waiting.popleft() for _ in range(count)]

    def put_back(self, batch: list[Waiting]) -> None:
        """Return packets to the front. Where there is no room for all, the oldest are given up."""
        newest_first = batch[::-1]
        self.waiting.extendleft(newest_first[: self.room()])
