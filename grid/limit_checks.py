"""A grid's voltage band, and the operating limits that a solved state breaks, by the rule in `breach`."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.breach import ROUNDING, Breach, BreachKind, rating_breach, voltage_breach, worst_breach
from voltswarm.grid.errors import InputError
from voltswarm.grid.feeder import feeder_of, is_radial
from voltswarm.grid.model import SLACK, Grid
from voltswarm.grid.three_phase.layout import Layout

HIGHEST_VOLTAGE = 10  # a limit above this is in kV or per cent, and would never bind


def check_band(vmin: float | None, vmax: float | None) -> None:
    for name, value in (("vmin", vmin), ("vmax", vmax)):
        if value is not None and not 0 <= value <= HIGHEST_VOLTAGE:
            raise InputError(f"{name} must be a voltage in per unit, such as 0.95, not {value}")
    if vmin is not None and vmax is not None and vmin >= vmax:
        raise InputError(f"vmin ({vmin}) must be below vmax ({vmax})")


def with_band(grid: Grid, vmin: float | None, vmax: float | None) -> Grid:
    """The grid with this band at every bus, in per unit. An end that is None stays as the grid has it."""
    check_band(vmin, vmax)
    if vmin is None and vmax is None:
        return grid
    if vmin is not None:
        grid = replace(grid, v_min=np.full(grid.size, float(vmin)))
    if vmax is not None:
        grid = replace(grid, v_max=np.full(grid.size, float(vmax)))
    is_empty = (grid.v_min > grid.v_max) & (grid.kind != SLACK)
    if is_empty.any():
        bus = is_empty.argmax()
        raise InputError(
            f"{grid.name}: the voltage band of bus {grid.bus_ids[bus]} would be from {grid.v_min[bus]:g} to "
            f"{grid.v_max[bus]:g} p.u., which is no range; give both vmin and vmax"
        )
    return grid


class Judged:
    """A state's voltages, each at one of the `buses`, and its flows, each in a branch that has one `fed`.

    On a three-phase feeder, `phases` has that of each voltage, and that of each flow.
    """

    def __init__(
        self,
        grid: Grid,
        buses: Indices,
        voltage: Floats,
        fed: Indices,
        flow: Floats,
        rating: Floats,
        phases: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._grid = grid
        has_band = grid.kind[buses] != SLACK
        self._buses = buses[has_band]
        self._voltage = voltage[has_band]
        self._lowest = grid.v_min[self._buses]
        self._highest = grid.v_max[self._buses]
        is_rated = rating > 0
        self._fed = fed[is_rated]
        self._share = flow[is_rated] / rating[is_rated]
        of_voltages, of_flows = phases or (np.full(len(buses), ""), np.full(len(fed), ""))
        self._voltage_phase = of_voltages[has_band]
        self._flow_phase = of_flows[is_rated]

    @cached_property
    def breaches(self) -> list[Breach]:
        """The worst of each kind, with the gravest kind first."""
        names = self._grid.bus_ids
        kinds = [self._outside(self._voltage < self._lowest), self._outside(self._voltage > self._highest)]
        over = np.flatnonzero(self._share > 1)
        kinds.append(
            worst_breach(
                rating_breach(str(names[self._fed[k]]), float(self._share[k]), str(self._flow_phase[k]))
                for k in over
            )
        )
        return [breach for breach in kinds if breach]

    @cached_property
    def excesses(self) -> Floats:
        """By how much each limit is broken. That of one which is kept is negative."""
        amounts = [self._lowest - self._voltage, self._voltage - self._highest, self._share - 1]
        return np.concatenate(amounts) - ROUNDING

    @property
    def tightest(self) -> tuple[BreachKind, int]:
        """The limit with the greatest excess, broken or not, and the position of its bus."""
        place = int(self.excesses.argmax())
        count = len(self._buses)
        if place < count:
            return "undervoltage", int(self._buses[place])
        if place < 2 * count:
            return "overvoltage", int(self._buses[place - count])
        return "overload", int(self._fed[place - 2 * count])

    def _outside(self, is_outside: Mask) -> Breach | None:
        names = self._grid.bus_ids
        return worst_breach(
            voltage_breach(
                str(names[self._buses[k]]),
                float(self._voltage[k]),
                self._lowest[k],
                self._highest[k],
                str(self._voltage_phase[k]),
            )
            for k in np.flatnonzero(is_outside)
        )


class BalancedLimits:
    """On a feeder a branch sends from the substation's side, and in a mesh from where active power enters."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._feeder = feeder_of(grid) if is_radial(grid) else None

    def judge(self, voltage: Complexes, injection: Complexes) -> Judged:
        grid = self._grid
        fed, power, rating = self._branches(voltage, injection)
        return Judged(grid, np.arange(grid.size), np.abs(voltage), fed, np.abs(power), rating)

    def _branches(self, voltage: Complexes, injection: Complexes) -> tuple[Indices, Complexes, Floats]:
        """The bus that each feeds, the power that it sends, and its rating."""
        grid = self._grid
        if feeder := self._feeder:
            flows = feeder.flows(voltage, injection)
            sent = flows.s + feeder.end_admittance.conj() * flows.v
            return feeder.lines, sent[feeder.lines], grid.rating[feeder.branch[feeder.lines]]
        from_from, from_to, to_from, to_to = grid.branch_admittances
        start = voltage[grid.branch_from]
        end = voltage[grid.branch_to]
        into_start = start * (from_from * start + from_to * end).conj()
        into_end = end * (to_from * start + to_to * end).conj()
        forward = into_start.real >= into_end.real
        fed = np.where(forward, grid.branch_to, grid.branch_from)
        return fed, np.where(forward, into_start, into_end), grid.rating


class PhaseLimits:
    """A *terminal* is one conductor of one element."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        circuit = layout.circuit
        closed = [number for number, element in enumerate(circuit.elements) if element.closed]
        sizes = np.array([len(circuit.elements[number].nodes) for number in closed])
        self._fed = np.repeat(layout.owner[closed], sizes)
        self._rating = np.concatenate([circuit.elements[number].rating for number in closed])
        nodes = np.concatenate([circuit.elements[number].nodes for number in closed])
        self._phases = np.array(layout.service_keys), circuit.node_phase[nodes].astype(str)
        # The circuit's entries are each element's matrix row by row, and a row belongs to one terminal.
        terminal = np.repeat(np.arange(sizes.sum()), np.repeat(sizes, sizes))
        self._sum_by_terminal = sparse.csr_array(
            (np.ones(len(terminal)), (terminal, np.arange(len(terminal))))
        )

    def judge(self, voltage: Complexes, settings: Floats) -> Judged:
        layout = self._layout
        grid = layout.feeder.grid
        entries = layout.circuit.entries
        current = self._sum_by_terminal @ (entries.at(settings) * voltage[entries.column])
        served = layout.circuit.node_bus[layout.services[0]]
        return Judged(
            grid,
            served,
            layout.service_voltages(voltage),
            self._fed,
            np.abs(current),
            self._rating,
            self._phases,
        )
