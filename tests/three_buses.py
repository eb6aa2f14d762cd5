"""The two papers' three-bus examples, and other grids small enough to have closed forms."""

import numpy as np

from voltswarm.grid.model import PQ, PV, SLACK, Grid

TRIANGLE = [(0, 1), (0, 2), (1, 2)]


def small_grid(kinds, lines, impedance, injection):
    buses, count = len(kinds), len(lines)
    start, end = np.array(lines).T
    return Grid(
        name="small",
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
        impedance=np.broadcast_to(impedance, count).astype(complex),
        charging=np.zeros(count, complex),
        tap=np.ones(count, complex),
        rating=np.full(count, np.inf),
        closed=np.ones(count, bool),
    )


def weng_triangle(load=0.1):
    return small_grid([SLACK, PQ, PQ], TRIANGLE, 1, [0, -load, -load])


def ali_triangle(p2=0.02, p3=0.02, q3=0.02):
    return small_grid([SLACK, PV, PQ], TRIANGLE, 1j, [0, p2, p3 + 1j * q3])
