"""A direct-current grid with constant-power loads, and the three ways to get one from an AC case.

The resistive and reactive analogues each keep half of the AC problem, and so are optimistic. The *magnitude*
analogue takes |z| as each resistance and |s| as each demand. On a tree with no shunts it is a proof. There
the AC voltages are a fixed point of V = V₀ − Z conj(s / V), and each entry of Z, a sum of impedances along a
path, is at most the analogue's in size. So if x solves the analogue, that map takes the discs
|V − V₀| ≤ |V₀| − x into themselves, and by Brouwer's theorem they hold an AC solution.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.errors import InputError, NotApplicableError, suggestion
from voltswarm.grid.feeder import feeder_of, is_radial
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import PQ, SLACK, BusId, Grid

Analogue: TypeAlias = Literal["magnitude", "reactive", "resistive"]
UNITS = {"magnitude": "MVA", "reactive": "Mvar", "resistive": "MW"}  # of each one's demand

# Below this share of the median resistance, a line's voltage drop is lost in rounding.
_NEGLIGIBLE = 1e-7
_QUANTITY = {"magnitude": "impedance", "reactive": "reactance", "resistive": "resistance"}
_PART: dict[str, Callable[[Complexes], Floats]] = {
    "magnitude": np.abs,
    "reactive": np.imag,
    "resistive": np.real,
}


def _sums(node: Indices, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(node, values, size), float)


@dataclass(frozen=True, eq=False)
class DcNetwork:
    """Load nodes, the lines between them, and their ties to fixed voltages (sources, or ground)."""

    start: Indices
    end: Indices
    conductance: Floats
    tie: Floats  # each node's conductance to fixed voltages
    tie_voltage: Floats  # their mean, weighted by conductance

    @property
    def size(self) -> int:
        return len(self.tie)

    @cached_property
    def degree(self) -> Floats:
        """The diagonal of the Kirchhoff matrix."""
        return self.tie + self.gather(self.conductance, self.conductance)

    @cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        """Rows and columns of the Kirchhoff matrix: the diagonal, then each line both ways."""
        nodes = np.arange(self.size)
        return np.concatenate([nodes, self.start, self.end]), np.concatenate([nodes, self.end, self.start])

    @cached_property
    def kirchhoff(self) -> sparse.csc_array:
        return self.matrix(np.concatenate([self.degree, -self.conductance, -self.conductance]))

    def matrix(self, values: Floats) -> sparse.csc_array:
        """With these values in the places of the `pattern`."""
        matrix = copy(self._numbered)
        matrix.data = values[self._numbered.data]
        return matrix

    @cached_property
    def _numbered(self) -> sparse.csc_array:
        """Holds the number of each entry. Sorting the entries costs more than factorising the matrix."""
        rows, columns = self.pattern
        at = rows.astype(np.intc), columns.astype(np.intc)
        return sparse.csc_array((np.arange(len(rows)), at), shape=(self.size, self.size))

    @cached_property
    def feed(self) -> Floats:
        """−Y_LS V_S: the current that the sources would drive into shorted loads."""
        return self.tie * self.tie_voltage

    @cached_property
    def no_load_voltage(self) -> Floats:
        return self.solve(self.feed)

    @cached_property
    def part(self) -> Indices:
        """Labels of the parts that meet only at sources, and so collapse independently."""
        return _groups(self.size, self.start, self.end)

    @cached_property
    def rank(self) -> Indices:
        """Each node's place in an order of elimination that keeps factors sparse."""
        return self._factors.perm_c

    def solve(self, current: Floats) -> Floats:
        """The voltages that these currents raise with all sources grounded."""
        return self._factors.solve(current)

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self.kirchhoff, "MMD_AT_PLUS_A", relax=1, panel_size=1, options={"SymmetricMode": True})

    def __getstate__(self) -> dict[str, object]:
        """Factors cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def gather(self, at_start: Floats, at_end: Floats) -> Floats:
        """Sum values at the lines' ends by node."""
        return _sums(self.start, at_start, self.size) + _sums(self.end, at_end, self.size)

    def current(self, voltage: Floats) -> Floats:
        """The current that each load draws. Voltage differences come first, to keep strong lines exact."""
        flow = self.conductance * (voltage[self.start] - voltage[self.end])
        return self.tie * (self.tie_voltage - voltage) + self.gather(-flow, flow)

    def served(self, voltage: Floats) -> Floats:
        """The demand that these voltages serve."""
        return voltage * self.current(voltage)


@dataclass(frozen=True, eq=False)
class DcGrid:
    """Demands by load bus. Buses joined without resistance share a node, and each still counts as a bus."""

    name: str
    analogue: Analogue
    exact: bool  # a true DC grid, not an analogue of an AC one
    network: DcNetwork
    buses: Indices  # positions in the original grid
    bus_ids: tuple[BusId, ...]
    node: Indices
    demand: Floats
    notes: tuple[str, ...]

    def by_node(self, by_bus: Floats) -> Floats:
        return _sums(self.node, by_bus, self.network.size)

    def at_nodes(self, by_bus: Floats) -> Floats:
        """Of a value that the buses of one node share."""
        by_node = np.empty(self.network.size)
        by_node[self.node] = by_bus
        return by_node

    def with_demand(self, demand: Floats) -> "DcGrid":
        return replace(self, demand=demand)


@once_each
def _analogues_of(grid: Grid) -> dict[str, DcGrid]:
    return {}


def default_analogue(grid: Grid) -> Analogue:
    """A DC grid is its own. On a transmission grid, magnitudes would count every power station as a load."""
    if grid.dc or (len(grid.pv) and not is_radial(grid)):
        return "resistive"
    return "magnitude"


def magnitudes_prove(grid: Grid) -> bool:
    """Whether the AC grid has a solution wherever its magnitude analogue has one."""
    if grid.circuit is not None or len(grid.pv) or not is_radial(grid):
        return False
    return not (grid.shunt.any() or grid.charging[grid.closed].any())


def dc_analogue(grid: Grid, analogue: Analogue, injection: Complexes | None = None) -> DcGrid:
    """The DC grid of |z| and |s|, of x and reactive demand, or of r and active demand as in a true one."""
    if analogue not in get_args(Analogue):
        hint = suggestion(str(analogue), get_args(Analogue))
        raise InputError(
            f"the analogue must be 'magnitude', 'reactive' or 'resistive', not {analogue!r}{hint}"
        )
    built = _analogues_of(grid)
    if analogue not in built:
        built[analogue] = _build(grid, analogue)
    dc = built[analogue]
    power = (grid.injection if injection is None else np.asarray(injection))[dc.buses]
    if not np.isfinite(power).all():
        raise InputError(f"{grid.name}: an injection is not a finite number")
    return dc.with_demand(_PART[analogue](-power))


def _build(grid: Grid, analogue: Analogue) -> DcGrid:
    grid.require_balanced("a DC analogue over buses")
    resistance = _resistances(grid, analogue)
    start, end = grid.branch_from[grid.closed], grid.branch_to[grid.closed]
    short = resistance <= _NEGLIGIBLE * (np.median(resistance[resistance > 0]) if resistance.any() else 0)
    group = _groups(grid.size, start[short], end[short])
    is_source = grid.kind != PQ if analogue == "reactive" or grid.dc else grid.kind == SLACK
    held = _held_voltages(grid, group, is_source)
    buses = np.flatnonzero(np.isnan(held[group]))
    if not len(buses):
        raise NotApplicableError(f"the {analogue} analogue of {grid.name} has no load bus: all are sources")
    node_of_group = np.where(np.isnan(held), np.cumsum(np.isnan(held)) - 1, -1)
    node = node_of_group[group[buses]]
    leak = _sums(node, grid.dc * grid.shunt.real[buses], node.max() + 1)
    lines = group[start] != group[end]
    network = _network(
        node_of_group, held, group[start[lines]], group[end[lines]], 1 / resistance[lines], leak
    )
    merged = f"Buses joined without {_QUANTITY[analogue]} share a voltage, and each still counts as a bus."
    notes = (merged,) if short.any() else ()
    ids = tuple(grid.bus_ids[bus] for bus in buses.tolist())
    return DcGrid(grid.name, analogue, grid.dc, network, buses, ids, node, np.zeros(len(buses)), notes)


def _groups(size: int, start: Indices, end: Indices) -> Indices:
    """Labels of the buses that these branches join."""
    if not len(start):
        return np.arange(size)
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def _resistances(grid: Grid, analogue: Analogue) -> Floats:
    """Of the closed branches, after refusing what the theory does not cover."""
    if grid.dc and analogue != "resistive":
        raise NotApplicableError(f"{grid.name} is a DC grid and has no {analogue} analogue; use 'resistive'")
    if grid.dc and ((grid.tap != 1) | (grid.charging != 0))[grid.closed].any():
        raise NotApplicableError(f"{grid.name}: the DC distance does not cover taps or charging in a DC grid")
    if grid.dc and (grid.shunt.real < 0).any():
        bus = grid.bus_ids[int(np.argmin(grid.shunt.real))]
        raise NotApplicableError(f"{grid.name}: bus {bus} has a negative conductance to ground")
    values = _PART[analogue](grid.impedance)
    if analogue == "magnitude" and is_radial(grid) and (grid.tap != 1).any():
        feeder = feeder_of(grid)  # it refers the taps away, which the proof needs
        values[feeder.branch[feeder.lines]] = np.abs(feeder.impedance[feeder.lines])
    negative = np.flatnonzero(grid.closed & (values < 0))
    if len(negative):
        one, other = (grid.bus_ids[ends[negative[0]]] for ends in (grid.branch_from, grid.branch_to))
        raise NotApplicableError(
            f"the {analogue} analogue needs positive conductances, but in {grid.name} the branch from "
            f"bus {one} to bus {other} has a negative {_QUANTITY[analogue]}"
        )
    return values[grid.closed]


def _held_voltages(grid: Grid, group: Indices, is_source: np.ndarray) -> Floats:
    """The voltage of each group of merged buses that holds a source; NaN for the others."""
    held = np.full(group.max() + 1, np.nan)
    voltage = np.abs(grid.setpoint)
    held[group[is_source]] = voltage[is_source]
    clashing = np.flatnonzero(is_source & (np.abs(held[group] - voltage) > 1e-9))
    if len(clashing):
        raise NotApplicableError(
            f"{grid.name}: the source at bus {grid.bus_ids[clashing[0]]} is shorted, in this analogue, "
            "to a source at another voltage"
        )
    return held


def _network(
    node: Indices, held: Floats, start: Indices, end: Indices, conductance: Floats, leak: Floats
) -> DcNetwork:
    """From lines between groups of buses, of which those with a node are loads."""
    size = len(leak)
    near, far = np.concatenate([start, end]), np.concatenate([end, start])
    tied = (node[near] >= 0) & (node[far] < 0)
    at, to_source = node[near[tied]], np.tile(conductance, 2)[tied]
    tie = leak + _sums(at, to_source, size)
    feed = _sums(at, to_source * held[far[tied]], size)
    tie_voltage = np.divide(feed, tie, out=np.zeros(size), where=tie > 0)
    low, high = np.minimum(node[start], node[end]), np.maximum(node[start], node[end])
    inner = low >= 0
    pairs, pair = np.unique(low[inner] * size + high[inner], return_inverse=True)  # parallel lines are one
    return DcNetwork(
        pairs // size, pairs % size, _sums(pair, conductance[inner], len(pairs)), tie, tie_voltage
    )
