"""A box of forecast intervals: every bus's P and Q anywhere between two ends."""

from numbers import Real
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.tables.injections import read_injections

Forecast: TypeAlias = float | str | Path | ArrayLike


class ForecastBox(NamedTuple):
    """Net injections in per unit."""

    centre: Complexes
    half_width: Complexes
    notes: tuple[str, ...] = ()


def forecast_box(grid: Grid, forecast: Forecast, unit: str | None = None) -> ForecastBox:
    """From a share of each load and generation, or the smallest box around a file's or an array's rows."""
    if isinstance(forecast, Real):
        if not 0 <= float(forecast) < np.inf:
            raise InputError(f"a box's share of each load must be a finite number from 0 up, not {forecast}")
        load, generation = grid.load, grid.generation
        size = (
            np.abs(load.real) + np.abs(generation.real) + 1j * (np.abs(load.imag) + np.abs(generation.imag))
        )
        return ForecastBox(grid.injection, float(forecast) * size)
    if not isinstance(forecast, str | Path):
        return _around(injection_rows(grid, forecast, finite=True))
    read = read_injections(forecast, grid, unit=unit)
    if len(read.values) < 2:
        ends = "a box needs both ends: two scenarios, or columns such as 'P min [kW]' and 'P max [kW]'."
        raise InputError(" ".join([f"{forecast}: {ends}", *read.notes]))
    return _around(read.values)._replace(notes=read.notes)


def injection_rows(grid: Grid, values: ArrayLike, *, finite: bool = False) -> Complexes:
    """The caller's array as rows of net injections."""
    try:
        rows = np.atleast_2d(np.asarray(values, complex))
    except (TypeError, ValueError):
        raise InputError("injections must be a file name or an array of numbers") from None
    if rows.ndim != 2 or rows.shape[1] != grid.size or not len(rows):
        raise InputError(
            f"{grid.name}: injections need rows of {grid.size} values, not the shape {rows.shape}"
        )
    if finite and not np.isfinite(rows).all():
        raise InputError(f"{grid.name}: an injection is not finite")
    return rows


def _around(rows: Complexes) -> ForecastBox:
    low = rows.real.min(axis=0) + 1j * rows.imag.min(axis=0)
    high = rows.real.max(axis=0) + 1j * rows.imag.max(axis=0)
    return ForecastBox((low + high) / 2, (high - low) / 2)
