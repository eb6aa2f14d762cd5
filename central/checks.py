"""The papers' methods as checks on an estimated state, and when each is due."""

import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from voltswarm.central.light_load import is_all_certified
from voltswarm.central.settings import Settings
from voltswarm.central.state import GridState
from voltswarm.central.units import NO_WEATHER, Weather
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.errors import InputError, SolverError, suggestion
from voltswarm.grid.model import PQ, BusId, Grid
from voltswarm.grid.powerflow import PowerFlow, power_flow
from voltswarm.stability.brouwer.certificate import load_network
from voltswarm.stability.brouwer.screening import screen_injections
from voltswarm.stability.dc.distance import Distance, infinity_distance
from voltswarm.stability.dc.model import DcGrid, dc_analogue
from voltswarm.stability.vsi.index import vsi

MOST_CERTIFIED_BUSES = 1_000
MOST_CLOUD_ENTRIES = 10_000_000  # scenarios × buses
_CLOUD_STREAM = int.from_bytes(b"cloud")
_SIGNIFICANT = 4  # standard deviations


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One sample's state, with what several checks derive from it."""

    sample: int
    state: GridState
    weather: Weather = NO_WEATHER

    @cached_property
    def grid(self) -> Grid:
        """The model, with the voltage that a source is seen to hold wherever that is not its setpoint."""
        feeder = self.state.feeder
        seen = self.state.voltage
        grid = feeder.grid
        held = np.abs(feeder.grid.setpoint)
        error = self.state.voltage_error / np.abs(feeder.ratio)
        moved = (grid.kind != PQ) & (seen > 0) & (np.abs(seen - held) > _SIGNIFICANT * error)
        if not moved.any():
            return grid
        return replace(
            grid, setpoint=np.where(moved, seen * np.exp(1j * np.angle(grid.setpoint)), grid.setpoint)
        )

    @cached_property
    def flow(self) -> PowerFlow:
        return power_flow(self.grid, self.state.injection)

    @cached_property
    def vsi(self) -> float | None:
        return vsi(self.state.feeder, self.state.flows)


def cloud(point: OperatingPoint, settings: Settings) -> Complexes:
    return cloud_around(point.state.injection, point.weather, point.sample, settings)


def cloud_around(injection: Complexes, weather: Weather, sample: int, settings: Settings) -> Complexes:
    """Injections of the near future. Much of each move is shared by all buses, or the moves would cancel."""
    random = np.random.default_rng([settings.seed % 2**64, _CLOUD_STREAM, sample % 2**64])
    for_all = (settings.scenarios, 1)
    for_each = (settings.scenarios, len(injection))
    load = weather.giving - injection
    scenarios = injection - settings.load_spread * load * (random.random(for_all) - random.random(for_each))
    if not (np.any(weather.giving) or np.any(weather.room)):
        return scenarios
    # One cloud can cover a feeder. So in a twelfth of the members every plant loses all that it can.
    sky = (random.uniform(-1.5, 1.5, for_all) + random.uniform(-0.25, 0.25, for_each)).clip(-1, 1)
    return scenarios + settings.pv_spread * sky * np.where(sky < 0, weather.giving, weather.room)


def widest_moves(injection: Complexes, weather: Weather, settings: Settings) -> Floats:
    """For each bus, a bound on how far any `cloud_around` the injection can be from it."""
    of_load = settings.load_spread * np.abs(weather.giving - injection)
    return of_load + settings.pv_spread * np.maximum(weather.giving, weather.room)


def _brouwer(point: OperatingPoint, settings: Settings) -> tuple[float, float]:
    if settings.scenarios * point.grid.size > MOST_CLOUD_ENTRIES:
        raise InputError(
            f"on {point.grid.size:,} buses its cloud is limited to "
            f"{MOST_CLOUD_ENTRIES // point.grid.size:,} scenarios, not {settings.scenarios:,}"
        )
    network = load_network(point.grid)
    flow = point.flow
    moves = widest_moves(point.state.injection, point.weather, settings)
    if flow.solved and is_all_certified(network, flow.voltage, flow.injection, moves):
        return 1.0, 0.0
    screening = screen_injections(point.grid, cloud(point, settings), base=flow)
    return screening.solvability_index, screening.unsolvable / screening.scenarios


class DcCheck:
    """It starts from the last sample's fold, which moves little."""

    def __init__(self, analogue_of: Callable[[Any, Settings], DcGrid]) -> None:
        self._analogue_of = analogue_of
        self._last: dict[tuple[BusId, ...], Distance] = {}  # by the load buses

    def __call__(self, point: Any, settings: Settings) -> tuple[float]:
        analogue = self._analogue_of(point, settings)
        found = infinity_distance(analogue, near=self._last.get(analogue.bus_ids))
        self._last = {analogue.bus_ids: found}
        return (found.distance,)


def _analogue(point: OperatingPoint, settings: Settings) -> DcGrid:
    return dc_analogue(point.grid, settings.analogue, point.state.injection)


def _vsi(point: OperatingPoint, _: Settings) -> tuple[float | None]:
    return (point.vsi,)


def _margin(point: OperatingPoint, _: Settings) -> tuple[float | None, float | None]:
    # Here and below, a check that is off by default imports its own solvers, which are slow to load.
    from voltswarm.stability.margin.alarm import outlook
    from voltswarm.stability.margin.geometric import geometric_margin

    if not point.flow.solved:
        return None, None
    margin = geometric_margin(point.grid, point.flow.voltage).margin
    loading = outlook(point.grid, point.flow.voltage).loading
    return margin, loading


def _boundary(point: OperatingPoint, settings: Settings) -> tuple[float | None]:
    from voltswarm.stability.boundary.plane import nearest_limit

    if not point.flow.solved:
        return (None,)
    plane = settings.plane or _weakest_plane(point)
    return (nearest_limit(point.grid, point.flow, *plane).distance,)


def _weakest_plane(point: OperatingPoint) -> tuple[str, str]:
    """P and Q of the load bus whose voltage has fallen furthest, transformers aside."""
    loads = point.grid.pq
    if not len(loads):
        raise InputError(f"{point.grid.name} has no load bus, so name a plane")
    referred = np.abs(point.flow.voltage * point.state.feeder.ratio)
    bus = point.grid.bus_ids[loads[referred[loads].argmin()]]
    return f"P:{bus}", f"Q:{bus}"


class Check(NamedTuple):
    columns: tuple[str, ...]
    run: Callable[[Any, Settings], tuple[float | None, ...]]
    most_buses: float = math.inf
    in_collapse: tuple[float, ...] | None = None


CHECKS = {
    "brouwer": Check(
        columns=("certified_fraction", "unsolvable_fraction"),
        run=_brouwer,
        most_buses=MOST_CERTIFIED_BUSES,
        in_collapse=(0.0, 1.0),
    ),
    "dc": Check(columns=("dc_distance",), run=DcCheck(_analogue)),
    "vsi": Check(columns=("vsi_central",), run=_vsi),
    "margin": Check(columns=("margin", "margin_loading"), run=_margin),
    "boundary": Check(columns=("boundary_distance",), run=_boundary, most_buses=2_000),
}
CHECK_COLUMNS = tuple(column for check in CHECKS.values() for column in check.columns)


class _Point(Protocol):
    @property
    def sample(self) -> int: ...


class Schedule:
    """Runs each check once in every one of its intervals, on the first sample that has a state."""

    def __init__(
        self,
        grid: Grid,
        settings: Settings,
        notify: Callable[[str, str], None],
        checks: Mapping[str, Check] = CHECKS,
    ) -> None:
        """`checks` are those that this kind of feeder has."""
        self._checks = deepcopy(checks)  # a check may remember earlier samples
        self._settings = settings
        self._notify = notify
        self._due: dict[str, float] = {}  # the checks in use, and from what time each may run again
        for name in settings.checks:
            if name not in CHECKS:
                raise InputError(f"the coordinator has no check {name!r}{suggestion(name, list(CHECKS))}")
            if name not in checks:
                notify(name, f"The {name} check is skipped: it needs a balanced grid.")
            elif grid.size > checks[name].most_buses:
                limit = (
                    f"it is limited to {checks[name].most_buses:,} buses, and {grid.name} has {grid.size:,}"
                )
                notify(name, f"The {name} check is skipped: {limit}.")
            else:
                self._due[name] = -math.inf

    def run(self, point: _Point) -> dict[str, float | None]:
        # A thousandth of a period keeps rounding from putting a sample just before its interval.
        time = (point.sample + 1e-3) * self._settings.sample_period
        columns: dict[str, float | None] = {}
        for name in [name for name, due in self._due.items() if due <= time]:
            interval = self._settings.checks[name]
            if interval > 0:
                self._due[name] = (time // interval + 1) * interval
            else:
                self._due[name] = time
            columns |= self._attempt(name, point)
        return columns

    def collapsed(self) -> dict[str, float]:
        """The columns that are known without a run when the grid has collapsed."""
        columns: dict[str, float] = {}
        for name in self._due:
            check = self._checks[name]
            if check.in_collapse:
                columns.update(zip(check.columns, check.in_collapse, strict=True))
        return columns

    def _attempt(self, name: str, point: _Point) -> dict[str, float | None]:
        check = self._checks[name]
        try:
            values = check.run(point, self._settings)
        except InputError as error:
            del self._due[name]
            self._notify(name, f"The {name} check is skipped: {error}.")
        except Exception as error:  # whatever a solver does on one state, monitoring must go on
            cause = error if isinstance(error, SolverError) else repr(error)
            self._notify(
                f"{name} failed", f"The {name} check failed, first on sample {point.sample}: {cause}."
            )
        else:
            finite = map(_finite_or_none, values)
            return dict(zip(check.columns, finite, strict=True))
        return {}


def _finite_or_none(value: float | None) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return float(value)
