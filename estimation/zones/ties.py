"""The *ties* of a feeder: its open lines, through which a bus may come to feed a section from elsewhere."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from voltswarm.estimation.zones.sections import subtree_sums
from voltswarm.grid.arrays import Indices
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.three_phase.outline import PHASES


def impedances_beyond(feeder: Feeder, zone_of: Indices) -> dict[int, complex]:
    """For each bus that may feed through a tie: the impedance from it to the load that it would take on."""
    found: defaultdict[int, list[complex]] = defaultdict(list)
    for one, other, of_tie in _open_lines(feeder):
        for feeding, fed in ((one, other), (other, one)):
            of_section = _distance_to_load(feeder, fed, feeding)
            if of_section is None:
                continue
            if zone_of[feeding] != feeding:
                found[feeding].append(of_tie + of_section)
            elif feeder.parent[feeding] >= 0:
                # A meter does not read the tie at its own bus, so the load shows in the zone above.
                found[int(feeder.parent[feeding])].append(feeder.impedance[feeding] + of_tie + of_section)
    return {bus: complex(max(impedances, key=abs)) for bus, impedances in found.items()}


def _open_lines(feeder: Feeder) -> Iterator[tuple[int, int, complex]]:
    """The two buses of each, and its impedance as the feeder states those of its own lines."""
    grid = feeder.grid
    circuit = grid.circuit
    if circuit is None:
        for line in np.flatnonzero(~grid.closed).tolist():
            one, other = int(grid.branch_from[line]), int(grid.branch_to[line])
            yield one, other, grid.impedance[line] * abs(feeder.ratio[other]) ** 2
        return
    for element in circuit.elements:
        if element.closed:
            continue
        at_buses = circuit.node_bus[element.nodes]
        buses = np.unique(at_buses).tolist()
        phases = circuit.node_phase[element.nodes]
        is_sending = (at_buses == buses[0]) & (phases <= PHASES)
        if len(buses) == 2 and is_sending.any():
            applied = is_sending * np.exp(-2j * np.pi * phases / PHASES)
            admittance = applied.conj() @ element.admittance @ applied / is_sending.sum()
            yield buses[0], buses[1], 1 / (PHASES * admittance)


def _distance_to_load(feeder: Feeder, fed: int, feeding: int) -> complex | None:
    """The impedance from the `fed` end of a tie to the loads of a section that holds it, averaged by load.

    Any line between that end and the way to the `feeding` one may be opened, and the worst counts.
    None if no load can be moved.
    """
    kept = set(feeder.way_up(feeding))
    tops = [bus for bus in feeder.way_up(fed) if bus not in kept]
    sizes = np.abs(feeder.grid.load)
    loads = subtree_sums(feeder, sizes)[tops]
    if not loads.any():
        return None
    # The loads that each further top adds are reached by going up to it, and down from there.
    turns = np.diff(loads, prepend=0) * (feeder.path[fed] - 2 * feeder.path[tops])
    moments = subtree_sums(feeder, sizes * feeder.path)[tops] + np.cumsum(turns)
    return complex(max(moments[loads > 0] / loads[loads > 0], key=abs))
