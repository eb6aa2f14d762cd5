"""The class that a consensus algorithm extends."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

from voltswarm.grid.plugins import Plugin


class Consensus(Plugin):
    """One agent's part in finding Σ total / Σ count over all agents.

    The agent sets `total` (the sum of its lines' terms) and `count` (how many; 0 at a leaf) whenever it
    measures. Messages are lists of floats. They may be lost, but never arrive twice or out of order.
    Draw all randomness from `random`, so that runs repeat.

    Attributes:
        total: The sum of this agent's VSIA terms, each the logarithm of a per-unit value.
        count: The number of those terms.
        sample_number: The sample that they are of, counted in sample periods.
        bus: The id of this agent's bus.
        neighbours: Its neighbours in the communication graph, dead or alive.
        random: This agent's own seeded stream of random numbers.
        finds_the_mean: Set it to False in a class that aims at another value. Its estimate then counts
            without being held against the exact mean.

    Examples:
        Each agent keeps half of what it holds, and passes the rest to a random neighbour.

        >>> from random import Random
        >>> from voltswarm import Consensus
        >>> class Halves(Consensus):
        ...     gained_total = gained_count = 0.0
        ...     def send(self, neighbours):
        ...         if neighbours:
        ...             total = (self.total + self.gained_total) / 2
        ...             count = (self.count + self.gained_count) / 2
        ...             self.gained_total -= total
        ...             self.gained_count -= count
        ...             yield self.random.choice(neighbours), [total, count]
        ...     def receive(self, neighbour, data):
        ...         self.gained_total += data[0]
        ...         self.gained_count += data[1]
        ...     def estimate(self):
        ...         count = self.count + self.gained_count
        ...         return (self.total + self.gained_total) / count if count else None

        After one message, a leaf knows the mean of its parent's two terms.

        >>> parent = Halves()
        >>> parent.total = -0.5
        >>> parent.count = 2.0
        >>> parent.random = Random(1)
        >>> leaf = Halves()
        >>> for _, data in parent.send(["leaf"]):
        ...     leaf.receive("parent", data)
        >>> leaf.estimate()
        -0.25
    """

    plugin_kind = "consensus algorithm"
    finds_the_mean = True
    total: float = 0.0
    count: float = 0.0
    sample_number: int = 0

    @abstractmethod
    def send(self, neighbours: Sequence[str]) -> Iterable[tuple[str, list[float]]]:
        """Called once a round with the live neighbours. Returns (neighbour, numbers) pairs."""

    @abstractmethod
    def receive(self, neighbour: str, data: list[float]) -> list[float] | None:
        """Take in a message. Numbers returned go straight back as a reply."""

    @abstractmethod
    def estimate(self) -> float | None:
        """The present value, or None while there is none."""

    def forget(self, neighbour: str) -> None:
        """Undo all exchange with a neighbour that died, restarted or was cut off. Both ends are told."""
