"""The verdict on a feeder that is cut into zones.

The state estimate, its bad-data detection and the loading are those of estimation/, worked out in one
process on whatever telemetry has arrived. The model's nominal loads stand in for readings that no meter
takes, and for those that are lost or frozen.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from voltswarm.broker.messages import Telemetry, channels_of
from voltswarm.central.assessment import Assessment
from voltswarm.central.checks import CHECK_COLUMNS, CHECKS, Schedule
from voltswarm.central.liveness import FreezeWatch
from voltswarm.central.samples import Arrivals, SampleBook
from voltswarm.central.settings import Settings
from voltswarm.central.units import Units
from voltswarm.central.zones.checks import THREE_PHASE_CHECKS, balanced_point
from voltswarm.central.zones.thorough import Thorough
from voltswarm.central.zones.unusable import ReadingFilter
from voltswarm.estimation.zones.partition import Partition
from voltswarm.estimation.zones.zone import Channel


@dataclass(frozen=True, eq=False)
class ZoneSnapshot:
    arrivals: Arrivals
    values: dict[str, dict[Channel, float]]  # by the meter's bus


class _Sheet:
    def __init__(self) -> None:
        self._values: dict[str, dict[Channel, float]] = {}

    def enter(self, bus: int, message: Telemetry) -> None:
        self._values[message.bus] = channels_of(message)

    def snapshot(self, arrivals: Arrivals) -> ZoneSnapshot:
        return ZoneSnapshot(arrivals=arrivals, values=self._values)


class _Collector(SampleBook[ZoneSnapshot]):
    def blank_sheet(self) -> _Sheet:
        return _Sheet()


class ZoneAssessor:
    """It calls `notify(topic, notice)` with what the user should know."""

    columns = ("chi2_ratio", *CHECK_COLUMNS)

    def __init__(self, partition: Partition, settings: Settings, notify: Callable[[str, str], None]) -> None:
        grid = partition.layout.feeder.grid
        self._buses = grid.size
        self._three_phase = grid.circuit is not None
        self._freezes = FreezeWatch(settings)
        self._thorough = Thorough(partition, settings, notify)
        nominal_power = float(np.abs(grid.load).sum() + np.abs(grid.generation).sum())
        self._filter = ReadingFilter(self._thorough.channels, nominal_power)
        self._units = Units(partition)
        self._detection = settings.detection
        self._schedule = Schedule(grid, settings, notify, THREE_PHASE_CHECKS if self._three_phase else CHECKS)
        self.collector = _Collector(grid.bus_ids, settings.sample_period)

    def assess(self, sample: int, snapshot: ZoneSnapshot) -> Assessment:
        values, unusable = self._filter.usable(snapshot.values)
        values = self._freezes.alive(sample, values)
        outcome = self._thorough.judge(sample, values)
        suspects = outcome.suspects
        if self._detection and not outcome.conclusion.collapsed:
            suspects = tuple(dict.fromkeys([*unusable, *suspects]))
        point = outcome.point
        columns = {"chi2_ratio": outcome.conclusion.worst_residual}
        if outcome.conclusion.collapsed:
            columns |= self._schedule.collapsed()
        elif point:
            point = replace(point, weather=self._units.weather(values))
            columns |= self._schedule.run(point if self._three_phase else balanced_point(point))
        return Assessment(
            verdict=outcome.verdict,
            voltage=point.bus_voltages() if point else np.full(self._buses, np.nan),
            unobservable=np.full(self._buses, point is None),
            columns=columns,
            phases=point.layout.by_bus_and_phase(point.voltage) if point and self._three_phase else None,
            suspects=self._freezes.with_frozen(suspects),
        )
