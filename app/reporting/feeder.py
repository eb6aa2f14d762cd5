"""The feeder drawn as a graph, at the moments that its time slider can show."""

import base64
from typing import Any

import numpy as np

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.record.breach_text import format_breach, format_place
from voltswarm.record.scoring import SENSOR_FINDINGS
from voltswarm.record.switching import stage_number
from voltswarm.reporting.diagram import place_buses
from voltswarm.reporting.feeder_map import line_phases, map_places
from voltswarm.reporting.frame import PageSection, Widget, asset, literal
from voltswarm.reporting.run_view import CRITICAL, SAFE, UNKNOWN, WARNING, RunView
from voltswarm.reporting.thinning import highest

MOST_VOLTAGES = 500_000  # in one page, so that a large feeder gets fewer moments
MOST_MOMENTS = 600
FEWEST_MOMENTS = 20
TONES = {SAFE: "safe", UNKNOWN: "unknown", WARNING: "warning", CRITICAL: "critical"}
_WORDS = {SAFE: "safe", UNKNOWN: "cannot tell", WARNING: "warning", CRITICAL: "critical"}
_LIMITS_WORDS = {"ok": "kept", "unknown": "cannot tell"}
_NO_VOLTAGE = 0xFFFF


def feeder_section(view: RunView) -> PageSection:
    feeder = feeder_of(view.grid)
    chosen, peak = choose_moments(view)
    positions = {str(bus): position for position, bus in enumerate(view.grid.bus_ids)}
    voltages = np.array([_voltages(view, entry) for entry in chosen])
    millivolts = np.where(np.isnan(voltages), _NO_VOLTAGE, np.clip(1000 * voltages, 0, 9999).round())
    data = {
        "names": [literal(bus) for bus in view.grid.bus_ids],
        "parent": feeder.parent,
        **_layout(feeder),
        "controls": [
            {"name": literal(control.short_name), "kind": control.kind, "bus": control.bus}
            for control in view.controls
        ],
        "stages": [_stage(stage, feeder, positions) for stage in view.meta.get("stages", ())],
        "voltages": base64.b64encode(millivolts.astype("<u2").tobytes()).decode(),
        "moments": [_moment(view, *pair, positions) for pair in zip(chosen, voltages, strict=True)],
        "peak": int(np.searchsorted(chosen, peak)),
    }
    text = "Each bus, and the line into it, is coloured by its voltage: the darker, the more stressed."
    if view.grid.circuit is not None:
        text += " That is the voltage of its lowest phase. The more phases a line has, the thicker it is."
    if not view.has_truth:
        text += " The voltages are the coordinator's estimate."
    if len(chosen) < len(view.time):
        text += f" The slider has {len(chosen):,} steps, each the gravest sample of its part of the run."
    return PageSection("Feeder", text, [Widget("feeder", asset("feeder.html"), data)])


def _stage(stage: dict[str, Any], feeder: Feeder, positions: dict[str, int]) -> dict[str, Any]:
    """The drawing keeps the file's tree, in which a line goes by the bus that it feeds."""
    opened = [[positions[bus] for bus in line] for line in stage["opened"]]
    return {
        "opened": [other if feeder.parent[other] == one else one for one, other in opened],
        "ties": [[positions[bus] for bus in line] for line in stage["closed"]],
        "dark": [positions[bus] for bus in stage["dark"]],
    }


def _layout(feeder: Feeder) -> dict[str, Any]:
    """On a map, a bus's column is its x and its row its y."""
    places = map_places(feeder)
    column, row = place_buses(feeder) if places is None else places.round(2).T
    circuit = feeder.grid.circuit
    phases = None if circuit is None else line_phases(circuit, feeder.parent)
    return {"column": column, "row": row, "isMap": places is not None, "phases": phases}


def choose_moments(view: RunView) -> tuple[Indices, int]:
    """The entries for the slider, and the one of the highest loading short of collapse."""
    loading = np.nan_to_num(view.values("coalesce(loading_true, loading_agents)"))
    # The state ranks first. A gap and then the loading add less than one step, so they only break ties.
    gravity = view.overall + view.collapsed + 0.5 * view.gap + 0.4 * loading / (1 + np.abs(loading))
    count = int(np.clip(MOST_VOLTAGES // view.grid.size, FEWEST_MOMENTS, MOST_MOMENTS))
    peak = int(np.where(view.collapsed, -1, loading).argmax())
    always = [0, peak, len(loading) - 1, *highest(-view.values("vmin_pu"), 1)]
    return np.union1d(highest(gravity, count), always), peak


def describe(view: RunView, entry: int) -> str:
    """What was true at one sample, and what the monitors made of it."""
    query = "SELECT loading_true, loading_agents FROM timeline WHERE sample = ?"
    true, held = view.database.execute(query, [int(view.sample[entry])]).fetchone() or (None, None)
    parts = []
    if view.collapsed[entry]:
        parts.append("COLLAPSE: no power flow exists.")
    if view.gap[entry]:
        parts.append("A gap: not all was heard.")
    if true is not None:
        parts.append(f"True loading {true:.0%}.")
    estimate = "" if held is None else f", at {held:.0%} loading"
    parts.append(f"Agents: {_WORDS[int(view.agents[entry])]}{estimate}.")
    parts += _limits(view, entry)
    return " ".join([*parts, f"Coordinator: {_WORDS[int(view.coordinator[entry])]}."])


def _limits(view: RunView, entry: int) -> list[str]:
    """The agents' account, and the truth where that differs."""

    def account(column: str) -> tuple[Any, ...]:
        query = f"SELECT {column}, {column}_bus, {column}_value FROM timeline WHERE sample = ?"
        return view.database.execute(query, [int(view.sample[entry])]).fetchone() or (None,)

    def words(kind: str, *where: Any) -> str:
        return _LIMITS_WORDS.get(kind) or format_breach(kind, *where).replace(kind, kind.upper(), 1)

    held = account("limits_agents")
    true = account("limits_true")
    parts = []
    if held[0] is not None:
        parts.append(f"Limits: {words(*held)}.")
    if true[0] not in (None, held[0]):
        parts.append(f"True limits: {words(*true)}.")
    if not parts and view.limits[entry] == WARNING:
        parts.append("Limits: UNDERVOLTAGE.")
    return parts


def _voltages(view: RunView, entry: int) -> Floats:
    query = "SELECT voltage FROM buses WHERE sample = ? AND voltage IS NOT NULL"
    found = view.database.execute(query, [int(view.sample[entry])]).fetchone()
    if found is None or view.collapsed[entry]:
        return np.full(view.grid.size, np.nan)
    return np.frombuffer(found[0], "<f4").astype(float)


def _moment(view: RunView, entry: int, voltages: Floats, positions: dict[str, int]) -> dict[str, Any]:
    def buses(query: str) -> list[int]:
        rows = view.database.execute(query, [int(view.sample[entry])])
        return [positions[bus] for (bus,) in rows if bus in positions]

    text = describe(view, entry)
    stage = stage_number(view.meta, int(view.sample[entry]))
    if stage is not None and (dark := view.meta["stages"][stage]["dark"]):
        text += f" Outage: {len(dark):,} of {view.grid.size:,} buses are cut off."
    if not np.isnan(voltages).all():
        lowest = np.nanargmin(voltages)
        text += f" Lowest voltage {voltages[lowest]:.3f} p.u., at bus {view.grid.bus_ids[lowest]}."
    query = "SELECT weakest_bus, weakest_phase FROM timeline WHERE sample = ?"
    weakest, phase = view.database.execute(query, [int(view.sample[entry])]).fetchone() or (None, None)
    if phase is not None:
        text += f" Weakest: {format_place(weakest, phase)}."
    flagged = "SELECT DISTINCT bus FROM flags WHERE sample = ? AND finding"
    return {
        "sample": view.sample[entry],
        "clock": view.clock(view.time[entry]),
        "text": text,
        "stage": stage,
        "tone": TONES[int(view.overall[entry])],
        "collapsed": view.collapsed[entry],
        "weakest": [positions[weakest]] if weakest in positions else [],
        "weakestPhase": None if phase is None else literal(phase),
        "positions": view.positions[entry].round(3),
        "suspect": buses(f"{flagged} IN {SENSOR_FINDINGS}"),
        "silent": buses(f"{flagged} = 'missing'"),
    }
