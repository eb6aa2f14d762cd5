"""One agent's part in agreeing on VSIA, the mean of all agents' terms.

Tree sums always run. They are exact, and they count the lines and the age of what went into a total, which
is how an agent knows that a value is whole. An iterative algorithm, if the scenario names one, runs beside
them and supplies the value itself, and the tree's total then serves as its audit.
"""

from msgspec import Struct

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.consensus.algorithms import find_algorithm
from voltswarm.agents.consensus.base import Consensus
from voltswarm.agents.consensus.rounds import Rounds
from voltswarm.agents.consensus.tree import TreeSums
from voltswarm.agents.links import Links
from voltswarm.broker.messages import Peer, Share, Totals
from voltswarm.broker.messages.verdicts import VSIA_AGREEMENT
from voltswarm.grid.breach import Breach

_LARGEST = 1e12  # an algorithm's value beyond this has diverged


class Agreed(Struct, frozen=True, gc=False):
    """What consensus holds for a sample. The defaults are those of an agent that holds nothing."""

    vsia: float | None = None
    whole: bool = False  # every line is in it, and all are of this sample
    astray: bool = False  # the algorithm's value is not the tree's mean, so it has not converged
    collapsed: bool = False  # some term has no logarithm, or some bus no voltage
    age: float | None = None  # of the oldest data, in seconds
    coverage: float = 0.0  # the share of the lines that are in it
    breach: Breach | None = None  # the worst operating limit that is broken in this sample
    all_judged: bool = False  # every bus was held against its limits in this sample


class Agreement:
    def __init__(
        self, config: AgentConfig, links: Links, tree: TreeSums, algorithm: type[Consensus] | None
    ) -> None:
        self._config = config
        self._links = links
        self._tree = tree
        algorithm = algorithm or find_algorithm(config.algorithm, config.parameters)
        self._rounds = Rounds(config, links, algorithm) if algorithm else None
        self._is_audited = algorithm is None or algorithm.finds_the_mean
        self.is_iterative = self._rounds is not None

    @property
    def vsia(self) -> float | None:
        if self._rounds:
            value = self._rounds.algorithm.estimate()
            return value if value is not None and abs(value) < _LARGEST else None
        totals = self._tree.total()
        return totals.total / totals.lines if totals and totals.lines else None

    def agreed(self, sample: int) -> Agreed:
        totals = self._tree.total()
        if totals is None:
            return Agreed()
        vsia = None if totals.collapsed else self.vsia
        fresh = totals.oldest >= sample
        in_step = fresh and self._tree.in_step(sample)
        astray = False
        if vsia is not None and self._is_audited and totals.lines:
            astray = abs(vsia - totals.total / totals.lines) > VSIA_AGREEMENT
        whole = vsia is not None and in_step and totals.lines == self._config.total_lines and not astray
        return Agreed(
            vsia=vsia,
            whole=whole,
            astray=astray,
            collapsed=totals.collapsed > 0,
            age=max(sample - totals.oldest, 0) * self._config.sample_period,
            coverage=min(totals.lines / self._config.total_lines, 1.0),
            breach=(totals.breach or None) if fresh else None,
            all_judged=in_step and totals.judged == self._config.total_buses,
        )

    def begin_sample(self, now: float) -> None:
        self._tree.choose_parent(now)
        self._rewire()
        if self._rounds:
            # Shares are not acknowledged, so only a probe can show that a neighbour has died.
            for neighbour in self._config.neighbours:
                self._links.probe(neighbour, now)

    def measure(self, terms: Totals) -> None:
        self._tree.measure(terms)
        if self._rounds:
            self._rounds.measure(terms)

    def run_round(self, sample: int, patient: bool, now: float) -> None:
        if self._tree.changed:
            self._tree.send(sample, patient, now)
        if self._rounds:
            self._rounds.run_round()

    def receive_totals(self, sender: str, totals: Totals, now: float) -> None:
        self._tree.receive(sender, totals, now)
        self._rewire()

    def receive_share(self, peer: Peer, share: Share) -> None:
        if self._rounds:
            self._rounds.receive(peer, share)

    def lose(self, neighbour: str, sample: int, now: float) -> None:
        self._tree.lose(neighbour, sample, now)
        self._rewire()

    def regain(self, neighbour: str, now: float) -> None:
        self._tree.regain(neighbour, now)
        self._rewire()

    def forget(self, neighbour: str) -> None:
        """The neighbour has restarted, and no longer holds its side of what the link has carried."""
        if self._rounds:
            self._rounds.reset(neighbour)

    def _rewire(self) -> None:
        if self._rounds:
            self._rounds.rewire(list(self._tree.members))
