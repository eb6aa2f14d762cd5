"""The substation's part in looking ahead: which cases a sample needs, and what their noses mean."""

from collections.abc import Mapping

from msgspec.structs import replace

from voltswarm.estimation.passes.bounding import Hidden
from voltswarm.estimation.passes.noses import Nose, spread_of
from voltswarm.estimation.verdict import NO_BOUND, Bounds, bounds_of
from voltswarm.estimation.zones.orders import Ahead, Case, Conclusion, Powers
from voltswarm.estimation.zones.zone import Noise, Zone
from voltswarm.grid.arrays import Floats

HEADROOM = Case(generation_held=True)
_NEGLIGIBLE = 1e-4  # generation, as a share of the load
_SMALL_DOUBT = 0.005  # likewise
_AT_THE_WEAK_SPOT = 10  # times its share of the load, that a small load may add to the loading


def cases_ahead(zone: Zone, powers: Powers) -> list[Case]:
    cases = []
    if powers.load > 0 and powers.generation > _NEGLIGIBLE * powers.load:
        cases.append(HEADROOM)
    for number, contingency in enumerate(zone.contingencies):
        if contingency.of_weather and powers.of_weather <= _NEGLIGIBLE * abs(powers.load):
            continue
        cases.append(Case(contingency=number))
        if contingency.trips_units and powers.doubt > _SMALL_DOUBT * abs(powers.load):
            cases.append(Case(contingency=number, doubted=True))
    return cases


def headroom_of(loading: float | None, powers: Powers, noses: Mapping[Case, Nose | None]) -> float | None:
    """Without generation the present curve is that of the headroom."""
    if HEADROOM in noses:
        nose = noses[HEADROOM]
        loading = nose.loading if nose else None
    if loading is None or powers.load <= 0:
        return None
    return max(1 / loading - 1, 0.0) * powers.load


def worst_contingency(
    zone: Zone,
    noise: Noise,
    present: Conclusion,
    powers: Powers,
    noses: Mapping[Case, Nose | None],
    hidden: Mapping[Case, Hidden],
    common_inverse: Floats,
) -> Ahead | None:
    found = []
    for case, nose in noses.items():
        if case.contingency is None:
            continue
        contingency = zone.contingencies[case.contingency]
        if nose is None or nose.control.beyond_the_nose:
            found.append(Ahead(contingency.name, loading=None, low=0.0, high=NO_BOUND))
            continue
        known = replace(present, **hidden.get(case, Hidden())._asdict())
        low, high, _ = _bounds(noise, known, nose, max(contingency.load_factor, 1.0), common_inverse)
        if case.doubted:
            found.append(Ahead(contingency.name, loading=None, low=0.0, high=high))
            continue
        if contingency.trips_units and powers.doubt and replace(case, doubted=True) not in noses:
            high *= 1 + _AT_THE_WEAK_SPOT * powers.doubt / abs(powers.load)
        found.append(Ahead(contingency.name, nose.loading or 0.0, low, high))
    if not found:
        return None
    worst = max(found, key=lambda each: -1 if each.loading is None else each.loading)
    return replace(worst, high=min(max(each.high for each in found), NO_BOUND))


def _bounds(
    noise: Noise, present: Conclusion, nose: Nose, load_factor: float, common_inverse: Floats
) -> Bounds:
    if nose.loading is None:
        return bounds_of(replace(present, loading=None, unseen=0.0))
    spread = spread_of(nose.sums, nose.side, common_inverse)
    # The units' own reports are as noisy as any power.
    of_reports = noise.power * abs(nose.loading - (present.loading or 0.0))
    deviation = load_factor * spread.deviation * nose.loading + of_reports
    return bounds_of(
        replace(present, loading=nose.loading, deviation=deviation, credit=spread.credit, unseen=0.0)
    )
