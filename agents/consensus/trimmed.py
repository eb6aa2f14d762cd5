"""A consensus that bears lying neighbours, by leaving out the most extreme of what it hears.

This is the weighted mean-subsequence-reduced rule (W-MSR) of LeBlanc, Zhang, Koutsoukos and Sundaram, 2013.
With up to F liars, an agent drops the F highest values above its own and the F lowest below, and averages
the rest with its own. A lie then counts only while it lies between honest values, so no honest agent ever
leaves the range in which they began. The price is the mean: they agree on some value within that range.

They are sure to agree if the graph is (2F + 1)-robust, which means that of any two disjoint groups of
agents, one has a member with 2F + 1 neighbours outside its group. Each agent may then have F lying
neighbours. With F liars in all, (F + 1, F + 1)-robustness is enough. Either is hard to test in general, so
`bears_liars` looks for one way of building the graph that is known to give the latter.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from statistics import fmean, median

from voltswarm.agents.consensus.base import Consensus
from voltswarm.grid.errors import InputError

_MOST_CORES = 50  # that are tried


class Trimmed(Consensus):
    """A message is the sender's value and the number of its sample. Each sample starts afresh."""

    finds_the_mean = False

    def __init__(self, liars: int = 1) -> None:
        if type(liars) is not int or liars < 0:
            raise InputError(f"consensus.parameters.liars must be a whole number from 0 up, not {liars!r}")
        self.liars = liars
        self._value: float | None = None
        self._begun: int | None = None  # the sample that the value is of
        self._heard: dict[str, tuple[float, int]] = {}

    def send(self, neighbours: Sequence[str]) -> Iterable[tuple[str, list[float]]]:
        if self._begun != self.sample_number:
            self._begun = self.sample_number
            self._value = self.total / self.count if self.count else None
        else:
            self._move([value for value, sample in self._heard.values() if sample == self._begun])
        if self._value is None:
            return []
        return [(neighbour, [self._value, float(self.sample_number)]) for neighbour in neighbours]

    def _move(self, heard: list[float]) -> None:
        own = self._value
        if own is None:
            # A bus that feeds no line has no term. It joins once liars cannot be most of what it hears.
            if len(heard) > 2 * self.liars:
                self._value = median(heard)
            return
        lower = sorted(value for value in heard if value < own)
        higher = sorted((value for value in heard if value > own), reverse=True)
        equal = [value for value in heard if value == own]
        self._value = fmean([own, *equal, *lower[self.liars :], *higher[self.liars :]])

    def receive(self, neighbour: str, data: list[float]) -> None:
        if len(data) == 2:
            self._heard[neighbour] = data[0], round(data[1])

    def estimate(self) -> float | None:
        return self._value

    def forget(self, neighbour: str) -> None:
        self._heard.pop(neighbour, None)


def bears_liars(graph: Mapping[int, Sequence[int]], liars: int) -> bool:
    """Whether the graph grows from a core in which all know each other, by agents with enough links to it.

    The core has 2F + 1 agents, and each further one has 2F + 1 neighbours among those before it.
    """
    needed = 2 * liars + 1
    for first in islice(graph, _MOST_CORES):
        core = [first]
        for other in graph[first]:
            if set(core) <= set(graph[other]):
                core.append(other)
        if len(core) >= needed and _grown(graph, core, needed) == len(graph):
            return True
    return False


def _grown(graph: Mapping[int, Sequence[int]], core: list[int], needed: int) -> int:
    """How many agents are in, once all have joined that have so many neighbours among those who are."""
    queue = list(core)
    links: Counter[int] = Counter()
    for bus in queue:
        for other in graph[bus]:
            links[other] += 1
            if links[other] == needed and other not in core:
                queue.append(other)
    return len(queue)
