"""PV output under a clear sky, and the SimPy process of the clouds that pass over it."""

import numpy as np
import simpy

from voltswarm.grid.arrays import Floats
from voltswarm.grid.sun import clear_sky
from voltswarm.scenarios.drive_schema import Sky
from voltswarm.scenarios.load import Process
from voltswarm.scenarios.profiles import Series

_CLOUD_LASTS = 600.0  # on average
_CROSSING = 240.0  # from a group's first bus to its last


class Sunlight:
    """The output of a group of `count` plants, as shares of their peak."""

    def __init__(
        self,
        env: simpy.Environment,
        settings: Sky,
        count: int,
        series: Series | None,
        clock: float,
        random: np.random.Generator,
    ) -> None:
        self._env, self._settings, self._series, self._clock = env, settings, series, clock
        self._lag = np.linspace(0, _CROSSING, count)
        self._clouds: list[tuple[float, float, float]] = []  # arrival, departure, light let through
        if settings.clouds:
            env.process(self._weather(random))

    def now(self) -> Floats:
        time, series, settings = self._env.now, self._series, self._settings
        if series and series.whole is not None:
            share = series.at(series.whole, time)
        else:
            share = clear_sky(self._clock + time, settings.sunrise, settings.sunset)
        output = np.full(len(self._lag), share)
        for arrival, departure, light in self._clouds:
            output[(arrival + self._lag <= time) & (time < departure + self._lag)] *= light
        return output

    def _weather(self, random: np.random.Generator) -> Process:
        cover = self._settings.clouds
        while True:
            yield self._env.timeout(random.exponential(_CLOUD_LASTS * (1 - cover) / cover))
            now, lasts = self._env.now, random.exponential(_CLOUD_LASTS)
            self._clouds = [cloud for cloud in self._clouds if cloud[1] + _CROSSING > now]
            self._clouds.append((now, now + lasts, random.uniform(0.15, 0.5)))
            yield self._env.timeout(lasts)
