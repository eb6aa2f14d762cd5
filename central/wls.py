"""The weighted-least-squares fit of the branch-flow equations to a snapshot, by Gauss-Newton steps.

The unknowns are flows and squared voltages, so no impedance is ever divided by and no angle is needed.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltswarm.central.elimination import LINE, OWN, eliminate, substitute
from voltswarm.central.readings import COLUMNS, CURRENT, LINE_P, LINE_Q, VOLTAGE, Mask, P, Q, Tree
from voltswarm.grid.compiled import compiled
from voltswarm.grid.model import Floats

_MOST_STEPS = 20
_REWEIGHTED_STEPS = 4  # after these the objective stays fixed, so that the steps converge
_TOLERANCE = 1e-4  # on the squared step, in standard deviations, as a share of the objective
_LEAST_V = 1e-3
_LEAST_REDUNDANCY = 1e-9  # below this a reading's leverage differs from 1 by rounding only
_GUESS_SPREAD = 0.3  # of an unread demand, as a share of the flows at its bus
# Standard deviations, as shares of the nominal flow: the least of a reading, and those of unread demands.
_RESOLUTION, _FIRST_GUESS, _CLOSEST_GUESS = 1e-6, 1e3, 1e-2


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays are laid out like the readings."""

    readings: Floats
    fitted: Floats  # what every sensor should read, whether or not it did
    sigma: Floats  # of the readings
    variance: Floats  # of the fitted values
    objective: float  # the sum of squared weighted residuals
    converged: bool

    @cached_property
    def used(self) -> Mask:
        return ~np.isnan(self.readings)

    @cached_property
    def redundancy(self) -> Floats:
        """The share of a reading's own error that shows in its residual; 0 if nothing else checks it."""
        return np.where(self.used, np.maximum(1 - self.variance / self.sigma**2, _LEAST_REDUNDANCY), 0)

    @cached_property
    def normalised(self) -> Floats:
        """Each residual's size in its own standard deviations; 0 for no reading."""
        residual, spread = np.abs(self.readings - self.fitted), self.sigma * np.sqrt(self.redundancy)
        return np.divide(residual, spread, out=np.zeros_like(residual), where=spread > 0)

    @property
    def freedom(self) -> float:
        """The objective's degrees of freedom. Zero readings have no noise, and so add none."""
        return float(self.redundancy[self.readings != 0].sum())


def fit(tree: Tree, readings: Floats) -> Fit:
    return Fit(readings, *_gauss_newton(tree, readings, True))


def objective(tree: Tree, readings: Floats) -> float:
    """The fit's objective alone, which saves the variances."""
    return float(_gauss_newton(tree, readings, False)[3])


@compiled
def _gauss_newton(
    tree: Tree, readings: Floats, with_variance: bool
) -> tuple[Floats, Floats, Floats, float, bool]:
    """Starts without flows. That first step is linear, so no wild reading can be its starting point."""
    size = len(tree.parent)
    state, slopes = np.zeros((size, 2, 1, 3)), np.zeros((size, COLUMNS, 4))
    rows, transfer, pivots = np.empty((size, 2, 3, 4)), np.empty((size, 3, 3)), np.empty((size, 2, 6))
    fitted, target, sigma = np.zeros((size, COLUMNS)), np.zeros((size, COLUMNS)), np.zeros((size, COLUMNS))
    for bus in range(size):
        state[bus, OWN, 0, 2] = state[bus, LINE, 0, 2] = 1.0
    total, converged = math.inf, False
    for step in range(_MOST_STEPS):
        _linearise(tree, state, slopes, transfer, fitted)
        if step < _REWEIGHTED_STEPS:
            _weigh(tree, readings, fitted, step == 0, target, sigma)
        for bus in range(size):
            for column in range(COLUMNS):
                side, i, weight = column // 3, column % 3, 1 / sigma[bus, column]
                for j in range(3):
                    rows[bus, side, i, j] = weight * slopes[bus, column, j]
                rows[bus, side, i, 3] = weight * (target[bus, column] - slopes[bus, column, 3])
        eliminate(tree.lines, tree.parent, transfer, rows, pivots)
        substitute(tree.lines, tree.parent, transfer, rows, pivots, state)
        total, moved = _refit(readings, slopes, state, sigma, fitted)
        converged = step > 1 and moved < _TOLERANCE * (1 + total)
        if converged:
            break
        total += moved
    variance = np.zeros((size, COLUMNS))
    if with_variance:
        roots = np.empty((size, 2, 6, 3))
        substitute(tree.lines, tree.parent, transfer, rows, pivots, roots)
        for bus in range(size):
            for column in range(COLUMNS):
                for k in range(1, 6):
                    variance[bus, column] += _along(slopes, roots, bus, column, k) ** 2
    return fitted, sigma, variance, total if total < math.inf else math.inf, converged


@compiled
def _along(slopes: Floats, vectors: Floats, bus: int, column: int, k: int) -> float:
    total = 0.0
    for j in range(3):
        total += slopes[bus, column, j] * vectors[bus, column // 3, k, j]
    return total


@compiled
def _linearise(tree: Tree, state: Floats, slopes: Floats, transfer: Floats, fitted: Floats) -> None:
    """Each reading as three slopes and a constant, with its value at the state; and each line's transfer."""
    for bus in range(len(tree.parent)):
        row, shunt, end = slopes[bus], tree.shunt[bus], tree.end_admittance[bus]
        magnitude = math.sqrt(max(state[bus, OWN, 0, 2], _LEAST_V))
        row[P, 0], row[P, 2] = 1.0, -shunt.real
        row[Q, 1], row[Q, 2] = 1.0, shunt.imag
        row[VOLTAGE, 2], row[VOLTAGE, 3] = 0.5 / magnitude, 0.5 * magnitude
        row[LINE_P, 0], row[LINE_P, 2] = 1.0, end.real
        row[LINE_Q, 1], row[LINE_Q, 2] = 1.0, -end.imag

        p, q, v = state[bus, LINE, 0, 0], state[bus, LINE, 0, 1], max(state[bus, LINE, 0, 2], _LEAST_V)
        terminal_p, terminal_q = p + end.real * v, q - end.imag * v
        current = math.sqrt((terminal_p**2 + terminal_q**2) / v)
        scale = 1 / (current * v) if current > 0 else 0.0
        row[CURRENT, 0], row[CURRENT, 1] = terminal_p * scale, terminal_q * scale
        row[CURRENT, 2] = (terminal_p * end.real - terminal_q * end.imag) * scale - 0.5 * current / v
        row[CURRENT, 3] = 0.5 * current
        for column in range(COLUMNS):
            fitted[bus, column] = _along(slopes, state, bus, column, 0) + row[column, 3]

        # The squared series current is homogeneous in (p, q, v), so its tangent has no constant.
        r, x = tree.impedance[bus].real, tree.impedance[bus].imag
        for j, slope in enumerate((2 * p / v, 2 * q / v, -(p**2 + q**2) / v**2)):
            transfer[bus, 0, j] = (j == 0) - r * slope
            transfer[bus, 1, j] = (j == 1) - x * slope
            transfer[bus, 2, j] = (r**2 + x**2) * slope + (-2 * r, -2 * x, 1.0)[j]


@compiled
def _weigh(tree: Tree, readings: Floats, fitted: Floats, first: bool, target: Floats, sigma: Floats) -> None:
    """Noise is relative to the true value, so a reading that fell low must not gain weight by it.

    An unread demand or substation voltage is loosely tied to its last value, which keeps the problem regular.
    """
    for bus in range(len(tree.parent)):
        for column in range(COLUMNS):
            reading, last = readings[bus, column], fitted[bus, column]
            target[bus, column], sigma[bus, column] = last, math.inf
            if not (math.isnan(reading) or (first and column == CURRENT)):
                size = abs(reading) if first else max(abs(reading), abs(last))
                target[bus, column] = reading
                least = 0.0 if column == VOLTAGE else _RESOLUTION * tree.nominal_flow
                sigma[bus, column] = max(tree.noise[column] * size, least)
            elif column == VOLTAGE and tree.parent[bus] < 0:
                sigma[bus, column] = 1.0
            elif column <= Q and first:
                target[bus, column] = tree.nominal[bus].imag if column == Q else tree.nominal[bus].real
                sigma[bus, column] = _FIRST_GUESS * tree.nominal_flow
            elif column <= Q:
                nearby = fitted[bus, CURRENT] + abs(fitted[bus, P]) + abs(fitted[bus, Q])
                sigma[bus, column] = _GUESS_SPREAD * nearby + _CLOSEST_GUESS * tree.nominal_flow


@compiled
def _refit(
    readings: Floats, slopes: Floats, state: Floats, sigma: Floats, fitted: Floats
) -> tuple[float, float]:
    """Move the fitted values to the new state. Returns the objective and the squared size of the move."""
    total = moved = 0.0
    for bus in range(len(readings)):
        for column in range(COLUMNS):
            value = _along(slopes, state, bus, column, 0) + slopes[bus, column, 3]
            if not math.isnan(readings[bus, column]):
                total += ((value - readings[bus, column]) / sigma[bus, column]) ** 2
                moved += ((value - fitted[bus, column]) / sigma[bus, column]) ** 2
            fitted[bus, column] = value
    return total, moved
