"""What a zone's monitor holds, once the substation's outcome has reached it."""

from msgspec.structs import replace

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.monitors.base import Outlook
from voltswarm.broker.messages import Outcome, Suspect
from voltswarm.estimation.passes.zone_solver import ZoneSolver
from voltswarm.estimation.verdict import bounds_of
from voltswarm.estimation.zones.orders import Conclusion

_QUICK_MARGIN = 0.02  # by which the quick pass's loading may be the higher one


def outlook_of(config: AgentConfig, solver: ZoneSolver, outcome: Outcome | None) -> Outlook:
    suspects = tuple(Suspect(config.bus, quantity) for quantity in solver.suspects())
    own = Outlook(voltage=solver.lowest_voltage(), suspects=suspects)
    if outcome is None:
        return own
    conclusion = outcome.conclusion
    if not (conclusion.whole and config.exact):
        return replace(own, collapsed=conclusion.collapsed, failure=conclusion.failure)
    weakest = conclusion.weakest
    return replace(
        own,
        loading=conclusion.loading,
        bounds=bounds_of(conclusion),
        collapsed=conclusion.collapsed,
        whole=True,
        outranks_vsia=True,
        line_factor=conclusion.line_factor,
        vsi=conclusion.vsi,
        weakest=weakest.bus if weakest else None,
        weakest_phase=weakest.key if weakest else None,
        ahead=conclusion.ahead,
        headroom=conclusion.headroom,
        is_relieved=conclusion.is_relieved,
        awaits_advice=not outcome.is_last,
        advice=outcome.advice or None,
        actions=tuple(solver.actions(outcome.advice)) if outcome.advice else (),
    )


def needs_advice(config: AgentConfig, conclusion: Conclusion) -> bool:
    """Whether some agent may alarm, be it by an earlier sample or by the quick pass, or relief is on."""
    if conclusion.collapsed or not (conclusion.whole and config.exact):
        return False
    warning, critical = config.alarm.loading
    margin = config.alarm.hysteresis + _QUICK_MARGIN
    ahead = conclusion.ahead.loading if conclusion.ahead else None
    is_high = (conclusion.loading or 0.0) >= warning - margin or (ahead or 0.0) >= critical - margin
    return is_high or conclusion.is_relieved
