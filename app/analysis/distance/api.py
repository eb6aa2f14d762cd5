"""How far the demands of a DC grid, or of an AC case's DC analogue, are from infeasibility."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from voltswarm.analysis.distance.ac_check import AcCheck
from voltswarm.analysis.scaled_case import load_case, scaled_case
from voltswarm.analysis.screening.forecast_box import Forecast, forecast_box
from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.notes import warnings_first
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.readers.tables.shear import read_shear
from voltswarm.stability.dc.certificates import feasibility_lmi
from voltswarm.stability.dc.distance import Distance, Method, infinity_distance
from voltswarm.stability.dc.model import Analogue, DcGrid, dc_analogue, default_analogue, magnitudes_prove
from voltswarm.stability.dc.norms import norm_distance
from voltswarm.stability.dc.phases import conductor_grid

_LARGEST_DEMAND = 1e9


@dataclass(frozen=True)
class BoxFeasibility:
    """Of every demand in a box. The two amounts are per unit at every bus, from its highest corner."""

    feasible: bool
    margin: float
    shortfall: float
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class DistanceResult(Distance):
    """`lower` and `upper` are both proved. Arrays follow `bus_ids`, and powers are in per unit."""

    grid: Grid
    norm: float
    sheared: bool
    _dc: DcGrid
    _added: float
    _source: Grid  # what the analogue is built from: the grid, or a three-phase feeder's conductors
    _ac: AcCheck

    def __repr__(self) -> str:
        state = f"{self.lower:.7g} to {self.upper:.7g}" if self.feasible else "infeasible"
        return f"DistanceResult({self.grid.name!r}, {self.analogue}, {self.norm:g}-norm, {state})"

    @property
    def analogue(self) -> Analogue:
        return self._dc.analogue

    @property
    def bus_ids(self) -> tuple[BusId, ...]:
        """The load buses; of a three-phase feeder, the phases of its buses, as in "611.3"."""
        return self._dc.bus_ids

    @property
    def demand(self) -> Floats:
        return self._dc.demand

    @property
    def ac_solvable(self) -> bool | None:
        """Whether the AC grid itself has a normal solution; None for a DC grid, or if that is undecided."""
        return None if self.grid.dc else self._ac.solvable

    @property
    def ac_loading(self) -> float | None:
        """The AC grid's load as a share of that at which it collapses, as by `assess`."""
        return None if self.grid.dc else self._ac.loading

    @property
    def ac_distance(self) -> float | None:
        """How far the AC grid itself can go along `direction`, in the units of `distance`."""
        return None if self.grid.dc else self._ac.distance

    @property
    def proves_ac(self) -> bool:
        """Whether all that the analogue finds feasible is thereby proved solvable in AC."""
        return self.analogue == "magnitude" and self._added >= 0 and magnitudes_prove(self.grid)

    @property
    def notes(self) -> tuple[str, ...]:
        caveat = f"This is the {self.analogue} DC analogue of an AC grid: "
        if self.proves_ac:
            caveat += "on this balanced tree with no shunts, what it finds feasible is proved solvable in AC."
        else:
            caveat += "an indicator, and no guarantee that the AC power flow is solvable."
        if self.analogue == "magnitude" and not self.feasible:
            caveat += " It counts export as demand, and that it is infeasible says nothing of the AC grid."
        if self.grid.dc:
            return (*self.grid.notes, *self._dc.notes)
        return warnings_first([*self._ac.notes, *self.grid.notes, *self._dc.notes, caveat])

    def ball(self, radius: float) -> bool | None:
        """Whether every demand within `radius`, in this norm, is feasible. None between the bounds."""
        if not 0 <= radius < np.inf:
            raise InputError(f"a ball's radius must be a finite number from 0 up, not {radius}")
        if self.feasible and radius <= self.lower:
            return True
        return False if radius >= self.upper else None

    def box(self, forecast: Forecast, *, unit: str | None = None) -> BoxFeasibility:
        """Whether a whole box of demands is feasible, which its highest corner decides (Theorem 5.1).

        `forecast` is a share by which each load and generation may be off, or a file or rows of net
        injections that the box must enclose.
        """
        box = forecast_box(self._source, forecast, unit)
        highest = box.centre - box.half_width
        if self.analogue == "magnitude":  # export counts too, so it is the corner furthest from no load
            highest = np.abs(box.centre.real) + 1j * np.abs(box.centre.imag) + box.half_width
        corner = dc_analogue(self._source, self.analogue, highest)
        found = infinity_distance(corner.with_demand(corner.demand + self._added))
        return BoxFeasibility(found.feasible, found.lower, found.shortfall, box.notes)

    def lmi(self) -> sparse.csc_array:
        """Q(λ) at demand + upper × direction. That it is semidefinite proves `upper` (Theorem 2.2)."""
        dc = self._dc
        demand = dc.by_node(dc.demand + self.upper * self.direction)
        return feasibility_lmi(dc.network, demand, dc.at_nodes(self.multiplier))

    def alternative(self) -> Floats | None:
        """The z of the Z = zzᵀ that proves the demands feasible (Theorem 2.3); None if they are not."""
        return np.append(self._dc.at_nodes(self.voltage), 1) if self.feasible else None

    def plot(self, path: str | Path) -> None:
        """Save the way to collapse along the critical direction, beside the buses that matter most."""
        from voltswarm.analysis.distance.plot import plot_distance

        ac_fails = self.ac_solvable is False
        plot_distance(self, self._dc, self.grid.base_mva, path, sheared=self.sheared, ac_fails=ac_fails)

    def summary(self) -> dict[str, Any]:
        """The result as plain data."""
        names = (
            "feasible",
            "ac_solvable",
            "ac_loading",
            "ac_distance",
            "proves_ac",
            "distance",
            "lower",
            "upper",
            "shortfall",
            "critical_bus",
            "analogue",
            "method",
            "notes",
        )
        by_bus = {
            name: dict(zip(map(str, self.bus_ids), getattr(self, name).tolist(), strict=True))
            for name in ("direction", "multiplier")
        }
        return {name: getattr(self, name) for name in names} | {"norm": f"{self.norm:g}"} | by_bus


def distance(
    case: Grid | str | Path,
    *,
    analogue: Analogue | None = None,
    norm: float | str = "inf",
    shear: str | Path | ArrayLike | None = None,
    scale: float = 1.0,
    add: float = 0.0,
    method: Method = "auto",
    reactive_limits: bool = True,
    three_phase: bool = False,
) -> DistanceResult:
    """The smallest change of constant-power demands that leaves a DC grid without a solution.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        analogue: The DC grid that stands for an AC one. By default "magnitude" on a feeder, and
            "resistive" on a true DC grid or a meshed one with generators that hold a voltage.
        norm: Any p from 1 to "inf". A change δ of the demands is measured as ‖Sᵀδ‖ in this norm.
        shear: S over the load buses: a matrix, its diagonal, or a file of either. By default the identity.
        scale: Multiplies the case's loads and generator power.
        add: Added to every demand after scaling, in per unit.
        method: The solver; "auto" chooses one.
        reactive_limits: Whether the AC grid's generators keep within their limits of reactive power.
        three_phase: Takes a pandapower net in three phases. An OpenDSS feeder always is.

    Returns:
        Whether the demands are feasible, and the distance: in per unit, unless sheared. That is the
        analogue's answer, and `ac_solvable` and `ac_distance` are the AC grid's own.

    Examples:
        >>> from voltswarm import distance
        >>> distance("case33bw").feasible
        True
    """
    p = _exponent(norm)
    if not abs(add) <= _LARGEST_DEMAND:
        raise InputError(f"the added demand must be a number within ±{_LARGEST_DEMAND:g} p.u., not {add}")
    given, scale = load_case(case, three_phase, scale, reactive_limits)
    grid = scaled_case(given, scale)
    source = grid
    if circuit := grid.circuit:
        source = conductor_grid(
            layout_of(feeder_of(grid)), circuit.load, circuit.generation, circuit.settings
        )
    dc = dc_analogue(source, default_analogue(grid) if analogue is None else analogue)
    dc = dc.with_demand(dc.demand + add)
    matrix = read_shear(shear, dc.bus_ids) if isinstance(shear, str | Path) else shear
    found = norm_distance(dc, p, shear=matrix, method=method)
    return DistanceResult(
        **vars(found),
        grid=grid,
        norm=p,
        sheared=shear is not None,
        _dc=dc,
        _added=add,
        _source=source,
        _ac=AcCheck(
            given=given,
            scale=scale,
            dc=dc,
            added=add,
            direction=found.direction,
            reactive_limits=reactive_limits,
        ),
    )


def _exponent(norm: float | str) -> float:
    try:
        p = float("inf" if norm == "∞" else norm)
    except (TypeError, ValueError):
        p = np.nan
    if not p >= 1:
        raise InputError(f"the norm must be 'inf' or a number from 1 up, not {norm!r}")
    return p
