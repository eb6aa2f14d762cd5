"""Screening contingencies: a proof that none is dangerous, which spares a continuation for each.

A loading is below a limit if the power flow has a solution with every demand divided by that limit. The
Brouwer certificate around no load proves that from the demands' magnitudes alone (`WangBernstein`). So it
can cover all that a unit may be giving, from its report up to its ceiling, and rests on no report. It needs
the network's impedance matrix, once for each contingency. If it fails, that says nothing.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from voltswarm.central.checks import MOST_CERTIFIED_BUSES, OperatingPoint
from voltswarm.central.liveness import Values
from voltswarm.central.units import Units
from voltswarm.estimation.zones.partition import Partition
from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import NotApplicableError
from voltswarm.stability.brouwer.certificate import WangBernstein


class _Case:
    """One contingency, gathered from all zones."""

    def __init__(self, partition: Partition, number: int) -> None:
        circuit = partition.layout.circuit
        grid = partition.layout.feeder.grid
        shunt = grid.shunt.copy()
        setpoint = grid.setpoint.copy()
        lost = []
        self.added_load = np.zeros(grid.size)  # as a share of each bus's
        self.changes_network = False
        for meter, zone in partition.zones.items():
            members = partition.members[meter]
            contingency = zone.contingencies[number]
            lost += [unit in contingency.lost for unit in range(len(zone.units))]
            for port in contingency.stepped:
                self.added_load[circuit.port_bus[members.ports[port]]] = contingency.load_factor - 1
            for parameter, value in contingency.settings:
                element = circuit.elements[members.elements[parameter]]
                changed = setpoint if element.kind == "source" else shunt
                changed[element.nodes[-1]] *= value
                self.changes_network = True
        self.lost = np.array(lost, bool)
        self._grid = replace(grid, shunt=shunt, setpoint=setpoint) if self.changes_network else grid

    @cached_property
    def certificate(self) -> WangBernstein | None:
        if self._grid.size > MOST_CERTIFIED_BUSES:
            return None
        try:
            return WangBernstein(self._grid)
        except NotApplicableError:
            return None


class ContingencyScreen:
    def __init__(self, partition: Partition, units: Units) -> None:
        self._units = units
        self._grid = partition.layout.feeder.grid
        substation = next(iter(partition.zones.values()))
        self._cases = [_Case(partition, number) for number in range(len(substation.contingencies))]

    def proves_below(self, limit: float, point: OperatingPoint, devices: Values) -> bool:
        """Whether the loading after every contingency that changes anything is proved below the limit."""
        if not self._cases:
            return True
        reported, ceiling = self._units.outputs(devices)
        least = np.where(np.isfinite(reported), reported, 0)
        most = np.maximum(least.real, ceiling.real) + 1j * np.maximum(least.imag, ceiling.imag)
        # The load that a feeder can carry goes with the square of its source's voltage.
        slack = self._grid.slack
        sag = min(np.abs(point.grid.setpoint[slack] / self._grid.setpoint[slack]).min(), 1.0)
        for case in self._cases:
            if not (case.changes_network or case.added_load.any() or most[case.lost].any()):
                continue
            ends = np.array([self._demand_after(case, point, outputs) for outputs in (least, most)])
            largest = np.hypot(np.abs(ends.real).max(axis=0), np.abs(ends.imag).max(axis=0))
            if case.certificate is None or not case.certificate.holds(largest / (limit * sag**2)):
                return False
        return True

    def _demand_after(self, case: _Case, point: OperatingPoint, outputs: Complexes) -> Complexes:
        demand = -point.state.injection
        load = demand + self._units.by_place(outputs)
        return demand + self._units.by_place(outputs * case.lost) + case.added_load * load
