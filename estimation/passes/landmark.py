"""A point just before the nose, kept from an earlier sample so that later ones can go straight there.

The level of the load changes from sample to sample, but its pattern often does not, and then the voltages
near the nose stay where they were. `shortcut` has the conditions on which that counts.
"""

import numpy as np

from voltswarm.estimation.passes.equations import Equations, State
from voltswarm.estimation.passes.strain import StrainGauge
from voltswarm.estimation.zones.orders import Strain
from voltswarm.grid.arrays import Complexes, Floats


class Landmark:
    """One zone's part. `fitted` holds each sample's powers and settings."""

    def __init__(self, equations: Equations, fitted: State) -> None:
        self.is_kept = False
        # Of the slots from no load. Unlike the slots themselves, a tap hardly changes it.
        self.departure = np.zeros(equations.size, complex)
        self.tangent = np.zeros(equations.size, complex)
        self._gauge = StrainGauge(equations, fitted)

    def keep(self, departure: Complexes, tangent: Complexes, gradient: Floats, multiple: float) -> None:
        """Of a point of the present sample's curve."""
        self.is_kept = True
        self.departure[:] = departure
        self.tangent[:] = tangent
        self._gauge.set(gradient, multiple)

    def strain(self) -> Strain | None:
        return self._gauge.read() if self.is_kept else None
