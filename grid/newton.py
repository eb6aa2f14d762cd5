"""Compiled Newton iterations on the power-flow equations, with a sparse factorisation by 2×2 blocks.

The state of a bus is ln V: the logarithm of the magnitude, plus j times the angle. A real 2×2 block is
kept as its two columns, each a complex number (ΔP + jΔQ).

SuperLU is not used here because it cannot reuse a sparsity pattern, and because its row exchanges hide the
signs of the buses' pivots, which tell the normal solution from the low-voltage ones.
"""

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Mask
from voltswarm.grid.compiled import compiled
from voltswarm.grid.network import SparseAdmittance

Block = tuple[complex, complex]

FIXED_STEP = -1
FAILED = -1

_MOST_ITERATIONS = 60  # beside a fold, each one only halves the error


@compiled
def correct(
    network: SparseAdmittance,
    held: Mask,
    log_setpoint: Floats,
    base: Complexes,
    direction: Complexes,
    state: Complexes,
    step: float,
    pinned: int,
    tolerance: float,
    patience: int,
) -> tuple[int, float, Complexes, Complexes]:
    """Move `state` in place until the injections are base + step × direction.

    Buses that are `held` keep their voltage magnitude instead of their reactive power. The component `pinned`
    of the state, viewed as reals, stays put and the step moves in its place, unless it is FIXED_STEP.
    After `patience` iterations every update must be smaller than the one before.

    Returns the number of negative pivots (or FAILED), the step, d state / d step and the bus powers.
    """
    size, entries = len(state), len(network.later)
    voltage, power = np.empty(size, np.complex128), np.empty(size, np.complex128)
    update, tangent = np.empty(size, np.complex128), np.empty(size, np.complex128)
    blocks = np.empty((size + 2 * entries, 2), np.complex128)
    diagonal, upper, lower = blocks[:size], blocks[size : size + entries], blocks[size + entries :]
    previous = np.inf
    for iteration in range(_MOST_ITERATIONS):
        for bus in range(size):
            voltage[bus] = np.exp(state[bus])
        fill_power(network, voltage, power)
        for bus in range(size):
            update[bus], tangent[bus] = base[bus] + step * direction[bus] - power[bus], direction[bus]
            if network.rank[bus] < 0:
                update[bus], tangent[bus] = 0j, 0j
            elif held[bus]:
                update[bus] = complex(update[bus].real, log_setpoint[bus] - state[bus].real)
                tangent[bus] = direction[bus].real
        _assemble(network, held, voltage, power, diagonal, upper, lower)
        negative = factorise(network, diagonal, upper, lower)
        substitute(network, diagonal, upper, lower, update, tangent)

        shift = 0.0
        if pinned != FIXED_STEP:
            off, along = update[pinned // 2], tangent[pinned // 2]
            shift = -off.imag / along.imag if pinned % 2 else -off.real / along.real
        step += shift
        largest = _move(state, update, shift, tangent)
        if largest == np.inf or (iteration >= patience and largest >= previous):
            break
        if largest < tolerance:
            return negative, step, tangent, power
        previous = largest
    return FAILED, step, tangent, power


@compiled
def _move(state: Complexes, update: Complexes, shift: float, tangent: Complexes) -> float:
    """Returns the largest change at a bus, or infinity if any is not a number."""
    largest = 0.0
    for bus in range(len(state)):
        change = update[bus] + shift * tangent[bus]
        state[bus] += change
        distance = abs(change.real) + abs(change.imag)
        if not distance <= largest:
            largest = distance if distance < np.inf else np.inf
    return largest


@compiled
def fill_power(network: SparseAdmittance, voltage: Complexes, power: Complexes) -> None:
    """Branch by branch, so that the rounding error across a near-zero impedance cancels between its ends."""
    for bus in range(len(voltage)):
        power[bus] = (voltage[bus].real ** 2 + voltage[bus].imag ** 2) * network.ground[bus].conjugate()
    for branch in range(len(network.start)):
        start, end = network.start[branch], network.end[branch]
        sending = voltage[start] * network.turns[branch]
        current = (network.series[branch] * (sending - voltage[end])).conjugate()
        power[start] += sending * current
        power[end] -= voltage[end] * current


@compiled
def _assemble(
    network: SparseAdmittance,
    held: Mask,
    voltage: Complexes,
    power: Complexes,
    diagonal: Complexes,
    upper: Complexes,
    lower: Complexes,
) -> None:
    for k in range(len(network.order)):
        bus = network.order[k]
        own = voltage[bus] * (network.own[bus] * voltage[bus]).conjugate()
        by_magnitude, by_angle = power[bus] + own, 1j * (power[bus] - own)
        diagonal[bus, 0] = complex(by_magnitude.real, 1.0 if held[bus] else by_magnitude.imag)
        diagonal[bus, 1] = complex(by_angle.real, 0.0 if held[bus] else by_angle.imag)
        for entry in range(network.first[k], network.first[k + 1]):
            other = network.later[entry]
            across = voltage[bus] * voltage[other].conjugate()
            upper[entry, 0], upper[entry, 1] = mutual_block(
                across * network.upper[entry].conjugate(), held[bus]
            )
            lower[entry, 0], lower[entry, 1] = mutual_block(
                (across * network.lower[entry]).conjugate(), held[other]
            )


@compiled
def mutual_block(power: complex, held: bool) -> Block:
    reactive = 0.0 if held else 1.0
    return complex(power.real, reactive * power.imag), complex(power.imag, -reactive * power.real)


@compiled
def _times(first: complex, second: complex, vector: complex) -> complex:
    """The block with these two columns, times a vector."""
    return complex(
        first.real * vector.real + second.real * vector.imag,
        first.imag * vector.real + second.imag * vector.imag,
    )


@compiled
def factorise(network: SparseAdmittance, diagonal: Complexes, upper: Complexes, lower: Complexes) -> int:
    """Invert the pivots and divide `upper` by them, in place. Returns how many pivots are negative."""
    first, later = network.first, network.later
    slot = np.empty(len(diagonal), np.intp)
    negative = 0
    for k in range(len(network.order)):
        bus = network.order[k]
        a, b = diagonal[bus, 0], diagonal[bus, 1]
        scale = 1 / (b.real * a.imag - a.real * b.imag)  # signed so that an unloaded bus is positive
        if scale < 0:
            negative += 1
        a, b = complex(-scale * b.imag, scale * a.imag), complex(scale * b.real, -scale * a.real)
        diagonal[bus, 0], diagonal[bus, 1] = a, b
        for entry in range(first[k], first[k + 1]):
            upper[entry, 0], upper[entry, 1] = _times(a, b, upper[entry, 0]), _times(a, b, upper[entry, 1])
        for entry in range(first[k], first[k + 1]):
            near = later[entry]
            for column in range(2):
                diagonal[near, column] -= _times(lower[entry, 0], lower[entry, 1], upper[entry, column])
            for target in range(first[network.rank[near]], first[network.rank[near] + 1]):
                slot[later[target]] = target
            for far in range(entry + 1, first[k + 1]):
                target = slot[later[far]]
                for column in range(2):
                    upper[target, column] -= _times(lower[entry, 0], lower[entry, 1], upper[far, column])
                    lower[target, column] -= _times(lower[far, 0], lower[far, 1], upper[entry, column])
    return negative


@compiled
def substitute(
    network: SparseAdmittance,
    diagonal: Complexes,
    upper: Complexes,
    lower: Complexes,
    one: Complexes,
    two: Complexes,
) -> None:
    """Solve for two right-hand sides in place."""
    for k in range(len(network.order)):
        bus = network.order[k]
        one[bus] = _times(diagonal[bus, 0], diagonal[bus, 1], one[bus])
        two[bus] = _times(diagonal[bus, 0], diagonal[bus, 1], two[bus])
        for entry in range(network.first[k], network.first[k + 1]):
            one[network.later[entry]] -= _times(lower[entry, 0], lower[entry, 1], one[bus])
            two[network.later[entry]] -= _times(lower[entry, 0], lower[entry, 1], two[bus])
    for k in range(len(network.order) - 1, -1, -1):
        bus = network.order[k]
        for entry in range(network.first[k], network.first[k + 1]):
            one[bus] -= _times(upper[entry, 0], upper[entry, 1], one[network.later[entry]])
            two[bus] -= _times(upper[entry, 0], upper[entry, 1], two[network.later[entry]])
