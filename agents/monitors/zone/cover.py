"""Covering for a dead agent, so that the passes go on across its zone.

An agent holds the zones just below its own as well. When the agent of one falls silent, it runs that zone's
monitor itself, as a *stand-in* with no readings. The fit then has the zone's loads from the flows around it
and from the model, so the loading goes on, with a wider bound. The agents below the dead one find their
parent silent too, and send to its parent instead.

Two dead agents in a row, or a dead substation, leave a gap that nobody covers.
"""

from collections import deque
from collections.abc import Mapping

from msgspec import UNSET
from msgspec.structs import replace

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.links import Links
from voltswarm.agents.monitors.base import Outlook
from voltswarm.agents.monitors.zone.monitor import Send, ZoneMonitor
from voltswarm.broker.messages import Body, Down, Outcome, Totals
from voltswarm.estimation.zones.zone import TIME_OF_DAY, Channel
from voltswarm.grid.breach import worst_breach


class CoveringMonitor:
    def __init__(self, config: AgentConfig, links: Links) -> None:
        self._config = config
        self._links = links
        zone = config.zone
        self._parent = zone.parent
        self._above = zone.parent  # whoever runs the parent's zone now
        self._own = ZoneMonitor(config, zone, self._sender(config.bus))
        self._stand_ins: dict[str, ZoneMonitor] = {}
        self._covered = {child.bus: child for child in config.covers}
        self._parent_of = {bus: child.bus for child in config.covers for bus in child.below}
        self._from_below: dict[tuple[str, type], Body] = {}  # the newest from the zones two steps down
        self._within: deque[tuple[str, str, Body]] = deque()  # sender, receiver and body, inside this agent
        self._terms: dict[str, Totals] = {}
        self._sample = 0
        self._unread: dict[Channel, float] = {}  # what a stand-in has for readings

    @property
    def finished(self) -> bool:
        return self._own.finished

    @property
    def has_estimate(self) -> bool:
        return self._own.has_estimate

    def begin(self, sample: int, values: Mapping[Channel, float], fresh: bool, now: float) -> None:
        self._sample = sample
        self._terms.clear()
        self._unread = {TIME_OF_DAY: values[TIME_OF_DAY]} if TIME_OF_DAY in values else {}
        self._own.begin(sample, values, now)
        for stand_in in self._stand_ins.values():
            stand_in.begin(sample, self._unread, now)

    def expect(self, sample: int) -> None:
        """A sample has begun, whose passes may follow."""
        self._own.expect(sample)

    def is_under_way(self, now: float) -> bool:
        return self._own.is_under_way(now)

    def receive(self, sender: str, body: Body, now: float) -> bool:
        self._follow_links(now)
        if sender in self._parent_of:
            self._from_below[sender, type(body)] = body
            stand_in = self._stand_ins.get(self._parent_of[sender])
            if stand_in is None:
                self._links.probe(self._parent_of[sender], now)  # the sender has found it silent
                return False
            return stand_in.receive(sender, body, now)
        if type(body) in (Down, Outcome):
            return (
                self._parent is not None
                and sender == self._above
                and self._own.receive(self._parent, body, now)
            )
        return self._own.receive(sender, body, now)

    def awaited(self) -> list[str]:
        silent = [bus for monitor in (self._own, *self._stand_ins.values()) for bus in monitor.awaited()]
        # Only a probe can show that the agent above has died after it took our report.
        if self._above is not None and not self.finished:
            silent.append(self._above)
        return [bus for bus in silent if bus not in self._links.down]

    def advance(self, patient: bool, now: float) -> Totals | None:
        self._follow_links(now)
        if not self._stand_ins:
            return self._own.advance(patient, now)
        monitors = {**self._stand_ins, self._config.bus: self._own}
        news = False
        while True:
            for bus, monitor in monitors.items():
                if terms := monitor.advance(patient, now):
                    self._terms[bus] = terms
                    news = True
            if not self._within:
                return self._joined_terms() if news else None
            while self._within:
                sender, receiver, body = self._within.popleft()
                monitors[receiver].receive(sender, body, now)

    def outlook(self) -> Outlook:
        own = self._own.outlook()
        covered = [action for each in self._stand_ins.values() for action in each.outlook().actions]
        return replace(own, actions=(*own.actions, *covered)) if covered else own

    def _joined_terms(self) -> Totals | None:
        """VSIA is of measured lines only, but a covered zone's operating limits count."""
        own = self._terms.get(self._config.bus)
        if own is None:
            return None
        parts = self._terms.values()
        breach = worst_breach(part.breach or None for part in parts)
        return replace(own, judged=sum(part.judged or 0 for part in parts), breach=breach or UNSET)

    def _follow_links(self, now: float) -> None:
        """Take over from neighbours that have fallen silent, and give way to those that are back."""
        down = self._links.down
        if not (down or self._stand_ins) and self._above is self._parent:
            return
        above = self._parent
        if above in down and self._config.second_above is not None:
            above = self._config.second_above
        if above != self._above:
            self._above = above
            self._own.start_again()
        for bus, config in self._covered.items():
            if bus in down and bus not in self._stand_ins:
                self._take_over(config, now)
            elif bus in self._stand_ins and bus not in down:
                del self._stand_ins[bus]
                self._terms.pop(bus, None)
                self._within = deque(each for each in self._within if bus not in each[:2])
                self._own.forget(bus)

    def _take_over(self, config: AgentConfig, now: float) -> None:
        stand_in = ZoneMonitor(config, config.zone, self._sender(config.bus))
        self._stand_ins[config.bus] = stand_in
        self._own.forget(config.bus)
        stand_in.begin(self._sample, self._unread, now)
        for (sender, _), body in self._from_below.items():
            if self._parent_of[sender] == config.bus:
                stand_in.receive(sender, body, now)

    def _sender(self, bus: str) -> Send:
        def send(to: str, body: Body, now: float) -> None:
            if to == self._config.bus or to in self._stand_ins:
                self._within.append((bus, to, body))
            elif to == self._parent and self._above is not None:
                self._links.send_urgently(self._above, body, now)
            else:
                self._links.send_urgently(to, body, now)

        return send
