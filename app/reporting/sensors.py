"""The report's section on suspect sensors, missing data and the faults that were injected."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from voltswarm.record.scoring import OUT_OF, SENSOR_FINDINGS, SUSTAINED
from voltswarm.record.verdict import has_detection
from voltswarm.reporting.frame import Chart, PageSection, Table, literal
from voltswarm.reporting.plots import AMBER, BLUE, INK, RED, TimePlot, fault_spans
from voltswarm.reporting.run_view import RunView
from voltswarm.reporting.sections import drawn

MOST_ROWS, MOST_STRIPS = 100, 12
_LONGEST_LABEL = 16


def sensors_section(view: RunView) -> PageSection:
    sustained = {str(bus) for bus in view.summary["suspect_buses"]}
    suspects = sorted(_findings(view, "IN"), key=lambda row: row[0] not in sustained)
    faulty = [bus for fault in view.meta["faults"] if fault["measurement"] for bus in fault["buses"]]
    # A faulty sensor that nobody flagged matters more than a stray flag.
    buses = [row[0] for row in suspects if row[0] in sustained] + faulty + [row[0] for row in suspects]
    header = ["Bus", "Finding", "Found by", "Samples", "First", "Last"]
    rows = [[*row, "yes" if row[0] in sustained else "no"] for row in suspects]
    if not has_detection(view.meta):
        text = "Detection was switched off, so no sensor could be flagged."
    elif suspects:
        text = f"A suspect is sustained once it is flagged in {SUSTAINED} of {OUT_OF} successive samples."
    else:
        text = "Neither the agents nor the coordinator flagged any sensor."
    if view.meta.get("dropped", {}).get("frozen"):
        text += " Some meters sent the very same value three times running, and were taken for frozen."
    parts: list[Chart | Table] = [
        *_strips(view, list(dict.fromkeys(buses))),
        *_table("Suspect sensors", [*header, "Sustained"], rows),
        *_snapshots(view),
        *_table("Missing data", header, _findings(view, "NOT IN")),
        *_faults(view),
    ]
    return PageSection("Sensors and faults", text, parts)


def _findings(view: RunView, among: str) -> list[list[Any]]:
    query = f"""SELECT bus, finding, group_concat(DISTINCT source), count(DISTINCT sample),
        min(time_s), max(time_s) FROM flags JOIN timeline USING (sample)
        WHERE finding {among} {SENSOR_FINDINGS} GROUP BY bus, finding ORDER BY 4 DESC, 5"""
    return [
        [bus, finding, " and ".join(sorted(by.split(","))), count, view.clock(first), view.clock(last)]
        for bus, finding, by, count, first, last in view.database.execute(query)
    ]


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[Table]:
    note = f"The first {MOST_ROWS} of {len(rows):,}." if len(rows) > MOST_ROWS else ""
    return [Table(title, header, rows[:MOST_ROWS], note)] if rows else []


def _strips(view: RunView, buses: list[str]) -> list[Chart]:
    shown = buses[:MOST_STRIPS]
    if not shown:
        return []
    labels = [bus if len(bus) <= _LONGEST_LABEL else f"{bus[: _LONGEST_LABEL - 1]}…" for bus in shown]
    plot = TimePlot(view, "Bus").rows([literal(label) for label in labels])
    query = f"SELECT sample FROM flags WHERE bus = ? AND finding IN {SENSOR_FINDINGS}"
    for row, bus in enumerate(shown):
        faults = [fault for fault in view.meta["faults"] if fault["measurement"] and bus in fault["buses"]]
        flagged = np.fromiter((sample for (sample,) in view.database.execute(query, [bus])), np.intp)
        plot.blocks("Fault", fault_spans(view, faults), row - 0.35, row - 0.05)
        plot.blocks("Flagged", np.isin(view.sample, flagged), row + 0.05, row + 0.35)
    note = f"The first {MOST_STRIPS} of {len(buses):,} buses." if len(buses) > MOST_STRIPS else ""
    figure = plot.with_outages().figure
    return [Chart("When each sensor was flagged", figure, note, wide=True, height=130 + 30 * len(shown))]


def _snapshots(view: RunView) -> list[Chart]:
    fit = TimePlot(view, "χ² / its limit (ratio)", rangemode="tozero")
    fit.line("Misfit", view.values("chi2_ratio"), BLUE).level("Limit", 1, RED)
    parts = TimePlot(view, "Buses (count)", rangemode="tozero")
    parts.line("Missing", view.values("missing_parts"), INK, width=3)
    parts.line("Late", view.values("late_parts"), AMBER)
    parts.line("Unobservable", view.values("unobservable_buses"), BLUE, dash="dot")
    misfit = "Above 1, they disagree with each other by more than noise explains."
    holes = drawn("Holes in the telemetry", parts.with_outages(), "What the coordinator's snapshots lacked.")
    return [*drawn("Fit of the readings", fit.with_outages(), misfit), *([] if parts.all_zero else holes)]


def _faults(view: RunView) -> list[Table]:
    rows = [
        [
            fault["kind"],
            _place(fault),
            fault["quantity"],
            None if fault["value"] is None else f"{fault['value']:g}",
            view.clock(fault["start"]),
            "the end" if fault["end"] is None else view.clock(fault["end"]),
        ]
        for fault in view.meta["faults"]
    ]
    return _table("Faults in the scenario", ["Kind", "Where", "Quantity", "Value", "From", "Until"], rows)


def _place(fault: dict[str, Any]) -> str:
    places = [f"bus {bus}" for bus in fault["buses"]]
    places += ["link " + " – ".join(end or "coordinator" for end in link) for link in fault["links"]]
    more = f" and {len(places) - 8:,} more" if len(places) > 8 else ""
    return ", ".join(places[:8]) + more or "everywhere"
