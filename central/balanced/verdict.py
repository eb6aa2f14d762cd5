"""The coordinator's own verdict on an estimated state.

The loading is the load as a share of the load at collapse. It is below a limit exactly if the power flow
still has a solution with every injection divided by that limit. So one power flow for each limit gives the
verdict, and the point of collapse is never searched for.
"""

from dataclasses import replace

import numpy as np

from voltswarm.broker.messages import State
from voltswarm.central.balanced.drops import Drops
from voltswarm.central.checks import OperatingPoint
from voltswarm.central.settings import Settings
from voltswarm.estimation.verdict import LEVELS, bounds_around, highest_without_a_fit, verdict_of
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.errors import VoltswarmError
from voltswarm.grid.model import PQ, PV, Grid
from voltswarm.grid.powerflow import power_flow


def earned_verdict(
    point: OperatingPoint, drops: Drops, generator_q: Floats, settings: Settings
) -> State | None:
    """The verdict if the bounds of the loading support it, and None if that takes a closer look."""
    warning, critical = settings.limits

    def is_below(loading: float) -> bool:
        strict = replace(settings, limits=(loading, critical))
        return loading > 0 and verdict_on(point, generator_q, strict) == "safe"

    highest_quick = highest_without_a_fit(drops.deviation, drops.misfit, warning)
    if highest_quick < warning:
        return "safe" if is_below(highest_quick) else None
    highest_safe = critical / bounds_around(1.0, drops.deviation, drops.misfit).high
    if highest_safe < warning and is_below(highest_safe):
        return "safe"
    verdict = verdict_on(point, generator_q, settings)
    if verdict == "unknown":
        return verdict
    if verdict == "safe":
        return verdict if highest_safe >= warning else None
    level = LEVELS.index(verdict)
    least = settings.limits[level - 1]  # that the loading is known to be
    supported = verdict_of(level, bounds_around(least, least * drops.deviation), settings.limits)
    return verdict if supported == verdict else None


def verdict_on(point: OperatingPoint, generator_q: Floats, settings: Settings) -> State:
    """`generator_q` is each generator's reactive output in per unit, NaN where it is not reported."""
    if point.vsi is None and not len(point.grid.pv) and len(point.state.feeder.lines):
        # The state is past collapse. A power flow would miss that, and find the high-voltage solution.
        return "critical"
    metered: Indices = np.empty(0, np.intp)
    if settings.reactive_limits:
        metered = point.grid.limited
    # A generator's own output does not scale with the loads. Where it is not known, nor is its reserve.
    output = np.zeros(point.grid.size)
    output[metered] = np.nan_to_num(generator_q[metered])
    grid = _with_reserves(point, metered, output)
    stated = np.zeros(point.grid.size, complex)
    stated.imag[metered] = grid.generation.imag[metered]  # a power flow takes the rest of Q there as load
    levels: tuple[State, State] = ("safe", "warning")  # the verdict below each limit
    if np.isnan(generator_q[metered]).any():
        levels = ("unknown", "warning")
    try:
        for level, limit in zip(levels, settings.limits, strict=True):
            injection = (point.state.injection - 1j * output) / limit + stated
            status = power_flow(grid, injection, reactive_limits=bool(len(metered))).status
            if status == "solved":
                return level
            if status == "not converged":
                if level == "safe":
                    return "unknown"
                return level
    except VoltswarmError:
        return "unknown"
    return "critical"


def _with_reserves(point: OperatingPoint, metered: Indices, output: Floats) -> Grid:
    """A generator above its setpoint aims no higher than that, and one below it has nothing more to give."""
    seen = point.grid
    model = point.state.feeder.grid
    deviation = (np.abs(seen.setpoint) - np.abs(model.setpoint)) * (model.kind == PV)
    if not deviation.any():
        return seen  # a new grid would have its matrices built anew
    kind = np.where(deviation < 0, PQ, model.kind)
    q_max = model.q_max.copy()
    kind[metered] = PV
    q_max[metered] = np.where(deviation < 0, np.minimum(q_max, output), q_max)[metered]
    return replace(
        seen,
        kind=kind,
        setpoint=np.where(deviation > 0, model.setpoint, seen.setpoint),
        q_min=np.minimum(model.q_min, q_max),
        q_max=q_max,
    )
