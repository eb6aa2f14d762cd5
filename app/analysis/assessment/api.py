"""`assess`: one grid's power flow, its distance from collapse and its stability indices."""

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from voltswarm.analysis.assessment.findings import BOUNDS, NO_COLLAPSE, STATE, UNSOLVED, Findings
from voltswarm.analysis.assessment.first_limit import add_limits, balanced_judging
from voltswarm.analysis.assessment.pv_curve import PvCurve, curve_of_fold, curve_of_nose, way_to_nose
from voltswarm.analysis.scaled_case import ignored_limits, load_case, scaled_nose, settled_case
from voltswarm.grid.continuation import Nose
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.limit_checks import with_band
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.notes import warnings_first
from voltswarm.grid.powerflow import PowerFlow, power_flow
from voltswarm.grid.section import Section, weak_section
from voltswarm.grid.three_phase.flow import PhaseFlow
from voltswarm.grid.three_phase.nose import Fold
from voltswarm.stability.brouwer.certificate import admissible_gain
from voltswarm.stability.vsi import index as indices
from voltswarm.stability.vsi.bounds import error_bounds
from voltswarm.stability.vsi.comparison import bolognani_index, simpson_porco_index, wang_index

_PHASE_KEYS = ("collapsed", "weakest_phase", "vmin_phase", "vmax_phase", "taps", "capacitors", "voltages_pu")


@dataclass(frozen=True, eq=False)
class Assessment:
    """A figure is None where its method does not apply, and `reasons` then says why under the same name."""

    solvable: bool | None
    buses: int
    load_mw: float
    losses_mw: float | None
    vmin_pu: float | None
    vmin_bus: BusId | None
    vmax_pu: float | None
    vmax_bus: BusId | None
    buses_outside_limits: int | None  # of voltage
    loadability: float | None  # the multiple of the assessed load at the nose
    weakest_bus: BusId | None
    weakest_section: Section | None  # whose load does most to that bus
    vsi: float | None
    vsia: float | None
    rho: float | None
    error_bound: float | None  # on vsia − vsi; None where it is not proved
    conjectured_error_bound: float | None
    certified_gain: float | None  # p.u. that every bus may add, at any power factor
    bolognani: float | None
    simpson_porco: float | None
    wang: float | None
    reactive_limits: bool
    reasons: dict[str, str]
    notes: tuple[str, ...]
    grid: Grid = field(repr=False)  # as scaled
    flow: PowerFlow | PhaseFlow = field(repr=False)
    _nose: Nose | Fold | None = field(repr=False)
    # A verdict on the operating limits is "ok", "undervoltage", "overvoltage" or "overload".
    limits: str | None = None
    breaches: list[dict[str, Any]] | None = None  # the worst of each kind: its kind, bus and value
    limits_no_load: str | None = None
    first_limit_multiple: float | None = None  # of the assessed load; below 1 if a limit is broken
    first_limit: str | None = None
    first_limit_bus: BusId | None = None
    # Of a three-phase feeder alone. A phase is "3" against ground, or "1-2" between two.
    collapsed: bool | None = field(default=None, repr=False)  # beyond the nose, or without a solution
    weakest_phase: str | None = field(default=None, repr=False)
    vmin_phase: str | None = field(default=None, repr=False)
    vmax_phase: str | None = field(default=None, repr=False)
    taps: dict[str, int] | None = field(default=None, repr=False)  # steps from neutral, by transformer
    capacitors: dict[str, float] | None = field(default=None, repr=False)  # the share switched in
    voltages_pu: dict[str, float] | None = field(default=None, repr=False)  # to ground, by node: "611.3"

    @cached_property
    def curve(self) -> PvCurve | None:
        """The weakest bus's voltage from no load to the nose, and back along the low-voltage solutions."""
        if self._nose is None or self.loadability is None:
            return None
        if isinstance(self._nose, Fold):
            return curve_of_fold(self.grid, self._nose)
        return curve_of_nose(self.grid, self._nose, self.loadability, self._way_to_nose)

    def summary(self) -> dict[str, Any]:
        """The result as plain data."""
        names = [item.name for item in fields(self) if item.repr]
        if self.grid.circuit is not None:
            names += _PHASE_KEYS
        curve = None if self.curve is None else asdict(self.curve)
        section = None if self.weakest_section is None else asdict(self.weakest_section)
        return {name: getattr(self, name) for name in names} | {"curve": curve, "weakest_section": section}

    def plot(self, path: str | Path) -> None:
        """Save the voltages, the weakest bus's P-V curve and, on a radial grid, the indices along it."""
        from voltswarm.analysis.assessment.plot import plot_balanced, plot_phases

        if isinstance(self._nose, Fold) or isinstance(self.flow, PhaseFlow):
            fold = self._nose if isinstance(self._nose, Fold) else None
            plot_phases(self.grid, self.flow.voltage, fold, self.curve, path)
        else:
            plot_balanced(self.grid, self.flow, self._nose, self.curve, self._way_to_nose, path)

    @cached_property
    def _way_to_nose(self) -> dict[float, PowerFlow]:
        if not isinstance(self._nose, Nose) or self.loadability is None:
            return {}
        start = self.flow.voltage if self.flow.solved else self._nose.voltage
        return way_to_nose(self.grid, self.loadability, start, self.reactive_limits)


def assess(
    case: Grid | str | Path,
    *,
    scale: float = 1.0,
    reactive_limits: bool = True,
    vmin: float | None = None,
    vmax: float | None = None,
    three_phase: bool = False,
) -> Assessment:
    """Solve a case with its loads and generator power times `scale`, and say how near collapse it is.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        scale: Multiplies the case's loads and generator power. On a three-phase feeder these are the
            powers of its solved state, and its regulators and capacitors follow them to that level.
        reactive_limits: Whether a generator gives up its voltage at its limits of reactive power.
        vmin: The lowest voltage allowed at every bus, in per unit. By default the case's own.
        vmax: The highest, likewise.
        three_phase: Takes a pandapower net in three phases. An OpenDSS feeder always is.

    Returns:
        Voltages in per unit, load and losses in MW, the loadability (the multiple of this load at which
        voltage collapses), the multiple at which the first operating limit is met, and the indices.
        A figure that does not apply is None, and `reasons` says why.

    Examples:
        >>> from voltswarm import assess
        >>> result = assess("case33bw")
        >>> result.vmin_bus, round(result.vmin_pu, 3), round(result.loadability, 2)
        (18, 0.913, 3.62)
    """
    given, scale = load_case(case, three_phase, scale, reactive_limits)
    given = with_band(given, vmin, vmax)
    grid = settled_case(given, scale)
    if grid.circuit is None:
        found = _assess_balanced(given, grid, scale, reactive_limits)
    else:
        from voltswarm.analysis.assessment.phases import assess_phases  # slow to import

        found = assess_phases(given, grid, scale)
    found.attempt(("weakest_section",), lambda: (_section(grid, found),))
    found.reasons.pop("_nose", None)
    if "loadability" in found.reasons:
        found.reasons["curve"] = found.reasons["loadability"]
    return Assessment(
        buses=grid.size,
        load_mw=float(grid.load.real.sum() * grid.base_mva),
        reactive_limits=reactive_limits,
        reasons=found.reasons,
        notes=warnings_first([*grid.notes, *found.notes]),
        grid=grid,
        **found.values,
    )


def _assess_balanced(given: Grid, grid: Grid, scale: float, reactive_limits: bool) -> Findings:
    # The case as given is solved, since its stored voltages belong to its own load.
    flow = power_flow(given, grid.injection, reactive_limits=reactive_limits)
    found = Findings()
    found.values["flow"] = flow
    found.attempt(("loadability", "weakest_bus", "_nose"), lambda: _margin(given, scale, reactive_limits))
    found.settle_solvable(flow.status)
    found.attempt(STATE, lambda: _state(grid, _solved(flow)))
    nose = found.values["_nose"]
    start = flow.voltage if flow.solved or nose is None else nose.voltage
    add_limits(found, grid, balanced_judging(grid, start, reactive_limits))
    _add_indices(found, grid, flow)
    found.attempt(("certified_gain",), lambda: (admissible_gain(grid, _solved(flow)),))
    found.attempt(("bolognani",), lambda: (bolognani_index(grid, grid.injection),))
    found.attempt(("simpson_porco",), lambda: (simpson_porco_index(grid, grid.injection),))
    found.attempt(("wang",), lambda: (wang_index(grid, _solved(flow).voltage, flow.injection),))
    found.notes += _caveats(grid, flow, found, reactive_limits)
    return found


def _section(grid: Grid, found: Findings) -> Section:
    if "weakest_bus" in found.reasons:
        raise NotApplicableError(found.reasons["weakest_bus"])
    section = weak_section(grid, found.values["weakest_bus"], found.values.get("weakest_phase"))
    if section is None:
        raise NotApplicableError("the weakest bus is on no radial feeder")
    return section


def _solved(flow: PowerFlow) -> PowerFlow:
    if not flow.solved:
        raise NotApplicableError(UNSOLVED[flow.status])
    return flow


def _margin(given: Grid, scale: float, reactive_limits: bool) -> tuple[float, BusId, Nose]:
    nose = scaled_nose(given, scale, reactive_limits)
    if nose is None:
        raise NotApplicableError(NO_COLLAPSE)
    return nose.step / scale, nose.weakest_bus, nose


def _state(grid: Grid, flow: PowerFlow) -> tuple[float, float, BusId, float, BusId, int]:
    magnitude = np.abs(flow.voltage)
    lowest, highest = magnitude.argmin(), magnitude.argmax()
    outside = (magnitude < grid.v_min - 1e-9) | (magnitude > grid.v_max + 1e-9)
    return (
        flow.losses * grid.base_mva,
        float(magnitude[lowest]),
        grid.bus_ids[lowest],
        float(magnitude[highest]),
        grid.bus_ids[highest],
        int(outside.sum()),
    )


def _add_indices(found: Findings, grid: Grid, flow: PowerFlow) -> None:
    try:
        feeder = feeder_of(grid)
        flows = feeder.flows(_solved(flow).voltage, flow.injection)
        if not len(feeder.lines):
            raise NotApplicableError(f"{grid.name} has no lines")
    except NotApplicableError as error:
        return found.withhold(("vsi", "vsia", *BOUNDS), str(error))
    for name, index, part in (("vsi", indices.vsi, "pivot"), ("vsia", indices.vsia, "term")):
        found.values[name] = index(feeder, flows)
        if found.values[name] is None:
            found.withhold((name,), f"a line's {part} is not positive, so it has no logarithm")
    try:
        bounds = error_bounds(feeder, flows)
    except (NotApplicableError, SolverError) as error:
        return found.withhold(BOUNDS, str(error))
    found.values.update(zip(BOUNDS, (bounds.rho, bounds.bound, bounds.conjectured), strict=True))
    if bounds.caveat:
        found.withhold(BOUNDS[1:], f"not proved, because {bounds.caveat}")


def _caveats(grid: Grid, flow: PowerFlow, found: Findings, reactive_limits: bool) -> list[str]:
    caveats = []
    loadability = found.values["loadability"]
    if len(grid.pv) and found.values["vsi"] is not None:
        caveats.append(
            "VSI and VSIA take each voltage-controlled bus as a fixed injection at its present output."
        )
    if not reactive_limits:
        caveats += ignored_limits(grid)
    if loadability is not None and flow.solved and loadability < 1:
        caveats.append("A solution exists, but raising the load to this level passes through a collapse.")
    if loadability is not None and flow.status == "no solution" and loadability > 1:
        caveats.append("The load is too light for this dispatch: solutions exist only at a higher multiple.")
    return caveats
