"""One zone's flexible devices in one sample: what they offer, and what each plan takes of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from voltswarm.estimation.contingencies.generation import output_in
from voltswarm.estimation.zones.orders import Case, OfferStep, Place, Relief
from voltswarm.estimation.zones.zone import Action, Channel, Zone, output_channels
from voltswarm.grid.arrays import Complexes, Floats, Indices

MOST_OFFERS = 32  # in one message
_INJECTING = ("battery", "inverter")
_LEAST_COST = 1e-6  # so that nothing is taken for no reason
_RELEASE_TAIL = 1 / 3  # of a device's most: added to what a release is a share of, so that it comes to an end
_USELESS = -1  # in place of a bundle


class _Bundling(NamedTuple):
    """How the offers of the children, and then the zone's own, went up."""

    plan: int
    lowest: Floats  # of each device's levels
    highest: Floats
    bundle_of: Indices
    counts: list[int]  # of each child's offers


def relief_in(zone: Zone, values: Mapping[Channel, float]) -> Complexes | None:
    """What each flexible device reports that it gives. None if none does."""
    if not any(channel.quantity == "output_p" for channel in values):
        return None
    given = np.array([output_in(values, device.name) or 0j for device in zone.flexible], complex)
    return given if given.any() else None


def relief_at_ports(zone: Zone, relief: Complexes) -> Complexes:
    at_ports = np.zeros(len(zone.ports), complex)
    np.add.at(at_ports, [device.port for device in zone.flexible], relief)
    return at_ports


class Offers:
    """`load` is by port, with the generation added back. A device's *level* is the share of its most.

    Attributes:
        plans: By how much each device lowers the demand, in each plan. Plan 0 is the relief that is on.
    """

    def __init__(self, zone: Zone, values: Mapping[Channel, float], load: Complexes) -> None:
        self._zone = zone
        devices = zone.flexible
        given = relief_in(zone, values)
        self.plans = {0: np.zeros(len(devices), complex) if given is None else given}
        self._ports = np.array([device.port for device in devices], np.intp)
        self._injects = np.array([device.kind in _INJECTING for device in devices], bool)
        self._most = self._most_of(values, load + relief_at_ports(zone, self.plans[0]))
        sizes = np.abs(self._most)
        levels = np.divide(np.abs(self.plans[0]), sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        self._levels = {0: levels.clip(max=1)}
        self._bundling: _Bundling | None = None

    def change(self, case: Case) -> Complexes:
        """Of each port's demand, if the case's plan takes the place of the relief that is on."""
        if case.plan not in self.plans:
            raise ValueError(f"the zone has no plan {case.plan}")
        return relief_at_ports(self._zone, self._effect(case) * (self.plans[0] - self.plans[case.plan]))

    def pass_up(
        self, order: OfferStep, gradients: Sequence[tuple[Case, Complexes]], below: list[Floats]
    ) -> tuple[Floats, Floats]:
        """`gradients` are of each cut's loading, by the ports' powers.

        Returns the subtree's offers, which come on top of the relief that must stay on. And by cut, how far
        the loading would rise if the zone gave only that, in place of the relief in the cut's own state.
        """
        devices = self._zone.flexible
        highest = np.where(self._injects, order.injections, 1.0)
        present = self._levels[0]
        lowest = (present - order.release * (present + _RELEASE_TAIL)).clip(0, highest)
        most = (highest - lowest) * self._most
        sizes = np.where([device.kind == "inverter" for device in devices], most.imag, most.real)
        columns = [sizes * [max(device.cost, _LEAST_COST) for device in devices]]
        included = []
        for case, gradient in gradients:
            by_device = gradient[self._ports].conj() * self._effect(case)
            columns.append((by_device * most).real)
            included.append((by_device @ (self.plans[case.plan] - lowest * self._most)).real)
        offers = np.vstack([*below, np.column_stack(columns)])
        bundle_of = _bundles(offers, is_sent=self._zone.parent is not None)
        self._bundling = _Bundling(order.plan, lowest, highest, bundle_of, [len(each) for each in below])
        bundled = np.zeros((bundle_of.max(initial=_USELESS) + 2, len(columns)))
        np.add.at(bundled, bundle_of, offers)
        return bundled[:-1], np.array(included)

    def pass_down(self, shares: Floats) -> list[Floats]:
        """Make the plan from the share of each offer that is taken. Returns those of each child's."""
        bundling = self._bundling
        if bundling is None or len(shares) != bundling.bundle_of.max(initial=_USELESS) + 1:
            raise ValueError("the shares do not fit the zone's offers")
        taken = np.append(shares.clip(0, 1), 0.0)[bundling.bundle_of]
        *below, own = np.split(taken, np.cumsum(bundling.counts, dtype=int))
        levels = bundling.lowest + own * (bundling.highest - bundling.lowest)
        self._levels[bundling.plan] = levels
        self.plans[bundling.plan] = levels * self._most
        return below

    def actions(self, plan: int) -> list[Action]:
        if plan not in self.plans:
            return []
        actions = []
        parts = zip(self._zone.flexible, self.plans[plan].tolist(), self._levels[plan].tolist(), strict=True)
        for device, power, level in parts:
            if power:
                port = self._zone.ports[device.port]
                actions.append(Action(device, port.bus, port.key, power, level))
        return actions

    def sums(self, plan: int, below: Sequence[Relief]) -> Relief:
        by_kind: defaultdict[str, complex] = defaultdict(complex)
        by_bus: defaultdict[str, float] = defaultdict(float)
        for device, power in zip(self._zone.flexible, self.plans[plan].tolist(), strict=True):
            by_kind[device.kind] += power
            by_bus[self._zone.ports[device.port].bus] += power.real or power.imag
        places = [Place(size, bus, "") for bus, size in by_bus.items() if size > 0]
        places += [each.largest for each in below if each.largest]
        return Relief(
            curtailed=(by_kind["load"] + by_kind["vehicles"]).real + sum(each.curtailed for each in below),
            discharged=by_kind["battery"].real + sum(each.discharged for each in below),
            reactive=by_kind["inverter"].imag + sum(each.reactive for each in below),
            largest=max(places, key=lambda place: place.value, default=None),
        )

    def _most_of(self, values: Mapping[Channel, float], load: Complexes) -> Complexes:
        devices = self._zone.flexible
        most = np.array(
            [max(values.get(output_channels(each.name)[2], 0.0), 0.0) for each in devices], complex
        )
        for number, device in enumerate(devices):
            if device.kind == "vehicles":
                load[device.port] -= most[number]  # or it would be offered twice
            elif device.kind == "inverter":
                most[number] *= 1j
        for number, device in enumerate(devices):
            if device.kind != "load":
                continue
            given = self.plans[0][number]
            along = given if given.real > 0 else complex(*self._zone.ports[device.port].load)
            if most[number] and along.real > 0:
                most[number] *= along / along.real
            elif load[device.port].real > 0:
                most[number] = device.share * load[device.port]
        return most

    def _effect(self, case: Case) -> Floats:
        """By device: what the case's contingency leaves of its relief, or makes of it by a step of load."""
        devices = self._zone.flexible
        if case.contingency is None or self._zone.contingencies[case.contingency].of_weather:
            return np.ones(len(devices))
        contingency = self._zone.contingencies[case.contingency]
        left = np.array([device.unit not in contingency.lost for device in devices], float)
        return left * np.where(np.isin(self._ports, contingency.stepped), contingency.load_factor, 1.0)


def _bundles(offers: Floats, is_sent: bool) -> Indices:
    """The bundle of each offer. Those are joined that do most nearly the same for their cost."""
    is_useful = (offers[:, 0] > 0) & (offers[:, 1:] > 0).any(axis=1)
    useful = offers[is_useful]
    bundle_of = np.full(len(offers), _USELESS)
    bundle_of[is_useful] = np.arange(len(useful))
    if is_sent and len(useful) > MOST_OFFERS:
        from scipy.cluster.hierarchy import fclusterdata  # slow to import

        merits = useful[:, 1:] / useful[:, :1]
        # On this scale a few very cheap offers cannot make all the others look alike.
        features = np.arcsinh(merits / np.median(merits.max(axis=1)))
        bundle_of[is_useful] = fclusterdata(features, MOST_OFFERS, criterion="maxclust", method="ward") - 1
    return bundle_of
