"""An agent's verdict. Both "safe" and an alarm have to be earned; anything else is "unknown".

By the loading, "safe" needs all of the feeder, and the upper bound below the critical level. An alarm needs
the loading, or that of a sound part of the feeder, at its level, or a contingency at the critical one.
Passes that ended late can alarm, but never say "safe". The other two methods are there for
comparison, and judge VSIA or the bus's own voltage as they find it.
"""

from voltswarm.agents.config import AgentConfig, AlarmRule
from voltswarm.agents.consensus.agreement import Agreed
from voltswarm.agents.monitors.base import Outlook
from voltswarm.broker.messages import Basis, State
from voltswarm.estimation.verdict import LEVELS, verdict_of
from voltswarm.estimation.zones.orders import Cause


def judge(config: AgentConfig, outlook: Outlook, agreed: Agreed, previous: State) -> tuple[State, Basis]:
    """The state, and what it rests on. A level that was reached in the `previous` sample clears lower."""
    rule = config.alarm
    held = LEVELS.index(previous) if previous in LEVELS else 0
    basis: Basis = "vsia" if rule.method == "loading" and not config.exact else rule.method
    # A term with no logarithm may come from one bad reading. Where readings are checked, that is found out.
    checked = outlook.outranks_vsia or (config.detection and basis == "loading")
    if outlook.collapsed or (agreed.collapsed and not checked):
        return "critical", basis
    if basis == "undervoltage":
        return _by_voltage(rule, outlook.voltage), basis
    if basis == "vsia":
        return _by_vsia(rule, agreed, held), basis
    if outlook.bounds is None:
        return "unknown", basis
    level = _level(outlook.loading or 0.0, rule.loading, rule.hysteresis, held)
    is_current = outlook.whole and outlook.late_sample is None
    hysteresis = rule.hysteresis if held else 0.0
    return verdict_of(level, outlook.bounds, rule.loading, is_current, outlook.ahead, hysteresis), basis


def cause_of(rule: AlarmRule, outlook: Outlook, basis: Basis) -> Cause:
    """Of the state "unknown"."""
    if basis != "loading":
        return "silence"
    if outlook.late_sample is not None:
        return "late"
    if outlook.bounds is None or not outlook.whole:
        return outlook.failure
    warning, critical = rule.loading
    ahead = outlook.ahead
    if (outlook.loading or 0.0) >= warning or (ahead and (ahead.loading or 0.0) >= critical):
        return "unproved alarm"
    if outlook.bounds.high >= critical:
        return outlook.bounds.cause
    if ahead and ahead.high >= 1:
        return "contingency" if ahead.name else outlook.failure
    return "unproved alarm"  # one that is held from the sample before


def judge_by_consensus(rule: AlarmRule, agreed: Agreed, previous: State) -> State:
    """The state by VSIA alone. It scores the algorithm, so one that has not converged earns no alarm."""
    if agreed.collapsed:
        return "critical"
    if agreed.astray:
        return "unknown"
    return _by_vsia(rule, agreed, LEVELS.index(previous) if previous in LEVELS else 0)


def _by_voltage(rule: AlarmRule, voltage: float | None) -> State:
    if voltage is None:
        return "unknown"
    return "warning" if voltage < rule.undervoltage else "safe"


def _by_vsia(rule: AlarmRule, agreed: Agreed, held: int) -> State:
    if agreed.vsia is None:
        return "unknown"
    warning, critical = rule.vsia
    hysteresis = abs(warning) * rule.hysteresis / rule.loading[0]  # the same share as on the loading
    level = _level(-agreed.vsia, (-warning, -critical), hysteresis, held)
    return LEVELS[level] if level or agreed.whole else "unknown"


def _level(stress: float, limits: tuple[float, float], hysteresis: float, held: int) -> int:
    """How many of the limits the stress has reached."""
    warning, critical = limits
    if held >= 1:
        warning -= hysteresis
    if held >= 2:
        critical -= hysteresis
    return (stress >= warning) + (stress >= critical)
