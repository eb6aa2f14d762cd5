"""Seeded medium-voltage networks of any size, for studies of scale.

One substation supplies a feeder for about every 400 buses, each a trunk with laterals. Conductors are sized
for their current, and spans are stretched until the far end sags by 4 to 7%.
"""

from dataclasses import replace

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid, plain_grid

MOST_BUSES = 1_000_000

_BASE_KV, _BASE_MVA = 12.47, 10.0
_BUSES_PER_FEEDER = 400
_MEAN_LATERAL = 5  # buses
_MOST_FEEDER_MW = 6.0
_MEAN_LOAD_MW = 0.12
_POLE_SHARE = 0.25  # buses with no load
# Typical aluminium overhead conductors, thinnest first: resistance and reactance in Ω/km, and amperes.
_CONDUCTORS = np.array(
    [(1.05, 0.48, 180), (0.70, 0.46, 230), (0.37, 0.43, 340), (0.19, 0.39, 530), (0.12, 0.36, 730)]
)
_PLANNED_USE = 0.5  # of a conductor's rating


def synthetic_feeder(buses: int, *, seed: int = 0) -> Grid:
    """A radial 12.47 kV network whose bus 1 is the substation, with a feeder for about every 400 buses.

    A feeder is a trunk with laterals and sub-laterals. Conductors are sized for their current, and spans
    so that the voltage drops by about 4 to 7% at the far end.

    Args:
        buses: How many buses, from 2 up, with the substation.
        seed: A whole number from 0 up. The same seed gives the same network.

    Returns:
        The grid, in per unit on its `base_mva`.

    Examples:
        >>> from voltswarm import synthetic_feeder
        >>> synthetic_feeder(50, seed=1)
        Grid('synthetic-50-1', 50 buses, 49 closed branches)
    """
    if not isinstance(buses, int | np.integer) or not 2 <= buses <= MOST_BUSES:
        raise InputError(f"a synthetic feeder has from 2 to {MOST_BUSES:,} buses, not {buses!r}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed is a whole number from 0 up, not {seed!r}")
    random = np.random.default_rng(seed)
    parents, loads, impedances, ratings = [], [np.zeros(1, complex)], [], []
    for members in np.array_split(np.arange(1, buses), -(-(buses - 1) // _BUSES_PER_FEEDER)):
        parent = _topology(len(members), random)
        load = _loads(parent, random)
        impedance, rating = _lines(parent, load, random)
        parents.append(np.where(parent < 0, 0, members[parent]))
        loads.append(load)
        impedances.append(impedance)
        ratings.append(rating)
    ends = np.column_stack([np.concatenate(parents), np.arange(1, buses)])
    name = f"synthetic-{buses}-{seed}"
    grid = plain_grid(name, _BASE_MVA, np.concatenate(loads), ends, np.concatenate(impedances))
    return replace(grid, base_kv=np.full(buses, _BASE_KV), rating=np.concatenate(ratings))


def _topology(size: int, random: np.random.Generator) -> Indices:
    """Each bus's parent, which comes before it; -1 is the substation."""
    parent = np.arange(size) - 1
    bus = trunk = int(np.ceil(1.8 * np.sqrt(size)))
    while bus < size:
        parent[bus] = random.integers(trunk if random.random() < 0.5 else bus)
        bus += random.geometric(1 / _MEAN_LATERAL)
    return parent


def _loads(parent: Indices, random: np.random.Generator) -> Complexes:
    size = len(parent)
    leaf = ~np.isin(np.arange(size), parent)
    active = random.lognormal(sigma=0.7, size=size) * (leaf | (random.random(size) > _POLE_SHARE))
    total_mw = min(_MEAN_LOAD_MW * size, _MOST_FEEDER_MW) * random.uniform(0.7, 1)
    power_factor = random.uniform(0.88, 0.98, size)
    return active * total_mw / _BASE_MVA / active.sum() * (1 + 1j * np.tan(np.arccos(power_factor)))


def _lines(parent: Indices, load: Complexes, random: np.random.Generator) -> tuple[Complexes, Floats]:
    """The impedance and rating of the line into each bus."""
    size = len(parent)
    flow = np.append(load, 0)
    for bus in reversed(range(size)):
        flow[parent[bus]] += flow[bus]
    ratings = np.sqrt(3) * _BASE_KV * _CONDUCTORS[:, 2] / 1000 / _BASE_MVA
    conductor = np.searchsorted(_PLANNED_USE * ratings[:-1], np.abs(flow[:size]))
    per_km = (_CONDUCTORS[conductor, 0] + 1j * _CONDUCTORS[conductor, 1]) * _BASE_MVA / _BASE_KV**2
    impedance = per_km * random.lognormal(sigma=0.5, size=size)
    drop = np.append((impedance * flow[:size].conj()).real, 0)
    for bus in range(size):
        drop[bus] += drop[parent[bus]]
    return impedance * random.uniform(0.04, 0.065) / drop.max(), ratings[conductor]
