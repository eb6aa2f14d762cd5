"""The three-bus examples of Weng's and Ali's papers."""

from collections.abc import Sequence

import numpy as np

from voltswarm.grid.model import PQ, PV, SLACK, Grid

_TRIANGLE = ((0, 1), (0, 2), (1, 2))


def weng_triangle(load: float = 0.1) -> Grid:
    """Two equal loads and a slack, joined by unit resistances. It can carry a load of 0.25."""
    return small_grid([SLACK, PQ, PQ], _TRIANGLE, 1, [0, -load, -load])


def ali_triangle() -> Grid:
    """A slack, a generator and a load bus, joined by unit reactances."""
    return small_grid([SLACK, PV, PQ], _TRIANGLE, 1j, [0, 0.02, 0.02 + 0.02j])


def small_grid(
    kinds: Sequence[int], lines: Sequence[tuple[int, int]], impedance: complex, injection: Sequence[complex]
) -> Grid:
    """Buses numbered from 1, and equal lines between their positions."""
    buses, count = len(kinds), len(lines)
    start, end = np.array(lines).T
    return Grid(
        name=f"{buses}-bus example",
        base_mva=100.0,
        bus_ids=tuple(range(1, buses + 1)),
        kind=np.array(kinds),
        base_kv=np.zeros(buses),
        load=-np.array(injection, complex),
        generation=np.zeros(buses, complex),
        shunt=np.zeros(buses, complex),
        setpoint=np.ones(buses, complex),
        v_min=np.full(buses, 0.9),
        v_max=np.full(buses, 1.1),
        q_min=np.full(buses, -np.inf),
        q_max=np.full(buses, np.inf),
        branch_from=start,
        branch_to=end,
        impedance=np.full(count, impedance, complex),
        charging=np.zeros(count, complex),
        tap=np.ones(count, complex),
        rating=np.full(count, np.inf),
        closed=np.ones(count, bool),
    )
