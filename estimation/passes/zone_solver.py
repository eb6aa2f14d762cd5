"""One zone's arithmetic for a whole sample: what the zones below report goes in, and its own comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import hypot, inf
from typing import Any

import numpy as np
from msgspec.structs import astuple, replace

from voltswarm.estimation.continuation import curve as continuation
from voltswarm.estimation.continuation import extrapolation
from voltswarm.estimation.continuation.curve import Curve
from voltswarm.estimation.continuation.extrapolation import TracedSample
from voltswarm.estimation.continuation.generators import holds_at
from voltswarm.estimation.continuation.warm_start import WarmStart
from voltswarm.estimation.network import initial_guess
from voltswarm.estimation.network.equations import Equations, State, port_currents
from voltswarm.estimation.network.flow import FlowSystem
from voltswarm.estimation.network.initial_guess import InitialGuess
from voltswarm.estimation.state import bad_data, gauss_newton
from voltswarm.estimation.state.gauss_newton import StateEstimate
from voltswarm.estimation.state.meter import checked_values
from voltswarm.estimation.state.priors import LOAD_LEVEL, USUAL_COMMON
from voltswarm.estimation.state.system import SETTING_RANGE, EstimationSystem
from voltswarm.estimation.zones.orders import (
    FAILURE,
    LARGEST,
    ContinuationStep,
    ContinuationSummary,
    EstimationStep,
    EstimationSummary,
    InitialSummary,
    Numbers,
    Order,
    Place,
    Report,
    VarianceStep,
    VarianceSummary,
)
from voltswarm.estimation.zones.zone import SUSPECT_OF, Channel, Noise, Quantity, Zone
from voltswarm.grid.arrays import Complexes, Floats

_GENERATOR_Q = Channel("generator_q")
_SUMMARY_OF = {
    EstimationStep: EstimationSummary,
    ContinuationStep: ContinuationSummary,
    VarianceStep: VarianceSummary,
}


@dataclass(slots=True)
class Memory:
    """What a zone takes from one sample to the next."""

    currents: Complexes  # drawn at the ports
    levels: Floats
    is_cold: bool = True  # there was no earlier sample
    warm_starts: dict[int, WarmStart] = field(default_factory=dict)  # by curve
    traced: TracedSample | None = None


@dataclass(slots=True)
class _Attempt:
    """What the orders of one sample have led to."""

    guess: InitialGuess
    estimate: StateEstimate
    order: Order  # the last one
    set_aside: list[Quantity] = field(default_factory=list)
    checked: Floats | None = None  # the readings, once the estimate has converged
    has_wild_current: bool = False
    curves: dict[int, Curve] = field(default_factory=dict)
    weakest: Place | None = None  # at the last point of a curve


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
        self._continuation = FlowSystem(zone, equations, adjoint=True)
        meter = self._estimation.meter
        self.channels = meter.channels
        self._limited_buses = [zone.ports[each.port].bus for each in zone.generators if each.limited]
        self._nominal_settings = np.array([*(each.nominal for each in zone.parameters), 1.0])
        self._controls = list(zip(meter.controls, meter.places_of("control"), strict=True))
        self.memory = self._blank_memory()
        self.begin({})

    def begin(self, values: Mapping[Channel, float]) -> None:
        self._readings = self._estimation.sensors.read(values)
        self._generator_q = values.get(_GENERATOR_Q)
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
        elif isinstance(order, ContinuationStep):
            continuation.follow(self._curve(attempt, order.curve), order)
        elif not order.keep_warm_start:
            self._renew_warm_start(attempt, order)
        return below

    def answer(self, complements: Sequence[Numbers], summaries: Sequence[Any]) -> Report:
        """The pass up that the last order asked for, with each child's Schur complement and summary."""
        attempt = self._attempt
        if attempt is None:
            raise ValueError("an answer was asked for before any order")
        order = attempt.order
        for summary in summaries:
            if type(summary) is not _SUMMARY_OF[type(order)]:
                return FAILURE
        try:
            if isinstance(order, EstimationStep):
                return self._estimate(attempt.estimate, complements, summaries)
            if self._limited_buses and not self._knows_reserves():
                return FAILURE
            if isinstance(order, ContinuationStep):
                return self._continue(attempt, order, complements, summaries)
            return self._variance(attempt, order, complements, summaries)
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

    def add_curve(self, number: int, state: State) -> Curve:
        """Let orders follow the curve of some other powers and settings than the estimate's, from no load."""
        attempt = self._attempt
        if attempt is None or attempt.checked is None:
            raise ValueError("the zone has no estimate to start from")
        estimated = attempt.curves[0]
        curve = continuation.curve_through(state, attempt.guess, estimated.holds, multiple=0.0)
        curve.here = curve.here._replace(slots=attempt.guess.no_load, origin=attempt.guess.no_load)
        attempt.curves[number] = curve
        return curve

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
        estimate = gauss_newton.start(self._estimation, self._readings, guess.state, self.memory.levels)
        self._attempt = _Attempt(guess, estimate, order)
        return self._attempt, below

    def _pass_down(self, attempt: _Attempt, order: Order, above: Numbers) -> list[Numbers]:
        last = attempt.order
        if isinstance(last, ContinuationStep):
            return continuation.pass_down(self._continuation, self._curve(attempt, last.curve), above)
        if isinstance(last, VarianceStep):
            return [above] * len(self.zone.children)  # that pass leaves nothing to solve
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
        curve = continuation.curve_through(estimate.state, attempt.guess, holds)
        curve.warm_start = self.memory.warm_starts.get(0)
        attempt.curves[0] = curve

    def _curve(self, attempt: _Attempt, number: int) -> Curve:
        if number not in attempt.curves:
            raise ValueError(f"the zone has no curve {number}")
        return attempt.curves[number]

    def _renew_warm_start(self, attempt: _Attempt, order: VarianceStep) -> None:
        warm_starts = self.memory.warm_starts
        warm_starts.pop(order.curve, None)
        if order.warm_start is not None:
            curve = self._curve(attempt, order.curve)
            warm_starts[order.curve] = continuation.warm_start_at(self.equations, curve, order.warm_start)

    def _knows_reserves(self) -> bool:
        """Only the generator at the meter's own bus can have its output read."""
        return all(bus == self.zone.bus and self._generator_q is not None for bus in self._limited_buses)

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
        _check_range(summary.moved, summary.voltages.log_sum, summary.powers.log_sum, summary.squares)
        if summary.worst:
            _check_range(summary.worst.gain, summary.worst.freedom)
        return Report(complement, summary)

    def _continue(
        self,
        attempt: _Attempt,
        order: ContinuationStep,
        complements: Sequence[Numbers],
        below: Sequence[ContinuationSummary],
    ) -> Report:
        curve = self._curve(attempt, order.curve)
        complement, summary = continuation.pass_up(self.zone, self._continuation, curve, complements, below)
        attempt.weakest = summary.weakest
        sag = summary.weakest.value if summary.weakest else 0.0
        _check_range(summary.index_sum, summary.moved, summary.speed, sag)
        if summary.warm_start:
            _check_range(*astuple(summary.warm_start))
        earlier = self.memory.traced
        if order.frozen and earlier is not None:
            no_load = attempt.guess.no_load
            sums = extrapolation.pass_up(
                self._estimation, attempt.estimate, no_load, earlier, self.noise, below
            )
            if sums is not None:
                _check_range(sums.variance, sums.credit, *astuple(sums.change))
                summary = replace(summary, extrapolation=sums)
        return Report(complement, summary)

    def _variance(
        self,
        attempt: _Attempt,
        order: VarianceStep,
        sides: Sequence[Numbers],
        below: Sequence[VarianceSummary],
    ) -> Report:
        curve = self._curve(attempt, order.curve)
        gradient, scale = continuation.gradient_at(self.equations, curve, len(curve.solved) - 1)
        if order.curve == 0:
            self.memory.traced = None
        if order.nose is not None:
            self.memory.traced = extrapolation.traced_sample(
                self._estimation,
                attempt.estimate,
                attempt.guess.no_load,
                order.nose,
                attempt.weakest,
                gradient,
            )
        side, variance, credit = gauss_newton.variance_pass(
            self._estimation, attempt.estimate, gradient, sides
        )
        for other in below:
            variance += other.variance
            scale += other.scale
            credit += other.credit
        _check_range(variance, scale, credit)
        return Report(side, VarianceSummary(variance, scale, credit))


def _check_range(*figures: float) -> None:
    """A message must be able to carry them."""
    if not hypot(*figures) < LARGEST:  # false for NaN too
        raise OverflowError
