"""The balanced, per-unit network model."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.devices import Devices, Shapes
from voltswarm.grid.errors import InputError, NotApplicableError

BusId: TypeAlias = int | str

PQ, PV, SLACK = 1, 2, 3


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A network in per unit on `base_mva`. Arrays follow `bus_ids`; branches refer to positions in it.

    A branch is an ideal transformer `tap` at its from-end, then a π section. Every bus has a closed
    path to a slack bus, no closed branch has zero impedance, and ids are unique as text.

    Attributes:
        base_mva: The power that is 1 per unit, in MVA.
        bus_ids: The buses' names, as in the file.
        base_kv: Each bus's nominal voltage in kV; 0 where unknown.
        load: The complex power drawn at each bus, in per unit.
        generation: The complex power generated at each bus, in per unit.
        impedance: Each branch's series impedance, in per unit.
        rating: Each branch's largest apparent power in per unit; infinite where unlimited.

    Examples:
        >>> from voltswarm import load_grid
        >>> grid = load_grid("case33bw")
        >>> round(float(grid.load.real.sum() * grid.base_mva), 3)  # MW
        3.715
    """

    name: str
    base_mva: float
    bus_ids: tuple[BusId, ...]
    kind: Indices  # PQ, PV or SLACK
    base_kv: Floats  # 0 where unknown
    load: Complexes
    generation: Complexes  # the power flow decides Q at a PV bus, and P and Q at a slack
    shunt: Complexes  # admittance to ground
    setpoint: Complexes  # voltage: held at a slack, its magnitude held at a PV bus, a first guess elsewhere
    v_min: Floats
    v_max: Floats
    q_min: Floats  # of all generators at the bus; infinite where unlimited
    q_max: Floats
    branch_from: Indices
    branch_to: Indices
    impedance: Complexes
    charging: Complexes  # total admittance to ground, half at each end
    tap: Complexes  # ratio and phase shift; 1 for a line
    rating: Floats  # apparent power; infinite where unlimited
    closed: Mask
    dc: bool = False  # a true direct-current grid: everything is real
    merged: Mapping[str, BusId] = field(default_factory=dict)  # id as text -> the bus it was merged into
    notes: tuple[str, ...] = ()  # what the reader wants the user to know
    circuit: Circuit | None = None  # of a three-phase feeder, which the fields above only outline
    # Of each bus's load, the shares of constant current and impedance: for P, and as imaginary part for Q.
    current_share: Complexes | None = None
    impedance_share: Complexes | None = None
    devices: Devices | None = None  # where the file lists loads and generators one by one
    shapes: Shapes | None = None  # the profiles that those follow

    def __repr__(self) -> str:
        return f"Grid({self.name!r}, {self.size} buses, {int(self.closed.sum())} closed branches)"

    @property
    def size(self) -> int:
        return len(self.bus_ids)

    @property
    def injection(self) -> Complexes:
        """Net power into each bus, generation positive."""
        return self.generation - self.load

    @property
    def has_dependent_loads(self) -> bool:
        """Whether any load depends on its voltage. `load` is then the power at nominal voltage."""
        return self.current_share is not None or self.impedance_share is not None

    def with_constant_power(self) -> "Grid":
        """The same grid with loads that draw their nominal power at any voltage."""
        if not self.has_dependent_loads:
            return self
        return replace(self, current_share=None, impedance_share=None)

    @cached_property
    def slack(self) -> Indices:
        return np.flatnonzero(self.kind == SLACK)

    @cached_property
    def pv(self) -> Indices:
        return np.flatnonzero(self.kind == PV)

    @cached_property
    def pq(self) -> Indices:
        return np.flatnonzero(self.kind == PQ)

    @cached_property
    def limited(self) -> Indices:
        """The voltage-controlled buses that have a limit of reactive power."""
        return self.pv[np.isfinite(self.q_min[self.pv]) | np.isfinite(self.q_max[self.pv])]

    @cached_property
    def _positions(self) -> dict[str, int]:
        positions = {str(bus): position for position, bus in enumerate(self.bus_ids)}
        return positions | {alias: positions[str(bus)] for alias, bus in self.merged.items()}

    @cached_property
    def _positions_in_any_case(self) -> dict[str, set[int]]:
        positions: dict[str, set[int]] = {}
        for name, position in self._positions.items():
            positions.setdefault(name.casefold(), set()).add(position)
        return positions

    def index(self, bus: BusId) -> int:
        """The position of one of the user's bus ids, given as a number or as text.

        Another letter case will do where only one bus fits.
        """
        if str(bus) in self._positions:
            return self._positions[str(bus)]
        alike = self._positions_in_any_case.get(str(bus).casefold(), set())
        if len(alike) == 1:
            return min(alike)
        if alike:
            names = " or ".join(repr(self.bus_ids[position]) for position in sorted(alike))
            raise InputError(f"{self.name} has no bus {bus!r}; write {names}")
        raise InputError(f"{self.name} has no bus {bus!r}")

    def scaled(self, factor: float) -> "Grid":
        """The same grid with all loads and all generators' active power multiplied."""
        generation = factor * self.generation.real + 1j * self.generation.imag
        scaled = replace(self, load=factor * self.load, devices=self.devices and self.devices.scaled(factor))
        if self.circuit is None:
            return replace(scaled, generation=generation)
        circuit = replace(
            self.circuit, load=factor * self.circuit.load, generation=factor * self.circuit.generation
        )
        return replace(scaled, generation=factor * self.generation, circuit=circuit)

    def require_balanced(self, method: str) -> None:
        """Refuse a three-phase feeder, whose outline could overstate its margin severalfold."""
        if self.circuit is not None:
            raise NotApplicableError(
                f"{self.name} is a three-phase feeder, and {method} needs a balanced grid"
            )

    @cached_property
    def branch_admittances(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Each branch's two-port (from-from, from-to, to-from, to-to); zero for an open one."""
        self.require_balanced("this method")
        series = np.divide(1, self.impedance, out=np.zeros_like(self.impedance), where=self.closed)
        own = series + self.closed * self.charging / 2
        return own / np.abs(self.tap) ** 2, -series / self.tap.conj(), -series / self.tap, own

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """The bus admittance matrix, with every diagonal entry stored."""
        start, end = self.branch_from[self.closed], self.branch_to[self.closed]
        buses = np.arange(self.size)
        values = np.concatenate([*(part[self.closed] for part in self.branch_admittances), self.shunt])
        rows = np.concatenate([start, start, end, end, buses])
        columns = np.concatenate([start, end, start, end, buses])
        return sparse.coo_array((values, (rows, columns)), shape=(self.size, self.size)).tocsr()


def names_of(bus_ids: Iterable[object]) -> list[str]:
    """The ids as text. Every party gets the very same strings, which a dictionary then finds soonest."""
    return [sys.intern(str(bus)) for bus in bus_ids]


def plain_grid(name: str, base_mva: float, load: Complexes, ends: Indices, impedance: Complexes) -> Grid:
    """Loads and series lines alone, with buses numbered from 1 and the first as the slack.

    `ends` has a row of two positions for each line.
    """
    buses, lines = len(load), len(impedance)
    return Grid(
        name=name,
        base_mva=base_mva,
        bus_ids=tuple(range(1, buses + 1)),
        kind=np.where(np.arange(buses) == 0, SLACK, PQ),
        base_kv=np.zeros(buses),
        load=load,
        generation=np.zeros(buses, complex),
        shunt=np.zeros(buses, complex),
        setpoint=np.ones(buses, complex),
        v_min=np.full(buses, 0.9),
        v_max=np.full(buses, 1.1),
        q_min=np.full(buses, -np.inf),
        q_max=np.full(buses, np.inf),
        branch_from=ends[:, 0].copy(),
        branch_to=ends[:, 1].copy(),
        impedance=impedance,
        charging=np.zeros(lines, complex),
        tap=np.ones(lines, complex),
        rating=np.full(lines, np.inf),
        closed=np.ones(lines, bool),
    )
