"""The equipment of a balanced grid, and the grid that is left when events have changed it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltswarm.grid.model import PQ, PV, Grid
from voltswarm.scenarios.device_columns import devices_of
from voltswarm.scenarios.events import Equipment, Hit
from voltswarm.scenarios.generation import running


def equipment_of(grid: Grid) -> list[Equipment]:
    """Each goes by its bus, as in "capacitor.18". A listed generator also goes by its index and its name."""
    ids = [str(bus).lower() for bus in grid.bus_ids]
    found = [Equipment("source", (f"source.{ids[bus]}",), (bus,)) for bus in grid.slack.tolist()]
    for bus in np.flatnonzero(grid.shunt.imag > 0).tolist():
        found.append(Equipment("capacitor", (f"capacitor.{ids[bus]}",), (bus,)))
    devices = devices_of(grid)
    listed = running(grid)
    for number in np.flatnonzero(listed).tolist():
        bus = int(devices.bus[number])
        index = f"{devices.table[number]}.{devices.number[number]}".lower()
        names = (f"generator.{ids[bus]}", index, devices.name[number].lower())
        found.append(Equipment("generator", names, (bus,), number))
    for bus in np.setdiff1d(grid.pv, devices.bus[listed]).tolist():  # it holds a voltage with no power
        found.append(Equipment("generator", (f"generator.{ids[bus]}",), (bus,)))
    return found


def disturbed(grid: Grid, hits: Sequence[Hit]) -> Grid:
    """The network's part of the change. The power of what has tripped is the drive's to take away."""
    setpoint = grid.setpoint.copy()
    shunt = grid.shunt.copy()
    tripped = set()
    for disturbance, equipment in hits:
        [bus] = equipment.buses
        if equipment.kind == "source":
            assert disturbance.value is not None
            setpoint[bus] *= disturbance.value / abs(setpoint[bus])
        elif equipment.kind == "capacitor":
            shunt[bus] = 0
        elif equipment.kind == "generator":
            tripped.add(equipment)
    return _without_generators(replace(grid, setpoint=setpoint, shunt=shunt), tripped)


def _without_generators(grid: Grid, tripped: set[Equipment]) -> Grid:
    """Those that hold one bus's voltage are taken to share its reactive limits equally."""
    tables = devices_of(grid).table
    kind = grid.kind.copy()
    q_min = grid.q_min.copy()
    q_max = grid.q_max.copy()
    generators = [each for each in equipment_of(grid) if each.kind == "generator"]
    holders = [each for each in generators if each.number is None or tables[each.number] == "gen"]
    for bus in {each.buses[0] for each in tripped if grid.kind[each.buses[0]] == PV}:
        left = np.mean([each not in tripped for each in holders if each.buses == (bus,)])
        if left:
            q_min[bus] *= left
            q_max[bus] *= left
        else:
            kind[bus] = PQ
    return replace(grid, kind=kind, q_min=q_min, q_max=q_max)
