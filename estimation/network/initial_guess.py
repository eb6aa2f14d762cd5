"""A sample's first pass: two linear solutions at the present taps.

With Y the admittances, it solves

    Y V₀ = the sources' currents          the voltages at no load
    Y ΔV = −the ports' last currents      their drop under the last sample's load

V₀ gives every node its angle, which no meter reads, and the exact index its zero. V₀ + ΔV is the initial
guess of the present state. Unlike the last state itself it fits the taps as they are now, and across a
regulator even one tap's mismatch is a huge current.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.network.equations import State, across, add_currents, add_network
from voltswarm.estimation.network.flow import FlowSystem
from voltswarm.estimation.network.numbers import joined
from voltswarm.estimation.schur.base import Factors
from voltswarm.estimation.schur.terms import Places, Records, begin, room_for
from voltswarm.estimation.zones.orders import Numbers
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled


class Eliminated(NamedTuple):
    """What a zone keeps between the pass up and the pass down."""

    factors: Factors
    settings: Floats
    currents: Complexes  # drawn at the ports


class InitialGuess(NamedTuple):
    state: State
    no_load: Complexes  # the slots
    log_determinant: float  # of the zone's own part of Y


def pass_up(
    system: FlowSystem, settings: Floats, currents: Complexes, below: Sequence[Numbers]
) -> tuple[Eliminated, Numbers]:
    """Also returns the Schur complement."""
    equations = system.equations
    terms = room_for(system.most_terms)
    _assemble(
        terms,
        system.places_below,
        joined(below),
        equations.entries,
        equations.ports,
        system.places,
        settings,
        currents,
    )
    factors, complement = system.eliminate(terms)
    return Eliminated(factors, settings, currents), complement


def pass_down(
    system: FlowSystem, eliminated: Eliminated, above: Numbers
) -> tuple[InitialGuess, list[Numbers]]:
    """Also returns the solution at each child's top."""
    solutions, below = system.solve(eliminated.factors, above)
    slots, power = _superpose(system.equations.ports, solutions, eliminated.currents)
    state = State(slots, power, eliminated.settings)
    return InitialGuess(state, solutions[0], eliminated.factors.log_determinant), below


@compiled
def _assemble(
    terms: Records,
    places_below: Places,
    below: Floats,
    entries: Records,
    ports: Indices,
    places: Indices,
    settings: Floats,
    currents: Complexes,
) -> None:
    side = 2 * (len(places) - 1)
    unpowered = np.zeros(len(places), np.complex128)
    begin(terms, places_below, below)
    add_network(terms, entries, unpowered, settings, places, places, side)
    add_currents(terms, ports, currents, places, side + 1)


@compiled
def _superpose(ports: Indices, solutions: Complexes, currents: Complexes) -> tuple[Complexes, Complexes]:
    """The slots, and the ports' powers."""
    slots = np.empty(solutions.shape[1], np.complex128)
    for slot in range(len(slots)):
        slots[slot] = solutions[0, slot] + solutions[1, slot]
    power = np.empty(len(ports), np.complex128)
    for port in range(len(ports)):
        power[port] = across(ports, port, slots) * currents[port].conjugate()
    return slots, power
