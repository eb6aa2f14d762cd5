"""`voltswarm assess`."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING

import typer

from voltswarm.cli.limit_options import ReactiveLimitsOption, VmaxOption, VminOption
from voltswarm.cli.output import (
    CaseArgument,
    JsonOption,
    PlotOption,
    ScaleOption,
    ThreePhaseOption,
    print_facts,
    print_json,
    print_notes,
    print_warnings,
)
from voltswarm.record.breach_text import format_breach

if TYPE_CHECKING:
    from voltswarm.analysis.assessment.api import Assessment

_MOST_BUSES_UNCOMPILED = 150  # on so few, plain Python is done before numba has loaded
_INDICES = {
    "vsi": ("VSI", "near 0 unloaded, and falls without bound at collapse"),
    "vsia": ("VSIA", "the approximation of VSI that bus agents can average"),
    "rho": ("Coupling (rho)", "0 unloaded, 1 at collapse"),
    "error_bound": ("VSIA error", "at most, proved"),
    "conjectured_error_bound": ("VSIA error, tighter", "at most, conjectured"),
    "bolognani": ("Bolognani", "above 0 proves that a solution exists"),
    "wang": ("Wang", "above 1 proves that this state is not at collapse"),
    "simpson_porco": ("Simpson-Porco", "below 1 passes, but counts reactive power only"),
}


def register(app: typer.Typer) -> None:
    app.command()(assess)


def assess(
    case: CaseArgument,
    scale: ScaleOption = 1.0,
    reactive_limits: ReactiveLimitsOption = True,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    three_phase: ThreePhaseOption = False,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Solve a grid and say how close it is to voltage collapse and to its operating limits."""
    import voltswarm
    from voltswarm.grid.compiled import plain_python

    grid = voltswarm.load_grid(case, three_phase=three_phase)
    is_small = grid.circuit is None and grid.size <= _MOST_BUSES_UNCOMPILED
    with plain_python() if is_small else nullcontext():
        result = voltswarm.assess(grid, scale=scale, reactive_limits=reactive_limits, vmin=vmin, vmax=vmax)
        _show(result, plot, json)


def _show(result: "Assessment", plot: PlotOption, json: bool) -> None:
    if plot:
        result.plot(plot)
    if json:
        return print_json(result.summary())
    print_warnings(result.notes)
    print_facts(f"{result.grid.name}: {_verdict(result)}", _facts(result))
    if indices := list(_indices(result)):
        print_facts("Stability indices", indices)
    if missing := list(_missing(result)):
        print_facts("Not available", missing)
    print_notes(result.notes)


def _verdict(result: "Assessment") -> str:
    state = {True: "solvable", False: "NO SOLUTION", None: "UNDECIDED"}[result.solvable]
    if result.collapsed and result.vmin_pu is not None:
        return "COLLAPSED, its state is beyond the nose"
    if result.loadability is not None:
        state += f", at {1 / result.loadability:.1%} of the load at which the voltage collapses"
    if result.breaches:
        state += f", but with {' and '.join(breach['kind'].upper() for breach in result.breaches)}"
    return state


def _facts(result: "Assessment") -> Iterator[tuple[str, str]]:
    yield "Buses", f"{result.buses:,}"
    yield "Load", _power(result.load_mw, "W")
    if result.losses_mw is not None:
        yield "Losses", _power(result.losses_mw, "W")
        yield (
            "Lowest voltage",
            f"{result.vmin_pu:.4f} p.u. at bus {_place(result.vmin_bus, result.vmin_phase)}",
        )
        yield (
            "Highest voltage",
            f"{result.vmax_pu:.4f} p.u. at bus {_place(result.vmax_bus, result.vmax_phase)}",
        )
        yield "Outside voltage limits", f"{result.buses_outside_limits:,} of {result.buses:,} buses"
    yield from _limits(result)
    if result.loadability is not None:
        yield "Loadability", f"collapse at {result.loadability:.5g} times this load and generation"
        yield "Weakest bus", _place(result.weakest_bus, result.weakest_phase)
    if section := result.weakest_section:
        yield "Weak spot", f"{section} ({section.buses:,} of the buses)"
    if result.taps:
        yield "Taps", ", ".join(f"{name} {tap:+d}" for name, tap in result.taps.items())
    if result.capacitors:
        switched_in = sum(share > 0 for share in result.capacitors.values())
        yield "Capacitors", f"{switched_in} of {len(result.capacitors)} switched in"
    if result.certified_gain is not None:
        gain = _power(result.certified_gain * result.grid.base_mva, "VA")
        where = "at every bus" if result.grid.circuit is None else "on each phase of every load"
        yield "Certified gain", f"{gain} more {where}, at any power factor, is proved solvable"


def _limits(result: "Assessment") -> Iterator[tuple[str, str]]:
    if result.breaches:
        yield "Operating limits", f"BROKEN: {'; '.join(format_breach(**each) for each in result.breaches)}"
    elif result.limits == "ok":
        yield "Operating limits", "all are kept"
    multiple = result.first_limit_multiple
    if multiple is None or result.first_limit is None:
        return
    limit = format_breach(result.first_limit, result.first_limit_bus)
    if multiple == 0:
        yield "First limit", f"{limit} already at no load, and no load up to this one keeps all limits"
        return
    text = f"{limit}, at {multiple:.5g} times this load and generation"
    if result.limits_no_load not in ("ok", None):
        text += f" (at no load there is {result.limits_no_load} too)"
    yield "First limit", text


def _place(bus: object, phase: str | None) -> str:
    return str(bus) if phase is None else f"{bus}, phase {phase}"


def _power(mega: float, unit: str) -> str:
    if abs(mega) < 1:
        return f"{mega * 1000:.4g} k{unit}"
    return f"{mega:.4g} M{unit}" if abs(mega) < 1000 else f"{mega:,.0f} M{unit}"


def _indices(result: "Assessment") -> Iterator[tuple[str, str]]:
    for name, (label, meaning) in _INDICES.items():
        if (value := getattr(result, name)) is not None:
            yield label, f"{value:<11.5g}  {meaning}"


def _missing(result: "Assessment") -> Iterator[tuple[str, str]]:
    labels = {"losses_mw": "Voltages", "loadability": "Loadability", "certified_gain": "Certified gain"}
    labels["first_limit"] = "First limit"
    labels |= {name: _INDICES[name][0] for name in ("vsi", "vsia", "bolognani", "wang", "simpson_porco")}
    if result.vsi is not None:
        labels["error_bound"] = _INDICES["error_bound"][0]
    by_reason: dict[str, list[str]] = {}
    for name, label in labels.items():
        if name in result.reasons:
            by_reason.setdefault(result.reasons[name], []).append(label)
    for reason, names in by_reason.items():
        yield ", ".join(names), reason
