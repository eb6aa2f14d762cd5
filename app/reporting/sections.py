"""The report's charts of what the grid did and what its monitors made of it."""

from collections import defaultdict
from itertools import zip_longest
from typing import Any

import numpy as np

from voltswarm.record.limit_scores import BREACH_KINDS
from voltswarm.record.scoring import VSIA_ERROR
from voltswarm.record.verdict import format_span
from voltswarm.reporting.events import events_of, events_table, switching_table
from voltswarm.reporting.frame import Chart, PageSection, Table
from voltswarm.reporting.plots import AMBER, BLUE, GREEN, INK, PURPLE, RED, SKY, TimePlot, fault_spans
from voltswarm.reporting.run_view import CRITICAL, SAFE, UNKNOWN, WARNING, RunView
from voltswarm.reporting.zones import meters_table

_STATES = {"Safe": SAFE, "Unknown": UNKNOWN, "Warning": WARNING, "Critical": CRITICAL}
_LIMITS = {"Limits kept": "ok", "Unknown": "unknown"} | {kind.capitalize(): kind for kind in BREACH_KINDS}
_RELIEF = {
    "Curtailment advised": ("advised_kw", BLUE, "dot"),
    "Curtailed": ("curtailed_kw", BLUE, "solid"),
    "Discharge advised": ("advised_battery_kw", GREEN, "dot"),
    "Discharged": ("discharged_kw", GREEN, "solid"),
    "Reactive power advised": ("advised_kvar", PURPLE, "dot"),
    "Reactive power given": ("injected_kvar", PURPLE, "solid"),
}
# Each row's column, and the score that is None where that column is empty.
_LIMITS_ROWS = {
    "Limits, truth": ("limits_true", "breaches"),
    "Limits, agents": ("limits_agents", "breaches_agents"),
}
_EXACT = 1e-12  # where a logarithmic axis shows an error of zero
_HIGHEST_BOUND = 120  # per cent
_CHECKS = (
    (
        "Next changes of load and PV",
        "The share of likely near-future cases proved to have a power flow (Brouwer screening). "
        "A case that is not proved may still have one.",
        "Share of cases (%)",
        {"Proved solvable": "100 * certified_fraction", "Unsolvable": "100 * unsolvable_fraction"},
    ),
    (
        "Headroom of the DC analogue",
        "The extra demand at every bus that a direct-current model of the grid could carry. "
        "On an AC feeder the magnitude analogue is mostly cautious, and the others are optimistic.",
        "Headroom (p.u. a bus)",
        {"Headroom": "dc_distance"},
    ),
    (
        "Stability index of the estimated state",
        "The exact index, from the coordinator's own estimate. It falls as collapse nears.",
        "VSI (dimensionless)",
        {"Coordinator": "vsi_central"},
    ),
    (
        "Geometric margin",
        "How fast consumption could still grow if reactive power were free. It need not vanish at collapse.",
        "Margin (p.u. power / p.u. voltage)",
        {"Margin": "margin"},
    ),
    (
        "Early alarm of the geometric margin",
        "The loading as estimated from how the voltages bend with load. It is rough until near the limit.",
        "Loading (% of the limit)",
        {"Estimated loading": "100 * margin_loading"},
    ),
    (
        "Distance to the boundary",
        "The least change of two injections that leaves the grid without a power flow.",
        "Distance (p.u.)",
        {"Distance": "boundary_distance"},
    ),
)


def drawn(title: str, plot: TimePlot, note: str = "", *, wide: bool = False) -> list[Chart]:
    """The chart, or nothing if the run has no value for it."""
    return [Chart(title, plot.figure, note, wide, 340 if wide else 300)] if plot.has_data else []


def room_section(view: RunView) -> PageSection:
    text = "Drag across a chart to zoom all of them, and double-click to return."
    if not view.has_truth:
        text = f"This record has no true state, so it shows only what the monitors held. {text}"
    power = TimePlot(view, "Power (MW)", rangemode="tozero").truth("Load", view.values("load_mw"))
    if np.nan_to_num(pv := view.values("pv_mw")).any():
        power.truth("PV", pv, AMBER)
    if view.summary["outage_samples"]:
        power.truth("Cut off", view.values("unserved_mw"), RED)
    voltage = TimePlot(view, "Voltage (p.u.)").truth("Lowest of all buses", view.values("vmin_pu"))
    charts: list[Chart | Table] = [
        *_loading(view),
        *_headroom_and_relief(view),
        *drawn("Load and PV", power.with_outages(), "In truth."),
        *drawn("Lowest voltage", voltage.with_outages(), "In truth."),
        *switching_table(view),
        *events_table(view),
        *meters_table(view),
    ]
    return PageSection("Over time", text, charts)


def grading_section(view: RunView, sentences: list[tuple[str, str]]) -> PageSection:
    text = "The rest of this page is about the monitors themselves."
    return PageSection("How the monitors did", text, [_states(view), *_indices(view)], sentences)


def _switching_rows(view: RunView) -> dict[str, list[dict[str, Any]]]:
    """The stages that are out of the ordinary, with a start and an end as faults have."""
    stages = view.meta.get("stages", [])
    starts = [stage["sample"] * view.period for stage in stages]
    rows = defaultdict(list)
    for stage, start, end in zip_longest(stages, starts, starts[1:]):
        holds = {
            "Outage": stage["dark"],
            "Line open": stage["opened"],
            "Tie closed": stage["closed"],
            "Not announced": not stage["known"],
        }
        for name in filter(holds.get, holds):
            rows[name].append({"start": start, "end": end})
    return rows


def _states(view: RunView) -> Chart:
    monitors = {"Agents": view.agents}
    if view.summary["delivered_alarm_samples"] is not None and (view.delivered != view.agents).any():
        monitors["Delivered"] = view.delivered
    monitors["Coordinator"] = view.coordinator
    if view.summary["vsia_alarm_samples"] is not None:
        monitors["VSIA alone"] = view.by_consensus
    limits = {
        name: column for name, (column, score) in _LIMITS_ROWS.items() if view.summary[score] is not None
    }
    states = {"Truth": view.truth} | monitors if view.has_truth else monitors
    faults = defaultdict(list)
    for fault in view.meta["faults"]:
        faults[fault["kind"].replace("_", " ").capitalize()].append(fault)
    switched = _switching_rows(view)
    events = defaultdict(list)
    for event in events_of(view):
        events[event["kind"].replace("_", " ").capitalize()].append(event)
    labels = [*states, *limits, *faults, *switched, *events]
    plot = TimePlot(view, "").rows(labels)
    for row, (name, levels) in enumerate(states.items()):
        edges = row - 0.36, row + 0.36
        # Each is drawn over the ones before it, so that even a single grave sample shows.
        for kind, level in _STATES.items():
            in_gap = (levels == level) & view.gap & (level == UNKNOWN)
            plot.blocks(kind, (levels == level) & ~in_gap, *edges).blocks("Gap", in_gap, *edges)
        if name == "Truth":
            plot.blocks("Collapse", view.collapsed, *edges)
    for row, column in enumerate(limits.values(), len(states)):
        for kind, verdict in _LIMITS.items():
            when = view.values(f"coalesce({column}, 'unknown') = '{verdict}'") == 1
            plot.blocks(kind, when, row - 0.36, row + 0.36)
    for row, of_kind in enumerate(faults.values(), len(states) + len(limits)):
        plot.blocks("Fault", fault_spans(view, of_kind), row - 0.2, row + 0.2)
    for row, (kind, stages) in enumerate(switched.items(), len(states) + len(limits) + len(faults)):
        plot.blocks(kind, fault_spans(view, stages), row - 0.2, row + 0.2)
    for row, of_kind in enumerate(events.values(), len(labels) - len(events)):
        plot.blocks("Event", fault_spans(view, of_kind), row - 0.2, row + 0.2)
    note = "The agents' row is the worst state of any agent. Unknown means partial or stale data, never safe."
    if "Delivered" in states:
        note += " Delivered is what reached the coordinator of it."
    if "VSIA alone" in states:
        note += " VSIA alone is the state by consensus, for comparison, and is unknown without agreement."
    if limits:
        note += " Safe is about collapse alone; the limits are voltage bands and ratings."
    return Chart("State over time", plot.figure, note, wide=True, height=130 + 30 * len(labels))


def _against_truth(view: RunView, unit: str, true: str, held: str, **axis: object) -> TimePlot:
    values, doubtful = view.values(held), (view.agents == UNKNOWN) | view.gap
    plot = TimePlot(view, unit, **axis).truth("Truth", view.values(true), width=3)
    plot.line("Agents", np.where(doubtful, np.nan, values), SKY)
    return plot.rings("Agents, partial data", np.where(doubtful, values, np.nan))


def _loading(view: RunView) -> list[Chart]:
    warning, critical = view.meta["alarm"]["loading"]
    unit = "Loading (% of the limit)"
    plot = _against_truth(view, unit, "100 * loading_true", "100 * loading_agents", rangemode="tozero")
    # A bound far beyond the limit says no more than one just beyond it, and would flatten the rest.
    high = np.minimum(view.values("100 * loading_high"), _HIGHEST_BOUND)
    plot.line("Agents' upper bound", high, BLUE, width=1.2, dash="dot")
    if view.summary["worst_contingency"]:
        ahead = "100 * iif(contingency IS NULL, NULL, contingency_loading)"
        plot.line("Agents: after the worst contingency", view.values(ahead), PURPLE, width=1.4)
    plot.level(f"Warning at {warning:.0%}", 100 * warning, AMBER)
    plot.level(f"Critical at {critical:.0%}", 100 * critical, RED).level("Limit", 100, INK)
    note = "Demand as a share of the most that the grid can carry; at 100% the voltage collapses."
    if np.isfinite(high).any():
        note += f" The upper bound allows for noise and doubtful data, and is drawn up to {_HIGHEST_BOUND}%."
    return drawn("How close to collapse", plot.with_events(), note, wide=True)


def _headroom_and_relief(view: RunView) -> list[Chart]:
    room = _against_truth(view, "Headroom (kW)", "headroom_kw_true", "headroom_kw", rangemode="tozero")
    charts = drawn(
        "Headroom", room.with_outages(), "More load, in its present pattern, that leads to collapse."
    )
    if not (view.summary["advice_samples"] or view.summary["relief_samples"]):
        return charts
    relief = TimePlot(view, "Relief (kW, kvar)", rangemode="tozero")
    for name, (column, colour, dash) in _RELIEF.items():
        if np.nan_to_num(values := view.values(column)).any():
            relief.line(name, values, colour, dash=dash)
    return charts + drawn("Relief", relief.with_outages(), "What the agents advised, and what was given.")


def _indices(view: RunView) -> list[Chart]:
    doubtful = (view.agents == UNKNOWN) | view.gap
    low, high = view.values("vsia_agents_min"), view.values("vsia_agents_max")
    vsia = TimePlot(view, "VSIA (dimensionless)").truth("Truth", view.values("vsia_true"), width=3)
    vsia.band("Agents' band", np.where(doubtful, np.nan, low), np.where(doubtful, np.nan, high), SKY)
    for edge in (low, high):
        vsia.rings("Agents, partial data", np.where(doubtful, edge, np.nan))
    vsia.level("Threshold", view.meta["alarm"]["vsia"][0], AMBER)
    vsi = _against_truth(view, "VSI (dimensionless)", "vsi_true", "vsi_agents")
    averaged = "It falls as collapse nears. The band spans all agents' values, and is a line when they agree."
    exact = "The index that VSIA approximates. The agents work it out by passes along the feeder."
    return [
        *drawn("Stability index by consensus (VSIA)", vsia.with_events(), averaged, wide=True),
        *drawn("Exact stability index (VSI)", vsi.with_events(), exact, wide=True),
    ]


def convergence_section(view: RunView) -> PageSection:
    took = view.values("converge_s")
    time = TimePlot(view, "Time (s)", rangemode="tozero").line("Time to agree", took, BLUE)
    never = np.isnan(took) & ~view.gap & ~view.collapsed
    time.rings("Did not agree", np.where(never, view.period, np.nan))
    decades = np.log10([_EXACT / 3, 3 * max(view.summary["vsia_error_max"] or 0, 1)]).tolist()
    error = TimePlot(view, "VSIA error (dimensionless)", type="log", range=decades, dtick=3)
    error.line("Worst agent from the truth", np.maximum(view.values(VSIA_ERROR), _EXACT), RED)
    error.line("Between agents", np.maximum(view.values("vsia_agents_max - vsia_agents_min"), _EXACT), BLUE)
    reach = TimePlot(view, "Share (%)", rangemode="tozero")
    agents = view.meta["agents"]
    reach.line("Live agents", view.values("100.0 * live_agents") / agents, BLUE, width=3)
    reach.line("Lines covered", view.values("100 * coverage"), AMBER)
    age = TimePlot(view, "Age (s)", rangemode="tozero").line("Oldest data", view.values("age_s"), BLUE)
    consensus = view.meta["scenario"]["consensus"]
    agreed = f"From each new reading until all agents were within {consensus['tolerance']:g} of their mean."
    return PageSection(
        "Convergence",
        f"The agents use the {consensus['algorithm']} algorithm. To agree is not yet to be right: "
        "noisy or faulty readings move all of them together.",
        [
            *drawn("Time to agree", time.with_outages(), agreed),
            *drawn(
                "Error and disagreement", error.with_outages(), "At the end of each sample; 10⁻¹² is none."
            ),
            *drawn("Coverage", reach.with_outages(), "How much of the feeder the worst estimate takes in."),
            *(
                []
                if age.all_zero
                else drawn("Age of estimates", age.with_outages(), "The oldest data in use.")
            ),
        ],
    )


def coordinator_section(view: RunView) -> PageSection:
    charts = []
    for title, note, unit, series in _CHECKS:
        plot = TimePlot(view, unit, rangemode="tozero")
        for (name, expression), colour in zip(series.items(), (BLUE, RED), strict=False):
            plot.line(name, view.values(expression), colour)
        charts += drawn(title, plot.with_outages(), note)
    text = "The coordinator rebuilds the grid's state from telemetry alone, and checks it."
    return PageSection(
        "Coordinator", text if charts else f"{text} No check gave a result in this run.", charts
    )


def traffic_section(view: RunView) -> PageSection:
    messages = TimePlot(view, "Messages (count a sample)", rangemode="tozero")
    messages.line("Sent", view.values("messages_sent"), INK, width=3)
    messages.line("Delivered", view.values("messages_delivered"), SKY)
    messages.line("Between agents", view.values("peer_messages"), GREEN)
    volume = TimePlot(view, "Payload (kB a sample)", rangemode="tozero")
    volume.line("Sent", view.values("bytes_sent / 1e3"), INK)
    volume.line("Between agents", view.values("peer_bytes / 1e3"), GREEN)
    charts = [*drawn("Messages", messages.with_outages()), *drawn("Volume", volume.with_outages())]
    totals = (
        ("messages_sent", "{:,} messages sent"),
        ("messages_delivered", "{:,} messages delivered"),
        ("bytes_sent", "{:,} bytes of payload"),
    )
    known = [words.format(view.summary[key]) for key, words in totals if view.summary[key] is not None]
    text = f"In all: {', '.join(known)}." if known else "No traffic was counted."
    if dropped := sorted(view.meta.get("dropped", {}).items()):
        text += f" Dropped, by all clients: {', '.join(f'{count:,} {why}' for why, count in dropped)}."
    return PageSection("Traffic", text, charts)


def setup_section(view: RunView) -> PageSection:
    meta, scenario = view.meta, view.meta["scenario"]
    rows = [
        ("Seed", str(meta["seed"])),
        ("Sample period", format_span(view.period)),
        ("Consensus round", format_span(meta["round_period"])),
        ("Alarm method", meta["alarm"]["method"]),
        ("Link loss", f"{100 * scenario['links']['loss']:g}%"),
        ("Link delay", format_span(scenario["links"]["delay"])),
        *((f"Noise on {name}", f"{100 * sigma:g}%") for name, sigma in scenario["sensors"]["noise"].items()),
        ("Voltswarm version", meta["versions"]["voltswarm"]),
    ]
    text = "The whole scenario and grid are kept in run.sqlite, beside this file."
    return PageSection("Set-up", text, [Table("", ("Setting", "Value"), rows)])
