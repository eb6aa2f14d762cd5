"""The agents' estimates of one sample, summed up as timeline columns."""

from collections import Counter
from collections.abc import Iterable
from math import fsum
from statistics import median, median_low

from msgspec import UNSET

from voltswarm.broker.messages import Estimate, State
from voltswarm.broker.messages.verdicts import VSIA_AGREEMENT, Limits
from voltswarm.grid.breach import worst_breach

_BEST_TO_WORST: tuple[State, ...] = ("safe", "unknown", "warning", "critical")
LIMITS_BEST_TO_WORST: tuple[Limits, ...] = ("ok", "unknown", "overload", "overvoltage", "undervoltage")


def swarm_columns(estimates: Iterable[Estimate]) -> dict[str, float | int | str | None]:
    """One estimate from each live agent goes in. The result does not depend on their order."""
    held = list(estimates)
    vsia = [each.vsia for each in held if each.vsia is not None]
    vsi = [each.vsi for each in held if each.vsi is not None]
    loading = [each.loading for each in held if each.loading is not None]
    bounds = [each.loading_high for each in held if each.loading_high is not UNSET]
    line_factors = [each.line_factor for each in held if each.line_factor is not UNSET]
    bases = {each.basis for each in held}
    alarming = sum(each.state in ("warning", "critical") for each in held)
    state = worst_state(held)
    return {
        "vsia_agents_min": min(vsia, default=None),
        "vsia_agents_max": max(vsia, default=None),
        "vsi_agents": median(vsi) if vsi else None,
        "loading_agents": median(loading) if loading else None,
        "loading_high": max(bounds, default=None),
        "line_factor": median(line_factors) if line_factors else None,
        "alarm": int(alarming > 0),
        "state": state,
        "state_vsia": _consensus_state(held, median_low(vsia) if vsia else 0.0),
        "basis": "vsia" if "vsia" in bases else min(bases, default=None),
        "weakest_bus": _most_named(each.weakest for each in held),
        "weakest_phase": _most_named(each.weakest_phase or None for each in held),
        "coverage": min((each.coverage for each in held), default=None),
        "age_s": max((each.age for each in held if each.age is not None), default=None),
        "live_agents": len(held),
        "alarming_agents": alarming,
        "unknown_cause": _most_named(each.cause or None for each in held) if state == "unknown" else None,
        "verdict_age_s": max((each.verdict_age for each in held if each.verdict_age), default=None),
        "curtailed_kw": fsum(each.curtailed_kw or 0.0 for each in held),
        **_foresight_columns(held),
        **_limits_columns(held),
    }


def worst_state(estimates: Iterable[Estimate]) -> State:
    return max((each.state for each in estimates), key=_BEST_TO_WORST.index, default="unknown")


def _consensus_state(held: list[Estimate], middle: float) -> State:
    """The worst state by VSIA among the agents that agree with the middle value, if most of them do."""
    agreeing = [each for each in held if each.vsia is None or abs(each.vsia - middle) <= VSIA_AGREEMENT]
    states: list[State] = [each.state_vsia or "unknown" for each in agreeing]
    verdicts = [state for state in states if state != "unknown"]
    if 2 * len(verdicts) <= len(held):
        return "unknown"
    return max(verdicts, key=_BEST_TO_WORST.index)


def _foresight_columns(held: list[Estimate]) -> dict[str, float | int | str | None]:
    """Where no contingency would change anything, the loading is also that after the worst."""
    unchanged = [each for each in held if each.contingency_loading_high is UNSET]
    loadings = [each.contingency_loading for each in held if each.contingency_loading is not UNSET]
    loadings += [each.loading for each in unchanged if each.loading is not None]
    bounds = [each.contingency_loading_high or each.loading_high or 0.0 for each in held]
    headrooms = [each.headroom_kw for each in held if each.headroom_kw is not UNSET]
    advice = max((each.advice for each in held if each.advice), key=lambda each: each.kw, default=None)
    return {
        "contingency_loading": median(loadings) if loadings else None,
        "contingency_loading_high": max(bounds, default=None) if loadings else None,
        "contingency": _most_named(each.contingency or None for each in held),
        "headroom_kw": median(headrooms) if headrooms else None,
        "advised_kw": advice.kw if advice else 0.0,
        "advised_battery_kw": advice.battery_kw if advice else 0.0,
        "advised_kvar": advice.kvar if advice else 0.0,
        "advised_bus": advice.bus if advice else None,
        "advised_loading": advice.loading if advice else None,
        "advised_contingency_loading": advice.contingency_loading if advice else None,
        "advised_limit": advice.limit if advice else None,
    }


def _limits_columns(held: list[Estimate]) -> dict[str, float | int | str | None]:
    verdicts: list[Limits] = [each.limits or "unknown" for each in held]
    limits = max(verdicts, key=LIMITS_BEST_TO_WORST.index, default="unknown")
    breach = worst_breach(each.breach for each in held if each.breach and each.breach.kind == limits)
    return {
        "limits_agents": limits,
        "limits_agents_bus": breach.bus if breach else None,
        "limits_agents_value": breach.value if breach else None,
        "limits_agents_phase": breach.phase if breach else None,
    }


def _most_named(names: Iterable[str | None]) -> str | None:
    votes = Counter(name for name in names if name is not None)
    return max(sorted(votes), key=votes.__getitem__, default=None)
