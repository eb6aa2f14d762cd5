"""A circuit's current equation with every port's power times a multiple, and Newton's method on it.

A port may also draw a *held* power, which the multiple leaves as it is.

Voltages here are those of the kept nodes, with ground at the end (see `reduction.py`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices, Unsigned
from voltswarm.grid.circuit import GROUND, Circuit
from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import InputError
from voltswarm.grid.three_phase.elimination import Pattern, factorise, sweep_back, sweep_forward
from voltswarm.grid.three_phase.reduction import Reduction, reduction_of

_MOST_ITERATIONS = 12
_HOLD_MULTIPLE = -1


class Ports(NamedTuple):
    """The ports that draw or feed something."""

    start: Unsigned
    end: Unsigned
    demand: Complexes
    held: Complexes
    slots: Unsigned  # as in `Structure.port_slots`


class Point(NamedTuple):
    """A solution."""

    multiple: float
    voltage: Complexes
    rate: Complexes  # the voltages' derivative in the multiple
    pivots: Floats  # determinants, whose product is the real Jacobian's but for a positive constant


class _Workspace(NamedTuple):
    """Kept between iterations, since fresh memory for a large feeder costs as much as the work in it."""

    a: Complexes
    b: Complexes
    step: Complexes


@dataclass(frozen=True, eq=False)
class Equations:
    reduction: Reduction
    ports: Ports
    port_numbers: Indices  # their places among all the circuit's ports

    @cached_property
    def no_load(self) -> Point:
        """A solution only where no power is held."""
        return self._linearised_at(self.reduction.no_load, 0.0)

    def across(self, voltage: Complexes) -> Complexes:
        return voltage.take(self.ports.start) - voltage.take(self.ports.end)

    def solve(self, guess: Complexes, multiple: float, tolerance: float) -> Point | None:
        """The solution at this multiple that Newton's method reaches, on whichever branch."""
        return self.solve_holding(guess.copy(), multiple, tolerance, _HOLD_MULTIPLE, 0j)

    def solve_holding(
        self, voltage: Complexes, multiple: float, tolerance: float, port: int, direction: complex
    ) -> Point | None:
        """Free the multiple, and instead hold the part of one port's voltage along a direction.

        `voltage` is the guess, and is overwritten.
        """
        converged, point = self._iterate(voltage, multiple, tolerance, port, direction)
        return point if converged else None

    def responses(self, voltage: Complexes, multiple: float, currents: Complexes) -> Complexes:
        """How the voltages of all the circuit's ports move (columns) as each is fed its current (rows)."""
        structure = self.reduction.structure
        self._linearised_at(voltage, multiple)
        moved = np.empty((len(currents), len(currents)), complex)
        _respond(structure.kept, *self._workspace, structure.port_start, structure.port_end, currents, moved)
        return moved

    def pivots_at(self, voltage: Complexes) -> Floats:
        """The pivots' determinants at these voltages, with the powers as given."""
        return self._linearised_at(voltage, 1.0).pivots

    def _linearised_at(self, voltage: Complexes, multiple: float) -> Point:
        """One iteration gives the rate and the pivots, and leaves the factors in the workspace."""
        _, point = self._iterate(voltage.copy(), multiple, np.inf, _HOLD_MULTIPLE, 0j)
        return point._replace(voltage=voltage)

    def _iterate(
        self, voltage: Complexes, multiple: float, tolerance: float, port: int, direction: complex
    ) -> tuple[bool, Point]:
        reduction = self.reduction
        rate = np.empty_like(voltage)
        pivots = np.empty(reduction.structure.kept.nodes)
        converged, multiple = _newton(
            reduction.structure.kept,
            reduction.admittance,
            self.ports,
            reduction.no_load,
            self._workspace,
            Point(multiple=float(multiple), voltage=voltage, rate=rate, pivots=pivots),
            tolerance,
            port,
            direction,
        )
        return converged, Point(multiple=multiple, voltage=voltage, rate=rate, pivots=pivots)

    @cached_property
    def _workspace(self) -> _Workspace:
        admittance = self.reduction.admittance
        step = np.empty_like(self.reduction.no_load)
        return _Workspace(a=np.empty_like(admittance), b=np.empty_like(admittance), step=step)


def equations_of(
    circuit: Circuit,
    demand: Complexes | None = None,
    settings: Floats | None = None,
    held: Complexes | None = None,
) -> Equations:
    """For the net power drawn at each port and the elements' settings; by default the circuit's own."""
    demand = np.asarray(circuit.demand if demand is None else demand, complex)
    if demand.shape != circuit.port_from.shape or not np.isfinite(demand).all():
        raise InputError(f"the demand needs a finite value for each of {len(circuit.port_from)} ports")
    reduction = reduction_of(circuit, settings)
    structure = reduction.structure
    held = np.zeros_like(demand) if held is None else np.asarray(held, complex)
    used = np.flatnonzero((demand != 0) | (held != 0))
    ports = Ports(
        start=structure.port_start[used],
        end=structure.port_end[used],
        demand=demand[used],
        held=held[used],
        slots=structure.port_slots.take(used, axis=0),
    )
    return Equations(reduction=reduction, ports=ports, port_numbers=used)


@compiled
def _linearise(
    admittance: Complexes, ports: Ports, voltage: Complexes, multiple: float, a: Complexes, b: Complexes
) -> None:
    """Fill `a` and `b` with the Jacobian."""
    start, end, demand, held, slots = ports
    for slot in range(len(a)):
        a[slot] = admittance[slot]
        b[slot] = 0
    for port in range(len(start)):
        across = voltage[start[port]] - voltage[end[port]]
        inverse = across * (1 / (across.real**2 + across.imag**2))
        response = -(multiple * demand[port] + held[port]).conjugate() * inverse * inverse
        b[slots[port, 0]] += response
        b[slots[port, 1]] += response
        b[slots[port, 2]] -= response
        b[slots[port, 3]] -= response


@compiled
def _feed(
    ports: Ports, no_load: Complexes, voltage: Complexes, multiple: float, fed: Complexes, offset: Complexes
) -> None:
    """Fill in two currents that the ports feed into each node.

    `fed` is at these voltages and a multiple of 1. `offset` is at the given multiple, and is what the
    currents' linearisation about these voltages gives at those of no load.
    """
    start, end, demand, held, _ = ports
    for node in range(len(voltage)):
        fed[node] = 0
        offset[node] = 0
    for port in range(len(start)):
        across = voltage[start[port]] - voltage[end[port]]
        departure = across - (no_load[start[port]] - no_load[end[port]])
        inverse = across * (1 / (across.real**2 + across.imag**2))
        drawn = demand[port].conjugate() * inverse
        fed[start[port]] -= drawn
        fed[end[port]] += drawn
        whole = multiple * drawn + held[port].conjugate() * inverse
        linearised = whole * (1 + departure.conjugate() * inverse)
        offset[start[port]] -= linearised
        offset[end[port]] += linearised
    fed[GROUND] = 0
    offset[GROUND] = 0


@compiled
def _newton(
    pattern: Pattern,
    admittance: Complexes,
    ports: Ports,
    no_load: Complexes,
    workspace: _Workspace,
    point: Point,
    tolerance: float,
    held: int,
    direction: complex,
) -> tuple[bool, float]:
    """Whether it converged, and to which multiple. It starts from `point`, and overwrites that one's arrays.

    The ports' currents are linearised, and the circuit is solved for its whole departure from no load. That
    never multiplies a voltage by a switch's admittance, whose rounding would stall the iteration.
    """
    start, end, _, _, _ = ports
    a, b, step = workspace
    multiple, voltage, rate, pivots = point
    last_change = np.inf
    for _ in range(_MOST_ITERATIONS):
        _linearise(admittance, ports, voltage, multiple, a, b)
        factorise(pattern, a, b, pivots)
        _feed(ports, no_load, voltage, multiple, rate, step)
        sweep_forward(pattern, a, b, step)
        sweep_forward(pattern, a, b, rate)
        sweep_back(pattern, a, b, step)
        sweep_back(pattern, a, b, rate)
        for node in range(len(voltage)):
            step[node] += no_load[node] - voltage[node]
        growth = 0.0
        if held != _HOLD_MULTIPLE:
            moved = (direction.conjugate() * (step[start[held]] - step[end[held]])).real
            growth = -moved / (direction.conjugate() * (rate[start[held]] - rate[end[held]])).real
        multiple += growth
        for node in range(len(voltage)):
            step[node] += growth * rate[node]
        change = 0.0
        for port in range(len(start)):
            across = voltage[start[port]] - voltage[end[port]]
            shift = step[start[port]] - step[end[port]]
            share = (shift.real**2 + shift.imag**2) / (across.real**2 + across.imag**2)
            if share > change or share != share:  # NaN must not pass for no change
                change = share
        for node in range(len(voltage)):
            voltage[node] += step[node]
        if change < tolerance * tolerance:
            return True, multiple
        if not change < last_change:
            break
        last_change = change
    return False, multiple


@compiled
def _respond(
    pattern: Pattern,
    a: Complexes,
    b: Complexes,
    values: Complexes,
    start: Unsigned,
    end: Unsigned,
    currents: Complexes,
    moved: Complexes,
) -> None:
    for port in range(len(currents)):
        for node in range(len(values)):
            values[node] = 0
        values[start[port]] = currents[port]
        values[end[port]] = -currents[port]
        values[GROUND] = 0
        sweep_forward(pattern, a, b, values)
        sweep_back(pattern, a, b, values)
        for other in range(len(currents)):
            moved[port, other] = values[start[other]] - values[end[other]]
