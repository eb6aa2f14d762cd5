"""`headroom`: the kilowatts until the first operating limit and until collapse, with generation held."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from math import acos, inf, tan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from voltswarm.analysis.assessment.first_limit import breach_data
from voltswarm.analysis.headroom.contingencies import Contingency, contingencies_of
from voltswarm.analysis.headroom.room import BalancedStudy, PhaseStudy, Room, Study
from voltswarm.analysis.scaled_case import (
    collapsed_case,
    controls_of,
    ignored_limits,
    load_case,
    settled_case,
    settled_controls,
)
from voltswarm.grid.errors import InputError, NotApplicableError, SolverError
from voltswarm.grid.limit_checks import with_band
from voltswarm.grid.model import SLACK, BusId, Grid
from voltswarm.grid.notes import warnings_first
from voltswarm.grid.section import Section, weak_section
from voltswarm.record.columns import spreadsheet_cell

if TYPE_CHECKING:
    import pandas as pd

_FIRST_COLUMNS = {"buses": ("bus",), "contingencies": ("name", "kind")}


@dataclass(frozen=True, eq=False)
class Headroom:
    """The first figures are for all loads growing in proportion. `reason` says why any of them is None.

    Each row of `buses` and `contingencies` has those figures too, from `collapse_kw` to `reason`.
    """

    collapse_kw: float | None  # more load at collapse; negative if that much must go for a solution
    limit_kw: float | None  # more load at the first operating limit; 0 if one is broken already
    limit: str | None  # "undervoltage", "overvoltage", "overload", or "collapse" if that comes first
    limit_bus: BusId | None
    weakest_bus: BusId | None
    weakest_phase: str | None
    reason: str | None
    weakest_section: Section | None
    solvable: bool
    load_kw: float  # of all that grows
    breaches: list[dict[str, Any]]  # the limits that are broken now: the worst of each kind
    held_collapse_kw: float | None  # with taps and capacitors held, as they are for a contingency
    power_factor: float  # of the load that is added at a bus
    buses: list[dict[str, Any]]  # for load added at each `bus` alone
    contingencies: list[dict[str, Any]]  # each with its `name` and `kind`, the worst first
    notes: tuple[str, ...]
    grid: Grid = field(repr=False)  # as scaled

    def summary(self) -> dict[str, Any]:
        """The result as plain data."""
        data = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        return data | {"weakest_section": self.weakest_section and asdict(self.weakest_section)}

    def to_frame(self, table: str = "buses") -> "pd.DataFrame":
        """The "buses" or the "contingencies", one in each row."""
        import pandas as pd

        if table not in _FIRST_COLUMNS:
            raise InputError(f"the table must be {' or '.join(_FIRST_COLUMNS)}, not {table!r}")
        columns = [*_FIRST_COLUMNS[table], *(item.name for item in fields(Room))]
        # As objects, or a missing bus would turn the others' numbers into floats.
        frame = pd.DataFrame(getattr(self, table), columns=columns, dtype=object)
        return frame.astype({"collapse_kw": float, "limit_kw": float})

    def to_csv(self, path: str | Path, table: str = "buses") -> None:
        """`to_frame` as a file in which a spreadsheet keeps names as text."""
        frame = self.to_frame(table)
        for name in frame.select_dtypes(exclude=float):
            frame[name] = np.array([spreadsheet_cell(cell) for cell in frame[name]], object)
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            frame.to_csv(path, index=False, float_format="%.6g")
        except OSError as error:
            raise InputError(f"{path}: cannot write the table: {error.strerror or error}") from error

    def plot(self, path: str | Path) -> None:
        """Save the feeder, coloured by each bus's headroom, and the worst contingencies."""
        from voltswarm.analysis.headroom.plot import plot_headroom

        plot_headroom(self.grid, self.summary(), path)


def headroom(
    case: Grid | str | Path,
    *,
    scale: float = 1.0,
    buses: Iterable[BusId] | BusId = "all",
    power_factor: float | None = None,
    contingencies: bool = True,
    reactive_limits: bool = True,
    vmin: float | None = None,
    vmax: float | None = None,
    three_phase: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Headroom:
    """Find how much more load a grid can carry, while its generation stays as it is.

    An OpenDSS feeder's regulators and capacitors act as the load grows. For a contingency they are held.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        scale: Multiplies the case's loads and generator power first, as in `assess`.
        buses: Where to add load, one bus at a time: a list of ids, "all" or "none".
        power_factor: Of that load, lagging. By default that of the grid's whole load.
        contingencies: Whether to rank the loss of each capacitor and plant, a sag and each transfer.
        reactive_limits: Whether a generator gives up its voltage at its limits of reactive power.
        vmin: The lowest voltage allowed at every bus, in per unit. By default the case's own.
        vmax: The highest, likewise.
        three_phase: Takes a pandapower net in three phases. An OpenDSS feeder always is.
        progress: Called after each contingency and bus with the number done and their total.

    Returns:
        The kW of added load at the first operating limit and at collapse: for all loads in proportion,
        for each of the buses, and after each contingency.

    Examples:
        >>> from voltswarm import headroom
        >>> result = headroom("case33bw", buses=[18], contingencies=False)
        >>> round(result.limit_kw), round(result.collapse_kw), round(result.buses[0]["collapse_kw"])
        (508, 9741, 1843)
    """
    if power_factor is not None and not 0 < power_factor <= 1:
        raise InputError(f"the power factor must be above 0 and at most 1, not {power_factor}")
    given, scale = load_case(case, three_phase, scale, reactive_limits)
    given = with_band(given, vmin, vmax)
    chosen = _positions(given, buses)
    grid = settled_case(given, scale)
    collapse = collapsed_case(given)
    notes = [*grid.notes, *collapse, *settled_controls(given, scale)]
    if grid.circuit is None:
        study: Study = BalancedStudy(grid, reactive_limits)
        notes += () if reactive_limits else ignored_limits(grid)
    else:
        study = PhaseStudy(grid, controls_of(given), chosen)
        notes += controls_of(given).notes
    added = _added_power(study.load, power_factor)

    if collapse and scale >= 1:
        # The reduced powers of such a state have room to spare, which would pass for safety.
        whole = held_room = Room(
            limit_kw=0.0, limit="collapse", reason="the feeder's state is beyond the nose"
        )
        present = None
        outages: list[dict[str, Any]] = []
        rooms = [{"bus": grid.bus_ids[bus], **asdict(whole)} for bus in chosen]
    else:
        whole = study.whole()
        held = study if grid.circuit is None else PhaseStudy(grid)
        held_room = whole if held is study else held.whole()
        present = study.present
        listed = contingencies_of(grid) if contingencies else []
        jobs = [partial(_after, held, each) for each in listed]
        jobs += [partial(_at_bus, study, bus, added) for bus in chosen]
        rows = _in_turn(jobs, progress)
        outages = sorted(rows[: len(listed)], key=_gravity)
        rooms = rows[len(listed) :]

    section = None
    if whole.weakest_bus is not None:
        section = weak_section(grid, whole.weakest_bus, whole.weakest_phase)
    return Headroom(
        **asdict(whole),
        weakest_section=section,
        solvable=present is not None,
        load_kw=1000 * grid.base_mva * study.load.real,
        breaches=[breach_data(grid, breach) for breach in present.breaches] if present else [],
        held_collapse_kw=held_room.collapse_kw,
        power_factor=1 / abs(added),
        buses=rooms,
        contingencies=outages,
        notes=warnings_first(dict.fromkeys(notes)),
        grid=grid,
    )


def _positions(grid: Grid, buses: Iterable[BusId] | BusId) -> list[int]:
    if not isinstance(buses, Iterable) or isinstance(buses, str):
        if buses == "all":
            return np.flatnonzero(grid.kind != SLACK).tolist()
        buses = [] if buses == "none" else [buses]
    return list(dict.fromkeys(grid.index(bus) for bus in buses))


def _added_power(load: complex, power_factor: float | None) -> complex:
    """For each unit of active power. A feeder that leads must not lend that to a new load."""
    if power_factor is not None:
        return complex(1, tan(acos(power_factor)))
    return complex(1, max(load.imag / load.real, 0)) if load.real else 1 + 0j


def _at_bus(study: Study, bus: int, added: complex) -> dict[str, Any]:
    return {"bus": study.grid.bus_ids[bus], **asdict(study.at_bus(bus, added))}


def _after(held: Study, contingency: Contingency) -> dict[str, Any]:
    try:
        room = held.after(contingency.grid()).whole()
    except (NotApplicableError, SolverError) as error:
        room = Room(reason=str(error))
    return {"name": contingency.name, "kind": contingency.kind, **asdict(room)}


def _gravity(row: dict[str, Any]) -> float:
    """One with no figure comes first, since nothing shows that it is harmless."""
    return -inf if row["collapse_kw"] is None else row["collapse_kw"]


def _in_turn(
    jobs: Sequence[Callable[[], dict[str, Any]]], progress: Callable[[int, int], None] | None
) -> list[dict[str, Any]]:
    rows = []
    for job in jobs:
        rows.append(job())
        if progress:
            progress(len(rows), len(jobs))
    return rows
