"""A zone's share of following one curve towards its nose.

Near the nose λ hardly changes, so the substation measures its steps in the voltage of the port that moves
fastest. Each zone sends up that port's change as a linear function of the voltages at its top, its *gauge*.
The gauge and the adjoint's right side are the last two rows of the zone's matrix.

Every point is kept, since the substation may have to go back to one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.continuation.generators import Hold, Output, add_generators, outputs_after
from voltswarm.estimation.continuation.sensitivity import added, products, sensitivity_at
from voltswarm.estimation.continuation.warm_start import WarmStart
from voltswarm.estimation.network.equations import (
    Equations,
    State,
    across,
    add_currents,
    add_network,
    add_ports,
    over_conjugate,
    port_currents,
    weighted_gradient,
)
from voltswarm.estimation.network.flow import FlowSystem
from voltswarm.estimation.network.initial_guess import InitialGuess
from voltswarm.estimation.network.numbers import joined
from voltswarm.estimation.schur.base import Factors
from voltswarm.estimation.schur.terms import Places, Records, add, begin, room_for
from voltswarm.estimation.zones.orders import Case, ContinuationStep, ContinuationSummary, Numbers, Place
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled

_TIE = 1e-9  # an idle port at the end of a spur moves just as its neighbour does
_NONE = -1  # of the ports, or of the children
_HIGHEST_UNIT = 10.0  # p.u. at no load
_CORRECTION, _TANGENT, _ADJOINT = range(3)  # the solutions at a point


class Point(NamedTuple):
    """Where a pass linearises."""

    multiple: float
    slots: Complexes
    origin: Complexes  # the slots that the step to here began at
    heading: Complexes  # the tangent there
    outputs: Sequence[Output]  # of the generators


@dataclass(slots=True)
class Curve:
    """Along it the ports draw `fixed` + λ × `growing`."""

    fixed: Complexes
    growing: Complexes
    settings: Floats
    guess: InitialGuess
    holds: list[Hold]
    here: Point
    warm_start: WarmStart | None = None
    frozen: bool = False
    factors: Factors | None = None  # at `here`
    solved: list[tuple[Point, Complexes]] = field(default_factory=list)  # with their solutions


def first_multiple(case: Case) -> float:
    """A curve starts at the estimated state if that lies on it, and otherwise at no load."""
    return float(case.contingency is None and not (case.plan or case.from_no_load))


def curve_through(
    state: State, guess: InitialGuess, holds: list[Hold], multiple: float, held: Complexes | None = None
) -> Curve:
    """The curve on which the state's powers grow together, but for any generation that is `held`.

    It starts at a `multiple` of 1 from the state's slots, or at 0 from those of no load.
    """
    fixed = np.zeros(len(state.power), complex) if held is None else -held
    growing = state.power - fixed
    for hold in holds:
        # What holds a voltage does not grow with the load, and the hold itself gives it.
        (growing if held is None else fixed)[hold.port] += 1j * hold.present
    heading = _moved(state.slots, guess.no_load, -1.0)  # the way from no load stands in for a tangent
    slots = state.slots if multiple else guess.no_load
    first = Point(multiple, slots, slots, heading, [hold.first for hold in holds])
    return Curve(fixed, growing, state.settings, guess, holds, first)


def follow(curve: Curve, order: ContinuationStep) -> None:
    """Go to the next point."""
    curve.frozen = order.frozen
    if order.warm_start:
        if curve.warm_start is None:
            raise ValueError("the zone has no warm start")
        slots = _moved(curve.guess.no_load, curve.warm_start.departure, 1.0)
        curve.here = Point(1 + order.change, slots, slots, curve.warm_start.tangent, curve.here.outputs)
    if order.origin is not None:
        origin, solutions = _solved(curve, order.origin)
        slots = _predicted(origin.slots, solutions, order.change)
        outputs = origin.outputs
        if outputs:
            outputs = outputs_after(curve.holds, outputs, origin.slots, slots)
        curve.here = Point(origin.multiple + order.change, slots, origin.slots, solutions[_TANGENT], outputs)


def pass_up(
    zone: Zone,
    system: FlowSystem,
    curve: Curve,
    complements: Sequence[Numbers],
    below: Sequence[ContinuationSummary],
) -> tuple[Numbers, ContinuationSummary]:
    """Linearise at the present point, and eliminate. Returns the Schur complement and the summary."""
    equations = system.equations
    here = curve.here
    curve.factors = None
    speed_below = 0.0
    fastest_child = _NONE
    for child, summary in enumerate(below):
        if summary.speed > speed_below:
            speed_below = summary.speed
            fastest_child = child

    terms = room_for(system.most_terms)
    moved, speed, sag, weakest_port = _assemble(
        terms,
        system.places_below,
        joined(complements),
        system.first_sums,
        fastest_child,
        speed_below,
        equations.entries,
        equations.ports,
        equations.nodes,
        system.places,
        curve.fixed,
        curve.growing,
        curve.settings,
        curve.guess.no_load,
        here.multiple,
        here.slots,
        here.origin,
        here.heading,
    )
    if curve.holds:
        acting = [output._replace(holding=output.holding and not curve.frozen) for output in here.outputs]
        add_generators(terms, curve.holds, acting, here.slots, system.places, system.size)
    factors, complement = system.eliminate(terms)
    curve.factors = factors

    unstable = int(not factors.is_positive)
    weakest = None
    if zone.ports:
        weakest = Place(sag, zone.ports[weakest_port].bus, zone.ports[weakest_port].key)
    index_sum = 0.0
    change = None
    if curve.frozen:
        index_sum = _index_sum(zone, equations, curve, factors.log_determinant)
    if not curve.solved and curve.warm_start is not None:
        change = curve.warm_start.sensitivity.change_to(curve.growing, curve.settings, curve.fixed)
    for summary in below:
        unstable += summary.unstable
        index_sum += summary.index_sum
        moved = max(moved, summary.moved)
        change = added(change, summary.warm_start) if change and summary.warm_start else None
        if summary.weakest and (weakest is None or summary.weakest.value > weakest.value + _TIE):
            weakest = summary.weakest
    return complement, ContinuationSummary(index_sum, unstable, moved, speed, weakest, change)


def pass_down(system: FlowSystem, curve: Curve, above: Numbers) -> list[Numbers]:
    """Solve at the present point. Returns the solutions at each child's top."""
    solutions, below = system.solve(curve.factors, above)
    curve.solved.append((curve.here, solutions))
    return below


def at_no_load(curve: Curve) -> tuple[Complexes, Complexes]:
    """The slots and the tangent, of a curve that began there."""
    point, solutions = _solved(curve, 0)
    return _predicted(point.slots, solutions, 0.0), solutions[_TANGENT]


def gradient_at(equations: Equations, curve: Curve, number: int) -> tuple[Floats, float]:
    """By the growing powers and the settings, and the zone's part of its *scale*.

    At a point near the nose, the gradient over the whole feeder's scale is that of the loading's logarithm.
    """
    point, solutions = _solved(curve, number)
    gradient = weighted_gradient(
        equations.entries, equations.ports, point.slots, curve.settings, solutions[_ADJOINT], point.multiple
    )
    scale, _ = products(gradient, curve.growing, curve.settings)
    return gradient, scale


@np.errstate(all="ignore")
def warm_start_at(equations: Equations, curve: Curve, number: int) -> WarmStart:
    point, solutions = _solved(curve, number)
    gradient, _ = gradient_at(equations, curve, number)
    sensitivity = sensitivity_at(gradient, curve.growing, curve.settings, point.multiple, curve.fixed)
    return WarmStart(point.slots - curve.guess.no_load, solutions[_TANGENT], sensitivity)


def _solved(curve: Curve, number: int) -> tuple[Point, Complexes]:
    if not 0 <= number < len(curve.solved):
        raise ValueError(f"the zone has no point {number}")
    return curve.solved[number]


def _index_sum(zone: Zone, equations: Equations, curve: Curve, log_determinant: float) -> float:
    """The zone's part of the exact index."""
    is_relative = zone.baseline is None
    baseline = curve.guess.log_determinant if zone.baseline is None else zone.baseline
    # The baseline has the model's lines, and the determinant the estimated ones.
    log_sum = _log_sum(
        curve.here.slots,
        curve.guess.no_load,
        is_relative,
        equations.indexed,
        curve.settings,
        equations.line_conductors,
    )
    return log_determinant - baseline + log_sum


@compiled
def _assemble(
    terms: Records,
    places_below: Places,
    complements: Floats,
    gauges_below: Indices,
    fastest_child: int,
    speed_below: float,
    entries: Records,
    ports: Indices,
    nodes: int,
    places: Indices,
    fixed: Complexes,
    growing: Complexes,
    settings: Floats,
    no_load: Complexes,
    multiple: float,
    slots: Complexes,
    origin: Complexes,
    heading: Complexes,
) -> tuple[float, float, float, int]:
    """Write the system down. Returns the longest move, the highest speed, the steepest sag and its port."""
    moved, speed, gauged_port, sag, weakest = _survey(ports, slots, origin, heading, no_load)
    if speed_below > speed:
        gauged_port = _NONE
    else:
        fastest_child = _NONE

    # Only the gauge of the fastest port goes up.
    below = complements.copy()
    for child in range(len(gauges_below)):
        if child != fastest_child:
            for place in range(gauges_below[child, 0], min(gauges_below[child, 1], len(below))):
                below[place] = 0.0
    begin(terms, places_below, below)

    side = 2 * (len(places) - 1)
    add_network(terms, entries, slots, settings, places, places, side)
    add_ports(terms, ports, slots, _moved(fixed, growing, multiple), places, places, side)
    add_currents(terms, ports, port_currents(ports, slots, growing), places, side + 1)
    _add_sums(terms, ports, nodes, heading, no_load, side, gauged_port)
    return moved, max(speed, speed_below), sag, weakest


@compiled
def _log_sum(
    slots: Complexes,
    no_load: Complexes,
    relative: bool,
    nodes: Indices,
    settings: Floats,
    conductors: Indices,
) -> float:
    """Of the squares of the voltages, and of the line factors once for each conductor."""
    total = 0.0
    for k in range(len(nodes)):
        voltage = abs(slots[nodes[k]])
        if relative:
            voltage /= abs(no_load[nodes[k]])
        total += 2 * np.log(voltage)
    for k in range(len(conductors)):
        if conductors[k]:
            total += 2 * conductors[k] * np.log(settings[k])
    return total


@compiled
def _moved(start: Complexes, direction: Complexes, factor: float) -> Complexes:
    """Unlike numpy, a kernel does not warn of the absurd numbers that absurd readings give."""
    end = np.empty(len(start), np.complex128)
    for k in range(len(start)):
        end[k] = start[k] + factor * direction[k]
    return end


@compiled
def _predicted(origin: Complexes, solutions: Complexes, change: float) -> Complexes:
    slots = np.empty(len(origin), np.complex128)
    for slot in range(len(origin)):
        slots[slot] = origin[slot] + (solutions[_CORRECTION, slot] + change * solutions[_TANGENT, slot])
    return slots


@compiled
def _add_sums(
    terms: Records,
    ports: Indices,
    nodes: int,
    heading: Complexes,
    no_load: Complexes,
    row: int,
    gauged_port: int,
) -> None:
    """The gauge, which is how far one port moves along its heading, and below it the third right side.

    Every port has its terms, so that their places do not change with the port that is gauged.
    """
    for port in range(len(ports)):
        motion = across(ports, port, heading)
        weight = 0j
        if port == gauged_port and motion != 0:
            weight = motion * (1 / (abs(motion) * abs(across(ports, port, no_load))))
        for end in range(2):
            # The right sides' unknowns are −1, so the signs are turned. Ground's columns are negative.
            weight = -weight
            add(terms, row, 2 * ports[port, end], weight.real)
            add(terms, row, 2 * ports[port, end] + 1, weight.imag)
    # Any right side that is not at right angles to the nose's direction would do.
    for node in range(nodes):
        add(terms, row + 1, 2 * node, heading[node].real)
        add(terms, row + 1, 2 * node + 1, heading[node].imag)


@compiled
def _survey(
    ports: Indices, slots: Complexes, origin: Complexes, heading: Complexes, no_load: Complexes
) -> tuple[float, float, int, float, int]:
    """Of all ports: the longest move from the origin, the highest speed and whose, the same for the sag."""
    moved = 0.0
    speed = 0.0
    sag = -math.inf
    fastest = 0
    weakest = 0
    for port in range(len(ports)):
        unit = abs(across(ports, port, no_load))
        # Measured against such a voltage nothing moves, and any load would pass for a light one.
        if not unit < _HIGHEST_UNIT:
            raise FloatingPointError("the voltages at no load are absurd")
        before = across(ports, port, origin)
        motion = across(ports, port, heading)
        moved = max(moved, abs(across(ports, port, slots) - before) / unit)
        its_speed = abs(motion) / unit
        if its_speed > speed:
            speed = its_speed
            fastest = port
        its_sag = -(motion.conjugate() * over_conjugate(before)).real
        if its_sag > sag:
            sag = its_sag
            weakest = port
    return moved, speed, fastest, sag, weakest
