"""A sample's first pass: two linear solutions at the present taps.

The voltages at no load give every node its angle, which no meter reads, and the exact index its zero. The
voltages with the last sample's currents are the first guess of the present state. Unlike the last state
itself they fit the taps as they are now, and across a regulator even one tap's mismatch is a huge current.
"""

from collections.abc import Sequence

import numpy as np

from voltswarm.estimation.passes.equations import Equations, State, across, over_conjugate
from voltswarm.estimation.passes.flow import RIGHT_SIDES, FlowSystem
from voltswarm.estimation.passes.terms import Records, add_pair
from voltswarm.estimation.passes.vectors import copying
from voltswarm.estimation.zones.orders import Numbers
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step, program


class Opening:
    """Its right sides are the sources alone, and the currents drawn at the ports alone.

    After `descend`, `no_load` and `guess` are those of the present sample.
    """

    def __init__(self, zone: Zone, equations: Equations, terms: Records) -> None:
        solutions = np.zeros((RIGHT_SIDES, equations.size), complex)
        self._system = system = FlowSystem(zone, equations, terms, solutions)
        self._ports = ports = equations.ports
        self.no_load: Complexes = solutions[0]
        self.guess = guess = equations.new_state()
        self.log_determinant = 0.0
        # What is remembered can change between the two passes, so the present opening has a copy.
        self._remembered = np.zeros(len(ports), complex)
        drawn = self._remembered.copy()
        places = system.places
        unpowered = np.zeros(equations.size, complex)
        add_network = equations.adding_network(terms, unpowered, guess.settings, places, places, system.size)
        add_drawn = _add_drawn.bound(terms, ports, drawn, places, system.size + 1)
        self._ascend = program(copying(self._remembered, drawn), system.ascending(add_network, add_drawn))
        self._descend = program(
            system.descending(), _guess.bound(ports, solutions, drawn, guess.slots, guess.power)
        )

    def remembering(self, state: State) -> Step:
        """Has later samples start from the currents that are drawn in this state."""
        return _find_drawn.bound(self._ports, state.slots, state.power, self._remembered)

    def forget(self) -> None:
        self._remembered.fill(0.0)

    def ascend(self, settings: Floats, below: Sequence[Numbers]) -> Numbers:
        system = self._system
        self.guess.settings[:] = settings
        system.from_below.put(below)
        self.log_determinant, _ = self._ascend()
        return system.for_parent.take()

    def descend(self, above: Numbers) -> list[Numbers]:
        """Returns what goes to each child."""
        self._system.from_above.put([above])
        self._descend()
        return self._system.for_children.take()


@compiled
def _add_drawn(terms: Records, ports: Indices, drawn: Complexes, rows: Indices, side: int) -> None:
    for port in range(len(ports)):
        add_pair(terms, rows[ports[port, 0]], side, -drawn[port])
        add_pair(terms, rows[ports[port, 1]], side, drawn[port])


@compiled
def _guess(
    ports: Indices, solutions: Complexes, drawn: Complexes, slots: Complexes, power: Complexes
) -> None:
    for slot in range(len(slots)):
        slots[slot] = solutions[0, slot] + solutions[1, slot]
    for port in range(len(ports)):
        power[port] = across(ports, port, slots) * drawn[port].conjugate()


@compiled
def _find_drawn(ports: Indices, slots: Complexes, power: Complexes, drawn: Complexes) -> None:
    for port in range(len(ports)):
        drawn[port] = power[port].conjugate() * over_conjugate(across(ports, port, slots))
