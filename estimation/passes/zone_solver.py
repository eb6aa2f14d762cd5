"""One zone's arithmetic for a whole sample: what the zones below report goes in, and its own comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from voltswarm.estimation.contingencies.generation import reports_in
from voltswarm.estimation.continuation.generators import Hold, holds_at
from voltswarm.estimation.hypotheses.response import Points
from voltswarm.estimation.network import initial_guess
from voltswarm.estimation.network.equations import Equations, State, port_currents
from voltswarm.estimation.network.flow import FlowSystem
from voltswarm.estimation.network.initial_guess import InitialGuess
from voltswarm.estimation.network.limits import ZoneLimits
from voltswarm.estimation.passes.curves import Curves, Shortcuts, Systems, check_range
from voltswarm.estimation.relief.offers import relief_at_ports, relief_in
from voltswarm.estimation.state import bad_data, gauss_newton
from voltswarm.estimation.state.gauss_newton import StateEstimate
from voltswarm.estimation.state.meter import checked_values
from voltswarm.estimation.state.priors import LOAD_LEVEL, USUAL_COMMON, with_reports
from voltswarm.estimation.state.system import SETTING_RANGE, EstimationSystem, Model
from voltswarm.estimation.zones.orders import (
    FAILURE,
    NO_NUMBERS,
    Advice,
    EstimationStep,
    EstimationSummary,
    Failed,
    InitialSummary,
    Numbers,
    Order,
    Report,
    VarianceStep,
)
from voltswarm.estimation.zones.zone import SUSPECT_OF, Action, Channel, Noise, Quantity, Zone
from voltswarm.grid.arrays import Complexes, Floats

_GENERATOR_Q = Channel("generator_q")
_UNREAD_GENERATOR = Report(NO_NUMBERS, Failed("generator"))


@dataclass(slots=True)
class Memory:
    """What a zone takes from one sample to the next."""

    currents: Complexes  # drawn at the ports
    levels: Floats
    is_cold: bool = True  # there was no earlier sample
    shortcuts: Shortcuts = field(default_factory=Shortcuts)


@dataclass(slots=True)
class _Attempt:
    """What the orders of one sample have led to."""

    guess: InitialGuess
    estimate: StateEstimate
    order: Order  # the last one
    set_aside: list[Quantity] = field(default_factory=list)
    checked: Floats | None = None  # the readings, once the estimate has converged
    has_wild_current: bool = False
    curves: Curves | None = None  # likewise


class ZoneSolver:
    """Call `begin` and `open`, then `obey` and `answer` for each pass, and `finish` at the end.

    `checks` is false for a zone that vouches for its readings unchecked. Numbers that do not fit the zone
    raise `ValueError`, and so does an order that cannot come next.
    """

    def __init__(self, zone: Zone, noise: Noise, checks: bool = True) -> None:
        self.zone = zone
        self.noise = noise
        self._checks = checks
        self.equations = equations = Equations(zone)
        self._linear = FlowSystem(zone, equations)
        self._estimation = EstimationSystem(zone, equations, noise)
        self.limits = ZoneLimits(zone)
        continuation = FlowSystem(zone, equations, adjoint=True)
        points = Points(zone, equations) if zone.sparse else None
        self._systems = Systems(zone, noise, self._estimation, continuation, self.limits, points)
        meter = self._estimation.meter
        self.channels = meter.channels
        self._limited_buses = [zone.ports[each.port].bus for each in zone.generators if each.limited]
        self._nominal_settings = np.array([*(each.nominal for each in zone.parameters), 1.0])
        self._controls = list(zip(meter.controls, meter.places_of("control"), strict=True))
        self.memory = self._blank_memory()
        self.begin({})

    def begin(self, values: Mapping[Channel, float]) -> None:
        self._readings = self._estimation.sensors.read(values)
        self._values = values
        self._generator_q = values.get(_GENERATOR_Q)
        # Only the generator at the meter's own bus can have its output read.
        read_bus = None if self._generator_q is None else self.zone.bus
        self._knows_reserves = all(bus == read_bus for bus in self._limited_buses)
        self._opened: initial_guess.Eliminated | None = None
        self._attempt: _Attempt | None = None

    def restart(self) -> None:
        """Go back to where `open` left off."""
        self._attempt = None

    @property
    def state(self) -> State | None:
        """The estimate so far. Copy it to change it."""
        return self._attempt.estimate.state if self._attempt else None

    @property
    def curves(self) -> Curves | None:
        """Once the estimate has converged."""
        return self._attempt.curves if self._attempt else None

    @property
    def has_converged(self) -> bool:
        return self._attempt is not None and self._attempt.checked is not None

    def suspects(self) -> list[Quantity]:
        """What this zone's meter, or its line data, has wrong by the estimate."""
        attempt = self._attempt
        if attempt is None:
            return []
        found = list(attempt.set_aside)
        if attempt.estimate.freed_lines:
            found.append("impedance")
        if self._checks and self.has_converged and self._readings.implausible:
            found.append("voltage")
        if self._checks and attempt.has_wild_current:
            found.append("current")
        return list(dict.fromkeys(found))

    def lowest_voltage(self) -> float | None:
        """At the meter, on its own base."""
        if self._readings.dark and not self.has_converged:
            return 0.0
        read = self.checked_values()[: len(self.zone.voltmeters)]
        voltages = [value for value in read if value is not None]
        return min(voltages) / self.zone.ratio if voltages else None

    def checked_values(self) -> Sequence[float | None]:
        """Of the `channels`, as the zone now believes them, and referred as its model is."""
        if self._attempt and self._attempt.checked is not None:
            return self._attempt.checked.tolist()
        cells = zip(self._readings.value.tolist(), self._readings.deviation.tolist(), strict=True)
        return [value if deviation < inf else None for value, deviation in cells]

    def open(self, complements: Sequence[Numbers], summaries: Sequence[Any]) -> Report:
        """The first pass up, with each child's Schur complement and summary."""
        self._opened = None
        readings = self._readings
        lit = int(readings.lit)
        dark = int(readings.dark)
        busy = readings.busy
        bypassed = False
        cold = self.memory.is_cold
        for child, summary in zip(self.zone.children, summaries, strict=True):
            if type(summary) is not InitialSummary:
                return FAILURE
            lit += summary.lit
            dark += summary.dark
            busy |= summary.busy
            bypassed |= summary.bypassed
            bypassed |= summary.busy and self._estimation.sensors.is_idle(readings, child.agent)
            cold |= summary.cold
        try:
            self._opened, complement = initial_guess.pass_up(
                self._linear, self._settings_as_read(), self.memory.currents, complements
            )
        except ArithmeticError:
            return FAILURE
        return Report(complement, InitialSummary(lit, dark, busy, bypassed, cold))

    def obey(self, order: Order, above: Numbers) -> list[Numbers]:
        """Finish the last pass with its solution at the top, and set out on the next.

        Returns the solution at each child's top.
        """
        attempt = self._attempt
        if attempt is None:
            attempt, below = self._begin_attempt(order, above)
        else:
            below = self._pass_down(attempt, order, above)
        attempt.order = order
        if isinstance(order, EstimationStep):
            gauss_newton.follow(self._estimation, attempt.estimate, order)
        elif attempt.curves:
            attempt.curves.follow(order)
        return below

    def answer(self, complements: Sequence[Numbers], summaries: Sequence[Any]) -> Report:
        """The pass up that the last order asked for, with each child's Schur complement and summary."""
        attempt = self._attempt
        if attempt is None:
            raise ValueError("an answer was asked for before any order")
        order = attempt.order
        if not isinstance(order, EstimationStep):
            if not self._knows_reserves:
                return _UNREAD_GENERATOR
            if attempt.curves is None:
                return FAILURE
            return attempt.curves.answer(order, complements, summaries)
        for summary in summaries:
            if type(summary) is not EstimationSummary:
                return FAILURE
        try:
            return self._estimate(attempt.estimate, complements, summaries)
        except ArithmeticError:
            return FAILURE

    def finish(self, whole: bool) -> None:
        """The next sample starts from this one's currents and levels, unless they led nowhere."""
        if not whole or self._attempt is None:
            self.memory = self._blank_memory()
            return
        estimate = self._attempt.estimate
        memory = self.memory
        memory.is_cold = False
        memory.currents = port_currents(self.equations.ports, estimate.state.slots, estimate.state.power)
        memory.levels = memory.levels.copy()
        memory.levels[0] = estimate.levels[0]
        memory.levels[1 + LOAD_LEVEL] = estimate.levels[1 + LOAD_LEVEL]

    def actions(self, advice: Advice) -> list[Action]:
        """The zone's own part of the advice. It has none if it has started again since."""
        return self.curves.offers.actions(advice.plan) if self.curves else []

    def assume(self, power: Complexes, settings: Floats) -> None:
        """After any order: trace these in place of the estimate's. They may be beyond the nose.

        Generators are taken to hold their voltages, and their reactive power to be left out of `power`.
        """
        attempt = self._attempt
        if attempt is None:
            raise ValueError("the zone has no initial guess")
        zone = self.zone
        assumed = replace(attempt.estimate, state=State(attempt.estimate.state.slots, power, settings))
        attempt.order = VarianceStep()  # which leaves nothing to solve
        self._knows_reserves = True
        holds = [Hold(zone, each, each.voltage, 0.0, self.noise) for each in zone.generators]
        attempt.curves = self._curves_of(attempt.guess, assumed, holds)

    def _blank_memory(self) -> Memory:
        return Memory(currents=np.zeros(len(self.zone.ports), complex), levels=np.append(1.0, USUAL_COMMON))

    def _settings_as_read(self) -> Floats:
        if not self._controls:
            return self._nominal_settings
        settings = self._nominal_settings.copy()
        for control, channel in self._controls:
            if self._readings.deviation[channel] < inf:
                lowest, highest = SETTING_RANGE[self.zone.parameters[control].kind]
                settings[control] = min(max(self._readings.value[channel], lowest), highest)
        return settings

    def _begin_attempt(self, order: Order, above: Numbers) -> tuple[_Attempt, list[Numbers]]:
        if self._opened is None or type(order) is not EstimationStep:
            raise ValueError("an order came before the zone was ready for it")
        guess, below = initial_guess.pass_down(self._linear, self._opened, above)
        estimate = gauss_newton.start(
            self._estimation, self._readings, self._model(), guess.state, self.memory.levels
        )
        self._attempt = _Attempt(guess, estimate, order)
        return self._attempt, below

    def _model(self) -> Model:
        zone = self.zone
        model = self._estimation.model
        relief = relief_in(zone, self._values)
        if relief is None and not zone.units:
            return model
        given, read_ports = reports_in(zone, self._values).at_ports(zone)
        if relief is not None:
            given += relief_at_ports(zone, relief)
        return model._replace(loads=with_reports(zone, model.loads, given, read_ports))

    def _pass_down(self, attempt: _Attempt, order: Order, above: Numbers) -> list[Numbers]:
        last = attempt.order
        if not isinstance(last, EstimationStep):
            if attempt.curves is None or isinstance(order, EstimationStep):
                raise ValueError("the estimation is over")
            return attempt.curves.pass_down(last, above)
        if isinstance(order, EstimationStep):
            if order.discard == self.zone.bus:
                self._discard_bad_data(attempt)
            return gauss_newton.pass_down(self._estimation, attempt.estimate, above)
        below = gauss_newton.last_pass_down(self._estimation, attempt.estimate, above)
        self._accept_estimate(attempt)
        return below

    def _discard_bad_data(self, attempt: _Attempt) -> None:
        estimate = attempt.estimate
        if estimate.residuals is None:
            return
        channels = self.channels
        rows = bad_data.worst_group(estimate.residuals, channels)
        gauss_newton.set_aside(self._estimation, estimate, rows)
        found = [SUSPECT_OF[channels[row].quantity] for row in rows if row < len(channels)]
        attempt.set_aside += found
        # The other flows may share the fault unseen. Where neighbours could check them, none is missed.
        if "power" in found:
            gauss_newton.set_aside(self._estimation, estimate, np.flatnonzero(self._estimation.meter.is_flow))

    def _accept_estimate(self, attempt: _Attempt) -> None:
        estimate = attempt.estimate
        readings = self._readings
        attempt.checked, attempt.has_wild_current = checked_values(
            self._estimation.meter.probes,
            *estimate.state,
            readings.value,
            readings.deviation,
            estimate.weights,
        )
        holds = []
        if self.zone.generators:
            holds = holds_at(self.zone, self.noise, estimate.state.slots, self._generator_q or 0.0)
        attempt.curves = self._curves_of(attempt.guess, estimate, holds)

    def _curves_of(self, guess: InitialGuess, estimate: StateEstimate, holds: list[Hold]) -> Curves:
        return Curves(self._systems, self.memory.shortcuts, self._values, guess, estimate, holds)

    def _estimate(
        self, estimate: StateEstimate, complements: Sequence[Numbers], below: Sequence[EstimationSummary]
    ) -> Report:
        complement = gauss_newton.pass_up(self._estimation, estimate, complements)
        if self._checks and estimate.residuals is not None:
            meter = self._estimation.meter
            summary = bad_data.summary_of(self.zone.bus, meter, estimate.residuals, estimate.moved)
        else:
            summary = EstimationSummary(moved=estimate.moved)
        for other in below:
            summary = bad_data.joined(summary, other)
        check_range(summary.moved, summary.voltages.log_sum, summary.powers.log_sum, summary.squares)
        if summary.worst:
            check_range(summary.worst.gain, summary.worst.freedom)
        return Report(complement, summary)
