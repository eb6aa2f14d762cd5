"""A run's outcome in plain words, for the terminal and the report."""

from collections.abc import Callable, Iterable
from functools import partial
from math import floor
from typing import Any

from voltswarm.grid.errors import listing
from voltswarm.grid.notes import remarks_in
from voltswarm.readers.values import DAY, HOUR, format_time
from voltswarm.record.breach_text import breach_place, format_place
from voltswarm.record.foresight_text import (
    CAUSES,
    advice_sentence,
    contingency_sentence,
    format_kw,
    headroom_sentence,
)
from voltswarm.record.switching import switchings

_LASTING = 0.2  # of the samples. Wrong line data stays wrong, while noise misleads a fit now and then.


def remarks(notes: Iterable[str]) -> list[tuple[str, str]]:
    """The notes that are no warnings, labelled like the verdict's sentences."""
    return [("Note", note) for note in remarks_in(notes)]


def has_detection(meta: dict[str, Any]) -> bool:
    detection = meta["scenario"]["detection"]
    return detection["enabled"] or "detector" in detection


def clock_of(meta: dict[str, Any], samples: int, time_s: float) -> str:
    """The time of day, with the day if a run of so many samples passes midnight."""
    start = meta.get("start_of_day_s") or 0
    text = format_time(start + time_s)
    if start + time_s < DAY <= start + (samples - 1) * meta["scenario"]["sample_period"]:
        return f"day 1, {text}"
    return text


def format_span(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    if seconds < 2 * HOUR:
        return f"{seconds / 60:.0f} min"
    return f"{round(seconds / HOUR, 1):g} h" if seconds <= 3 * DAY else f"{round(seconds / DAY, 1):g} days"


def verdict(summary: dict[str, Any], meta: dict[str, Any]) -> list[tuple[str, str]]:
    """Labelled sentences: how close to collapse, when, where, and whether the monitors saw it in time."""

    clock = partial(clock_of, meta, summary["samples"])

    def at(key: str) -> str:
        return clock(summary[key])

    if not summary["samples"]:
        return [("Grid", "No sample has been recorded yet.")]
    facts = [
        ("Headroom", _headroom(summary, clock)),
        ("Grid", _grid(summary, at)),
        ("Contingency", _contingency(summary, clock)),
        ("Advice", _advice(summary, meta, clock)),
        ("Relief", _relief(summary, meta)),
        ("Switching", _switching(summary, meta, clock)),
        ("Limits", _limits(summary, clock)),
        ("Alarm", _alarm(summary, at)),
        ("Delivered", _delivered(summary, at)),
        ("Blind spots", _blind_spots(summary)),
        ("Agents", _accuracy(summary)),
        ("Consensus", _consensus(summary, meta)),
        ("VSIA alarm", _vsia_alarm(summary, at)),
        ("Line data", _line_data(summary)),
        ("Coordinator", _checks(summary)),
        ("Sensors", _sensors(summary, meta)),
    ]
    if not summary["finished"]:
        facts.append(("Unfinished", f"The record ends after {counted(summary['samples'], 'sample')}."))
    return [(label, text) for label, text in facts if text]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _headroom(summary: dict[str, Any], clock: Callable[[float], str]) -> str:
    row = summary["least_headroom"]
    if summary["collapse_s"] is not None:
        return f"None was left at {clock(summary['collapse_s'])}."
    return headroom_sentence(row, f"its least, at {clock(row['time_s'])}") if row else ""


def _contingency(summary: dict[str, Any], clock: Callable[[float], str]) -> str:
    row = summary["worst_contingency"]
    return f"At {clock(row['time_s'])} the agents said: {contingency_sentence(row)}." if row else ""


def _advice(summary: dict[str, Any], meta: dict[str, Any], clock: Callable[[float], str]) -> str:
    row = summary["largest_advice"]
    if row is None:
        return ""
    sentence = advice_sentence(row, meta["scenario"]["control"]["target"])
    samples = counted(summary["advice_samples"], "sample")
    return f"{sentence} That was at {clock(row['time_s'])}, and the most in {samples} with advice."


def _relief(summary: dict[str, Any], meta: dict[str, Any]) -> str:
    if not summary["relief_samples"]:
        return "None was given." if meta["scenario"].get("control", {}).get("mode") == "act" else ""
    parts = []
    if summary["curtailed_kwh"]:
        energy = format_kw(summary["curtailed_kwh"], "kWh")
        parts.append(f"{energy} was curtailed, at most {format_kw(summary['curtailed_kw_max'])}")
    if summary["discharged_kwh"]:
        parts.append(f"batteries gave {format_kw(summary['discharged_kwh'], 'kWh')}")
    if summary["injected_kvar_max"]:
        parts.append(f"inverters gave up to {format_kw(summary['injected_kvar_max'], 'kvar')}")
    commands = f", by {counted(summary['commands'], 'command')}" if summary["commands"] else ""
    return f"It was on for {counted(summary['relief_samples'], 'sample')}{commands}: {'; '.join(parts)}."


def _grid(summary: dict[str, Any], at: Callable[[str], str]) -> str:
    peak = summary["peak_loading"] or summary["peak_loading_agents"]
    if summary["collapse_s"] is not None:
        lasted = counted(summary["collapsed_samples"], "sample")
        text = f"The voltage COLLAPSED at {at('collapse_s')}; no power flow exists for {lasted}."
        text += f" Demand peaked at {peak:.0%} of what the grid can carry." if peak else ""
    elif peak is not None:
        source = "" if summary["peak_loading"] else ", by the agents' estimate"
        unseen = summary["gap_samples"] or summary["unknown_truth_samples"]
        seen_whole = summary["peak_loading"] and not unseen
        text = "No collapse." if seen_whole else "No collapse was recorded."
        text += f" Loading peaked at {peak:.0%} of the collapse limit at {at('peak_s')}{source}."
    else:
        text = "No collapse was recorded, and no loading could be worked out."
    if summary["weakest_bus"] is not None:
        text += f" The weak spot is {format_place(summary['weakest_bus'], summary['weakest_phase'])}."
    if summary["vmin_pu"] is not None:
        text += f" Lowest voltage: {summary['vmin_pu']:.3f} p.u."
    return text


def _switching(summary: dict[str, Any], meta: dict[str, Any], clock: Callable[[float], str]) -> str:
    changes = [(stage, what) for stage, what in switchings(meta) if stage["sample"] < summary["samples"]]
    if not changes:
        return ""

    def at(stage: dict[str, Any]) -> str:
        return clock(stage["sample"] * meta["scenario"]["sample_period"])

    parts = [f"Lines were switched at {listing([f'{at(stage)} ({what})' for stage, what in changes])}."]
    if unknown := [at(stage) for stage, _ in changes if not stage["known"]]:
        parts.append(f"The monitors were NOT TOLD at {listing(unknown)}.")
    if summary["outage_samples"]:
        parts.append(
            f"An outage of {counted(summary['outage_samples'], 'sample')} cut off up to "
            f"{summary['dark_buses_max']:,} of {len(meta['grid']['bus_ids']):,} buses and "
            f"{summary['unserved_mw_max']:,.3g} MW; {summary['unserved_mwh']:,.3g} MWh was not served."
        )
    return " ".join(parts)


def _limits(summary: dict[str, Any], clock: Callable[[float], str]) -> str:
    if summary["breaches"] is None:
        return _limits_without_truth(summary, clock)
    text = _broken(summary["breaches"], clock)
    if not text:
        where = " where the truth is known" if summary["unknown_truth_samples"] else ""
        text = f"None was broken{where}."
    if summary["missed_breaches"]:
        text += f" The agents MISSED a broken limit in {counted(summary['missed_breaches'], 'sample')}."
    if summary["false_breaches"]:
        text += f" The agents wrongly reported one in {counted(summary['false_breaches'], 'sample')}."
    return text + _unjudged(summary)


def _limits_without_truth(summary: dict[str, Any], clock: Callable[[float], str]) -> str:
    if summary["breaches_agents"] is None:
        return "This record does not say whether voltage bands and ratings were kept."
    broken = _broken(summary["breaches_agents"], clock)
    text = f"{broken} That is the agents' account." if broken else "The agents found none broken."
    return text + _unjudged(summary)


def _broken(breaches: list[dict[str, Any]], clock: Callable[[float], str]) -> str:
    parts = []
    for breach in breaches:
        worst = ""
        if breach["bus"] is not None:
            place = breach_place(breach["kind"], breach["bus"], breach["value"], breach.get("phase"))
            worst = f", at worst {place}"
        lasted = counted(breach["samples"], "sample")
        parts.append(f"{breach['kind']} in {lasted} from {clock(breach['first_s'])}{worst}")
    return f"BROKEN: {'; '.join(parts)}." if parts else ""


def _unjudged(summary: dict[str, Any]) -> str:
    samples = summary["unknown_limits_samples"]
    return f" The agents could not tell in {counted(samples, 'sample')}." if samples else ""


def _delivered(summary: dict[str, Any], at: Callable[[str], str]) -> str:
    """Only where the verdict that reached the coordinator differs from the agents' own."""
    if summary["delivered_alarm_samples"] is None:
        return ""
    parts = []
    if lost := max(summary["alarm_samples"] - summary["delivered_alarm_samples"], 0):
        if summary["delivered_first_alarm_s"] is None:
            parts.append("NO ALARM reached the coordinator.")
        else:
            parts.append(f"The alarm did not reach the coordinator in {counted(lost, 'sample')}.")
            parts.append(f"It first arrived at {at('delivered_first_alarm_s')}.")
    if summary["delivered_missed_collapses"] > summary["missed_collapses"]:
        collapses = counted(summary["delivered_missed_collapses"], "collapse")
        parts.append(f"For an operator, {collapses} came with NO WARNING.")
    elif summary["delivered_warning_time_s"] != summary["warning_time_s"]:
        parts.append(f"An operator had {format_span(summary['delivered_warning_time_s'])} of warning.")
    if summary["delivered_false_safes"] > summary["false_safes"]:
        samples = counted(summary["delivered_false_safes"], "sample")
        parts.append(f"What arrived said SAFE in {samples} of critical loading.")
    if summary["delivered_unknown_samples"] > summary["unknown_samples"]:
        parts.append(f"No verdict arrived in {counted(summary['delivered_unknown_samples'], 'sample')}.")
    return " ".join(parts)


def _line_data(summary: dict[str, Any]) -> str:
    factor = summary["line_factor"]
    if factor is None or summary["line_factor_samples"] < _LASTING * summary["samples"]:
        return ""
    return (
        f"In {summary['line_factor_samples']:,} of {counted(summary['samples'], 'sample')} the agents found "
        f"it off, and took the lines' impedance as {factor:.2f} times the model's on average."
    )


def _alarm(summary: dict[str, Any], at: Callable[[str], str], prefix: str = "") -> str:
    """From the scores whose names have that prefix."""
    scores = {name.removeprefix(prefix): value for name, value in summary.items() if name.startswith(prefix)}
    if scores["first_alarm_s"] is None:
        text = "None was raised."
    else:
        lasted = counted(scores["alarm_samples"], "sample")
        text = f"First raised at {at(prefix + 'first_alarm_s')}, and on for {lasted}."
    if scores["missed_collapses"]:
        text += f" {counted(scores['missed_collapses'], 'collapse')} came with NO WARNING."
    elif scores["warning_time_s"]:
        text += f" It gave {format_span(scores['warning_time_s'])} of warning before the collapse."
    if scores["missed_alarms"]:
        text += f" It was MISSING in {counted(scores['missed_alarms'], 'sample')} of critical loading."
    if not prefix and scores["false_safes"]:
        text += f" The agents said SAFE in {counted(scores['false_safes'], 'sample')} of danger."
    if scores["false_alarms"]:
        text += f" It was false in {counted(scores['false_alarms'], 'sample')}."
    return text


def _blind_spots(summary: dict[str, Any]) -> str:
    parts = []
    if summary["unknown_samples"]:
        count = counted(summary["unknown_samples"], "sample")
        causes = [f"{CAUSES[each['cause']]} ({each['samples']:,})" for each in summary["unknown_causes"]]
        parts.append(f"In {count} some agents could not say safe{': ' * bool(causes)}{'; '.join(causes)}.")
    if summary["late_samples"]:
        parts.append(f"In {counted(summary['late_samples'], 'sample')} the verdict was of an earlier sample.")
    if summary["unknown_truth_samples"] and summary["peak_loading"] is not None:
        parts.append(f"The truth is unknown in {counted(summary['unknown_truth_samples'], 'sample')}.")
    if summary["gap_samples"]:
        parts.append(f"The record has a gap of {counted(summary['gap_samples'], 'sample')}.")
    return " ".join(parts)


def _accuracy(summary: dict[str, Any]) -> str:
    parts = []
    if summary["loading_error_max"] is not None:
        points = max(100 * summary["loading_error_max"], 0.01)
        figure = f"{points:.2g}"
        unit = "percentage point" if figure == "1" else "percentage points"
        parts.append(f"Their loading was within {figure} {unit} of the truth.")
    if summary["loading_high_share"] is not None:
        share = floor(1000 * summary["loading_high_share"]) / 10  # never rounded up to "all"
        parts.append(f"The truth was under their upper bound in {share:g}% of the samples that had one.")
    return " ".join(parts)


def _consensus(summary: dict[str, Any], meta: dict[str, Any]) -> str:
    parts = []
    if failed := summary["unconverged_samples"]:
        tolerance = meta["scenario"]["consensus"]["tolerance"]
        samples = counted(summary["samples"], "sample")
        parts.append(f"It DID NOT CONVERGE to within {tolerance:g} in {failed:,} of {samples}.")
    if summary["converge_s_mean"] is not None:
        where = "Elsewhere it" if failed else "It"
        parts.append(f"{where} converged in {format_span(summary['converge_s_mean'])} on average.")
    if (error := summary["vsia_error_max"]) is not None:
        quality = "exact" if error < 1e-9 else f"off by at most {error:.2g}"
        parts.append(f"The agents' stability index (VSIA) was {quality}.")
    return " ".join(parts)


def _vsia_alarm(summary: dict[str, Any], at: Callable[[str], str]) -> str:
    """What the alarm would have been by consensus alone."""
    if summary["vsia_alarm_samples"] is None:
        return ""
    text = f"By consensus alone, for comparison: {_alarm(summary, at, 'vsia_')}"
    if summary["vsia_false_safes"]:
        text += f" It said SAFE in {counted(summary['vsia_false_safes'], 'sample')} of critical loading."
    if summary["vsia_unknown_samples"]:
        text += f" It had no verdict in {counted(summary['vsia_unknown_samples'], 'sample')}."
    return text


def _checks(summary: dict[str, Any]) -> str:
    parts = []
    if summary["certified_fraction_min"] is not None:
        share = summary["certified_fraction_min"]
        parts.append(f"At worst it proved {share:.0%} of the likely next load and PV changes solvable.")
    return " ".join(parts)


def _sensors(summary: dict[str, Any], meta: dict[str, Any]) -> str:
    if not has_detection(meta):
        return "Detection was switched off."
    suspects = summary["suspect_buses"]
    if not suspects:
        return "No sustained suspect."
    more = f" and {len(suspects) - 10} more" if len(suspects) > 10 else ""
    return f"Suspect at bus{'es' * (len(suspects) > 1)} {', '.join(map(str, suspects[:10]))}{more}."
