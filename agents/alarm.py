"""An agent's verdict. Any evidence can raise an alarm; only whole and fresh evidence can say "safe"."""

from typing import NamedTuple

from voltswarm.agents.config import AlarmRule
from voltswarm.broker.messages import Basis, State

_LEVELS: tuple[State, State, State] = ("safe", "warning", "critical")


class Evidence(NamedTuple):
    voltage: float | None
    collapsed: bool
    loading: float | None
    loading_whole: bool  # no part is missing; otherwise it is a lower estimate
    vsia: float | None
    vsia_whole: bool


def judge(rule: AlarmRule, evidence: Evidence, previous: State) -> tuple[State, Basis]:
    held = _LEVELS.index(previous) if previous in _LEVELS else 0

    def level(stress: float | None, limits: tuple[float, float], margin: float) -> int:
        if stress is None:
            return 0
        return sum(stress >= limit - margin * (held > k) for k, limit in enumerate(limits))

    basis: Basis = rule.method
    by_loading = level(evidence.loading, rule.loading, rule.hysteresis) if basis == "loading" else 0
    if basis == "undervoltage":
        whole = evidence.voltage is not None
        raised = int(evidence.voltage is not None and evidence.voltage < rule.undervoltage)
    elif basis == "loading" and evidence.loading is not None and evidence.loading_whole:
        whole, raised = True, by_loading
    else:
        # VSIA's thresholds fit one pattern of load, so it cannot vouch for a loading that went missing.
        basis, whole = "vsia", evidence.vsia_whole and (basis == "vsia" or evidence.loading_whole)
        depth = None if evidence.vsia is None else -evidence.vsia
        # The same relative hysteresis as on loading.
        margin = abs(rule.vsia[0]) * rule.hysteresis / rule.loading[0]
        raised = max(level(depth, (-rule.vsia[0], -rule.vsia[1]), margin), by_loading)
    if evidence.collapsed:
        return "critical", basis
    return (_LEVELS[raised] if raised or whole else "unknown"), basis
