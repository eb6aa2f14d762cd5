"""Lines and transformers from the rows of a line table."""

import math

import numpy as np

from voltswarm.grid.arrays import Complexes, Floats, Mask
from voltswarm.readers.grids.parts import Branch
from voltswarm.readers.grids.tabular.bases import Bases
from voltswarm.readers.grids.tabular.quantities import BASE_VA
from voltswarm.readers.grids.tabular.statements import Statements
from voltswarm.readers.tables.columns import Columns


def read_branches(
    table: Columns, bases: Bases, statements: Statements, kv: dict[str, float], dc: bool
) -> list[Branch]:
    """`kv` has each bus's nominal voltage."""
    starts, ends = ([*map(str, table.ids(key))] for key in ("from", "to"))
    start_kv, end_kv = (np.array([kv.get(bus) or math.nan for bus in buses]) for buses in (starts, ends))
    volts = 1000 * np.nan_to_num(np.fmax(start_kv, end_kv), nan=1e3)  # an unknown voltage has been reported
    metres = _not_negative(table, "length", table.numbers("length", math.nan))
    rating = _ratings(table, volts * (1 if dc else math.sqrt(3)))
    short_circuit = _short_circuit_impedances(table)
    is_transformer = ~np.isnan(short_circuit)
    # An impedance in per unit is the same from either side, so it may join two levels.
    changes_voltage = (np.abs(start_kv - end_kv) > 1e-9 * start_kv) & (dc or not table.is_per_unit("r"))
    _check_transformers(table, is_transformer, rating, changes_voltage, dc)
    of_lines = _series_impedances(table, bases, metres, volts, is_transformer)
    impedance = np.where(is_transformer, short_circuit / np.where(np.isinf(rating), 1, rating), of_lines)
    susceptance = _capacitive_siemens(table, statements, metres) * volts**2 / BASE_VA
    susceptance += bases.admittance(table, "b", metres, volts)
    susceptance += 2 * bases.admittance(table, "half_b", metres, volts)
    tap = table.numbers("tap", 1)
    circuits = table.numbers("parallel", 1)
    table.refuse_rows("parallel", circuits < 1, "there must be at least one circuit")
    circuits = np.maximum(circuits, 1)
    closed = table.flags("closed", True)
    opened = table.flags("open", False)
    return [
        Branch(
            start,
            end,
            table.place(row),
            impedance=complex(impedance[row] / circuits[row]),
            charging=complex(1j * susceptance[row] * circuits[row]),
            tap=float(tap[row] or 1),
            rating=float(rating[row] * circuits[row]),
            closed=bool(closed[row] and not opened[row]),
        )
        for row, (start, end) in enumerate(zip(starts, ends, strict=True))
        if start and end
    ]


def _not_negative(table: Columns, key: str, values: Floats) -> Floats:
    table.refuse_rows(key, values < 0, "it cannot be negative")
    return np.abs(values)


def _ratings(table: Columns, watts_per_amp: Floats) -> Floats:
    given = _not_negative(table, "rating", table.numbers("rating", 0))
    rating = given * (watts_per_amp if table.base_unit("rating") == "A" else 1) / BASE_VA
    return np.where(rating > 0, rating, math.inf)


def _check_transformers(
    table: Columns, is_transformer: Mask, rating: Floats, changes_voltage: Mask, dc: bool
) -> None:
    unrated = np.isinf(rating) | (table.base_unit("rating") != "VA")
    table.refuse_rows("uk", is_transformer & unrated, "a transformer needs its 'rating [kVA]'")
    advice = (
        "a DC grid has no converters; give each level as a grid of its own"
        if dc
        else "for a transformer, give 'rating [kVA]', 'uk [%]' and 'ukr [%]' instead of R and X; "
        "a source above or below nominal takes a 'setpoint [pu]'"
    )
    table.refuse_rows("to", changes_voltage & ~is_transformer, f"the line joins two voltage levels; {advice}")


def _series_impedances(
    table: Columns, bases: Bases, metres: Floats, volts: Floats, is_transformer: Mask
) -> Complexes:
    parts = []
    for key in ("r", "x"):
        known = len(table.problems)
        values = bases.impedance(table, key, metres, volts)
        if key in table and len(table.problems) == known:
            table.refuse_rows(key, ~is_transformer & np.isnan(values), "there is no value")
        table.refuse_rows(key, is_transformer & (np.abs(values) > 0), "leave it empty for a transformer")
        # A faulty cell has been reported, and must not also look like a link to merge.
        parts.append(np.nan_to_num(values, nan=1e-8 if key == "r" or key in table else 0))
    return _not_negative(table, "r", parts[0]) + 1j * parts[1]


def _short_circuit_impedances(table: Columns) -> Complexes:
    """Each transformer's impedance on its own rating; NaN for a line."""
    whole, resistive = (_not_negative(table, key, table.numbers(key, 0)) for key in ("uk", "ukr"))
    table.refuse_rows("ukr", resistive > whole, "it exceeds uk")
    return np.where(whole > 0, resistive + 1j * np.sqrt(np.abs(whole**2 - resistive**2)), math.nan)


def _capacitive_siemens(table: Columns, statements: Statements, metres: Floats) -> Floats:
    farads = table.numbers("c", 0, metres)
    stated = statements.hertz() if farads.any() and "hertz" not in table else None
    if farads.any() and not stated:
        table.require("hertz", ", which a capacitance needs; or give 'B [uS]' instead")
    hertz = table.numbers("hertz", stated or 0)
    return 2 * math.pi * np.where(hertz > 0, hertz, hertz.max()) * farads
