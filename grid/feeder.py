"""A radial grid as trees hanging from its substations, with transformers referred away."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.errors import NotApplicableError
from voltswarm.grid.model import Grid


class LineFlows(NamedTuple):
    """The branch-flow state of the line into each bus, at its sending end; zero at a substation."""

    v: Floats  # squared voltage of the parent bus, referred
    s: Complexes  # power into the series impedance
    l: Floats  # squared series current, referred


@dataclass(frozen=True, eq=False)
class Feeder:
    """Arrays follow the grid's buses; a line goes by the bus that it feeds.

    Voltages, impedances and admittances are referred to the substation's side of every transformer,
    which leaves powers unchanged and the network without taps.
    """

    grid: Grid
    order: Indices  # depth first, so that a subtree is a contiguous run
    parent: Indices  # -1 at a substation
    branch: Indices  # the grid's branch into the bus; -1 at a substation
    ratio: Complexes  # referred voltage = ratio × the bus's own per-unit voltage
    impedance: Complexes
    end_admittance: Complexes  # the line's charging at each of its two ends
    shunt: Complexes  # the bus's own, plus the charging of the lines that touch it
    path: Complexes  # impedance summed from the substation to the bus
    subtree_size: Indices

    @cached_property
    def lines(self) -> Indices:
        """The buses that a line feeds, parents first."""
        return self.order[self.parent[self.order] >= 0]

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.order]
        for bus in self.lines.tolist():
            children[self.parent[bus]].append(bus)
        return children

    def way_up(self, bus: int) -> list[int]:
        """The bus and those above it, in order and short of the substation."""
        way = []
        while self.parent[bus] >= 0:
            way.append(bus)
            bus = int(self.parent[bus])
        return way

    def flows(self, voltage: Complexes, injection: Complexes) -> LineFlows:
        """The flows of a solved state."""
        # Summing the buses' currents stays exact across a near-zero impedance; a voltage difference does not.
        referred = self.ratio * voltage
        drawn = self.shunt * referred - (injection / referred).conj()
        drawn[self.parent < 0] = 0
        running = np.concatenate([[0], np.cumsum(drawn[self.order])])
        first = np.arange(len(self.order))
        current = np.empty_like(drawn)
        current[self.order] = running[first + self.subtree_size[self.order]] - running[first]
        current[self.parent < 0] = 0
        sending = np.where(self.parent >= 0, referred[self.parent], 0)
        return LineFlows(np.abs(sending) ** 2, sending * current.conj(), np.abs(current) ** 2)


def is_radial(grid: Grid) -> bool:
    """Whether every bus has exactly one closed path to exactly one substation."""
    return int(grid.closed.sum()) == grid.size - len(grid.slack)


def feeder_of(grid: Grid) -> Feeder:
    """Orient a radial grid. A meshed one is refused with one of its loops."""
    order, parent, branch = _walk(grid)
    ratio = np.ones(grid.size, complex)
    impedance, end_admittance, path = (np.zeros(grid.size, complex) for _ in range(3))
    for bus in order:
        above, line = parent[bus], branch[bus]
        if above < 0:
            continue
        downstream = grid.branch_to[line] == bus
        ratio[bus] = ratio[above] * grid.tap[line] if downstream else ratio[above] / grid.tap[line]
        referral = abs(ratio[grid.branch_to[line]]) ** 2
        impedance[bus] = grid.impedance[line] * referral
        end_admittance[bus] = grid.charging[line] / 2 / referral
        path[bus] = path[above] + impedance[bus]
    shunt = grid.shunt / np.abs(ratio) ** 2 + end_admittance
    size = np.ones(grid.size, np.intp)
    for bus in reversed(order):
        if parent[bus] >= 0:
            shunt[parent[bus]] += end_admittance[bus]
            size[parent[bus]] += size[bus]
    orders, parents, branches = np.array([order, parent, branch], np.intp)
    return Feeder(grid, orders, parents, branches, ratio, impedance, end_admittance, shunt, path, size)


def _walk(grid: Grid) -> tuple[list[int], list[int], list[int]]:
    touching: list[list[tuple[int, int]]] = [[] for _ in range(grid.size)]
    for line in np.flatnonzero(grid.closed).tolist():
        start, end = int(grid.branch_from[line]), int(grid.branch_to[line])
        touching[start].append((end, line))
        touching[end].append((start, line))
    order: list[int] = []
    parent, branch = [-1] * grid.size, [-1] * grid.size
    stack = grid.slack.tolist()[::-1]
    reached = set(stack)
    while stack:
        bus = stack.pop()
        order.append(bus)
        for other, line in reversed(touching[bus]):
            if line == branch[bus]:
                continue
            if other in reached:
                raise NotApplicableError(_describe_loop(grid, parent, bus, other))
            reached.add(other)
            parent[other], branch[other] = bus, line
            stack.append(other)
    if len(order) < grid.size:
        stranded = next(bus for bus in range(grid.size) if bus not in reached)
        raise NotApplicableError(f"{grid.name}: bus {grid.bus_ids[stranded]} has no path to a substation")
    return order, parent, branch


def _describe_loop(grid: Grid, parent: list[int], one: int, other: int) -> str:
    left, right = [one], [other]
    for chain in (left, right):
        while parent[chain[-1]] >= 0:
            chain.append(parent[chain[-1]])
    shared = len(set(left) & set(right))
    if shared:
        left, right = left[: len(left) - shared + 1], right[: len(right) - shared + 1]
    names = " - ".join(str(grid.bus_ids[bus]) for bus in left[::-1] + right)
    what = "a loop" if shared else "a loop through two substations"
    return f"{grid.name} is meshed, not radial: buses {names} form {what}"
