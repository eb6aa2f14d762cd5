"""The coordinator: a state machine that turns telemetry into findings, with no I/O and no clock."""

from dataclasses import dataclass

import numpy as np

from voltswarm.broker.messages import Estimate, State, Suspect, Telemetry
from voltswarm.central.checks import CHECK_COLUMNS, OperatingPoint, Schedule
from voltswarm.central.estimator import Estimator
from voltswarm.central.outage import OutageWatch
from voltswarm.central.readings import VOLTAGE, Mask, tree_of
from voltswarm.central.settings import Settings
from voltswarm.central.snapshots import Collector, Snapshot
from voltswarm.central.stress import stress
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import Floats, Grid

_MOST_GUESSED = 0.25  # the share of unobservable buses past which a state is not worth checking


@dataclass(frozen=True, eq=False)
class Findings:
    """What the coordinator makes of one sample. Buses go by their ids as text."""

    columns: dict[str, float | int | str | None]  # of the timeline; None where not run or unknown
    suspects: tuple[Suspect, ...]
    late: tuple[str, ...]  # telemetry for an earlier sample came after that had closed
    missing: tuple[str, ...]  # no telemetry for this sample
    unobservable: tuple[str, ...]
    voltage: Floats | None  # magnitudes by bus position; NaN where unobservable
    estimates: dict[str, Estimate]  # the newest from each agent


@dataclass(frozen=True, eq=False)
class _Assessment:
    verdict: State
    voltage: Floats
    unobservable: Mask
    columns: dict[str, float | None]
    suspects: tuple[Suspect, ...] = ()


class Coordinator:
    """Give it messages as they arrive, and close each sample when the next one begins."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self._settings, self._feeder = settings, feeder_of(grid)
        tree = tree_of(self._feeder, settings.noise_voltage, settings.noise_power, settings.noise_current)
        self._collector = Collector(self._feeder, settings.sample_period)
        self._estimator, self._outages = Estimator(self._feeder, tree), OutageWatch(tree)
        self.dropped = self._collector.dropped
        self.notices: list[str] = []
        self._noticed: set[str] = set()
        self._schedule = Schedule(grid, settings, self._notify)

    def receive(self, message: Telemetry | Estimate, now: float) -> None:
        """A message that cannot be used is counted in `dropped`, by its reason."""
        self._collector.receive(message, now)

    def close(self, sample: int) -> Findings:
        """Samples close in rising order. Those that are skipped are forgotten."""
        snapshot = self._collector.close(sample)
        # Wild readings may overflow, and what is not finite is left out below.
        with np.errstate(all="ignore"):
            collapsed = self._outages.has_collapsed(snapshot.readings)
            found = self._in_collapse(snapshot) if collapsed else self._assess(sample, snapshot)
        late, missing, unobservable = map(self._names, (snapshot.late, ~snapshot.heard, found.unobservable))
        columns: dict[str, float | int | str | None] = {
            "snapshot_coverage": float(snapshot.heard.mean()),
            "late_parts": len(late),
            "missing_parts": len(missing),
            "unobservable_buses": len(unobservable),
            **dict.fromkeys(("chi2_ratio", *CHECK_COLUMNS)),
            **found.columns,
            "central_state": found.verdict,
        }
        voltage = None if found.unobservable.all() else np.where(found.unobservable, np.nan, found.voltage)
        return Findings(columns, found.suspects, late, missing, unobservable, voltage, snapshot.estimates)

    def _in_collapse(self, snapshot: Snapshot) -> _Assessment:
        voltage = snapshot.readings[:, VOLTAGE] / np.abs(self._feeder.ratio)
        return _Assessment("critical", voltage, ~np.isfinite(voltage), {**self._schedule.collapsed()})

    def _assess(self, sample: int, snapshot: Snapshot) -> _Assessment:
        estimator = self._estimator
        state = estimator.estimate(snapshot) if self._settings.detection else estimator.take_as_read(snapshot)
        columns = {"chi2_ratio": state.chi2_ratio}
        verdict: State = "unknown"
        if state.unobservable.mean() <= _MOST_GUESSED and np.isfinite(state.values).all():
            point = OperatingPoint(sample, state)
            columns |= self._schedule.run(point)
            verdict = stress(point, snapshot.generator_q, self._settings)
        doubtful = (
            not state.trusted or state.unobservable.any() or self._outages.may_be_cut_off(snapshot.readings)
        )
        if verdict == "safe" and doubtful:
            verdict = "unknown"
        return _Assessment(verdict, state.voltage, state.unobservable, columns, state.suspects)

    def _names(self, buses: Mask) -> tuple[str, ...]:
        return tuple(str(self._feeder.grid.bus_ids[bus]) for bus in np.flatnonzero(buses).tolist())

    def _notify(self, topic: str, notice: str) -> None:
        if topic not in self._noticed:
            self._noticed.add(topic)
            self.notices.append(notice)
