"""Runs an iterative algorithm, and keeps the two ends of each link in agreement on what it has carried.

Once a round, the algorithm is asked what to send to the live neighbours, and each message that arrives is
handed to it. These messages are never sent again. One that comes twice, or after a later one, is dropped
here, so the algorithm has only loss to cope with.

When a neighbour dies, restarts or is cut off, both ends must undo all that they have exchanged, or the mean
would be biased for good. But often only one end notices. So each link has a session number, which every
message carries. The end that notices forgets the link and raises the number. The other end forgets the link
when it sees the higher number. A message of an earlier session is dropped.
"""

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.consensus.algorithms import BUILT_IN
from voltswarm.agents.consensus.base import Consensus
from voltswarm.agents.consensus.plugin import Guarded
from voltswarm.agents.links import Links
from voltswarm.broker.messages import Peer, Share, Totals
from voltswarm.grid.plugins import start_plugin


class Rounds:
    """One agent's algorithm, and the state of its links."""

    def __init__(self, config: AgentConfig, links: Links, algorithm: type[Consensus]) -> None:
        # Calls go to `algorithm`, which guards a user's class. Inputs are set on the instance itself.
        stream = f"{config.seed}/algorithm"
        self._instance = start_plugin(algorithm, config.parameters, config.bus, config.neighbours, stream)
        self.algorithm = self._instance
        if algorithm not in BUILT_IN.values():
            self.algorithm = Guarded(self._instance)
        self._configured = config.neighbours
        self._links = links
        self._neighbours: list[str] = []
        self._sessions = dict.fromkeys(config.contacts, 0)
        self._accepted: dict[str, int] = {}  # the last seq of each present neighbour

    def measure(self, own: Totals) -> None:
        """Give the algorithm this agent's new terms."""
        self._instance.total = own.total
        self._instance.count = float(own.lines)
        self._instance.sample_number = own.oldest

    def rewire(self, tree_members: list[str]) -> None:
        """Use the live neighbours, and the detours that the tree has taken round dead ones."""
        candidates = dict.fromkeys([*self._configured, *tree_members])
        live = [bus for bus in candidates if bus not in self._links.down]
        for bus in self._neighbours:
            if bus not in live:
                self.reset(bus)
        self._neighbours = live
        self._accepted = {bus: self._accepted.get(bus, 0) for bus in live}

    def reset(self, neighbour: str) -> None:
        """Undo all exchange with a neighbour, and start a new session with it."""
        self._sessions[neighbour] += 1
        self.algorithm.forget(neighbour)
        if neighbour in self._accepted:
            self._accepted[neighbour] = 0

    def run_round(self) -> None:
        post = self._links.post
        sessions = self._sessions
        for neighbour, data in self.algorithm.send(self._neighbours):
            post(neighbour, Share(session=sessions[neighbour], data=data))

    def receive(self, peer: Peer, share: Share) -> None:
        sender = peer.sender
        if peer.seq <= self._accepted.get(sender, peer.seq):
            return  # repeated, overtaken, or not from a present neighbour
        self._accepted[sender] = peer.seq
        if share.session != self._sessions[sender]:
            if share.session < self._sessions[sender]:
                return
            self._sessions[sender] = share.session
            self.algorithm.forget(sender)
        reply = self.algorithm.receive(sender, share.data)
        if reply is not None:
            self._links.post(sender, Share(session=share.session, data=reply))
