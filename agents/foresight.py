"""The part of an agent's estimate that looks ahead: headroom, the worst contingency and advice."""

from collections.abc import Mapping
from typing import Any

from msgspec import UNSET, UnsetType

from voltswarm.agents.monitors.base import Outlook
from voltswarm.broker.messages import State
from voltswarm.broker.messages.verdicts import Advised, AdvisedAction, largest_actions
from voltswarm.estimation.verdict import NO_BOUND
from voltswarm.estimation.zones.zone import Action, Channel, Zone, output_channels


def foresight_of(outlook: Outlook, state: State, base_kw: float | None) -> dict[str, Any]:
    """The fields of an `Estimate` that have a value."""
    fields: dict[str, Any] = {}
    ahead = outlook.ahead
    if ahead:
        fields["contingency_loading_high"] = ahead.high
        if ahead.loading is not None:
            fields |= {"contingency": ahead.name, "contingency_loading": ahead.loading}
    if base_kw is None:
        return fields
    if outlook.collapsed:
        fields["headroom_kw"] = 0.0
    elif outlook.headroom is not None:
        fields["headroom_kw"] = min(base_kw * outlook.headroom, NO_BOUND)
    advice = outlook.advice
    if advice and (state in ("warning", "critical") or outlook.is_relieved):
        relief = advice.relief
        fields["advice"] = Advised(
            kw=min(base_kw * relief.curtailed, NO_BOUND),
            loading=advice.loading,
            battery_kw=min(base_kw * relief.discharged, NO_BOUND),
            kvar=min(base_kw * relief.reactive, NO_BOUND),
            bus=relief.largest.bus if relief.largest else None,
            contingency_loading=advice.contingency_loading,
            falls_short=advice.falls_short,
            limit=advice.limit,
        )
        if outlook.actions:
            fields["actions"] = largest_actions(_in_kw(each, base_kw) for each in outlook.actions)
    return fields


def curtailed_kw(zone: Zone, values: Mapping[Channel, float]) -> float | UnsetType:
    """As the zone's loads and vehicles report."""
    curtailable = (each for each in zone.flexible if each.kind in ("load", "vehicles"))
    power = sum(values.get(output_channels(each.name)[0], 0.0) for each in curtailable)
    return min(zone.base_kw * power, NO_BOUND) if zone.base_kw and power > 0 else UNSET


def _in_kw(action: Action, base_kw: float) -> AdvisedAction:
    power = base_kw * action.power
    return AdvisedAction(
        bus=action.bus,
        kind=action.device.kind,
        kw=min(power.real, NO_BOUND),
        kvar=min(max(power.imag, -NO_BOUND), NO_BOUND),
        phase=action.key or None,
    )
