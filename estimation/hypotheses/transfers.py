"""The hypothesis that what looks like a zone's growth is a section of another, which a tie now feeds.

That load is then further away than any of the zone's own: at the tie, and beyond it.
"""

import numpy as np

from voltswarm.estimation.hypotheses.response import Points
from voltswarm.estimation.hypotheses.sections import usual_share
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats

_TINY = 1e-30


def transfers(
    zone: Zone, points: Points, loads: Complexes, shares: Floats, usual: Floats, disbelieved: Floats
) -> tuple[Complexes, Complexes]:
    """A row for each tie in both: the change of each point's load, and the voltage's drop beyond the point.

    The arguments are those of `section_moves`, but `shares` are by outlet and point.
    """
    moves, beyond = np.zeros((2, len(zone.ties), points.count), complex)
    of_ports = shares[:, : len(loads)]
    growth = 1 - usual_share(of_ports @ usual, of_ports @ np.abs(loads))
    totals = of_ports @ loads
    surplus = growth * totals + disbelieved * np.exp(1j * np.angle(totals))
    for row, (tie, by_phase) in enumerate(zip(zone.ties, points.of_tie, strict=True)):
        places = list(by_phase.values())
        reached = shares[:, places].sum(axis=1)  # by outlet
        moves[row, : len(loads)] = -((growth * (reached > 0)) @ of_ports) * loads
        moves[row, places] = (surplus / (reached + _TINY)) @ shares[:, places]
        beyond[row, places] = zone.phases * complex(*tie.impedance) * moves[row, places].conj()
    return moves, beyond
