"""A feeder's `RegControl` and `CapControl` elements, as rules that the circuit's own solver can follow.

A control is left out, and so held where it is, if it follows a clock or an element that the circuit lacks.
So is one whose rule would move it in the state in which OpenDSS left it at rest, since that rule is not the
one that OpenDSS follows.
"""

from math import inf, sqrt
from typing import Any

import numpy as np
from dss import ControlModes

from voltswarm.grid.circuit import GROUND, Circuit
from voltswarm.grid.errors import listing
from voltswarm.grid.model import Grid
from voltswarm.grid.three_phase.controls import NEAR, CapacitorControl, Channel, Controls, Regulator
from voltswarm.readers.grids.opendss.engine import Engine, build_engine
from voltswarm.readers.grids.opendss.state import EngineState, array_property, conductor_names, node_names

_QUANTITIES: dict[str, Any] = {
    "current": "current",
    "voltage": "voltage",
    "kvar": "kvar",
    "powerfactor": "pf",
}


class _NotFollowedError(Exception):
    """The control has no rule here."""


def controls_of_script(grid: Grid) -> Controls:
    circuit = grid.circuit
    assert circuit is not None
    engine = build_engine(circuit.script, owner=grid)
    feeder = engine.ActiveCircuit
    if feeder.Solution.ControlMode == ControlModes.Off:
        return Controls(circuit)
    reader = _Reader(engine, grid, circuit)
    regulators = [f"regcontrol.{each.Name}" for each in feeder.RegControls if each.MaxTapChange]
    capacitors = sorted((each.Delay, f"capcontrol.{each.Name}") for each in feeder.CapControls)
    rules: dict[str, Regulator | CapacitorControl] = {}
    held = []
    for name in [*regulators, *(name for _, name in capacitors)]:
        try:
            rules[name] = reader.regulator(name) if name in regulators else reader.capacitor(name)
        except _NotFollowedError:
            held.append(name)
    state = EngineState(engine, grid)
    excesses = Controls(circuit, list(rules.values())).excesses(state.voltage(), state.settings())
    held += [name for name, excess in zip(rules, excesses.tolist(), strict=True) if excess > NEAR]
    notes = []
    if held:
        notes.append(f"These controls stay where they are, as their rules are not followed: {listing(held)}.")
    return Controls(circuit, [rule for name, rule in rules.items() if name not in held], notes)


def _phase(text: str) -> int | str:
    return int(text) - 1 if text.isdigit() else text[:3]


class _Reader:
    def __init__(self, engine: Engine, grid: Grid, circuit: Circuit) -> None:
        self._feeder = engine.ActiveCircuit
        self._circuit = circuit
        self._node_of = {name: node for node, name in enumerate(node_names(grid.bus_ids, circuit))}
        self._element_of = {each.name: number for number, each in enumerate(circuit.elements) if each.closed}
        self._base_volts = grid.base_kv[circuit.node_bus] * 1000 / sqrt(3)
        self._base_va = grid.base_mva * 1e6

    def regulator(self, name: str) -> Regulator:
        given = self._properties(name)
        transformer = f"transformer.{given['transformer'].removeprefix('transformer.')}"
        number = self._element(transformer)
        step = self._circuit.elements[number].tap_step
        if not step:
            raise _NotFollowedError
        windings = self._feeder.Transformers
        windings.Name = transformer.partition(".")[2]
        windings.Wdg = int(given["tapwinding"])
        ratios = windings.MinTap, windings.MaxTap
        windings.Wdg = int(given["winding"])
        channels = self._channels(transformer, windings.Wdg, given["bus"], between_phases=windings.IsDelta)
        turns = float(given["remoteptratio" if given["bus"] else "ptratio"])
        ohms = 0.0 if given["bus"] else turns / float(given["ctprim"])  # for each volt of the compensator
        by_size = ohms * float(given["ldc_z"])
        centre = turns * float(given["vreg"])
        half_band = turns * float(given["band"]) / 2
        reverses = "yes" in (given["reversible"], given["cogen"])
        ceiling = turns * float(given["vlimit"])
        if ceiling and given["bus"]:
            raise _NotFollowedError
        return Regulator(
            element=number,
            channels=channels,
            phase=_phase(given["ptphase"]),
            low=centre - half_band,
            high=centre + half_band,
            compensation=0j if by_size else ohms * complex(float(given["r"]), float(given["x"])),
            compensation_by_size=by_size,
            ceiling=ceiling or inf,
            step=step if given["tapwinding"] == given["winding"] else -step,
            ratios=ratios,
            reverse_watts=1000 * float(given["revthreshold"]) if reverses else inf,
        )

    def capacitor(self, name: str) -> CapacitorControl:
        given = self._properties(name)
        bank = f"capacitor.{given['capacitor'].removeprefix('capacitor.')}"
        number = self._element(bank)
        if given["type"] not in _QUANTITIES:
            raise _NotFollowedError
        quantity = _QUANTITIES[given["type"]]
        capacitors = self._feeder.Capacitors
        capacitors.Name = bank.partition(".")[2]
        steps = np.cumsum([0, *array_property(self._feeder.ActiveCktElement, "cuf")])
        least_kvar = capacitors.kvar * float(given["pctminkvar"]) / 100
        overrides = given["voltoverride"] == "yes" and quantity != "voltage"
        reads_power = quantity in ("kvar", "pf")
        if reads_power and overrides and (given["vbus"] or capacitors.IsDelta):
            raise _NotFollowedError  # it would need two voltages on each channel
        between_phases = capacitors.IsDelta and not reads_power
        bus = given["vbus"] if overrides else ""
        turns = float(given["ptratio"])
        unit = {"voltage": turns, "current": float(given["ctratio"])}.get(quantity, 1.0)
        on, off = (unit * float(given[key]) for key in ("onsetting", "offsetting"))
        if quantity == "pf":
            on, off = on % 2, off % 2  # a leading one is written as negative
        return CapacitorControl(
            element=number,
            channels=self._channels(given["element"], int(given["terminal"]), bus, between_phases),
            quantity=quantity,
            voltage_phase=_phase(given["ptphase"]),
            current_phase=_phase(given["ctphase"]),
            on=on,
            off=off,
            least_kvar=max(least_kvar, NEAR),
            override=(turns * float(given["vmin"]), turns * float(given["vmax"]))
            if overrides
            else (-inf, inf),
            shares=tuple((steps / steps[-1]).tolist()),
        )

    def _properties(self, name: str) -> dict[str, str]:
        self._feeder.SetActiveElement(name)
        element = self._feeder.ActiveCktElement
        return {key.lower(): element.Properties(key).Val.lower() for key in element.AllPropertyNames}

    def _element(self, name: str) -> int:
        if name not in self._element_of:
            raise _NotFollowedError
        return self._element_of[name]

    def _channels(self, name: str, terminal: int, bus: str, between_phases: bool) -> tuple[Channel, ...]:
        """One for each phase of an element's terminal. With a `bus`, the voltages are taken there."""
        number = self._element(name)
        self._feeder.SetActiveElement(name)
        element = self._feeder.ActiveCktElement
        phases = element.NumPhases
        width = element.NumConductors
        own = [self._node(each) for each in conductor_names(element)[(terminal - 1) * width :][:width]]
        sensed = own
        if bus:
            place, *numbers = bus.split(".")
            numbers += ["1", "2", "3"][len(numbers) : phases]
            sensed = [self._node(None if each == "0" else f"{place}.{each}") for each in numbers]
        if GROUND in own[:phases]:
            raise _NotFollowedError
        # A winding's last conductor is its neutral, or the other end of a single phase.
        ends = [[*sensed, GROUND][phases]] * phases
        if between_phases and phases > 1:
            ends = [*sensed[1:phases], sensed[0]]
        return tuple(
            Channel(
                start=start,
                end=end,
                volts=float(self._base_volts[start]),
                element=number,
                node=node,
                amperes=float(self._base_va / self._base_volts[node]),
            )
            for start, end, node in zip(sensed[:phases], ends, own[:phases], strict=True)
        )

    def _node(self, name: str | None) -> int:
        if name is None:
            return GROUND
        if name not in self._node_of:
            raise _NotFollowedError
        return self._node_of[name]
