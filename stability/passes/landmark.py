"""A point just before the nose, kept from an earlier sample so that later ones can go straight there.

The level of the load changes from sample to sample, but its pattern often does not, and then the voltages
near the nose stay where they were. `shortcut` has the conditions on which that counts.
"""

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.zones.orders import Strain
from voltswarm.stability.passes.elimination.dense import dot
from voltswarm.stability.passes.equations import Equations, State


class Landmark:
    """One zone's part. `fitted` holds each sample's powers and settings."""

    def __init__(self, equations: Equations, fitted: State) -> None:
        self.is_kept = False
        # Of the slots from no load. Unlike the slots themselves, a tap hardly changes it.
        self.departure = np.zeros(equations.size, complex)
        self.tangent = np.zeros(equations.size, complex)
        self._gradient = gradient = equations.new_gradient()
        powers = 2 * len(fitted.power)
        self._by_power = gradient[:powers]
        self._of_powers = dot.bound(gradient, fitted.power.view(float), 0, powers)
        self._of_settings = dot.bound(gradient[powers:], fitted.settings, 0, len(gradient) - powers)
        self._of_its_powers = 0.0
        self._of_its_settings = 0.0

    def keep(self, departure: Complexes, tangent: Complexes, gradient: Floats, multiple: float) -> None:
        """Of a point of the present sample's curve."""
        self.is_kept = True
        self.departure[:] = departure
        self.tangent[:] = tangent
        self._gradient[:] = gradient
        self._of_its_powers = self._of_powers()
        self._of_its_settings = self._of_settings()
        self._by_power /= multiple

    def strain(self) -> Strain | None:
        if not self.is_kept:
            return None
        return Strain(self._of_its_powers, self._of_powers(), self._of_settings() - self._of_its_settings)


def joined(first: Strain | None, second: Strain | None) -> Strain | None:
    if first is None or second is None:
        return None
    return Strain(
        at_landmark=first.at_landmark + second.at_landmark,
        present=first.present + second.present,
        of_settings=first.of_settings + second.of_settings,
    )
