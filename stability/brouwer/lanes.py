"""A radial grid as kernels see it, and arrays that hold several scenarios side by side.

Each scenario has a *lane*. Lanes go innermost and a complex number's parts lie apart, so that the compiler
turns a loop over the lanes into vector instructions.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled
from voltswarm.grid.feeder import Feeder

LANES = 32

Lanes: TypeAlias = Floats  # a row for each bus: the lanes' real parts, and then their imaginary parts


class Tree(NamedTuple):
    """Referred to the substation's side, as in `Feeder`. A line goes by the bus that it feeds."""

    lines: Indices  # parents first
    parent: Indices
    impedance: Complexes
    shunt: Complexes
    source: Complexes  # the voltage of each bus's substation
    ratio: Floats  # of a referred voltage's magnitude to the bus's own


def tree_of(feeder: Feeder) -> Tree:
    roots = feeder.order[feeder.parent[feeder.order] < 0]
    source = np.empty(feeder.grid.size, complex)
    source[feeder.order] = np.repeat(feeder.grid.setpoint[roots], feeder.subtree_size[roots])
    return Tree(
        lines=feeder.lines,
        parent=feeder.parent.copy(),
        impedance=feeder.impedance,
        shunt=feeder.shunt,
        source=source,
        ratio=np.abs(feeder.ratio),
    )


@compiled
def new_lanes(tree: Tree) -> Lanes:
    return np.zeros((len(tree.parent), 2 * LANES))


@compiled
def get(values: Lanes, bus: int, lane: int) -> complex:
    return complex(values[bus, lane], values[bus, LANES + lane])


@compiled
def put(values: Lanes, bus: int, lane: int, value: complex) -> None:
    values[bus, lane] = value.real
    values[bus, LANES + lane] = value.imag


@compiled
def add_row(values: Lanes, bus: int, to: int) -> None:
    for column in range(2 * LANES):
        values[to, column] += values[bus, column]


@compiled
def squared(value: complex) -> float:
    """Of the magnitude."""
    return value.real * value.real + value.imag * value.imag


@compiled
def times(value: complex, factor: float) -> complex:
    """Half the work of Python's product, which takes the factor as complex."""
    return complex(value.real * factor, value.imag * factor)
