"""The columns of a profile that are named after the loads of an OpenDSS feeder, as meter exports are.

A column in kW becomes that load's rating, so the load keeps its phases, its connection and its dependence on
voltage. Whatever else the scenario lays on a bus multiplies it as it would the file's own rating.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Indices
from voltswarm.grid.devices import Devices
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.reader import ProfileTable
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.scenarios.device_columns import DeviceSeries, device_series


@dataclass(frozen=True, eq=False)
class LoadColumns:
    loads: Devices  # all of the feeder's, with their ratings as their power
    series: DeviceSeries

    def refuse_overlap(self, buses: list[int], grid: Grid) -> None:
        """`buses` are those that have columns of their own."""
        for load in self.series.device.tolist():
            if (bus := self.loads.bus[load]) in buses:
                raise InputError(
                    f"bus {grid.bus_ids[bus]} and its load {self.loads.name[load]} both have a column; "
                    'keep one, or if all columns are loads, set by = "load"'
                )


class Ratings(NamedTuple):
    """By how much each load's rating differs from the file's at one moment, per unit."""

    names: tuple[str, ...]
    bus: Indices  # in the whole grid; -1 if it is cut off
    change: Complexes

    def by_bus(self, size: int) -> Complexes:
        total = np.zeros(size + 1, complex)  # -1 indexes the last
        np.add.at(total, self.bus, self.change)
        return total[:-1]


def load_columns(table: ProfileTable, file: ProfileFile, grid: Grid, notes: list[str]) -> LoadColumns | None:
    """None unless the grid came from a script, and some column names one of its loads."""
    if grid.circuit is None or not grid.circuit.script or grid.devices is not None or file.by == "bus":
        return None
    loads = _rated_loads(grid, grid.circuit.script)
    named = replace(grid, devices=loads)
    series = device_series(table, named, file.by, notes, keep_power_factor=file.reactive != "fixed")
    return LoadColumns(loads, series) if series else None


def _rated_loads(grid: Grid, script: str) -> Devices:
    from voltswarm.readers.grids.opendss.engine import build_engine  # the engine is slow to import

    engine = build_engine(script)
    dss = engine.ActiveCircuit
    buses: dict[str, int] = {}
    rated: dict[str, complex] = defaultdict(complex)
    for load in dss.Loads:
        name = whole_load(load.Name)
        try:
            buses[name] = grid.index(dss.ActiveCktElement.BusNames[0].partition(".")[0])
        except InputError:
            buses[name] = -1  # it is on a section that is cut off
        rated[name] += complex(load.kW, load.kvar) * load_multiplier(dss)
    names = list(buses)
    return Devices(
        table=("load",) * len(names),
        number=tuple(names),
        name=tuple(names),
        bus=np.array(list(buses.values()), np.intp),
        power=np.array(list(rated.values()), complex) / (1000 * grid.base_mva),
        scaling=np.ones(len(names)),
        solar=np.zeros(len(names), bool),
        shape=("",) * len(names),
    )


def load_multiplier(dss: Any) -> float:
    """What the file's `LoadMult` makes of the active load's rating."""
    is_variable = dss.ActiveCktElement.Properties("status").Val.lower() == "variable"
    return float(dss.Solution.LoadMult) if is_variable else 1.0


def whole_load(name: str) -> str:
    """The file's name for a load that the reader or the plant may have split by phase."""
    return re.sub(r"(~\d\d|_phase_\d_of_\d)$", "", name.lower())
