"""From a snapshot to the state that the checks work on, with what can and cannot be trusted in it."""

from dataclasses import dataclass

import numpy as np

from voltswarm.broker.messages import Suspect
from voltswarm.central.bad_data import Cleaner, is_consistent
from voltswarm.central.observability import unobservable
from voltswarm.central.readings import CURRENT, LINE_P, LINE_Q, QUANTITIES, VOLTAGE, Mask, P, Q, Tree
from voltswarm.central.snapshots import Snapshot
from voltswarm.central.wls import fit
from voltswarm.grid.feeder import Feeder, LineFlows
from voltswarm.grid.model import Complexes, Floats

PLAUSIBLE_VOLTAGE = (0.1, 2.0)
_LARGEST_POWER = 1e6  # times the busiest line's nominal flow
_MOST_SUSPECT_SHARE = 0.25  # of the buses; past it the readings that remain may be the wrong ones


@dataclass(frozen=True, eq=False)
class GridState:
    """`values` are laid out like readings, with a guess wherever the readings leave them open."""

    feeder: Feeder
    values: Floats
    voltage_error: Floats  # the standard deviation of each referred voltage
    unobservable: Mask
    trusted: bool  # no reading is lacking, and none that disagrees is left in
    suspects: tuple[Suspect, ...] = ()
    chi2_ratio: float | None = None

    @property
    def voltage(self) -> Floats:
        """Magnitudes in each bus's own per unit."""
        return self.values[:, VOLTAGE] / np.abs(self.feeder.ratio)

    @property
    def injection(self) -> Complexes:
        return -(self.values[:, P] + 1j * self.values[:, Q])

    @property
    def flows(self) -> LineFlows:
        fed = self.feeder.parent >= 0
        v = self.values[self.feeder.parent, VOLTAGE] ** 2
        terminal = self.values[:, LINE_P] + 1j * self.values[:, LINE_Q]
        end = self.feeder.end_admittance
        l = self.values[:, CURRENT] ** 2 - 2 * (terminal * end).real + np.abs(end) ** 2 * v
        return LineFlows(*(np.where(fed, part, 0) for part in (v, terminal - end.conj() * v, l)))


class Estimator:
    def __init__(self, feeder: Feeder, tree: Tree) -> None:
        self._feeder, self._tree, self._owners = feeder, tree, tree.owners()
        self._cleaner = Cleaner(tree, feeder.children)

    def estimate(self, snapshot: Snapshot) -> GridState:
        """The least-squares state without the bad readings."""
        final, ratio = self._cleaner.clean(self._plausible(snapshot.readings))
        lacking = self._lacking(snapshot)
        suspects = self._suspects(lacking | (~np.isnan(snapshot.readings) & ~final.used))
        few = len({each.bus for each in suspects}) <= max(1, _MOST_SUSPECT_SHARE * self._tree.size)
        return GridState(
            self._feeder,
            final.fitted,
            np.sqrt(final.variance[:, VOLTAGE]),
            unobservable(self._tree, final.used),
            bool(few and snapshot.heard.all() and not lacking.any() and is_consistent(final)),
            suspects,
            ratio,
        )

    def take_as_read(self, snapshot: Snapshot) -> GridState:
        """Every reading stands, right or wrong. Only the gaps are filled by the fit."""
        read = np.isfinite(snapshot.readings)
        filling = np.zeros_like(snapshot.readings)
        if not read[self._owners >= 0].all():
            filling = fit(self._tree, self._plausible(snapshot.readings)).fitted
        values = np.where(read, snapshot.readings, filling)
        return GridState(
            self._feeder,
            values,
            self._tree.noise[VOLTAGE] * np.abs(values[:, VOLTAGE]),
            unobservable(self._tree, read),
            bool(snapshot.heard.all() and not self._lacking(snapshot).any()),
        )

    def _plausible(self, readings: Floats) -> Floats:
        """Without what no live grid can give."""
        possible = np.abs(readings) < _LARGEST_POWER * self._tree.nominal_flow
        low, high = PLAUSIBLE_VOLTAGE
        possible[:, VOLTAGE] = (low < readings[:, VOLTAGE]) & (readings[:, VOLTAGE] < high)
        possible[:, CURRENT] &= readings[:, CURRENT] >= 0
        return np.where(possible, readings, np.nan)

    def _lacking(self, snapshot: Snapshot) -> Mask:
        """Null values in telemetry that arrived. A kind of sensor that most buses lack is not installed."""
        due = (self._owners >= 0) & snapshot.heard[self._owners]
        null = due & np.isnan(snapshot.readings)
        return null & (2 * null.sum(axis=0) <= due.sum(axis=0))

    def _suspects(self, faulty: Mask) -> tuple[Suspect, ...]:
        found = {
            (bus, quantity)
            for quantity, columns in QUANTITIES.items()
            for bus in self._owners[:, columns][faulty[:, columns]].tolist()
        }
        return tuple(Suspect(str(self._feeder.grid.bus_ids[bus]), what) for bus, what in sorted(found))
