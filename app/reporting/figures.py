"""The large figures at the top of a report: the worst of the run, each with whose it is."""

from voltswarm.record.breach_text import breach_place, format_place
from voltswarm.record.foresight_text import format_kw
from voltswarm.reporting.frame import Figure
from voltswarm.reporting.run_view import SAFE, UNKNOWN, WARNING, RunView

_TRUTH, _AGENTS = "truth", "agents"


def figures(view: RunView) -> list[Figure]:
    found = (
        _headroom,
        _contingency,
        _advice,
        _limits,
        _outage,
        _peak,
        _weak_spot,
        _first_alarm,
        _lowest_voltage,
    )
    return [figure for find in found if (figure := find(view))]


def _headroom(view: RunView) -> Figure | None:
    row = view.summary["least_headroom"]
    if view.summary["collapse_s"] is not None:
        return Figure("Least headroom", "none", f"{_TRUTH}, at {view.clock(view.summary['collapse_s'])}")
    if row is None:
        return None
    whose = _AGENTS if row["headroom_kw_true"] is None else _TRUTH
    kw = row["headroom_kw" if whose == _AGENTS else "headroom_kw_true"]
    return Figure("Least headroom", format_kw(kw), f"{whose}, at {view.clock(row['time_s'])}")


def _contingency(view: RunView) -> Figure | None:
    row = view.summary["worst_contingency"]
    if row is None:
        return None
    return Figure(
        "Worst contingency", f"{row['contingency_loading']:.0%}", f"{_AGENTS}, if {row['contingency']}"
    )


def _advice(view: RunView) -> Figure | None:
    row = view.summary["largest_advice"]
    if row is None or row["advised_bus"] is None:
        return None
    kw = row["advised_kw"] + row["advised_battery_kw"]
    size = format_kw(kw) if kw else format_kw(row["advised_kvar"], "kvar")
    return Figure("Relief advised", size, f"{_AGENTS}, mostly at bus {row['advised_bus']}")


def _limits(view: RunView) -> Figure | None:
    summary = view.summary
    for whose, key in ((_TRUTH, "breaches"), (_AGENTS, "breaches_agents")):
        if summary[key]:
            worst = summary[key][0]
            kinds = ", ".join(breach["kind"] for breach in summary[key])
            if worst["bus"] is not None:
                whose += f", {breach_place(worst['kind'], worst['bus'], worst['value'], worst.get('phase'))}"
            return Figure("Limits broken", kinds, whose)
    if summary["breaches"] is None and summary["breaches_agents"] is None:
        return None
    word = {SAFE: "kept", UNKNOWN: "unknown", WARNING: "broken"}[int(view.limits.max())]
    return Figure("Limits", word, _AGENTS if summary["breaches"] is None else _TRUTH)


def _outage(view: RunView) -> Figure | None:
    buses = view.summary["dark_buses_max"]
    if buses is None:
        return None
    if not buses:
        return Figure("Without power", "nobody", _TRUTH)
    note = f"{_TRUTH}, up to {view.summary['unserved_mw_max']:,.3g} MW"
    return Figure("Without power", f"{buses:,} of {view.grid.size:,} buses", note)


def _peak(view: RunView) -> Figure | None:
    true, held = view.summary["peak_loading"], view.summary["peak_loading_agents"]
    if true is None and held is None:
        return None
    at = view.clock(view.summary["peak_s"])
    if true is None:
        return Figure("Peak loading", f"{held:.0%}", f"{_AGENTS}, at {at}")
    theirs = "" if held is None else f"; {_AGENTS}: {held:.0%}"
    return Figure("Peak loading", f"{true:.0%}", f"{_TRUTH}, at {at}{theirs}")


def _weak_spot(view: RunView) -> Figure | None:
    bus = view.summary["weakest_bus"]
    if bus is None:
        return None
    return Figure("Weak spot", format_place(bus, view.summary["weakest_phase"]), _AGENTS)


def _first_alarm(view: RunView) -> Figure:
    first = view.summary["first_alarm_s"]
    return Figure("First alarm", "none" if first is None else view.clock(first), _AGENTS)


def _lowest_voltage(view: RunView) -> Figure | None:
    lowest = view.summary["vmin_pu"]
    if lowest is None:
        return None
    return Figure("Lowest voltage", f"{lowest:.3f} p.u.", _TRUTH)
