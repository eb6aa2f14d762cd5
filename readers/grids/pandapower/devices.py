"""What a network says of its single loads and generators: their voltage dependence and their profiles."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.devices import GENERATORS, SOLAR, WIND, Devices, Shapes, shape_columns
from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.pandapower.records import Element, PandapowerNet, id_text


class Device(NamedTuple):
    element: Element
    power: complex  # per unit, after its scaling
    live: bool
    current_share: complex = 0  # of P, and as the imaginary part of Q
    impedance_share: complex = 0


def voltage_shares(load: Element) -> tuple[complex, complex]:
    """The shares of constant current and impedance. Before pandapower 3.1, P and Q had the same."""

    def share(kind: str) -> complex:
        both = load.number(f"const_{kind}_percent", 0)
        active = load.number(f"const_{kind}_p_percent", both)
        return complex(active, load.number(f"const_{kind}_q_percent", both)) / 100

    current = share("i")
    impedance = share("z")
    total = current + impedance
    if max(total.real, total.imag) > 1 + 1e-9:
        load.refuse("its const_z and const_i shares add up to more than 100%")
    return current, impedance


def with_devices(grid: Grid, found: list[Device], network: PandapowerNet) -> Grid:
    known = {*map(str, grid.bus_ids), *grid.merged}
    elements = [device.element for device in found]
    buses = [device.element.text("bus") if device.live else "" for device in found]
    devices = Devices(
        table=tuple(element.table for element in elements),
        number=tuple(id_text(element.index) for element in elements),
        name=tuple(element.text("name") for element in elements),
        bus=np.array([grid.index(bus) if bus in known else -1 for bus in buses], np.intp),
        power=np.array([device.power for device in found], complex),
        scaling=np.array([element.number("scaling", 1) for element in elements], float),
        solar=np.array([_is_called(SOLAR, element) for element in elements], bool),
        shape=tuple(element.text("profile") for element in elements),
        wind=np.array([_is_called(WIND, element) for element in elements], bool),
    )
    if not found:
        return grid
    grid = replace(grid, devices=devices, shapes=_shapes(network, devices))
    if not any(device.current_share or device.impedance_share for device in found):
        return grid
    return replace(
        grid,
        current_share=_by_bus(grid, devices, np.array([device.current_share for device in found], complex)),
        impedance_share=_by_bus(
            grid, devices, np.array([device.impedance_share for device in found], complex)
        ),
    )


def _is_called(kind: re.Pattern[str], element: Element) -> bool:
    words = " ".join(element.text(column) for column in ("name", "profile"))
    # On a `gen`, the type "PV" can as well mean that it holds its voltage.
    if element.table != "gen":
        words += f" {element.text('type')}"
    return element.table in GENERATORS and bool(kind.search(words))


def _by_bus(grid: Grid, devices: Devices, shares: Complexes) -> Complexes:
    """Each bus's share: that of its loads weighted by their power, or their mean if it draws none."""
    loads = (devices.bus >= 0) & ~devices.generates
    buses = devices.bus[loads]
    counts = np.maximum(np.bincount(buses, minlength=grid.size), 1)
    parts = []
    for part in (np.real, np.imag):
        share = part(shares[loads])
        dependent = np.bincount(buses, share * part(devices.power[loads]), grid.size)
        mean = np.bincount(buses, share, grid.size) / counts
        total = part(grid.load)
        parts.append(np.divide(dependent, total, out=mean, where=np.abs(total) > 1e-12))
    return parts[0] + 1j * parts[1]


def _shapes(network: PandapowerNet, devices: Devices) -> Shapes | None:
    """Those columns of SimBench's `net.profiles` that a device follows."""
    wanted = {name for shape in devices.shape if shape for name in shape_columns(shape)}
    times: tuple[str, ...] = ()
    columns: dict[str, Floats] = {}
    for table, frame in network.profiles.items():
        used = wanted.intersection(frame.columns)
        if not used:
            continue
        cells = dict(zip(frame.columns, zip(*frame.data, strict=True), strict=False))
        own_times = tuple(map(str, cells.get("time", frame.index)))
        if times and own_times != times:
            raise InputError(f"{network.source}: the profiles '{table}' have other times than the rest")
        times = own_times
        try:
            columns |= {name: np.array(cells.get(name, ()), float) for name in sorted(used)}
        except (TypeError, ValueError):
            raise InputError(f"{network.source}: the profiles '{table}' hold text among numbers") from None
    if not times:
        return None
    return Shapes(times=times, names=tuple(columns), values=np.array(list(columns.values())))
