"""The coordinator: a state machine that turns telemetry into findings, with no I/O and no clock.

Each agent hears only its neighbours. The coordinator hears every bus, and gives a second opinion from the
whole feeder. Its caller hands it each message on arrival, and closes each sample when the next one begins.
So the same code runs in a simulation and on a live broker.

The work has two halves. The bookkeeping is the same for every feeder: `samples` files the messages, and this
module reports who was late or missing and puts the findings together. All that depends on the electrical
model is behind an `Assessor`: the layout of the readings, the state estimate, the checks and the verdict.
Another kind of feeder needs another assessor, chosen in `Coordinator.__init__`, and nothing else here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from voltswarm.broker.messages import Estimate, Suspect, Telemetry
from voltswarm.central.assessment import Assessment, Assessor
from voltswarm.central.balanced.assessor import BalancedAssessor
from voltswarm.central.samples import Arrivals
from voltswarm.central.settings import Settings
from voltswarm.central.zones.assessor import ZoneAssessor
from voltswarm.estimation.zones.partition import Metering, Partition, layout_for_zones, partition_of
from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Findings:
    """What the coordinator makes of one sample. Buses go by their ids as text."""

    columns: dict[str, float | int | str | None]  # of the timeline; None where not run or unknown
    suspects: tuple[Suspect, ...]
    late: tuple[str, ...]  # telemetry for an earlier sample came after that had closed
    missing: tuple[str, ...]  # no telemetry for this sample
    unobservable: tuple[str, ...]
    voltage: Floats | None  # magnitudes by bus position; NaN where unobservable
    phases: Floats | None  # the same by bus and phase, on a three-phase feeder
    estimates: dict[str, Estimate]  # the newest from each agent


class Coordinator:
    """Monitors a whole feeder from its telemetry, one sample at a time.

    `grid` is the coordinator's model of the feeder, which may differ from the real one. `partition` has its
    zones, with their generating units and contingencies. By default each bus is a zone, and there are none.
    Unless `zoned`, the feeder must be balanced, with a meter at every bus, and a quick fit comes first.

    `dropped` counts unusable messages by reason, and `notices` says which checks were skipped or failed, and
    where the model is found to be wrong. For example::

        coordinator = Coordinator(grid, settings)
        for message in telemetry:
            coordinator.receive(message, now=0.0)
        verdict = coordinator.close(0).columns["central_state"]
    """

    def __init__(
        self, grid: Grid, settings: Settings, partition: Partition | None = None, *, zoned: bool = False
    ) -> None:
        if partition is None:
            metering = Metering(range(grid.size), reactive_limits=settings.reactive_limits)
            partition = partition_of(layout_for_zones(feeder_of(grid)), metering)
        self.notices: list[str] = []
        self._noticed_topics: set[str] = set()
        self._metered = np.isin(np.arange(grid.size), list(partition.zones))
        kind = ZoneAssessor if zoned else BalancedAssessor
        self._assessor: Assessor[Any] = kind(partition, settings, self._notify)
        self._collector = self._assessor.collector
        self.dropped = self._collector.dropped

    def receive(self, message: Telemetry | Estimate, now: float) -> None:
        """Take a message that arrives at `now`, in seconds of scenario time."""
        self._collector.receive(message, now)

    def close(self, sample: int) -> Findings:
        """Judge a sample by what has arrived. Samples close in rising order; skipped ones are forgotten."""
        snapshot = self._collector.close(sample)
        assessment = self._assessor.assess(sample, snapshot)
        return self._findings(snapshot.arrivals, assessment)

    def _findings(self, arrivals: Arrivals, assessment: Assessment) -> Findings:
        late = self._names(arrivals.late)
        missing = self._names(self._metered & ~arrivals.heard)
        unobservable = self._names(assessment.unobservable)
        verdict = assessment.verdict
        if verdict == "safe" and assessment.columns.get("unsolvable_fraction"):
            verdict = "unknown"
        columns: dict[str, float | int | str | None] = {
            "snapshot_coverage": float(arrivals.heard[self._metered].mean()),
            "late_parts": len(late),
            "missing_parts": len(missing),
            "unobservable_buses": len(unobservable),
            **dict.fromkeys(self._assessor.columns),  # every sample has every column, if only as None
            **assessment.columns,
            "central_state": verdict,
        }
        voltage = None
        if not assessment.unobservable.all():
            voltage = np.where(assessment.unobservable, np.nan, assessment.voltage)
        return Findings(
            columns=columns,
            suspects=assessment.suspects,
            late=late,
            missing=missing,
            unobservable=unobservable,
            voltage=voltage,
            phases=assessment.phases,
            estimates=arrivals.estimates,
        )

    def _names(self, buses: Mask) -> tuple[str, ...]:
        return tuple(self._collector.names[bus] for bus in np.flatnonzero(buses).tolist())

    def _notify(self, topic: str, notice: str) -> None:
        """Keep only the first notice on a topic, or a failing check would add one at every sample."""
        if topic not in self._noticed_topics:
            self._noticed_topics.add(topic)
            self.notices.append(notice)
