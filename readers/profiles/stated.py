"""What a file says about its columns, in their headers or in the remarks around the data."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from voltswarm.grid.errors import InputError
from voltswarm.readers.tables.cells import name_key, split_unit
from voltswarm.readers.tables.units import factor_to, is_per_unit

Quantity: TypeAlias = Literal["multiplier", "active power", "reactive power", "irradiance", "unknown"]

_NO_UNIT = ("%", "-", "1", "x", "factor", "multiplier", "share", "w/wp", "kw/kwp", "mw/mwp")
_POWER_WORD = re.compile(r"([kmg](w|va|var)h?|watts?)(?![a-z])|\bw ?/", re.IGNORECASE)
_IRRADIANCE = r"k?w ?/ ?m\^?[2²]"
_UNIT = rf"{_IRRADIANCE}|[km]?(?:w|var)h?"
_BRACKETED_UNIT = re.compile(rf"[\[(]({_UNIT})[\])]", re.IGNORECASE)
_ENERGY_OF_A_ROW = re.compile(
    r"(?<![a-z])([km]?(?:w|var)h) ?(?:/|per) ?(?:hh|half.?hour|\d+ ?min[a-z]*|interval|period)(?![a-z])",
    re.IGNORECASE,
)
_RATING = re.compile(
    r"(?:nominal power|peak power|rated power|system size|capacity)[^\d:=,]*?[\[(](?P<unit>[km]?w)p?[\])]"
    r"\W*(?P<size>\d+(?:\.\d+)?)(?![\d,])"
    r"|capacity\"*: ?\"*(?P<kw>\d+(?:\.\d+)?)[\",}]",  # as JSON in a comment
    re.IGNORECASE,
)
_ZONE = r"(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?"
_SEASONAL_ZONES = {
    "CET/CEST": "Europe/Berlin",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Helsinki",
    "WET/WEST": "Europe/Lisbon",
}


def unit_of(header: str) -> str:
    """The header's unit, if it is one that a profile can have; otherwise ""."""
    unit = split_unit(header)[1]
    known = re.fullmatch(_UNIT, unit, re.IGNORECASE) or is_per_unit(unit) or unit.lower() in _NO_UNIT
    return unit if known else ""


def kilo(unit: str, header: str) -> float | None:
    """The kW or kvar for each unit of a column, if it is of the kind of `unit`: "W" or "var"."""
    factor = factor_to(unit, split_unit(header)[1] or header)
    return None if factor is None else factor / 1000


def quantity_of(header: str) -> Quantity:
    if kilo("W", header):
        return "active power"
    if kilo("var", header):
        return "reactive power"
    if re.fullmatch(_IRRADIANCE, unit_of(header), re.IGNORECASE):
        return "irradiance"
    # A power taken for a multiplier could make a heavy load look light.
    if not unit_of(header) and (header.endswith("]") or _POWER_WORD.search(header)):
        return "unknown"
    return "multiplier"


def with_unit(source: str, header: str, remarks: Sequence[str], setting: str | None) -> str:
    """The header with its unit at the end: its own, or that of the setting, or that of a legend."""
    if setting is not None and not unit_of(f"[{setting}]"):
        raise InputError(f'{source}: unit = "{setting}" is unknown; use one such as kW, kWh, W/m2, pu or %')
    if own := unit_of(header):
        if setting is not None and name_key(setting) != name_key(own):
            raise InputError(f"{source}: unit is {setting}, but the column '{header}' has its own")
        return header
    if setting is not None:
        return f"{header} [{setting}]"
    if inside := _ENERGY_OF_A_ROW.search(header):
        return f"{header[: inside.start()].rstrip(' _([')} [{inside[1]}]".strip()
    if not header.endswith("]") and (inside := _BRACKETED_UNIT.search(header)):
        return f"{header[: inside.start()].strip()} {header[inside.end() :].strip()} [{inside[1]}]".strip()
    name = re.escape(header)
    said = _first(rf"^\W*{name}: .*[\[(]({_UNIT})[\])]|(?<!\w){name} in ({_UNIT})(?![\w/])", remarks)
    return f"{header} [{said}]" if said else header


def zone_of(header: str, remarks: Sequence[str]) -> str | None:
    """The name of the zone that a column of times is in, where the file says."""
    for clocks, zone in _SEASONAL_ZONES.items():
        if clocks in header.upper():
            return zone
    in_header = _first(rf"(?<![a-z])({_ZONE})(?![a-z\d+-])", [header])
    return in_header or _first(rf"(?<!\w){re.escape(header)} in ({_ZONE}|[a-z]+/[\w/+-]+)", remarks)


def rating_kw(remarks: Sequence[str]) -> float | None:
    """The size of the plant that a file of PV output was made for."""
    for remark in remarks:
        if match := _RATING.search(remark):
            size = float(match["kw"] or match["size"]) * (kilo("W", match["unit"] or "kW") or 1)
            return size or None
    return None


def _first(pattern: str, lines: Sequence[str]) -> str | None:
    for line in lines:
        if match := re.search(pattern, line[:2000], re.IGNORECASE):
            return match[match.lastindex or 0]
    return None
