"""Which of many injection scenarios have a power-flow solution."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from voltswarm.analysis.scaled_case import collapsed_case, held_controls, load_case, scaled_case
from voltswarm.analysis.screening.forecast_box import Forecast, forecast_box, injection_rows
from voltswarm.analysis.screening.spaces import BusSpace, Space, port_space
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING, warnings_first
from voltswarm.grid.powerflow import PowerFlow, per_bus
from voltswarm.grid.three_phase.flow import PhaseFlow
from voltswarm.readers.tables.injections import Injections, read_injections, require_room
from voltswarm.record.columns import spreadsheet_cell
from voltswarm.stability.boundary.surface import axes_of
from voltswarm.stability.brouwer.certificate import load_network
from voltswarm.stability.brouwer.screening import SEEDS, Evidence, Screening
from voltswarm.stability.brouwer.section import CertificateSlice, trace_section

if TYPE_CHECKING:
    import pandas as pd

_POWER_FACTOR = 0.9  # of the paper's loading direction


@dataclass(frozen=True)
class Gain:
    """Multiples of one direction that can be added to the base point."""

    certified: float
    wang_bernstein: float
    true: float | None  # by continuation: infinite without a fold, None if it fails


@dataclass(frozen=True)
class BoxCertificate:
    """A box that is not `certified` may still be solvable throughout."""

    certified: bool
    gain: float  # the multiple of the box's width that is certified around its centre
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class ScreeningResult(Screening):
    """The verdicts, and what else the base point's certificate proves. Powers are in per unit."""

    grid: Grid
    base: PowerFlow | PhaseFlow
    injections: Complexes
    radius: float | None
    notes: tuple[str, ...]
    _labels: tuple[str, ...]
    _space: Space

    def __repr__(self) -> str:
        return (
            f"ScreeningResult({self.grid.name!r}, {self.solvable} solvable, {self.unsolvable} unsolvable, "
            f"{self.undecided} undecided)"
        )

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The scenarios' names in the file, or their numbers from 1."""
        return self._labels or tuple(map(str, range(1, self.scenarios + 1)))

    @cached_property
    def admissible_gain(self) -> float | None:
        """The apparent power that every bus may add at once, at any angle; None without a base solution.

        On a three-phase feeder it is what each phase of every load and generator may add.
        """
        return self.certificate.admissible_gain(radius=self._radius) if self.base.solved else None

    @cached_property
    def wang_bernstein_index(self) -> float:
        """The share of scenarios that the zero-load Wang–Bernstein condition covers."""
        condition = self._space.wang_bernstein
        chunks = np.array_split(self.injections, 1 + self.injections.size // 1_000_000)
        return (
            sum(int(condition.holds(self._space.columns(chunk)).sum()) for chunk in chunks) / self.scenarios
        )

    def gain(self, direction: ArrayLike | None = None) -> Gain:
        """Along a change of injections; by default each bus adds 1 p.u. of load (power factor 0.9 on AC)."""
        if not self.base.solved:
            raise NotApplicableError(f"{self.grid.name} has no solved base point to measure a gain from")
        if direction is None:
            angle = 0 if self.grid.dc else np.arccos(_POWER_FACTOR)
            direction = -np.exp(1j * angle) * self._space.movable
        change = self._space.change(per_bus(self.grid, direction, "direction"))
        base = self._space.columns(self.grid.injection)
        if not change[self.certificate.buses].any():
            raise InputError("the direction changes no PQ bus")
        return Gain(
            self.certificate.gain(change, radius=self._radius),
            self._space.wang_bernstein.gain(base, change),
            self._space.true_gain(base, change),
        )

    def box(self, forecast: Forecast | None = None, *, unit: str | None = None) -> BoxCertificate:
        """One certificate for every point of a box.

        `forecast` is a share by which each load and generation may be off, or a file or rows of injections
        that the box must enclose. By default it encloses the scenarios.
        """
        box = forecast_box(self.grid, self.injections if forecast is None else forecast, unit)
        centre = self._space.flow(box.centre)
        if not centre.solved:
            return BoxCertificate(False, 0.0, (*box.notes, f"The box's centre is unsolved: {centre.status}."))
        certificate = self._space.certificate_at(centre.voltage, box.centre)
        gain = certificate.box_gain(self._space.change(box.half_width), radius=self._radius)
        return BoxCertificate(gain >= 1, gain, box.notes)

    def section(self, x: str | None = None, y: str | None = None, *, rays: int = 96) -> CertificateSlice:
        """The plane of two injections such as "P:18" and "Q:33"; by default P and Q at the weakest bus."""
        _require_count("rays", rays, 3, 10_000)
        by_weakness = self._space.buses[np.argsort(-self.certificate.abs_z.diagonal(), kind="stable")]
        weakest = self.grid.bus_ids[by_weakness[0]]
        first = self._axis(x or f"P:{weakest}")
        if y is None and self.grid.dc:  # there is no Q, so take the next weakest bus
            axes = (f"P:{self.grid.bus_ids[bus]}" for bus in by_weakness[:2])
            y = next((axis for axis in axes if axis != first[0]), None)
        second = self._axis(y or f"{'Q' if first[0][0] == 'P' else 'P'}{first[0][1:]}")
        if first[0] == second[0]:
            raise InputError(f"a section needs two different axes, but both are {first[0]}")
        space = self._space
        plane = dict([first, second])
        return trace_section(
            self.certificate, space.wang_bernstein, space.true_gain, plane, self._radius, rays
        )

    def plot(self, path: str | Path, x: str | None = None, y: str | None = None) -> None:
        """Save a section, beside what decided the scenarios."""
        from voltswarm.analysis.screening.plot import plot_screening

        plot_screening(self, self.section(x, y), self.grid, path, base_solved=self.base.solved)

    def to_frame(self) -> "pd.DataFrame":
        """One row a scenario."""
        import pandas as pd

        evidence = np.array([kind.label for kind in Evidence], object)[self.evidence]
        columns = self.labels, self.verdicts, evidence, self.v_low, self.v_high
        names = "scenario", "verdict", "evidence", "v_low_pu", "v_high_pu"
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def to_csv(self, path: str | Path) -> None:
        """`to_frame` as a file in which a spreadsheet keeps the scenarios' names as text."""
        frame = self.to_frame()
        frame["scenario"] = frame["scenario"].map(spreadsheet_cell)
        try:
            frame.to_csv(path, index=False, float_format="%.6g")
        except OSError as error:
            raise InputError(f"{path}: cannot write the verdicts: {error.strerror or error}") from error

    def summary(self) -> dict[str, Any]:
        """The counts and indices as plain data."""
        counts = "scenarios", "solvable", "unsolvable", "undecided", "certified", "seeds", "tiers"
        indices = "solvability_index", "wang_bernstein_index", "admissible_gain", "radius", "notes"
        return {name: getattr(self, name) for name in (*counts, *indices)}

    @property
    def _radius(self) -> float:
        return self.radius or np.inf

    def _axis(self, name: str) -> tuple[str, Complexes]:
        [axis] = axes_of(self.grid, name)
        return axis.name, self._space.change(axis.set(np.zeros(self.grid.size, complex), 1))


def screen(
    case: Grid | str | Path,
    injections: str | Path | ArrayLike | None = None,
    *,
    unit: str | None = None,
    scenarios: int = 1000,
    spread: float = 5.0,
    seed: int = 0,
    scale: float = 1.0,
    radius: float | None = None,
    reseed: int = SEEDS,
    three_phase: bool = False,
) -> ScreeningResult:
    """Sort scenarios into solvable and unsolvable, mostly by Brouwer certificates.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        injections: A CSV or xlsx file, or rows of complex net injections in per unit. Without it,
            scenarios are drawn, with solar generation at a third of the load buses. On a three-phase
            feeder, a bus's change is shared among its phases in proportion to their present power.
        unit: The unit of a file's powers, for headers without one.
        scenarios: How many scenarios to draw.
        spread: Drawn solar generation moves a bus's active power by up to ± this multiple of its load.
        seed: Seeds the draw.
        scale: Multiplies the case's loads and generator power.
        radius: An r between 0 and 1, which makes certificates prove |V₀|/(1+r) ≤ |V| ≤ |V₀|/(1−r)
            around their centre's voltages V₀.
        reseed: The most certificates to build around scenarios.
        three_phase: Takes a pandapower net in three phases. An OpenDSS feeder always is.

    Returns:
        Each scenario's verdict, and the evidence for it.

    Examples:
        >>> from voltswarm import screen
        >>> len(screen("case33bw", scenarios=20).to_frame())
        20
    """
    if radius is not None and not 0 < radius < 1:
        raise InputError(f"the radius must lie between 0 and 1, not {radius}")
    _require_count("reseed", reseed, 0)
    unscaled, scale = load_case(case, three_phase, scale, reactive_limits=True)
    grid = scaled_case(unscaled, scale)
    if grid.circuit is None:
        load_network(grid)
    if injections is None:
        given = Injections(pv_scenarios(grid, scenarios, spread=spread, seed=seed), (), ())
    elif isinstance(injections, str | Path):
        given = read_injections(injections, grid, unit=unit)
    else:
        given = Injections(injection_rows(grid, injections), (), ())
    space = BusSpace(grid) if grid.circuit is None else port_space(grid, given.values)
    base = space.flow(grid.injection)
    notes = (*collapsed_case(unscaled), *grid.notes, *given.notes, *held_controls(grid, scale))
    if not base.solved:
        notes += (
            f"{WARNING}the base point is unsolved ({base.status}), "
            "so the first certificate is around no load.",
        )
    found = space.screen(given.values, radius=radius or np.inf, seeds=reseed)
    return ScreeningResult(
        **vars(found),
        grid=grid,
        base=base,
        injections=given.values,
        radius=radius,
        notes=warnings_first(notes),
        _labels=given.labels,
        _space=space,
    )


def pv_scenarios(grid: Grid, count: int, *, spread: float = 5.0, seed: int = 0) -> Complexes:
    """The paper's cloud: a random third of the load buses swing uniformly by ±`spread` times their load."""
    _require_count("scenarios", count, 1)
    _require_count("seed", seed, 0)
    if not 0 <= spread <= 1e6:
        raise InputError(f"the spread must be a number from 0 to 1e6, not {spread}")
    require_room(grid, count)
    size = np.abs(grid.load.real if grid.load.real[grid.pq].any() else grid.generation.real)
    loaded = grid.pq[size[grid.pq] > 0]
    if not len(loaded):
        raise InputError(f"{grid.name} has no load to draw scenarios from; give a file of injections")
    random = np.random.default_rng(seed)
    sites = random.choice(loaded, len(loaded) // 3 + 1, replace=False)
    injections = np.tile(grid.injection, (count, 1))
    injections.real[:, sites] += spread * size[sites] * random.uniform(-1, 1, (count, len(sites)))
    return injections


def _require_count(name: str, value: int, least: int, most: float = np.inf) -> None:
    if not isinstance(value, Integral) or not least <= value <= most:
        allowed = f"from {least} up" if most == np.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")
