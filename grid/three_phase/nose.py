"""How far a circuit's powers can grow before its voltage collapses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.three_phase.curve import Arc, climb, descend
from voltswarm.grid.three_phase.equations import Equations, equations_of

_TOLERANCE = 1e-7
_EQUALLY_FAST = 1e-9  # relative; rounding must not choose between loads that are alike


@dataclass(frozen=True, eq=False)
class Fold:
    """The first point of collapse on the way up from no load."""

    circuit: Circuit
    equations: Equations
    arcs: list[tuple[Arc, float | None]]  # as `climb` gives them
    share: float  # of the last arc, at which the fold lies

    @property
    def multiple(self) -> float:
        """Of all ports' powers: the loadability."""
        return float(self._last_arc.multiple(self.share))

    @property
    def loading(self) -> float:
        return 1 / self.multiple

    @cached_property
    def voltage(self) -> Complexes:
        """Of each node."""
        return self.equations.reduction.whole(self._last_arc.voltage(self.share))

    @cached_property
    def weakest_port(self) -> int:
        """The one whose voltage falls fastest there, and of equals the first."""
        arc = self._last_arc
        return fastest_falling(self.equations, arc.voltage(self.share), arc.motion(self.share))

    @property
    def weakest_bus(self) -> int:
        """The position of the weakest port's bus."""
        return int(self.circuit.port_bus[self.weakest_port])

    @property
    def weakest_phase(self) -> str:
        """The weakest port's key, as in `Circuit.port_keys`."""
        return self.circuit.port_keys[self.weakest_port]

    @property
    def _last_arc(self) -> Arc:
        return self.arcs[-1][0]

    def curve(self, points_per_step: int = 4) -> tuple[Floats, Complexes]:
        """Multiples from no load to the fold, and a row of the nodes' voltages for each."""
        shares = np.linspace(0, 1, points_per_step, endpoint=False).tolist()
        tops = [(arc, 1.0 if fold is None else fold) for arc, fold in self.arcs]
        places = [(arc, top * share) for arc, top in tops if top > 0 for share in shares]
        places.append(tops[-1])
        multiples = [arc.multiple(share) for arc, share in places]
        voltages = [self.equations.reduction.whole(arc.voltage(share)) for arc, share in places]
        return np.array(multiples), np.array(voltages)

    def lower_curve(self) -> tuple[Floats, Complexes]:
        """The same from the fold on, along the solutions of low voltage. It includes a multiple of 1."""
        multiples = [self.multiple]
        voltages = [self.equations.reduction.kept(self.voltage)]
        for arc in descend(self.equations, self._last_arc, self.multiple):
            if arc.end.multiple < 1 < multiples[-1]:
                share = (multiples[-1] - 1) / (multiples[-1] - arc.end.multiple)
                guess = voltages[-1] * (1 - share) + arc.end.voltage * share
                if point := self.equations.solve(guess, 1, _TOLERANCE):
                    multiples.append(1.0)
                    voltages.append(point.voltage)
            multiples.append(arc.end.multiple)
            voltages.append(arc.end.voltage)
        return np.array(multiples), np.array([self.equations.reduction.whole(each) for each in voltages])


def fastest_falling(equations: Equations, voltage: Complexes, motion: Complexes) -> int:
    """The circuit's port whose voltage falls fastest as the kept nodes' move, and of equals the first."""
    across = equations.across(voltage)
    nominal = np.abs(equations.across(equations.reduction.no_load))
    falling = -(equations.across(motion) * across.conj()).real / np.abs(across) / nominal
    fastest = falling >= falling.max() - _EQUALLY_FAST * abs(falling.max())
    return int(equations.port_numbers[fastest.argmax()])


def find_fold(
    circuit: Circuit, demand: Complexes | None = None, settings: Floats | None = None
) -> Fold | None:
    """Multiply the net power drawn at every port, with taps and capacitors held, up to the first fold.

    `demand` and `settings` are by default the circuit's own. The multiple is below 1 if the demand has no
    solution. None means that no multiple is too large, as with no demand at all.

    The powers of a state beyond the nose also have a normal solution, so their multiple is above 1.
    Ask `flow.is_normal` which side a state is on.
    """
    equations = equations_of(circuit, demand, settings)
    arcs = list(climb(equations))
    share = arcs[-1][1] if arcs else None
    return None if share is None else Fold(circuit=circuit, equations=equations, arcs=arcs, share=share)
