"""What a loading with its uncertainty allows the agents and the coordinator to say."""

from math import hypot, inf
from typing import Literal, NamedTuple, TypeAlias

from voltswarm.estimation.zones.orders import Ahead, Cause, Conclusion

Verdict: TypeAlias = Literal["safe", "unknown", "warning", "critical"]
LEVELS: tuple[Verdict, Verdict, Verdict] = ("safe", "warning", "critical")
NO_BOUND = 1e12
UNCHECKED_METER = (
    'Nothing checks the only meter, so the agents can alarm but cannot say "safe". Add a second.'
)
LIGHTEST_LOADING = 0.02  # that is resolved
_HIGHEST_UNRESOLVED = 0.05  # where resolving stops depends on the feeder's shape
_DEVIATIONS_ABOVE = 3
_DEVIATIONS_BELOW = 2
_FOR_EACH_DISCARD = 0.02  # of the loading: the wrong readings may have been set aside
_VAGUE = 0.02  # a standard deviation, as a share of the loading
_CALM_BY = 0.1  # an alarm needs the loading shown to be no further than this below the warning level


class Bounds(NamedTuple):
    """Of the true loading."""

    low: float
    high: float
    cause: Cause = "noise"  # what sets the upper one


def bounds_around(loading: float | None, deviation: float, misfit: float = 0.0) -> Bounds:
    """`deviation` is its standard deviation, and `misfit` any further share by which it may be too low."""
    if loading is None:
        return Bounds(low=0.0, high=_HIGHEST_UNRESOLVED)
    high = loading * (1 + misfit) + _DEVIATIONS_ABOVE * deviation
    return Bounds(low=loading - _DEVIATIONS_BELOW * deviation, high=min(high, NO_BOUND))


def highest_without_a_fit(deviation: float, misfit: float, warning: float) -> float:
    """The loading up to which a quick estimate may stand. `deviation` is a share of it, as `misfit` is.

    Small voltage drops hardly test the line data. A fit also has the losses to go by, and is worth its time
    once the feeder may be more than calm.
    """
    if deviation <= _VAGUE:
        return inf
    return (warning - _CALM_BY) / bounds_around(1.0, deviation, misfit).high


def bounds_of(conclusion: Conclusion) -> Bounds:
    """Where voltages say that the lines are better than their data, it may be the voltages that are wrong."""
    if conclusion.collapsed:
        return Bounds(low=1.0, high=1.0)
    uncorrected = 1 / min(max(conclusion.line_factor, 0.1), 1.0) - 1
    misfit = uncorrected + conclusion.credit + _FOR_EACH_DISCARD * conclusion.discards
    bounds = bounds_around(conclusion.loading, conclusion.deviation, misfit)
    bounds = bounds._replace(high=bounds.high + conclusion.unseen)
    hidden = max(conclusion.by_meter, conclusion.by_section) - (conclusion.loading or 0.0)
    if hidden > 0:
        # Noise has nothing to do with the trouble, so the two add as squares.
        of_noise = _DEVIATIONS_ABOVE * conclusion.deviation
        high = min(bounds.high + hypot(hidden * (1 + misfit), of_noise) - of_noise, NO_BOUND)
        cause: Cause = "meter" if conclusion.by_meter > conclusion.by_section else "section"
        bounds = Bounds(bounds.low, high, cause if hidden > of_noise else bounds.cause)
    # One dark meter is a broken one. Several may be a part of the feeder that has collapsed.
    # After a switch, the loading is that of a feeder which is no longer there.
    if conclusion.dark > 1 or conclusion.switched:
        return bounds._replace(
            high=max(bounds.high, 1.0), cause="switching" if conclusion.switched else "dark"
        )
    return bounds


def verdict_of(
    level: int,
    bounds: Bounds,
    limits: tuple[float, float],
    whole: bool = True,
    ahead: Ahead | None = None,
    hysteresis: float = 0.0,
) -> Verdict:
    """`level` is how many of the `limits`, warning and critical, the loading has reached.

    Unless `whole`, the loading is of a part of the feeder, which can prove danger but not its absence.
    A contingency warns at the critical level less the `hysteresis`, and rules out "safe" if it may collapse.
    """
    warning, critical = limits
    if level > 0 and bounds.low >= warning - _CALM_BY:
        return LEVELS[level]
    if ahead and (ahead.loading or 0.0) >= critical - hysteresis:
        return "warning" if ahead.low >= critical - _CALM_BY else "unknown"
    if level > 0 or not whole or bounds.high >= critical:
        return "unknown"
    return "safe" if ahead is None or ahead.high < 1 else "unknown"
