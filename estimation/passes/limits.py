"""Whether a zone's fitted state is within its operating limits."""

import numpy as np

from voltswarm.estimation.passes.equations import State, raised
from voltswarm.estimation.passes.terms import Records, check_indices
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.breach import Breach, rating_breach, voltage_breach, worst_breach
from voltswarm.grid.compiled import compiled
from voltswarm.grid.compiled.programs import program

_SERVICE = np.dtype(
    [("first", np.intp), ("second", np.intp), ("nominal", float), ("lowest", float), ("highest", float)]
)
_RATING = np.dtype([("node", np.intp), ("most", float), ("current", complex)])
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
    """It judges the `state` as that stands at each call."""

    def __init__(self, zone: Zone, state: State) -> None:
        self._zone = zone
        services = [
            (each.first, each.second, each.nominal, each.lowest, each.highest) for each in zone.services
        ]
        ratings = [(rating.node, rating.most, 0j) for rating in zone.ratings]
        given = zone.admittances
        parts = [
            (number, given.column[k], complex(given.g[k], given.b[k]), given.parameter[k], given.exponent[k])
            for number, rating in enumerate(zone.ratings)
            for k in rating.entries
        ]
        ends = [end for service in zone.services for end in (service.first, service.second)]
        check_indices("slot", [*ends, *(rating.node for rating in zone.ratings)], zone.own_slots + zone.top)
        self._voltages = np.zeros(len(services))
        self._shares = np.zeros(len(ratings))
        of_voltages = _measure_voltages.bound(np.array(services, _SERVICE), state.slots, self._voltages)
        is_rated_in_power = zone.phases == 1
        of_shares = _measure_shares.bound(
            np.array(ratings, _RATING),
            np.array(parts, _PART),
            is_rated_in_power,
            state.slots,
            state.settings,
            self._shares,
        )
        self._measure = program(of_voltages, of_shares)

    def breach(self) -> Breach | None:
        zone = self._zone
        breaches: list[Breach | None] = []
        is_outside, is_exceeded = self._measure()
        if is_outside:
            for service, voltage in zip(zone.services, self._voltages.tolist(), strict=True):
                breaches.append(voltage_breach(service.bus, voltage, service.lowest, service.highest))
        if is_exceeded:
            for rating, share in zip(zone.ratings, self._shares.tolist(), strict=True):
                breaches.append(rating_breach(rating.bus, share))
        return worst_breach(breaches) if breaches else None


@compiled
def _measure_voltages(services: Records, slots: Complexes, voltages: Floats) -> bool:
    """Returns whether any is outside its band."""
    is_outside = False
    for k in range(len(services)):
        service = services[k]
        voltages[k] = abs(slots[service["first"]] - slots[service["second"]]) / service["nominal"]
        is_outside |= voltages[k] < service["lowest"] or voltages[k] > service["highest"]
    return is_outside


@compiled
def _measure_shares(
    ratings: Records, parts: Records, in_power: bool, slots: Complexes, settings: Floats, shares: Floats
) -> bool:
    """Of each rating. Returns whether any is exceeded."""
    for k in range(len(ratings)):
        ratings[k]["current"] = 0j
    for k in range(len(parts)):
        part = parts[k]
        admittance = part["value"] * raised(settings[part["parameter"]], part["exponent"])
        ratings[part["rating"]]["current"] += admittance * slots[part["column"]]
    is_exceeded = False
    for k in range(len(ratings)):
        shares[k] = abs(ratings[k]["current"]) / ratings[k]["most"]
        if in_power:
            shares[k] *= abs(slots[ratings[k]["node"]])
        is_exceeded |= shares[k] > 1
    return is_exceeded
