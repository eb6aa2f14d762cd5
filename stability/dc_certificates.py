"""Proofs for a DC grid, checked apart from whatever solver proposed them.

Voltages V > 0 prove that every demand up to `served(V)` is feasible: [V; 1][V; 1]ᵀ is the Z of Jeeninga's
alternative LMI (Theorem 2.3). A multiplier λ with H(λ) = ½([λ]Y + Y[λ]) ≻ 0 proves that no demand P with
λᵀP above max λᵀserved(V) is feasible: that is Q_P(λ) ≻ 0 (Theorem 2.2), by its Schur complement.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltswarm.grid.model import Floats
from voltswarm.stability.dc_grid import DcNetwork
from voltswarm.stability.definite import definite_factors


class Bracket(NamedTuple):
    """Proved bounds on the largest t for which demand + t·direction is feasible. Arrays follow the nodes."""

    lower: float
    upper: float
    voltage: Floats  # proves `lower`
    multiplier: Floats  # proves `upper`; zero outside the part that collapses


def lmi_block(network: DcNetwork, multiplier: Floats) -> Floats:
    """The entries of H(λ), on the network's pattern."""
    coupling = -network.conductance * (multiplier[network.start] + multiplier[network.end]) / 2
    return np.concatenate([multiplier * network.degree, coupling, coupling])


def gradient(network: DcNetwork, multiplier: Floats, voltage: Floats) -> Floats:
    """Of λᵀserved(V) in V. It vanishes where λ is a left null vector of the Jacobian."""
    weighted = multiplier * voltage
    flow = network.conductance * (weighted[network.start] - weighted[network.end])
    return multiplier * network.current(voltage) - network.tie * weighted + network.gather(-flow, flow)


def best_voltage(network: DcNetwork, multiplier: Floats, near: Floats) -> Floats | None:
    """The voltages that maximise λᵀserved(V), or None unless H(λ) ≻ 0."""
    shape = (network.size, network.size)
    factors = definite_factors(
        sparse.csc_array((lmi_block(network, multiplier), network.pattern), shape=shape)
    )
    if factors is None:
        return None
    voltage = near
    for _ in range(2):  # the second pass removes the first one's rounding
        voltage = voltage + factors.solve(gradient(network, multiplier, voltage)) / 2
    return voltage


def lower_bound(network: DcNetwork, demand: Floats, direction: Floats, voltage: Floats) -> float:
    """The step that these voltages prove feasible; −inf if they prove none."""
    spare, moves = network.served(voltage) - demand, direction > 0
    if not ((voltage > 0).all() and (spare[~moves] >= 0).all()):
        return -np.inf
    return float((spare[moves] / direction[moves]).min())


def upper_bound(
    network: DcNetwork, demand: Floats, direction: Floats, multiplier: Floats, best: Floats
) -> tuple[float, Floats]:
    """The step past which λ proves infeasibility, given its `best_voltage`, and the part of λ that does."""
    spare = np.bincount(network.part, multiplier * (network.served(best) - demand))
    rate = np.bincount(network.part, multiplier * direction)
    steps = np.divide(spare, rate, out=np.full(len(rate), np.inf), where=rate > 0)
    first = int(np.argmin(steps))
    return float(steps[first]), np.where(network.part == first, multiplier / rate[first], 0)
