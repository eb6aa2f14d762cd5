"""Headroom, contingencies, advice and the causes of "unknown" in plain words.

Each sentence takes the timeline's columns of one sample.
"""

from collections.abc import Mapping
from typing import Any

CAUSES = {
    "silence": "readings or neighbours were missing",
    "late": "the passes took longer than a sample",
    "no estimate": "no state fitted the readings",
    "bad data": "too many readings disagreed",
    "generator": "a generator's reactive output was not read",
    "dark": "several meters saw no voltage",
    "switching": "the readings looked like unannounced switching",
    "noise": "the loading was too uncertain",
    "meter": "one wrong meter could have hidden danger",
    "section": "one grown or transferred section could have hidden danger",
    "contingency": "a contingency might have collapsed the feeder",
    "unproved alarm": "the loading looked high, but too uncertain for an alarm",
}
_ROUNDING = 0.002  # within which a plan meets its target


def format_kw(power: float, unit: str = "kW") -> str:
    return f"{power:,.0f} {unit}" if abs(power) >= 10 else f"{power:.2g} {unit}"


def headroom_sentence(row: Mapping[str, Any], when: str) -> str:
    truth = row["headroom_kw_true"]
    agents = row["headroom_kw"]
    if truth is None:
        return (
            f"At {when}, {format_kw(agents)} more load would have led to collapse, by the agents' estimate."
        )
    text = f"At {when}, {format_kw(truth)} more load would have led to collapse"
    return f"{text}." if agents is None else f"{text}; the agents said {format_kw(agents)}."


def contingency_sentence(row: Mapping[str, Any]) -> str:
    """As in "78% now, but 109% if the solar power is lost"."""
    now = row["loading_agents"] or 0.0
    after = row["contingency_loading"]
    return f"{now:.0%} now, {'but' if after > now else 'and'} {after:.0%} if {row['contingency']}"


def advice_sentence(row: Mapping[str, Any], target: float) -> str:
    """As in "Curtail 197 kW, mostly at bus 890; the loading falls from 92% to 75%"."""
    steps = []
    if row["advised_kw"]:
        steps.append(f"curtail {format_kw(row['advised_kw'])}")
    if row["advised_battery_kw"]:
        steps.append(f"discharge {format_kw(row['advised_battery_kw'])} from batteries")
    if row["advised_kvar"]:
        steps.append(f"inject {format_kw(row['advised_kvar'], 'kvar')} from inverters")
    after = row["advised_loading"]
    after_contingency = row["advised_contingency_loading"]
    falls_short = max(after, after_contingency or 0.0) > target + _ROUNDING
    limit = row.get("advised_limit")
    if not steps and limit:
        return f"No relief is advised, since even a little would cause {limit}."
    if not steps:
        return "Nothing that is flexible can help." if falls_short else "No relief is needed."
    text = " and ".join(steps) + " in all" * bool(row.get("curtailed_kw"))
    text = f"{text[0].upper()}{text[1:]}, mostly at bus {row['advised_bus']}; the loading "
    before = row["loading_agents"] or 0.0
    text += (
        f"falls from {before:.0%} to {after:.0%}"
        if round(after, 2) < round(before, 2)
        else f"is then {after:.0%}"
    )
    if after_contingency is not None and after_contingency > after and row["contingency"]:
        text += (
            f", and from {row['contingency_loading']:.0%} to {after_contingency:.0%} if {row['contingency']}"
        )
    if falls_short:
        cause = f"more would cause {limit}" if limit else "nothing else that is flexible helps"
        text += f". That FALLS SHORT of the target of {target:.0%}, but {cause}"
    return f"{text}."
