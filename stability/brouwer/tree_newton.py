"""Newton's method for many scenarios of a radial grid, each of which ends solved, refuted or open.

Near collapse sweeps need hundreds of turns, and Newton's method about eight. One of its steps is an
elimination along the tree. On the way up, the current that a bus and all below it draw is written as

    constant + direct × V + mirror × conj(V)

in the bus's new voltage V, and carried over the line to its parent. On the way down the voltages follow.

A line's *pivot* is the determinant of that carrying over. All pivots are positive on the normal side of the
nose. A scenario is solved when its steps have died away on that side. One that crosses over closes in on
the fold by halving its last step. The voltages there give the weights for a proof that it has no solution
(see `tree_cut.py`).
"""

from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.radial import HIGHEST_RISE
from voltswarm.stability.brouwer.lanes import LANES, Lanes, Tree, add_row, get, new_lanes, put, squared, times
from voltswarm.stability.brouwer.tree_cut import refute

_LAST_STEP = 1e-6  # p.u.; it leaves each bus's power off by about its square, as a share
_MOST_STEPS = 30
# More of these two would leave fewer scenarios open. Neither can change a verdict.
_HALVINGS = 3
_INVERSE_ITERATIONS = 2


class Outcomes(NamedTuple):
    """One entry a scenario. One that is neither solved nor refuted is open."""

    lowest: Floats  # voltage of a load bus in p.u.; NaN unless solved
    highest: Floats
    refuted: Mask


class _Factors(NamedTuple):
    """Of the current in each line, in the voltage above it."""

    direct: Lanes
    mirror: Lanes


class _Bracket(NamedTuple):
    """The latest voltages on each side of the fold."""

    normal: Lanes
    beyond: Lanes


def decide(tree: Tree, injections: Complexes, rows: Indices) -> Outcomes:
    """Try to solve or refute these rows of injections."""
    outcomes = Outcomes(
        lowest=np.full(len(rows), np.nan),
        highest=np.full(len(rows), np.nan),
        refuted=np.zeros(len(rows), bool),
    )
    _decide(tree, injections, rows, outcomes)
    return outcomes


@compiled
def _decide(tree: Tree, injections: Complexes, rows: Indices, outcomes: Outcomes) -> None:
    demand = new_lanes(tree)
    bracket = _Bracket(new_lanes(tree), new_lanes(tree))
    trial = new_lanes(tree)
    constants = new_lanes(tree)
    factors = _Factors(new_lanes(tree), new_lanes(tree))
    for first in range(0, len(rows), LANES):
        group = rows[first : first + LANES]
        _load(tree, injections, group, demand, trial)
        solved = _iterate(tree, demand, factors, constants, trial, bracket)
        lowest, highest = _extremes(tree, trial, solved)
        refuted = np.zeros(LANES, np.bool_)
        if not solved.all():
            _weigh(tree, demand, bracket.normal, factors, constants, trial)
            refuted = refute(tree, demand, trial)
        for lane in range(len(group)):
            outcomes.refuted[first + lane] = refuted[lane]
            if solved[lane] and not refuted[lane]:
                outcomes.lowest[first + lane] = lowest[lane]
                outcomes.highest[first + lane] = highest[lane]


@compiled
def _load(tree: Tree, injections: Complexes, group: Indices, demand: Lanes, trial: Lanes) -> None:
    """Lanes to spare repeat the last row."""
    for bus in range(len(tree.parent)):
        for lane in range(LANES):
            row = np.uintp(group[min(lane, len(group) - 1)])
            put(demand, bus, lane, -injections[row, bus])
        source = tree.source[bus]
        for lane in range(LANES):
            put(trial, bus, lane, source)


@compiled
def _iterate(
    tree: Tree, demand: Lanes, factors: _Factors, constants: Lanes, trial: Lanes, bracket: _Bracket
) -> Mask:
    """Which lanes end with a solution in `trial`. The others leave the fold that they met in `bracket`."""
    crossed = np.zeros(LANES, np.bool_)
    halvings = np.zeros(LANES, np.intp)
    solved = np.zeros(LANES, np.bool_)
    _keep(trial, bracket.normal, ~crossed)
    for _ in range(_MOST_STEPS):
        _linearise(tree, demand, trial, factors, constants)
        normal = _factorise(tree, factors)
        _keep(trial, bracket.normal, normal)
        if not normal.all():
            _keep(trial, bracket.beyond, ~normal)
        moved = _solve(tree, factors, constants, trial)
        finished = True
        for lane in range(LANES):
            halvings[lane] += crossed[lane]
            crossed[lane] |= not normal[lane]
            solved[lane] = not crossed[lane] and moved[lane] < _LAST_STEP**2
            finished &= solved[lane] or halvings[lane] >= _HALVINGS
        if finished:
            break
        if crossed.any():
            _halve(bracket, trial, crossed)
    return solved


@compiled
def _keep(trial: Lanes, kept: Lanes, which: Mask) -> None:
    for bus in range(len(trial)):
        for lane in range(LANES):
            if which[lane]:
                put(kept, bus, lane, get(trial, bus, lane))


@compiled
def _halve(bracket: _Bracket, trial: Lanes, which: Mask) -> None:
    normal, beyond = bracket
    for bus in range(len(trial)):
        for lane in range(LANES):
            if which[lane]:
                put(trial, bus, lane, times(get(normal, bus, lane) + get(beyond, bus, lane), 0.5))


@compiled
def _linearise(tree: Tree, demand: Lanes, voltage: Lanes, factors: _Factors, constants: Lanes) -> None:
    """Each bus's own current, around these voltages."""
    directs, mirrors = factors
    for bus in range(len(tree.parent)):
        for lane in range(LANES):
            now = get(voltage, bus, lane)
            inverse = times(now, 1 / squared(now))  # of the conjugate
            current = get(demand, bus, lane).conjugate() * inverse
            put(constants, bus, lane, current + current)
            put(mirrors, bus, lane, -current * inverse)
        shunt = tree.shunt[bus]
        for lane in range(LANES):
            put(directs, bus, lane, shunt)


@compiled
def _factorise(tree: Tree, factors: _Factors) -> Mask:
    """Carry the factors from the leaves up. Returns which lanes are on the normal side of the nose."""
    directs, mirrors = factors
    least = np.ones(LANES)
    for bus in tree.lines[::-1]:
        z = tree.impedance[bus]
        for lane in range(LANES):
            direct = get(directs, bus, lane)
            mirror = get(mirrors, bus, lane)
            spread = squared(direct) - squared(mirror)
            half_trace = 1 + (z * direct).real
            pivot = 2 * half_trace - 1 + squared(z) * spread
            # Two negative eigenvalues give a positive determinant too, but not a positive trace.
            least[lane] = min(least[lane], pivot, half_trace)
            scale = 1 / pivot
            put(directs, bus, lane, times(direct + times(z.conjugate(), spread), scale))
            put(mirrors, bus, lane, times(mirror, scale))
        add_row(directs, bus, tree.parent[bus])
        add_row(mirrors, bus, tree.parent[bus])
    return least > 0


@compiled
def _solve(tree: Tree, factors: _Factors, constants: Lanes, voltage: Lanes) -> Floats:
    """Replace the voltages below the substations. Returns each lane's sum of squared changes."""
    directs, mirrors = factors
    for bus in tree.lines[::-1]:
        z = tree.impedance[bus]
        for lane in range(LANES):
            constant = get(constants, bus, lane)
            drop = z * constant
            constant -= get(directs, bus, lane) * drop + get(mirrors, bus, lane) * drop.conjugate()
            put(constants, bus, lane, constant)
        add_row(constants, bus, tree.parent[bus])
    moved = np.zeros(LANES)
    for bus in tree.lines:
        above = tree.parent[bus]
        z = tree.impedance[bus]
        for lane in range(LANES):
            sent = get(voltage, above, lane)
            current = get(directs, bus, lane) * sent + get(mirrors, bus, lane) * sent.conjugate()
            new = sent - z * (current + get(constants, bus, lane))
            moved[lane] += squared(new - get(voltage, bus, lane))
            put(voltage, bus, lane, new)
    return moved


@compiled
def _weigh(
    tree: Tree, demand: Lanes, voltage: Lanes, factors: _Factors, constants: Lanes, weights: Lanes
) -> None:
    """The weights of a cut near these voltages: the Jacobian's left null vector, by inverse iteration."""
    _linearise(tree, demand, voltage, factors, constants)
    _factorise(tree, factors)
    factors.mirror[:, LANES:] *= -1  # conjugating it transposes the equations
    for bus in range(len(tree.parent)):
        start = 0j if tree.parent[bus] < 0 else 1 + 0j
        for lane in range(LANES):
            put(weights, bus, lane, start)
    for _ in range(_INVERSE_ITERATIONS):
        for bus in tree.lines:
            for lane in range(LANES):
                now = get(voltage, bus, lane)
                power = get(demand, bus, lane) * get(weights, bus, lane)
                put(constants, bus, lane, times(-power * now.conjugate(), 1 / squared(now)))
        _solve(tree, factors, constants, weights)
        for bus in tree.lines:
            for lane in range(LANES):
                now = get(voltage, bus, lane)
                put(weights, bus, lane, times((get(weights, bus, lane) * now).conjugate(), 1 / squared(now)))


@compiled
def _extremes(tree: Tree, voltage: Lanes, solved: Mask) -> tuple[Floats, Floats]:
    """Each lane's lowest and highest voltage. One that rose too far no longer counts as solved."""
    lowest = np.full(LANES, np.inf)
    highest = np.zeros(LANES)
    for bus in tree.lines:
        ceiling = HIGHEST_RISE**2 * squared(tree.source[bus])
        unrefer = 1 / tree.ratio[bus] ** 2
        for lane in range(LANES):
            size = squared(get(voltage, bus, lane))
            solved[lane] &= size <= ceiling
            lowest[lane] = min(lowest[lane], size * unrefer)
            highest[lane] = max(highest[lane], size * unrefer)
    return np.sqrt(lowest), np.sqrt(highest)
