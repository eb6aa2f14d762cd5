"""A consensus algorithm of one's own: averaging with momentum.

voltswarm consensus case33bw --algorithm docs/examples/momentum.py:Momentum
"""

from collections import defaultdict
from collections.abc import Sequence

from voltswarm import Consensus


class Momentum(Consensus):
    """Each link keeps part of its last transfer, which speeds up long feeders. Loss biases it."""

    def __init__(self, momentum: float = 0.85) -> None:
        self.momentum = momentum
        self.received: defaultdict[str, complex] = defaultdict(complex)
        self.last_transfer: defaultdict[str, complex] = defaultdict(complex)
        self.sent, self.degree = 0j, 0

    def held(self) -> complex:
        """The total and the count, as one complex number."""
        return complex(self.total, self.count) + sum(self.received.values())

    def send(self, neighbours: Sequence[str]) -> list[tuple[str, list[float]]]:
        self.sent, self.degree = self.held(), len(neighbours)
        return [(neighbour, [self.sent.real, self.sent.imag, self.degree]) for neighbour in neighbours]

    def receive(self, neighbour: str, data: list[float]) -> None:
        total, count, degree = data
        pull = (complex(total, count) - self.sent) / (1 + max(degree, self.degree))
        self.last_transfer[neighbour] = pull + self.momentum * self.last_transfer[neighbour]
        self.received[neighbour] += self.last_transfer[neighbour]

    def estimate(self) -> float | None:
        held = self.held()
        return held.real / held.imag if held.imag > 0 else None

    def forget(self, neighbour: str) -> None:
        self.received.pop(neighbour, None)
        self.last_transfer.pop(neighbour, None)
