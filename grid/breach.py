"""A broken operating limit: a voltage outside its band, or a line or transformer over its rating.

Substations are left out, since their voltage is an input. A balanced branch is judged by the apparent power
at its sending end, and an element of a three-phase feeder by the current in each of its conductors.
"""

from collections.abc import Iterable
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

BreachKind: TypeAlias = Literal["undervoltage", "overvoltage", "overload"]
_FIRST_TO_NAME: tuple[BreachKind, ...] = ("undervoltage", "overvoltage", "overload")
ROUNDING = 1e-6
NO_LIMIT = 1e12  # stands for infinity, which JSON lacks


class Breach(Struct, frozen=True, gc=False, omit_defaults=True):
    """An overload is at the bus that the branch feeds."""

    kind: BreachKind
    bus: Annotated[str, Meta(max_length=256)]
    value: Annotated[float, Meta(ge=0, le=1e15)]  # the voltage per unit, or the share of the rating
    phase: Annotated[str, Meta(max_length=16)] | None = None  # as "2" or "1-2", on a three-phase feeder


def voltage_breach(bus: str, voltage: float, lowest: float, highest: float, phase: str = "") -> Breach | None:
    if voltage < lowest - ROUNDING:
        return Breach("undervoltage", bus, max(voltage, 0.0), phase or None)
    if voltage > highest + ROUNDING:
        return Breach("overvoltage", bus, min(voltage, NO_LIMIT), phase or None)
    return None


def rating_breach(bus: str, share: float, phase: str = "") -> Breach | None:
    return Breach("overload", bus, min(share, NO_LIMIT), phase or None) if share > 1 + ROUNDING else None


def worst_breach(breaches: Iterable[Breach | None]) -> Breach | None:
    """The lowest voltage, or else the highest, or else the greatest overload."""
    return min(filter(None, breaches), key=_rank, default=None)


def _rank(breach: Breach) -> tuple[int, float, str, str]:
    extent = breach.value if breach.kind == "undervoltage" else -breach.value
    return _FIRST_TO_NAME.index(breach.kind), extent, breach.bus, breach.phase or ""
