"""The monitors' model: what the agents and the coordinator are told about the feeder and its sensors.

It is built from the scenario apart from the plant, and monitors are configured from it alone. So it may be
wrong or out of date without the plant knowing, as a utility's records are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from voltswarm.agents.config import Noise
from voltswarm.estimation.zones.equipment import Equipment
from voltswarm.estimation.zones.partition import (
    Installed,
    Metering,
    Partition,
    layout_for_zones,
    partition_of,
    zone_tops,
)
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Mask
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.scenarios.connections import installed
from voltswarm.scenarios.contingencies import PlacedContingency, place_contingencies
from voltswarm.scenarios.flexible import PlacedDevice, place_devices
from voltswarm.scenarios.load import positions
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.topology import Topology
from voltswarm.scenarios.units import GeneratingUnit, units_of
from voltswarm.simulation.equipment import equipment_in, switched_capacitors
from voltswarm.simulation.metering import metered_lines, metering_of
from voltswarm.simulation.model_errors import as_recorded
from voltswarm.simulation.restaging import metering_on, scenario_on


@dataclass(frozen=True, eq=False)
class Model:
    feeder: Feeder
    noise: Noise  # as the sensors are declared to have
    reactive_limits: bool  # whether generators are taken to keep within theirs
    metering: Metering
    partition: Partition | None  # None where one pass of supply curves serves
    all_zones: Partition  # the same, and also where that pass serves
    units: list[GeneratingUnit]  # that are declared, on the whole grid
    contingencies: list[PlacedContingency]
    devices: list[PlacedDevice]  # that are flexible, on the whole grid

    @property
    def grid(self) -> Grid:
        return self.feeder.grid

    @property
    def zones(self) -> dict[int, Zone]:
        """By the bus of their agent."""
        return self.all_zones.zones

    @cached_property
    def agent_of(self) -> dict[str, str]:
        """Of each flexible device."""
        return {device.name: zone.bus for zone in self.zones.values() for device in zone.flexible}

    @cached_property
    def metered_lines(self) -> Mask:
        return metered_lines(self.feeder, self.metering)

    @cached_property
    def agents(self) -> dict[int, int | None]:
        """The bus of each agent, parents first, and that of the agent above it.

        Further substations share no line with the first, and hang on it all the same.
        """
        feeder = self.feeder
        zone_of = zone_tops(feeder, self.metering.buses).tolist()
        parent = feeder.parent.tolist()
        first, *others = [bus for bus in feeder.order.tolist() if zone_of[bus] == bus]
        return {first: None} | {bus: first if parent[bus] < 0 else zone_of[parent[bus]] for bus in others}


def model_of(scenario: Scenario, grid: Grid, source: str = "the scenario") -> Model:
    """The model that a scenario gives its monitors, from the grid as its file has it."""
    declared = scenario.sensors.noise
    feeder = feeder_of(as_recorded(grid, scenario.model, scenario.seed))
    every_unit = units_of(scenario, grid)
    units = [unit for unit in every_unit if unit.declared]
    contingencies = place_contingencies(scenario, grid, every_unit, source)
    devices = place_devices(scenario, grid, units, source)
    layout = _layout(feeder, contingencies)
    metering = metering_of(scenario, layout, source)
    partition = _partition(scenario, layout, metering, equipment_in(layout, units, contingencies, devices))
    quick = grid.circuit is None and scenario.meters.everywhere
    return Model(
        feeder=feeder,
        noise=Noise(voltage=declared.voltage, power=declared.power, current=declared.current),
        reactive_limits=scenario.reactive_limits,
        metering=metering,
        partition=None if quick else partition,
        all_zones=partition,
        units=units,
        contingencies=contingencies,
        devices=devices,
    )


def model_on(topology: Topology, scenario: Scenario, model: Model) -> Model:
    """The model once switching is announced. Each line keeps its recorded data, and each meter its bus."""
    feeder = feeder_of(topology.cut(model.grid))
    metering = metering_on(topology, model.metering)
    layout = _layout(feeder, model.contingencies)
    equipment = equipment_in(layout, model.units, model.contingencies, model.devices)
    partition = _partition(scenario_on(topology, scenario), layout, metering, equipment)
    kept = None if model.partition is None else partition
    return replace(model, feeder=feeder, metering=metering, partition=kept, all_zones=partition)


def _layout(feeder: Feeder, contingencies: list[PlacedContingency]) -> Layout:
    return layout_for_zones(feeder, switched_capacitors(feeder.grid.bus_ids, contingencies))


def _partition(scenario: Scenario, layout: Layout, metering: Metering, equipment: Equipment) -> Partition:
    grid = layout.feeder.grid
    if grid.circuit is not None:
        return partition_of(layout, metering, installed(scenario, grid), equipment)
    solar_kw = np.zeros(grid.size)
    for pv in scenario.pv:
        if pv.declared:
            np.add.at(solar_kw, positions(grid, pv.buses), pv.peak_kw)
    charging_kw = np.zeros(grid.size)
    for ev in scenario.ev:
        np.add.at(charging_kw, positions(grid, ev.buses), ev.vehicles * ev.charger_kw)
    buses = layout.circuit.port_bus
    base_kw = 1000 * grid.base_mva
    added = Installed(solar=solar_kw[buses] / base_kw, charging=charging_kw[buses] / base_kw)
    return partition_of(layout, metering, added, equipment)
