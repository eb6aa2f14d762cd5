"""The verdict on a balanced feeder, in which one phase stands for all three.

A feeder that has gone dark has no state to estimate, and is critical. Otherwise frozen readings are left out,
and the rest are fitted by least squares, which is quick but takes the line data and the declared noise on
trust. There are three outcomes:

| the fit | state and suspects from | verdict from |
|---|---|---|
| has every reading, and the voltage drops bear it out | the fit | the fit |
| is borne out without a few sensors that are missing or wrong | the fit | the passes, without those |
| is not borne out | the passes | the passes, on all readings |

The passes are those of the agents. They also fit each line's impedance and the level of the noise. And they
trace the curve after each contingency, so the fit's "safe" stands only if certificates rule out all of those.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import isfinite

import numpy as np

from voltswarm.broker.messages import State, channels_of
from voltswarm.central.assessment import Assessment
from voltswarm.central.balanced.channels import ChannelMap
from voltswarm.central.balanced.contingencies import ContingencyScreen
from voltswarm.central.balanced.drops import DropTest
from voltswarm.central.balanced.outage import OutageWatch
from voltswarm.central.balanced.snapshots import Collector, Snapshot
from voltswarm.central.balanced.verdict import earned_verdict, verdict_on
from voltswarm.central.balanced.wls.estimator import Estimator
from voltswarm.central.checks import CHECK_COLUMNS, OperatingPoint, Schedule
from voltswarm.central.liveness import FreezeWatch, Values
from voltswarm.central.readings import COLUMNS, VOLTAGE, tree_of
from voltswarm.central.settings import Settings
from voltswarm.central.state import GridState
from voltswarm.central.units import Units
from voltswarm.central.zones.checks import balanced_point
from voltswarm.central.zones.thorough import Outcome, Thorough
from voltswarm.estimation.verdict import bounds_around
from voltswarm.estimation.zones.partition import Partition
from voltswarm.grid.arrays import Floats

_MOST_UNOBSERVABLE = 0.25  # the share of the buses past which a state is not worth checking
_OF_DEVICES = {"output_p", "output_q", "output_most", "time_of_day"}


class BalancedAssessor:
    """The `Assessor` of a balanced grid. It calls `notify(topic, notice)` with what the user should know."""

    columns = ("chi2_ratio", *CHECK_COLUMNS)

    def __init__(self, partition: Partition, settings: Settings, notify: Callable[[str, str], None]) -> None:
        self._settings = settings
        self._notify = notify
        self._partition = partition
        self._feeder = partition.layout.feeder
        grid = self._feeder.grid
        tree = tree_of(
            self._feeder,
            noise_voltage=settings.noise_voltage,
            noise_power=settings.noise_power,
            noise_current=settings.noise_current,
        )
        self.collector = Collector(self._feeder, settings.sample_period)
        self._estimator = Estimator(self._feeder, tree)
        self._outages = OutageWatch(tree)
        self._freezes = FreezeWatch(settings)
        self._last_read = np.full((grid.size, COLUMNS), np.nan)
        self._drops = DropTest(tree, settings.allowed_noise)
        self._schedule = Schedule(grid, settings, notify)
        self._units = Units(partition)
        self._contingencies = ContingencyScreen(partition, self._units)
        self._device_freezes = FreezeWatch(settings)
        self._devices: Values = {}  # what they report in the sample at hand

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self._feeder)

    @cached_property
    def _thorough(self) -> Thorough:
        return Thorough(self._partition, self._settings, self._notify)

    def assess(self, sample: int, snapshot: Snapshot) -> Assessment:
        # Wild readings may overflow. No warning is needed, because values that are not finite are left out.
        with np.errstate(all="ignore"):
            snapshot = self._alive(sample, snapshot)
            self._devices = self._device_freezes.alive(sample, self._device_values(snapshot))
            if self._outages.has_collapsed(snapshot.readings):
                return self._assess_collapsed(snapshot)
            if self._settings.detection:
                assessment = self._assess_checked(sample, snapshot)
            else:
                assessment = self._assess_as_read(sample, snapshot)
            verdict = assessment.verdict
            if verdict == "safe" and self._has_blind_spot(assessment, snapshot):
                verdict = "unknown"
        return replace(assessment, verdict=verdict, suspects=self._freezes.with_frozen(assessment.suspects))

    def _alive(self, sample: int, snapshot: Snapshot) -> Snapshot:
        """One comparison of arrays spares the meters' own watches in nearly every healthy sample."""
        readings = snapshot.readings
        earlier = self._last_read
        self._last_read = np.where(np.isnan(readings), earlier, readings)
        if not (self._freezes.active and ((readings == earlier) & (readings != 0)).any()):
            self._freezes.skip()
            return snapshot
        if self._freezes.is_behind:
            self._freezes.alive(sample - 1, self._channels.values(snapshot, earlier))
        self._freezes.alive(sample, self._channels.values(snapshot, readings))
        repeated = self._channels.mask(self._freezes.repeated)
        return replace(snapshot, readings=np.where(repeated, np.nan, readings))

    def _device_values(self, snapshot: Snapshot) -> Values:
        with_units = {zone.bus for zone in self._units.zones}
        return {
            message.bus: {
                channel: value
                for channel, value in channels_of(message).items()
                if channel.quantity in _OF_DEVICES and isfinite(value)
            }
            for message in snapshot.of_devices
            if message.outputs or message.bus in with_units
        }

    def _point(self, sample: int, state: GridState) -> OperatingPoint:
        return OperatingPoint(sample, state, self._units.weather(self._devices))

    def _by_passes(self, sample: int, snapshot: Snapshot, readings: Floats, discards: int = 0) -> Outcome:
        values = self._channels.values(snapshot, readings)
        joined = {bus: {**read, **self._devices.get(bus, {})} for bus, read in values.items()}
        return self._thorough.judge(sample, joined, discards)

    def _is_secure(self, point: OperatingPoint, deviation: float = 0.0, misfit: float = 0.0) -> bool:
        """Whether no contingency can warn or rule out "safe". The doubts are shares of the loading."""
        _, critical = self._settings.limits
        limit = min(critical, 1 / bounds_around(1.0, deviation, misfit).high)
        limit /= bounds_around(1.0, self._settings.noise_power).high
        return self._contingencies.proves_below(limit, point, self._devices)

    def _has_blind_spot(self, assessment: Assessment, snapshot: Snapshot) -> bool:
        return bool(assessment.unobservable.any()) or self._outages.may_be_cut_off(snapshot.readings)

    def _assess_collapsed(self, snapshot: Snapshot) -> Assessment:
        voltage = snapshot.readings[:, VOLTAGE] / np.abs(self._feeder.ratio)
        return Assessment(
            verdict="critical",
            voltage=voltage,
            unobservable=~np.isfinite(voltage),
            columns=self._schedule.collapsed(),
        )

    def _assess_as_read(self, sample: int, snapshot: Snapshot) -> Assessment:
        point = self._point(sample, self._estimator.take_as_read(snapshot))
        verdict: State = "unknown"
        if _is_worth_checking(point.state):
            verdict = verdict_on(point, snapshot.generator_q, self._settings)
        if verdict == "safe" and not point.state.complete:
            verdict = "unknown"
        if verdict == "safe" and not self._is_secure(point):
            verdict = self._by_passes(sample, snapshot, snapshot.readings).verdict
        return self._assessment(point, verdict)

    def _assess_checked(self, sample: int, snapshot: Snapshot) -> Assessment:
        state, rejected, placed = self._estimator.estimate(snapshot)
        point = self._point(sample, state)
        if not placed:
            return self._assess_afresh(point, snapshot)
        kept = self._estimator.plausible(np.where(rejected, np.nan, snapshot.readings))
        drops = self._drops.judge(sample, state, kept)
        if not drops.borne_out:
            return self._assess_afresh(point, snapshot)

        verdict = None
        if state.complete and not (state.suspects or state.unobservable.any() or self._freezes.repeated):
            verdict = earned_verdict(point, drops, snapshot.generator_q, self._settings)
        if verdict == "safe" and not self._is_secure(point, drops.deviation, drops.misfit):
            verdict = None
        if verdict is None:
            discards = len({suspect.bus for suspect in state.suspects})
            verdict = self._by_passes(sample, snapshot, kept, discards).verdict
        return self._assessment(point, verdict)

    def _assess_afresh(self, quick: OperatingPoint, snapshot: Snapshot) -> Assessment:
        """The quick fit may have blamed sound sensors for the model's faults. It stands as a last resort."""
        outcome = self._by_passes(quick.sample, snapshot, snapshot.readings)
        unexplained = outcome.verdict == "unknown" and not outcome.suspects
        if outcome.point is None or unexplained:
            return self._assessment(quick, outcome.verdict)
        state = replace(
            balanced_point(outcome.point).state,
            unobservable=self._estimator.left_open(snapshot),
            suspects=tuple(dict.fromkeys([*self._estimator.unusable(snapshot), *outcome.suspects])),
            chi2_ratio=quick.state.chi2_ratio,
        )
        return self._assessment(self._point(quick.sample, state), outcome.verdict)

    def _assessment(self, point: OperatingPoint, verdict: State) -> Assessment:
        state = point.state
        columns = {"chi2_ratio": state.chi2_ratio}
        if _is_worth_checking(state):
            columns |= self._schedule.run(point)
        return Assessment(
            verdict=verdict,
            voltage=state.voltage,
            unobservable=state.unobservable,
            columns=columns,
            suspects=state.suspects,
        )


def _is_worth_checking(state: GridState) -> bool:
    return bool(state.unobservable.mean() <= _MOST_UNOBSERVABLE and np.isfinite(state.values).all())
