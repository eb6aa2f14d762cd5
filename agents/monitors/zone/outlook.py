"""What a zone's monitor holds, once the substation's outcome has reached it."""

from msgspec.structs import replace

from voltswarm.agents.config import AgentConfig
from voltswarm.agents.monitors.base import Outlook
from voltswarm.broker.messages import Outcome, Suspect
from voltswarm.estimation.passes.zone_solver import ZoneSolver
from voltswarm.estimation.verdict import bounds_of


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
