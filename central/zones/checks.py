"""The papers' methods as checks on the estimated state of a circuit."""

from dataclasses import dataclass, replace

import numpy as np

from voltswarm.central.checks import CHECKS, DcCheck, OperatingPoint, cloud_around, widest_moves
from voltswarm.central.light_load import is_all_certified
from voltswarm.central.readings import COLUMNS, CURRENT, LINE_P, LINE_Q, VOLTAGE, P, Q
from voltswarm.central.settings import Settings
from voltswarm.central.state import GridState
from voltswarm.central.units import NO_WEATHER, Weather
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.errors import InputError
from voltswarm.grid.feeder import Feeder, feeder_of
from voltswarm.grid.three_phase.layout import Layout
from voltswarm.stability.brouwer.ports import PortNetwork, screen_ports
from voltswarm.stability.dc.model import DcGrid
from voltswarm.stability.dc.phases import phase_analogue

_MOST_SCREENED_PORTS = 1_000
_VOLTAGE_ERROR = 0.001  # that a source must be off its setpoint by, several times over, to count as moved


@dataclass(frozen=True, eq=False)
class CircuitPoint:
    sample: int
    layout: Layout
    voltage: Complexes  # by node
    demand: Complexes  # by port
    settings: Floats  # by element
    vsi: float | None
    weather: Weather = NO_WEATHER

    def bus_voltages(self) -> Floats:
        """Each bus's lowest, on its own base."""
        return self.layout.lowest_by_bus(self.voltage) / np.abs(self.layout.feeder.ratio)


def balanced_point(point: CircuitPoint) -> OperatingPoint:
    """The state of a balanced feeder, where a node is a bus, as its own checks take it."""
    layout = point.layout
    buses = layout.feeder.grid.size
    current = layout.outlet_currents(point.voltage, point.settings)
    entering = point.voltage[layout.outlet_node] * current.conj()
    values = np.zeros((buses, COLUMNS))
    values[layout.circuit.port_bus, P] = point.demand.real
    values[layout.circuit.port_bus, Q] = point.demand.imag
    values[:, VOLTAGE] = np.abs(point.voltage)
    values[layout.outlet_child, LINE_P] = entering.real
    values[layout.outlet_child, LINE_Q] = entering.imag
    values[layout.outlet_child, CURRENT] = np.abs(current)
    state = GridState(
        feeder=_with_fitted_lines(layout, point.settings),
        values=values,
        voltage_error=np.full(buses, _VOLTAGE_ERROR),
        unobservable=np.zeros(buses, bool),
        complete=True,
    )
    return OperatingPoint(sample=point.sample, state=state, weather=point.weather)


def _with_fitted_lines(layout: Layout, settings: Floats) -> Feeder:
    feeder = layout.feeder
    lines = [number for number, element in enumerate(layout.circuit.elements) if element.kind == "line"]
    impedance = feeder.grid.impedance.copy()
    impedance[feeder.branch[layout.owner[lines]]] *= settings[lines]
    return feeder_of(replace(feeder.grid, impedance=impedance))


def _brouwer(point: CircuitPoint, settings: Settings) -> tuple[float, float]:
    """The cloud is that of a balanced feeder, port by port."""
    circuit = point.layout.circuit
    if len(circuit.load) > _MOST_SCREENED_PORTS:
        raise InputError(f"it is limited to {_MOST_SCREENED_PORTS:,} loads, counting each phase of one")
    network = PortNetwork(circuit, point.settings)
    moves = widest_moves(-point.demand, point.weather, settings)
    if is_all_certified(network.impedances, network.across(point.voltage), -point.demand, moves):
        return 1.0, 0.0
    injections = cloud_around(-point.demand, point.weather, point.sample, settings)
    screening = screen_ports(network, -injections, base=point.demand)
    return screening.solvability_index, screening.unsolvable / screening.scenarios


def _analogue(point: CircuitPoint, settings: Settings) -> DcGrid:
    return phase_analogue(point.layout, settings.analogue, point.demand, point.settings)


def _vsi(point: CircuitPoint, _: Settings) -> tuple[float | None]:
    return (point.vsi,)


THREE_PHASE_CHECKS = {
    "brouwer": CHECKS["brouwer"]._replace(run=_brouwer),
    "dc": CHECKS["dc"]._replace(run=DcCheck(_analogue)),
    "vsi": CHECKS["vsi"]._replace(run=_vsi),
}
