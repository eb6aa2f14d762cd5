"""A circuit whose load grows slowly, while its regulators and capacitors answer.

The ports draw a held power and a *step* times a direction. Between two actions of the controls that is one
smooth curve, which `climb` follows in arcs. An *event* is where a control's excess, or that of something
else that is watched, reaches zero. It is found on its arc by the secant method. The controls then act until
all are content, and a new curve begins. The growth ends at a fold before which no control has more to give.

The voltage is at its lowest just before a tap moves, so a search for a limit must visit every event. A search
for collapse need not: it lets the controls catch up at the end of each arc, and is exact only at the fold.

Every state on the way, and so every figure, is a solution of the whole circuit by Newton's method.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import Circuit
from voltswarm.grid.errors import SolverError
from voltswarm.grid.three_phase.controls import NEAR, Controls
from voltswarm.grid.three_phase.curve import Arc, climb
from voltswarm.grid.three_phase.equations import Equations, Point, equations_of
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.nose import fastest_falling

Ending: TypeAlias = Literal["watched", "collapse", "endless"]
# Of the step, the nodes' voltages and the settings: amounts that are to stay below zero.
Watch: TypeAlias = Callable[[float, Complexes, Floats], Floats]

_TOLERANCE = 1e-4  # the last correction; the error is about its square
_MOST_TRIALS = 40
_MOST_EVENTS = 10_000


class _State(NamedTuple):
    point: Point
    voltage: Complexes  # of all nodes
    excesses: Floats  # of the controls, and then of what is watched


class Growth:
    """It begins at a step of 0, with the solved `voltage` of the `held` powers.

    The `settings` are by default the circuit's own.

    Attributes:
        settings: Of the circuit's elements, at the present step.
        excesses: Of what was last watched, where the growth stopped for it.
        weakest_port: The one whose voltage falls fastest, once the growth has ended in collapse.
    """

    def __init__(
        self,
        circuit: Circuit,
        controls: Controls,
        held: Complexes,
        direction: Complexes,
        voltage: Complexes,
        settings: Floats | None = None,
    ) -> None:
        self._circuit = circuit
        self._controls = controls
        self._held = held
        self._direction = direction
        self._acting = np.ones(len(controls.rules), bool)
        self._watch: Watch | None = None
        self.settings = circuit.settings if settings is None else settings
        self.weakest_port: int | None = None
        self._equations = equations_of(circuit, direction, self.settings, held)
        point = self._equations.solve(self._equations.reduction.kept(voltage), 0.0, _TOLERANCE)
        if point is None:
            raise SolverError("the power flow that the load was to grow from did not converge")
        self._state = self._seen(point)

    @property
    def step(self) -> float:
        return self._state.point.multiple

    @property
    def voltage(self) -> Complexes:
        return self._state.voltage

    @property
    def excesses(self) -> Floats:
        return self._state.excesses[len(self._acting) :]

    def advance(self, watch: Watch | None = None) -> Ending:
        """Grow until something watched reaches zero, or until collapse."""
        self._watch = watch
        self._state = self._seen(self._state.point)
        exact = watch is not None
        for _ in range(_MOST_EVENTS):
            if (self.excesses > 0).any():
                return "watched"
            before = self._state, self._equations, self.settings
            if ending := self._to_next_event(exact):
                return ending
            if self._settle():
                continue
            if exact:
                self.weakest_port = fastest_falling(
                    self._equations, self._state.point.voltage, self._state.point.rate
                )
                return "collapse"
            # Controls that caught up late left no solution, so the collapse came earlier.
            self._state, self._equations, self.settings = before
            exact = True
        raise SolverError("the controls did not come to rest as the load grew")

    def _to_next_event(self, exact: bool) -> Ending | None:
        """None means that controls are due."""
        controls = len(self._acting)
        for arc, fold in climb(self._equations, self._state.point):
            end = self._seen(arc.end) if fold is None else self._on_arc(arc, fold)
            if not (end.excesses > 0).any():
                self._state = end
                if fold is None:
                    continue
                self.weakest_port = fastest_falling(self._equations, arc.voltage(fold), arc.motion(fold))
                return "collapse"
            if not exact and fold is None:
                self._state = end
                return None
            self._state, cause = self._first_event(arc, 1.0 if fold is None else fold, end)
            return None if cause < controls else "watched"
        return "endless"

    def _first_event(self, arc: Arc, top: float, beyond: _State) -> tuple[_State, int]:
        """The state just before it, and the place of its excess. It lies before the share `top`."""
        low, before = 0.0, self._state
        last = [(low, before), (top, beyond)]
        for _ in range(_MOST_TRIALS):
            crossing = np.flatnonzero(beyond.excesses > 0)
            nearest = int(crossing[before.excesses[crossing].argmax()])
            if before.excesses[nearest] > -NEAR:
                return before, nearest
            (one, first), (other, second) = last
            start = first.excesses[crossing] + NEAR / 2
            rise = second.excesses[crossing] - first.excesses[crossing]
            with np.errstate(divide="ignore", invalid="ignore"):
                share = float((one - (other - one) * start / rise).min())
            if not low < share < top:
                share = (low + top) / 2
            trial = self._on_arc(arc, share)
            last = [last[1], (share, trial)]
            if (trial.excesses > 0).any():
                top, beyond = share, trial
            else:
                low, before = share, trial
        return beyond, int(beyond.excesses.argmax())  # an excess that jumps

    def _on_arc(self, arc: Arc, share: float) -> _State:
        """Holding a voltage, and not the step, keeps Newton's method regular at the fold."""
        equations = self._equations
        guess = arc.voltage(share)
        motion = equations.across(arc.motion(share))
        port = int(np.abs(motion / equations.across(guess)).argmax())
        point = equations.solve_holding(guess, arc.multiple(share), _TOLERANCE, port, complex(motion[port]))
        if point is None:
            raise SolverError("the power flow did not converge between two of its solutions")
        return self._seen(point)

    def _seen(self, point: Point) -> _State:
        voltage = self._equations.reduction.whole(point.voltage)
        excesses = np.where(self._acting, self._controls.excesses(voltage, self.settings), -1.0)
        if self._watch is not None:
            excesses = np.concatenate([excesses, self._watch(point.multiple, voltage, self.settings)])
        return _State(point, voltage, excesses)

    def _settle(self) -> bool:
        """Let the controls act at the present step. False if that leaves no solution.

        Controls that hunt, coming back to where they were, are held from then on.
        """
        visited = set()
        while due := np.flatnonzero(self._state.excesses[: len(self._acting)] > -NEAR).tolist():
            visited.add(self.settings[self._controls.elements].round(9).tobytes())
            settings = self._controls.moved(self.voltage, self.settings, due)
            if settings[self._controls.elements].round(9).tobytes() in visited:
                moving = (settings != self.settings)[self._controls.elements]
                self._acting[moving if moving.any() else due] = False
                self._state = self._seen(self._state.point)
                continue
            equations = equations_of(self._circuit, self._direction, settings, self._held)
            point = self._solved(equations, settings)
            if point is None:
                return False
            self._equations = equations
            self.settings = settings
            self._state = self._seen(point)
        return True

    def _solved(self, equations: Equations, settings: Floats) -> Point | None:
        """The normal solution at the present step with other settings."""
        last = self._state.point
        guess = last.voltage + equations.reduction.no_load - self._equations.reduction.no_load
        point = equations.solve(guess, last.multiple, _TOLERANCE)
        if point and np.array_equal(point.pivots > 0, equations.reduction.no_load_pivots > 0):
            return point
        voltage = solve_flow(self._circuit, self._held + last.multiple * self._direction, settings)
        if voltage is None:
            return None
        return equations.solve(equations.reduction.kept(voltage), last.multiple, _TOLERANCE)
