"""Exact simplifications of a network: links without impedance, and parallel branches."""

import cmath
from collections import defaultdict
from dataclasses import replace

from voltswarm.grid.errors import listing
from voltswarm.grid.model import PQ, SLACK, BusId
from voltswarm.readers.grids.parts import Branch, Bus, components


def merge_links(
    buses: dict[str, Bus], branches: list[Branch], problems: list[str]
) -> tuple[dict[str, Bus], list[Branch], dict[str, BusId]]:
    """Fuse the buses that closed zero-impedance branches join. Also returns where each lost id went."""
    links = [branch for branch in branches if branch.closed and branch.impedance == 0]
    if not links:
        return buses, branches, {}
    problems += [
        f"{link.place}: a transformer without impedance cannot be modelled; give it its reactance"
        for link in links
        if not cmath.isclose(link.tap, 1)
    ]
    merged: dict[str, BusId] = {}
    for group in components(buses, links):
        # A slack outranks a PV bus, and that a PQ bus; among equals the first in the file keeps its id.
        kept, *others = sorted((buses[key] for key in group), key=lambda bus: -bus.kind)
        for other in others:
            _absorb(kept, other, problems)
            merged[str(other.id)] = kept.id
    remaining = []
    for branch in branches:
        start, end = (str(merged.get(bus, bus)) for bus in (branch.start, branch.end))
        if start != end:
            remaining.append(replace(branch, start=start, end=end))
        elif branch.closed:
            buses[start].shunt += _bypassed_admittance(branch)
    if not remaining:
        problems.append("no branch with an impedance is left once the zero-impedance links are merged")
    return {key: bus for key, bus in buses.items() if key not in merged}, remaining, merged


def _absorb(kept: Bus, other: Bus, problems: list[str]) -> None:
    joined = f"{other.place}: bus {other.id} is joined to bus {kept.id} without impedance, but"
    if kept.base_kv and other.base_kv and not cmath.isclose(kept.base_kv, other.base_kv, rel_tol=1e-6):
        problems.append(f"{joined} their nominal voltages differ")
    if other.kind != PQ and not holds_same_voltage(kept, other.kind, other.setpoint):
        problems.append(f"{joined} they hold different voltages")
    kept.load += other.load
    kept.generation += other.generation
    kept.shunt += other.shunt
    kept.v_min, kept.v_max = max(kept.v_min, other.v_min), min(kept.v_max, other.v_max)
    if other.kind != PQ:
        kept.q_min += other.q_min
        kept.q_max += other.q_max
    elif kept.kind != PQ:
        fix_reactive_generation(kept, other.generation.imag)


def holds_same_voltage(bus: Bus, kind: int, setpoint: complex) -> bool:
    """Whether a second source, of this kind, can share the bus with the one that is there."""
    if bus.kind == kind == SLACK:
        return cmath.isclose(bus.setpoint, setpoint, rel_tol=1e-6)
    return cmath.isclose(abs(bus.setpoint), abs(setpoint), rel_tol=1e-6)


def fix_reactive_generation(bus: Bus, reactive: float) -> None:
    """Widen a voltage-holding bus's reactive limits by a fixed output that shares the bus."""
    bus.q_min += reactive
    bus.q_max += reactive


def _bypassed_admittance(branch: Branch) -> complex:
    """What a branch draws when both its ends are one bus."""
    if not branch.tap:
        return 0
    circulating = abs(1 / branch.tap - 1) ** 2 / branch.impedance if branch.impedance else 0
    return circulating + branch.charging / 2 * (1 + 1 / abs(branch.tap) ** 2)


def combine_parallel_branches(
    buses: dict[str, Bus], branches: list[Branch], notes: list[str]
) -> list[Branch]:
    """Replace parallel branches by their equivalent, if they alone keep the grid from being radial."""
    corridors: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in branches:
        if branch.closed:
            corridors[frozenset((branch.start, branch.end))].append(branch)
    bundles = [bundle for bundle in corridors.values() if len(bundle) > 1]
    radial = len(corridors) == sum(bus.kind != SLACK for bus in buses.values())
    if not bundles or not radial or not all(map(_can_combine, bundles)):
        return branches
    pairs = listing([f"{bundle[0].start} - {bundle[0].end}" for bundle in bundles])
    notes.append(f"Parallel branches were combined, which makes the grid radial: {pairs}.")
    equivalents = {id(bundle[0]): _equivalent(bundle) for bundle in bundles}
    absorbed = {id(branch) for bundle in bundles for branch in bundle[1:]}
    return [equivalents.get(id(branch), branch) for branch in branches if id(branch) not in absorbed]


def _can_combine(bundle: list[Branch]) -> bool:
    first = bundle[0]
    alike = all(
        branch.tap == first.tap and (branch.start == first.start or first.tap == 1) for branch in bundle
    )
    return alike and sum(1 / branch.impedance for branch in bundle) != 0


def _equivalent(bundle: list[Branch]) -> Branch:
    impedance = 1 / sum(1 / branch.impedance for branch in bundle)
    # The bundle is full when its first member is, and members share the flow by admittance.
    rating = min(branch.rating * abs(branch.impedance / impedance) for branch in bundle)
    charging = sum(branch.charging for branch in bundle)
    return replace(bundle[0], impedance=impedance, charging=charging, rating=rating)
