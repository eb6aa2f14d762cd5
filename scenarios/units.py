"""A feeder's generating units: the grid's own generators and stores, and a scenario's solar plants."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from voltswarm.grid.circuit import GROUND
from voltswarm.grid.devices import SOLAR, WIND
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.layout import layout_of
from voltswarm.readers.values import HOUR
from voltswarm.scenarios.balanced_events import equipment_of
from voltswarm.scenarios.connections import Connections
from voltswarm.scenarios.device_columns import devices_of
from voltswarm.scenarios.drive_schema import Generation, Sky
from voltswarm.scenarios.events import Equipment, added_pv, pv_name
from voltswarm.scenarios.generation import chosen_generators
from voltswarm.scenarios.load import ALL_PHASES
from voltswarm.scenarios.schema import Scenario

_RATED_BY = {"generator": "kw", "pvsystem": "pmpp", "storage": "kwrated"}  # in OpenDSS
_DEFINES_A_UNIT = re.compile(rf"\b({'|'.join(_RATED_BY)})\.", re.IGNORECASE)


class GeneratingUnit(NamedTuple):
    name: str  # under which it reports its output
    bus: str
    phases: tuple[frozenset[int], ...]  # of each of its ports; none on a balanced grid
    rating: complex  # per unit
    equipment: Equipment  # that trips it
    weather: bool = False  # the sun or the wind drives it
    daylight: tuple[float, float] | None = None
    metered: bool = True
    declared: bool = True


def units_of(scenario: Scenario, grid: Grid) -> list[GeneratingUnit]:
    """Of a grid that is `prepared` for the scenario."""
    units = _balanced_units(grid) if grid.circuit is None else _opendss_units(grid)
    if scenario.load.profile == "grid":
        solar = _solar_units(grid, units)
        usual = _daylight(Sky(), follows_a_file=True)
        units = [unit._replace(daylight=usual) if unit.name in solar else unit for unit in units]
    for number, group in enumerate(scenario.load.generation or (), 1):
        chosen = chosen_generators(group, grid, f"load.generation[{number}]")
        driven = _driven(grid, units, chosen.tolist())
        units = [_in_group(unit, group) if unit.name in driven else unit for unit in units]
    return units + _solar_plants(scenario, grid)


def ports_of(units: Collection[GeneratingUnit], grid: Grid) -> dict[str, list[int]]:
    """Of each unit that is on this grid, or part of a grid. On a balanced one, its bus stands for them."""
    if not units:
        return {}
    buses = {str(bus): position for position, bus in enumerate(grid.bus_ids)}
    present = [unit for unit in units if unit.bus in buses]
    if grid.circuit is None:
        return {unit.name: [buses[unit.bus]] for unit in present}
    places = zip(grid.circuit.port_bus.tolist(), grid.circuit.port_keys, strict=True)
    port = {(bus, frozenset(map(int, key.split("-")))): k for k, (bus, key) in enumerate(places)}
    return {unit.name: [port[buses[unit.bus], phases] for phases in unit.phases] for unit in present}


def _in_group(unit: GeneratingUnit, group: Generation) -> GeneratingUnit:
    """What follows a file and is not solar is taken for wind power."""
    daylight = None
    if group.solar or group.profile is None:
        daylight = _daylight(group, group.profile is not None)
    return unit._replace(weather=True, daylight=daylight, metered=group.metered)


def _daylight(sky: Sky, follows_a_file: bool) -> tuple[float, float]:
    """A file's sun may be up earlier and later than the scenario says."""
    margin = 2 * HOUR * follows_a_file
    return sky.sunrise - margin, sky.sunset + margin


def _solar_plants(scenario: Scenario, grid: Grid) -> list[GeneratingUnit]:
    connections = Connections(layout_of(feeder_of(grid))) if grid.circuit and scenario.pv else None
    plants: dict[str, GeneratingUnit] = {}
    for equipment in added_pv(scenario, grid):
        assert equipment.number is not None
        group = scenario.pv[equipment.number]
        [bus] = equipment.buses
        name = pv_name(equipment.number, grid.bus_ids[bus])
        twin = plants[name].rating if name in plants else 0j  # a table may name a bus twice
        pairs = connections.pairs(bus, group.phase or ALL_PHASES) if connections else []
        plants[name] = GeneratingUnit(
            name=name,
            bus=str(grid.bus_ids[bus]),
            phases=_phases(grid, pairs),
            rating=twin + group.peak_kw / (1000 * grid.base_mva),
            equipment=equipment,
            weather=True,
            daylight=_daylight(group, group.profile is not None),
            metered=group.metered,
            declared=group.declared,
        )
    return list(plants.values())


def _balanced_units(grid: Grid) -> list[GeneratingUnit]:
    devices = devices_of(grid)
    weather = devices.solar if devices.wind is None else devices.solar | devices.wind
    units = []
    for each in equipment_of(grid):
        if each.kind != "generator" or each.buses[0] in grid.slack:
            continue
        bus = str(grid.bus_ids[each.buses[0]])
        if each.number is None:
            units.append(GeneratingUnit(each.names[0], bus, (), 0j, each))
        else:
            rating = complex(devices.power[each.number])
            units.append(GeneratingUnit(each.names[1], bus, (), rating, each, bool(weather[each.number])))
    return units


@once_each
def _opendss_units(grid: Grid) -> list[GeneratingUnit]:
    assert grid.circuit is not None
    if not _DEFINES_A_UNIT.search(grid.circuit.script):
        return []
    from voltswarm.readers.grids.opendss.engine import build_engine  # it loads OpenDSS
    from voltswarm.readers.grids.opendss.state import EngineState

    owner = np.empty(0)  # the engine is taken back when this is gone
    engine = build_engine(grid.circuit.script, owner)
    units = []
    for device in EngineState(engine, grid).devices:
        kind, _, own_name = device.name.partition(".")
        pairs = [(one, other) for one, other in device.branches if one != other]
        if kind not in _RATED_BY or not pairs:
            continue
        engine.ActiveCircuit.SetActiveElement(device.name)
        kw = float(engine.ActiveCircuit.ActiveCktElement.Properties(_RATED_BY[kind]).Val)
        bus = int(grid.circuit.node_bus[max(pairs[0])])
        is_named = kind == "generator" and bool(SOLAR.search(own_name) or WIND.search(own_name))
        unit = GeneratingUnit(
            name=device.name,
            bus=str(grid.bus_ids[bus]),
            phases=_phases(grid, pairs),
            rating=complex(kw / (1000 * grid.base_mva)),
            equipment=Equipment("generator", (device.name,), (bus,)),
            weather=kind == "pvsystem" or is_named,
        )
        units.append(unit)
    return units


def _phases(grid: Grid, pairs: list[tuple[int, int]]) -> tuple[frozenset[int], ...]:
    phase = grid.circuit.node_phase.tolist() if grid.circuit else []
    return tuple(frozenset(phase[node] for node in pair if node != GROUND) for pair in pairs)


def _solar_units(grid: Grid, units: list[GeneratingUnit]) -> set[str]:
    if grid.circuit is None:
        return _driven(grid, units, np.flatnonzero(devices_of(grid).solar).tolist())
    return {unit.name for unit in units if unit.name.startswith("pvsystem.")}


def _driven(grid: Grid, units: list[GeneratingUnit], devices: list[int]) -> set[str]:
    """The units that these devices are. On a three-phase feeder a device is all of a bus's generators."""
    if grid.circuit is None:
        numbers = set(devices)
        return {unit.name for unit in units if unit.equipment.number in numbers}
    buses = set(devices_of(grid).bus[devices].tolist())
    return {unit.name for unit in units if unit.equipment.buses[0] in buses and "storage." not in unit.name}
