"""`advise`: the least curtailment that brings one grid's loading down to a target."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from voltswarm.analysis.scaled_case import (
    collapsed_case,
    held_controls,
    ignored_limits,
    load_case,
    scaled_case,
)
from voltswarm.estimation.passes.in_process import InProcess
from voltswarm.estimation.zones.equipment import Equipment
from voltswarm.estimation.zones.orders import Advice, Relief
from voltswarm.estimation.zones.partition import Metering, layout_for_zones, partition_of
from voltswarm.estimation.zones.zone import LEAST_NOISE, Action, Flexible, output_channels
from voltswarm.grid.breach import BreachKind
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.limit_checks import with_band
from voltswarm.grid.model import PV, Grid
from voltswarm.grid.notes import warnings_first
from voltswarm.record.foresight_text import advice_sentence


@dataclass(frozen=True, eq=False)
class AdviceResult:
    """A loading of 1 is collapse. Each action has a `bus`, a `phase`, and the `kw` and `kvar` to shed."""

    loading_before: float
    loading_after: float
    target: float
    falls_short: bool
    limit: BreachKind | None  # that more relief would break
    curtailed_kw: float
    actions: list[dict[str, Any]]  # the largest first
    sentence: str
    notes: tuple[str, ...]
    grid: Grid = field(repr=False)  # as scaled

    def summary(self) -> dict[str, Any]:
        """The result as plain data."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.repr}

    def plot(self, path: str | Path) -> None:
        """Save the feeder, with the curtailment at each bus."""
        from voltswarm.analysis.advice.plot import plot_advice

        plot_advice(self.grid, self.actions, self.sentence, path)


def advise(
    case: Grid | str | Path,
    *,
    scale: float = 1.0,
    target: float = 0.75,
    share: float = 0.5,
    reactive_limits: bool = True,
    vmin: float | None = None,
    vmax: float | None = None,
    three_phase: bool = False,
) -> AdviceResult:
    """Find the least load to curtail on a radial feeder, also one that is past collapse.

    Relief is fast, so taps and capacitors are held. It breaks no kind of operating limit that was kept.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        scale: Multiplies the case's loads and generator power first.
        target: The loading to reach.
        share: The most of each load that may be curtailed, at its own power factor.
        reactive_limits: Whether a generator gives up its voltage at its limits of reactive power.
        vmin: The lowest voltage allowed at every bus, in per unit. By default the case's own.
        vmax: The highest, likewise.
        three_phase: Takes a pandapower net in three phases. An OpenDSS feeder always is.

    Returns:
        The `actions`, and the loading before and after them.

    Examples:
        >>> from voltswarm import advise
        >>> advise("case33bw", scale=3.3).sentence
        'Curtail 731 kW, mostly at bus 30; the loading falls from 91% to 75%.'
    """
    if not 0.1 <= target < 1:
        raise InputError(f"the target must be a loading from 0.1 to below 1, not {target}")
    if not 0 <= share <= 1:
        raise InputError(f"the share must be from 0 to 1, not {share}")
    given, scale = load_case(case, three_phase, scale, reactive_limits)
    if collapsed_case(given) and scale >= 1:
        raise NotApplicableError(
            f"{given.name} solves only because its loads give way beyond the nose, so their real size is not "
            "known. Lower its load in the file, and raise it again with --scale."
        )
    grid = scaled_case(with_band(given, vmin, vmax), scale)
    before, advice, actions = _plan(grid, target, share, reactive_limits)
    base_kw = 1000 * grid.base_mva
    rows = [
        {
            "bus": grid.bus_ids[grid.index(each.bus)],
            "phase": each.key or None,
            "kw": base_kw * each.power.real,
            "kvar": base_kw * each.power.imag,
        }
        for each in sorted(actions, key=lambda each: -each.power.real)
    ]
    notes = (*grid.notes, *held_controls(given, scale), *(() if reactive_limits else ignored_limits(grid)))
    return AdviceResult(
        loading_before=before,
        loading_after=advice.loading,
        target=target,
        falls_short=advice.falls_short,
        limit=advice.limit,
        curtailed_kw=base_kw * advice.relief.curtailed,
        actions=rows,
        sentence=_sentence(before, advice, base_kw, target),
        notes=warnings_first(notes),
        grid=grid,
    )


def _plan(
    grid: Grid, target: float, share: float, reactive_limits: bool
) -> tuple[float, Advice, list[Action]]:
    """By the agents' own passes, with the loads known and each substation's feeders as one zone."""
    try:
        layout = layout_for_zones(feeder_of(grid))
    except NotApplicableError as error:
        raise NotApplicableError(f"{error}. Advice needs a radial grid.") from None
    circuit = layout.circuit
    loaded = np.flatnonzero((circuit.load.real > 0) & ~np.isin(circuit.port_bus, grid.slack)).tolist()
    devices = [Flexible(str(port), "load", port, cost=1.0, share=share) for port in loaded]
    most = {output_channels(each.name)[2]: share * circuit.load[each.port].real for each in devices}
    metering = Metering(buses=grid.slack.tolist(), reactive_limits=reactive_limits)
    passes = InProcess(partition_of(layout, metering, equipment=Equipment(flexible=devices)), LEAST_NOISE)
    holding = 1j * circuit.generation.imag * (grid.kind[circuit.port_bus] == PV)
    present = passes.what_if(circuit.demand + holding, circuit.settings, most)
    if present is None:
        raise SolverError(f"{grid.name}: its loading was not found; `voltswarm assess` says more")
    if present.loading <= target:
        return present.loading, Advice(plan=0, relief=Relief(), loading=present.loading), []
    advice = passes.advise(target)
    if advice is None:
        raise SolverError(f"{grid.name}: no plan of relief could be checked by a continuation")
    return present.loading, advice, passes.actions(advice)


def _sentence(before: float, advice: Advice, base_kw: float, target: float) -> str:
    largest = advice.relief.largest
    row = {
        "loading_agents": before,
        "contingency": None,
        "advised_kw": base_kw * advice.relief.curtailed,
        "advised_battery_kw": 0.0,
        "advised_kvar": 0.0,
        "advised_bus": largest and largest.bus,
        "advised_loading": advice.loading,
        "advised_contingency_loading": None,
        "advised_limit": advice.limit,
    }
    return advice_sentence(row, target)
