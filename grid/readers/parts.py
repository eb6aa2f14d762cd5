"""Buses and branches as a reader finds them, in per unit, each with its place in the file."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from voltswarm.grid.model import PQ, BusId

DEFAULT_V_MIN, DEFAULT_V_MAX = 0.9, 1.1
_MOST_LISTED = 10


@dataclass(slots=True)
class Bus:
    FINITE: ClassVar = ("base_kv", "load", "generation", "shunt", "setpoint")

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
    FINITE: ClassVar = ("impedance", "charging", "tap")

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


def listing(items: Sequence[object]) -> str:
    """The first few items, for a message."""
    shown = ", ".join(map(str, items[:_MOST_LISTED]))
    return shown if len(items) <= _MOST_LISTED else f"{shown} and {len(items) - _MOST_LISTED:,} more"
