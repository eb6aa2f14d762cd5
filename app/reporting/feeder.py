"""The feeder drawn as a graph, at the moments that its time slider can show."""

import base64
from typing import Any

import numpy as np

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.grid.three_phase.outline import PHASES
from voltswarm.record.breach_text import format_place
from voltswarm.record.scoring import SENSOR_FINDINGS
from voltswarm.record.switching import line_names, stage_number
from voltswarm.reporting.diagram import place_buses
from voltswarm.reporting.feeder_map import line_phases, map_places
from voltswarm.reporting.frame import PageSection, Widget, asset
from voltswarm.reporting.moments import TONES, describe
from voltswarm.reporting.run_view import WARNING, RunView
from voltswarm.reporting.thinning import highest
from voltswarm.reporting.zones import zones_in

MOST_VOLTAGES = 500_000  # in one page, so that a large feeder gets fewer moments
MOST_MOMENTS = 600
FEWEST_MOMENTS = 20
_NO_VOLTAGE = 0xFFFF
_AS_IN_FILE: dict[str, Any] = {"opened": [], "closed": [], "dark": []}


def feeder_section(view: RunView) -> PageSection:
    """Its data is plain text, which the page's script keeps from being read as markup."""
    feeder = feeder_of(view.grid)
    keys = _phase_keys(view, feeder)
    width = PHASES if keys else 1
    chosen, first, peak = choose_moments(view, width)
    positions = {str(bus): position for position, bus in enumerate(view.grid.bus_ids)}
    voltages = np.array([_voltages(view, entry, width) for entry in chosen])
    millivolts = np.where(np.isnan(voltages), _NO_VOLTAGE, np.clip(1000 * voltages, 0, 9999).round())
    meters = {positions[bus]: kind for bus, kind in view.meta.get("meters", {}).items()}
    data = {
        "names": list(positions),
        "parent": feeder.parent,
        **_layout(feeder),
        "keys": keys,
        "meters": list(meters.items()),
        "controls": [
            {"name": control.short_name, "kind": control.kind, "bus": control.bus}
            for control in view.controls
        ],
        "stages": [
            _stage(view, stage, feeder, positions) for stage in view.meta.get("stages", [_AS_IN_FILE])
        ],
        "voltages": base64.b64encode(millivolts.astype("<u2").tobytes()).decode(),
        "moments": [_moment(view, *pair, positions, keys) for pair in zip(chosen, voltages, strict=True)],
        "first": int(np.searchsorted(chosen, first)),
        "peak": int(np.searchsorted(chosen, peak)),
    }
    whose = "its true voltage" if view.has_truth else "the coordinator's estimate of its voltage"
    text = f"Each bus, and the line into it, is coloured by {whose}: the stronger, the more stressed."
    if view.grid.circuit is not None and not keys:
        text += " This record has only each bus's lowest phase."
    if meters:
        text += " Each meter watches its zone, which is shaded."
    if len(chosen) < len(view.time):
        text += f" The slider has {len(chosen):,} steps, each the gravest sample of its part of the run."
    return PageSection("Feeder", text, [Widget("feeder", asset("feeder.html"), data)])


def _phase_keys(view: RunView, feeder: Feeder) -> list[list[str]] | None:
    """What each bus's three voltages are across, as "2" or "1-2". None if the record has no phases."""
    if not view.database.execute("SELECT 1 FROM buses WHERE phases IS NOT NULL").fetchone():
        return None
    layout = layout_of(feeder)
    circuit = layout.circuit
    keys = [[""] * PHASES for _ in feeder.parent]
    for node, key in zip(layout.services[0].tolist(), layout.service_keys, strict=True):
        if circuit.node_phase[node] <= PHASES:
            keys[circuit.node_bus[node]][circuit.node_phase[node] - 1] = key
    return keys


def _stage(view: RunView, stage: dict[str, Any], feeder: Feeder, positions: dict[str, int]) -> dict[str, Any]:
    """The drawing keeps the file's tree, in which a line goes by the bus that it feeds."""
    opened = [[positions[bus] for bus in line] for line in stage["opened"]]
    zones = zones_in(view, stage)
    return {
        "opened": [other if feeder.parent[other] == one else one for one, other in opened],
        "ties": [[positions[bus] for bus in line] for line in stage["closed"]],
        "dark": [positions[bus] for bus in stage["dark"]],
        "zones": [positions[zones[bus]] if bus in zones else None for bus in positions] if zones else [],
    }


def _layout(feeder: Feeder) -> dict[str, Any]:
    """On a map, a bus's column is its x and its row its y."""
    places = map_places(feeder)
    column, row = place_buses(feeder) if places is None else places.round(2).T
    circuit = feeder.grid.circuit
    phases = None if circuit is None else line_phases(circuit, feeder.parent)
    return {"column": column, "row": row, "isMap": places is not None, "phases": phases}


def choose_moments(view: RunView, width: int) -> tuple[Indices, int, int]:
    """The entries for the slider, the one that it opens at, and that of the headline's peak.

    It opens at the gravest entry short of collapse, in which there would be no voltage to show.
    """
    loading = np.nan_to_num(view.values("coalesce(loading_true, loading_agents)"))
    # The state ranks first. A gap and then the loading add less than one step, so they only break ties.
    stress = 0.4 * loading / (1 + np.abs(loading))
    gravity = view.overall + view.collapsed + 0.5 * view.gap + stress
    count = int(np.clip(MOST_VOLTAGES // (width * view.grid.size), FEWEST_MOMENTS, MOST_MOMENTS))
    alarming = np.where(view.overall >= WARNING, view.overall, 0)
    first = int(np.where(view.collapsed, -1, alarming + stress).argmax())
    peak = int(np.searchsorted(view.time, view.summary["peak_s"] or 0))
    always = [0, first, peak, len(loading) - 1, *highest(-view.values("vmin_pu"), 1)]
    return np.union1d(highest(gravity, count), always), first, peak


def _voltages(view: RunView, entry: int, width: int) -> Floats:
    """Buses by phases."""
    column = "voltage" if width == 1 else "phases"
    query = f"SELECT {column} FROM buses WHERE sample = ? AND {column} IS NOT NULL"
    found = view.database.execute(query, [int(view.sample[entry])]).fetchone()
    if found is None or view.collapsed[entry]:
        return np.full((view.grid.size, width), np.nan)
    return np.frombuffer(found[0], "<f4").astype(float).reshape(-1, width)


def _moment(
    view: RunView, entry: int, voltages: Floats, positions: dict[str, int], keys: list[list[str]] | None
) -> dict[str, Any]:
    sample = int(view.sample[entry])

    def buses(query: str) -> list[int]:
        return [positions[bus] for (bus,) in view.database.execute(query, [sample]) if bus in positions]

    def voltage_at(place: np.intp) -> str:
        bus, phase = np.unravel_index(place, voltages.shape)
        where = format_place(view.grid.bus_ids[bus], keys[bus][phase] if keys else None)
        return f"{voltages[bus, phase]:.3f} p.u. at {where}"

    row = view.row(entry)
    text = describe(view, entry)
    stage = stage_number(view.meta, sample)
    for key, label in (("opened", "Open"), ("closed", "Closed tie")):
        if stage is not None and (lines := view.meta["stages"][stage][key]):
            text += f" {label}: {line_names(lines)}."
    if not np.isnan(voltages).all():
        text += " Estimated voltages:" if row["solvable"] is None else " True voltages:"
        text += f" from {voltage_at(np.nanargmin(voltages))} to {voltage_at(np.nanargmax(voltages))}."
    weakest, phase = row["weakest_bus"], row["weakest_phase"]
    if weakest is not None:
        text += f" Weakest, by the agents: {format_place(weakest, phase)}."
    flagged = "SELECT DISTINCT bus FROM flags WHERE sample = ? AND finding"
    return {
        "sample": sample,
        "clock": view.clock(view.time[entry]),
        "text": text,
        "stage": stage or 0,
        "tone": TONES[int(view.overall[entry])],
        "collapsed": view.collapsed[entry],
        "weakest": [positions[weakest]] if weakest in positions else [],
        "weakestPhase": phase,
        "positions": view.positions[entry].round(3),
        "suspect": buses(f"{flagged} IN {SENSOR_FINDINGS}"),
        "silent": buses(f"{flagged} = 'missing'"),
    }
