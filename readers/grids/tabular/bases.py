"""From a table's values, physical or on a base of their own, to per unit of the grid's base."""

import math
from functools import cached_property

from voltswarm.grid.arrays import Floats
from voltswarm.readers.grids.tabular.quantities import BASE_VA
from voltswarm.readers.grids.tabular.statements import Statements, how_to_state
from voltswarm.readers.tables.columns import Columns


class Bases:
    def __init__(self, tables: list[Columns], statements: Statements) -> None:
        self._tables = tables
        self._statements = statements

    def power(self, table: Columns, key: str, default: float) -> Floats:
        values = table.numbers(key, default)
        return values * self._stated if table.is_per_unit(key) else values / BASE_VA

    def impedance(self, table: Columns, key: str, metres: Floats, volts: Floats) -> Floats:
        """NaN in a gap."""
        values = table.numbers(key, math.nan, metres)
        return values / self._stated if table.is_per_unit(key) else values * BASE_VA / volts**2

    def admittance(self, table: Columns, key: str, metres: Floats, volts: Floats) -> Floats:
        values = table.numbers(key, 0, metres)
        return values * self._stated if table.is_per_unit(key) else values * volts**2 / BASE_VA

    @cached_property
    def _stated(self) -> float:
        """The tables' base power over the grid's. No default is safe, as it scales every voltage drop."""
        problems = self._statements.problems
        given = {float(value) for table in self._tables for value in table.numbers("base", 0) if value}
        if len(given) > 1:
            problems.append("the column of the base power must hold one value for the whole grid")
        base = max(given, default=0) or self._statements.volt_amperes() or 0
        if base <= 0:
            problems.append(f"values in per unit need their base; {how_to_state('base power = 100 MVA')}")
            return 1
        return base / BASE_VA
