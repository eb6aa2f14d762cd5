"""A scenario's events and switching, as the report shows them."""

from typing import Any

from voltswarm.grid.errors import listing
from voltswarm.record.switching import switchings
from voltswarm.reporting.frame import Table
from voltswarm.reporting.run_view import RunView


def events_of(view: RunView) -> list[dict[str, Any]]:
    """Each has a `start` and an `end`, as faults do. Replayed readings owe nothing to the scenario's."""
    events = view.meta["scenario"].get("event", ()) if view.has_truth else ()
    return [event | {"start": event["at"], "end": event.get("until")} for event in events]


def events_table(view: RunView) -> list[Table]:
    rows = [
        [
            _what(event),
            _where(event),
            view.clock(event["start"]),
            "the end" if event["end"] is None else view.clock(event["end"]),
        ]
        for event in events_of(view)
    ]
    note = "These happened to the feeder, and the monitors were not told."
    return [Table("Events", ["What", "Where", "From", "Until"], rows, note)] if rows else []


def switching_table(view: RunView) -> list[Table]:
    rows = [
        [
            view.clock(stage["sample"] * view.period),
            what,
            "yes" if stage["known"] else "NO",
            ", ".join(stage["dark"]) or "none",
        ]
        for stage, what in switchings(view.meta)
        if stage["sample"] <= view.sample[-1]
    ]
    header = ["Time", "Lines", "Monitors told", "Buses without power"]
    return [Table("Switching", header, rows)] if rows else []


def _what(event: dict[str, Any]) -> str:
    if event["kind"] == "source_voltage":
        return f"Source voltage at {event['value']:g} p.u."
    return str(event["kind"]).capitalize()


def _where(event: dict[str, Any]) -> str:
    if "buses" in event:
        return f"bus {listing([str(bus) for bus in event['buses']])}"
    return str(event.get("element", "the substation"))
