"""What the meters of a feeder can report, in any of the trees that switching gives it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from voltswarm.estimation.zones.partition import zone_tops
from voltswarm.estimation.zones.zone import Zone
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import names_of
from voltswarm.grid.three_phase.layout import layout_of


class Tree(NamedTuple):
    """A feeder as the monitors know it, and its zones by the position of their meter."""

    feeder: Feeder
    zones: Mapping[int, Zone]

    def meter_of(self) -> dict[str, str]:
        """For each bus, the one whose meter answers for it."""
        names = names_of(self.feeder.grid.bus_ids)
        return {name: names[top] for name, top in zip(names, zone_tops(self.feeder, self.zones), strict=True)}


class Sensors:
    """Buses go by their ids as text. On a balanced grid the sets of phases are empty.

    Attributes:
        phases: Of each bus, with the pairs of phases that have a load between them.
        lines: The phases of each line, by the bus that feeds it and the one that it feeds.
        tap_steps: Of each regulator by name, and 0 for each capacitor.
        devices: Each of those and each generating unit, by its name in lower case.
        read_at: For each device, the buses whose rows may report it.
    """

    def __init__(self, trees: Mapping[int, Tree]) -> None:
        self.phases: dict[str, set[str]] = defaultdict(set)
        self.lines: dict[tuple[str, str], set[str]] = {}
        self.tap_steps: dict[str, float] = {}
        self.devices: dict[str, str] = {}
        self.read_at: dict[str, list[str]] = defaultdict(list)
        for tree in trees.values():
            feeder = tree.feeder
            names = names_of(feeder.grid.bus_ids)
            for bus in feeder.lines.tolist():
                self.lines.setdefault((names[feeder.parent[bus]], names[bus]), set())
            members = defaultdict(list)
            for bus, meter in tree.meter_of().items():
                members[meter].append(bus)
            for zone in tree.zones.values():
                for device in zone.devices:
                    self._add_device(device.name, [zone.bus, *members[zone.bus]])
            if feeder.grid.circuit:
                self._add_circuit(tree, names)

    def _add_device(self, name: str, buses: list[str]) -> None:
        self.devices[name.lower()] = name
        self.read_at[name] += buses

    def _add_circuit(self, tree: Tree, names: list[str]) -> None:
        layout = layout_of(tree.feeder)
        circuit = layout.circuit
        for bus, phase in zip(circuit.node_bus.tolist(), circuit.node_phase.tolist(), strict=True):
            self.phases[names[bus]].add(str(phase))
        for bus, key in zip(circuit.port_bus.tolist(), circuit.port_keys, strict=True):
            self.phases[names[bus]].add(key)
        for node, child in zip(layout.outlet_node.tolist(), layout.outlet_child.tolist(), strict=True):
            self.lines[names[tree.feeder.parent[child]], names[child]].add(str(circuit.node_phase[node]))
        meter_of = tree.meter_of()
        for control in circuit.controls:
            element = circuit.elements[control]
            owner = names[layout.owner[control]]
            self.tap_steps[element.name] = element.tap_step
            self._add_device(element.name, [owner, meter_of[owner]])
