"""`voltswarm consensus`."""

from typing import TYPE_CHECKING, Annotated

import typer

from voltswarm.cli.limit_options import ScenarioReactiveLimitsOption, with_limits
from voltswarm.cli.output import (
    BrokerOption,
    CaseArgument,
    JsonOption,
    PlotOption,
    SetOption,
    ThreePhaseOption,
    Transport,
    TransportOption,
    print_facts,
    print_json,
    print_warnings,
)

if TYPE_CHECKING:
    from voltswarm.convergence.result import Convergence


def consensus(
    case: CaseArgument,
    algorithm: Annotated[
        str, typer.Option(help="tree, metropolis, push-sum, gossip, trimmed or FILE.py:Class.")
    ] = "tree",
    graph: Annotated[
        str, typer.Option(help="feeder, k-hop, ring, small-world, geometric, or a file of edges.")
    ] = "feeder",
    loss: Annotated[float, typer.Option(help="The share of messages that are lost.")] = 0.0,
    scale: Annotated[float, typer.Option(help="Multiply all loads.")] = 1.0,
    seed: Annotated[int, typer.Option(help="Seeds loss, gossip and random graphs.")] = 1,
    tolerance: Annotated[float, typer.Option(help="How close to the true VSIA every agent must be.")] = 1e-6,
    max_rounds: Annotated[int, typer.Option(help="Give up after this many rounds.")] = 100_000,
    settings: SetOption = None,
    reactive_limits: ScenarioReactiveLimitsOption = None,
    transport: TransportOption = Transport.sim,
    broker: BrokerOption = None,
    three_phase: ThreePhaseOption = False,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure how fast the agents agree on one snapshot, and whether on the right value."""
    import voltswarm
    from voltswarm.scenarios.reader import parse_overrides

    settings = with_limits(settings, reactive_limits, vmin=None, vmax=None)
    result = voltswarm.consensus(
        case,
        algorithm=algorithm,
        graph=graph,
        loss=loss,
        scale=scale,
        seed=seed,
        tolerance=tolerance,
        max_rounds=max_rounds,
        overrides=parse_overrides(settings or ()),
        transport=transport.value,
        broker=broker,
        three_phase=three_phase,
    )
    if plot:
        result.plot(plot)
    if as_json:
        print_json({**result.summary, "notes": result.notes})
    else:
        print_warnings(result.notes)
        print_facts(f"{result.algorithm} on {case}, {graph} graph", _facts(result))


def _facts(result: "Convergence") -> list[tuple[str, str]]:
    if result.true_vsia is None:
        return [("Outcome", "The grid has no power flow at this load, so there is no index to agree on.")]
    if result.converged:
        outcome = f"Converged: every agent is within {result.tolerance:g} of the true value."
    elif result.agreed:
        outcome = "Agreed on a WRONG value."
    else:
        outcome = "Did not agree within the rounds allowed."
    basis = f"the spectral gap of {result.spectral_gap:.3g}"
    if result.algorithm == "tree":
        basis = f"the diameter of {result.diameter} links"
    facts = [
        ("Outcome", outcome),
        ("True VSIA", f"{result.true_vsia:.7f}"),
        (
            "Worst error",
            "some agents hold no value" if result.max_error is None else f"{result.max_error:.2g}",
        ),
        ("Rounds", f"{result.rounds:,}"),
        ("Traffic", f"{result.messages:,} messages, {result.bytes / 1e3:,.0f} kB"),
    ]
    if result.rounds_to_agree:
        facts.insert(
            4,
            ("Agreement", f"within {result.tolerance:g} of each other from round {result.rounds_to_agree:,}"),
        )
    if result.predicted_rounds:
        facts.append(("Predicted", f"{result.predicted_rounds:,} rounds without loss, from {basis}"))
    return facts


def register(app: typer.Typer) -> None:
    app.command()(consensus)
