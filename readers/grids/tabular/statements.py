"""What the text around a grid's tables says of the whole grid, such as "Base: 12.66 kV, 100 MVA".

These lines are the settings of a grid in tables. They travel with the file, so every command reads it alike.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from voltswarm.grid.errors import listing
from voltswarm.grid.model import PQ, PV, SLACK
from voltswarm.readers.grids.tabular.quantities import BUS_COLUMNS, LINE_COLUMNS
from voltswarm.readers.tables.columns import base_unit, identify
from voltswarm.readers.tables.units import factor_to

KINDS = dict.fromkeys(("slack", "ref", "reference", "swing", "source", "substation", "sl"), SLACK)
KINDS |= {"pv": PV} | dict.fromkeys(("pq", "load", "junction"), PQ)

_NUMBER = r"\d+(?:[.,]\d+)?"
_IS = r"[\])]?[\s:=,]*(?:is\s+|of\s+)?"
_KIND = "|".join([*KINDS, "generator"])
_QUANTITIES = BUS_COLUMNS | LINE_COLUMNS
_GROUPS = {
    "impedances?": ("r", "x"),
    "loads?|powers?": ("p", "q", "s", "gen_p", "gen_q"),
    "all": ("r", "x", "b", "half_b", "p", "q", "gen_p", "gen_q"),
}


def how_to_state(setting: str) -> str:
    return f"add a line such as '# {setting}' above the table"


@dataclass
class Statements:
    """Each is looked for only when the tables need it. What was taken from the text is added to `notes`."""

    lines: list[str]
    problems: list[str]
    notes: list[str] = field(default_factory=list)

    def volts(self) -> float | None:
        """The nominal voltage. One that is called a base goes before any other, such as a title's."""
        return self._one(
            "base voltage = 11 kV",
            "V",
            _amounts(self.lines, "V", r"base\s*(?:voltage)?|[vu]_?b(?:ase)?|nominal voltage")
            or _amounts(self.lines, "V"),
        )

    def volt_amperes(self) -> float | None:
        """The base of per-unit values. A power that is not called a base may be a transformer's."""
        about_base = [line for line in self.lines if re.search(r"base|\bs_?b\b", line, re.IGNORECASE)]
        return self._one(
            "base power = 100 MVA",
            "VA",
            _amounts(about_base, "VA", r"base\s*(?:power)?|s_?b(?:ase)?") or _amounts(about_base, "VA"),
        )

    def hertz(self) -> float | None:
        return self._one("frequency = 50 Hz", "Hz", self._numbers(rf"({_NUMBER})\s*Hz\b"))

    def power_factor(self) -> float | None:
        found = self._numbers(rf"(?:power factor|\bp\.?f\b\.?|cos\s?(?:phi|φ))\D{{0,25}}({_NUMBER})")
        return self._one("power factor = 0.9", "", found)

    def slack(self) -> str | None:
        pattern = r"[#\s]*(?:slack|swing)(?:\s*(?:bus|node))?\s*[:=,]\s*(.+)"
        return next((match[1] for match in self._matches(re.fullmatch, pattern)), None)

    def type_codes(self) -> dict[str, int]:
        """From "1 = slack, 2 = PV, 3 = PQ", or the other way round."""
        kinds = KINDS | {"generator": PV}
        for line in self.lines:
            after = re.findall(rf"\b(\d)\s*(?:[-=:–]|for|is)?\s*({_KIND})\b", line, re.IGNORECASE)
            before = re.findall(rf"\b({_KIND})(?: bus)?\s*[-=:–]\s*(\d)\b", line, re.IGNORECASE)
            pairs = max(after, [pair[::-1] for pair in before], key=len)
            if len(pairs) > 1:
                return {code: kinds[word.lower()] for code, word in pairs}
        return {}

    def units(self) -> dict[str, str]:
        """The unit of each quantity that has one in words such as "R and X in ohm, loads in kW and kvar"."""
        units: dict[str, str] = {}
        for line in self.lines:
            for keys, unit in _clauses(line):
                fitting = [key for key in keys if base_unit(unit.partition("/")[0], _QUANTITIES[key].units)]
                units |= dict.fromkeys(fitting, unit)
        return units

    def _matches(self, find: Callable[..., re.Match[str] | None], pattern: str) -> Iterator[re.Match[str]]:
        return filter(None, (find(pattern, line, re.IGNORECASE) for line in self.lines))

    def _numbers(self, pattern: str) -> set[float]:
        return {float(match[1].replace(",", ".")) for match in self._matches(re.search, pattern)}

    def _one(self, example: str, unit: str, found: set[float]) -> float | None:
        name = example.partition(" =")[0]
        shown = listing([_with_prefix(value, unit) for value in sorted(found)])
        if len(found) > 1:
            self.problems.append(f"the {name} may be any of {shown}; state one, as in '# {example}'")
        elif found:
            self.notes.append(f"The {name} of {shown} was taken from the text around the table.")
        return max(found, default=None)


def _amounts(lines: Iterable[str], base: str, name: str = "") -> set[float]:
    """Each "11 kV" and "kV = 11" after this name, in the base unit. "33/11 kV" gives both."""
    unit = rf"(?P<unit>[kM]?{base})(?![a-z\d])"
    lead = rf"(?:{name})[\s_]*" if name else r"(?<![\w.])"
    between = _IS if name else ""
    patterns = [rf"{lead}{between}(?P<values>{_NUMBER}(?:\s*/\s*{_NUMBER})*)[\s,]*{unit}"]
    if name:
        patterns += [
            rf"{lead}[\[(]?{unit}{_IS}(?P<values>{_NUMBER})(?![\d.,]*\s*[kM]?V)",
            rf"(?<![a-z])(?=[kM]){unit}[\s_]*base{_IS}(?P<values>{_NUMBER})(?![\d.,]*\s*[kM]?V)",
        ]
    return {
        _value(text, match["unit"], base)
        for line in lines
        for pattern in patterns
        for match in re.finditer(pattern, line[:1000], re.IGNORECASE)
        for text in match["values"].split("/")
    }


def _value(text: str, unit: str, base: str) -> float:
    """A comma marks thousands in "11,000 V", and decimals in "12,66 kV"."""
    is_grouped = re.fullmatch(r"[1-9]\d*,000" if len(unit) > len(base) else r"\d+,\d{3}", text.strip())
    number = float(text.replace(",", "" if is_grouped else "."))
    return round(number * (factor_to(base, unit) or 1), 6)


def _with_prefix(value: float, unit: str) -> str:
    size, prefix = next((pair for pair in ((1e6, "M"), (1e3, "k")) if value >= pair[0]), (1, ""))
    return f"{value / size:g} {prefix}{unit}".strip()


def _clauses(line: str) -> Iterator[tuple[list[str], str]]:
    """Each unit that follows no number, with the quantities that were named before it."""
    keys: list[str] = []
    is_closed = False
    previous = ""
    for word in re.findall(r"[\w./]+", re.sub(r"per[ -]unit", "pu", line, flags=re.IGNORECASE)):
        word = word.rstrip(".")
        is_unit = len(word) > 1 or word in "ΩΩW"
        if is_unit and base_unit(word.partition("/")[0], ("ohm", "W", "var", "VA", "pu")):
            if not previous[-1:].isdigit():
                yield keys, word
            is_closed = True
        elif word.lower() not in ("and", "in", "are", "is"):
            keys = ([] if is_closed else keys) + _named(word)
            is_closed = False
        previous = word


def _named(word: str) -> list[str]:
    for pattern, keys in _GROUPS.items():
        if re.fullmatch(pattern, word, re.IGNORECASE):
            return list(keys)
    key = identify(word, _QUANTITIES)
    return [key] if key else []
