"""A run's summary and scores, worked out from its record. docs/results.md defines each.

No score is stored, so a run that was killed or is still going is scored like any other. Most scores are one
SQL aggregate over the timeline. Two kinds depend on the order of the samples, and walk through them: whether
collapses were warned of, and whether faulty sensors were found.
"""

import sqlite3
from collections import defaultdict, deque
from contextlib import suppress
from math import ceil, inf
from typing import Any

from voltswarm.grid.errors import InputError
from voltswarm.grid.section import weak_section
from voltswarm.record.foresight_scores import FORESIGHT_FIGURES, foresight_scores
from voltswarm.record.limit_scores import LIMIT_FIGURES, limit_scores
from voltswarm.record.switching import OUTAGE_FIGURES, grid_at

# A suspect is sustained once it is flagged in this many of so many successive samples.
SUSTAINED = 3
OUT_OF = 5
# An alarm counts as false only this far below the warning level, which allows for noise and hysteresis.
FALSE_ALARM_MARGIN = 0.1
SENSOR_FINDINGS = "('voltage', 'power', 'current', 'impedance')"
# A fitted factor on the lines' impedance counts as a finding only this far from 1, since noise moves it too.
LINE_DATA_OFF = 0.05
VSIA_ERROR = "max(abs(vsia_agents_min - vsia_true), abs(vsia_agents_max - vsia_true))"

_DANGER = "(solvable = 0 OR loading_true >= :critical)"
_EXPOSED = f"({_DANGER} OR contingency_loading_true >= 1)"
_CALM = "(solvable = 1 AND loading_true < :calm AND coalesce(contingency_loading_true, 0) < :calm_ahead)"
_KNOWN = f"coalesce({_DANGER} OR (solvable = 1 AND loading_true IS NOT NULL), 0)"
_LINES_OFF = f"abs(line_factor - 1) >= {LINE_DATA_OFF}"
# A collapse leaves nothing to agree on, and a gap does not show what the agents held.
_SEEN_COLLAPSED = "(solvable IS NULL AND state IS 'critical' AND vsia_agents_min IS NULL)"
_UNCONVERGED = f"converge_s IS NULL AND solvable IS NOT 0 AND gap IS NOT 1 AND NOT {_SEEN_COLLAPSED}"
_FIGURES = {
    "samples": "count(*)",
    "first_alarm_s": "min(time_s) FILTER (WHERE alarm = 1)",
    "collapse_s": "min(time_s) FILTER (WHERE solvable = 0)",
    "peak_loading": "max(loading_true)",
    "peak_loading_agents": "max(loading_agents)",
    "vmin_pu": "min(vmin_pu)",
    "alarm_samples": "count(*) FILTER (WHERE alarm = 1)",
    "unknown_samples": "count(*) FILTER (WHERE state = 'unknown')",
    "collapsed_samples": "count(*) FILTER (WHERE solvable = 0)",
    "gap_samples": "count(*) FILTER (WHERE gap = 1)",
    "unknown_truth_samples": f"count(*) FILTER (WHERE NOT {_KNOWN})",
    "vsia_error_max": f"max({VSIA_ERROR})",
    "vsia_error_mean": f"avg({VSIA_ERROR})",
    "vsi_error_max": "max(abs(vsi_agents - vsi_true))",
    "loading_error_max": "max(abs(loading_agents - loading_true))",
    "loading_error_mean": "avg(abs(loading_agents - loading_true))",
    "loading_high_share": "avg(loading_true <= loading_high)",
    "line_factor": f"avg(line_factor) FILTER (WHERE {_LINES_OFF})",
    "line_factor_samples": f"count(*) FILTER (WHERE {_LINES_OFF})",
    "converge_s_mean": "avg(converge_s)",
    "converge_s_max": "max(converge_s)",
    "converged_share": "avg(converge_s IS NOT NULL) FILTER (WHERE solvable = 1)",
    "unconverged_samples": f"count(*) FILTER (WHERE {_UNCONVERGED})",
    "missed_alarms": f"count(*) FILTER (WHERE {_DANGER} AND alarm = 0)",
    "false_safes": f"count(*) FILTER (WHERE {_EXPOSED} AND state = 'safe')",
    "false_alarms": f"count(*) FILTER (WHERE {_CALM} AND alarm = 1)",
    "alarm_precision": f"avg(NOT {_CALM}) FILTER (WHERE alarm = 1 AND {_KNOWN})",
    "alarm_recall": f"avg(alarm) FILTER (WHERE {_DANGER})",
    "danger_s": f"count(*) FILTER (WHERE {_DANGER}) * :period",
    "curtailed_calm_kwh": f"total(curtailed_kw) FILTER (WHERE {_CALM}) * :period / 3600",
    "certified_fraction_min": "min(certified_fraction)",
    "dc_distance_min": "min(dc_distance)",
    **{
        name: f"sum({name})"
        for name in ("messages_sent", "messages_delivered", "bytes_sent", "peer_messages", "peer_bytes")
    },
    **FORESIGHT_FIGURES,
    **LIMIT_FIGURES,
    **OUTAGE_FIGURES,
}


def summarise(database: sqlite3.Connection, meta: dict[str, Any]) -> dict[str, Any]:
    """All scores of the record as it stands, with None for one that has no value."""
    warning, critical = meta["alarm"]["loading"]
    levels = {
        "critical": critical,
        "calm": warning - FALSE_ALARM_MARGIN,
        "calm_ahead": critical - FALSE_ALARM_MARGIN,
    }
    given = levels | {"period": meta["scenario"]["sample_period"]}
    figures = database.execute(f"SELECT {', '.join(_FIGURES.values())} FROM timeline", given).fetchone()
    # The record holds bus ids as text, and the summary gives them as the grid does.
    own_id = {str(bus): bus for bus in meta["grid"]["bus_ids"]}
    return {
        **dict(zip(_FIGURES, figures, strict=True)),
        **_peak(database, meta, own_id),
        **_warnings(database, "alarm"),
        **_delivered(database, meta, levels),
        **_scores_of(database, "state_vsia", "vsia", levels),
        **foresight_scores(database),
        **limit_scores(database, own_id),
        **_detection(database, meta, own_id),
        "finished": meta["finished"],
    }


def _peak(database: sqlite3.Connection, meta: dict[str, Any], own_id: dict[str, Any]) -> dict[str, Any]:
    def at_highest(column: str, stress: str, given: str | None = None) -> Any:
        known = f"{given or column} IS NOT NULL AND {stress} IS NOT NULL"
        found = database.execute(f"SELECT {column}, max({stress}) FROM timeline WHERE {known}").fetchone()
        return found[0]

    bus = own_id.get(at_highest("weakest_bus", "loading_agents"))
    phase = at_highest("weakest_phase", "loading_agents", given="weakest_bus")
    section = None
    if bus is not None:
        sample = at_highest("sample", "loading_agents", given="weakest_bus")
        with suppress(InputError):  # agents that were not told of a switch can name a bus that is dark
            section = weak_section(grid_at(meta, sample), bus, phase)
    return {
        "peak_s": at_highest("time_s", "coalesce(loading_true, loading_agents)"),
        "weakest_bus": bus,
        "weakest_phase": phase,
        "weakest_section": section and str(section),
    }


def _delivered(
    database: sqlite3.Connection, meta: dict[str, Any], levels: dict[str, float]
) -> dict[str, Any]:
    """The scores of the verdict that reached the coordinator, which is all that an operator gets."""
    state = "state_delivered"
    if "deployment" in meta:  # whose `state` is the same thing
        state = "coalesce(state, 'unknown')"
    return _scores_of(database, state, "delivered", levels)


def _scores_of(
    database: sqlite3.Connection, state: str, prefix: str, levels: dict[str, float]
) -> dict[str, Any]:
    """The scores of another verdict than the agents' own. All are None in a record that lacks it."""
    alarm = f"{state} IN ('warning', 'critical')"
    figures = {
        "first_alarm_s": f"min(time_s) FILTER (WHERE {alarm})",
        "alarm_samples": f"count(*) FILTER (WHERE {alarm})",
        "unknown_samples": f"count(*) FILTER (WHERE {state} = 'unknown')",
        "missed_alarms": f"count(*) FILTER (WHERE {_DANGER} AND NOT {alarm})",
        "false_safes": f"count(*) FILTER (WHERE {_EXPOSED} AND {state} = 'safe')",
        "false_alarms": f"count(*) FILTER (WHERE {_CALM} AND {alarm})",
    }
    query = f"SELECT count({state}), {', '.join(figures.values())} FROM timeline"
    recorded, *values = database.execute(query, levels).fetchone()
    scores = dict(zip(figures, values, strict=True)) | _warnings(database, alarm)
    del scores["collapses"]
    return {f"{prefix}_{name}": value if recorded else None for name, value in scores.items()}


def _warnings(database: sqlite3.Connection, alarm_is_on: str) -> dict[str, Any]:
    """A collapse is missed unless the alarm, an SQL condition, was on in the last sample before it.

    A record that begins in collapse gave no chance to warn. The warning time is that of the first collapse
    that did give one.
    """
    collapses = 0
    missed = 0
    warning_time = None
    alarm_since = None
    was_solvable = None  # in the last sample whose truth is known
    query = f"SELECT time_s, solvable, {alarm_is_on} FROM timeline ORDER BY sample"
    for time, solvable, alarm in database.execute(query):
        if solvable == 0 and was_solvable != 0:
            collapses += 1
        if solvable == 0 and was_solvable:
            if alarm_since is None:
                missed += 1
                notice = 0.0
            else:
                notice = time - alarm_since
            if warning_time is None:
                warning_time = notice
        if not alarm:
            alarm_since = None
        elif alarm_since is None:
            alarm_since = time
        if solvable is not None:
            was_solvable = solvable
    return {"collapses": collapses, "missed_collapses": missed, "warning_time_s": warning_time}


def _detection(database: sqlite3.Connection, meta: dict[str, Any], own_id: dict[str, Any]) -> dict[str, Any]:
    """How well the flagged sensors match the faults that were put in."""
    period = meta["scenario"]["sample_period"]
    faults = _measurement_faults(database, meta)
    recent: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=SUSTAINED))
    delays: dict[tuple[str, int], float] = {}  # to the first flag, by bus and number of its fault
    sustained = set()
    flagged_samples = 0
    previous_sample = None
    query = f"SELECT DISTINCT sample, bus FROM flags WHERE finding IN {SENSOR_FINDINGS} ORDER BY sample"
    for sample, bus in database.execute(query):
        if sample != previous_sample:
            flagged_samples += 1
        previous_sample = sample
        recent[bus].append(sample)
        if len(recent[bus]) == SUSTAINED and sample - recent[bus][0] < OUT_OF:
            sustained.add(bus)
        time = sample * period
        for number, fault in enumerate(faults.get(bus, ())):
            if fault["start"] <= time < (fault["end"] or inf):
                delays.setdefault((bus, number), time - fault["start"])
    found = len(sustained & set(faults))
    return {
        "suspect_buses": [own for name, own in own_id.items() if name in sustained],
        "flagged_samples": flagged_samples,
        "detection_delay_s": _ratio(sum(delays.values()), len(delays)),
        "detection_precision": _ratio(found, len(sustained)),
        "detection_recall": _ratio(found, len(faults)),
    }


def _measurement_faults(database: sqlite3.Connection, meta: dict[str, Any]) -> dict[str, list[Any]]:
    """By bus, the faults that spoiled the readings of some recorded sample. No other could be found."""
    period = meta["scenario"]["sample_period"]
    last_time = database.execute("SELECT max(time_s) FROM timeline").fetchone()[0] or 0
    faults = defaultdict(list)
    for fault in meta["faults"]:
        # The time of the first sample from its start on. The microsecond allows for rounding.
        first_hit = ceil((fault["start"] - 1e-6) / period) * period
        was_sampled = first_hit <= last_time and first_hit < (fault["end"] or inf)
        if fault["measurement"] and was_sampled:
            for bus in fault["buses"]:
                faults[bus].append(fault)
    return faults


def _ratio(total: float, count: int) -> float | None:
    if count == 0:
        return None
    return total / count
