"""A run's figures for looking ahead and acting: headroom, contingencies, relief, causes of "unknown"."""

import sqlite3
from typing import Any

FORESIGHT_FIGURES = {
    "headroom_kw_min": "min(headroom_kw_true)",
    "headroom_kw_min_agents": "min(headroom_kw)",
    "peak_contingency_loading": "max(contingency_loading_true)",
    "peak_contingency_loading_agents": "max(contingency_loading)",
    "contingency_error_max": "max(abs(contingency_loading - contingency_loading_true))",
    "advice_samples": "count(advised_loading)",
    "curtailed_kwh": "total(curtailed_kw) * :period / 3600",
    "curtailed_kw_max": "max(curtailed_kw)",
    "discharged_kwh": "total(discharged_kw) * :period / 3600",
    "injected_kvar_max": "max(injected_kvar)",
    "relief_samples": "count(*) FILTER (WHERE curtailed_kw > 0 OR discharged_kw > 0 OR injected_kvar > 0)",
    "commands": "coalesce(sum(commands), 0)",
    "late_samples": "count(verdict_age_s)",
}
_ADVICE = (
    "time_s",
    "loading_agents",
    "contingency",
    "contingency_loading",
    "advised_kw",
    "advised_battery_kw",
    "advised_kvar",
    "advised_bus",
    "advised_loading",
    "advised_contingency_loading",
    "advised_limit",
    "curtailed_kw",
)


def foresight_scores(database: sqlite3.Connection) -> dict[str, Any]:
    """The columns of the samples that stand out, and how often each cause made the state unknown."""

    def highest(value: str, *columns: str, where: str = "1") -> dict[str, Any] | None:
        query = f"SELECT max({value}), {', '.join(columns)} FROM timeline WHERE {where}"
        peak, *found = database.execute(query).fetchone()
        return None if peak is None else dict(zip(columns, found, strict=True))

    room = ("time_s", "headroom_kw_true", "headroom_kw")
    ahead = ("time_s", "loading_agents", "contingency", "contingency_loading")
    size = "advised_kw + advised_battery_kw + advised_kvar"
    causes = "SELECT unknown_cause, count(*) FROM timeline WHERE state = 'unknown' GROUP BY 1 ORDER BY 2 DESC"
    return {
        "least_headroom": highest(
            "-coalesce(headroom_kw_true, headroom_kw)", *room, where="solvable IS NOT 0"
        ),
        "worst_contingency": highest("contingency_loading", *ahead, where="contingency IS NOT NULL"),
        "largest_advice": highest(size, *_ADVICE, where="advised_loading IS NOT NULL"),
        "unknown_causes": [
            {"cause": cause, "samples": count} for cause, count in database.execute(causes) if cause
        ],
    }
