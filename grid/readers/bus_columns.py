"""Headers that name a bus and a quantity, such as "18", "bus 18", "18 kW" or "Q_18 [Mvar]"."""

import re
from collections import defaultdict
from typing import Literal, NamedTuple

from voltswarm.grid.errors import InputError, suggestion
from voltswarm.grid.model import Grid
from voltswarm.grid.readers.cells import name_key, split_unit
from voltswarm.grid.readers.units import factor_to, is_per_unit

_JOINT = r"[\s_:.#-]*"
_LETTER_FIRST = re.compile(rf"(?P<letter>[pq]){_JOINT}(?P<rest>.+)", re.IGNORECASE)
_LETTER_LAST = re.compile(r"(?P<rest>.+?)[\s_:.-]+(?P<letter>[pq])", re.IGNORECASE)
_BUS_WORD = re.compile(rf"(?:load{_JOINT})?(?:bus|node|knoten)?{_JOINT}0*(?=.)", re.IGNORECASE)
_GLUED_UNIT = re.compile(r"(.*\d)([km](?:w|var))", re.IGNORECASE)


class BusColumn(NamedTuple):
    bus: str  # the id as text, which may be that of a bus merged into another
    quantity: Literal["multiplier", "active_kw", "reactive_kvar"]
    factor: float  # from the column's unit to the quantity's


class BusColumns:
    def __init__(self, grid: Grid) -> None:
        self._grid_name = grid.name
        self._ids = {*map(str, grid.bus_ids), *grid.merged}
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for bus in self._ids:
            self._by_key[name_key(bus)].append(bus)

    def names_bus(self, header: str) -> bool:
        return self._split(header) is not None

    def parse(self, header: str) -> BusColumn:
        found = self._split(header)
        if found is None:
            name = split_unit(header)[0]
            nearest = (
                "" if name[-1:].isdigit() or len(self._ids) > 5000 else suggestion(name, sorted(self._ids))
            )
            raise InputError(f"the column '{header}' names no bus of {self._grid_name}{nearest}")
        bus, letter, unit = found
        if not letter and (unit in ("", "%", "-") or is_per_unit(unit)):
            return BusColumn(bus, "multiplier", 1)
        if letter != "q" and (watts := factor_to("W", unit)):
            return BusColumn(bus, "active_kw", watts / 1000)
        if letter != "p" and (var := factor_to("var", unit)):
            return BusColumn(bus, "reactive_kvar", var / 1000)
        raise InputError(
            f"the column '{header}' has no fitting unit; name it '{bus} kW' or '{bus} kvar', "
            f"or '{bus}' for a multiplier"
        )

    def _split(self, header: str) -> tuple[str, str, str] | None:
        """The bus, "p" or "q" if given, and the unit. The most literal reading that names a bus wins."""
        glued = _GLUED_UNIT.fullmatch(header)
        for name, unit in ((header, ""), (glued[1], glued[2]) if glued else split_unit(header)):
            lettered = filter(None, (_LETTER_FIRST.fullmatch(name), _LETTER_LAST.fullmatch(name)))
            for rest, letter in ((name, ""), *((match["rest"], match["letter"]) for match in lettered)):
                if bus := self._bus(rest) or self._bus(_BUS_WORD.sub("", rest, count=1)):
                    return bus, letter.lower(), unit
        return None

    def _bus(self, name: str) -> str | None:
        alike = self._by_key.get(name_key(name), [])
        return name if name in self._ids else alike[0] if len(alike) == 1 else None
