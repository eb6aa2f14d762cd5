"""Limits on what a script may ask for, so that a small file cannot take much time or memory."""

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.text import MEGABYTE

MAX_BYTES = 100 * MEGABYTE
_MAX_REPEATED = 10 * MEGABYTE
_MAX_COMMANDS = 1_000_000
_MAX_POINTS = 50_000_000
# The engine sets memory aside for each of these counts, and for the square of some.
_MAX_COUNTS = {
    **dict.fromkeys(("phases", "nphases", "nconds", "ndc"), 24),
    **dict.fromkeys(("windings", "seasons"), 12),
    **dict.fromkeys(("numsteps", "numharm", "shots", "nvariables"), 1000),
    "npts": _MAX_POINTS,
}
COUNTS = frozenset(_MAX_COUNTS)


class Allowance:
    def __init__(self, limit: int, complaint: str) -> None:
        self._left = limit
        self._complaint = complaint

    def spend(self, amount: int) -> None:
        self._left -= amount
        if self._left < 0:
            raise InputError(self._complaint)


class Budget:
    def __init__(self) -> None:
        self.bytes = Allowance(
            MAX_BYTES, f"the feeder's files are larger than the limit of {MAX_BYTES // MEGABYTE} MB in all"
        )
        self.repeated = Allowance(
            _MAX_REPEATED,
            "variables, and files that are redirected to again, repeat more text than the limit of "
            f"{_MAX_REPEATED // MEGABYTE} MB",
        )
        self.commands = Allowance(
            _MAX_COMMANDS, f"the script has more lines and batch edits than the limit of {_MAX_COMMANDS:,}"
        )
        self.points = Allowance(
            _MAX_POINTS, f"shapes and curves have more points than the limit of {_MAX_POINTS:,} in all"
        )


def checked_count(name: str, count: float) -> int:
    if not 0 <= count <= _MAX_COUNTS[name]:
        raise InputError(f"{name}={count:,.0f} is outside the limit of 0 to {_MAX_COUNTS[name]:,}")
    return round(count)
