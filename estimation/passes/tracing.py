"""A zone's share of following the fitted loads, all multiplied by λ, towards the nose.

At each point of the curve a pass solves the power flow's Jacobian for two right sides. The *correction* a
removes the point's own error, and the *tangent* b is how it moves with λ, so the next point is

    this one + a + b × the change of λ.

Near the nose λ hardly changes, so the substation measures its steps in the voltage of the port that moves
fastest. Each zone sends up that port's change as a linear function of the voltages at its top, its *gauge*.
Every point is kept, since the substation may have to go back to one.

The same pass solves the transposed system for a third right side. Near the nose that solution is the
*adjoint*, which says how much an error in each equation moves the nose.

The gauge and that right side are the last two rows of the zone's matrix.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.passes.equations import Equations, State, across, over_conjugate
from voltswarm.estimation.passes.flow import FlowSystem
from voltswarm.estimation.passes.holding import Holding, Output
from voltswarm.estimation.passes.landmark import Landmark
from voltswarm.estimation.passes.opening import Opening
from voltswarm.estimation.passes.strain import joined
from voltswarm.estimation.passes.terms import Records, add
from voltswarm.estimation.passes.vectors import copying, dot
from voltswarm.estimation.zones.orders import Numbers, Place, Trace, Traced
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import program

_TIE = 1e-9  # an idle port at the end of a spur moves just as its neighbour does
_NONE = -1  # of the ports, or of the children
_HIGHEST_UNIT = 10.0  # p.u. at no load
_SLOTS, _CORRECTION, _TANGENT, _ADJOINT = range(4)  # the rows of a point


class _Point(NamedTuple):
    multiple: float
    rows: Complexes
    outputs: list[Output]


class Tracing:
    """Each sample's begins with `start`, once the state has been `fitted`."""

    def __init__(
        self,
        zone: Zone,
        equations: Equations,
        terms: Records,
        fitted: State,
        opening: Opening,
        holding: Holding,
    ) -> None:
        self._zone = zone
        self._opening = opening
        self._holding = holding
        self._points: list[_Point] = []
        self._multiple = 1.0
        self._frozen = False
        self._here = here = np.zeros((4, equations.size), complex)
        self._slots = slots = here[_SLOTS]
        self._growing = np.zeros(len(zone.ports), complex)
        state = State(slots=slots, power=self._growing, settings=fitted.settings)
        self.landmark = Landmark(equations, state)
        self._system = system = FlowSystem(zone, equations, terms, here[_CORRECTION:])

        ports = equations.ports
        no_load = opening.no_load
        origin = np.zeros(equations.size, complex)  # of the step that led here
        heading = np.zeros(equations.size, complex)  # the tangent there
        side = system.size
        self._move = program(_move.bound(here, origin, heading))
        stay = _move.bound(here, origin, heading, 0.0)
        set_out = _set_out.bound(here, fitted.slots, no_load)
        self._set_out = program(copying(fitted.power, self._growing), set_out, stay)
        reach = _reach_landmark.bound(here, no_load, self.landmark.departure, self.landmark.tangent)
        self._reach_landmark = program(reach, stay)
        self._survey = program(_survey.bound(ports, slots, origin, heading, no_load))
        adding = [
            equations.linearising(terms, state, system.places, system.places, side, grow=True),
            _add_sums.bound(terms, ports, equations.nodes, heading, no_load, side),
        ]
        if zone.generators:
            adding.append(self._add_generators)
        self._ascend = program(system.silencing(), system.ascending(adding))
        self._descend = program(system.descending())
        is_relative = zone.baseline is None
        conductors = equations.line_conductors
        self._log_sum = program(
            _log_sum.bound(slots, no_load, is_relative, equations.indexed, fitted.settings, conductors)
        )
        self._gradient = equations.new_gradient()
        self._find_gradient = program(
            equations.finding_gradient(state, here[_ADJOINT], self._gradient),
            dot.bound(self._gradient, self._growing.view(float), 0, 2 * len(ports)),
        )

    def start(self, generator_q: float) -> None:
        self._points.clear()
        self._multiple = 1.0
        self._set_out()
        if self._zone.generators:
            self._holding.start(self._slots, generator_q, self._growing)

    def go(self, order: Trace) -> None:
        self._frozen = order.frozen
        if order.to_landmark:
            self._go_to_landmark(1 + order.change)
        if order.origin is None:
            return
        origin = self._return_to(order.origin)
        self._multiple = origin.multiple + order.change
        self._move(order.change)
        if origin.outputs:
            slots, correction, tangent, _ = origin.rows
            self._holding.step(origin.outputs, slots, correction, tangent, order.change)

    def _go_to_landmark(self, multiple: float) -> None:
        if not self.landmark.is_kept:
            raise ValueError("the zone has no landmark")
        self._multiple = multiple
        self._reach_landmark()

    def ascend(self, below: Sequence[Numbers], digests: Sequence[Traced]) -> tuple[Numbers, Traced]:
        moved, speed, fastest, sag, weakest = self._survey()
        place = None
        if ports := self._zone.ports:
            place = Place(sag, ports[weakest].bus, ports[weakest].key)
        unstable = 0
        index_sum = 0.0
        is_first = not self._points
        strain = self.landmark.strain() if is_first else None
        fastest_child = _NONE
        for child, digest in enumerate(digests):
            unstable += digest.unstable
            index_sum += digest.index_sum
            strain = joined(strain, digest.strain) if strain and digest.strain else None
            moved = max(moved, digest.moved)
            if digest.speed > speed:
                speed = digest.speed
                fastest_child = child
            if digest.weakest and (place is None or digest.weakest.value > place.value + _TIE):
                place = digest.weakest

        system = self._system
        system.from_below.put(below)
        gauged_port = fastest if fastest_child == _NONE else _NONE
        log_determinant, is_positive = self._ascend(fastest_child, self._multiple, gauged_port)
        unstable += not is_positive
        if is_first:
            index_sum += self._index_sum(log_determinant)
        return system.for_parent.take(), Traced(index_sum, unstable, moved, speed, place, strain)

    def _add_generators(self) -> None:
        self._holding.add_terms(self._slots, self._system.places, self._system.size, self._frozen)

    def descend(self, above: Numbers) -> list[Numbers]:
        self._system.from_above.put([above])
        self._descend()
        self._points.append(_Point(self._multiple, self._here.copy(), self._holding.outputs))
        return self._system.for_children.take()

    def gradient(self) -> tuple[Floats, float]:
        """At the last point, and its product with the loads there, which sets its scale."""
        (scale,) = self._find_gradient(self._return_to(len(self._points) - 1).multiple)
        return self._gradient, scale

    @np.errstate(all="ignore")
    def keep_as_landmark(self, number: int) -> None:
        point = self._return_to(number)
        self._find_gradient(point.multiple)
        departure = point.rows[_SLOTS] - self._opening.no_load
        self.landmark.keep(departure, point.rows[_TANGENT], self._gradient, point.multiple)

    def _return_to(self, number: int) -> _Point:
        if not 0 <= number < len(self._points):
            raise ValueError(f"the zone has no point {number}")
        point = self._points[number]
        self._here[:] = point.rows
        return point

    def _index_sum(self, log_determinant: float) -> float:
        baseline = self._zone.baseline
        if baseline is None:
            baseline = self._opening.log_determinant
        (log_sum,) = self._log_sum()
        # The baseline has the model's lines, and the determinant the fitted ones.
        return log_determinant - baseline + log_sum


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
def _set_out(here: Complexes, fitted: Complexes, no_load: Complexes) -> None:
    """The way from no load stands in for a tangent until there is one."""
    for slot in range(len(fitted)):
        here[_SLOTS, slot] = fitted[slot]
        here[_CORRECTION, slot] = 0j
        here[_TANGENT, slot] = fitted[slot] - no_load[slot]


@compiled
def _reach_landmark(here: Complexes, no_load: Complexes, departure: Complexes, tangent: Complexes) -> None:
    for slot in range(len(no_load)):
        here[_SLOTS, slot] = no_load[slot] + departure[slot]
        here[_CORRECTION, slot] = 0j
        here[_TANGENT, slot] = tangent[slot]


@compiled
def _move(here: Complexes, origin: Complexes, heading: Complexes, change: float) -> None:
    for slot in range(len(origin)):
        origin[slot] = here[_SLOTS, slot]
        heading[slot] = here[_TANGENT, slot]
        here[_SLOTS, slot] += here[_CORRECTION, slot] + change * heading[slot]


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
