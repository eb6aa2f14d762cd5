"""The *weak section* of a feeder: the part on whose load an operator can act to relieve its weakest bus.

The weakest bus is often one house at the end of a line, and its own load does next to nothing to it. Every
load lowers the voltage there by its power times the impedance that their two paths share. The section is the
smallest part of the feeder, behind one line on the way to that bus, whose loads cause half of that drop.
"""

from dataclasses import dataclass

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.feeder import Feeder, feeder_of, is_radial
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.three_phase.layout import Layout, layout_of
from voltswarm.grid.three_phase.outline import PHASES

_SHARE_OF_DROP = 0.5
_FEEDS = 0.9  # of the strongest coupling to a node; the mutual coupling of a line's phases is far less


@dataclass(frozen=True)
class Section:
    """All that the branch from one bus to another feeds."""

    from_bus: BusId
    to_bus: BusId
    phase: str | None  # of that branch, on which the weak bus hangs: "3", or "1-2" for two
    element: str | None  # the branch's name in a three-phase feeder's file
    buses: int

    def __str__(self) -> str:
        text = f"the section behind {self.element or 'the branch'} from bus {self.from_bus} to {self.to_bus}"
        if self.phase is None:
            return text
        return f"{text}, phase{'s' * ('-' in self.phase)} {self.phase}"


def weak_section(grid: Grid, bus: BusId, phase: str | None = None) -> Section | None:
    """The section behind a weak bus and phase. A meshed grid has none, and nor has a substation."""
    if not is_radial(grid):
        return None
    feeder = feeder_of(grid)
    path = feeder.way_up(grid.index(bus))
    if not path:
        return None
    impedance = np.abs(feeder.impedance[path])
    layout = None if grid.circuit is None else layout_of(feeder)
    if layout is not None:
        # The outline spreads a line's power over three phases, whatever it has.
        phases = np.bincount(layout.outlet_child[layout.live[layout.outlet_node]], minlength=grid.size)
        impedance *= PHASES / np.maximum(phases[path], 1)
    load = _load_behind(feeder)[path]
    drops = impedance * load
    shared = impedance.sum() - np.cumsum(impedance)
    caused = np.cumsum(drops) + shared * load
    path = path[: int((caused >= _SHARE_OF_DROP * drops.sum()).argmax()) + 1]
    head = path[-1]
    return Section(
        from_bus=grid.bus_ids[feeder.parent[head]],
        to_bus=grid.bus_ids[head],
        phase=_supplying_phase(layout, path, phase) if layout and phase else None,
        element=_element_into(layout, head) if layout else None,
        buses=int(feeder.subtree_size[head]),
    )


def _load_behind(feeder: Feeder) -> Floats:
    """Apparent power, of each bus and all that it feeds. Without any load, generation is what strains."""
    grid = feeder.grid
    power = np.abs(grid.load if grid.load.any() else grid.generation)
    for bus in feeder.lines[::-1].tolist():
        power[feeder.parent[bus]] += power[bus]
    return power


def _supplying_phase(layout: Layout, path: list[int], phase: str) -> str | None:
    """Follow the conductors up the path. Behind a transformer, phases are numbered anew."""
    circuit = layout.circuit
    admittance = circuit.admittance()
    nodes = [node for node in layout.nodes_at[path[0]] if str(circuit.node_phase[node]) in phase.split("-")]
    for bus in path:
        above = np.array(
            [node for node in layout.nodes_at[layout.feeder.parent[bus]] if layout.live[node]], np.intp
        )
        coupling = np.abs(admittance[:, nodes].toarray()[above])
        if coupling.any():
            feeds = coupling > _FEEDS * coupling.max(axis=0)
            nodes = above[feeds.any(axis=1)].tolist()
    phases = sorted({int(circuit.node_phase[node]) for node in nodes if layout.live[node]})
    return "-".join(map(str, phases)) or None


def _element_into(layout: Layout, bus: int) -> str | None:
    """None for a bank of several."""
    circuit = layout.circuit
    owned = [circuit.elements[number] for number in np.flatnonzero(layout.owner == bus).tolist()]
    names = [each.name for each in owned if each.closed and (circuit.node_bus[each.nodes] != bus).any()]
    return names[0] if len(names) == 1 else None
