"""`margin`: whether a grid is on its loadability boundary, its geometric margin, and an early alarm."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from voltswarm.analysis.scaled_case import ignored_limits, load_case, scaled_case, scaled_nose
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.continuation import find_nose
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.powerflow import per_bus, power_flow, require_balanced
from voltswarm.stability.limits import Range, case_kinds, operating_limits
from voltswarm.stability.margin.alarm import Thevenin, outlook
from voltswarm.stability.margin.geometric import check_norm, geometric_margin, moving_buses
from voltswarm.stability.margin.geometry import ParetoPoint, PowerCircles, pareto_point, power_circles

_AT_THE_NOSE = 1e-7  # a loading this near 1 is the nose itself, to the digits that a case file holds


@dataclass(frozen=True, eq=False)
class MarginResult:
    """Per-unit results; arrays follow `grid.bus_ids`. An unsolvable grid has none, and its alarm is on."""

    grid: Grid = field(repr=False)  # as scaled
    norm: int
    reference: BusId | None  # None for the slack
    solvable: bool = False
    alarm: bool = True
    on_boundary: bool | None = None
    margin: float | None = None
    epsilon: float | None = None  # how fast all injections can grow, as a share, per p.u. of voltage
    loading: float | None = None  # as by `assess`, or for given voltages from epsilon; 1 is collapse
    thevenin: Thevenin | None = None
    binding: tuple[str, ...] = ()  # the limits reached or broken
    broken: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    voltage: Complexes | None = field(default=None, repr=False)
    direction: Complexes | None = field(default=None, repr=False)  # the voltage change that gives the margin
    growth: Floats | None = field(default=None, repr=False)  # each bus's part of the margin
    reactive_limits: bool = field(default=True, repr=False)

    def circles(self, buses: Sequence[BusId] | None = None) -> list[PowerCircles]:
        """The power circles of some buses; by default of every load bus, the nearest to touching first."""
        if buses is not None:
            return power_circles(self.grid, self._state(), np.array([self.grid.index(bus) for bus in buses]))
        return sorted(power_circles(self.grid, self._state(), self.grid.pq), key=lambda circles: circles.gap)

    def pareto(self, weights: Mapping[Any, float] | None = None) -> ParetoPoint:
        """The point of the Pareto front with the most weighted consumption. A bus not named weighs 1."""
        grid = self.grid
        values = np.ones(grid.size)
        free = moving_buses(grid, None if self.reference is None else grid.index(self.reference))
        for bus, weight in (weights or {}).items():
            if not 0 <= weight < math.inf:
                raise InputError(f"the weight of bus {bus} must be a number from 0 up, not {weight}")
            if grid.index(bus) not in free:
                raise InputError(f"bus {bus} is held fixed and supplies the others, so it takes no weight")
            values[grid.index(bus)] = weight
        if not values[free].any():
            raise InputError("at least one weight must be above 0")
        return pareto_point(grid, grid.setpoint if self.voltage is None else self.voltage, free, values)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = "solvable", "on_boundary", "margin", "norm", "reference", "alarm", "loading", "epsilon"
        thevenin = asdict(self.thevenin) | {"margin": self.thevenin.margin} if self.thevenin else None
        figures = {name: getattr(self, name) for name in (*names, "binding", "broken")}
        return figures | {"thevenin": thevenin, "notes": self.notes}

    def plot(self, path: str | Path, *, bus: BusId | None = None) -> None:
        """Save the margins on the way to collapse, beside the power circles of one bus or the weakest."""
        from voltswarm.analysis.margin.plot import plot_margin

        circles = []
        if self.solvable:
            circles = self.circles(None if bus is None else [bus])
        plot_margin(self.grid, self.reference, circles[0] if circles else None, self.reactive_limits, path)

    def _state(self) -> Complexes:
        if self.voltage is None:
            raise NotApplicableError(f"{self.grid.name} has no power-flow solution, so no power circles")
        return self.voltage


def margin(
    case: Grid | str | Path,
    *,
    reference: BusId | None = None,
    norm: int = 2,
    scale: float = 1.0,
    voltage: ArrayLike | None = None,
    hold_reactive: bool = False,
    vmin: float | None = None,
    vmax: float | None = None,
    case_limits: Collection[str] = (),
    limits: Mapping[str, Range] | None = None,
    alarm_at: float = 0.8,
    reactive_limits: bool = True,
    three_phase: bool = False,
) -> MarginResult:
    """The geometric margin at a case's power flow, or at the complex bus voltages in `voltage`.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        reference: The bus held fixed, by default the slack.
        norm: The norm of the margin, 1 or 2.
        scale: Multiplies the case's loads and generator power.
        voltage: Complex bus voltages in per unit, to use in place of the power flow's.
        hold_reactive: Fixes reactive power at loads, and voltage at generators.
        vmin: The lowest voltage at load buses, in per unit. Only the limits asked for apply.
        vmax: The highest voltage at load buses, in per unit.
        case_limits: Which of the case's own limits apply: "voltage", "reactive" or "lines".
        limits: Further (lowest, highest) ranges in per unit, such as `{"Q:69": (-0.5, 0.5)}`.
        alarm_at: The loading (1 is collapse) from which the alarm is on. It is also on at the
            boundary, and past a limit.
        reactive_limits: Whether a generator gives up its voltage at its limits of reactive power,
            in the power flow and on the way to collapse.
        three_phase: Takes a pandapower net in three phases, which this method refuses.

    Returns:
        The margin in per unit, the loading and the alarm. An unsolvable grid has its alarm on.

    Examples:
        >>> from voltswarm import margin
        >>> margin("case33bw").alarm, margin("case33bw", scale=3.3).alarm
        (False, True)
    """
    check_norm(norm)
    if not 0 < alarm_at <= 1:
        raise InputError(f"the alarm's loading must be above 0 and at most 1, not {alarm_at}")
    given, scale = load_case(case, three_phase, scale, reactive_limits)
    require_balanced(given, "the geometric margin", "assess gives its loading and weakest phase")
    grid = scaled_case(given, scale)
    fixed = None if reference is None else grid.index(reference)
    reference = None if fixed is None else grid.bus_ids[fixed]
    allowed = operating_limits(grid, vmin=vmin, vmax=vmax, case_limits=case_limits, limits=limits)
    state = _operating_point(grid, reactive_limits) if voltage is None else _given_state(grid, voltage)
    if state is None:
        return MarginResult(grid, norm, reference, notes=grid.notes, reactive_limits=reactive_limits)
    found = geometric_margin(
        grid, state, reference=fixed, norm=norm, limits=allowed, hold_reactive=hold_reactive
    )
    ahead, broken = outlook(grid, state), allowed.broken(state)
    loading = ahead.loading
    counts_limits = voltage is None and (reactive_limits or "reactive" in case_kinds(case_limits))
    notes = grid.notes
    if not counts_limits:
        notes += ignored_limits(grid)
    if voltage is None:
        try:
            nose = scaled_nose(given, scale, counts_limits)
            loading = 0.0 if nose is None else scale / nose.step
        except (NotApplicableError, SolverError) as error:
            notes += (f"The loading is only an estimate, and can read low ({error}).",)
    return MarginResult(
        grid,
        norm,
        reference,
        solvable=True,
        alarm=found.on_boundary or loading >= alarm_at or bool(broken),
        on_boundary=found.on_boundary,
        margin=found.margin,
        epsilon=ahead.epsilon,
        loading=loading,
        thevenin=ahead.thevenin,
        binding=found.binding,
        broken=broken,
        notes=notes,
        voltage=state,
        direction=found.direction,
        growth=found.growth,
        reactive_limits=reactive_limits,
    )


def _given_state(grid: Grid, voltage: ArrayLike) -> Complexes:
    state = per_bus(grid, voltage, "voltage")
    if not state.all():
        raise InputError(f"{grid.name}: the voltage is zero at bus {grid.bus_ids[np.abs(state).argmin()]}")
    return state


def _operating_point(grid: Grid, reactive_limits: bool) -> Complexes | None:
    """At the nose Newton's method gets half the digits at best, so continuation supplies that point."""
    flow = power_flow(grid, reactive_limits=reactive_limits)
    if not flow.solved or outlook(grid, flow.voltage).loading > 1 - _AT_THE_NOSE:
        with suppress(NotApplicableError, SolverError):
            nose = find_nose(grid, reactive_limits=reactive_limits)
            if nose and abs(nose.step - 1) <= _AT_THE_NOSE:
                return nose.voltage
    if flow.status == "not converged":
        raise SolverError(f"{grid.name}: the power flow did not converge, so there is no state to judge")
    return flow.voltage if flow.solved else None
