"""The quick stage on a balanced feeder: one pass up and one down.

1. `Subtree` goes up. With its children's reports in, an agent tests its readings against theirs, and
   describes all that it feeds by one supply curve.
2. `Result` goes down. The substation reads the loading off the curves, tests the voltages against the line
   data, and says whether anything is in doubt. Every agent passes that on.

A grid with several substations has one `Result` for all: each further substation sends its own to the
first, as a `Substation`.

Every message names its sample and is used for that sample alone. Each step is worked out anew from the
newest messages whenever one changes, so repetition, reordering and a restarted neighbour need no special
care.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import TypeVar

from msgspec.structs import asdict, replace

from voltswarm.agents.checks.closure import ClosureTest
from voltswarm.agents.checks.limits import own_breach
from voltswarm.agents.checks.line import has_same_data
from voltswarm.agents.checks.local import measured, own_totals
from voltswarm.agents.config import AgentConfig
from voltswarm.agents.links import Links
from voltswarm.agents.monitors.base import Outlook
from voltswarm.agents.monitors.curve.branch import branch
from voltswarm.agents.monitors.curve.substation import substation_result
from voltswarm.agents.monitors.curve.subtree import subtree_report
from voltswarm.agents.roll import Roll
from voltswarm.broker.messages import Body, Result, Substation, Subtree, Suspect, Totals
from voltswarm.estimation.verdict import bounds_around
from voltswarm.estimation.zones.zone import Channel

_Part = TypeVar("_Part", Subtree, Result)
_bounds_around = lru_cache(1)(bounds_around)  # the agents in one process all ask about the same result


class CurveMonitor:
    def __init__(self, config: AgentConfig, links: Links) -> None:
        self._config = config
        self._links = links
        self._children = {line.to: line for line in config.lines}
        self._below = [*self._children, *config.further_substations]
        self._roll = Roll(self._below)
        self._above = config.feed.to if config.feed else config.first_substation
        self._takes_part = config.exact or config.detection
        self._closure = ClosureTest(config.noise)
        self._sample = 0
        self._state = measured(config, {})
        self._terms_due = False
        self._reports: dict[str, Subtree] = {}
        self._substations: dict[str, Result] = {}
        self._keep(None)
        self._reported: tuple[str, ...] | None = None  # who was down at the last report; None if one is due

    def _keep(self, result: Result | None) -> None:
        """Of any sample. What follows from it is asked for with every message, and so is kept ready."""
        self._result = result
        self._present_result = self._current(result)
        self.finished = self._present_result is not None or not self._takes_part
        self.in_doubt = self._present_result is not None and self._present_result.doubtful
        self.goes_on = self.in_doubt or (self._present_result is not None and self._present_result.ahead)

    def begin(self, sample: int, values: Mapping[Channel, float], fresh: bool, now: float) -> None:
        self._sample = sample
        # A result that came before the sample began cannot rest on this bus's reading.
        self._keep(None if fresh else self._result)
        self._state = measured(self._config, values)
        self._terms_due = True
        self._reported = None
        self._pass_result_on(now)

    def receive(self, sender: str, body: Body, now: float) -> bool:
        if type(body) is Subtree and sender in self._children:
            self._reports[sender] = body
        elif type(body) is Substation and sender in self._config.further_substations:
            self._substations[sender] = body
        elif type(body) is Result and sender == self._above:
            self._keep(body)
            self._pass_result_on(now)
            return self.goes_on
        else:
            return False
        self._reported = None
        if body.sample > self._sample:
            self._keep(None)  # if it is our clock that is slow, the result mixes two samples
        return body.sample == self._sample

    def awaited(self) -> list[str]:
        silent = self._silent_below()
        # Only a probe can show that the agent above has died after it took our report.
        if self._above is not None and not self.finished and self._above not in self._links.down:
            silent.append(self._above)
        return silent

    def advance(self, patient: bool, now: float) -> Totals | None:
        # A silent child holds the report back, or each late agent would start a pass of its own.
        if self._takes_part and self._roll.is_complete(self._is_settled):
            down = tuple(self._links.down)
            if down != self._reported:
                self._reported = down
                self._report(now)
        if not self._terms_due:
            return None
        self._terms_due = False
        config = self._config
        state = self._state
        judged = int(config.feed is not None and state.v is not None)
        return own_totals(config, state, self._sample, judged, own_breach(config, state))

    def outlook(self) -> Outlook:
        config = self._config
        voltage = None if self._state.v is None else self._state.v**0.5 / config.ratio
        result = self._present_result
        # A result without a deviation rests on readings that failed a test, and says nothing.
        if result is None or result.deviation is None or not config.exact:
            return Outlook(voltage=voltage, suspects=self._suspects())
        return Outlook(
            voltage=voltage,
            suspects=self._suspects(),
            loading=result.loading,
            bounds=_bounds_around(result.loading, result.deviation, result.misfit),
            whole=result.complete,
            vsi=None if result.log_det is None else result.log_det / config.total_lines,
            weakest=result.weakest,
            headroom=max(1 / result.loading - 1, 0.0) * result.load
            if result.loading and result.load > 0
            else None,
        )

    def _suspects(self) -> tuple[Suspect, ...]:
        """The one finding that needs no fit: the two ends of a line hold different data for it."""
        for bus, report in self._reports.items() if self._config.detection else ():
            if report.sample == self._sample and not has_same_data(self._children[bus], report):
                return (Suspect(self._config.bus, "impedance"),)
        return ()

    def _current(self, part: _Part | None) -> _Part | None:
        return part if part is not None and part.sample == self._sample else None

    def _silent_below(self) -> list[str]:
        if not self._takes_part:
            return []
        return [bus for bus in self._below if not self._is_settled(bus)]

    def _is_settled(self, bus: str) -> bool:
        """Whether an agent below has reported on this sample, or is not waited for."""
        part = self._reports.get(bus) or self._substations.get(bus)
        return (part is not None and part.sample == self._sample) or bus in self._links.down

    def _report(self, now: float) -> None:
        config = self._config
        state = self._state
        parts = []
        for flow in state.flows:
            parts.append(branch(config, state, flow, self._current(self._reports.get(flow.line.to))))
        if config.feed:
            report = subtree_report(config, config.feed, state, parts, self._sample)
            self._links.send(config.feed.to, report, now)
        cut_off = self._is_cut_off()
        if config.feed and not cut_off:
            return
        others = [self._current(self._substations.get(bus)) for bus in config.further_substations]
        result = substation_result(config, state.v, parts, others, self._sample, self._closure)
        if config.first_substation is not None:
            self._links.send(config.first_substation, Substation(**asdict(result)), now)
        if cut_off:
            # A part that is cut off has a lower estimate of its own, at the voltage measured at its top.
            self._keep(replace(result, complete=False, doubtful=config.detection or result.regulated))
            self._pass_result_on(now)
        elif self._above is None:
            self._keep(result)
            self._pass_result_on(now)

    def _is_cut_off(self) -> bool:
        """Whether the agent above has fallen silent before it sent this sample's whole result."""
        if self._above not in self._links.down:
            return False
        result = self._present_result
        return not (result and result.complete)

    def _pass_result_on(self, now: float) -> None:
        if result := self._present_result:
            for bus in self._below:
                self._links.send(bus, result, now)
