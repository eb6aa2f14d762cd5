"""The hypothesis that one section has taken its zone's growth.

The meters give each outlet's total, phase by phase, and the estimate shares it out by the nominal loads. In
truth the other loads behind that outlet may be far below their share, and the section may have all the rest.
Such growth can also get a sound reading discarded, so under this hypothesis that reading counts.
"""

import numpy as np

from voltswarm.estimation.zones.sections import LEAST_REST, MOST_GROWTH, MOST_SERVICE_GROWTH
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats

_TINY = 1e-30


def usual_share(usual: Floats, total: Floats) -> Floats:
    """Of each outlet's `total`, the share that is not growth."""
    # An outlet that has grown drags the feeder's level up with it, so the ratio shows only half of that.
    return np.minimum(usual / (total + _TINY), 1.0) ** 2


def section_moves(
    zone: Zone, loads: Complexes, shares: Floats, usual: Floats, disbelieved: Floats
) -> Complexes:
    """A row for each section, with the change of each port's load.

    `loads` are as estimated, and `usual` is their size at the feeder's level. `shares` are by outlet and
    port. `disbelieved` is by outlet: how much more than the estimate its discarded readings said.
    """
    ports = zone.ports
    places = np.array([port.place if port.outlet else -1 for port in ports])
    spans = np.array(zone.sections).reshape(-1, 2)
    inside = (spans[:, :1] <= places) & (places < spans[:, 1:])
    sizes = np.abs(loads)
    total = shares @ sizes
    grown = usual_share(shares @ usual, total)
    own = (inside * sizes) @ shares.T
    rest = total - own
    factors = ((1 - LEAST_REST * grown) * rest + disbelieved) / (own + _TINY)
    most = np.where([port.is_service for port in ports], MOST_SERVICE_GROWTH, MOST_GROWTH)
    growth = inside * np.minimum(factors @ shares, most - 1)
    taken = ((growth * sizes) @ shares.T - disbelieved) / np.maximum(rest, _TINY)
    return (growth - ~inside * (taken.clip(0, 1) @ shares)) * loads
