"""A run's newest sample as Prometheus series.

Each scrape reads the record afresh. A sample that is no longer current keeps its alarm and its broken limit,
so that a dead monitor resolves no alert. All that would reassure goes: "safe" and "ok" become "unknown", and
the figures are left out.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from voltswarm.broker.messages import Limits, State
from voltswarm.grid.errors import InputError
from voltswarm.record.database import read_meta
from voltswarm.record.folders import newest_in
from voltswarm.record.newest import freshness
from voltswarm.record.store import reading, run_folders

# Each series' column, the factor to its unit, and its meaning.
_FIGURES = {
    "loading_ratio": ("loading_agents", 1, "The share of the collapse limit in use."),
    "loading_bound_ratio": ("loading_high", 1, "An upper bound on the loading."),
    "contingency_loading_ratio": ("contingency_loading", 1, "The loading after the worst contingency."),
    "contingency_loading_bound_ratio": ("contingency_loading_high", 1, "An upper bound on that loading."),
    "headroom_watts": ("headroom_kw", 1e3, "How much more load leads to collapse."),
    "advised_watts": ("advised_kw", 1e3, "The load that the agents advise to curtail."),
    "advised_battery_watts": ("advised_battery_kw", 1e3, "What they advise batteries to give."),
    "advised_vars": ("advised_kvar", 1e3, "The reactive power that they advise inverters to give."),
    "advised_loading_ratio": ("advised_loading", 1, "The loading if their advice is followed."),
    "curtailed_watts": ("curtailed_kw", 1e3, "The load that is curtailed."),
    "dark_buses": ("dark_buses", 1, "Buses without power, where the truth is known."),
}
# Names have series of their own, so that a new name does not start a new curve.
_NAMES = {
    "weakest_info": ({"bus": "weakest_bus", "phase": "weakest_phase"}, "The weakest bus."),
    "contingency_info": ({"contingency": "contingency"}, "The worst contingency."),
    "advice_info": ({"bus": "advised_bus"}, "The bus that is to give most relief."),
    "breach_info": ({"bus": "limits_agents_bus", "phase": "limits_agents_phase"}, "The worst broken limit."),
    "unknown_info": ({"cause": "unknown_cause"}, "Why the state is unknown."),
}
_VERDICTS = {
    "state": ("state", "state", State, "The worst state of any agent."),
    "coordinator_state": ("central_state", "state", State, "The coordinator's own state."),
    "limits": ("limits_agents", "limits", Limits, "The operating limits, by the agents."),
}


class Metrics(Collector):
    """Of the run in a folder, or of a deployment's newest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def collect(self) -> Iterator[GaugeMetricFamily]:
        run, meta, row = _newest_sample(self._folder)
        is_current = False
        if row:
            _, age, is_current = freshness(run, meta, row["sample"])
            yield _gauge("sample_age_seconds", "Since the newest sample ended.", age)
            yield _gauge("meters", "How many meters there are.", meta["agents"])
            heard = round(meta["agents"] * (row["snapshot_coverage"] or 0)) if is_current else 0
            yield _gauge("meters_heard", "How many of them the newest sample has.", heard)
        yield _gauge("stale", "1 if no sample tells of the present.", not is_current)
        yield from _verdicts(row, may_reassure=is_current and not row["gap"])
        if is_current:
            yield from _figures(row)


def _newest_sample(folder: Path) -> tuple[Path, dict[str, Any], dict[str, Any]]:
    """Its run, that run's meta data, and its columns. A deployment's next record is empty at first."""
    newest = newest_in(folder)
    earlier = run_folders(newest.parent)[-2:-1] if newest != folder else []
    for run in (newest, *earlier):
        with suppress(InputError), reading(run) as database:
            cursor = database.execute("SELECT * FROM timeline ORDER BY sample DESC LIMIT 1")
            if values := cursor.fetchone():
                names = [column[0] for column in cursor.description]
                return run, read_meta(database), dict(zip(names, values, strict=True))
    return newest, {}, {}


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"voltswarm_{name}", meaning, value=value)


def _verdicts(row: dict[str, Any], may_reassure: bool) -> Iterator[GaugeMetricFamily]:
    """Each has a series for every word, which is 1 for the word that holds."""
    for name, (column, label, words, meaning) in _VERDICTS.items():
        verdict = row.get(column) or "unknown"
        if verdict in ("safe", "ok") and not may_reassure:
            verdict = "unknown"
        family = GaugeMetricFamily(f"voltswarm_{name}", meaning, labels=[label])
        for word in get_args(words):
            family.add_metric([word], word == verdict)
        yield family


def _figures(row: dict[str, Any]) -> Iterator[GaugeMetricFamily]:
    for name, (column, factor, meaning) in _FIGURES.items():
        if row.get(column) is not None:
            yield _gauge(name, meaning, factor * row[column])
    for name, (columns, meaning) in _NAMES.items():
        texts = [row.get(column) or "" for column in columns.values()]
        if any(texts):
            family = GaugeMetricFamily(f"voltswarm_{name}", meaning, labels=list(columns))
            family.add_metric(texts, 1)
            yield family
