"""Devices whose neutral is not simply grounded.

Constant powers do not settle the voltage of a star point that floats. The continuation would take that for
collapse, so such a device is connected between its phases, where its current really flows.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import GROUND
from voltswarm.grid.errors import InputError, listing
from voltswarm.readers.grids.opendss.commands import define
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.readers.grids.opendss.primitives import Primitive, islands
from voltswarm.readers.grids.opendss.state import Device, devices_of

_SOLID_OHMS = 1e-6  # as in the engine
_LEAK_SIEMENS = 1e-8  # from every node to ground, so that one which floats has a voltage
_ALIKE = np.ones(3)
_IN_TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
# A star point floats if its rated currents, were they all in phase, would move it by more than the nominal
# voltage, and by this many times their usual drop. One phase has no usual drop, and must move by this many.
_FLOATING = 20


def neutral_reactors(feeder: Engine) -> list[str]:
    """Commands that take each load's impedance from neutral to ground out of it, to be an element."""
    commands = []
    element = feeder.ActiveCktElement
    for load in feeder.Loads:
        if load.IsDelta or load.Rneut < 0 or element.NodeOrder[-1] == 0:
            continue
        node = f"{element.BusNames[0].partition('.')[0]}.{element.NodeOrder[-1]}"
        ohms = [("r", max(load.Rneut, _SOLID_OHMS)), ("x", load.Xneut)]
        commands.append(
            define("new", "reactor", f"{load.Name}~neutral", [("phases", 1), ("bus1", node), *ohms])
        )
        commands.append(define("edit", "load", load.Name, [("rneut", -1)]))
    return commands


def floating_stars(engine: Engine, primitives: Sequence[Primitive], notes: list[str]) -> list[str]:
    """Commands that connect in delta each three-phase device whose star point floats."""
    feeder = engine.ActiveCircuit
    names = feeder.AllNodeNames
    node_of = {name: node for node, name in enumerate(names)}
    live = {GROUND, *(node_of[name] for _, nodes in islands(feeder, primitives) for name in nodes)}
    devices = [
        device
        for device in devices_of(engine, node_of)
        if not device.is_delta and not device.name.startswith("isource.")
        if all(live.issuperset(branch) for branch in device.branches)
    ]
    probe = _Probe(feeder, _solver(primitives, node_of), len(names))
    stars = [device for device in devices if len(device.branches) == 3]
    shifts = [abs(volts.mean()) for volts in probe.voltages(stars, _ALIKE)]
    drops = [abs(volts - volts.mean()).max() for volts in probe.voltages(stars, _IN_TURN)]
    floating = [
        star
        for star, shift, drop in zip(stars, shifts, drops, strict=True)
        if shift > max(1, _FLOATING * drop)
    ]
    _refuse_without_return([device for device in devices if device not in floating], probe)
    if floating:
        notes.append(
            "connected in delta, as they are wye with no path from their star point to ground: "
            + listing([device.name for device in floating])
        )
    return [_in_delta(device, names) for device in floating]


def _refuse_without_return(devices: list[Device], probe: "_Probe") -> None:
    stranded = []
    for device, volts in zip(devices, probe.voltages(devices, _IN_TURN), strict=True):
        usual = abs(volts).min() if len(volts) == 3 else 0
        if abs(volts).max() > _FLOATING * max(usual, 1):
            stranded.append(device.name)
    if stranded:
        raise InputError(
            f"no path can carry the rated current of {listing(stranded)} back to the source. That is so "
            "behind an open conductor, and for a single-phase wye load with no ground or with a neutral node "
            "that nothing grounds. Disable it, connect it between two phases (bus1=BUS.1.2), ground its "
            "neutral, or check its power"
        )


def _in_delta(device: Device, names: Sequence[str]) -> str:
    bus = names[device.branches[0][0]].rpartition(".")[0]
    phases = [names[phase].rpartition(".")[2] for phase, _ in device.branches]
    kind, _, name = device.name.partition(".")
    return define("edit", kind, name, [("conn", "delta"), ("bus1", ".".join([bus, *phases]))])


def _solver(primitives: Sequence[Primitive], node_of: dict[str, int]) -> Callable[[Complexes], Complexes]:
    """From amperes to volts at each node, without the devices. GROUND indexes an extra place at the end."""
    size = len(node_of)
    nodes = [np.array([node_of.get(name or "", size) for name in each.conductors]) for each in primitives]
    rows = np.concatenate([np.repeat(each, len(each)) for each in nodes])
    columns = np.concatenate([np.tile(each, len(each)) for each in nodes])
    siemens = np.concatenate([each.siemens.ravel() for each in primitives])
    admittance = sparse.csc_array((siemens, (rows, columns)), shape=(size + 1, size + 1))[:size, :size]
    factors = splu(sparse.csc_array(admittance + _LEAK_SIEMENS * sparse.eye_array(size)))
    return lambda amperes: np.append(factors.solve(amperes[:GROUND]), 0)


class _Probe:
    def __init__(self, feeder: Engine, solve: Callable[[Complexes], Complexes], nodes: int) -> None:
        self._feeder = feeder
        self._solve = solve
        self._nodes = nodes

    def voltages(self, devices: Sequence[Device], pattern: Floats | Complexes) -> Iterator[Complexes]:
        """Across each device's branches, per unit, when all of them carry their rated current."""
        amperes = np.zeros(self._nodes + 1, complex)
        bases = []
        for device in devices:
            self._feeder.SetActiveElement(device.name)
            element = self._feeder.ActiveCktElement
            kva = abs(float(element.Properties("kva").Val)) if "kVA" in element.AllPropertyNames else 0
            kv = self._feeder.Buses(element.BusNames[0].partition(".")[0]).kVBase or np.inf
            bases.append(1000 * kv)
            for (phase, neutral), turn in zip(device.branches, pattern, strict=False):
                current = turn * max(kva, 1) / len(device.branches) / kv
                amperes[phase] += current
                amperes[neutral] -= current
        volts = self._solve(amperes)
        for device, base in zip(devices, bases, strict=True):
            yield np.array([volts[phase] - volts[neutral] for phase, neutral in device.branches]) / base
