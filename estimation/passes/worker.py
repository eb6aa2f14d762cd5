"""One zone's arithmetic for a whole sample: what the zones below report goes in, and its own comes out.

A worker makes its arrays and binds its kernels to them once. A pass is then one or two programs.
"""

from array import array
from collections.abc import Mapping, Sequence
from math import hypot, inf
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from voltswarm.estimation.passes import misfits
from voltswarm.estimation.passes.equations import Equations, State
from voltswarm.estimation.passes.fit_system import SETTING_RANGE, FitSystem
from voltswarm.estimation.passes.fitting import Fitting
from voltswarm.estimation.passes.flow import most_flow_terms
from voltswarm.estimation.passes.holding import Holding
from voltswarm.estimation.passes.meter import Meter
from voltswarm.estimation.passes.opening import Opening
from voltswarm.estimation.passes.precedent import Precedent
from voltswarm.estimation.passes.readings import Readings
from voltswarm.estimation.passes.scratch import Scratch
from voltswarm.estimation.passes.terms import room_for
from voltswarm.estimation.passes.tracing import Tracing
from voltswarm.estimation.zones.orders import (
    LARGEST,
    Digest,
    Failed,
    Fit,
    Fitted,
    Numbers,
    Opened,
    Order,
    Place,
    Trace,
    Traced,
    Weigh,
    Weighed,
)
from voltswarm.estimation.zones.zone import SUSPECT_OF, Channel, Noise, Quantity, Zone
from voltswarm.grid.arrays import Floats
from voltswarm.grid.compiled.programs import program

NO_NUMBERS = array("d")
_GENERATOR_Q = Channel("generator_q")


class Report(NamedTuple):
    numbers: Numbers
    digest: Digest


FAILURE = Report(NO_NUMBERS, Failed())


class Worker:
    """Call `begin` and `open`, then `obey` and `answer` for each pass, and `finish` at the end.

    `checks` is false for a zone that vouches for its readings unchecked. Numbers that do not fit the zone
    raise `ValueError`, and so does an order that cannot come next.
    """

    def __init__(self, zone: Zone, noise: Noise, scratch: Scratch, checks: bool = True) -> None:
        self.zone = zone
        self.noise = noise
        self._checks = checks
        equations = Equations(zone)
        self._meter = meter = Meter(zone)
        self.channels = meter.channels
        self._readings = Readings(zone, meter, noise)
        system = FitSystem(zone, equations, meter)
        terms = room_for(max(system.most_terms, most_flow_terms(zone, equations)), scratch)
        self._opening = Opening(zone, equations, terms)
        self._fitting = Fitting(system, terms, scratch, self._readings, self._opening.guess)
        self.state: State = self._fitting.state  # it means something once the zone `is_fitting`
        self._misfits = misfits.Misfits(zone.bus, self._fitting.residuals, meter)
        self._tracing = Tracing(
            zone, equations, terms, self.state, self._opening, Holding(zone, noise, terms)
        )
        self.precedent = Precedent(equations, self._fitting, self._opening.no_load, noise)
        self._weakest: Place | None = None  # by the last pass of a trace
        self._remember_currents = program(self._opening.remembering(self.state))
        self._limited_buses = [zone.ports[each.port].bus for each in zone.generators if each.limited]
        self._nominal_settings = np.array([*(each.nominal for each in zone.parameters), 1.0])
        self._controls = list(zip(meter.controls, meter.places_of("control"), strict=True))
        self._cold = True
        self.begin({})

    def begin(self, values: Mapping[Channel, float]) -> None:
        self._readings.read(values)
        self._generator_q = values.get(_GENERATOR_Q)
        self._is_open = False
        self.restart()

    def restart(self) -> None:
        """Go back to where `open` left off."""
        self.is_fitting = False  # or has fitted
        self.has_fitted = False
        self._has_wild_current = False
        self._order: Order | None = None
        self._set_aside: list[Quantity] = []

    def suspects(self) -> list[Quantity]:
        """What this zone's meter, or its line data, has wrong by the fit."""
        found = list(self._set_aside)
        if self.is_fitting and self._fitting.freed_lines:
            found.append("impedance")
        if self._checks and self.has_fitted and self._readings.implausible:
            found.append("voltage")
        if self._checks and self._has_wild_current:
            found.append("current")
        return list(dict.fromkeys(found))

    def lowest_voltage(self) -> float | None:
        """At the meter, on its own base."""
        if self._readings.dark and not self.has_fitted:
            return 0.0
        read = self.checked_values()[: len(self.zone.voltmeters)]
        voltages = [value for value in read if value is not None]
        return min(voltages) / self.zone.ratio if voltages else None

    def checked_values(self) -> Sequence[float | None]:
        """Of the `channels`, as the zone now believes them, and referred as its model is."""
        if self.has_fitted:
            return self._fitting.checked_values.tolist()
        cells = zip(self._readings.value.tolist(), self._readings.deviation.tolist(), strict=True)
        return [value if deviation < inf else None for value, deviation in cells]

    def open(self, blocks: Sequence[Numbers], digests: Sequence[Any]) -> Report:
        """With each child's block and digest."""
        self._is_open = False
        readings = self._readings
        lit = int(readings.lit)
        dark = int(readings.dark)
        busy = readings.busy
        bypassed = False
        cold = self._cold
        for child, digest in enumerate(digests):
            if type(digest) is not Opened:
                return FAILURE
            lit += digest.lit
            dark += digest.dark
            busy |= digest.busy
            bypassed |= digest.bypassed or (digest.busy and readings.is_idle(self.zone.children[child].agent))
            cold |= digest.cold
        try:
            block = self._opening.ascend(self._settings_as_read(), blocks)
        except ArithmeticError:
            return FAILURE
        self._is_open = True
        return Report(block, Opened(lit, dark, busy, bypassed, cold))

    def obey(self, order: Order, above: Numbers) -> list[Numbers]:
        """Finish the last pass with its solution at the top, and set out on the next.

        Returns the solution at each child's top.
        """
        if type(order) is Fit and order.discard == self.zone.bus:
            self._set_aside_culprits()
        below = self._descend(order, above)
        if type(order) is Fit:
            self._fitting.follow(order)
        elif type(order) is Trace:
            if not self.has_fitted:
                self.has_fitted = True
                (self._has_wild_current,) = self._fitting.check()
                self._tracing.start(self._generator_q or 0.0)
            self._tracing.go(order)
        elif type(order) is Weigh and self.has_fitted and not order.keep_landmark:
            self._tracing.landmark.is_kept = False
            if order.landmark is not None:
                self._tracing.keep_as_landmark(order.landmark)
        self._order = order
        return below

    def answer(self, blocks: Sequence[Numbers], digests: Sequence[Any]) -> Report:
        """With each child's block and digest."""
        if not self.is_fitting:
            raise ValueError("an answer was asked for before any order")
        kind: type = Fitted
        if self.has_fitted:
            kind = Traced if type(self._order) is Trace else Weighed
        for digest in digests:
            if type(digest) is not kind:
                return FAILURE
        try:
            if not self.has_fitted:
                return self._fit(blocks, digests)
            if self._limited_buses and not self._knows_reserves():
                return FAILURE
            return self._trace(blocks, digests) if kind is Traced else self._weigh(blocks, digests)
        except ArithmeticError:
            return FAILURE

    def finish(self, whole: bool) -> None:
        """The next sample starts from this one's currents, unless they led nowhere."""
        self._cold = not (whole and self.is_fitting)
        if self._cold:
            self._opening.forget()
            self._fitting.forget_levels()
            self._tracing.landmark.is_kept = False
            self.precedent.nose = None
        else:
            self._remember_currents()
            self._fitting.remember_levels()

    def _settings_as_read(self) -> Floats:
        if not self._controls:
            return self._nominal_settings
        settings = self._nominal_settings.copy()
        for control, channel in self._controls:
            if self._readings.deviation[channel] < inf:
                lowest, highest = SETTING_RANGE[self.zone.parameters[control].kind]
                settings[control] = min(max(self._readings.value[channel], lowest), highest)
        return settings

    def _set_aside_culprits(self) -> None:
        fitting = self._fitting
        if not (self.is_fitting and fitting.has_residuals):
            return
        channels = self.channels
        rows = misfits.culprits(fitting.residuals, channels)
        fitting.set_aside(rows)
        found = [SUSPECT_OF[channels[row].quantity] for row in rows if row < len(channels)]
        self._set_aside += found
        # The other flows may share the fault unseen. Where neighbours could check them, none is missed.
        if "power" in found:
            fitting.set_aside(np.flatnonzero(self._meter.is_flow))

    def _descend(self, order: Order, above: Numbers) -> list[Numbers]:
        if self.has_fitted:
            return self._tracing.descend(above)
        if self.is_fitting:
            return self._fitting.descend(above) if type(order) is Fit else self._fitting.finish(above)
        if not self._is_open:
            raise ValueError("an order came before the zone had opened")
        below = self._opening.descend(above)
        self._fitting.start()
        self.is_fitting = True
        return below

    def _knows_reserves(self) -> bool:
        """Only the generator at the meter's own bus can have its output read."""
        return all(bus == self.zone.bus and self._generator_q is not None for bus in self._limited_buses)

    def _fit(self, blocks: Sequence[Numbers], below: Sequence[Fitted]) -> Report:
        fitting = self._fitting
        block = fitting.ascend(blocks)
        if self._checks and fitting.has_residuals:
            digest = self._misfits.digest(fitting.moved)
        else:
            digest = Fitted(moved=fitting.moved)
        for other in below:
            digest = misfits.joined(digest, other)
        _check_range(digest.moved, digest.voltages.log_sum, digest.powers.log_sum, digest.squares)
        if digest.worst:
            _check_range(digest.worst.gain, digest.worst.freedom)
        return Report(block, digest)

    def _trace(self, blocks: Sequence[Numbers], below: Sequence[Traced]) -> Report:
        block, digest = self._tracing.ascend(blocks, below)
        self._weakest = digest.weakest
        sag = digest.weakest.value if digest.weakest else 0.0
        _check_range(digest.index_sum, digest.moved, digest.speed, sag)
        if digest.strain:
            _check_range(*astuple(digest.strain))
        is_fitted_state = type(self._order) is Trace and self._order.frozen
        if is_fitted_state and (recalled := self.precedent.recall(below)):
            _check_range(recalled.variance, recalled.credit, *astuple(recalled.strain))
            digest = replace(digest, recalled=recalled)
        return Report(block, digest)

    def _weigh(self, sides: Sequence[Numbers], below: Sequence[Weighed]) -> Report:
        gradient, scale = self._tracing.gradient()
        self.precedent.nose = None
        if type(self._order) is Weigh and self._order.nose is not None:
            self.precedent.keep(self._order.nose, self._weakest, gradient)
        side, variance, credit = self._fitting.weigh(gradient, sides)
        for other in below:
            variance += other.variance
            scale += other.scale
            credit += other.credit
        _check_range(variance, scale, credit)
        return Report(side, Weighed(variance, scale, credit))


def _check_range(*figures: float) -> None:
    """A message must be able to carry them."""
    if not hypot(*figures) < LARGEST:  # false for NaN too
        raise OverflowError
