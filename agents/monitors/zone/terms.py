"""The VSIA terms of the lines that leave a zone's meter."""

from collections.abc import Sequence
from math import fsum, log
from typing import NamedTuple

from voltswarm.agents.checks.local import Flow, term_argument
from voltswarm.agents.config import AgentConfig, Line
from voltswarm.broker.messages import Totals
from voltswarm.estimation.zones.zone import Channel, Zone, line_channels


class _Phase(NamedTuple):
    """The places of one conductor's readings."""

    voltage: int
    p: int
    q: int
    current: int


class ZoneTerms:
    """A line's term is the mean over its phases, each taken as if all three carried what it does."""

    def __init__(self, config: AgentConfig, zone: Zone, channels: Sequence[Channel]) -> None:
        self._config = config
        self._phases = zone.phases
        places = {channel: place for place, channel in enumerate(channels)}
        self._lines: list[tuple[Line, list[_Phase]]] = []
        for line in config.lines:
            keys = [outlet.key for outlet in zone.outlets if outlet.to == line.to and outlet.live]
            phases = [[Channel("voltage", key), *line_channels(key, line.to)] for key in keys]
            if phases and all(channel in places for phase in phases for channel in phase):
                self._lines.append((line, [_Phase(*(places[each] for each in phase)) for phase in phases]))

    def totals(self, values: Sequence[float | None], sample: int) -> Totals:
        """`values` are those of the channels."""
        total = 0.0
        lines = 0
        collapsed = 0
        for line, phases in self._lines:
            logarithms = []
            for phase in phases:
                argument = self._argument(line, phase, values)
                if argument is None:
                    continue
                if not argument > 0:
                    collapsed += 1
                    break
                logarithms.append(log(argument))
            if len(logarithms) == len(phases):
                total += fsum(logarithms) / len(phases)
                lines += 1
        return Totals(total=total, lines=lines, collapsed=collapsed, oldest=sample)

    def _argument(self, line: Line, phase: _Phase, values: Sequence[float | None]) -> float | None:
        voltage = values[phase.voltage]
        p = values[phase.p]
        q = values[phase.q]
        current = values[phase.current]
        if voltage is None or p is None or q is None or current is None:
            return None
        if not voltage:
            return 0.0
        current *= self._phases
        flow = Flow(line, self._phases * complex(p, q), current * current)
        return term_argument(self._config, flow, voltage * voltage)
