"""The multiple of the load at which a grid meets its first operating limit.

The search starts from the assessed load. If that is within the limits it goes up, and otherwise down to the
nearest load that is. Starting from no load would tell little: with taps and capacitors held, many a sound
feeder is above its band there. Steps find where the verdict changes, and interpolation narrows that down, so
a stretch that is shorter than a step can be missed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from voltswarm.analysis.assessment.findings import UNSOLVED, Findings
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.breach import Breach
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.limit_checks import BalancedLimits, Judged, PhaseLimits
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.equations import equations_of
from voltswarm.grid.three_phase.flow import phase_flow
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.grid.three_phase.nose import Fold

# A multiple of the load, held against the limits. None means that no power flow was found.
JudgedAt: TypeAlias = Callable[[float], Judged | None]

FIRST_LIMIT = ("first_limit_multiple", "first_limit", "first_limit_bus")
_STEPS = 24
_NEAR_THE_NOSE = 1 - 1e-6
_FURTHEST = 1e6  # multiple, on a grid that has no nose
_ACCURACY = 1e-7  # of the multiple, relative
_TOLERANCE = 1e-7


class _Trial(NamedTuple):
    multiple: float
    state: Judged


def balanced_judging(grid: Grid, start: Complexes | None, reactive_limits: bool) -> JudgedAt:
    limits = BalancedLimits(grid)

    def judged_at(multiple: float) -> Judged | None:
        nonlocal start
        flow = power_flow(grid, grid.scaled(multiple).injection, start=start, reactive_limits=reactive_limits)
        if not flow.solved:
            return None
        start = flow.voltage
        return limits.judge(flow.voltage, flow.injection)

    return judged_at


def phase_judging(layout: Layout, fold: Fold | None) -> JudgedAt:
    circuit = layout.circuit
    limits = PhaseLimits(layout)
    equations = equations_of(circuit)
    curve = None if fold is None else fold.curve()

    def judged_at(multiple: float) -> Judged | None:
        if curve is not None:
            # From the curve's last point below it, Newton's method saves climbing from no load again.
            multiples, voltages = curve
            below = max(int(np.searchsorted(multiples, multiple)) - 1, 0)
            if point := equations.solve(equations.reduction.kept(voltages[below]), multiple, _TOLERANCE):
                return limits.judge(equations.reduction.whole(point.voltage), circuit.settings)
        flow = phase_flow(circuit, multiple * circuit.demand)
        return limits.judge(flow.voltage, circuit.settings) if flow.solved else None

    return judged_at


def add_limits(found: Findings, grid: Grid, judged_at: JudgedAt) -> None:
    """`found` must already hold the power flow and the loadability."""
    flow = found.values["flow"]
    present = judged_at(1.0) if flow.solved else None
    if present is None:
        found.withhold(("limits", "breaches"), UNSOLVED.get(flow.status, UNSOLVED["not converged"]))
    else:
        found.values["limits"] = _verdict(present)
        found.values["breaches"] = [breach_data(grid, breach) for breach in present.breaches]
    if flow.status == "no solution":
        found.values["limits"] = "undervoltage"
        del found.reasons["limits"]
    found.attempt(FIRST_LIMIT, lambda: _first_limit(grid, judged_at, present, found.values["loadability"]))
    unloaded = judged_at(0.0)
    if unloaded is None:
        found.withhold(("limits_no_load",), "no power flow was found at no load")
    else:
        found.values["limits_no_load"] = _verdict(unloaded)


def _verdict(state: Judged) -> str:
    return state.breaches[0].kind if state.breaches else "ok"


def breach_data(grid: Grid, breach: Breach) -> dict[str, Any]:
    return msgspec.to_builtins(breach) | {"bus": _own_id(grid, breach)}


def _own_id(grid: Grid, breach: Breach) -> BusId:
    return grid.bus_ids[grid.index(breach.bus)]


def _first_limit(
    grid: Grid, judged_at: JudgedAt, present: Judged | None, loadability: float | None
) -> tuple[float, str, BusId]:
    if present and not present.breaches:
        multiple, breach = _search_up(judged_at, present, loadability)
    else:
        multiple, breach = _search_down(judged_at, min(1.0, _NEAR_THE_NOSE * (loadability or np.inf)))
    return multiple, breach.kind, _own_id(grid, breach)


def _search_up(judged_at: JudgedAt, present: Judged, loadability: float | None) -> tuple[float, Breach]:
    multiple, breach = breach_above(judged_at, 1.0, present, loadability)
    if breach is None:
        raise _none_met(multiple, loadability is not None)
    return multiple, breach


def breach_above(
    judged_at: JudgedAt, start: float, present: Judged, nose: float | None
) -> tuple[float, Breach | None]:
    """The last multiple above `start` that keeps the limits, and the breach that follows it, if any does."""
    within = _Trial(start, present)
    if nose is None:
        multiples = start - 1 + np.geomspace(1, _FURTHEST, _STEPS + 1)
    else:
        multiples = np.linspace(start, max(_NEAR_THE_NOSE * nose, start), _STEPS + 1)
    for multiple in multiples[1:].tolist():
        state = judged_at(multiple)
        if state is None:
            continue
        if state.breaches:
            return _narrow(judged_at, within, _Trial(multiple, state))
        within = _Trial(multiple, state)
    if nose is not None and within.multiple < multiples[-1]:
        raise _none_met(within.multiple, at_the_nose=False)
    return within.multiple, None


def _search_down(judged_at: JudgedAt, top: float) -> tuple[float, Breach]:
    """A multiple of 0 means that no load up to `top` is within the limits."""
    lightest_broken = None
    for multiple in np.linspace(top, 0, _STEPS + 1).tolist():
        state = judged_at(multiple)
        if state is None:
            continue
        if state.breaches:
            lightest_broken = _Trial(multiple, state)
        elif lightest_broken is None:
            raise _none_met(multiple, multiple == top)
        else:
            return _narrow(judged_at, _Trial(multiple, state), lightest_broken)
    if lightest_broken is None or lightest_broken.multiple > 0:
        raise NotApplicableError("no lighter load was found to have a solution within the limits")
    return 0.0, lightest_broken.state.breaches[0]


def _none_met(within: float, at_the_nose: bool) -> NotApplicableError:
    if at_the_nose:
        return NotApplicableError("the voltage collapses before any limit is met")
    return NotApplicableError(f"no limit is met up to {within:,.5g} times this load, where the search ended")


def _narrow(judged_at: JudgedAt, within: _Trial, broken: _Trial) -> tuple[float, Breach]:
    """By false position on the limit that is broken worst, which takes a third of bisection's power flows.

    SciPy's root finders take longer to import than all of those together. An end that stays counts for half
    as much each time (the Illinois rule), or it would stay for ever.
    """
    run = 0  # of trials on one side: positive if broken, negative if within
    while True:
        width = broken.multiple - within.multiple
        accuracy = _ACCURACY * max(broken.multiple, _ACCURACY)
        if width <= accuracy:
            return within.multiple, broken.state.breaches[0]
        step = width * _share_to_limit(within.state, broken.state, run)
        multiple = within.multiple + min(max(step, accuracy / 2), width - accuracy / 2)
        state = judged_at(multiple)
        if state is None:
            raise SolverError(f"no power flow was found at {multiple:.5g} times this load")
        if state.breaches:
            broken = _Trial(multiple, state)
            run = max(run, 0) + 1
        else:
            within = _Trial(multiple, state)
            run = min(run, 0) - 1


def _share_to_limit(within: Judged, broken: Judged, run: int) -> float:
    worst = broken.excesses.argmax()
    room = -float(within.excesses[worst]) / 2 ** max(run - 1, 0)
    excess = float(broken.excesses[worst]) / 2 ** max(-run - 1, 0)
    return room / (room + excess) if room > 0 and excess > 0 else 0.5
