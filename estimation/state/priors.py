"""What the model expects before any reading: each expectation is one more equation, with its own error.

Loads rise and fall together, so they are expected to follow their zone, and zones to follow the feeder:

    a port's load   = its nominal load × the zone's level,   give or take `load_spread` of it
    a zone's level  = the feeder's level,                    give or take half of it
    a line's factor = the feeder's line factor,              give or take a tenth

Where an outlet has grown beyond the feeder, its loads may stray further.
What generating units and flexible devices report that they give is taken off the load.

Three numbers are common to the whole feeder, and travel at the top of every zone: the factor on all lines'
impedances, the level of the loads, and the share of their rating that generators give.
"""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from voltswarm.estimation.schur.terms import Records, add
from voltswarm.estimation.zones.zone import Port, Zone
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled

LINE_FACTOR, LOAD_LEVEL, GENERATION_SHARE = range(3)
USUAL_COMMON = np.array([1.0, 1.0, 0.5])
_COMMONS = len(USUAL_COMMON)
_COMMON_DEVIATION = np.array([0.12, 10.0, 0.5])
_SETTING_DEVIATION = {"line": 0.1, "regulator": 0.05, "capacitor": 0.5, "source": 0.05}
_ZONE_SPREAD = 0.5
_POWER_FACTOR_SPREAD = 0.1  # across the nominal load's direction
_GENERATION_SPREAD = 0.3
_BEYOND_THE_SPREAD = 2  # standard deviations
_REPORT_ERROR = 0.03
_CHARGING_SPREAD = 0.5
_TRUSTED = 1e-3  # of a line's usual deviation
_LEAST_LEVEL = 0.2
_LEAST_DEVIATION = 1e-3  # of a typical load
_BEYOND_A_READING = 3  # so that an expectation never argues with a meter

_LOAD = np.dtype(
    [
        ("size", float),
        ("direction", complex),
        ("generation", complex),  # with the load's direction as the real axis
        ("known", complex),  # what devices report that they give
        ("unscaled_deviation", float),
        ("of_growth", float),  # what its outlet's growth adds to that
        ("spread", float),
        ("typical", float),  # the size of a load on the feeder
        ("metered", bool),
    ],
    align=True,
)
_SETTING = np.dtype([("expected", float), ("deviation", float), ("is_line", bool)], align=True)


class Priors:
    """Rows are in this order: along each port's load, across it, settings, the zone's level, the common."""

    def __init__(self, zone: Zone, metered_ports: list[int]) -> None:
        loads = [_load_at(port, zone, k in metered_ports) for k, port in enumerate(zone.ports)]
        self.loads = np.array(loads, _LOAD)
        groups: dict[tuple[str, str], int] = {}
        behind = [groups.setdefault((port.outlet, port.key), len(groups)) for port in zone.ports]
        self.group_of = np.array(behind, np.intp) if any(port.outlet for port in zone.ports) else None
        settings = [
            (each.nominal, _SETTING_DEVIATION[each.kind], each.kind == "line") for each in zone.parameters
        ]
        self.settings = np.array(settings, _SETTING)
        # The substation holds the expectations about the whole feeder.
        commons = _COMMONS if zone.parent is None else 0
        self.first_setting_row = 2 * len(loads)
        self.level_row = self.first_setting_row + len(settings)
        self.rows = self.level_row + 1 + commons
        self.most_terms = 5 * self.rows


def _load_at(port: Port, zone: Zone, metered: bool) -> tuple[float | complex, ...]:
    size, angle = cmath.polar(complex(*port.load))
    direction = cmath.rect(1.0, angle)
    generation = complex(*port.generation)
    deviation = _unscaled_deviation(zone, port, _GENERATION_SPREAD * abs(generation))
    return (
        size,
        direction,
        generation / direction,
        0j,
        deviation,
        0.0,
        zone.load_spread,
        zone.typical_load,
        metered,
    )


def _unscaled_deviation(zone: Zone, port: Port, of_generation: float) -> float:
    return math.hypot(of_generation, _CHARGING_SPREAD * port.charging) + _LEAST_DEVIATION * zone.typical_load


def with_reports(zone: Zone, loads: Records, given: Complexes, read_ports: Iterable[int]) -> Records:
    """The expectations once devices have said what is `given`: at the `read_ports`, all generation."""
    loads = loads.copy()
    loads["known"] = given
    for port in read_ports:
        loads["generation"][port] = 0
        of_generation = _REPORT_ERROR * abs(given[port])
        loads["unscaled_deviation"][port] = _unscaled_deviation(zone, zone.ports[port], of_generation)
    return loads


@compiled
def allow_for_growth(loads: Records, group_of: Indices, power: Complexes, levels: Floats) -> None:
    """Widen the expectations behind each outlet by its growth, which may be at any of its loads.

    A group is the ports of one phase behind one outlet. Its growth is what it draws beyond the feeder's level
    and the usual spread.
    """
    level = max(levels[1 + LOAD_LEVEL], 0.0)
    excess = np.zeros(len(loads))
    variance = np.zeros(len(loads))
    counts = np.zeros(len(loads))
    for port in range(len(loads)):
        load = loads[port]
        group = group_of[port]
        expected = load["size"] * level - load["generation"].real * levels[1 + GENERATION_SHARE]
        excess[group] += ((power[port] + load["known"]) * load["direction"].conjugate()).real - expected
        variance[group] += (load["spread"] * load["size"] * level + load["unscaled_deviation"]) ** 2
        counts[group] += load["size"] > 0
    for port in range(len(loads)):
        group = group_of[port]
        growth = max(excess[group] - _BEYOND_THE_SPREAD * math.sqrt(variance[group]), 0.0)
        loads[port]["of_growth"] = growth / math.sqrt(counts[group]) if loads[port]["size"] > 0 else 0.0


@compiled
def add_loads(
    terms: Records,
    loads: Records,
    power: Complexes,
    levels: Floats,
    metered_sizes: Floats,
    first_row: int,
    first_power: int,
    level: int,
    side: int,
) -> None:
    """Add the weighted rows of the ports, and on one `side` their residuals.

    `levels` are the zone's level and then the common numbers, whose columns are the last before the `side`.
    """
    # Loads stray in proportion to their size, so deviations follow the levels as they are estimated.
    scale = max(abs(levels[0]), max(abs(levels[1 + LOAD_LEVEL]), _LEAST_LEVEL) / 2)
    share = side - _COMMONS + GENERATION_SHARE
    for port in range(len(loads)):
        load = loads[port]
        size = load["size"] * scale
        deviation = load["unscaled_deviation"] + load["of_growth"]
        if load["metered"]:
            deviation += max(_BEYOND_A_READING * metered_sizes[port], size + load["typical"])
        direction = load["direction"]
        generation = load["generation"]
        expected = load["size"] * levels[0] - generation * levels[1 + GENERATION_SHARE]
        residual = expected - (power[port] + load["known"]) * direction.conjugate()
        column = first_power + 2 * port

        along = first_row + port
        weight = 1 / (load["spread"] * size + deviation)
        add(terms, along, column, weight * direction.real)
        add(terms, along, column + 1, weight * direction.imag)
        add(terms, along, share, weight * generation.real)
        add(terms, along, side, weight * residual.real)
        if load["size"] != 0:  # idle ports would only lengthen the level's column
            add(terms, along, level, -weight * load["size"])

        across = along + len(loads)
        weight = 1 / (_POWER_FACTOR_SPREAD * size + deviation)
        add(terms, across, column + 1, weight * direction.real)
        add(terms, across, share, weight * generation.imag)
        add(terms, across, side, weight * residual.imag)
        add(terms, across, column, -weight * direction.imag)


@compiled
def add_others(
    terms: Records,
    priors: Records,
    settings: Floats,
    levels: Floats,
    trust: Floats,
    first_row: int,
    level: int,
    side: int,
    trusts_lines: bool,
) -> None:
    """Likewise for the other rows. `trust` is by row, and the settings' columns end at the level's."""
    line_weight = 1 / _TRUSTED if trusts_lines else 1.0
    count = len(priors)
    common = side - _COMMONS
    for k in range(count):
        weight = trust[first_row + k] / priors[k]["deviation"]
        expected = priors[k]["expected"]
        if priors[k]["is_line"]:
            weight *= line_weight
            expected = levels[1 + LINE_FACTOR]
            add(terms, first_row + k, common + LINE_FACTOR, -weight)
        add(terms, first_row + k, level - count + k, weight)
        add(terms, first_row + k, side, weight * (expected - settings[k]))

    row = first_row + count
    weight = trust[row] / (_ZONE_SPREAD * max(abs(levels[1 + LOAD_LEVEL]), _LEAST_LEVEL))
    add(terms, row, level, weight)
    add(terms, row, common + LOAD_LEVEL, -weight)
    add(terms, row, side, weight * (levels[1 + LOAD_LEVEL] - levels[0]))

    for k in range(len(trust) - row - 1):
        weight = 1 / _COMMON_DEVIATION[k]
        if k == LINE_FACTOR:
            weight *= line_weight
        add(terms, row + 1 + k, common + k, weight)
        add(terms, row + 1 + k, side, weight * (USUAL_COMMON[k] - levels[1 + k]))
