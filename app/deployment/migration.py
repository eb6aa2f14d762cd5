"""Lifting a party's config.json from an earlier format to the newest. No other module knows the earlier ones.

Each step takes the JSON of one format to that of the next, in memory: the folder stays as it is. A step
uses nothing but the party's own folder where it can, since a device holds no other. Steps write plain JSON,
and not today's classes, so that they stay true when those change.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from math import log
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
from msgspec import Struct

from voltswarm.deployment.files import AGENTS, CONFIG, VIEWER, read_json
from voltswarm.grid.errors import InputError

FORMAT = 3
Json: TypeAlias = dict[str, Any]


class _Outline(Struct):
    """What every format has, as far as the steps rely on it."""

    user: str = ""
    agent: Json | None = None


class _Stamp(Struct):
    format: int = 1  # which had no such key


def lift(party: Json, folder: Path) -> Json:
    """The config in the newest format, less its `format` key. Raises `msgspec.ValidationError` if damaged."""
    found = msgspec.convert(party, _Stamp).format
    if found > FORMAT:
        raise InputError(f"{folder / CONFIG} was written by a newer Voltswarm; upgrade this one")
    if found < 1:
        raise InputError(f"{folder / CONFIG}: there is no format {found}")
    msgspec.convert(party, _Outline)
    for earlier in range(found, FORMAT):
        _STEPS[earlier](party, folder)
    party.pop("format", None)
    return party


def _agents_in(party: Json) -> Iterator[Json]:
    """The agent's own config, and those of the agents that it covers for."""
    if agent := party.get("agent"):
        msgspec.convert(agent.get("covers", []), list[Json])
        yield agent
        yield from agent.get("covers", [])


def _from_format_1(party: Json, folder: Path) -> None:
    """Its agents know no operating limits and no loads, and cover for nobody. Its viewer lists no buses."""
    for agent in _agents_in(party):
        agent |= {"band": None, "total_buses": None, "lossy": False, "hurry": 1.0}
        agent |= {"load": [0.0, 0.0], "generation": [0.0, 0.0], "typical_load": 0.01}
        agent |= {"zone": None, "below": [], "covers": [], "second_above": None}
    if party.get("user", "").endswith(f".{VIEWER}"):
        beside = sorted((folder.resolve().parent / AGENTS).glob(f"*/{CONFIG}"))
        agents = [read_json(config, _Outline).agent for config in beside]
        party["buses"] = [agent.get("bus") for agent in agents if agent]


def _from_format_2(party: Json, folder: Path) -> None:
    """Its zones list no sections. A balanced feeder's fully metered buses have loads in place of a zone."""
    for agent in _agents_in(party):
        agent["quick"] = agent.get("zone") is None
        if agent["quick"]:
            agent["zone"] = _zone_of(msgspec.convert(agent, _Bus))
        elif msgspec.convert(agent["zone"], _Zone).sparse:
            _add_sections(agent["zone"])
        for key in ("load", "generation", "typical_load"):
            agent.pop(key, None)


_STEPS: dict[int, Callable[[Json, Path], None]] = {1: _from_format_1, 2: _from_format_2}


class _Span(Struct):
    first: int
    bus: str


class _Entries(Struct):
    row: list[int]
    column: list[int]


class _Child(Struct):
    columns: list[int]


class _Zone(Struct):
    """What a zone of format 2 shows of its tree of buses."""

    bus: str
    sparse: bool
    nodes: int
    admittances: _Entries
    services: list[_Span]
    ports: list[_Span]
    children: list[_Child]


def _add_sections(stored: Json) -> None:
    """Walk the zone's buses depth first, along the admittances between their nodes."""
    zone = msgspec.convert(stored, _Zone)
    bus_of = {span.first: span.bus for span in (*zone.services, *zone.ports)}
    bus_of |= {span["first"]: zone.bus for span in stored["voltmeters"]}
    joined: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for row, column in zip(zone.admittances.row, zone.admittances.column, strict=False):
        if row in bus_of and column in bus_of:
            joined[bus_of[row]][bus_of[column]] = None
            joined[bus_of[column]][bus_of[row]] = None
    ways: dict[str, tuple[str, ...]] = {}  # to each bus from the meter, depth first
    waiting: list[tuple[str, tuple[str, ...]]] = [(zone.bus, ())]
    while waiting:
        bus, ways[bus] = waiting.pop()
        waiting += [(other, (*ways[bus], other)) for other in joined[bus] if other not in ways]
    place = {bus: number for number, bus in enumerate(ways)}
    sizes = Counter(bus for way in ways.values() for bus in way)
    stored["sections"] = [(place[bus], place[bus] + size) for bus, size in sizes.items()]
    for port in stored["ports"]:
        if way := ways.get(port["bus"]):
            port |= {"outlet": way[0], "place": place[port["bus"]]}
    for child, typed in zip(stored["children"], zone.children, strict=True):
        child["bus"] = max(
            (bus_of[node] for node in typed.columns if node in bus_of),
            key=lambda bus: place.get(bus, 0),
            default="",
        )


class _Line(Struct):
    to: str
    r: float
    x: float
    g: float = 0.0
    b: float = 0.0
    rating: float | None = None

    def __post_init__(self) -> None:
        if self.r == self.x == 0:
            raise ValueError(f"the line to bus {self.to} has no impedance")


class _Generator(Struct):
    voltage: float
    q_min: float | None
    q_max: float | None


class _Bus(Struct):
    """What an agent of format 2 knows of its bus."""

    bus: str
    ratio: float
    shunt: tuple[float, float]
    feed: _Line | None
    lines: list[_Line]
    first_substation: str | None
    further_substations: list[str]
    total_lines: int
    generator: _Generator | None
    band: tuple[float, float] | None
    load: tuple[float, float]
    generation: tuple[float, float]
    typical_load: float


# A zone of one bus has its voltage in slot 0, then a slot for each line that leaves, and last its parent's.
_TO_GROUND = {"key": "", "first": 0, "second": -1}
_SOURCE_ADMITTANCE = -1e8j
# An entry of a zone's admittances: its row, its column, its value, and its power of the feed's parameter.
_Entry: TypeAlias = tuple[int, int, complex, int]


def _zone_of(bus: _Bus) -> Json:
    outlets = dict(enumerate(bus.lines, start=1))
    children = [{"agent": line.to, "columns": [0], "rows": [slot]} for slot, line in outlets.items()]
    children += [{"agent": name, "columns": [], "rows": []} for name in bus.further_substations]
    zone = {
        "bus": bus.bus,
        "children": children,
        "nodes": 1,
        "outlets": [{"to": line.to, "key": "", "node": 0, "live": True} for line in bus.lines],
        "sources": [],
        "ports": [],
        "generators": [],
        "services": [],
        "ratings": [],
        "voltmeters": [_TO_GROUND],
        "reads_power": True,
        "ratio": bus.ratio,
        "phases": 1,
        "feeder_indexed": bus.total_lines,
        "typical_load": bus.typical_load,
        "load_spread": 0.3,
        # A generator elsewhere may hold a voltage. To allow for one that is not there is only slower.
        "regulated": True,
        "sparse": False,
    }
    if bus.band:
        lowest, highest = bus.band
        band = {"bus": bus.bus, "nominal": bus.ratio, "lowest": lowest, "highest": highest}
        zone["services"] = [_TO_GROUND | band]
    entries: list[_Entry] = []
    for slot in outlets:
        entries += [(0, slot, 1, 0), (slot, slot, -1, 0)]
    if bus.feed is None:
        return zone | _of_substation(bus, entries)
    return zone | _of_fed_bus(bus, bus.feed, entries)


def _of_substation(bus: _Bus, outlets: list[_Entry]) -> Json:
    current = _SOURCE_ADMITTANCE * (bus.generator.voltage if bus.generator else 1.0)
    return {
        "parent": bus.first_substation,
        "top": 0,
        "buses": 0,
        "indexed": [],
        "admittances": _admittances([(0, 0, _SOURCE_ADMITTANCE, 0), *outlets]),
        "sources": [{"slot": 0, "current": [current.real, current.imag], "parameter": 0}],
        "parameters": [{"name": "feed", "kind": "source", "bus": bus.bus, "nominal": 1.0, "conductors": 1}],
        "baseline": 2 * log(abs(_SOURCE_ADMITTANCE)),
    }


def _of_fed_bus(bus: _Bus, feed: _Line, outlets: list[_Entry]) -> Json:
    top = 1 + len(bus.lines)
    series = 1 / complex(feed.r, feed.x)
    charging = complex(feed.g, feed.b)
    sent: list[_Entry] = [(top, top, series, -1), (top, 0, -series, -1), (top, top, charging, 0)]
    taken: list[_Entry] = [
        (0, 0, series, -1),
        (0, top, -series, -1),
        (0, 0, charging + complex(*bus.shunt), 0),
    ]
    power = {"bus": bus.bus, "load": bus.load, "generation": bus.generation, "charging": 0.0}
    part: Json = {
        "parent": feed.to,
        "top": 1,
        "buses": 1,
        "indexed": [0],
        "admittances": _admittances([*sent, *taken, *outlets]),
        "parameters": [{"name": "feed", "kind": "line", "bus": bus.bus, "nominal": 1.0, "conductors": 1}],
        "ports": [_TO_GROUND | power],
        "baseline": 2 * log(abs(series)),
    }
    if feed.rating:
        part["ratings"] = [{"bus": bus.bus, "node": top, "entries": [0, 1, 2], "most": feed.rating}]
    if bus.generator:
        part["generators"] = [{"port": 0, **msgspec.structs.asdict(bus.generator)}]
    return part


def _admittances(entries: list[_Entry]) -> Json:
    rows, columns, values, exponents = zip(*entries, strict=True)
    return {
        "row": rows,
        "column": columns,
        "g": [value.real for value in values],
        "b": [value.imag for value in values],
        "parameter": [0 if exponent else -1 for exponent in exponents],
        "exponent": exponents,
    }
