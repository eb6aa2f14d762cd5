"""Where a profile's rows lie on the clock and the calendar."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, TypeAlias

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.readers.profiles.zones import EPOCH

TimeKind: TypeAlias = Literal["dates", "typical year", "times of day", "elapsed"]


@dataclass(frozen=True, eq=False)
class Timing:
    kind: TimeKind
    wall: Floats  # each row on the file's clock: seconds since 1970, or without dates since a midnight
    utc: Floats | None = None  # each row in real seconds since 1970, where the zone is known
    zone: str | None = None  # the name of that clock; "UTC" only where no local one is known

    @property
    def has_dates(self) -> bool:
        return self.kind in ("dates", "typical year")

    def at(self, wanted: Floats, times: Floats) -> "Timing":
        """At other elapsed times than the rows' own `times`, as for rows that were filled in."""
        before = np.searchsorted(times, wanted, "right") - 1
        later = wanted - times[before]
        utc = None if self.utc is None else self.utc[before] + later
        return replace(self, wall=self.wall[before] + later, utc=utc)

    def of_rows(self, rows: np.ndarray) -> "Timing":
        return replace(self, wall=self.wall[rows], utc=None if self.utc is None else self.utc[rows])


def as_datetime(wall: float) -> datetime:
    return EPOCH + timedelta(seconds=float(wall))


def as_wall(moment: datetime) -> float:
    return (moment - EPOCH).total_seconds()
