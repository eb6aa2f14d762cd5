"""Whether a zone's estimated state is within its operating limits."""

import numpy as np

from voltswarm.estimation.network.equations import State, raised
from voltswarm.estimation.schur.terms import Records, check_indices
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.breach import Breach, BreachKind, rating_breach, voltage_breach, worst_breach
from voltswarm.grid.compiled import compiled

_SERVICE = np.dtype(
    [("first", np.intp), ("second", np.intp), ("nominal", float), ("lowest", float), ("highest", float)]
)
_RATING = np.dtype([("node", np.intp), ("most", float)])
# One admittance through which a rated current flows.
_PART = np.dtype(
    [
        ("rating", np.intp),
        ("column", np.intp),
        ("value", complex),
        ("parameter", np.intp),
        ("exponent", np.intp),
    ]
)


class ZoneLimits:
    def __init__(self, zone: Zone) -> None:
        self._zone = zone
        services = [
            (each.first, each.second, each.nominal, each.lowest, each.highest) for each in zone.services
        ]
        ratings = [(rating.node, rating.most) for rating in zone.ratings]
        given = zone.admittances
        parts = [
            (number, given.column[k], complex(given.g[k], given.b[k]), given.parameter[k], given.exponent[k])
            for number, rating in enumerate(zone.ratings)
            for k in rating.entries
        ]
        ends = [end for service in zone.services for end in (service.first, service.second)]
        check_indices("slot", [*ends, *(rating.node for rating in zone.ratings)], zone.own_slots + zone.top)
        self._services = np.array(services, _SERVICE)
        self._ratings = np.array(ratings, _RATING)
        self._parts = np.array(parts, _PART)

    def breach(self, state: State) -> Breach | None:
        """The worst."""
        breaches = self._breaches(state)
        return worst_breach(breaches) if breaches else None

    def broken(self, state: State) -> frozenset[BreachKind]:
        return frozenset(breach.kind for breach in self._breaches(state) if breach)

    def _breaches(self, state: State) -> list[Breach | None]:
        zone = self._zone
        breaches: list[Breach | None] = []
        is_rated_in_power = zone.phases == 1
        voltages, is_outside = _voltages(self._services, state.slots)
        shares, is_exceeded = _shares(
            self._ratings, self._parts, is_rated_in_power, state.slots, state.settings
        )
        if is_outside:
            for service, voltage in zip(zone.services, voltages.tolist(), strict=True):
                breaches.append(voltage_breach(service.bus, voltage, service.lowest, service.highest))
        if is_exceeded:
            for rating, share in zip(zone.ratings, shares.tolist(), strict=True):
                breaches.append(rating_breach(rating.bus, share))
        return breaches


@compiled
def _voltages(services: Records, slots: Complexes) -> tuple[Floats, bool]:
    """And whether any is outside its band."""
    voltages = np.empty(len(services))
    is_outside = False
    for k in range(len(services)):
        service = services[k]
        voltages[k] = abs(slots[service["first"]] - slots[service["second"]]) / service["nominal"]
        is_outside |= voltages[k] < service["lowest"] or voltages[k] > service["highest"]
    return voltages, is_outside


@compiled
def _shares(
    ratings: Records, parts: Records, in_power: bool, slots: Complexes, settings: Floats
) -> tuple[Floats, bool]:
    """Of each rating, and whether any is exceeded."""
    currents = np.zeros(len(ratings), np.complex128)
    for k in range(len(parts)):
        part = parts[k]
        admittance = part["value"] * raised(settings[part["parameter"]], part["exponent"])
        currents[part["rating"]] += admittance * slots[part["column"]]
    shares = np.empty(len(ratings))
    is_exceeded = False
    for k in range(len(ratings)):
        shares[k] = abs(currents[k]) / ratings[k]["most"]
        if in_power:
            shares[k] *= abs(slots[ratings[k]["node"]])
        is_exceeded |= shares[k] > 1
    return shares, is_exceeded
