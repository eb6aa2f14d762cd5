"""Delivery between agents over links that lose, repeat and reorder messages.

Only the newest message of each kind matters, so that is all that is kept and resent: memory is bounded
however long a neighbour stays away.
"""

from voltswarm.broker.messages import Ack, Body, Hello, Peer
from voltswarm.broker.topics import Addressed

# At 30% loss each way, a live neighbour misses this many tries about once in a million.
TRIES_UNTIL_DOWN = 20
_TRIES_UNTIL_SLOW = 80  # a long burst of loss looks like death, so keep trying hard for a while
_ROUNDS_BETWEEN_PROBES = 10


class Links:
    def __init__(self, bus: str, boot: int, round_period: float) -> None:
        self.outbox: list[Addressed] = []
        self.down: set[str] = set()
        self.boots: dict[str, int] = {}
        self.unanswered: dict[str, int] = {}
        self.seq = 0
        self._bus, self._boot, self._round = bus, boot, round_period
        self._latest: dict[tuple[str, type], Body] = {}
        self._pending: dict[tuple[str, type], tuple[Peer, float]] = {}
        self._accepted: dict[tuple[str, type], int] = {}

    @property
    def busy(self) -> bool:
        return bool(self._pending)

    def post(self, to: str, body: Body) -> Peer:
        """Send once, with no acknowledgement."""
        self.seq += 1
        peer = Peer(self._bus, self._boot, self.seq, body)
        self.outbox.append((to, peer))
        return peer

    def send(self, to: str, body: Body, now: float) -> None:
        """Send until acknowledged, unless the neighbour has just this already."""
        key = to, type(body)
        if self._latest.get(key) != body:
            self._latest[key] = body
            self._pending[key] = self.post(to, body), now

    def probe(self, to: str, now: float) -> None:
        """Find out whether a neighbour is alive."""
        if (to, Hello) not in self._pending:
            self._pending[to, Hello] = self.post(to, Hello()), now

    def retry(self, now: float) -> list[str]:
        """Resend what is overdue, and return the neighbours that now count as down."""
        asked: dict[str, None] = {}
        for key, (peer, sent) in self._pending.items():
            slow = self.unanswered.get(key[0], 0) >= _TRIES_UNTIL_SLOW
            wait = self._round * (_ROUNDS_BETWEEN_PROBES if slow else 1)
            if not 0 <= now - sent < 0.999 * wait:
                self._pending[key] = peer, now
                self.outbox.append((key[0], peer))
                asked[key[0]] = None
        for to in asked:
            self.unanswered[to] = self.unanswered.get(to, 0) + 1
        lost = [to for to in asked if self.unanswered[to] >= TRIES_UNTIL_DOWN and to not in self.down]
        self.down.update(lost)
        return lost

    def revive(self, neighbour: str) -> bool:
        """Note that a neighbour spoke, and return whether it had counted as down."""
        del self.unanswered[neighbour]
        was_down = neighbour in self.down
        self.down.discard(neighbour)
        return was_down

    def restarted(self, neighbour: str, now: float) -> None:
        """A neighbour has lost its state, so it needs our newest messages again."""
        self._accepted = {key: seq for key, seq in self._accepted.items() if key[0] != neighbour}
        for key, body in self._latest.items():
            if key[0] == neighbour:
                self._pending[key] = self.post(neighbour, body), now

    def acknowledged(self, sender: str, ack: Ack) -> None:
        if ack.boot == self._boot:
            for key, (peer, _) in self._pending.items():
                if peer.seq == ack.seq and key[0] == sender:
                    del self._pending[key]
                    return

    def accept(self, peer: Peer) -> bool:
        """Acknowledge a message, and return whether it is newer than the last of its kind."""
        self.post(peer.sender, Ack(peer.boot, peer.seq))
        key = peer.sender, type(peer.body)
        if peer.seq <= self._accepted.get(key, 0):
            return False
        self._accepted[key] = peer.seq
        return True
