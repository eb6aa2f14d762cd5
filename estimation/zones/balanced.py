"""A balanced feeder as a circuit with one conductor, so that it can be cut into zones too."""

from collections.abc import Collection

import numpy as np

from voltswarm.estimation.zones.zone import SOURCE_ADMITTANCE
from voltswarm.grid.circuit import GROUND, Circuit, Element
from voltswarm.grid.feeder import Feeder

_THROUGH = np.array([[1, -1], [-1, 1]])


def circuit_of(feeder: Feeder, capacitors: Collection[int] = ()) -> Circuit:
    """Each bus is the node of the same number. Transformers are referred away, as in the feeder."""
    grid = feeder.grid
    elements = [
        Element(
            name=f"source.{grid.bus_ids[bus]}",
            kind="source",
            nodes=np.array([bus]),
            admittance=np.array([[SOURCE_ADMITTANCE]]),
            rating=np.array([np.inf]),
            emf=np.abs(grid.setpoint[[bus]]).astype(complex),
        )
        for bus in grid.slack.tolist()
    ]
    for bus in feeder.lines.tolist():
        ends = np.array([feeder.parent[bus], bus])
        unlimited = np.full(2, np.inf)
        rating = np.array([grid.rating[feeder.branch[bus]], np.inf])
        name = grid.bus_ids[bus]
        elements.append(Element(f"line.{name}", "line", ends, _THROUGH / feeder.impedance[bus], rating))
        own = np.diag([0, grid.shunt[bus] / abs(feeder.ratio[bus]) ** 2])
        shunts = np.eye(2) * feeder.end_admittance[bus]
        if bus in capacitors:
            elements.append(Element(f"capacitor.{name}".lower(), "capacitor", ends, own, unlimited))
        else:
            shunts = shunts + own
        if shunts.any():
            elements.append(Element(f"shunt.{name}", "other", ends, shunts, unlimited))
    ports = np.sort(feeder.lines)
    return Circuit(
        node_bus=np.arange(grid.size),
        node_phase=np.ones(grid.size, np.intp),
        elements=tuple(elements),
        settings=np.ones(len(elements)),
        port_from=ports,
        port_to=np.full(len(ports), GROUND),
        load=grid.load[ports],
        generation=grid.generation[ports],
    )
