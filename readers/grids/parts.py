"""Buses and branches as a reader finds them, in per unit, each with its place in the file."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve

from voltswarm.grid.model import PQ, BusId

DEFAULT_V_MIN, DEFAULT_V_MAX = 0.9, 1.1


@dataclass(slots=True)
class Bus:
    FINITE: ClassVar[tuple[str, ...]] = ("base_kv", "load", "generation", "shunt", "setpoint")

    id: BusId
    place: str
    kind: int = PQ
    base_kv: float = 0
    load: complex = 0
    generation: complex = 0
    shunt: complex = 0
    setpoint: complex = 1
    v_min: float = DEFAULT_V_MIN
    v_max: float = DEFAULT_V_MAX
    q_min: float = 0  # summed over the generators that hold the voltage
    q_max: float = 0


@dataclass(slots=True)
class Branch:
    FINITE: ClassVar[tuple[str, ...]] = ("impedance", "charging", "tap")

    start: str  # bus ids as text
    end: str
    place: str
    impedance: complex = 0
    charging: complex = 0
    tap: complex = 1
    rating: float = math.inf
    closed: bool = True


def components(buses: Iterable[str], branches: Sequence[Branch]) -> list[list[str]]:
    """The groups of buses that these branches join, each in the order of `buses`."""
    position = {bus: index for index, bus in enumerate(buses)}
    ends = np.array([(position[branch.start], position[branch.end]) for branch in branches], np.int32)
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.reshape(-1, 2).T)), shape=(len(position),) * 2)
    count, labels = connected_components(graph, directed=False)
    groups: list[list[str]] = [[] for _ in range(count)]
    for bus, label in zip(position, labels.tolist(), strict=True):
        groups[label].append(bus)
    return groups


def rough_voltage_drops(buses: dict[str, Bus], branches: Sequence[Branch]) -> dict[str, float]:
    """Each supplied PQ bus's drop by Ohm's law on magnitudes, which needs no solution to exist."""
    usable = [branch for branch in branches if branch.closed and 1e-100 < abs(branch.impedance) < 1e100]
    supplied = [group for group in components(buses, usable) if any(buses[key].kind != PQ for key in group)]
    free = {
        key: at for at, key in enumerate(key for group in supplied for key in group if buses[key].kind == PQ)
    }
    if not free:
        return {}
    ground = len(free)  # every bus that holds its voltage
    start, end = np.array([(free.get(line.start, ground), free.get(line.end, ground)) for line in usable]).T
    weights = np.array([1 / abs(branch.impedance) for branch in usable])
    weights = np.minimum(weights, 1e10 * weights.min())  # keeps the system well conditioned
    links = sparse.coo_array((weights, (start, end)), shape=(ground + 1,) * 2)
    system = sparse.csc_array(laplacian(links + links.T))[:ground, :ground]
    demands = [buses[key].load - buses[key].generation for key in free]
    drops = spsolve(
        system, np.array([demand if cmath.isfinite(demand) else 0 for demand in demands], complex)
    )
    return dict(zip(free, np.abs(np.atleast_1d(drops)).tolist(), strict=True))
