"""What the monitors' model knows of units, contingencies and flexible devices."""

from collections.abc import Sequence

import numpy as np

from voltswarm.estimation.zones.equipment import Equipment
from voltswarm.estimation.zones.zone import Contingency, Flexible, Unit
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.scenarios.contingencies import PlacedContingency
from voltswarm.scenarios.units import GeneratingUnit, ports_of

_CURTAILABLE = 0.5  # of each load, unless the scenario says what is flexible


def equipment_in(
    layout: Layout, units: Sequence[GeneratingUnit], contingencies: Sequence[PlacedContingency]
) -> Equipment:
    """Of the part of the grid that the layout has."""
    circuit = layout.circuit
    grid = layout.feeder.grid
    ports = ports_of(units, grid)
    if grid.circuit is None:
        port_at = {bus: port for port, bus in enumerate(circuit.port_bus.tolist())}
        ports = {name: [port_at[bus]] for name, [bus] in ports.items() if bus in port_at}
    fed = [unit for unit in units if unit.name in ports]
    buses = [str(grid.bus_ids[bus]) for bus in circuit.port_bus.tolist()]
    keys = [f".{key}" if grid.circuit else "" for key in circuit.port_keys]
    return Equipment(
        units=[
            Unit(
                each.name, ports[each.name], (each.rating.real, each.rating.imag), each.weather, each.daylight
            )
            for each in fed
        ],
        contingencies=[
            Contingency(
                name=each.name,
                of_weather=each.of_weather,
                trips_units=bool(each.lost),
                lost=tuple(number for number, unit in enumerate(fed) if unit.name in each.lost),
                settings=tuple((element, float(value)) for element, value in each.settings_in(circuit)),
                load_factor=each.load_factor,
                stepped=tuple(port for port, bus in enumerate(buses) if bus in each.stepped),
            )
            for each in contingencies
        ],
        flexible=[
            Flexible(f"load.{buses[port]}{keys[port]}", "load", port, cost=1.0, share=_CURTAILABLE)
            for port in np.flatnonzero(circuit.load.real > 0).tolist()
        ],
    )


def switched_capacitors(grid_ids: Sequence[object], contingencies: Sequence[PlacedContingency]) -> set[int]:
    """On a balanced feeder with these buses, those whose capacitor a contingency trips."""
    names = {hit.equipment.names[0] for each in contingencies for hit in each.hits}
    return {bus for bus, name in enumerate(grid_ids) if f"capacitor.{name}".lower() in names}
