"""Gauss-Newton steps on a tree, each a sparse QR factorisation with no fill, in O(n).

Each bus has three unknowns: the P and Q drawn there, and its squared voltage. So has each line: the P and
Q sent into it, and its parent's squared voltage. Entry [bus, OWN] of an array is about the former and
[bus, LINE] about the line into that bus. `transfer[bus]` maps a line's unknowns to what arrives at its far
end, which is the sum of all that is drawn and sent on there.

Rotations keep the accuracy that normal equations would lose where some readings are nearly exact. The
kernels share a file because Numba's cache does not notice changes in any other.
"""

import math

import numpy as np

from voltswarm.central.readings import COLUMNS, CURRENT, LINE_P, LINE_Q, VOLTAGE, P, Q, Tree
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled

OWN = 0
LINE = 1

_MOST_STEPS = 20
_REWEIGHTED_STEPS = 4  # after these the objective stays fixed, so that the steps converge
_TOLERANCE = 1e-6  # on the squared step, in standard deviations, as a share of the objective
_LEAST_V = 1e-3
_GUESS_SPREAD = 0.3  # of an unread demand, as a share of the flows at its bus
# Standard deviations, as shares of the nominal flow.
_RESOLUTION = 1e-6  # the least of any reading of power or current
_FIRST_GUESS = 1e3  # of an unread demand in the first step
_CLOSEST_GUESS = 1e-2  # the least of an unread demand after that


@compiled
def gauss_newton(
    tree: Tree, readings: Floats, with_variance: bool
) -> tuple[Floats, Floats, Floats, float, bool]:
    """The fitted values, the readings' sigmas, the values' variances, the objective, and if it converged.

    It starts without flows, so no wild reading can spoil its first step.
    """
    size = len(tree.parent)
    state = np.zeros((size, 2, 1, 3))
    slopes = np.zeros((size, COLUMNS, 4))
    rows = np.empty((size, 2, 3, 4))
    transfer = np.empty((size, 3, 3))
    pivots = np.empty((size, 2, 6))
    fitted = np.zeros((size, COLUMNS))
    target = np.zeros((size, COLUMNS))
    sigma = np.zeros((size, COLUMNS))
    for bus in range(size):
        state[bus, OWN, 0, 2] = state[bus, LINE, 0, 2] = 1.0
    total = math.inf
    converged = False
    for step in range(_MOST_STEPS):
        _linearise(tree, state, slopes, transfer, fitted)
        if step < _REWEIGHTED_STEPS:
            _weigh(tree, readings, fitted, step == 0, target, sigma)
        _equations(slopes, target, sigma, rows)
        _eliminate(tree.lines, tree.parent, transfer, rows, pivots)
        _substitute(tree.lines, tree.parent, transfer, rows, pivots, state)
        total, moved = _refit(readings, slopes, state, sigma, fitted)
        converged = step > 1 and moved < _TOLERANCE * (1 + total)
        if converged:
            break
        total += moved  # the linear model's objective alone would flatter a fit that never settles
    variance = np.zeros((size, COLUMNS))
    if with_variance:
        roots = np.empty((size, 2, 6, 3))
        _substitute(tree.lines, tree.parent, transfer, rows, pivots, roots)
        for bus in range(size):
            for column in range(COLUMNS):
                for k in range(1, 6):
                    variance[bus, column] += _along(slopes, roots, bus, column, k) ** 2
    if math.isnan(total):
        total = math.inf
    return fitted, sigma, variance, total, converged


@compiled
def _along(slopes: Floats, vectors: Floats, bus: int, column: int, k: int) -> float:
    """How far a reading moves along vector `k` of its unknowns."""
    total = 0.0
    for j in range(3):
        total += slopes[bus, column, j] * vectors[bus, column // 3, k, j]
    return total


@compiled
def _linearise(tree: Tree, state: Floats, slopes: Floats, transfer: Floats, fitted: Floats) -> None:
    """Each reading as three slopes and a constant, with its value at the state; and each line's transfer."""
    for bus in range(len(tree.parent)):
        row = slopes[bus]
        shunt = tree.shunt[bus]
        end = tree.end_admittance[bus]
        magnitude = math.sqrt(max(state[bus, OWN, 0, 2], _LEAST_V))
        row[P, 0] = 1.0
        row[P, 2] = -shunt.real
        row[Q, 1] = 1.0
        row[Q, 2] = shunt.imag
        row[VOLTAGE, 2] = 0.5 / magnitude
        row[VOLTAGE, 3] = 0.5 * magnitude
        row[LINE_P, 0] = 1.0
        row[LINE_P, 2] = end.real
        row[LINE_Q, 1] = 1.0
        row[LINE_Q, 2] = -end.imag

        p = state[bus, LINE, 0, 0]
        q = state[bus, LINE, 0, 1]
        v = max(state[bus, LINE, 0, 2], _LEAST_V)
        terminal_p = p + end.real * v
        terminal_q = q - end.imag * v
        current = math.sqrt((terminal_p**2 + terminal_q**2) / v)
        scale = 1 / (current * v) if current > 0 else 0.0
        row[CURRENT, 0] = terminal_p * scale
        row[CURRENT, 1] = terminal_q * scale
        row[CURRENT, 2] = (terminal_p * end.real - terminal_q * end.imag) * scale - 0.5 * current / v
        row[CURRENT, 3] = 0.5 * current
        for column in range(COLUMNS):
            fitted[bus, column] = _along(slopes, state, bus, column, 0) + row[column, 3]

        # The squared series current is homogeneous in (p, q, v), so its tangent has no constant.
        r = tree.impedance[bus].real
        x = tree.impedance[bus].imag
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
            reading = readings[bus, column]
            last = fitted[bus, column]
            target[bus, column] = last
            sigma[bus, column] = math.inf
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
def _equations(slopes: Floats, target: Floats, sigma: Floats, rows: Floats) -> None:
    """Write each reading into `rows` as a linear equation, divided by its standard deviation."""
    for bus in range(len(rows)):
        for column in range(COLUMNS):
            side = column // 3
            i = column % 3
            weight = 1 / sigma[bus, column]
            for j in range(3):
                rows[bus, side, i, j] = weight * slopes[bus, column, j]
            rows[bus, side, i, 3] = weight * (target[bus, column] - slopes[bus, column, 3])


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


@compiled
def _absorb(triangle: Floats, row: Floats) -> None:
    """Rotate a row into an upper triangle. The row is used up."""
    for pivot in range(triangle.shape[0]):
        if row[pivot] != 0:
            length = math.sqrt(triangle[pivot, pivot] ** 2 + row[pivot] ** 2)
            if length == 0:
                continue
            cos = triangle[pivot, pivot] / length
            sin = row[pivot] / length
            for column in range(pivot, triangle.shape[1]):
                kept = triangle[pivot, column]
                triangle[pivot, column] = cos * kept + sin * row[column]
                row[column] = cos * row[column] - sin * kept


@compiled
def _eliminate(lines: Indices, parent: Indices, transfer: Floats, rows: Floats, pivots: Floats) -> None:
    """Fold each line, and all behind it, into its parent.

    `rows[bus, side]` are three weighted equations with their right sides; a bus's own are upper triangular.
    They end up as all that the bus's subtree says about what arrives there. `pivots[bus]` becomes two
    equations that give a line's P and Q from its parent's total, in the columns of `work`.
    """
    # Columns: the line's P and Q, the parent's total P and Q, its squared voltage, and the right side.
    work = np.empty((5, 6))
    row = np.empty(6)
    for position in range(len(lines) - 1, -1, -1):
        bus = lines[position]
        above = parent[bus]
        work.fill(0.0)
        for i in range(3):
            for j in range(2):
                row[j] = rows[bus, LINE, i, j]
                row[2 + j] = 0.0
                row[4 + j] = rows[bus, LINE, i, 2 + j]
            _absorb(work, row)
        for i in range(3):
            row.fill(0.0)
            for k in range(i, 3):
                row[0] += rows[bus, OWN, i, k] * transfer[bus, k, 0]
                row[1] += rows[bus, OWN, i, k] * transfer[bus, k, 1]
                row[4] += rows[bus, OWN, i, k] * transfer[bus, k, 2]
            row[5] = rows[bus, OWN, i, 3]
            _absorb(work, row)
        for i in range(3):
            for j in range(4):
                row[2 + j] = rows[above, OWN, i, j]
            row[0] = -row[2]
            row[1] = -row[3]
            _absorb(work, row)
        for j in range(6):
            pivots[bus, 0, j] = work[0, j]
            pivots[bus, 1, j] = work[1, j]
        for i in range(3):
            for j in range(4):
                rows[above, OWN, i, j] = work[2 + i, 2 + j]


@compiled
def _substitute(
    lines: Indices, parent: Indices, transfer: Floats, rows: Floats, pivots: Floats, out: Floats
) -> None:
    """From the substations outwards, the solution into `out[bus, side, 0]`.

    If `out` has six vectors a side, the other five become a square root of the solution's covariance.
    """
    vectors = out.shape[2]
    triangle = np.empty((3, 3))
    out.fill(0.0)
    for bus in range(len(parent)):
        if parent[bus] < 0:
            weight = pull = 0.0  # nothing arrives at a substation, so only its voltage is unknown
            for i in range(3):
                weight += rows[bus, OWN, i, 2] ** 2
                pull += rows[bus, OWN, i, 2] * rows[bus, OWN, i, 3]
            out[bus, OWN, 0, 2] = pull / weight
            if vectors > 1:
                out[bus, OWN, 1, 2] = 1 / math.sqrt(weight)
    for bus in lines:
        total = out[parent[bus], OWN]
        sent = out[bus, LINE]
        if vectors > 1:
            _free_last_two(total, triangle)
        for k in range(vectors):
            sent[k, 2] = total[k, 2]
            for i in range(1, -1, -1):
                value = pivots[bus, i, 5] if k == 0 else 1.0 * (k == i + 4)
                for j in range(3):
                    value -= pivots[bus, i, 2 + j] * total[k, j]
                sent[k, i] = (value - pivots[bus, i, 1] * sent[k, 1]) / pivots[bus, i, i]
            for i in range(3):
                for j in range(3):
                    out[bus, OWN, k, i] += transfer[bus, i, j] * sent[k, j]
            total[k, 0] -= sent[k, 0]
            total[k, 1] -= sent[k, 1]


@compiled
def _free_last_two(vectors: Floats, triangle: Floats) -> None:
    """Hold the same covariance in three vectors, which leaves two for the next line's own uncertainty."""
    triangle.fill(0.0)
    for k in range(1, 6):
        _absorb(triangle, vectors[k])
    for k in range(1, 6):
        for j in range(3):
            vectors[k, j] = triangle[k - 1, j] if k < 4 else 0.0
