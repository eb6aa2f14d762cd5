"""The verdict on a balanced feeder, in which one phase stands for all three.

A feeder that has gone dark has no state to estimate, and is critical. Otherwise frozen readings are left out,
and the rest are fitted by least squares, which is quick but takes the line data and the declared noise on
trust. There are three outcomes:

| the fit | state and suspects from | verdict from |
|---|---|---|
| has every reading, and the voltage drops bear it out | the fit | the fit |
| is borne out without a few sensors that are missing or wrong | the fit | the passes, without those |
| is not borne out | the passes | the passes, on all readings |

The passes are those of the agents. They also fit each line's impedance and the level of the noise.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from voltswarm.broker.messages import State
from voltswarm.central.assessment import Assessment
from voltswarm.central.balanced.channels import ChannelMap
from voltswarm.central.balanced.drops import DropTest
from voltswarm.central.balanced.outage import OutageWatch
from voltswarm.central.balanced.snapshots import Collector, Snapshot
from voltswarm.central.balanced.verdict import earned_verdict, verdict_on
from voltswarm.central.balanced.wls.estimator import Estimator
from voltswarm.central.checks import CHECK_COLUMNS, OperatingPoint, Schedule
from voltswarm.central.liveness import FreezeWatch
from voltswarm.central.readings import COLUMNS, VOLTAGE, tree_of
from voltswarm.central.settings import Settings
from voltswarm.central.state import GridState
from voltswarm.central.zones.checks import balanced_point
from voltswarm.central.zones.thorough import Thorough
from voltswarm.estimation.zones.partition import Metering, layout_for_zones, partition_of
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid

_MOST_UNOBSERVABLE = 0.25  # the share of the buses past which a state is not worth checking


class BalancedAssessor:
    """The `Assessor` of a balanced grid. It calls `notify(topic, notice)` with what the user should know."""

    columns = ("chi2_ratio", *CHECK_COLUMNS)

    def __init__(self, grid: Grid, settings: Settings, notify: Callable[[str, str], None]) -> None:
        self._settings = settings
        self._notify = notify
        self._feeder = feeder_of(grid)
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

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self._feeder)

    @cached_property
    def _thorough(self) -> Thorough:
        metering = Metering(range(self._feeder.grid.size), reactive_limits=self._settings.reactive_limits)
        return Thorough(partition_of(layout_for_zones(self._feeder), metering), self._settings, self._notify)

    def assess(self, sample: int, snapshot: Snapshot) -> Assessment:
        # Wild readings may overflow. No warning is needed, because values that are not finite are left out.
        with np.errstate(all="ignore"):
            snapshot = self._alive(sample, snapshot)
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
        point = OperatingPoint(sample=sample, state=self._estimator.take_as_read(snapshot))
        verdict: State = "unknown"
        if _is_worth_checking(point.state):
            verdict = verdict_on(point, snapshot.generator_q, self._settings)
        if verdict == "safe" and not point.state.complete:
            verdict = "unknown"
        return self._assessment(point, verdict)

    def _assess_checked(self, sample: int, snapshot: Snapshot) -> Assessment:
        state, rejected, placed = self._estimator.estimate(snapshot)
        point = OperatingPoint(sample=sample, state=state)
        if not placed:
            return self._assess_afresh(point, snapshot)
        kept = self._estimator.plausible(np.where(rejected, np.nan, snapshot.readings))
        drops = self._drops.judge(sample, state, kept)
        if not drops.borne_out:
            return self._assess_afresh(point, snapshot)

        verdict = None
        if state.complete and not (state.suspects or state.unobservable.any() or self._freezes.repeated):
            verdict = earned_verdict(point, drops, snapshot.generator_q, self._settings)
        if verdict is None:
            discards = len({suspect.bus for suspect in state.suspects})
            verdict = self._thorough.judge(sample, self._channels.values(snapshot, kept), discards).verdict
        return self._assessment(point, verdict)

    def _assess_afresh(self, quick: OperatingPoint, snapshot: Snapshot) -> Assessment:
        """The quick fit may have blamed sound sensors for the model's faults. It stands as a last resort."""
        outcome = self._thorough.judge(quick.sample, self._channels.values(snapshot, snapshot.readings))
        unexplained = outcome.verdict == "unknown" and not outcome.suspects
        if outcome.point is None or unexplained:
            return self._assessment(quick, outcome.verdict)
        state = replace(
            balanced_point(outcome.point).state,
            unobservable=self._estimator.left_open(snapshot),
            suspects=tuple(dict.fromkeys([*self._estimator.unusable(snapshot), *outcome.suspects])),
            chi2_ratio=quick.state.chi2_ratio,
        )
        return self._assessment(OperatingPoint(sample=quick.sample, state=state), outcome.verdict)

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
