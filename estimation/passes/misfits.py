"""Telling which readings disagree with the rest of the feeder.

For any group of readings with residuals r and their covariance Ω, the fit would improve by rᵀ Ω⁻¹ r without
them. If they are sound, that gain follows a χ² distribution. Each zone offers the gain of its meter,
and the substation picks the highest on the feeder. That zone then sets aside the smallest group of its own
that explains the misfit, such as one phase's voltage, or all that hangs on one current transformer.
"""

from itertools import product
from math import isnan, log, sqrt

import numpy as np
from scipy.linalg.lapack import dposv

from voltswarm.estimation.passes.fit_step import Residuals
from voltswarm.estimation.passes.meter import Meter
from voltswarm.estimation.zones.orders import Fitted, Misfit, Scatter
from voltswarm.estimation.zones.zone import Channel
from voltswarm.grid.arrays import Floats, Indices, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import program

LIMIT = 5.0  # standard deviations; noise alone passes it about once in a million readings
_UNCHECKED = 1e-8  # a residual with a variance below this is of a reading that no other one checks
# A reading can be off by any amount, but an expectation hardly by more than this many deviations. Otherwise a
# very short line could explain any step of voltage by a thousand times its impedance.
_WILDEST_EXPECTATION = 20
_WILDEST_SHORTENING = 3  # of a line, whose impedance cannot fall below zero to explain a rise of voltage
_WELL_CHECKED = 0.05
_WORTH_A_LOOK = 3.0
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


@compiled
def _standardised(value: Floats, covariance: Floats, row: int) -> float:
    """A residual's square over its own variance."""
    return value[row] * value[row] / (abs(covariance[row, row]) + _UNCHECKED)


@compiled
def _log_sum(value: Floats, covariance: Floats, among: Mask) -> tuple[float, int]:
    total = 0.0
    count = 0
    for row in range(len(among)):
        square = _standardised(value, covariance, row)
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


class Misfits:
    """Sums up one zone's `residuals`, as they stand at each call."""

    def __init__(self, agent: str, residuals: Residuals, meter: Meter) -> None:
        self._agent = agent
        self._residuals = residuals
        self._summary = program(_summary.bound(*residuals, meter.is_voltage, meter.is_flow))
        # The whole meter, and its powers alone. To try every device in every zone would take too long.
        powers = [row for row, channel in enumerate(meter.channels) if channel.quantity in ("p", "q")]
        self._groups = [np.arange(len(meter.channels)), np.array(powers, np.intp)]

    def digest(self, moved: float) -> Fitted:
        """The zone's offer is one of the groups or its one worst row, unless nothing stands out."""
        highest, of_voltages, voltages, of_flows, flows, squares = self._summary()
        worst = None
        if not highest < _WORTH_A_LOOK**2:
            single = Misfit(self._agent, gain=highest, freedom=1.0)
            offers = [_gain(self._agent, self._residuals, group) for group in self._groups]
            worst = max([single, *offers], key=merit)
        return Fitted(moved, worst, Scatter(of_voltages, voltages), Scatter(of_flows, flows), squares)


def joined(first: Fitted, second: Fitted) -> Fitted:
    """The digest of two parts of a feeder."""
    worst = first.worst
    if second.worst and (worst is None or merit(second.worst) > merit(worst)):
        worst = second.worst
    return Fitted(
        moved=max(first.moved, second.moved),
        worst=worst,
        voltages=_pooled(first.voltages, second.voltages),
        powers=_pooled(first.powers, second.powers),
        squares=first.squares + second.squares,
    )


def _pooled(first: Scatter, second: Scatter) -> Scatter:
    return Scatter(first.log_sum + second.log_sum, first.count + second.count)


def merit(misfit: Misfit) -> float:
    """Of two explanations the simpler wins, unless the other explains clearly more."""
    return misfit.gain / (1 + 0.002 * misfit.freedom) - _PRICE / 2 * misfit.freedom


def significance(misfit: Misfit | None, noise_factor: float = 1.0) -> float:
    """Above 1 is more than noise explains, if that is `noise_factor` times what is allowed for.

    It uses Wilson and Hilferty's normal approximation of χ².
    """
    if misfit is None:
        return 0.0
    freedom = max(misfit.freedom, 1.0)
    variance = 2 / (9 * freedom)
    cube_root = (misfit.gain / noise_factor**2 / freedom) ** (1 / 3)
    return max(cube_root - 1 + variance, 0) / sqrt(variance) / LIMIT


def culprits(residuals: Residuals, channels: list[Channel]) -> Indices:
    """The tested rows that explain a zone's misfit best. Those after the channels are expectations."""
    singles = [(row,) for row in range(len(residuals.value))]
    groups = [np.array(group) for group in dict.fromkeys([*_devices(channels), *singles]) if group]

    def worth(group: Indices) -> float:
        misfit = _gain("", residuals, group)
        return misfit.gain / (1 + 0.01 * misfit.freedom) - _PRICE * misfit.freedom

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
def _gain(agent: str, residuals: Residuals, rows: Indices) -> Misfit:
    used = rows[residuals.value[rows] != 0]
    covariance = residuals.covariance[np.ix_(used, used)]
    if not len(used):
        return Misfit(agent, gain=0.0, freedom=0.0)
    sides = np.column_stack([residuals.value[used], covariance])
    _add_ridges(residuals.value, residuals.channels, used, covariance)
    _, solved, indefinite = dposv(covariance, sides)
    if indefinite:
        return Misfit(agent, gain=0.0, freedom=0.0)
    gain = float(residuals.value[used] @ solved[:, 0])
    return Misfit(agent, gain=max(gain, 0.0), freedom=max(float(np.trace(solved[:, 1:])), 0.0))
