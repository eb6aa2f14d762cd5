"""Whether a profile fits what it scales. A wrong unit would otherwise pass for a collapse, or hide one."""

from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.errors import InputError
from voltswarm.readers.profiles.reader import ProfileTable
from voltswarm.readers.values import DAY, HOUR, format_time


class Limits(NamedTuple):
    """Of a profile's peak, as a multiple of what it scales."""

    low: float  # a note below this
    high: float  # a note above this
    absurd: float  # a refusal above this, unless the unit is stated


LOAD = Limits(low=0.02, high=3, absurd=20)
ONE_LOAD = Limits(low=0, high=10, absurd=np.inf)
GENERATOR = Limits(low=0.02, high=1.25, absurd=2)
_ABSURD_POWER = 100  # such as a country's load on one feeder
_FARTHEST_FROM_NOON = 3.5 * HOUR


def check_size(
    source: str, multiples: Floats, what: str, limits: Limits, *, unit: str, confirmed: bool
) -> list[str]:
    """Notes on a profile that gives these multiples of `what`, or an InputError if that is absurd.

    `unit` is the column's own, or "". `confirmed` says that the user has set it.
    """
    peak = float(np.abs(multiples).max())
    finding = f"{source}: Its peak is {peak:,.3g} times {what}"
    if peak >= 1000:
        finding = f"{source}: Its peak is {peak:,.0f} times {what}"
    shape = 'relative_to = "peak" to use only its shape'
    if not confirmed and peak > (max(_ABSURD_POWER, limits.absurd) if unit else limits.absurd):
        units = f'"{unit}" to confirm it' if unit else '"kW", "W", "%", "W/m2" or "pu" to say what it holds'
        raise InputError(f"{finding}; set unit = {units}, or {shape}")
    if peak > limits.high or 0 < peak < limits.low:
        return [f"{finding}; check its unit, or set {shape}."]
    if multiples.max() <= 0 < peak:
        return [f"{source}: It is never positive, so it reverses {what}; check its sign."]
    return []


def check_daylight(table: ProfileTable, shares: Floats, clock_at_first_row: float) -> list[str]:
    """A note if output that rests for part of each day, as the sun's does, is not centred on midday."""
    resting = np.mean(shares <= 0.001 * shares.max())
    if not DAY <= table.span_s < np.inf or not 0.25 < resting < 1:
        return []
    turns = np.exp(2j * np.pi * (clock_at_first_row + table.times_s) / DAY)
    mean = np.maximum(shares, 0) @ turns / np.maximum(shares, 0).sum()
    centre = float(np.angle(mean) / (2 * np.pi) * DAY % DAY)
    if abs(mean) < 0.5 or abs(centre - 12.5 * HOUR) < _FARTHEST_FROM_NOON:
        return []
    return [
        f"{table.source}: Its output is centred on {format_time(centre // 60 * 60)} of the run's clock, "
        "far from midday; check timezone and time_column."
    ]
