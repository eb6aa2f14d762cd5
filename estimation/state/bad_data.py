"""Bad data: telling which readings disagree with the rest of the feeder.

For any group of readings with residuals r and their covariance Ω, the estimate would improve by rᵀ Ω⁻¹ r
without them. If they are sound, that gain follows a χ² distribution. Each zone offers the gain of its meter,
and the substation picks the highest on the feeder. That zone then sets aside the smallest group of its own
that explains it, such as one phase's voltage, or all that hangs on one current transformer.
"""

from itertools import product
from math import isnan, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from voltswarm.estimation.state.meter import Meter
from voltswarm.estimation.zones.orders import BadData, EstimationSummary, Scatter
from voltswarm.estimation.zones.zone import Channel
from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.compiled import compiled

LIMIT = 5.0  # standard deviations; noise alone passes it about once in a million readings
_UNCHECKED = 1e-8  # a residual with a variance below this is of a reading that no other one checks
# A reading can be off by any amount, but an expectation hardly by more than this many deviations. Otherwise a
# very short line could explain any step of voltage by a thousand times its impedance.
_WILDEST_EXPECTATION = 20
_WILDEST_SHORTENING = 3  # of a line, whose impedance cannot fall below zero to explain a rise of voltage
_WELL_CHECKED = 0.05
_WORTH_A_LOOK = 3.0
_FEW_LINES = 4  # from one meter
_PRICE = 4.0  # that each further degree of freedom must gain
# What one broken device can spoil.
_QUANTITIES = [
    ("voltage",),
    ("current",),
    ("p", "q"),
    ("p", "q", "current"),
    ("voltage", "p", "q"),
    ("voltage", "p", "q", "current"),
]


class Residuals(NamedTuple):
    """Of the rows that are tested, in standard deviations of the readings."""

    value: Floats
    covariance: Floats
    channels: int  # the rows of readings, which come before those of expectations


@compiled
def _normalised_square(value: Floats, covariance: Floats, row: int) -> float:
    """A residual's square over its own variance."""
    return value[row] * value[row] / (abs(covariance[row, row]) + _UNCHECKED)


@compiled
def _log_sum(value: Floats, covariance: Floats, among: Mask) -> tuple[float, int]:
    total = 0.0
    count = 0
    for row in range(len(among)):
        square = _normalised_square(value, covariance, row)
        # A missing reading has a residual of exactly zero.
        if among[row] and covariance[row, row] > _WELL_CHECKED and square > 0:
            total += log(square + 1e-4)
            count += 1
    return total, count


@compiled
def _ridge(value: Floats, channels: int, row: int) -> float:
    """What a row adds to its variance. The last is the level of the load, and lines come before it."""
    if row < channels:
        return _UNCHECKED
    shortened = row < len(value) - 1 and value[row] < 0
    return (_WILDEST_SHORTENING if shortened else _WILDEST_EXPECTATION) ** -2.0


@compiled
def _add_ridges(value: Floats, channels: int, rows: Indices, covariance: Floats) -> None:
    for k in range(len(rows)):
        covariance[k, k] += _ridge(value, channels, rows[k])


@compiled
def _highest(value: Floats, covariance: Floats, channels: int) -> float:
    highest = 0.0
    for row in range(len(value)):
        square = value[row] * value[row] / (abs(covariance[row, row]) + _ridge(value, channels, row))
        if square > highest or isnan(square):
            highest = square
    return highest


@compiled
def _summary(
    value: Floats, covariance: Floats, channels: int, is_voltage: Mask, is_flow: Mask
) -> tuple[float, float, int, float, int, float]:
    squares = 0.0
    for row in range(len(value)):
        squares += value[row] * value[row]
    of_voltages, voltages = _log_sum(value, covariance, is_voltage)
    of_flows, flows = _log_sum(value, covariance, is_flow)
    return _highest(value, covariance, channels), of_voltages, voltages, of_flows, flows, squares


def summary_of(agent: str, meter: Meter, residuals: Residuals, moved: float) -> EstimationSummary:
    """The zone's offer is a group or its one worst row, unless nothing stands out."""
    highest, of_voltages, voltages, of_flows, flows, squares = _summary(
        *residuals, meter.is_voltage, meter.is_flow
    )
    worst = None
    if not highest < _WORTH_A_LOOK**2:
        single = BadData(agent, gain=highest, freedom=1.0)
        offers = [_gain(agent, residuals, group) for group in _offered_groups(meter.channels, residuals)]
        worst = max([single, *offers], key=merit)
    return EstimationSummary(moved, worst, Scatter(of_voltages, voltages), Scatter(of_flows, flows), squares)


def _offered_groups(channels: list[Channel], residuals: Residuals) -> list[Indices]:
    """The whole meter, and its powers alone. To try every device in every zone would take too long.

    A meter with many lines could explain the faults at all their far ends at once. So it offers only its
    worst line, unless most of them stand out.
    """
    rows = np.arange(len(channels))
    lines = np.array([channel.line for channel in channels])
    count = len({*lines} - {""})
    if count > _FEW_LINES:
        squares = residuals.value[rows] ** 2 / (np.abs(residuals.covariance[rows, rows]) + _UNCHECKED)
        squares[lines == ""] = 0.0
        if 0 < 2 * len({*lines[squares > LIMIT**2]}) < count:
            rows = rows[lines == lines[squares.argmax()]]
    return [rows, rows[[channels[row].quantity in ("p", "q") for row in rows]]]


def joined(first: EstimationSummary, second: EstimationSummary) -> EstimationSummary:
    """The summary of two parts of a feeder."""
    worst = first.worst
    if second.worst and (worst is None or merit(second.worst) > merit(worst)):
        worst = second.worst
    return EstimationSummary(
        moved=max(first.moved, second.moved),
        worst=worst,
        voltages=_pooled(first.voltages, second.voltages),
        powers=_pooled(first.powers, second.powers),
        squares=first.squares + second.squares,
    )


def _pooled(first: Scatter, second: Scatter) -> Scatter:
    return Scatter(first.log_sum + second.log_sum, first.count + second.count)


def merit(offer: BadData) -> float:
    """Of two explanations the simpler wins, unless the other explains clearly more."""
    return offer.gain / (1 + 0.002 * offer.freedom) - _PRICE / 2 * offer.freedom


def significance(offer: BadData | None, noise_factor: float = 1.0) -> float:
    """Above 1 is more than noise explains, if that is `noise_factor` times what is allowed for.

    It uses Wilson and Hilferty's normal approximation of χ².
    """
    if offer is None:
        return 0.0
    freedom = max(offer.freedom, 1.0)
    variance = 2 / (9 * freedom)
    cube_root = (offer.gain / noise_factor**2 / freedom) ** (1 / 3)
    return max(cube_root - 1 + variance, 0) / sqrt(variance) / LIMIT


def worst_group(residuals: Residuals, channels: list[Channel]) -> Indices:
    """The tested rows that explain a zone's residuals best. Those after the channels are expectations."""
    singles = [(row,) for row in range(len(residuals.value))]
    groups = [np.array(group) for group in dict.fromkeys([*_devices(channels), *singles]) if group]

    def worth(group: Indices) -> float:
        offer = _gain("", residuals, group)
        return offer.gain / (1 + 0.01 * offer.freedom) - _PRICE * offer.freedom

    return max(groups, key=worth)


def _devices(channels: list[Channel]) -> list[tuple[int, ...]]:
    phases = {
        phase for channel in channels if channel.quantity != "control" for phase in channel.key.split("-")
    }
    lines = {channel.line for channel in channels}
    return [
        tuple(
            row
            for row, channel in enumerate(channels)
            if channel.quantity in quantities
            and (phase is None or phase in channel.key.split("-"))
            and line in (None, channel.line)
        )
        for quantities, phase, line in product(_QUANTITIES, [*sorted(phases), None], [*sorted(lines), None])
    ]


@np.errstate(all="ignore")
def _gain(agent: str, residuals: Residuals, rows: Indices) -> BadData:
    used = rows[residuals.value[rows] != 0]
    covariance = residuals.covariance[np.ix_(used, used)]
    if not len(used):
        return BadData(agent, gain=0.0, freedom=0.0)
    sides = np.column_stack([residuals.value[used], covariance])
    _add_ridges(residuals.value, residuals.channels, used, covariance)
    _, solved, indefinite = dposv(covariance, sides)
    if indefinite:
        return BadData(agent, gain=0.0, freedom=0.0)
    gain = float(residuals.value[used] @ solved[:, 0])
    return BadData(agent, gain=max(gain, 0.0), freedom=max(float(np.trace(solved[:, 1:])), 0.0))
