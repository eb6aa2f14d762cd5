"""One bus's electrical state, and the VSIA terms that follow from it.

Values are per unit and referred to the substation's side of any transformer. As in the branch-flow equations,
v is a squared voltage, s a complex power and l a squared current.
"""

from collections.abc import Mapping
from math import log

from msgspec import UNSET, Struct

from voltswarm.agents.config import AgentConfig, Line
from voltswarm.broker.messages import Totals
from voltswarm.estimation.zones.zone import Channel, bus_channels, line_channels
from voltswarm.grid.breach import Breach

_VOLTAGE, _P, _Q = bus_channels("")
_NO_SHUNT = (0.0, 0.0)
LARGEST = 1e12  # well inside what messages may carry


class Flow(Struct, gc=False):
    """What enters a line at this bus: power and squared current."""

    line: Line
    s: complex | None
    l: float | None

    def series(self, v: float) -> tuple[complex, float] | None:
        """The power and squared current in the series impedance: the readings less this end's charging."""
        if self.s is None or self.l is None:
            return None
        y = self.line.end_admittance
        if not y:
            return self.s, self.l
        s = self.s - y.conjugate() * v
        l = self.l - 2 * (y * self.s).real + abs(y) ** 2 * v
        return s, l


class LocalState(Struct, gc=False):
    """What a bus reads. None is a value that is missing."""

    v: float | None
    demand: complex | None
    flows: list[Flow]
    ahead: bool = False  # the bus may have generation, or has relief on


def measured(config: AgentConfig, values: Mapping[Channel, float]) -> LocalState:
    """The state as the sensors give it."""
    flows = []
    for line in config.lines:
        p_channel, q_channel, current_channel = line_channels("", line.to)
        s = _power(values.get(p_channel), values.get(q_channel))
        current = values.get(current_channel)
        l = None if current is None else (current / config.ratio) ** 2
        flows.append(Flow(line, s, l))
    voltage = values.get(_VOLTAGE)
    v = None if voltage is None else (voltage * config.ratio) ** 2
    return LocalState(v, _power(values.get(_P), values.get(_Q)), flows, config.zone.may_give(values))


def _power(p: float | None, q: float | None) -> complex | None:
    if p is None or q is None:
        return None
    return complex(p, q)


def own_intake(config: AgentConfig, state: LocalState) -> tuple[tuple[float, float] | None, float]:
    """The power that the bus takes from the line that feeds it, by its own readings, and its variance.

    The power is None if a reading is missing or absurd.
    """
    if not state.v or state.demand is None:
        return None, 0.0
    noise = config.noise
    intake = state.demand
    variance = (noise.power * abs(state.demand)) ** 2
    for flow in state.flows:
        if flow.s is None:
            return None, 0.0
        intake += flow.s
        variance += (noise.power * abs(flow.s)) ** 2
    if config.shunt != _NO_SHUNT:
        shunt_power = complex(*config.shunt).conjugate() * state.v
        intake += shunt_power
        variance += (2 * noise.voltage * abs(shunt_power)) ** 2
    if abs(intake) < LARGEST and variance < LARGEST:
        return (intake.real, intake.imag), variance
    return None, 0.0


def term_argument(config: AgentConfig, flow: Flow, v: float) -> float | None:
    """The d whose logarithm is a line's VSIA term. None if a reading is missing."""
    series = flow.series(v)
    if series is None:
        return None
    s, l = series
    r = flow.line.r
    x = flow.line.x
    path_r, path_x = config.path
    return v - 2 * (r * s.real + x * s.imag) - 2 * l * (r * path_r + x * path_x)


def own_totals(
    config: AgentConfig, state: LocalState, sample: int, judged: int = 0, breach: Breach | None = None
) -> Totals:
    """The sum of the VSIA terms ln d over this bus's lines.

    A term with no logarithm counts as collapsed instead, and so does a blacked-out bus.
    `judged` and `breach` are what the bus has found of its operating limits.
    """
    total = 0.0
    lines = 0
    collapsed = int(state.v == 0)
    for flow in state.flows:
        if not state.v or (d := term_argument(config, flow, state.v)) is None:
            continue
        if d > 0:
            total += log(d)
            lines += 1
        else:
            collapsed += 1
    return Totals(total, lines, collapsed, sample, judged=judged, breach=breach or UNSET)
