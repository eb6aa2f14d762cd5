"""From a wall clock to real time, across daylight saving. Times are seconds since 1970 on their own clock.

pandas' `tz_localize` gives up where the repeated hour has a row only once, or rows are stamped at their end.
"""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.readers.profiles.dates import parse_stamp
from voltswarm.readers.values import DAY

EPOCH = datetime(1970, 1, 1)

# One zone for each widespread rule of when the clocks change.
_COMMON_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def find_zone(name: str, source: str) -> tzinfo:
    """An IANA zone in any letter case, or a fixed offset such as "+01:00" or "UTC+1"."""
    if name.strip().upper() in ("UTC", "GMT"):
        return UTC
    zones = {zone.lower(): zone for zone in available_timezones()}
    if known := zones.get(name.strip().lower().replace(" ", "_")):
        return ZoneInfo(known)
    stamp = parse_stamp(f"00:00:00 {name}")
    if stamp and stamp.offset is not None:
        return timezone(timedelta(seconds=stamp.offset))
    nearest = suggestion(name, sorted(zones.values())) or '; use a name such as "Europe/Berlin"'
    raise InputError(f"{source}: unknown timezone '{name}'{nearest}")


class SpareRows(NamedTuple):
    """Rows that may stand for no time at all."""

    empty: Mask
    copies: Mask  # of an earlier row


def real_times(wall: Floats, zone: tzinfo, spare: SpareRows) -> tuple[Floats, Mask]:
    """UTC for each reading of a forward-running wall clock, or NaN for a time that the zone skips.

    Also says which rows count. An empty row in the skipped hour does not, and a copy does only in the
    repeated hour, where equal values are no mistake.
    """
    kept = np.ones(len(wall), bool)
    for row in np.flatnonzero(spare.empty | spare.copies):
        gained = _offset(wall[row], zone) - _offset(wall[row], zone, fold=1)
        kept[row] = gained > 0 or (gained == 0 and not spare.copies[row])
    # A meter that stamps the end of each interval writes the moment of the change on the old clock.
    readings = [wall[kept] - _offsets(wall[kept] - lag, zone) for lag in (0, 1e-3)]
    real = np.full(len(wall), np.nan)
    real[kept] = min(readings, key=_irregularities)
    return real, kept


def guess_zone(wall: Floats, spare: SpareRows) -> str | None:
    """A zone whose clock changes explain every repeated time, and more of the skipped ones than chance."""

    def oddities(times: Floats, kept: Mask) -> float:
        copies = np.sum(spare.copies & ~kept)
        return _irregularities(times[kept]) + copies + np.sum(spare.empty & kept)

    unexplained = oddities(wall, ~spare.copies)
    for name in _COMMON_RULES if unexplained else ():
        real, kept = real_times(wall, ZoneInfo(name), spare)
        if kept.any() and (np.diff(np.sort(real[kept])) > 0).all() and oddities(real, kept) < unexplained:
            return name
    return None


def wall_times(real: Floats, zone: tzinfo) -> Floats:
    """What the zone's clocks show at these times in UTC."""
    import pandas as pd  # slow to import

    whole = pd.DatetimeIndex(real.astype("datetime64[s]"), tz="UTC")
    return whole.tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]").astype(float) + real % 1


def usual_step(times: Floats) -> float | None:
    """The step of a regular series with gaps or jitter; None for a series of freely spaced points."""
    steps = np.diff(times)
    steps = np.sort(steps[steps > 0])
    if not steps.size:
        return None
    median = float(steps[(len(steps) - 1) // 2])
    return median if 2 * np.sum(np.abs(steps - median) <= 0.2 * median) >= len(steps) else None


def _irregularities(times: Floats) -> float:
    if np.isnan(times).any():
        return np.inf
    ordered = np.sort(times)
    steps, step = np.diff(ordered), usual_step(ordered)
    return int(np.sum(steps == 0) + (np.sum(steps > 1.5 * step) if step else 0))


def _offsets(wall: Floats, zone: tzinfo) -> Floats:
    days, day_of_row = np.unique(wall // DAY, return_inverse=True)
    before, after = (np.array([_offset((day + shift) * DAY, zone) for day in days]) for shift in (-1, 2))
    offsets = before[day_of_row]
    latest, turned_back = -np.inf, False
    for row in np.flatnonzero((before != after)[day_of_row]):
        first, second = _offset(wall[row], zone), _offset(wall[row], zone, fold=1)
        turned_back = first > second and (turned_back or wall[row] < latest)
        offsets[row] = np.nan if first < second else second if turned_back or wall[row] == latest else first
        latest = max(latest, wall[row])
    return offsets


def _offset(wall: float, zone: tzinfo, fold: int = 0) -> float:
    offset = zone.utcoffset((EPOCH + timedelta(seconds=wall)).replace(fold=fold))
    return offset.total_seconds() if offset else 0.0
