"""`voltswarm distance`."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from voltswarm.cli.limit_options import ReactiveLimitsOption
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
from voltswarm.cli.power_options import BoxOption, UnitOption, share_or_file

if TYPE_CHECKING:
    from voltswarm.analysis.distance.api import BoxFeasibility, DistanceResult

_BALL = {True: "every demand in it is feasible", False: "holds infeasible demands", None: "unknown"}


class Analogue(StrEnum):
    magnitude = "magnitude"
    reactive = "reactive"
    resistive = "resistive"


class Method(StrEnum):
    auto = "auto"
    sdp = "sdp"
    newton = "newton"


def register(app: typer.Typer) -> None:
    app.command()(distance)


def distance(
    case: CaseArgument,
    analogue: Annotated[
        Analogue | None,
        typer.Option(
            case_sensitive=False, help="Which DC grid stands for an AC case. On a feeder, magnitude."
        ),
    ] = None,
    norm: Annotated[
        str, typer.Option(metavar="inf|1|2|P", help="How a change of demand is measured.")
    ] = "inf",
    shear: Annotated[
        Path | None, typer.Option(help="A table of weights by bus, or a shearing matrix.")
    ] = None,
    scale: ScaleOption = 1.0,
    add: Annotated[float, typer.Option(help="Add this many p.u. to every demand first.")] = 0.0,
    ball: Annotated[
        float | None, typer.Option(help="Check the ball of this radius around the demands.")
    ] = None,
    box: BoxOption = None,
    unit: UnitOption = None,
    method: Annotated[Method, typer.Option(case_sensitive=False, help="The solver.")] = Method.auto,
    reactive_limits: ReactiveLimitsOption = True,
    three_phase: ThreePhaseOption = False,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """How far a DC grid, or an AC case's DC analogue, is from having no solution."""
    import voltswarm

    result = voltswarm.distance(
        case,
        analogue=analogue.value if analogue else None,
        norm=norm,
        shear=shear,
        scale=scale,
        reactive_limits=reactive_limits,
        three_phase=three_phase,
        add=add,
        method=method.value,
    )
    checks: dict[str, Any] = {}
    if ball is not None:
        checks["ball_feasible"] = result.ball(ball)
    if box is not None:
        checks["box"] = result.box(share_or_file(box), unit=unit)
    if plot:
        result.plot(plot)
    if json:
        return print_json(result.summary() | checks)
    print_warnings(result.notes)
    facts = list(_facts(result))
    if ball is not None:
        facts.append((f"Ball of radius {ball:g}", _BALL[checks["ball_feasible"]]))
    if box is not None:
        facts.append(("Box", _box(checks["box"])))
    kind = "DC grid" if result.grid.dc else f"{result.analogue} DC analogue"
    places = "load buses" if result.grid.circuit is None else "phases of buses, each a bus of the analogue"
    print_facts(f"{result.grid.name}: {kind}, {len(result.bus_ids):,} {places}", facts)
    print_notes((*result.notes, *(checks["box"].notes if box is not None else ())))


def _facts(result: "DistanceResult") -> Iterator[tuple[str, str]]:
    if result.ac_loading is not None:
        yield "AC loading", f"{result.ac_loading:.1%} of the load at which the voltage collapses"
    yield "Feasible" if result.grid.dc else "Analogue feasible", "yes" if result.feasible else "no"
    if not result.feasible:
        yield "Shortfall", f"{_amount(result, result.shortfall)} less at every bus would restore feasibility"
    else:
        meaning = {1: " in total, wherever it is added", float("inf"): " at every bus at once"}
        suffix = "" if result.sheared else meaning.get(result.norm, "")
        yield f"Distance ({result.norm:g}-norm)", _amount(result, result.distance) + suffix
        if result.ac_distance is not None:
            yield "In AC", f"{_amount(result, result.ac_distance)} along the same direction"
        yield "Proved bounds", f"{result.lower:.9g} to {result.upper:.9g}"
        yield "Worst direction", _direction(result)
    yield "Critical bus", str(result.critical_bus)
    yield "Solved by", result.method


def _amount(result: "DistanceResult", value: float) -> str:
    from voltswarm.stability.dc.model import UNITS

    if result.sheared and result.feasible:
        return f"{value:.7g} sheared units"
    unit = UNITS[result.analogue]
    return f"{value:.7g} p.u. ({value * result.grid.base_mva:.4g} {unit})"


def _direction(result: "DistanceResult") -> str:
    if result.direction.min() == result.direction.max():
        return "every bus alike"
    shares = sorted(
        zip(result.bus_ids, result.direction / result.direction.sum(), strict=True), key=lambda s: -s[1]
    )
    shown = ", ".join(f"{share:.0%} at bus {bus}" for bus, share in shares[:4] if share > 0)
    return shown + (", …" if len(shares) > 4 and shares[4][1] > 0 else "")


def _box(box: "BoxFeasibility") -> str:
    if box.feasible:
        return f"every demand in it is feasible, with {box.margin:.4g} p.u. to spare at every bus"
    return f"its highest corner is infeasible, by {box.shortfall:.4g} p.u. at every bus"
