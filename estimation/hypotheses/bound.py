"""One zone's pass over the hypotheses."""

from collections.abc import Sequence

import numpy as np

from voltswarm.estimation.continuation.curve import Curve, at_no_load
from voltswarm.estimation.hypotheses.meter import wrong_meter
from voltswarm.estimation.hypotheses.response import Points, Response, stress
from voltswarm.estimation.hypotheses.sections import section_moves
from voltswarm.estimation.hypotheses.transfers import transfers
from voltswarm.estimation.state.gauss_newton import StateEstimate
from voltswarm.estimation.state.meter import Meter
from voltswarm.estimation.state.priors import LOAD_LEVEL
from voltswarm.estimation.zones.orders import HypothesesSummary
from voltswarm.estimation.zones.sections import MOST_SERVICE_GROWTH
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats

_TINY = 1e-30


@np.errstate(all="ignore")
def pass_up(
    zone: Zone,
    points: Points,
    meter: Meter,
    estimate: StateEstimate,
    loads: Complexes,
    curve: Curve,
    loading: float,
    below: Sequence[HypothesesSummary],
) -> HypothesesSummary:
    """`loads` are by port, with the generation added back. `loading` is that of the `curve`."""
    ports = len(zone.ports)
    no_load, tangent = at_no_load(curve)
    response = Response(zone, points, curve.settings, no_load)
    drops = (tangent[points.second] - tangent[points.first]) / response.voltages
    stresses = stress(drops)

    nominal = np.array([abs(complex(*port.load)) + port.charging for port in zone.ports])
    usual = nominal * abs(estimate.levels[1 + LOAD_LEVEL])
    # An estimate can put a negative load at a port, but no section grows from that.
    loads = np.where(loads.real > 0, loads, 0)
    disbelieved = _disbelieved(zone, meter, estimate)
    of_sections = section_moves(zone, loads, response.shares[:, :ports], usual, disbelieved)
    of_ties, beyond_ties = transfers(zone, points, loads, response.shares, usual, disbelieved)

    sizes = nominal + [abs(complex(*port.generation)) for port in zone.ports]
    spread = response.shares[:, :ports] * sizes  # of a power through each outlet, over the ports behind it
    spread /= spread.sum(axis=1, keepdims=True) + _TINY
    wrong = wrong_meter(zone, meter, estimate)
    of_own_meter = np.zeros((len(wrong.powers), ports), complex)
    if zone.outlets:
        of_own_meter += wrong.powers[:, len(meter.ports) :] @ spread
    of_own_meter[:, meter.ports] += wrong.powers[:, : len(meter.ports)]

    at_ports = np.pad(np.vstack([of_sections, of_own_meter]), ((0, 0), (0, points.count - ports)))
    moves = np.vstack([of_ties, at_ports])
    of_children = _moves_to_children(points, below)
    of_children[:, :ports] -= of_children @ response.shares.T @ spread  # this zone's meter has read the total
    changes = _drops(zone, response, np.vstack([moves, of_children]), np.max([sizes, usual, abs(loads)], 0))
    changes[: len(of_ties)] += beyond_ties

    has_load = np.zeros(changes.shape, bool)
    has_load[:, :ports] = True
    has_load[: len(of_ties)] |= beyond_ties != 0
    own = np.minimum(stresses, loading) + stress(drops + changes) - stresses
    worst = own.max(axis=1, initial=0.0, where=has_load)
    for number, (child, places) in enumerate(zip(below, points.of_child, strict=True)):
        before = np.full(len(worst), min(child.as_estimated, loading))
        before[len(moves) + 2 * number] = child.by_own_meter
        rise = stress(changes[:, list(places.values())]).max(axis=1, initial=0.0)
        worst = np.maximum(worst, before + rise)
    sections = len(of_ties) + len(of_sections)
    return HypothesesSummary(
        as_estimated=_highest(stresses[:ports], [child.as_estimated for child in below]),
        by_section=_highest(worst[:sections], [child.by_section for child in below]),
        by_meter=_highest(worst[sections:], [child.by_meter for child in below]),
        by_own_meter=_highest(worst[sections : len(moves)], []),
        doubts=wrong.doubts,
    )


def _drops(zone: Zone, response: Response, moves: Complexes, sizes: Floats) -> Complexes:
    """A doubt of a whole phase can fall on a few houses, whose fuses would not bear it.

    The rest is then something else, such as a capacitor that is off, and still counts for the other points.
    """
    drops = response.drops(moves)
    services = np.flatnonzero([port.is_service for port in zone.ports])
    if services.size:
        most = (MOST_SERVICE_GROWTH - 1) * sizes[services]
        borne = moves.copy()
        borne[:, services] *= np.minimum(most / (np.abs(moves[:, services]) + _TINY), 1.0)
        drops[:, services] = response.drops(borne)[:, services]
    return drops


def _disbelieved(zone: Zone, meter: Meter, estimate: StateEstimate) -> Floats:
    if not zone.outlets:
        return np.zeros(1)
    active = meter.places_of("p")[len(meter.ports) :]
    reactive = meter.places_of("q")[len(meter.ports) :]
    read = np.hypot(estimate.readings.value[active], estimate.readings.value[reactive])
    slots = estimate.state.slots
    estimated = np.abs(slots[[outlet.node for outlet in zone.outlets]] * slots[zone.nodes : zone.own_slots])
    is_discarded = estimate.trust[active] * estimate.trust[reactive] == 0
    return is_discarded * np.maximum(read - estimated, 0.0)


def _moves_to_children(points: Points, below: Sequence[HypothesesSummary]) -> Complexes:
    """Two rows for each child: that it takes more than its meter reads, and less."""
    moves = np.zeros((len(below), 2, points.count), complex)
    for rows, child, places in zip(moves, below, points.of_child, strict=True):
        for doubt in child.doubts if places else ():
            # Behind a service transformer, the phases have other numbers.
            place = places.get(doubt.key, min(places.values()))
            rows[:, place] += complex(*doubt.more), complex(*doubt.less)
    return moves.reshape(2 * len(below), points.count)


def _highest(own: Floats, below: list[float]) -> float:
    return float(np.append(own, below).max(initial=0.0))
