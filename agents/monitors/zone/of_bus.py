"""An agent's zone. That of one bus of a balanced feeder follows from what its agent knows anyway."""

from math import log

from voltswarm.agents.config import AgentConfig
from voltswarm.estimation.zones.zone import (
    FIXED,
    GROUND,
    SOURCE_ADMITTANCE,
    Admittances,
    Child,
    Generator,
    Outlet,
    Parameter,
    Port,
    Rating,
    Service,
    Source,
    Span,
    Zone,
)

_BUS = 0  # its slot
_FEED = 0  # the parameter of the line or source that feeds it


def zone_of(config: AgentConfig, regulated: bool = False) -> Zone:
    """`regulated` says whether any generator on the feeder holds its voltage."""
    if config.zone is not None:
        return config.zone
    feed = config.feed
    outlets = range(1, 1 + len(config.lines))
    top = outlets.stop
    entries = Admittances(row=[], column=[], g=[], b=[], parameter=[], exponent=[])

    def add(row: int, column: int, value: complex, exponent: int = 0) -> int:
        entries.row.append(row)
        entries.column.append(column)
        entries.g.append(value.real)
        entries.b.append(value.imag)
        entries.parameter.append(_FEED if exponent else FIXED)
        entries.exponent.append(exponent)
        return len(entries.row) - 1

    for outlet in outlets:
        add(_BUS, outlet, 1 + 0j)
        add(outlet, outlet, -1 + 0j)
    sources = []
    ratings = []
    if feed is None:
        admittance = SOURCE_ADMITTANCE
        add(_BUS, _BUS, admittance)
        current = admittance * (config.generator.voltage if config.generator else 1.0)
        sources.append(Source(slot=_BUS, current=(current.real, current.imag), parameter=_FEED))
    else:
        admittance = 1 / feed.impedance
        add(_BUS, _BUS, admittance, exponent=-1)
        add(_BUS, top, -admittance, exponent=-1)
        add(_BUS, _BUS, feed.end_admittance + complex(*config.shunt))
        sent = [
            add(top, top, admittance, -1),
            add(top, _BUS, -admittance, -1),
            add(top, top, feed.end_admittance),
        ]
        if feed.rating:
            ratings.append(Rating(bus=config.bus, node=top, entries=sent, most=feed.rating))

    children = [
        Child(line.to, columns=[_BUS], rows=[slot]) for line, slot in zip(config.lines, outlets, strict=True)
    ]
    children += [Child(bus, columns=[], rows=[]) for bus in config.further_substations]
    return Zone(
        bus=config.bus,
        parent=feed.to if feed else config.first_substation,
        children=children,
        nodes=1,
        outlets=[Outlet(to=line.to, key="", node=_BUS, live=True) for line in config.lines],
        top=1 if feed else 0,
        admittances=entries,
        sources=sources,
        parameters=[Parameter("feed", "line" if feed else "source", config.bus, nominal=1.0, conductors=1)],
        ports=[_port(config)] if feed else [],
        generators=_generators(config),
        services=[Service("", _BUS, GROUND, config.bus, config.ratio, *config.band)] if config.band else [],
        ratings=ratings,
        buses=1 if feed else 0,
        voltmeters=[Span("", _BUS, GROUND)],
        reads_power=True,
        ratio=config.ratio,
        phases=1,
        indexed=[_BUS] if feed else [],
        baseline=2 * log(abs(admittance)),
        feeder_indexed=config.total_lines,
        typical_load=config.typical_load,
        load_spread=0.3,
        regulated=regulated,
        sparse=False,
    )


def _port(config: AgentConfig) -> Port:
    return Port(
        "", _BUS, GROUND, bus=config.bus, load=config.load, generation=config.generation, charging=0.0
    )


def _generators(config: AgentConfig) -> list[Generator]:
    held = config.generator
    if held is None or config.feed is None:
        return []
    return [Generator(port=0, voltage=held.voltage, q_min=held.q_min, q_max=held.q_max)]
