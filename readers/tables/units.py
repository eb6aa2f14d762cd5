"""The units that users write in headers."""

import unicodedata
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_SPELLINGS = {
    "W": ("w",),
    "var": ("var",),
    "VA": ("va",),
    "V": ("v",),
    "A": ("a",),
    "ohm": ("ohms", "ohm", "ω"),
    "S": ("s",),
    "F": ("f",),
}
_METRES = {
    "m": 1.0,
    "km": 1e3,
    "ft": 0.3048,
    "kft": 304.8,
    "mi": 1609.344,
    "mile": 1609.344,
    "miles": 1609.344,
}


def factor_to(base: str, unit: str) -> float | None:
    """How many of `base` (W, var, VA, V, A, ohm, S, F or m) one `unit` is, if it is of that kind."""
    unit = unicodedata.normalize("NFKC", unit).replace(" ", "")
    if base == "m":
        return _METRES.get(unit.lower())
    for spelling in _SPELLINGS[base]:
        if unit.lower().endswith(spelling):
            prefix = unit[: -len(spelling)]
            # Letter case is not to be trusted: no grid has milliwatts or megaohms.
            if prefix.lower() == "m":
                return 1e6 if base in ("W", "var", "VA") else 1e-3
            return _PREFIXES.get(prefix.lower())
    return None


class Measure(NamedTuple):
    """A unit apart from its spelling."""

    kind: str
    size: float = 1.0
    per: str = ""


def measure(unit: str) -> Measure:
    """Equal for "ohm/km" and "Ω/km". A unit that is not known is a kind of its own."""
    if is_per_unit(unit):
        return Measure("pu")
    above, _, below = unit.partition("/")
    for base in ("m", *_SPELLINGS):
        if size := factor_to(base, above):
            return Measure(base, size, below.strip().lower())
    return Measure(unit.lower())


def is_per_unit(unit: str) -> bool:
    return unit.lower().replace(".", "").replace(" ", "") in ("pu", "perunit")
