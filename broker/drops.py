"""Counting the messages that a client drops, and telling its operator why."""

import logging
from collections import Counter

# What most often lies behind a reason, for when the caller knows nothing better.
_LIKELY_CAUSES = {
    "forged": "its type or sender is not the one that its topic names",
    "retained": "it was published with the retain flag, so it may be old",
    "replayed": "it came before; a few are normal, since agents repeat themselves",
    "duplicate": "it came before; a few are normal after a lost connection",
    "late": "its sample was over; a machine or the network was slow or down, or a clock is wrong",
    "future": "the sender's clock is ahead of this one",
    "far-future": "the sender's clock is ahead of this one",
    "stranger": "the sender is not a neighbour; its folder may be from another deployment",
    "unknown bus": "the grid has no such bus; its folder may be from another deployment",
    "misaddressed": "it is not meant for this client",
    "offline": "it was not connected to the broker; a few are normal at the start",
    "stale": "a verdict was two samples old before it could be sent; this process or the broker was held up",
    "overflow": "the queue was full, because the broker was away or slow",
}
_PARTS = {"unused key": "a key", "frozen": "a value"}  # reasons that spare the rest of the message
_MOST_LOGGED = 10_000  # pairs of reason and sender, so that no sender can fill the memory
_LONGEST_CAUSE = 300
_log = logging.getLogger("voltswarm")


class Drops:
    """Counts drops by their reason, and logs the first for each reason and sender."""

    def __init__(self, receiver: str) -> None:
        self.counts: Counter[str] = Counter()
        self.causes: dict[str, str] = {}  # the latest for each reason
        self._receiver = receiver
        self._logged: set[tuple[str, str, str | None]] = set()

    def count(self, reason: str, sender: str, cause: str | None = None, times: int = 1) -> None:
        self.counts[reason] += times
        self.explain(reason, sender, cause)

    def explain(self, reason: str, sender: str, cause: str | None = None) -> None:
        """For a drop that is counted elsewhere."""
        text = printable(f"from {sender}: {cause or _LIKELY_CAUSES.get(reason, reason)}")
        self.causes[reason] = text
        kind = reason, sender, text if reason == "unused key" else None  # each key is a mistake of its own
        if kind not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(kind)
            _log.warning(
                "%s: dropped %s (%s) %s", self._receiver, _PARTS.get(reason, "a message"), reason, text
            )


def printable(text: str) -> str:
    """Text that may hold a sender's own, made short and safe for one line of a log or a terminal."""
    text = text[:_LONGEST_CAUSE]
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else "?" for letter in text)
