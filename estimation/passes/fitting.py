"""A zone's share of the state estimate: weighted least squares, by Gauss-Newton steps.

The unknowns are the slots, each port's power, the settings and the zone's level of load. They must satisfy
the network's equations exactly, and come as close as they can to the readings and to the model's
expectations. With F the network's derivative, and H that of the readings and expectations in standard
deviations, one step solves

    [0  Fᵀ  Hᵀ] [step       ]   [0                   ]
    [F  0   0 ] [multipliers] = [−the currents' error]
    [H  0  −I ] [residuals  ]   [reading − prediction]

This form never squares an admittance, which for a switch would lose all digits. The inverse of its matrix
holds the covariance of the unknowns, and that of the residuals with the sign turned.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from voltswarm.estimation.passes.equations import State
from voltswarm.estimation.passes.fit_step import FitStep
from voltswarm.estimation.passes.fit_system import FitSystem
from voltswarm.estimation.passes.priors import LINE_FACTOR, LOAD_LEVEL, USUAL_COMMON
from voltswarm.estimation.passes.readings import Readings
from voltswarm.estimation.passes.scratch import Scratch
from voltswarm.estimation.passes.terms import Records
from voltswarm.estimation.passes.vectors import copying, fill
from voltswarm.estimation.zones.orders import Fit, Numbers
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import Step, program

_SHORTEST_SHARE = 0.7  # of a line's factor, that one step may leave
_LINE_WEIGHT = 0.2  # a change of a line's factor, as one of voltage that makes a step as inexact
_SET_ASIDE = 1e-4  # a discarded expectation's weight; with none, its unknown could be left undetermined


class Fitting:
    """One zone's estimate, as it improves from pass to pass. Each sample's begins with `start`."""

    def __init__(
        self, system: FitSystem, terms: Records, scratch: Scratch, readings: Readings, guess: State
    ) -> None:
        self._system = system
        layout = system.layout
        self.state = state = system.equations.new_state()
        self._levels = levels = np.zeros(1 + len(USUAL_COMMON))  # the zone's level, then the common numbers
        self._first_levels = np.append(1.0, USUAL_COMMON)
        self._trust = np.ones(system.rows)
        self._noise_factors = (1.0, 1.0)
        self._trusts_lines = False
        self.freed_lines: list[int] = []  # their data has been set aside, so they follow the readings alone
        self.has_residuals = False
        self.moved = 0.0

        self._step = FitStep(system, terms, scratch)
        self.residuals = self._step.residuals
        self._weights = np.zeros(system.channels)
        self._metered_sizes = np.zeros(len(state.power))
        weighing = partial(readings.weighing, self._trust, self._weights, self._metered_sizes)
        self._weigh_readings = program(weighing())
        from_guess = [state.setting_to(guess), copying(self._first_levels, levels)]
        self._return_to_guess = program(from_guess)
        self._start = program(fill.bound(self._trust, 1.0), weighing(1.0, 1.0), from_guess)
        moving = _move.bound(
            self._step.step,
            layout.slots,
            system.equations.nodes,
            system.limits,
            *state,
            levels,
            layout.powers,
        )
        self._step.plan(self._adding(terms, readings), moving)
        # The readings, with the estimate for those that are missing or set aside.
        self.checked_values = np.zeros(system.channels)
        self.check = program(
            system.meter.checking(
                state, readings.value, readings.deviation, self._weights, self.checked_values
            )
        )

    def _adding(self, terms: Records, readings: Readings) -> Step:
        """The steps that add F, H and the right side."""
        system = self._system
        layout = system.layout
        state = self.state
        side = layout.size
        row = system.channels
        levels = self._levels
        return [
            system.equations.linearising(terms, state, layout.multipliers, layout.slots, side),
            system.equations.adding_causes(terms, state, layout.multipliers, layout.powers, layout.settings),
            system.meter.linearising(
                terms, state, readings.value, self._weights, system.reading_columns, side
            ),
            system.priors.adding_loads(
                terms, state.power, levels, self._metered_sizes, row, layout.powers, layout.level, side
            ),
            system.priors.adding_others(
                terms, state.settings, levels, self._trust[system.channels :], row, layout.level, side
            ),
        ]

    def start(self) -> None:
        self.freed_lines = []
        self._noise_factors = (1.0, 1.0)
        self._trusts_lines = False
        self.has_residuals = False
        self.moved = 0.0
        self._start()

    def remember_levels(self) -> None:
        """Later samples start from the present levels of load: the zone's, and the feeder's."""
        self._first_levels[0] = self._levels[0]
        self._first_levels[1 + LOAD_LEVEL] = self._levels[1 + LOAD_LEVEL]

    def forget_levels(self) -> None:
        self._first_levels[0] = 1.0
        self._first_levels[1:] = USUAL_COMMON

    def follow(self, order: Fit) -> None:
        factors = (order.voltage_noise, order.power_noise)
        if factors != self._noise_factors:
            self._noise_factors = factors
            self._weigh_readings(*factors)
        self._trusts_lines = order.trust_lines
        if order.afresh:
            self._return_to_guess()
            self.moved = 0.0

    def set_aside(self, tested: Indices) -> None:
        system = self._system
        rows = system.layout.tested[tested]
        is_reading = rows < system.channels
        self._trust[rows] = np.where(is_reading, 0.0, _SET_ASIDE)
        trust_in_settings = self._trust[system.first_setting_row :]
        # It was this voltage that spoke against the line's data.
        if system.meter.is_voltage[rows[is_reading]].any():
            trust_in_settings[system.tested_lines] = 1.0
        self.freed_lines = [k for k in system.tested_lines if trust_in_settings[k] < 1]
        self._weigh_readings(*self._noise_factors)

    def ascend(self, below: Sequence[Numbers]) -> Numbers:
        return self._step.ascend(below, self._trusts_lines)

    def descend(self, above: Numbers) -> list[Numbers]:
        """Take the step, and find its residuals."""
        below, self.moved = self._step.descend(above)
        self.has_residuals = True
        return below

    def finish(self, above: Numbers) -> list[Numbers]:
        """Take the last step. No test follows it."""
        below, self.moved = self._step.descend_untested(above)
        return below

    def weigh(self, gradient: Floats, below: Sequence[Numbers]) -> tuple[Numbers, float, float]:
        """The zone's part of the variance of the sum that has this `gradient`.

        Returns the right side that goes up, the part of the variance that stays here, and by how much that
        sum would move if the freed lines that were found better than their data were not.
        """
        side, variance = self._step.weigh(gradient, below)
        credit = 0.0
        for line in self.freed_lines:
            better_by = self._levels.item(1 + LINE_FACTOR) - self.state.settings.item(line)
            credit += abs(gradient.item(2 * len(self.state.power) + line)) * max(better_by, 0.0)
        return side, variance, credit


@compiled
def _move(
    step: Floats,
    places: Indices,
    nodes: int,
    limits: Records,
    slots: Complexes,
    power: Complexes,
    settings: Floats,
    levels: Floats,
    first_power: int,
) -> float:
    """Take the step. Returns its length, by the nodes' voltages and the lines' factors."""
    largest = 0.0
    for slot in range(len(slots) - 1):
        change = complex(step[places[slot]], step[places[slot] + 1])
        slots[slot] += change
        if slot < nodes:
            largest = max(largest, abs(change))
    for port in range(len(power)):
        power[port] += complex(step[first_power + 2 * port], step[first_power + 2 * port + 1])
    of_lines = _move_settings(settings, levels, step, limits, first_power + 2 * len(power))
    return max(largest, _LINE_WEIGHT * of_lines)


@compiled
def _move_settings(settings: Floats, levels: Floats, step: Floats, limits: Records, first: int) -> float:
    """And the levels. Returns the largest relative change that was wanted of a line's factor."""
    largest = 0.0
    for k in range(len(limits)):
        wanted = step[first + k]
        lowest = limits[k]["lowest"]
        if limits[k]["is_line"]:
            # A line's current goes as the inverse of its factor, so a long step down would overshoot.
            lowest = max(lowest, _SHORTEST_SHARE * settings[k])
            largest = max(largest, abs(wanted / settings[k]))
        settings[k] = min(max(settings[k] + wanted, lowest), limits[k]["highest"])
    levels[0] += step[first + len(limits)]
    for k in range(1, len(levels)):
        levels[k] += step[len(step) - 1 - len(levels) + k]
    return largest
