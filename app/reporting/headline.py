"""A run's outcome in one line."""

import numpy as np

from voltswarm.record.verdict import format_span
from voltswarm.reporting.figures import figures
from voltswarm.reporting.frame import Headline, Tone
from voltswarm.reporting.run_view import CRITICAL, SAFE, UNKNOWN, WARNING, RunView


def headline(view: RunView) -> Headline:
    text, tone = _with_limits(view, *_outcome(view))
    if view.summary["relief_samples"]:
        text += f". Relief was on for {format_span(view.summary['relief_samples'] * view.period)}"
    if view.outage.any():
        text = f"{_outage(view)}. {text.replace('The feeder stayed', 'The part that was fed stayed')}"
        tone = "critical"
    return Headline(text, tone, figures(view))


def _outage(view: RunView) -> str:
    buses = f"of {view.grid.size:,} buses"
    if view.outage[-1]:
        since = np.flatnonzero(np.diff(view.outage, prepend=False))[-1]
        start = view.clock(view.time[since])
        return f"An outage since {start} leaves {view.row(-1)['dark_buses']:,} {buses} without power"
    lasted = format_span(view.summary["outage_samples"] * view.period)
    start = view.clock(view.time[view.outage.argmax()])
    most = view.summary["dark_buses_max"]
    return f"An outage from {start} left up to {most:,} {buses} without power for {lasted}"


def _broken_kinds(view: RunView) -> list[str]:
    breaches = view.summary["breaches"] or view.summary["breaches_agents"] or []
    return [breach["kind"] for breach in breaches]


def _with_limits(view: RunView, text: str, tone: Tone) -> tuple[str, Tone]:
    summary = view.summary
    level = view.limits.max()
    if summary["collapse_s"] is not None or level == SAFE:
        return text, tone
    if level == UNKNOWN:
        if tone != "safe":
            return text, tone
        return f"{text}, but the limits could not always be checked", "unknown"
    kinds = " and ".join(_broken_kinds(view))
    if not kinds:
        broken = f"its voltage fell to {summary['vmin_pu']:.3f} p.u."
    elif summary["breaches"]:
        broken = f"there was {kinds}"
    else:
        broken = f"the agents reported {kinds}"
    if tone == "safe":
        return f"{text}, but {broken}", "warning"
    return f"{text}; {broken}", "critical" if tone == "critical" else "warning"


def _outcome(view: RunView) -> tuple[str, Tone]:
    summary, worst = view.summary, view.worst.max()
    if summary["collapse_s"] is not None:
        return f"The voltage collapsed at {view.clock(summary['collapse_s'])}{_warning(view)}", "critical"
    if worst >= WARNING:
        return _alarm(view), "critical" if worst == CRITICAL else "warning"
    if worst == UNKNOWN:
        return "No alarm, but the monitors could not vouch for the whole run", "unknown"
    if view.has_truth and view.truth.max() == UNKNOWN:
        return "No alarm, but the true state is not known for the whole run", "unknown"
    so_far = "" if summary["finished"] else " as far as the record goes"
    text = "The feeder stayed clear of collapse" if view.has_truth else "The monitors saw no sign of collapse"
    return f"{text}{so_far}", "safe"


def _warning(view: RunView) -> str:
    summary = view.summary
    if summary["missed_collapses"]:
        return ", with no warning" if summary["collapses"] == 1 else ", and not every collapse had a warning"
    return f", {format_span(summary['warning_time_s'])} after the alarm" if summary["warning_time_s"] else ""


def _alarm(view: RunView) -> str:
    truth, raised = view.truth.max(), view.agents >= WARNING
    if truth >= WARNING:
        level = "critical" if truth == CRITICAL else "warning"
        what = f"Loading reached the {level} level"
        if truth == WARNING and view.summary["peak_loading"] < view.meta["alarm"]["loading"][0]:
            what = "A contingency would have brought the feeder to the critical level"
        seen = raised[view.truth == truth]
        if not seen.any():
            return f"{what}, and the agents missed it"
        partly = " only part of the time" if truth == CRITICAL and not seen.all() else ""
        return f"{what}, and the agents raised the alarm{partly}"
    who = "The agents" if raised.any() else "The coordinator"
    first = (raised if raised.any() else view.coordinator >= WARNING).argmax()
    is_false = view.summary["false_alarms"] or not raised.any()
    calm = ", though true loading stayed below the warning level" * bool(
        is_false and (view.truth == SAFE).all()
    )
    return f"{who} raised an alarm at {view.clock(view.time[first])}{calm}"
