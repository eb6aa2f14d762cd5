"""The fold of a radial DC grid, followed from that of similar demands.

The fold is sought in the part of the grid that collapsed there. That is a tree, so each linear system is one
sweep towards its root and one back. The root is the weakest node: with that node's voltage held, the rest is
far from singular. Newton's method then moves that voltage to where the step t is largest. The
other parts, such as the other phases, need only a power flow at that step.

The result is proved as in `certificates.py`. If the fold has gone to another part, the bounds stay apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.memo import once_each
from voltswarm.stability.dc.certificates import Bracket, lower_bound
from voltswarm.stability.dc.model import DcNetwork

_MOST_STEPS = 10
_SPARE = 1e-3  # of the step, that the other parts serve beyond it, to be clear of rounding
_TOLERANCE = 1e-9  # on a step of the voltages


class _Tree(NamedTuple):
    """One part of a network, with the root first and each node after its parent."""

    parent: Indices
    conductance: Floats  # to the parent
    tie: Floats
    tie_voltage: Floats
    degree: Floats


def radial_fold(
    network: DcNetwork, demand: Floats, direction: Floats, voltage: Floats, multiplier: Floats
) -> Bracket | None:
    """From the `voltage` and `multiplier` of a fold nearby. None if its part has loops, or on failure."""
    root = int(multiplier.argmax())
    found = _tree_from(network, root)
    if found is None:
        return None
    nodes, tree = found
    at_fold = voltage[nodes]
    weight = np.empty(len(nodes))
    upper = _solve(tree, demand[nodes], direction[nodes], at_fold, weight)
    if not np.isfinite(upper):
        return None
    voltage = voltage.copy()
    voltage[nodes] = at_fold
    if len(nodes) < network.size:
        wanted = demand + (upper + _SPARE * abs(upper)) * direction
        if not _serve_other_parts(network, root, wanted, voltage):
            return None
    multiplier = np.zeros(network.size)
    multiplier[nodes] = weight
    return Bracket(lower_bound(network, demand, direction, voltage), upper, voltage, multiplier)


def _serve_other_parts(network: DcNetwork, collapsing: int, demand: Floats, voltage: Floats) -> bool:
    """Move `voltage` towards a solution in each. False if one has loops."""
    for root in np.unique(network.part, return_index=True)[1].tolist():
        if network.part[root] == network.part[collapsing]:
            continue
        found = _tree_from(network, root)
        if found is None:
            return False
        nodes, tree = found
        # Their last voltages may lie beyond their own folds, and from there Newton's method goes astray.
        solved = np.full(len(nodes), tree.tie_voltage.max())
        _serve(tree, demand[nodes], solved)
        voltage[nodes] = solved
    return True


@once_each
def _trees_of(network: DcNetwork) -> dict[int, tuple[Indices, _Tree] | None]:
    """By root. Few nodes are ever the weakest."""
    return {}


def _tree_from(network: DcNetwork, root: int) -> tuple[Indices, _Tree] | None:
    """The nodes of the root's part and their tree, or None if it has loops."""
    trees = _trees_of(network)
    if root not in trees:
        trees[root] = _grown_from(network, root)
    return trees[root]


def _grown_from(network: DcNetwork, root: int) -> tuple[Indices, _Tree] | None:
    nodes, above = breadth_first_order(abs(network.kirchhoff), root)
    if np.count_nonzero(network.part[network.start] == network.part[root]) >= len(nodes):
        return None
    above[root] = root
    child = np.where(above[network.start] == network.end, network.start, network.end)
    conductance = np.bincount(child, network.conductance, network.size).astype(float)
    place = np.empty(network.size, np.intp)
    place[nodes] = np.arange(len(nodes))
    tree = _Tree(
        parent=place[above[nodes]],
        conductance=conductance[nodes],
        tie=network.tie[nodes],
        tie_voltage=network.tie_voltage[nodes],
        degree=network.degree[nodes],
    )
    return nodes, tree


@compiled
def _solve(tree: _Tree, demand: Floats, direction: Floats, voltage: Floats, multiplier: Floats) -> float:
    """Move `voltage` to the fold, fill in `multiplier`, and return the upper bound on t that it proves."""
    for _ in range(_MOST_STEPS):
        if _newton_step(tree, demand, direction, voltage, multiplier) < _TOLERANCE:
            break
    return _upper_bound(tree, demand, voltage, multiplier)


@compiled
def _newton_step(
    tree: _Tree, demand: Floats, direction: Floats, voltage: Floats, multiplier: Floats
) -> float:
    """One step on served(V) = demand + t·direction. Returns the largest change of a voltage."""
    size = len(voltage)
    current = _current(tree, voltage)
    pivot = np.empty(size)
    missing = np.empty(size)
    rate = np.empty(size)
    for node in range(size):
        pivot[node] = current[node] - voltage[node] * tree.degree[node]
        missing[node] = demand[node] - voltage[node] * current[node]
        rate[node] = direction[node]
    for node in range(size - 1, 0, -1):
        parent = tree.parent[node]
        factor = -voltage[parent] * tree.conductance[node] / pivot[node]
        pivot[parent] += factor * voltage[node] * tree.conductance[node]
        missing[parent] += factor * missing[node]
        rate[parent] += factor * rate[node]
        multiplier[node] = factor  # as a share of the parent's, until the sweep back

    # `held` mends the equations with the root's voltage held. `free` keeps them as that voltage moves.
    held = np.empty(size)
    free = np.empty(size)
    held[0] = 0.0
    free[0] = 1.0
    multiplier[0] = 1 / rate[0]
    step = -missing[0] / rate[0]
    slope = pivot[0] / rate[0]  # of t against the root's voltage
    for node in range(1, size):
        parent = tree.parent[node]
        pull = voltage[node] * tree.conductance[node]
        held[node] = (missing[node] + step * rate[node] - pull * held[parent]) / pivot[node]
        free[node] = (slope * rate[node] - pull * free[parent]) / pivot[node]
        multiplier[node] *= multiplier[parent]

    move = (slope / 2 - _bend(tree, multiplier, free, held)) / _bend(tree, multiplier, free, free)
    largest = 0.0
    for node in range(size):
        change = held[node] + move * free[node]
        voltage[node] += change
        largest = max(largest, abs(change))
    return largest


@compiled
def _serve(tree: _Tree, demand: Floats, voltage: Floats) -> None:
    """Newton's method on served(V) = demand."""
    size = len(voltage)
    pivot = np.empty(size)
    for _ in range(_MOST_STEPS):
        change = _current(tree, voltage)
        for node in range(size):
            pivot[node] = tree.degree[node] - demand[node] / voltage[node] ** 2
            change[node] -= demand[node] / voltage[node]
        for node in range(size - 1, 0, -1):
            factor = tree.conductance[node] / pivot[node]
            pivot[tree.parent[node]] -= factor * tree.conductance[node]
            change[tree.parent[node]] += factor * change[node]
        largest = 0.0
        for node in range(size):
            change[node] = (change[node] + tree.conductance[node] * change[tree.parent[node]]) / pivot[node]
            voltage[node] += change[node]
            largest = max(largest, abs(change[node]))
        if largest < _TOLERANCE:
            break


@compiled
def _upper_bound(tree: _Tree, demand: Floats, voltage: Floats, multiplier: Floats) -> float:
    """The most of λᵀ(served − demand) over all voltages. It is infinite unless λ > 0 and H(λ) ≻ 0."""
    size = len(voltage)
    current = _current(tree, voltage)
    pivot = np.empty(size)
    gradient = np.empty(size)
    bound = 0.0
    for node in range(size):
        pivot[node] = multiplier[node] * tree.degree[node]
        gradient[node] = multiplier[node] * (current[node] - tree.tie[node] * voltage[node])
        bound += multiplier[node] * (voltage[node] * current[node] - demand[node])
    for node in range(size - 1, -1, -1):
        parent = tree.parent[node]
        if not (multiplier[node] > 0 and pivot[node] > 0):
            return np.inf
        if node > 0:
            weighted_drop = multiplier[parent] * voltage[parent] - multiplier[node] * voltage[node]
            flow = tree.conductance[node] * weighted_drop
            coupling = tree.conductance[node] * (multiplier[parent] + multiplier[node]) / 2
            gradient[node] += flow
            gradient[parent] += coupling * gradient[node] / pivot[node] - flow
            pivot[parent] -= coupling * coupling / pivot[node]
        bound += gradient[node] * gradient[node] / (4 * pivot[node])
    return bound


@compiled
def _current(tree: _Tree, voltage: Floats) -> Floats:
    """That each load draws."""
    current = np.empty(len(voltage))
    for node in range(len(voltage)):
        current[node] = tree.tie[node] * (tree.tie_voltage[node] - voltage[node])
    for node in range(1, len(voltage)):
        flow = tree.conductance[node] * (voltage[tree.parent[node]] - voltage[node])
        current[node] += flow
        current[tree.parent[node]] -= flow
    return current


@compiled
def _bend(tree: _Tree, multiplier: Floats, x: Floats, y: Floats) -> float:
    """xᵀH(λ)y."""
    total = 0.0
    for node in range(len(x)):
        total += multiplier[node] * tree.tie[node] * x[node] * y[node]
    for node in range(1, len(x)):
        parent = tree.parent[node]
        one_way = (multiplier[node] * x[node] - multiplier[parent] * x[parent]) * (y[node] - y[parent])
        other_way = (multiplier[node] * y[node] - multiplier[parent] * y[parent]) * (x[node] - x[parent])
        total += tree.conductance[node] * (one_way + other_way) / 2
    return total
