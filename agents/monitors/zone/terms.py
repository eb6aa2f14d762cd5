"""The VSIA terms of the lines that leave a zone's meter.

In three phases each term is measured against the voltage with no load, and the agent that reads a regulator
or capacitor takes off its boost for the whole feeder. stability/vsi/phases.py says why.
"""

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
        self._boosts = [(boost, places[Channel("control", boost.control)]) for boost in config.boosts]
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
                total += fsum(logarithms) / len(phases) - line.no_load
                lines += 1
        boost = self._boost(values)
        if boost is None:  # the lines are withheld, so that the mean does not pass for whole
            return Totals(total=0.0, lines=0, collapsed=collapsed, oldest=sample)
        return Totals(total=total - boost, lines=lines, collapsed=collapsed, oldest=sample)

    def _boost(self, values: Sequence[float | None]) -> float | None:
        """None if a control's setting is not known."""
        total = 0.0
        for boost, place in self._boosts:
            setting = values[place]
            if setting is None or (boost.is_regulator and not setting > 0):
                return None
            if boost.is_regulator:
                total += boost.gain * log(setting / boost.nominal)
            else:
                total += boost.gain * (setting - boost.nominal)
        return total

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
