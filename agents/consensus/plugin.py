"""A user's own algorithm, held to the contract of `Consensus`, so that its mistakes get a clear message."""

from collections import Counter
from collections.abc import Iterable, Sequence

from voltswarm.agents.consensus.base import Consensus
from voltswarm.grid.plugins import blamed

_LARGEST = 1e15  # that a message may carry
_MOST_REPLIES = 1_000  # to one neighbour in one round; endless replies would stop the clock


class Guarded(Consensus):
    """Passes each call on to the user's algorithm, `inner`, and checks what comes back."""

    def __init__(self, inner: Consensus) -> None:
        self.inner = inner
        self._replies: Counter[str] = Counter()

    def send(self, neighbours: Sequence[str]) -> Iterable[tuple[str, list[float]]]:
        self._replies.clear()
        with blamed(self.inner, "send"):
            messages = [(to, _numbers(data)) for to, data in self.inner.send(list(neighbours))]
            if strangers := [to for to, _ in messages if to not in neighbours]:
                raise ValueError(f"{strangers[0]!r} is not one of the neighbours {list(neighbours)}")
        return [(to, data) for to, data in messages if data is not None]

    def receive(self, neighbour: str, data: list[float]) -> list[float] | None:
        with blamed(self.inner, "receive"):
            if (reply := self.inner.receive(neighbour, data)) is None:
                return None
            self._replies[neighbour] += 1
            if self._replies[neighbour] > _MOST_REPLIES:
                raise ValueError(f"over {_MOST_REPLIES:,} replies in one round; return None to a reply")
            return _numbers(reply)

    def estimate(self) -> float | None:
        with blamed(self.inner, "estimate"):
            value = self.inner.estimate()
            return None if value is None else float(value)

    def forget(self, neighbour: str) -> None:
        with blamed(self.inner, "forget"):
            self.inner.forget(neighbour)


def _numbers(data: Iterable[float]) -> list[float] | None:
    """Plain floats, or None for what a receiver over MQTT would drop, such as NaN."""
    numbers = [float(value) for value in data]
    return numbers if all(abs(value) <= _LARGEST for value in numbers) else None
