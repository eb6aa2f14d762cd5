"""The arithmetic of the pass towards the substation.

A bus's subtree is the bus and all that it feeds. Each agent sums up its subtree in one report, whose size
does not depend on the grid's. For the loading, the report has the supply curve. For the exact index, it
has the log-determinant of the subtree's Jacobian, and how the subtree's power responds to its voltage. It
also names the weakest bus so far.

An agent takes two steps. `branch` carries each child's report along its line to this bus. Then
`subtree_report` joins the branches with the bus's own demand and shunt, into the report for the parent.
A substation has no parent: `substation_result` reads the loading off each of its branches instead.

A report is complete only if every bus in the subtree is accounted for. Where a child is silent, all beyond it
is taken as one load. That gives a lower estimate, which may raise the alarm but is never reported as the
loading. docs/methods/loading.md has the derivation.
"""

from msgspec import UNSET

from voltswarm.agents.checks.local import LARGEST, LocalState, own_intake
from voltswarm.agents.config import AgentConfig, Line
from voltswarm.agents.monitors.curve import supply
from voltswarm.agents.monitors.curve.branch import Branch, joined_drops
from voltswarm.agents.monitors.curve.jacobian import sum_of_log_dets
from voltswarm.broker.messages import Points, Subtree

_TIE = 1e-9  # an unloaded spur is as sensitive as its bus, and rounding must not make it the weaker


def subtree_report(
    config: AgentConfig, feed: Line, state: LocalState, parts: list[Branch], sample: int
) -> Subtree:
    """The report for the parent, which feeds this bus over `feed`. `parts` are the bus's branches."""
    shunt = config.whole_shunt
    curve = _joined_curve(state, shunt, parts)
    drops = joined_drops(config, state.v, parts) if curve else None
    complete = curve is not None
    regulated = config.generator is not None
    ahead = state.ahead
    load = state.demand.real if state.demand else 0.0
    lines = 0
    for part in parts:
        complete &= part.complete
        regulated |= part.regulated
        ahead |= part.ahead
        load += part.load
        lines += part.lines

    response, log_det = _joined_index(shunt, parts)
    weakest, sensitivity = _weakest_bus(config.bus, parts)

    # The parent checks its own readings against this voltage and intake.
    v = None
    if state.v and state.v < LARGEST:
        v = state.v
    intake, variance = own_intake(config, state)

    return Subtree(
        sample=sample,
        complete=complete,
        voltage2=v,
        feed=(feed.r, feed.x),
        intake=intake,
        variance=variance,
        response=(response.real, response.imag),
        log_det=log_det,
        lines=lines,
        weakest=weakest,
        sensitivity=sensitivity,
        curve=curve,
        drops=drops or UNSET,
        regulated=regulated or UNSET,
        load=load if abs(load) < LARGEST else 0.0,
        ahead=ahead or UNSET,
    )


def _joined_curve(state: LocalState, shunt: complex, parts: list[Branch]) -> Points | None:
    """The subtree's supply curve as it is sent, or None if a piece of it is missing or absurd."""
    if not state.v or state.demand is None:
        return None
    below = []
    for part in parts:
        if part.curve is None:
            return None
        below.append(part.curve)
    return supply.at_bus(state.demand, shunt, below)


def _joined_index(shunt: complex, parts: list[Branch]) -> tuple[complex, float | None]:
    """The response of the subtree's power to its squared voltage, and its log-determinant."""
    response = shunt.conjugate()
    log_dets = []
    for part in parts:
        response += part.response
        log_dets.append(part.log_det)
    if abs(response) < LARGEST:
        return response, sum_of_log_dets(log_dets)
    return 0j, None


def _weakest_bus(bus: str, parts: list[Branch]) -> tuple[str, float]:
    """The bus whose voltage moves most, in proportion, with this one's, and by how much."""
    weakest = bus
    sensitivity = 1.0
    for part in parts:
        if part.sensitivity > sensitivity + _TIE:
            weakest = part.weakest
            sensitivity = part.sensitivity
    return weakest, sensitivity
