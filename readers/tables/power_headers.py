"""What a column of powers holds, from a header such as "P:18 [kW]", "load_18_p_mw" or "Q max (kvar)"."""

import re
from collections import deque
from collections.abc import Container
from typing import NamedTuple

from voltswarm.readers.tables.cells import name_key

MEGAWATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "var": 1e-6, "kvar": 1e-3, "mvar": 1.0}

_MEANINGS: dict[str, dict[str, str]] = {
    **{unit: {"unit": unit} for unit in MEGAWATTS},
    **{word: {"unit": "pu"} for word in ("pu", "p.u.", "p.u")},
    **{word: {"quantity": "P"} for word in ("p", "active", "real")},
    **{word: {"quantity": "Q"} for word in ("q", "reactive")},
    **{word: {"role": "net"} for word in ("net", "inj", "injection")},
    **{word: {"role": "load"} for word in ("load", "demand", "consumption")},
    **{word: {"role": "generation"} for word in ("gen", "generation")},
    **{word: {"role": "added"} for word in ("pv", "solar", "wind", "change", "delta")},
    **{word: {"side": "low"} for word in ("min", "low", "lower")},
    **{word: {"side": "high"} for word in ("max", "high", "upper")},
    **{word: {} for word in ("bus", "node", "power", "at", "in")},
    **{
        spelling.format(letter.lower()): {"quantity": letter, "role": role}
        for letter in "PQ"
        for spelling, role in (("{}d", "load"), ("{}g", "generation"), ("d{}", "added"))
    },
}
_LONGEST_FIRST = sorted(_MEANINGS, key=len, reverse=True)
_SEPARATORS = ":.-/@,"


class PowerHeader(NamedTuple):
    """Empty where the header does not say."""

    bus: str = ""
    quantity: str = ""  # "P" or "Q"
    role: str = ""  # "net", "load", "generation" or "added"
    side: str = ""  # "low" or "high", for an interval
    unit: str = ""


def bus_key(name: str) -> str:
    """A name without case, spaces, underscores and brackets."""
    return re.sub(r"[][(){}]", "", name_key(name))


def parse_header(header: str, buses: Container[str]) -> PowerHeader | None:
    """Take as few known words off either end as leave one of `buses`, which are given as `bus_key`s."""
    queue: deque[tuple[str, dict[str, str]]] = deque([(bus_key(header), {})])
    seen = set()
    while queue:
        rest, said = queue.popleft()
        if rest in buses:
            return PowerHeader(rest, **said)
        if rest in seen:
            continue
        seen.add(rest)
        for word in _LONGEST_FIRST:
            if said.keys() & _MEANINGS[word].keys():
                continue
            if rest.endswith(word):
                queue.append((rest.removesuffix(word).rstrip(_SEPARATORS), said | _MEANINGS[word]))
            if rest.startswith(word):
                queue.append((rest.removeprefix(word).lstrip(_SEPARATORS), said | _MEANINGS[word]))
    return None
