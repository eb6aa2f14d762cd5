"""MATPOWER cases, from `.m` and `.mat` files."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from voltswarm.grid.errors import InputError, listing, raise_problems
from voltswarm.grid.model import PQ, PV, SLACK, Grid
from voltswarm.readers.grids.builder import GridBuilder
from voltswarm.readers.grids.matlab.statements import evaluate
from voltswarm.readers.grids.matlab.values import Matrix
from voltswarm.readers.grids.parts import Branch, Bus
from voltswarm.readers.tables.cells import as_text
from voltswarm.readers.tables.text import read_text


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's column numbers, in the order in which its functions return them.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_COLUMNS_NEEDED = {"bus": 13, "gen": 8, "branch": 11, "dcline": 3}
_BUS_KINDS = {1: PQ, 2: PV, 3: SLACK}
_ISOLATED = 4
# Tables that extensions of the format add, and that change the power flow.
_UNMODELLED = {
    "three-phase elements": ("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "shunt3p", "buslink"),
    "DC networks and converters": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "bus_dc"),
    "FACTS devices": ("svc", "tcsc", "ssc", "vsc"),
    "storage units": ("storage",),
    "switches": ("switch",),
    "branches that differ by direction": ("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym"),
}


def read_m_file(path: Path) -> Grid:
    text = read_text(path)
    if re.match(r"\s*function\s+chgtab\b", text):
        raise InputError(f"{path} is a MATPOWER table of changes (chgtab), not a case")
    workspace, outputs = evaluate(text, str(path), _INDEX_FUNCTIONS)
    # Version 1 of the format returns the tables themselves, and version 2 a struct of them.
    struct = outputs[0] if len(outputs) == 1 else "mpc"
    prefix = "" if "bus" in outputs else f"{struct}."
    fields = {name.removeprefix(prefix): name for name in workspace.variables if name.startswith(prefix)}
    tables = {field: workspace.variables[name] for field, name in fields.items()}
    lines = {field: workspace.row_lines.get(name, []) for field, name in fields.items()}
    return grid_of_case(path, tables, lines)


def grid_of_case(path: Path, tables: Mapping[str, Matrix], lines: Mapping[str, list[int]]) -> Grid:
    """A grid from the fields of a case. `lines` says where in the file each table's rows stand."""
    _check_fields(str(path), tables)
    return _Case(path, tables, lines).grid()


def _check_fields(source: str, tables: Mapping[str, Matrix]) -> None:
    missing = [name for name in ("baseMVA", "bus", "gen", "branch") if name not in tables]
    if missing:
        raise InputError(
            f"{source} is not a MATPOWER case: it has no {', '.join(f'mpc.{n}' for n in missing)}"
        )
    problems = []
    base = tables["baseMVA"]
    if base.dtype == object or base.size != 1 or not 0 < base.item() < math.inf:
        problems.append("mpc.baseMVA must be one positive number")
    for name, needed in _COLUMNS_NEEDED.items():
        table = tables.get(name, np.zeros((0, 0)))
        if table.dtype == object:
            problems.append(f"mpc.{name} must be a table of real numbers")
        elif table.size and table.shape[1] < needed:
            problems.append(f"mpc.{name} has {table.shape[1]} columns, but needs at least {needed}")
    leakage, branches = tables.get("branch_g", np.zeros((0, 0))), len(tables["branch"])
    if leakage.dtype == object or leakage.size not in (0, branches):
        problems.append("mpc.branch_g must hold one number for each branch")
    for what, names in _UNMODELLED.items():
        present = [f"mpc.{name}" for name in names if name in tables and tables[name].size]
        if present:
            problems.append(f"{', '.join(present)}: {what} cannot be modelled")
    raise_problems(source, problems)


class _Case:
    def __init__(self, path: Path, tables: Mapping[str, Matrix], lines: Mapping[str, list[int]]) -> None:
        self.tables, self.lines = tables, lines
        self.base = float(tables["baseMVA"].item())
        hint = "give a bus type 3 and a generator in service"
        self.builder = GridBuilder(str(path), path.stem, self.base, slack_hint=hint)
        self.isolated: dict[str, None] = {}

    def grid(self) -> Grid:
        self.builder.check_size(len(self.tables["bus"]), len(self.tables["branch"]))
        self._add_buses()
        self._release_buses_without(self._add_generators())
        self._add_branches()
        for place, (start, end, status) in self._rows("dcline"):
            if status != 0:
                self.builder.problems.append(
                    f"{place}: the DC line from bus {as_text(start)} to bus {as_text(end)} "
                    "cannot be modelled; replace it by a load and a generator, or set its status to 0"
                )
        return self.builder.build()

    def _rows(self, name: str) -> Iterator[tuple[str, list[float]]]:
        if name not in self.tables or not self.tables[name].size:
            return
        rows = self.tables[name][:, : _COLUMNS_NEEDED[name]].astype(float).tolist()
        lines = self.lines.get(name, [])
        for index, row in enumerate(rows):
            place = f"mpc.{name} row {index + 1}"
            yield (f"line {lines[index]} ({place})" if len(lines) == len(rows) else place), row

    def _add_buses(self) -> None:
        for place, (number, kind, pd, qd, gs, bs, _, vm, va, kv, _, v_max, v_min) in self._rows("bus"):
            if not number.is_integer():
                self.builder.problems.append(f"{place}: the bus number {number:g} is not a whole number")
                continue
            if kind == _ISOLATED:
                self.isolated[as_text(number)] = None
                continue
            if kind not in _BUS_KINDS:
                self.builder.problems.append(f"{place}: the bus type is {kind:g}, but must be 1, 2, 3 or 4")
            bus = Bus(
                int(number), place, int(kind) if kind in _BUS_KINDS else PQ, kv, v_min=v_min, v_max=v_max
            )
            bus.load, bus.shunt = complex(pd, qd) / self.base, complex(gs, bs) / self.base
            bus.setpoint = _polar(vm or 1, va)
            self.builder.buses.append(bus)
        self.builder.problems += [
            f"{bus.place}: duplicate bus id {bus.id}, also used by an isolated bus"
            for bus in self.builder.buses
            if str(bus.id) in self.isolated
        ]
        if self.isolated:
            self.builder.notes.append(
                f"Isolated buses (type 4) are left out with all they carry: {listing([*self.isolated])}."
            )

    def _add_generators(self) -> set[int]:
        """Returns the ids of the buses that have a generator in service."""
        buses = {str(bus.id): bus for bus in reversed(self.builder.buses)}
        live: set[int] = set()
        for place, (number, pg, qg, q_max, q_min, vg, _, status) in self._rows("gen"):
            bus = buses.get(as_text(number))
            if bus is None and as_text(number) not in self.isolated:
                self.builder.problems.append(f"{place}: the generator is at unknown bus {as_text(number)}")
            if bus is None or not self._in_service(place, status):
                continue
            live.add(int(number))
            bus.generation += complex(pg, qg) / self.base
            bus.q_min += q_min / self.base
            bus.q_max += q_max / self.base
            if bus.kind != PQ:  # as in MATPOWER, the last generator of a bus sets its voltage
                bus.setpoint = cmath.rect(vg, cmath.phase(bus.setpoint))
        return live

    def _release_buses_without(self, live: set[int]) -> None:
        """A bus with no generator in service cannot hold its voltage."""
        released = [bus for bus in self.builder.buses if bus.kind != PQ and bus.id not in live]
        lost_slack = any(bus.kind == SLACK for bus in released)
        for bus in released:
            bus.kind = PQ
        if released:
            ids = listing([bus.id for bus in released])
            self.builder.notes.append(f"With no generator in service, these buses are PQ buses: {ids}.")
        holding = [bus for bus in self.builder.buses if bus.kind != PQ]
        if lost_slack and holding and all(bus.kind == PV for bus in holding):
            holding[0].kind = SLACK
            self.builder.notes.append(f"As in MATPOWER, the first PV bus, {holding[0].id}, is now the slack.")

    def _add_branches(self) -> None:
        # pandapower exports its transformers' iron losses in a field of their own.
        leakage = chain(self.tables.get("branch_g", np.zeros(0)).ravel().tolist(), repeat(0))
        for (place, row), g in zip(self._rows("branch"), leakage, strict=False):
            start, end, r, x, b, rating, _, _, ratio, shift, status = row
            branch = Branch(
                as_text(start), as_text(end), place, complex(r, x), complex(g, b), _polar(ratio or 1, shift)
            )
            branch.rating = rating / self.base if rating > 0 else math.inf
            branch.closed = self._in_service(place, status)
            if branch.start not in self.isolated and branch.end not in self.isolated:
                self.builder.branches.append(branch)

    def _in_service(self, place: str, status: float) -> bool:
        if math.isnan(status):
            self.builder.problems.append(f"{place}: the status is not a number")
        return status > 0


def _polar(magnitude: float, degrees: float) -> complex:
    return cmath.rect(magnitude, math.radians(degrees)) if math.isfinite(degrees) else complex(math.nan)
