"""A run's report. It answers the operator first, and then grades the monitors."""

from pathlib import Path

from voltswarm.grid.notes import warnings_in
from voltswarm.record.locks import is_held
from voltswarm.record.store import REPORT, TIMELINE, RunWriter, reading
from voltswarm.record.verdict import counted, format_span, remarks, verdict
from voltswarm.reporting import sections
from voltswarm.reporting.controls import controls_section
from voltswarm.reporting.feeder import feeder_section
from voltswarm.reporting.frame import Content, compose, document, save
from voltswarm.reporting.headline import headline
from voltswarm.reporting.run_view import RunView
from voltswarm.reporting.sensors import sensors_section

# The labels of the verdict's sentences that grade the monitors.
_GRADES = ("Delivered", "Agents", "Consensus", "VSIA alarm", "Line data", "Coordinator", "Note")
_TRANSPORTS = {"sim": "simulated links", "mqtt": "MQTT"}


def report(folder: Path) -> Path:
    """Write report.html in one run's folder, and mend the timeline.csv of a run that was killed."""
    with reading(folder) as database:
        view = RunView(database)
        content = run_content(view)
    path = save(folder / REPORT, document(content))
    timeline_is_whole = view.summary["finished"] and (folder / TIMELINE).exists()
    if not timeline_is_whole and not is_held(folder):
        RunWriter(folder).close()  # opening it brings timeline.csv in step with the record
    return path


def run_content(view: RunView) -> Content:
    summary, meta = view.summary, view.meta
    sentences = [*verdict(summary, meta), *remarks(meta["notes"])]
    warnings = warnings_in(meta["notes"])
    title = meta.get("name") or view.grid.name
    if not summary["samples"]:
        return compose(title, sentences, [], warnings=warnings)
    facts = (
        view.grid.name,
        f"{view.grid.size:,} buses",
        counted(meta["agents"], "meter"),
        f"{format_span(view.until[-1] - view.time[0])} from {view.clock(view.time[0])}",
        counted(summary["samples"], "sample"),
        _TRANSPORTS.get(meta["transport"], meta["transport"]),
    )
    parts = [
        feeder_section(view),
        sections.room_section(view),
        *([controls_section(view)] if view.controls else []),
        sections.grading_section(view, [each for each in sentences if each[0] in _GRADES]),
        sections.convergence_section(view),
        sections.coordinator_section(view),
        sensors_section(view),
        sections.traffic_section(view),
        sections.setup_section(view),
    ]
    return compose(
        title,
        [each for each in sentences if each[0] not in _GRADES],
        parts,
        subtitle=" · ".join(facts),
        headline=headline(view),
        warnings=warnings,
    )
