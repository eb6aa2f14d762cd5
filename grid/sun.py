"""The output of a solar plant under a clear sky."""

from math import pi, sin

_DAY = 86_400


def clear_sky(time_of_day: float, sunrise: float, sunset: float) -> float:
    """A fixed panel's output, as a share of its peak. Times are in seconds after midnight."""
    daylight = (time_of_day % _DAY - sunrise) / (sunset - sunrise)
    return sin(pi * daylight) ** 1.5 if 0 < daylight < 1 else 0.0
