"""Whether the measured voltages fall along the feeder as its flows and line data say.

An error of a few percent in all lines moves each voltage by less than its noise, so a χ² test hardly sees
it. But it moves them all one way, in proportion to their drop from the substation. So the residuals of the
voltages are regressed on the fitted drops. The slope is the share by which those drops are too large.
"""

from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from voltswarm.central.readings import VOLTAGE, Tree
from voltswarm.central.state import GridState
from voltswarm.estimation.drop_slope import SlopeTest
from voltswarm.estimation.zones.zone import Noise
from voltswarm.grid.arrays import Floats

_SLOPE_LIMIT = 3.5  # standard deviations


class Drops(NamedTuple):
    borne_out: bool
    deviation: float  # of the loading, as a share of it
    misfit: float  # the share by which the voltages say that it is too low


class DropTest:
    def __init__(self, tree: Tree, noise: Noise) -> None:
        self._substation = tree.substations()
        self._noise = noise
        self._slopes = SlopeTest(_SLOPE_LIMIT, lasting_limit=_SLOPE_LIMIT)

    def judge(self, sample: int, state: GridState, readings: Floats) -> Drops:
        """`readings` are those that the state was fitted to."""
        noise = self._noise
        fitted = state.values[:, VOLTAGE]
        residual = np.log(readings[:, VOLTAGE] / fitted)
        read = np.isfinite(residual)
        drop = -np.log(fitted[read])
        # Each substation has a voltage of its own, so drops count from the mean of its buses.
        group = self._substation[read]
        drop -= np.bincount(group, drop)[group] / np.bincount(group)[group]
        spread = max(float(drop @ drop), 1e-30)
        slope = float(drop @ residual[read]) / spread
        of_slope = noise.voltage / sqrt(spread)

        lines = self._slopes.judge(sample, slope, of_slope)
        of_source = float(state.voltage_error[state.feeder.grid.slack].max())
        return Drops(
            borne_out=lines.borne_out,
            deviation=hypot(noise.power, 2 * of_source, lines.deviation),
            misfit=lines.misfit,
        )
