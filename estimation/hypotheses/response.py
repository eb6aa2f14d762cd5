"""How a zone's voltages and outlets respond to small changes of power, with the voltages at its top held."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltswarm.estimation.network.equations import Equations
from voltswarm.estimation.zones.zone import Span, Zone
from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.circuit import across

_STRAY = 0.05  # a share that only shunts and coupling put on an outlet


def stress(drops: Complexes) -> Floats:
    return 2 * (drops.real + np.abs(drops))


class Points:
    """Where power may move: the zone's ports, then the phases of each bus that feeds a zone below or a tie.

    Attributes:
        of_child: For each child, its points by the phase.
        of_tie: Likewise for each tie.
    """

    def __init__(self, zone: Zone, equations: Equations) -> None:
        spans: list[Span] = list(zone.ports)

        def added_at(bus: str) -> dict[str, int]:
            services = [each for each in zone.services if each.bus == bus]
            places = {each.key.partition("-")[0]: len(spans) + k for k, each in enumerate(services)}
            spans.extend(services)
            return places

        self.of_child = [added_at(child.bus) for child in zone.children]
        self.of_tie = [added_at(tie.bus) for tie in zone.ties]
        self.count = len(spans)
        self.first = np.array([span.first for span in spans], np.intp)
        self.second = np.array([span.second for span in spans], np.intp)
        self.incidence = across(self.first, self.second, equations.own)
        entries = equations.entries
        is_own = (entries["row"] < equations.own) & (entries["column"] < equations.own)
        self.entries = entries[is_own & ~entries["is_source"]]


class Response:
    """At these settings, and the slots at no load that they give.

    Attributes:
        shares: A row for each outlet, with the share of each point's power that passes through it. With no
            outlets there is one row, for the whole zone.
    """

    def __init__(self, zone: Zone, points: Points, settings: Floats, no_load: Complexes) -> None:
        entries = points.entries
        values = entries["value"] * settings[entries["parameter"]] ** entries["exponent"]
        admittance = sparse.csc_array(
            (values, (entries["row"], entries["column"])), shape=(zone.own_slots,) * 2
        )
        try:
            self._factors = splu(admittance)
        except RuntimeError as error:
            raise ArithmeticError from error
        self._incidence = points.incidence
        self.voltages = no_load[points.first] - no_load[points.second]
        self.shares = np.ones((1, points.count))
        if zone.outlets:
            outlets = np.eye(zone.own_slots, len(zone.outlets), -zone.nodes, dtype=complex)
            currents = np.abs(self._incidence @ self._factors.solve(outlets, trans="T")).T
            currents *= np.abs(no_load[[outlet.node for outlet in zone.outlets]])[:, None] / np.abs(
                self.voltages
            )
            currents[currents < _STRAY] = 0
            self.shares = currents / np.maximum(currents.sum(axis=0), _STRAY)

    def drops(self, powers: Complexes) -> Complexes:
        """For each row of powers that the points draw, the share by which their voltages fall."""
        currents = self._incidence.T @ (powers / self.voltages).conj().T
        return (self._incidence @ self._factors.solve(currents)).T / self.voltages
