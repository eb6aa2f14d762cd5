"""The truth of what the monitors look ahead to: the loading after each contingency, and the headroom.

Loads draw constant power from where they are, and taps and capacitors are held, as for the loading itself.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import NotApplicableError, SolverError
from voltswarm.grid.model import Grid
from voltswarm.scenarios.contingencies import PlacedContingency, place_contingencies
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.units import ports_of, units_of


class Foreseen(NamedTuple):
    contingency_loading: float | None = None
    headroom_kw: float | None = None


class Foresight:
    """Demands are by port, or by bus of a balanced grid, and of the part that was last `fed`."""

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self.units = units_of(scenario, grid)
        self.contingencies = place_contingencies(scenario, grid, self.units)
        self.feed(grid)

    def feed(self, grid: Grid) -> None:
        self._grid = grid
        self.ports = ports_of(self.units, grid)
        buses = np.arange(grid.size) if grid.circuit is None else grid.circuit.port_bus
        names = np.array(list(map(str, grid.bus_ids)))[buses]
        self._stepped = [np.isin(names, list(each.stepped)) for each in self.contingencies]
        self._counts = np.ones(len(buses), bool) if grid.circuit else ~np.isin(buses, grid.slack)

    def of(
        self,
        demand: Complexes,
        outputs: Mapping[str, complex],
        loading: float | None,
        loading_after: Callable[[PlacedContingency, Complexes], float | None],
        largest_multiple: Callable[[Complexes, Complexes], float | None],
    ) -> Foreseen:
        """`largest_multiple` takes the load and the generation, and gives that of the load at collapse."""
        generation = self._at_ports(outputs)
        load = demand + generation
        loadings = []
        for contingency, stepped in zip(self.contingencies, self._stepped, strict=True):
            lost = self._at_ports({name: outputs.get(name, 0j) for name in contingency.lost})
            if lost.any() or not contingency.of_weather:
                step = (contingency.load_factor - 1) * stepped * load
                loadings.append(_unless_it_fails(loading_after, contingency, demand + lost + step))
        known = [each for each in loadings or [loading] if each is not None]
        worst = max(known) if len(known) == max(len(loadings), 1) else None

        total_kw = 1000 * self._grid.base_mva * float(load.real[self._counts].sum())
        if not loading or total_kw <= 0:
            return Foreseen(worst)
        multiple: float | None = 1 / loading
        if loading < 1 and generation.any():
            multiple = _unless_it_fails(largest_multiple, load, generation)
        return Foreseen(worst, None if multiple is None else max(multiple - 1, 0.0) * total_kw)

    def _at_ports(self, outputs: Mapping[str, complex]) -> Complexes:
        given = np.zeros(len(self._counts), complex)
        for name, output in outputs.items():
            for port in (ports := self.ports.get(name, ())):
                given[port] += output / len(ports)
        return given


def _unless_it_fails(find: Callable[..., float | None], *arguments: object) -> float | None:
    """The run must go on, with the truth unknown."""
    try:
        return find(*arguments)
    except (NotApplicableError, SolverError):
        return None
