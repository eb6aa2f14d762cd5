"""The part of a run's summary that is about operating limits. A score is null if nobody judged them."""

import sqlite3
from typing import Any

# Each kind, the gravest first, with the aggregate that picks its worst value.
_WORST_OF = {"undervoltage": "min", "overvoltage": "max", "overload": "max"}
BREACH_KINDS = tuple(_WORST_OF)


def _samples(condition: str, column: str = "limits_agents") -> str:
    return f"iif(count({column}), count(*) FILTER (WHERE {condition}), NULL)"


LIMIT_FIGURES = {
    "breach_samples": _samples(f"limits_true IN {BREACH_KINDS}", "limits_true"),
    "breach_samples_agents": _samples(f"limits_agents IN {BREACH_KINDS}"),
    "unknown_limits_samples": _samples("limits_agents = 'unknown'"),
    "missed_breaches": _samples(f"limits_true IN {BREACH_KINDS} AND limits_agents = 'ok'", "limits_true"),
    "false_breaches": _samples(f"limits_true = 'ok' AND limits_agents IN {BREACH_KINDS}", "limits_true"),
}


def limit_scores(database: sqlite3.Connection, own_id: dict[str, Any]) -> dict[str, Any]:
    """The kinds of limit that were broken, in truth and by the agents' account."""
    return {
        "breaches": _breaches(database, "limits_true", own_id),
        "breaches_agents": _breaches(database, "limits_agents", own_id),
    }


def _breaches(
    database: sqlite3.Connection, column: str, own_id: dict[str, Any]
) -> list[dict[str, Any]] | None:
    query = f"SELECT {column}, count(*), min(time_s) FROM timeline WHERE {column} IS NOT NULL GROUP BY 1"
    seen = {kind: (samples, first) for kind, samples, first in database.execute(query)}
    if not seen:
        return None
    found = []
    for kind, worst in _WORST_OF.items():
        if kind in seen:
            samples, first = seen[kind]
            place = f"{column}_bus, {column}_phase, {worst}({column}_value)"
            query = f"SELECT {place} FROM timeline WHERE {column} = ?"
            bus, phase, value = database.execute(query, [kind]).fetchone()
            found.append(
                {"kind": kind, "samples": samples, "first_s": first, "bus": own_id.get(bus), "value": value}
            )
            if phase is not None:
                found[-1]["phase"] = phase
    return found
