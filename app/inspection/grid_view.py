"""A grid as it was read: its size, totals and columns, and the voltages that follow from them."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Indices
from voltswarm.grid.circuit import GROUND, Circuit
from voltswarm.grid.errors import InputError, SolverError
from voltswarm.grid.model import Grid
from voltswarm.grid.powerflow import power_flow
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.readers.grids.formats import load_grid
from voltswarm.readers.grids.tabular.pair import TABLE_SUFFIXES, read_tables
from voltswarm.readers.tables.columns import ColumnReading

_PHASES = (1, 2, 3)


@dataclass(frozen=True, eq=False)
class Voltages:
    """One entry for each bus, or in a three-phase feeder for each phase of each bus."""

    status: str  # as of a power flow
    magnitude: Floats  # per unit; NaN unless solved
    bus: Indices
    phase: Indices  # 0 in a balanced grid


@dataclass(frozen=True, eq=False)
class GridView:
    grid: Grid
    columns: tuple[ColumnReading, ...]  # of a grid in tables

    @cached_property
    def voltages(self) -> Voltages:
        grid = self.grid
        if grid.circuit is not None:
            return _phase_voltages(grid.circuit)
        flow = power_flow(grid, reactive_limits=True)
        return Voltages(flow.status, np.abs(flow.voltage), np.arange(grid.size), np.zeros(grid.size, np.intp))

    def summary(self) -> dict[str, Any]:
        grid = self.grid
        closed = int(grid.closed.sum())
        levels = Counter(np.round(grid.base_kv[grid.base_kv > 0], 4).tolist())
        largest = int(np.abs(grid.load).argmax())
        facts = {
            "name": grid.name,
            "kind": _kind(grid),
            "buses": grid.size,
            "closed_branches": closed,
            "open_branches": len(grid.closed) - closed,
            "loops": closed - (grid.size - len(grid.slack)),
            "slack_buses": [grid.bus_ids[bus] for bus in grid.slack],
            "pv_buses": [grid.bus_ids[bus] for bus in grid.pv],
            "levels": [{"kv": kv, "buses": count} for kv, count in sorted(levels.items(), reverse=True)],
            "base_mva": grid.base_mva,
            "load": self._total(grid.load),
            "generation": self._total(grid.generation),
            "largest_load": {"bus": grid.bus_ids[largest], **self._power(grid.load[largest])},
            "power_flow": self.voltages.status,
            "lowest_voltage": self._extreme(-1),
            "highest_voltage": self._extreme(1),
            "columns": [column._asdict() for column in self.columns],
            "notes": list(grid.notes),
        }
        return facts if grid.circuit is None else facts | self._of_circuit(grid.circuit)

    def _of_circuit(self, circuit: Circuit) -> dict[str, Any]:
        """The grid's own branches are only a tree through the circuit, so its elements are counted."""
        joining = [each for each in circuit.elements if len(set(circuit.node_bus[each.nodes])) > 1]
        closed = [each for each in joining if each.closed]
        pairs = {frozenset(circuit.node_bus[each.nodes].tolist()) for each in closed}
        to_ground = circuit.port_to == GROUND
        # A load between two phases counts half for each.
        ends = np.where(to_ground, circuit.port_from, circuit.port_to)
        phases = circuit.node_phase[[circuit.port_from, ends]]
        phases[1] = np.where(phases[1] > max(_PHASES), phases[0], phases[1])  # a neutral carries no share
        return {
            "closed_branches": len(closed),
            "open_branches": len(joining) - len(closed),
            "loops": sum(len(pair) - 1 for pair in pairs) - (self.grid.size - 1),
            "elements": dict(Counter(each.kind for each in circuit.elements)),
            "load_by_phase": [
                {"phase": phase, **self._power((phases == phase).mean(axis=0) @ circuit.load)}
                for phase in _PHASES
            ],
        }

    def _power(self, per_unit: complex) -> dict[str, float]:
        power = complex(per_unit * self.grid.base_mva)
        return {"mw": power.real, "mvar": power.imag}

    def _total(self, powers: Complexes) -> dict[str, float]:
        return {**self._power(powers.sum()), "buses": int(np.count_nonzero(powers))}

    def _extreme(self, sign: int) -> dict[str, Any] | None:
        voltages = self.voltages
        if voltages.status != "solved":
            return None
        at = int((sign * voltages.magnitude).argmax())
        return {
            "pu": float(voltages.magnitude[at]),
            "bus": self.grid.bus_ids[voltages.bus[at]],
            "phase": int(voltages.phase[at]) or None,
        }


def view_grid(case: Grid | str | Path) -> GridView:
    grid = load_grid(case)
    columns: tuple[ColumnReading, ...] = ()
    if not isinstance(case, Grid):
        path = Path(case).expanduser()
        if path.suffix.lower() in TABLE_SUFFIXES or path.is_dir():
            with suppress(InputError):  # a folder may bear a case's name, and hold no tables
                columns = read_tables(path).columns
    return GridView(grid, columns)


def _kind(grid: Grid) -> str:
    if grid.circuit is not None:
        return "three-phase"
    return "DC" if grid.dc else "balanced"


def _phase_voltages(circuit: Circuit) -> Voltages:
    try:
        voltage = solve_flow(circuit)
        status = "no solution" if voltage is None else "solved"
    except SolverError:
        voltage = None
        status = "not converged"
    magnitude = np.full(circuit.size, np.nan) if voltage is None else np.abs(voltage)
    live = np.isin(circuit.node_phase, _PHASES)
    return Voltages(status, magnitude[live], circuit.node_bus[live], circuit.node_phase[live])
