"""A scenario's faults, placed on the grid."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from voltswarm.broker.impairments import Impairment
from voltswarm.estimation.zones.partition import zone_tops
from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import BusId
from voltswarm.scenarios.complaints import describe_place
from voltswarm.scenarios.drive_schema import Ev, Pv, Ramp, Step
from voltswarm.scenarios.fault_schema import Fault
from voltswarm.scenarios.flexible_schema import Flexibility
from voltswarm.scenarios.phases import Phases
from voltswarm.scenarios.schema import Scenario
from voltswarm.scenarios.streams import stream

COORDINATOR = "coordinator"


@dataclass(frozen=True)
class PlacedFault:
    fault: Fault
    name: str  # keys its random streams, whatever other faults there are
    buses: tuple[int, ...]  # positions in the grid
    line: int | None  # the position of the bus that the line feeds
    links: tuple[tuple[str | None, str | None], ...]  # bus ids as text; None is the coordinator
    feeder: Feeder  # that it was placed on
    zones: tuple[int, ...] = ()  # of colluding meters: all the buses that they answer for

    def active(self, time: float) -> bool:
        return self.fault.start - 1e-6 <= time < self.fault.until - 1e-6

    def occurs_in(self, scenario: Scenario) -> bool:
        """A sensor's fault must hold at a sample. The others also act in between."""
        first = ceil((self.fault.start - 1e-6) / scenario.sample_period)
        if self.fault.acts_on == "sensor":
            return first < scenario.samples and self.active(first * scenario.sample_period)
        return self.fault.start < scenario.samples * scenario.sample_period


def check_buses(scenario: Scenario, feeder: Feeder, source: str) -> None:
    """Refuse, all at once, every mention of a bus, line or phase that the grid lacks."""
    check = _Check(feeder)
    groups: dict[str, Sequence[Pv | Ev | Step | Ramp | Flexibility]] = {
        "pv": scenario.pv,
        "ev": scenario.ev,
        "flexible": scenario.flexible,
        "load.step": scenario.load.step,
        "load.ramp": scenario.load.ramp,
    }
    for key, group in groups.items():
        for number, item in enumerate(group):
            found = [bus for bus in item.buses or () if check.known(bus, key, number, "buses")]
            check.has_phase(found, item.phase, key, number)
    for number, fault in enumerate(scenario.fault):
        check.fault(fault, number)
    raise_problems(source, check.problems)


class _Check:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._grid = feeder.grid
        self._phases = Phases(feeder)
        self.problems: list[str] = []

    def known(self, bus: BusId, *place: str | int) -> bool:
        try:
            self._grid.index(bus)
        except InputError as error:
            self.problems.append(f"{describe_place(place)}{error}")
            return False
        return True

    def has_phase(self, buses: Sequence[BusId], phase: int | None, *item: str | int) -> bool:
        if phase is None:
            return True
        causes = []
        if self._grid.circuit is None:
            causes.append(f"{self._grid.name} is a balanced grid, and has no phases")
        elif not any(phase in phases for phases in self._phases.of_bus):
            causes.append(f"{self._grid.name} has no phase {phase}")
        else:
            for bus in buses:
                phases = sorted(self._phases.of_bus[self._grid.index(bus)])
                if phase not in phases:
                    causes.append(f"bus {bus} has no phase {phase}, only {phases}")
        self.problems += [describe_place([*item, "phase"]) + cause for cause in causes]
        return not causes

    def fault(self, fault: Fault, number: int) -> None:
        for end in {end for link in fault.links or () for end in link} - {COORDINATOR}:
            self.known(end, "fault", number, "links")
        key = "buses" if fault.buses else "bus"
        found = [bus for bus in fault.named_buses if self.known(bus, "fault", number, key)]
        if not self.has_phase(found, fault.phase, "fault", number) or len(found) < len(fault.named_buses):
            return
        if cause := self._line_problem(fault) or self._reach_problem(fault):
            self.problems.append(describe_place(["fault", number]) + cause)

    def _line_problem(self, fault: Fault) -> str | None:
        if fault.bus is None or fault.line is None:
            return None
        children = self._feeder.children[self._grid.index(fault.bus)]
        try:
            line = self._grid.index(fault.line)
        except InputError:
            line = None
        if line is None or line not in children:
            fed = [self._grid.bus_ids[child] for child in children]
            return f"bus {fault.bus} feeds {fed or 'no bus'}, not {fault.line}"
        if fault.phase is not None and fault.phase not in self._phases.of_line[line]:
            return f"the line from bus {fault.bus} to {fault.line} has no phase {fault.phase}"
        return None

    def _reach_problem(self, fault: Fault) -> str | None:
        candidates = _candidates(fault, self._feeder, self._phases)
        if (fault.random_buses or 0) > len(candidates):
            return f"random_buses is more than the {len(candidates)} buses that it can hit"
        named = fault.named_buses
        if named and set(candidates).isdisjoint(map(self._grid.index, named)):
            on_phase = "" if fault.phase is None else f" on phase {fault.phase}"
            return f"bus {named[0]} feeds no line{on_phase}, so it has no current or line data"
        return None


def _can_hit(fault: Fault, bus: int, feeder: Feeder, phases: Phases) -> bool:
    children = feeder.children[bus]
    if fault.phase is None:
        return bool(children) or not fault.needs_line
    if fault.needs_line:
        return any(fault.phase in phases.of_line[child] for child in children)
    return fault.phase in phases.of_bus[bus]


def _candidates(fault: Fault, feeder: Feeder, phases: Phases) -> list[int]:
    return [bus for bus in range(feeder.grid.size) if _can_hit(fault, bus, feeder, phases)]


def idle_faults(scenario: Scenario, faults: list[PlacedFault]) -> list[str]:
    """A note on the faults that can have no effect, lest a run be taken for a test that it was not."""
    kinds = ", ".join(dict.fromkeys(each.fault.label for each in faults if not each.occurs_in(scenario)))
    return (
        [f"Some faults fall between samples or after the end, and have no effect: {kinds}."] if kinds else []
    )


def place_faults(
    scenario: Scenario, feeder: Feeder, metered: Container[int] | None = None
) -> list[PlacedFault]:
    """Random buses are drawn from the `metered` ones, or from all."""
    grid, placed = feeder.grid, []
    phases = Phases(feeder)
    seen: Counter[str] = Counter()

    def end(bus: BusId) -> str | None:
        is_coordinator = bus == COORDINATOR and COORDINATOR not in grid.bus_ids
        return None if is_coordinator else str(grid.bus_ids[grid.index(bus)])

    for fault in scenario.fault:
        # Without the size, so that a sweep over it keeps the same draws.
        movable = fault.model_copy(update={"kind": fault.label})  # a sweep copies a plug-in's file
        name = movable.model_dump_json(exclude_none=True, exclude={"value", "random_buses", "parameters"})
        seen[name] += 1
        name += str(seen[name])
        named = dict.fromkeys(map(grid.index, fault.named_buses))
        buses = [bus for bus in named if _can_hit(fault, bus, feeder, phases)]
        if fault.random_buses:
            candidates = _candidates(fault, feeder, phases)
            shuffled = stream(scenario.seed, "fault buses", name).permutation(candidates)
            buses = [bus for bus in shuffled.tolist() if metered is None or bus in metered][
                : fault.random_buses
            ]
        if fault.random_buses != 0:
            line = None if fault.line is None else grid.index(fault.line)
            links = tuple((end(one), end(other)) for one, other in fault.links or ())
            zones = _zones_of(buses, feeder, metered) if fault.kind == "collusion" else ()
            placed.append(PlacedFault(fault, name, tuple(buses), line, links, feeder, zones))
    return placed


def _zones_of(buses: list[int], feeder: Feeder, metered: Container[int] | None) -> tuple[int, ...]:
    meters = [bus for bus in range(feeder.grid.size) if metered is None or bus in metered]
    return tuple(np.flatnonzero(np.isin(zone_tops(feeder, meters), buses)).tolist())


def impairments(scenario: Scenario, faults: list[PlacedFault], names: list[str]) -> list[Impairment]:
    """What the links suffer, always and during faults. The plain delay is the network's own."""
    links = scenario.links
    always = {kind: getattr(links, kind) for kind in ("loss", "jitter", "reorder", "duplicate", "bandwidth")}
    found = [Impairment(kind, value, "links", burst=links.burst) for kind, value in always.items() if value]
    for placed in faults:
        if (fault := placed.fault).acts_on == "link":
            found.append(
                Impairment(
                    kind="cut" if fault.value is None else fault.kind,
                    value=fault.value or 0.0,
                    name=placed.name,
                    burst=fault.burst,
                    start=fault.start,
                    end=fault.until,
                    buses=frozenset(names[bus] for bus in placed.buses),
                    links=frozenset(map(frozenset, placed.links)),
                    crossing_only=fault.kind == "partition",
                )
            )
    return found


def clock_error(faults: list[PlacedFault], time: float) -> float:
    """How far ahead the clock of a bus with these faults is."""
    error = 0.0
    for placed in faults:
        if placed.active(time) and placed.fault.kind in ("clock_offset", "clock_drift"):
            elapsed = time - placed.fault.start if placed.fault.kind == "clock_drift" else 1
            error += (placed.fault.value or 0) * elapsed
    return error


def clock_rate(faults: list[PlacedFault], time: float) -> float:
    drifts = [
        placed.fault.value or 0
        for placed in faults
        if placed.fault.kind == "clock_drift" and placed.active(time)
    ]
    return max(1 + sum(drifts), 0.01)


def by_bus(faults: list[PlacedFault], *kinds: str) -> dict[int, list[PlacedFault]]:
    found: dict[int, list[PlacedFault]] = {}
    for placed in faults:
        for bus in placed.buses if placed.fault.kind in kinds else ():
            found.setdefault(bus, []).append(placed)
    return found
