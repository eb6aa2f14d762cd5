"""The sudden changes that a planner asks about, each as the grid that it leaves.

A *plant* is all the generation at one bus. A *transfer* closes a tie and opens another line of the loop that
this makes, so that a part of the feeder is fed from the other side.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from voltswarm.grid.arrays import Mask
from voltswarm.grid.feeder import Feeder, feeder_of, is_radial
from voltswarm.grid.model import PQ, PV, SLACK, Grid
from voltswarm.scenarios.topology import Topology, closed_in_file, links_of

SAG = 0.05


class Contingency(NamedTuple):
    name: str
    kind: Literal["capacitor", "plant", "sag", "transfer"]
    grid: Callable[[], Grid]  # made when it is needed, since a large feeder may have hundreds


def contingencies_of(grid: Grid) -> list[Contingency]:
    sag = Contingency(f"a {SAG:.0%} sag of the source", "sag", partial(_sagged, grid))
    return [*_capacitors(grid), *_plants(grid), sag, *_transfers(grid)]


def _sagged(grid: Grid) -> Grid:
    if grid.circuit is None:
        return replace(grid, setpoint=np.where(grid.kind == SLACK, 1 - SAG, 1) * grid.setpoint)
    sources = [number for number, each in enumerate(grid.circuit.elements) if each.emf is not None]
    return _with_settings_times(grid, sources, 1 - SAG)


def _with_settings_times(grid: Grid, elements: list[int], factor: float) -> Grid:
    assert grid.circuit is not None
    settings = grid.circuit.settings.copy()
    settings[elements] *= factor
    return replace(grid, circuit=replace(grid.circuit, settings=settings))


def _capacitors(grid: Grid) -> Iterator[Contingency]:
    circuit = grid.circuit
    if circuit is None:
        for bus in np.flatnonzero(grid.shunt.imag > 0).tolist():
            name = f"loss of the capacitor at bus {grid.bus_ids[bus]}"
            yield Contingency(name, "capacitor", partial(_without_shunt_capacitor, grid, bus))
        return
    for number in circuit.controls:
        element = circuit.elements[number]
        in_series = len(set(circuit.node_bus[element.nodes].tolist())) > 1
        if element.kind == "capacitor" and circuit.settings[number] > 0 and not in_series:
            without = partial(_with_settings_times, grid, [number], 0.0)
            yield Contingency(f"loss of {element.name}", "capacitor", without)


def _without_shunt_capacitor(grid: Grid, bus: int) -> Grid:
    shunt = grid.shunt.copy()
    shunt[bus] = shunt[bus].real
    return replace(grid, shunt=shunt)


def _plants(grid: Grid) -> Iterator[Contingency]:
    generates = (grid.generation != 0) | (grid.load.real < 0) | (grid.kind == PV)
    if grid.circuit is not None:
        generates[grid.circuit.port_bus[grid.circuit.load.real < 0]] = True
    generates[grid.slack] = False
    buses = np.flatnonzero(generates).tolist()
    for bus in buses:
        name = f"loss of the plant at bus {grid.bus_ids[bus]}"
        yield Contingency(name, "plant", partial(_without_plants, grid, [bus]))
    # One cloud can take all of a feeder's plants, but nothing takes all of a transmission grid's.
    if len(buses) > 1 and is_radial(grid):
        yield Contingency("loss of all plants", "plant", partial(_without_plants, grid, buses))


def _without_plants(grid: Grid, buses: list[int]) -> Grid:
    circuit = grid.circuit
    if circuit is not None:
        lost = np.isin(circuit.port_bus, buses)
        load = np.where(lost & (circuit.load.real < 0), 0, circuit.load)
        return replace(grid, circuit=replace(circuit, load=load, generation=~lost * circuit.generation))
    lost = np.isin(np.arange(grid.size), buses)
    return replace(
        grid,
        kind=np.where(lost, PQ, grid.kind),
        load=np.where(lost & (grid.load.real < 0), 0, grid.load),
        generation=~lost * grid.generation,
    )


def _transfers(grid: Grid) -> Iterator[Contingency]:
    """In a meshed grid a tie is simply closed. Where a loop has switches, only those are opened."""
    closed = closed_in_file(grid)
    if closed.all():
        return
    between: dict[tuple[int, ...], list[int]] = {}
    for link, buses in enumerate(links_of(grid)):
        between.setdefault(tuple(sorted(buses)), []).append(link)
    feeder = feeder_of(grid) if is_radial(grid) else None
    for ends, tie in between.items():
        if len(ends) != 2 or closed[tie].any():
            continue
        closing = f"close {_named(grid, ends, tie)}"
        if feeder is None:
            yield Contingency(closing, "transfer", partial(_switched, grid, closed, tie, []))
            continue
        loop = {
            pair: [link for link in between.get(pair, ()) if closed[link]] for pair in _loop(feeder, *ends)
        }
        for pair, line in _openable(grid, loop, tie).items():
            name = f"{closing}, open {_named(grid, pair, line)}"
            yield Contingency(name, "transfer", partial(_switched, grid, closed, tie, line))


def _loop(feeder: Feeder, one: int, other: int) -> list[tuple[int, ...]]:
    """The pairs of buses along the closed path between two buses, or from each to its own substation."""
    buses = set(feeder.way_up(one)) ^ set(feeder.way_up(other))
    return [tuple(sorted((bus, int(feeder.parent[bus])))) for bus in sorted(buses)]


def _openable(
    grid: Grid, loop: dict[tuple[int, ...], list[int]], tie: list[int]
) -> dict[tuple[int, ...], list[int]]:
    if grid.circuit is None:
        return loop
    elements = grid.circuit.elements

    def conductors(links: list[int]) -> int:
        return sum(len(elements[link].nodes) for link in links)

    # A tie can feed no more phases than it has.
    alike = {pair: links for pair, links in loop.items() if conductors(links) == conductors(tie)}

    def of_kind(kind: str) -> dict[tuple[int, ...], list[int]]:
        return {pair: links for pair, links in alike.items() if all(elements[k].kind == kind for k in links)}

    return of_kind("switch") or of_kind("line")


def _named(grid: Grid, ends: tuple[int, ...], links: list[int]) -> str:
    if grid.circuit is not None and len(links) == 1:
        return grid.circuit.elements[links[0]].name
    return "-".join(str(grid.bus_ids[bus]) for bus in ends)


def _switched(grid: Grid, closed: Mask, closing: list[int], opening: list[int]) -> Grid:
    after = closed.copy()
    after[closing] = True
    after[opening] = False
    return Topology(grid, after, after != closed).cut(grid)
