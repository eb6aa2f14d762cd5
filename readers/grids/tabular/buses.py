"""Buses from the rows of a bus table or a load table."""

import cmath
import math

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats
from voltswarm.grid.model import PQ, PV
from voltswarm.readers.grids.parts import DEFAULT_V_MAX, DEFAULT_V_MIN, Bus
from voltswarm.readers.grids.tabular.bases import Bases
from voltswarm.readers.grids.tabular.bus_types import bus_kinds
from voltswarm.readers.grids.tabular.statements import Statements
from voltswarm.readers.tables.cells import is_gap
from voltswarm.readers.tables.columns import Columns


def read_buses(table: Columns, bases: Bases, statements: Statements, usual_kv: float) -> list[Bus]:
    """A bus for each row. `usual_kv` serves a table with no voltages, and is 0 if unknown."""
    kv = _nominal_kv(table) if "kv" in table else np.full(len(table.table), usual_kv)
    load = _loads(table, bases, statements)
    generation = bases.power(table, "gen_p", 0) + 1j * bases.power(table, "gen_q", 0)
    capacitor = bases.power(table, "capacitor", 0)
    held = table.numbers("setpoint", math.nan) / (1000 * kv if table.base_unit("setpoint") == "V" else 1)
    angle = np.radians(table.numbers("angle", 0))
    v_min = table.numbers("v_min", DEFAULT_V_MIN)
    v_max = table.numbers("v_max", DEFAULT_V_MAX)
    q_min = bases.power(table, "q_min", -math.inf)
    q_max = bases.power(table, "q_max", math.inf)
    generating = (generation != 0) | (np.isfinite(q_max) & (q_max > 0))
    kinds = bus_kinds(table, statements, loaded=load != 0, generating=generating, held=~np.isnan(held))
    buses = []
    for row, bus_id in enumerate(table.ids("bus")):
        bus = Bus(
            id=bus_id,
            place=table.place(row),
            kind=int(kinds[row]),
            base_kv=_or(kv[row], 0),
            load=load[row],
            generation=generation[row],
            shunt=1j * capacitor[row],
            setpoint=cmath.rect(_or(held[row], 1), angle[row]),
            v_min=v_min[row],
            v_max=v_max[row],
            q_min=q_min[row],
            q_max=q_max[row],
        )
        if bus.kind == PV and math.isnan(held[row]):
            table.problems.append(
                f"{bus.place}: a PV bus holds its voltage and needs a 'setpoint [pu]'; solar panels are PQ"
            )
        if bus_id != "":
            buses.append(bus)
    return buses


def add_to(bus: Bus, row: Bus) -> None:
    """Add one row of a load table to its bus."""
    bus.load += row.load
    bus.generation += row.generation
    bus.shunt += row.shunt
    bus.base_kv = bus.base_kv or row.base_kv
    if row.kind != PQ:
        bus.kind = row.kind
        bus.setpoint = row.setpoint
        bus.q_min = row.q_min
        bus.q_max = row.q_max


def _nominal_kv(table: Columns) -> Floats:
    """A grid of one voltage level need state it only once."""
    known = len(table.problems)
    kv = table.numbers("kv", math.nan) / 1000
    levels = np.unique(kv[kv > 0])
    if len(levels) == 1:
        kv[np.isnan(kv)] = levels[0]
    if len(table.problems) == known:
        table.refuse_rows("kv", ~(kv > 0), "a positive voltage is needed")
    return np.where(kv > 0, kv, math.nan)


def _loads(table: Columns, bases: Bases, statements: Statements) -> Complexes:
    for key in ("p", "q", "s", "gen_p", "gen_q"):
        unknown = [is_gap(text) and text.strip("-–—") != "" for text in table.texts(key)]
        table.refuse_rows(key, np.array(unknown), "the power is unknown; write 0 if there is none")
    is_stated = "pf" not in table and ("s" in table or ("p" in table and "q" not in table))
    stated = statements.power_factor() if is_stated else None
    factor = table.numbers("pf", 1 if stated is None else stated)
    wrong = (factor <= 0) | (factor > 1)
    table.refuse_rows("pf", wrong, "the power factor must be above 0 and at most 1")
    factor = np.where(wrong, 1, factor)
    active = bases.power(table, "p", 0) + factor * bases.power(table, "s", 0)
    reactive = bases.power(table, "q", math.nan)
    return active + 1j * np.where(np.isnan(reactive), active * np.tan(np.arccos(factor)), reactive)


def _or(value: float, fallback: float) -> float:
    return fallback if math.isnan(value) else float(value)
