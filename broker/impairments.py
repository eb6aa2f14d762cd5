"""What a link does to the messages on it. Each direction and impairment has its own random stream."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from random import Random

# A full queue drops what arrives, as a radio's buffer does.
_LONGEST_QUEUE_S = 10.0


@dataclass(frozen=True)
class Impairment:
    """One of loss, cut, delay, jitter, reorder, duplicate and bandwidth, on some links or all."""

    kind: str
    value: float
    name: str
    burst: float | None = None  # the mean number of messages lost in a row
    start: float = 0.0
    end: float = inf
    buses: frozenset[str] = frozenset()
    links: frozenset[frozenset[str | None]] = frozenset()
    crossing_only: bool = False  # spare the links between two of `buses`

    def touches(self, sender: str, receiver: str | None) -> bool:
        if self.links:
            return frozenset((sender, receiver)) in self.links
        inside = (sender in self.buses) + (receiver in self.buses)
        return not self.buses or inside == 1 or (inside == 2 and not self.crossing_only)


class _Effect:
    __slots__ = ("free_at", "impairment", "losing", "random")

    def __init__(self, impairment: Impairment, stream: str) -> None:
        self.impairment, self.random = impairment, Random(stream).random
        self.losing: bool | None = None
        self.free_at = 0.0

    def loses(self) -> bool:
        share, burst = self.impairment.value, self.impairment.burst
        if burst is None or self.losing is None or share == 1:
            self.losing = self.random() < share
        else:  # Gilbert's two states. Bursts are lengthened where they could not make up the share.
            recover = min(1 / burst, (1 - share) / share) if share else 1
            self.losing = (
                self.random() >= recover if self.losing else self.random() < recover * share / (1 - share)
            )
        return self.losing


class Link:
    """One direction between two parties."""

    def __init__(
        self, sender: str, receiver: str | None, impairments: Sequence[Impairment], seed: int
    ) -> None:
        self._effects = [
            _Effect(each, repr((seed, each.name, each.kind, sender, receiver)))
            for each in impairments
            if each.touches(sender, receiver)
        ]

    def delays(self, now: float, size: int, delay: float, hold: float) -> list[float]:
        """After how long each copy of a message arrives. A reordered one waits up to `hold` longer."""
        lost, copies = False, 1
        for effect in self._effects:
            kind, value = effect.impairment.kind, effect.impairment.value
            if not effect.impairment.start <= now + 1e-6 < effect.impairment.end:
                continue
            if kind == "loss":
                lost |= effect.loses()
            elif kind == "cut":
                lost = True
            elif kind == "delay":
                delay += value
            elif kind == "jitter":
                delay += value * effect.random()
            elif kind == "reorder":
                delay += hold * effect.random() if effect.random() < value else 0
            elif kind == "duplicate":
                copies += effect.random() < value
            elif effect.free_at - now > _LONGEST_QUEUE_S:
                lost = True
            else:
                effect.free_at = max(effect.free_at, now) + 8 * size / value
                delay += effect.free_at - now
        return [] if lost else [delay * (1 + copy) for copy in range(copies)]
