"""Which of a feeder's equipment a disturbance acts on, and when events hold."""

from collections.abc import Sequence
from math import ceil, inf
from typing import Literal, NamedTuple, TypeAlias

import simpy

from voltswarm.grid.errors import InputError, listing, raise_problems, suggestion
from voltswarm.grid.model import Grid
from voltswarm.scenarios.complaints import describe_place
from voltswarm.scenarios.event_schema import Disturbance, Event
from voltswarm.scenarios.load import EARLY, Process, until
from voltswarm.scenarios.schema import Scenario

EquipmentKind: TypeAlias = Literal["source", "generator", "pv", "capacitor", "regulator"]
_ACTS_ON: dict[str, tuple[tuple[EquipmentKind, ...], str]] = {
    "source_voltage": (("source",), "source"),
    "trip": (("capacitor", "generator", "pv"), "capacitor, generator or solar plant"),
    "stuck": (("regulator", "capacitor"), "regulator or switched capacitor"),
}


class Equipment(NamedTuple):
    """One thing that a disturbance can act on. The kind "pv" is a plant that the scenario adds."""

    kind: EquipmentKind
    names: tuple[str, ...]  # in lower case; the first is its own, and any of them chooses it
    buses: tuple[int, ...]  # positions in the grid
    number: int | None = None  # of its `[[pv]]` table, or among a balanced grid's devices
    controlled: bool = False  # whether a control moves it, so that it can stick


class Hit(NamedTuple):
    """A disturbance, on one of its targets."""

    disturbance: Disturbance
    equipment: Equipment


def added_pv(scenario: Scenario, grid: Grid) -> list[Equipment]:
    """The plants of each `[[pv]]` table go by its number, as in "pv.1"."""
    return [
        Equipment("pv", (f"pv.{number + 1}", pv_name(number, bus)), (grid.index(bus),), number)
        for number, group in enumerate(scenario.pv)
        for bus in group.buses
    ]


def pv_name(number: int, bus: object) -> str:
    """Of the plant at one bus of a `[[pv]]` table, whose `number` counts from 0."""
    return f"pv.{number + 1}.{bus}".lower()


def hits_of(disturbance: Disturbance, equipment: Sequence[Equipment], grid: Grid) -> list[Hit]:
    """One for each target. A target that the grid lacks is an InputError."""
    kinds, what = _ACTS_ON[disturbance.kind]
    able = [each for each in equipment if each.kind in kinds]
    if disturbance.kind == "stuck":
        able = [each for each in able if each.controlled]
    if not able:
        raise InputError(f"{grid.name} has no {what}")
    chosen = able
    if disturbance.element is not None:
        name = disturbance.element.strip().lower()
        chosen = [each for each in able if name in each.names]
        if not chosen:
            names = list(dict.fromkeys(each.names[0] for each in able))
            hint = suggestion(name, names) or f"; there are {listing(names)}"
            raise InputError(f"{grid.name} has no {what} named '{disturbance.element}'{hint}")
    elif disturbance.buses is not None:
        buses = {grid.index(bus) for bus in disturbance.buses}
        chosen = [each for each in able if buses.intersection(each.buses)]
        if bare := buses.difference(*(each.buses for each in chosen)):
            names = [str(grid.bus_ids[bus]) for bus in sorted(bare)]
            raise InputError(f"{grid.name} has no {what} at bus {listing(names)}")
    return [Hit(disturbance, each) for each in chosen]


class EventSchedule:
    """The SimPy processes that begin and end a scenario's events."""

    def __init__(
        self, env: simpy.Environment, scenario: Scenario, equipment: Sequence[Equipment], grid: Grid
    ) -> None:
        self._env = env
        self._holding: dict[int, list[Hit]] = {}
        self.notes: list[str] = []
        problems = []
        for number, event in enumerate(scenario.event):
            try:
                env.process(self._happen(number, event, hits_of(event, equipment, grid)))
            except InputError as error:
                problems.append(f"{describe_place(['event', number])}{error}")
            if not _meets_a_sample(event, scenario):
                self.notes.append(
                    f"Event {number + 1} falls between samples or after the end, and has no effect."
                )
        raise_problems("scenario", problems)

    def now(self) -> tuple[Hit, ...]:
        """In the order in which they began, so that the latest has the last word."""
        return tuple(hit for hits in self._holding.values() for hit in hits)

    def _happen(self, number: int, event: Event, hits: list[Hit]) -> Process:
        yield until(self._env, event.at)
        self._holding[number] = hits
        if event.until is not None:
            yield until(self._env, event.until)
            del self._holding[number]


def _meets_a_sample(event: Event, scenario: Scenario) -> bool:
    first = ceil((event.at - EARLY) / scenario.sample_period)
    return first < scenario.samples and first * scenario.sample_period < (event.until or inf) - EARLY
