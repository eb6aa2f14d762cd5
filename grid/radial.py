"""Backward/forward sweeps on a radial grid, for one snapshot or many."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.memo import once_each
from voltswarm.grid.model import Complexes, Indices

_TOLERANCE = 1e-12
_MOST_SWEEPS = 200


class _Tree(NamedTuple):
    lines: Indices
    parent: Indices
    impedance: Complexes
    shunt: Complexes
    source: Complexes  # the voltage of each bus's substation
    unrefer: Complexes


@once_each
def _tree_of(feeder: Feeder) -> _Tree:
    roots = feeder.order[feeder.parent[feeder.order] < 0]
    source = np.empty(feeder.grid.size, complex)
    source[feeder.order] = np.repeat(feeder.grid.setpoint[roots], feeder.subtree_size[roots])
    return _Tree(feeder.lines, feeder.parent.copy(), feeder.impedance, feeder.shunt, source, 1 / feeder.ratio)


def solve_batch(feeder: Feeder, injections: Complexes) -> tuple[Complexes, NDArray[np.bool_]]:
    """Voltages for each row of injections, and whether it converged; NaN where it did not.

    Sweeps converge only to the normal solution. They slow down near collapse, so a row that did not
    converge is undecided: give it to `power_flow`.
    """
    grid = feeder.grid
    if len(grid.pv):
        raise NotApplicableError(
            f"{grid.name}: sweeps cannot hold the voltage of bus {grid.bus_ids[grid.pv[0]]}"
        )
    injections = np.ascontiguousarray(injections, complex)
    if injections.ndim != 2 or injections.shape[1] != grid.size:
        raise InputError(
            f"{grid.name}: injections need the shape (snapshots, {grid.size}), not {injections.shape}"
        )
    voltages, converged = np.empty_like(injections), np.zeros(len(injections), bool)
    _sweep(_tree_of(feeder), injections, voltages, converged)
    return voltages, converged


@compiled
def _sweep(tree: _Tree, injections: Complexes, voltages: Complexes, converged: NDArray[np.bool_]) -> None:
    size = len(tree.parent)
    current = np.empty(size, np.complex128)
    for row in range(len(injections)):
        voltage = voltages[row]
        for bus in range(size):
            voltage[bus] = tree.source[bus]
        for _ in range(_MOST_SWEEPS):
            for bus in range(size):
                v = voltage[bus]
                current[bus] = (
                    tree.shunt[bus] - injections[row, bus].conjugate() * (1 / (v.real**2 + v.imag**2))
                ) * v
            for bus in tree.lines[::-1]:
                current[tree.parent[bus]] += current[bus]
            change = 0.0
            for bus in tree.lines:
                v = voltage[tree.parent[bus]] - tree.impedance[bus] * current[bus]
                change += (v - voltage[bus]).real ** 2 + (v - voltage[bus]).imag ** 2
                voltage[bus] = v
            if change < _TOLERANCE**2 * size:
                converged[row] = True
                break
        for bus in range(size):
            voltage[bus] = voltage[bus] * tree.unrefer[bus] if converged[row] else np.nan
