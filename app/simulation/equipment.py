"""What the monitors' model knows of units, contingencies and flexible devices."""

from collections.abc import Sequence

from voltswarm.estimation.zones.equipment import Equipment
from voltswarm.estimation.zones.zone import Contingency, Flexible, Unit
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.scenarios.contingencies import PlacedContingency
from voltswarm.scenarios.flexible import PlacedDevice
from voltswarm.scenarios.units import GeneratingUnit, ports_of


def equipment_in(
    layout: Layout,
    units: Sequence[GeneratingUnit],
    contingencies: Sequence[PlacedContingency],
    devices: Sequence[PlacedDevice],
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
    keys = circuit.port_keys if grid.circuit else [""] * len(buses)
    port_of = {place: port for port, place in enumerate(zip(buses, keys, strict=True))}
    number_of = {unit.name: number for number, unit in enumerate(fed)}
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
            Flexible(
                name=each.name,
                kind=each.kind,
                port=port_of[each.bus, each.key],
                cost=each.cost,
                share=each.share,
                unit=number_of[each.unit.name] if each.unit else None,
            )
            for each in devices
            if (each.bus, each.key) in port_of
        ],
    )


def switched_capacitors(grid_ids: Sequence[object], contingencies: Sequence[PlacedContingency]) -> set[int]:
    """On a balanced feeder with these buses, those whose capacitor a contingency trips."""
    names = {hit.equipment.names[0] for each in contingencies for hit in each.hits}
    return {bus for bus, name in enumerate(grid_ids) if f"capacitor.{name}".lower() in names}
