"""One zone's share of the steps towards the state estimate, and of the variance of anything that it implies.

On the way up goes the packed Schur complement. On the way down come the inverse and the step at the zone's
top.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from voltswarm.estimation.network.equations import State, add_causes, add_network, add_ports
from voltswarm.estimation.network.numbers import for_children, for_parent, joined
from voltswarm.estimation.schur.base import Factors
from voltswarm.estimation.schur.terms import Records, add, begin, room_for
from voltswarm.estimation.state.bad_data import Residuals
from voltswarm.estimation.state.meter import add_readings
from voltswarm.estimation.state.packing import matrix_places, packed_length
from voltswarm.estimation.state.priors import LINE_FACTOR, add_loads, add_others, allow_for_growth
from voltswarm.estimation.state.readings import Readings, weights_of
from voltswarm.estimation.state.system import EstimationSystem, Model
from voltswarm.estimation.zones.orders import EstimationStep, Numbers
from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.compiled import compiled

_SHORTEST_SHARE = 0.7  # of a line's factor, that one step may leave
_LINE_WEIGHT = 0.2  # a change of a line's factor, as one of voltage that makes a step as inexact
_SET_ASIDE = 1e-4  # a discarded expectation's weight; with none, its unknown could be left undetermined


@dataclass(slots=True)
class StateEstimate:
    """One zone's, as it improves from pass to pass."""

    readings: Readings
    model: Model  # with this sample's expectations
    guess: State
    first_levels: Floats
    state: State
    levels: Floats  # the zone's level of load, and then the numbers that are common to the feeder
    trust: Floats  # by row: 1, unless it has been set aside
    weights: Floats  # by channel
    metered_sizes: Floats  # the apparent power that is read at each port
    noise_factors: tuple[float, float] = (1.0, 1.0)  # on voltages and on flows
    trusts_lines: bool = False
    freed_lines: list[int] = field(default_factory=list)  # their data is set aside, so readings alone count
    moved: float = 0.0  # the length of the last step
    residuals: Residuals | None = None  # after that step
    factors: Factors | None = None  # of the last pass up


def start(
    system: EstimationSystem, readings: Readings, model: Model, guess: State, levels: Floats
) -> StateEstimate:
    if system.group_of is not None:
        model = model._replace(loads=model.loads.copy())
    trust = np.ones(system.rows)
    weights, sizes = weights_of(system.sensors, readings, trust, (1.0, 1.0))
    return StateEstimate(readings, model, guess, levels, guess.copy(), levels.copy(), trust, weights, sizes)


def follow(system: EstimationSystem, estimate: StateEstimate, order: EstimationStep) -> None:
    noise_factors = (order.voltage_noise, order.power_noise)
    if noise_factors != estimate.noise_factors:
        estimate.noise_factors = noise_factors
        _reweigh(system, estimate)
    estimate.trusts_lines = order.trust_lines
    if order.afresh:
        estimate.state = estimate.guess.copy()
        estimate.levels = estimate.first_levels.copy()
        estimate.moved = 0.0


def set_aside(system: EstimationSystem, estimate: StateEstimate, tested: Indices) -> None:
    """Discard some of the tested rows."""
    rows = system.layout.tested[tested]
    is_reading = rows < system.channels
    estimate.trust[rows] = np.where(is_reading, 0.0, _SET_ASIDE)
    trust_in_settings = estimate.trust[system.first_setting_row :]
    # It was this voltage that spoke against the line's data.
    if system.meter.is_voltage[rows[is_reading]].any():
        trust_in_settings[system.tested_lines] = 1.0
    estimate.freed_lines = [k for k in system.tested_lines if trust_in_settings[k] < 1]
    _reweigh(system, estimate)


def _reweigh(system: EstimationSystem, estimate: StateEstimate) -> None:
    estimate.weights, estimate.metered_sizes = weights_of(
        system.sensors, estimate.readings, estimate.trust, estimate.noise_factors
    )


def pass_up(system: EstimationSystem, estimate: StateEstimate, below: Sequence[Numbers]) -> Numbers:
    """Linearise at the present state, and eliminate. Returns the Schur complement."""
    if system.group_of is not None:
        allow_for_growth(estimate.model.loads, system.group_of, estimate.state.power, estimate.levels)
    terms = room_for(system.most_terms)
    _assemble(
        terms,
        estimate.model,
        joined(below),
        *estimate.state,
        estimate.levels,
        estimate.readings.value,
        estimate.weights,
        estimate.metered_sizes,
        estimate.trust,
        estimate.trusts_lines,
    )
    estimate.factors = system.elimination.factorise(terms)
    return for_parent(estimate.factors.complement, system.layout.in_complement)


def pass_down(system: EstimationSystem, estimate: StateEstimate, above: Numbers) -> list[Numbers]:
    """Take the step, and find its residuals. Returns the packed inverse and step at each child's top."""
    layout = system.layout
    if estimate.factors is None or len(above) != packed_length(layout.top):
        raise ValueError("the zone cannot take this step")
    packed = np.frombuffer(above)
    step = _take_step(system, estimate, estimate.factors, packed[-layout.top :])
    inverse = estimate.factors.inverse_entries(packed.take(matrix_places(layout.top)))
    tested = len(layout.tested)
    covariance = -inverse[: tested * tested].reshape(tested, tested)
    estimate.residuals = Residuals(step.take(layout.tested), covariance, system.channels)
    return for_children(np.concatenate((inverse, step)), layout.inverses_and_steps)


def last_pass_down(system: EstimationSystem, estimate: StateEstimate, above: Numbers) -> list[Numbers]:
    """No test follows the last step, so only the step comes from above and goes below."""
    if estimate.factors is None or len(above) != system.layout.top:
        raise ValueError("the zone cannot take this step")
    step = _take_step(system, estimate, estimate.factors, np.frombuffer(above))
    return for_children(step, system.layout.steps)


def _take_step(system: EstimationSystem, estimate: StateEstimate, factors: Factors, at_top: Floats) -> Floats:
    layout = system.layout
    step = np.empty(layout.size + 1)
    step[layout.own : -1] = at_top
    step[-1] = -1.0
    factors.solve(step[None])
    nodes = system.equations.nodes
    estimate.moved = _move(
        step, layout.slots, nodes, system.limits, *estimate.state, estimate.levels, layout.powers
    )
    return step


def variance_pass(
    system: EstimationSystem, estimate: StateEstimate, gradient: Floats, below: Sequence[Numbers]
) -> tuple[Numbers, float, float]:
    """The zone's part of gᵀ C g, with g the `gradient` of some sum and C the estimate's covariance.

    Returns the right side that goes up, the part of the variance that stays here, and by how much that sum
    would move if the freed lines that were found better than their data were not.
    """
    if estimate.factors is None:
        raise ValueError("the zone has no estimate")
    layout = system.layout
    right = _right_side(layout.size + 1, layout.sides_below, joined(below), layout.powers, gradient)
    variance = estimate.factors.reduce(right)
    credit = 0.0
    for line in estimate.freed_lines:
        better_by = estimate.levels.item(1 + LINE_FACTOR) - estimate.state.settings.item(line)
        credit += abs(gradient.item(2 * len(estimate.state.power) + line)) * max(better_by, 0.0)
    return for_parent(right, layout.at_top), variance, credit


@compiled
def _assemble(
    terms: Records,
    model: Model,
    below: Floats,
    slots: Complexes,
    power: Complexes,
    settings: Floats,
    levels: Floats,
    read: Floats,
    weights: Floats,
    metered_sizes: Floats,
    trust: Floats,
    trusts_lines: bool,
) -> None:
    """Write down −I, F, H and the right side."""
    side = model.side
    equations = model.equation_rows
    begin(terms, model.places_below, below)
    for row in range(len(trust)):
        add(terms, row, row, -1.0)

    add_network(terms, model.entries, slots, settings, equations, model.slot_columns, side)
    add_ports(terms, model.ports, slots, power, equations, model.slot_columns, side)
    add_causes(terms, model.entries, model.ports, slots, settings, equations, model.first_power)

    add_readings(terms, model.probes, slots, power, settings, read, weights, model.reading_columns, side)
    row = len(read)
    add_loads(terms, model.loads, power, levels, metered_sizes, row, model.first_power, model.level, side)
    row += 2 * len(power)
    add_others(terms, model.settings, settings, levels, trust, row, model.level, side, trusts_lines)


@compiled
def _right_side(
    size: int, places_below: Indices, below: Floats, first_power: int, gradient: Floats
) -> Floats:
    if len(below) != len(places_below):
        raise ValueError("a message has too many numbers or too few")
    right = np.zeros(size)
    for k in range(len(below)):
        right[places_below[k]] += below[k]
    for k in range(len(gradient)):
        right[first_power + k] += gradient[k]
    return right


@compiled
def _move(
    step: Floats,
    places: Indices,
    nodes: int,
    limits: Records,
    slots: Complexes,
    power: Complexes,
    settings: Floats,
    levels: Floats,
    first_power: int,
) -> float:
    """Take the step. Returns its length, by the nodes' voltages and the lines' factors."""
    largest = 0.0
    for slot in range(len(slots) - 1):
        change = complex(step[places[slot]], step[places[slot] + 1])
        slots[slot] += change
        if slot < nodes:
            largest = max(largest, abs(change))
    for port in range(len(power)):
        power[port] += complex(step[first_power + 2 * port], step[first_power + 2 * port + 1])
    of_lines = _move_settings(settings, levels, step, limits, first_power + 2 * len(power))
    return max(largest, _LINE_WEIGHT * of_lines)


@compiled
def _move_settings(settings: Floats, levels: Floats, step: Floats, limits: Records, first: int) -> float:
    """And the levels. Returns the largest relative change that was wanted of a line's factor."""
    largest = 0.0
    for k in range(len(limits)):
        wanted = step[first + k]
        lowest = limits[k]["lowest"]
        if limits[k]["is_line"]:
            # A line's current goes as the inverse of its factor, so a long step down would overshoot.
            lowest = max(lowest, _SHORTEST_SHARE * settings[k])
            largest = max(largest, abs(wanted / settings[k]))
        settings[k] = min(max(settings[k] + wanted, lowest), limits[k]["highest"])
    levels[0] += step[first + len(limits)]
    for k in range(1, len(levels)):
        levels[k] += step[len(step) - 1 - len(levels) + k]
    return largest
