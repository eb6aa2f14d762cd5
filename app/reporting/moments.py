"""One sample in words, for the slider and the live page's bar."""

from typing import Any

from voltswarm.record.breach_text import format_breach
from voltswarm.record.foresight_text import CAUSES, advice_sentence, format_kw
from voltswarm.reporting.run_view import CRITICAL, SAFE, UNKNOWN, WARNING, RunView

TONES = {SAFE: "safe", UNKNOWN: "unknown", WARNING: "warning", CRITICAL: "critical"}
_WORDS = {SAFE: "safe", UNKNOWN: "cannot tell", WARNING: "warning", CRITICAL: "critical"}
_LIMITS_WORDS = {"ok": "kept", "unknown": "cannot tell"}


def describe(view: RunView, entry: int) -> str:
    """What was true, and what the monitors made of it."""
    row = view.row(entry)
    parts = []
    if view.collapsed[entry]:
        parts.append("COLLAPSE: no power flow exists.")
    if view.outage[entry]:
        parts.append(f"OUTAGE: {row['dark_buses']:,} of {view.grid.size:,} buses are without power.")
    if view.gap[entry]:
        parts.append("A gap: not all was heard.")
    if row["loading_true"] is not None:
        parts.append(f"True loading {row['loading_true']:.0%}.")
    estimate = "" if row["loading_agents"] is None else f", at {row['loading_agents']:.0%} loading"
    parts.append(f"Agents: {_WORDS[int(view.agents[entry])]}{estimate}.")
    parts += _looking_ahead(view, row)
    parts += _limits(row, is_broken=view.limits[entry] == WARNING)
    return " ".join([*parts, f"Coordinator: {_WORDS[int(view.coordinator[entry])]}."])


def _looking_ahead(view: RunView, row: dict[str, Any]) -> list[str]:
    parts = []
    if row["unknown_cause"]:
        parts.append(f"That is because {CAUSES[row['unknown_cause']]}.")
    if row["verdict_age_s"]:
        parts.append(f"Their readings were {row['verdict_age_s']:g} s old.")
    if row["headroom_kw"]:
        parts.append(f"Headroom: {format_kw(row['headroom_kw'])}.")
    if row["contingency"]:
        parts.append(f"The loading would be {row['contingency_loading']:.0%} if {row['contingency']}.")
    if row["advised_loading"] is not None:
        parts.append(advice_sentence(row, view.meta["scenario"]["control"]["target"]))
    return parts


def _limits(row: dict[str, Any], is_broken: bool) -> list[str]:
    """The agents' account, and the truth where that differs."""

    def words(column: str) -> str:
        kind, *where = (row[column + part] for part in ("", "_bus", "_value", "_phase"))
        return _LIMITS_WORDS.get(kind) or format_breach(kind, *where).replace(kind, kind.upper(), 1)

    parts = []
    if row["limits_agents"] is not None:
        parts.append(f"Limits: {words('limits_agents')}.")
    if row["limits_true"] not in (None, row["limits_agents"]):
        parts.append(f"True limits: {words('limits_true')}.")
    if not parts and is_broken:
        parts.append("Limits: UNDERVOLTAGE.")
    return parts
