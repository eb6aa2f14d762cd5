"""What a scenario tells the monitors of a feeder's equipment, and each zone's part of that."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from voltswarm.estimation.zones.zone import Contingency, Flexible, Unit


class Equipment(NamedTuple):
    """As a zone has them, but ports, units and elements go by their places in the whole circuit."""

    units: Sequence[Unit] = ()
    contingencies: Sequence[Contingency] = ()
    flexible: Sequence[Flexible] = ()


class EquipmentByZone:
    """`zone_of_port` has the meter of each port."""

    def __init__(self, equipment: Equipment, zone_of_port: Sequence[int]) -> None:
        self._equipment = equipment
        self._units: defaultdict[int, list[int]] = defaultdict(list)
        for number, unit in enumerate(equipment.units):
            self._units[zone_of_port[unit.ports[0]]].append(number)
        self._flexible: defaultdict[int, list[Flexible]] = defaultdict(list)
        for device in equipment.flexible:
            self._flexible[zone_of_port[device.port]].append(device)
        self._lost = [set(each.lost) for each in equipment.contingencies]
        self._stepped = [set(each.stepped) for each in equipment.contingencies]

    def of(self, meter: int, ports: list[int], parameter: dict[int, int]) -> dict[str, Any]:
        """The fields of a zone that has these ports, and these parameters for its elements."""
        port = {number: place for place, number in enumerate(ports)}
        unit = {number: place for place, number in enumerate(self._units[meter])}
        units = [self._equipment.units[number] for number in unit]
        contingencies = [
            replace(
                each,
                lost=tuple(place for number, place in unit.items() if number in lost),
                settings=tuple(
                    (parameter[number], value) for number, value in each.settings if number in parameter
                ),
                stepped=tuple(place for number, place in port.items() if number in stepped),
            )
            for each, lost, stepped in zip(
                self._equipment.contingencies, self._lost, self._stepped, strict=True
            )
        ]
        return {
            "units": tuple(replace(each, ports=[port[number] for number in each.ports]) for each in units),
            "contingencies": tuple(contingencies),
            "flexible": tuple(
                replace(each, port=port[each.port], unit=None if each.unit is None else unit[each.unit])
                for each in self._flexible[meter]
            ),
        }
