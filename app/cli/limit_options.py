"""The options for operating limits, which several commands share."""

from typing import Annotated

import typer

from voltswarm.grid.errors import InputError

_REACTIVE_LIMITS = typer.Option(
    "--reactive-limits/--no-reactive-limits", help="Keep generators within their limits of reactive power."
)
ReactiveLimitsOption = Annotated[bool, _REACTIVE_LIMITS]
ScenarioReactiveLimitsOption = Annotated[bool | None, _REACTIVE_LIMITS]  # None leaves it to the scenario
VminOption = Annotated[float | None, typer.Option("--vmin", help="The lowest voltage allowed, in p.u.")]
VmaxOption = Annotated[float | None, typer.Option("--vmax", help="The highest voltage allowed, in p.u.")]
CaseLimitsOption = Annotated[
    str,
    typer.Option(
        "--case-limits", metavar="KINDS", help="The case's own limits: voltage,reactive,lines or all."
    ),
]
LimitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--limit",
        metavar="NAME=LOW:HIGH",
        help="One more limit in p.u., on P, Q or V at a bus, or I or S of a branch: Q:69=-0.5:0.5, I:1-2=:3.",
    ),
]


def with_limits(
    settings: list[str] | None, reactive_limits: bool | None, vmin: float | None, vmax: float | None
) -> list[str] | None:
    """The `--set` options, followed by the scenario keys that these options stand for."""
    keys = {"reactive_limits": reactive_limits, "limits.vmin": vmin, "limits.vmax": vmax}
    added = [f"{key}={value}".lower() for key, value in keys.items() if value is not None]
    return [*(settings or ()), *added] or None


def parse_limits(texts: list[str] | None) -> dict[str, tuple[float | None, float | None]]:
    limits = {}
    for text in texts or ():
        name, _, allowed = text.rpartition("=")
        try:
            low, high = (float(end) if end.strip() else None for end in allowed.split(":"))
        except ValueError:
            raise InputError(
                f"--limit {text}: expected NAME=LOW:HIGH, such as V:14=0.95:1.05 or I:1-2=:3"
            ) from None
        if name in limits:
            raise InputError(f"--limit {name} is given twice; put both ends in one, as LOW:HIGH")
        limits[name] = low, high
    return limits
