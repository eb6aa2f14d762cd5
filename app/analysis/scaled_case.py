"""The grid that an analysis works on."""

from pathlib import Path

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.grid.readers.loading import load_grid

_LARGEST_SCALE = 1e6


def scaled_case(case: Grid | str | Path, scale: float) -> Grid:
    """The case with its loads and generator power multiplied."""
    if not 0 <= scale <= _LARGEST_SCALE:
        raise InputError(f"the scale must be a number from 0 to {_LARGEST_SCALE:,.0f}, not {scale}")
    grid = load_grid(case)
    return grid if scale == 1 else grid.scaled(scale)
