"""Which meter watches which bus, where not every bus has one."""

from collections import defaultdict
from typing import Any

from voltswarm.grid.feeder import feeder_of
from voltswarm.reporting.frame import Table
from voltswarm.reporting.run_view import RunView

_READS = {"full": "voltage and power", "voltage": "voltage"}


def zones_in(view: RunView, stage: dict[str, Any]) -> dict[str, str]:
    """The nearest meter on each fed bus's way to the substation, with the lines switched as in the stage."""
    meters = view.meta.get("meters")
    if not meters:
        return {}
    names = [str(bus) for bus in view.grid.bus_ids]
    parents = feeder_of(view.grid).parent.tolist()
    lines = {frozenset((names[bus], names[above])) for bus, above in enumerate(parents) if above >= 0}
    lines -= set(map(frozenset, stage["opened"]))
    lines |= set(map(frozenset, stage["closed"]))
    neighbours = defaultdict(list)
    for one, other in lines:
        neighbours[one].append(other)
        neighbours[other].append(one)
    zones = {names[bus]: names[bus] for bus in view.grid.slack}
    waiting = list(zones)
    while waiting:
        above = waiting.pop()
        for bus in neighbours[above]:
            if bus not in zones:
                zones[bus] = bus if bus in meters else zones[above]
                waiting.append(bus)
    return zones


def meters_table(view: RunView) -> list[Table]:
    zones = zones_in(view, {"opened": [], "closed": []})
    members = defaultdict(list)
    for bus in map(str, view.grid.bus_ids):
        members[zones.get(bus)].append(bus)
    rows = [
        [meter, _READS[kind], len(members[meter]), ", ".join(members[meter])]
        for meter, kind in view.meta.get("meters", {}).items()
    ]
    note = "A zone is a meter's bus and all below it, down to the next meters, before any switching."
    return [Table("Meters and zones", ["Meter", "Reads", "Buses", "Zone"], rows, note)] if rows else []
