"""A scenario's contingencies, placed on the grid, for the plant and the monitors' model alike."""

from typing import NamedTuple

from voltswarm.grid.circuit import Circuit
from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.model import Grid
from voltswarm.scenarios.balanced_events import equipment_of
from voltswarm.scenarios.complaints import describe_place
from voltswarm.scenarios.event_schema import Contingency, Disturbance
from voltswarm.scenarios.events import Equipment, Hit, hits_of
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.units import GeneratingUnit

_SWITCHED_OUT = 1e-9  # a capacitor's setting; gradients divide by it
_LONGEST_NAME = 200


class PlacedContingency(NamedTuple):
    name: str
    hits: tuple[Hit, ...] = ()
    lost: frozenset[str] = frozenset()  # the names of units
    of_weather: bool = False
    load_factor: float = 1.0
    stepped: frozenset[str] = frozenset()  # the buses whose load it multiplies

    def settings_in(self, circuit: Circuit) -> list[tuple[int, float]]:
        """The elements that it changes, and their settings then."""
        hits = {
            hit.equipment.names[0]: hit for hit in self.hits if hit.equipment.kind in ("source", "capacitor")
        }
        settings = []
        for number, element in enumerate(circuit.elements if hits else ()):
            if hit := hits.get(element.name.lower()):
                value = hit.disturbance.value or 0.0
                settings.append(
                    (number, _SWITCHED_OUT if element.emf is None else value / abs(element.emf[0]))
                )
        return settings


def place_contingencies(
    scenario: Scenario, grid: Grid, units: list[GeneratingUnit], source: str = "the scenario"
) -> list[PlacedContingency]:
    """The loss of all solar and wind power comes first, if the feeder has any."""
    placed = []
    if weather := [unit for unit in units if unit.weather]:
        trip = Disturbance(kind="trip", element="sun and wind")
        is_solar = all(unit.daylight or "pv" in unit.name for unit in weather)
        name = "the solar power is lost" if is_solar else "the solar and wind power is lost"
        hits = tuple(Hit(trip, unit.equipment) for unit in weather)
        placed.append(
            PlacedContingency(name, hits, frozenset(unit.name for unit in weather), of_weather=True)
        )
    problems = []
    for number, contingency in enumerate(scenario.contingency):
        try:
            placed.append(_placed(contingency, grid, units))
        except InputError as error:
            problems.append(f"{describe_place(['contingency', number])}{error}")
    raise_problems(source, problems)
    return placed


def _placed(contingency: Contingency, grid: Grid, units: list[GeneratingUnit]) -> PlacedContingency:
    value = contingency.value or 0.0
    buses = [str(grid.bus_ids[grid.index(bus)]) for bus in contingency.buses or ()]
    where = f" at bus {listing(buses)}" if buses else ""
    if contingency.kind == "load_step":
        name = f"the load{where} {'rises' if value >= 1 else 'falls'} by {abs(value - 1):.0%}"
        stepped = frozenset(buses or map(str, grid.bus_ids))
        return PlacedContingency(contingency.name or name[:_LONGEST_NAME], load_factor=value, stepped=stepped)
    hits = hits_of(contingency, [*_fixed_equipment(grid), *(unit.equipment for unit in units)], grid)
    name = f"the source{where} goes to {value:g} p.u."
    if contingency.kind == "trip":
        names = list(dict.fromkeys(hit.equipment.names[0] for hit in hits))
        name = f"{listing(names)}{where} trip{'s' * (len(names) == 1)}"
    tripped = {hit.equipment for hit in hits}
    lost = frozenset(unit.name for unit in units if unit.equipment in tripped)
    return PlacedContingency(contingency.name or name[:_LONGEST_NAME], tuple(hits), lost)


def _fixed_equipment(grid: Grid) -> list[Equipment]:
    """Sources and capacitors."""
    circuit = grid.circuit
    if circuit is None:
        return [each for each in equipment_of(grid) if each.kind != "generator"]
    return [
        Equipment(each.kind, (each.name,), tuple(set(circuit.node_bus[each.nodes].tolist())))
        for each in circuit.elements
        if each.kind == "source" or each.kind == "capacitor"
    ]
