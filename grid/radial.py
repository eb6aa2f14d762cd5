"""Backward/forward sweeps on a radial grid, for one snapshot or many."""

from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.memo import once_each

HIGHEST_RISE = 1.5  # above this multiple of the no-load voltage, only continuation vouches for a solution

_TOLERANCE = 1e-12
_MOST_SWEEPS = 200
_LANES = 32  # snapshots swept side by side, so that the compiler uses vector instructions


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


def solve_batch(feeder: Feeder, injections: Complexes) -> tuple[Complexes, Mask]:
    """Voltages for each row of injections, and whether it converged; NaN where it did not.

    Sweeps converge only to the normal solution. They slow down near collapse, so a row that did not
    converge is undecided: give it to `power_flow`.
    """
    grid = feeder.grid
    grid.require_balanced("a batch of sweeps")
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
def _sweep(tree: _Tree, injections: Complexes, voltages: Complexes, converged: Mask) -> None:
    rows, size = injections.shape
    lanes = max(1, min(rows, _LANES))
    power, voltage, current = (
        np.empty((size, 2, lanes)),
        np.empty((size, 2, lanes)),
        np.empty((size, 2, lanes)),
    )
    change, previous = np.empty(lanes), np.empty(lanes)
    settled = _TOLERANCE**2 * size
    for first in range(0, rows, lanes):
        _load_lanes(tree, injections[first : first + lanes], power, voltage)
        previous[:] = np.inf
        for _ in range(_MOST_SWEEPS):
            _sum_currents(tree, power, voltage, current)
            _drop_voltages(tree, current, voltage, change)
            improving = False
            for lane in range(lanes):
                improving |= settled <= change[lane] < previous[lane]
                # A sweep that moves further than the last one has left the region where they contract.
                previous[lane] = change[lane] if change[lane] < max(previous[lane], settled) else -1.0
            if not improving:
                break
        done = converged[first : first + lanes]
        for lane in range(len(done)):
            done[lane] = 0 <= previous[lane] < settled
        _store_lanes(tree, voltage, voltages[first : first + lanes], done)


@compiled
def _load_lanes(tree: _Tree, injections: Complexes, power: Floats, voltage: Floats) -> None:
    """Lanes to spare repeat the last row. Lanes go innermost, as the other order thrashes the cache."""
    size, _, lanes = power.shape
    for bus in range(size):
        source = tree.source[bus]
        for lane in range(lanes):
            injection = injections[np.uintp(min(lane, len(injections) - 1)), bus]
            power[bus, 0, lane], power[bus, 1, lane] = injection.real, injection.imag
        for lane in range(lanes):
            voltage[bus, 0, lane], voltage[bus, 1, lane] = source.real, source.imag


@compiled
def _store_lanes(tree: _Tree, voltage: Floats, voltages: Complexes, converged: Mask) -> None:
    """A lane whose voltage rose too far does not count as converged."""
    for bus in range(len(voltage)):
        unrefer = tree.unrefer[bus]
        highest = HIGHEST_RISE**2 * (tree.source[bus].real ** 2 + tree.source[bus].imag ** 2)
        for lane in range(len(converged)):
            converged[lane] &= voltage[bus, 0, lane] ** 2 + voltage[bus, 1, lane] ** 2 <= highest
        for lane in range(len(converged)):
            voltages[lane, bus] = complex(voltage[bus, 0, lane], voltage[bus, 1, lane]) * unrefer
    for lane in range(len(converged)):
        if not converged[lane]:
            voltages[lane] = np.nan


@compiled
def _sum_currents(tree: _Tree, power: Floats, voltage: Floats, current: Floats) -> None:
    """From the leaves up, each line carries what its bus draws and what the lines below it carry."""
    current[:] = 0
    for k in range(len(tree.lines) - 1, -1, -1):
        bus = np.uintp(tree.lines[k])  # unsigned, so that indexing needs no test for negatives
        above, g, b = np.uintp(tree.parent[bus]), tree.shunt[bus].real, tree.shunt[bus].imag
        for lane in range(power.shape[2]):
            real, imag = voltage[bus, 0, lane], voltage[bus, 1, lane]
            scale = 1 / (real * real + imag * imag)
            conductance, susceptance = g - power[bus, 0, lane] * scale, b + power[bus, 1, lane] * scale
            active = current[bus, 0, lane] + conductance * real - susceptance * imag
            reactive = current[bus, 1, lane] + conductance * imag + susceptance * real
            current[bus, 0, lane], current[bus, 1, lane] = active, reactive
            current[above, 0, lane] += active
            current[above, 1, lane] += reactive


@compiled
def _drop_voltages(tree: _Tree, current: Floats, voltage: Floats, change: Floats) -> None:
    """Also sums each lane's squared change."""
    for lane in range(len(change)):
        change[lane] = 0
    for k in range(len(tree.lines)):
        bus = np.uintp(tree.lines[k])
        above, r, x = np.uintp(tree.parent[bus]), tree.impedance[bus].real, tree.impedance[bus].imag
        for lane in range(len(change)):
            real = voltage[above, 0, lane] - r * current[bus, 0, lane] + x * current[bus, 1, lane]
            imag = voltage[above, 1, lane] - r * current[bus, 1, lane] - x * current[bus, 0, lane]
            change[lane] += (real - voltage[bus, 0, lane]) ** 2 + (imag - voltage[bus, 1, lane]) ** 2
            voltage[bus, 0, lane], voltage[bus, 1, lane] = real, imag
