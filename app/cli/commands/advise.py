"""`voltswarm advise`."""

from typing import Annotated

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
    print_table,
    print_warnings,
)
from voltswarm.record.foresight_text import format_kw

_MOST_ROWS = 15


def register(app: typer.Typer) -> None:
    app.command()(advise)


def advise(
    case: CaseArgument,
    scale: ScaleOption = 1.0,
    target: Annotated[float, typer.Option(help="The loading to reach, where 1 is collapse.")] = 0.75,
    share: Annotated[float, typer.Option(help="The most of each load that may be curtailed.")] = 0.5,
    reactive_limits: ReactiveLimitsOption = True,
    vmin: VminOption = None,
    vmax: VmaxOption = None,
    three_phase: ThreePhaseOption = False,
    plot: PlotOption = None,
    json: JsonOption = False,
) -> None:
    """Say which loads to curtail, and by how little, to restore the margin."""
    import voltswarm

    result = voltswarm.advise(
        case,
        scale=scale,
        target=target,
        share=share,
        reactive_limits=reactive_limits,
        vmin=vmin,
        vmax=vmax,
        three_phase=three_phase,
    )
    if plot:
        result.plot(plot)
    if json:
        return print_json(result.summary())
    print_warnings(result.notes)
    state = " (PAST COLLAPSE)" if result.loading_before >= 1 else ""
    facts = [
        ("Loading", f"{result.loading_before:.1%}{state}, and {result.loading_after:.1%} with the relief"),
        ("Assumed", f"a target of {target:.0%}, and that each load may lose up to {share:.0%}"),
    ]
    print_facts(f"{result.grid.name}: {result.sentence}", facts)
    if len(result.actions) > _MOST_ROWS:
        print(f"The largest {_MOST_ROWS} of {len(result.actions):,} actions (--json has all)")
    if result.actions:
        rows = [
            (str(each["bus"]), each["phase"] or "all", format_kw(each["kw"]), format_kw(each["kvar"], "kvar"))
            for each in result.actions[:_MOST_ROWS]
        ]
        print_table(("Bus", "Phase", "Curtail", "With it"), rows)
    print_notes(result.notes)
