"""`boundary`: where a plane of two injections stops being solvable, or within limits."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from voltswarm.analysis.scaled_case import load_case, scaled_case
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.grid.powerflow import require_balanced
from voltswarm.stability.boundary.plane import (
    ACCURACY,
    BoundaryCurve,
    BoundarySlice,
    NearestLimit,
    trace_section,
)
from voltswarm.stability.boundary.surface import axes_of
from voltswarm.stability.limits import Range, operating_limits

MOST_SLICES = 100
_MOST_BROKEN_NAMED = 3


@dataclass(frozen=True, eq=False)
class BoundaryResult:
    """Net injections in per unit, generation positive. One section, or one for each value in `at`."""

    grid: Grid = field(repr=False)  # as scaled
    x: str
    y: str
    z: str | None
    at: tuple[float, ...]
    limited: bool  # False for the boundary of solvability alone
    sections: tuple[BoundarySlice, ...]

    @property
    def curves(self) -> tuple[BoundaryCurve, ...]:
        return tuple(curve for section in self.sections for curve in section.curves)

    @property
    def base_feasible(self) -> bool:
        """Whether the base point is solvable and within the limits, in every section."""
        return all(section.base_solvable and not section.broken for section in self.sections)

    @property
    def nearest(self) -> NearestLimit | None:
        """The boundary's nearest point to the base point in any section; None unless `base_feasible`."""
        found = [section.nearest for section in self.sections if section.nearest]
        return min(found, key=lambda nearest: nearest.distance) if found and self.base_feasible else None

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the curves must know."""
        notes = [
            f"{label}: {note}" if label else note
            for label, section in zip(self.labels, self.sections, strict=True)
            for note in _notes(section)
        ]
        if any(
            section.complete and not curve.closed for section in self.sections for curve in section.curves
        ):
            notes.append("an open curve goes on without end; tracing stops where a voltage doubles")
        return (*self.grid.notes, *notes)

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each section; empty without a third parameter."""
        return tuple(f"{self.z} = {value:g}" for value in self.at) or ("",)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        curves, slices = [], []
        for value, section in zip(self.at or (None,), self.sections, strict=True):
            third = {} if value is None else {"z": value}
            curves += [[point | third for point in _points(curve)] for curve in section.curves]
            standing = {"base_solvable": section.base_solvable, "broken": section.broken}
            slices.append(third | standing | {"nearest": section.nearest, "curves": len(section.curves)})
        return {
            "curves": curves,
            "closed": [curve.closed for curve in self.curves],
            "complete": all(section.complete for section in self.sections),
            "axes": {"x": self.x, "y": self.y, "z": self.z},
            "base": dict(zip("xy", self.sections[0].base, strict=True)),
            "base_feasible": self.base_feasible,
            "nearest": self.nearest,
            "slices": slices,
            "notes": self.notes,
        }

    def plot(self, path: str | Path) -> None:
        """Save the curves, coloured by the limit that binds or, for a family, by slice."""
        from voltswarm.analysis.boundary.plot import plot_boundary

        plot_boundary(
            self.grid,
            self.sections,
            self.at,
            path,
            x=self.x,
            y=self.y,
            z=self.z,
            limited=self.limited,
            base_feasible=self.base_feasible,
        )


def boundary(
    case: Grid | str | Path,
    x: str,
    y: str,
    *,
    vmin: float | None = None,
    vmax: float | None = None,
    case_limits: Collection[str] = (),
    limits: Mapping[str, Range] | None = None,
    z: str | None = None,
    at: Sequence[float] = (),
    scale: float = 1.0,
    accuracy: float = ACCURACY,
    all_solutions: bool = False,
    three_phase: bool = False,
) -> BoundaryResult:
    """Trace the boundary in the plane of two net injections, such as "P:8" and "Q:14".

    With no limits, it is the boundary of solvability.

    Args:
        case: A grid, or a path or case name for `load_grid`.
        x: The first injection: "P:BUS" for active power, or "Q:BUS" for reactive power.
        y: The second injection.
        vmin: The lowest voltage at load buses, in per unit. Only the limits asked for apply.
        vmax: The highest voltage at load buses, in per unit.
        case_limits: Which of the case's own limits apply: "voltage", "reactive" or "lines".
        limits: Further (lowest, highest) ranges in per unit, such as `{"I:1-2": (None, 3.0)}`.
        z: A third injection, which is fixed in each slice.
        at: The value of `z` in each slice, in per unit.
        scale: Multiplies the case's loads and generator power.
        accuracy: Chords keep within about this share of the region's size.
        all_solutions: Adds the abnormal solutions of a tiny grid.
        three_phase: Takes a pandapower net in three phases, which this method refuses.

    Returns:
        The curves and their nearest point to the base point, in per unit with generation positive.

    Examples:
        >>> from voltswarm import boundary
        >>> result = boundary("case9", "P:2", "P:5", vmin=0.9)
        >>> result.base_feasible, len(result.curves)
        (True, 1)
    """
    values = tuple(float(value) for value in at)
    _check_options(z, values, accuracy)
    grid = scaled_case(*load_case(case, three_phase, scale, reactive_limits=False))
    require_balanced(grid, "the boundary tracer", "screen --plot draws its solvable region in a plane")
    axes = axes_of(grid, x, y) if z is None else axes_of(grid, x, y, z)
    allowed = operating_limits(grid, vmin=vmin, vmax=vmax, case_limits=case_limits, limits=limits)
    sections = tuple(
        trace_section(grid, injection, axes[:2], allowed, accuracy=accuracy, all_solutions=all_solutions)
        for injection in [axes[2].set(grid.injection, value) for value in values] or [grid.injection]
    )
    third = None if z is None else axes[2].name
    return BoundaryResult(grid, axes[0].name, axes[1].name, third, values, bool(allowed.names), sections)


def _check_options(z: str | None, values: tuple[float, ...], accuracy: float) -> None:
    if (z is None) != (not values):
        raise InputError("slices need both a third injection (z) and its values (at)")
    if len(values) > MOST_SLICES:
        raise InputError(f"{len(values)} slices are too many; the limit is {MOST_SLICES}")
    if not all(map(math.isfinite, values)):
        raise InputError(f"the values of {z} must be finite numbers")
    if not 1e-6 <= accuracy <= 0.01:
        raise InputError(f"accuracy must be from 1e-6 to 0.01, not {accuracy}")


def _points(curve: BoundaryCurve) -> list[dict[str, Any]]:
    return [
        {"x": x, "y": y, "limit": limit, "corner": at in curve.corners}
        for at, (x, y, limit) in enumerate(zip(curve.x.tolist(), curve.y.tolist(), curve.limits, strict=True))
    ]


def _notes(section: BoundarySlice) -> list[str]:
    notes = []
    if not section.base_solvable:
        notes.append("the base point has no power-flow solution")
    if section.broken:
        more = len(section.broken) - _MOST_BROKEN_NAMED
        named = ", ".join(section.broken[:_MOST_BROKEN_NAMED]) + (f" and {more} more" if more > 0 else "")
        notes.append(f"the base point already breaks the limits: {named}")
    if not section.curves and (section.broken or not section.base_solvable):
        notes.append("no feasible point was found in this plane")
    elif not section.curves:
        notes.append("no limit binds before a voltage doubles")
    if not section.complete:
        notes.append("the tracer lost a curve, so part of the boundary is MISSING")
    return notes
