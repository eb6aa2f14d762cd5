"""Stepping a feeder in OpenDSS: a moment's powers in, the state that its controls settle in out."""

from functools import cached_property

import numpy as np

from voltswarm.grid.three_phase.layout import Layout
from voltswarm.scenarios.connections import Connections
from voltswarm.scenarios.drive import Drive, Moment
from voltswarm.scenarios.plants.three_phase.simulation import Outcome, Simulation
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology

_SMALLEST_STEP = 0.004  # as a share of a load that could not be taken at once


class Stepper:
    def __init__(self, scenario: Scenario, layout: Layout, connections: Connections, drive: Drive) -> None:
        self._parts = scenario, layout, connections, drive
        self.feeder = Simulation(*self._parts)
        self._topology: Topology | None = None
        self._stiff_topology: Topology | None = None
        self._carried = 0.0  # the size of the last load that had a solution

    def switch(self, topology: Topology) -> None:
        """Later moments must ask nothing of its dark buses."""
        self._topology = topology
        self.feeder.switch(topology)

    def step(self, moment: Moment) -> Outcome:
        """Solve a moment, and let its period pass."""
        outcome = self.attempt(moment)
        if outcome is None:
            return self._asked(moment)
        self.feeder.finish_step()
        return outcome

    def attempt(self, moment: Moment) -> Outcome | None:
        """Solve a moment, if OpenDSS can. Controls move, but no time passes."""
        # A failure restarts the engine, which is often all that a large change of load needs.
        return self._solve(moment, 1.0) or self._solve(moment, 1.0) or self._approach(moment)

    def _solve(self, moment: Moment, share: float) -> Outcome | None:
        outcome = self.feeder.solve(moment, share)
        if outcome is not None:
            self._carried = share * _size(moment)
        return outcome

    def _approach(self, moment: Moment) -> Outcome | None:
        """Raise the load in steps from what was last carried.

        A load that is too much for the present taps may be carried once the regulators have followed.
        """
        size = _size(moment)
        share = self._carried / size if self._carried < size else 0.0
        step = (1 - share) / 2
        while step >= _SMALLEST_STEP:
            trial = min(share + step, 1.0)
            outcome = self._solve(moment, trial)
            if outcome is None:
                step = (trial - share) / 2
            elif trial == 1:
                return outcome
            else:
                share = trial
        return None

    def _asked(self, moment: Moment) -> Outcome:
        stiff = self._stiff
        if self._topology is not None and self._topology is not self._stiff_topology:
            self._stiff_topology = self._topology
            stiff.switch(self._topology)
        stiff.take_storage_from(self.feeder)
        outcome = stiff.solve(moment) or stiff.roughly_asked(moment)
        return outcome._replace(voltage=None, settings=self.feeder.settings_in_collapse())

    @cached_property
    def _stiff(self) -> Simulation:
        return Simulation(*self._parts, stiff=True)


def _size(moment: Moment) -> float:
    """A measure of a moment's load, to compare it with another's."""
    return float(np.abs(moment.own_load) @ moment.phase_factor.mean(axis=1) + moment.charging.sum())
