"""The monitor of a balanced feeder with a meter at every bus: a quick look, and a thorough one on any doubt.

The *quick* stage is one pass of supply curves. It takes the readings as they are, and tests them on the way.
Its loading stands only if every reading is there and alive, all agree, and the voltages fall as the line
data says. That is so in nearly every sample of a healthy feeder.

Otherwise its result tells every agent to go on to the *thorough* stage, in which each bus is a zone. Those
passes find and mend bad readings, fit the line data, and follow generators that hold a voltage. They take
dozens of times as long.

They also follow a sound quick pass where there is more to work out: contingencies, the headroom with
generation, or advice. Then they add those, and the quick loading stands.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from msgspec.structs import replace

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.links import Links
from voltswarm.agents.monitors.base import Outlook
from voltswarm.agents.monitors.curve.monitor import CurveMonitor
from voltswarm.broker.messages import Body, Down, Opening, Outcome, Totals, Up
from voltswarm.estimation.verdict import NO_BOUND
from voltswarm.estimation.zones.orders import Ahead
from voltswarm.estimation.zones.zone import Channel

if TYPE_CHECKING:
    from voltswarm.agents.monitors.zone.cover import CoveringMonitor

_THOROUGH_BODIES = frozenset({Opening, Down, Up, Outcome})
_NOT_KNOWN = Ahead(name="", loading=None, low=0.0, high=NO_BOUND)


class StagedMonitor:
    def __init__(self, config: AgentConfig, links: Links) -> None:
        self._config = config
        self._links = links
        self._quick = CurveMonitor(config, links)
        self._thorough: CoveringMonitor | None = None  # built when it is first needed
        self._begun = False  # whether that has the present reading
        self._early: list[tuple[str, Body]] = []  # its messages from before it was built
        self._sample = 0
        self._values: Mapping[Channel, float] = {}

    @property
    def _active(self) -> "CoveringMonitor | None":
        return self._thorough if self._begun and self._quick.goes_on else None

    @property
    def finished(self) -> bool:
        if self._quick.goes_on:
            return self._active is not None and self._active.finished
        return self._quick.finished

    def begin(self, sample: int, values: Mapping[Channel, float], fresh: bool, now: float) -> None:
        self._sample = sample
        self._values = values
        self._begun = False
        self._quick.begin(sample, values, fresh, now)
        if self._thorough is not None:
            self._thorough.expect(sample)

    def receive(self, sender: str, body: Body, now: float) -> bool:
        if type(body) not in _THOROUGH_BODIES:
            return self._quick.receive(sender, body, now)
        if self._thorough is not None:
            return self._thorough.receive(sender, body, now)
        self._early = [(bus, old) for bus, old in self._early if (bus, type(old)) != (sender, type(body))]
        self._early.append((sender, body))
        return False

    def awaited(self) -> list[str]:
        return (self._active or self._quick).awaited()

    def advance(self, patient: bool, now: float) -> Totals | None:
        terms = self._quick.advance(patient, now)
        if not self._quick.goes_on:
            if self._thorough is not None and self._thorough.is_under_way(now):
                self._thorough.advance(patient, now)  # an earlier sample's passes, on slow links
            return terms
        thorough = self._thorough or self._build_thorough(now)
        if not self._begun:
            self._begun = True
            thorough.begin(self._sample, self._values, True, now)
        # Its terms replace the quick stage's once the readings have been checked.
        checked = thorough.advance(patient, now)
        return checked if self._quick.in_doubt and thorough.has_estimate else terms

    def outlook(self) -> Outlook:
        quick = self._quick.outlook()
        if self._thorough is None or (self._quick.finished and not self._quick.goes_on):
            return replace(quick, ahead=_NOT_KNOWN) if self._quick.goes_on else quick
        thorough = self._thorough.outlook()
        if self._quick.goes_on and not self._quick.in_doubt:
            return _with_more(quick, thorough)
        suspects = tuple(dict.fromkeys(quick.suspects + thorough.suspects))
        # Without a conclusion, the quick stage may still have a sound part that proves danger.
        if thorough.whole or thorough.collapsed:
            return replace(thorough, suspects=suspects)
        return replace(quick, suspects=suspects, failure=thorough.failure, whole=False)

    def _build_thorough(self, now: float) -> "CoveringMonitor":
        from voltswarm.agents.monitors.zone.cover import CoveringMonitor

        self._thorough = CoveringMonitor(self._config, self._links)
        for sender, body in self._early:
            self._thorough.receive(sender, body, now)
        self._early.clear()
        return self._thorough


def _with_more(quick: Outlook, thorough: Outlook) -> Outlook:
    if not thorough.whole or thorough.late_sample is not None:
        # An earlier sample's contingency can warn, but it bounds nothing now.
        ahead = replace(thorough.ahead or _NOT_KNOWN, high=NO_BOUND)
        failure = thorough.failure if thorough.late_sample is None else "late"
        return replace(quick, ahead=ahead, headroom=None, failure=failure)
    return replace(
        quick,
        ahead=thorough.ahead,
        headroom=thorough.headroom,
        is_relieved=thorough.is_relieved,
        awaits_advice=thorough.awaits_advice,
        advice=thorough.advice,
        actions=thorough.actions,
    )
