"""`voltswarm margin`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from voltswarm.cli.limit_options import (
    CaseLimitsOption,
    LimitOption,
    ReactiveLimitsOption,
    VmaxOption,
    VminOption,
    parse_limits,
)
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
from voltswarm.grid.errors import InputError

if TYPE_CHECKING:
    from voltswarm.analysis.margin.api import MarginResult
    from voltswarm.stability.margin.geometry import Circle, ParetoPoint, PowerCircles

_MOST_LISTED = 5


def register(app: typer.Typer) -> None:
    app.command()(margin)


def margin(
    case: CaseArgument,
    reference: Annotated[
        str | None, typer.Option(metavar="BUS", help="Hold this bus fixed, not the slack.")
    ] = None,
    norm: Annotated[int, typer.Option(metavar="1|2", help="How a change of voltages is measured.")] = 2,
    scale: ScaleOption = 1.0,
    hold_reactive: Annotated[
        bool, typer.Option("--hold-reactive", help="Fix loads' reactive power and generators' voltage.")
    ] = False,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    case_limits: CaseLimitsOption = "",
    limit: LimitOption = None,
    alarm_at: Annotated[float, typer.Option(help="The loading that raises the alarm.")] = 0.8,
    circles: Annotated[str | None, typer.Option(metavar="BUS", help="Show this bus's power circles.")] = None,
    pareto: Annotated[
        bool, typer.Option("--pareto", help="Find the point of most total consumption.")
    ] = False,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="BUS=W", help="A bus's weight for --pareto; others weigh 1.")
    ] = None,
    reactive_limits: ReactiveLimitsOption = True,
    three_phase: ThreePhaseOption = False,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Whether a grid is on its loadability boundary, its geometric margin, and an early alarm."""
    import voltswarm

    weights = dict(map(_parse_weight, weight or ()))
    result = voltswarm.margin(
        case,
        reference=reference,
        norm=norm,
        scale=scale,
        reactive_limits=reactive_limits,
        three_phase=three_phase,
        hold_reactive=hold_reactive,
        vmin=vmin,
        vmax=vmax,
        case_limits=case_limits,
        limits=parse_limits(limit),
        alarm_at=alarm_at,
    )
    pair = result.circles([circles])[0] if circles and result.solvable else None
    point = result.pareto(weights) if pareto or weights else None
    if plot:
        result.plot(plot, bus=circles)
    if json:
        return print_json(result.summary() | _extras(result, pair, point))
    print_warnings(result.notes)
    print_facts(f"{result.grid.name}: {_verdict(result)}", _facts(result) if result.solvable else ())
    if pair:
        print_facts(f"Power circles of bus {pair.bus}", _circle_facts(pair))
    if point:
        print_facts("Pareto point", _pareto_facts(result, point))
    print_notes(result.notes)
    if result.margin:
        print(
            "Note: the margin is a rate, and can be large at voltage collapse. Go by the loading and alarm."
        )


def _parse_weight(text: str) -> tuple[str, float]:
    try:
        bus, weight = text.rsplit("=", 1)
        return bus.strip(), float(weight)
    except ValueError:
        raise InputError(f"--weight {text}: expected BUS=WEIGHT, such as 18=1.5") from None


def _extras(
    result: "MarginResult", pair: "PowerCircles | None", point: "ParetoPoint | None"
) -> dict[str, Any]:
    extras = {}
    if pair:
        extras["circles"] = asdict(pair) | {"gap": pair.gap}
    if point:
        extras["pareto"] = {"buses": result.grid.bus_ids} | asdict(point)
    return extras


def _verdict(result: "MarginResult") -> str:
    if not result.solvable:
        return "ALARM, the power flow has no solution, so there is no margin"
    if result.on_boundary:
        return "ALARM, on the loadability boundary"
    if result.broken:
        return "ALARM, past its limits"
    return "ALARM, near voltage collapse" if result.alarm else "no alarm"


def _facts(result: "MarginResult") -> Iterator[tuple[str, str]]:
    yield "On the boundary", "yes" if result.on_boundary else "no"
    yield (
        f"Margin ({result.norm}-norm)",
        f"{result.margin:.6g} p.u. of consumption per p.u. of voltage change",
    )
    yield "Held fixed", "the slack" if result.reference is None else f"bus {result.reference}"
    yield "Loading", f"{result.loading:.1%} of the load at which the voltage collapses"
    if thevenin := result.thevenin:
        impedances = f"load {thevenin.load_impedance:.4g}, grid {thevenin.grid_impedance:.4g}"
        yield (
            "Thevenin margin",
            f"{thevenin.margin:.4g} p.u. of impedance at bus {thevenin.bus} ({impedances})",
        )
    reached = [name for name in result.binding if name not in result.broken]
    for label, names in (("Limits broken", result.broken), ("Limits reached", reached)):
        if names:
            more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
            yield label, ", ".join(names[:_MOST_LISTED]) + more


def _circle_facts(pair: "PowerCircles") -> Iterator[tuple[str, str]]:
    def describe(circle: "Circle") -> str:
        return (
            "a straight line"
            if circle.centre is None
            else f"centre {circle.centre:.4f}, radius {circle.radius:.4f}"
        )

    yield "Active power", describe(pair.active)
    yield "Reactive power", describe(pair.reactive)
    yield (
        "They cross at",
        f"{pair.voltage:.4f} (now) and {pair.other_crossing:.4f}, {pair.gap:.4f} p.u. apart",
    )


def _pareto_facts(result: "MarginResult", point: "ParetoPoint") -> Iterator[tuple[str, str]]:
    yield "Kind", "the maximum" if point.is_maximum else "a saddle; these weights have no maximum"
    yield "Weighted consumption", f"{point.weighted_total:.6g} p.u."
    yield "Voltages", f"{abs(point.voltage).min():.4f} to {abs(point.voltage).max():.4f} p.u."
    consumers = sorted(
        zip(point.consumption.real, result.grid.bus_ids, strict=True), key=lambda pair: -pair[0]
    )
    largest = [f"{power:.4g} p.u. at bus {bus}" for power, bus in consumers[:_MOST_LISTED] if power > 1e-7]
    yield "Largest consumers", ", ".join(largest) or "none"
