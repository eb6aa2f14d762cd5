"""A run's record as the report reads it: one column at a time, so that a long run stays small in memory."""

import sqlite3
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltswarm.grid.arrays import Floats, Mask
from voltswarm.record.columns import COLUMNS
from voltswarm.record.controls import controls_of, read_positions
from voltswarm.record.database import read_meta
from voltswarm.record.grid_data import grid_from_data
from voltswarm.record.limit_scores import BREACH_KINDS
from voltswarm.record.scoring import summarise
from voltswarm.record.verdict import clock_of

SAFE, UNKNOWN, WARNING, CRITICAL = range(4)
# A gap is a sample of which some or all was not heard. A monitor may raise an alarm in one, but not say safe.
_LEVEL = f"""CASE {{}} WHEN 'warning' THEN {WARNING} WHEN 'critical' THEN {CRITICAL}
    WHEN 'safe' THEN iif(gap, {UNKNOWN}, {SAFE}) ELSE {UNKNOWN} END"""


class RunView:
    """Arrays have an entry for each sample, and one more, marked as a gap, wherever samples are absent."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        self.meta = read_meta(database)
        self.summary = summarise(database, self.meta)
        self.grid = grid_from_data(self.meta["grid"])
        self.controls = controls_of(self.grid)
        self.period: float = self.meta["scenario"]["sample_period"]
        self.start_of_day: float = self.meta.get("start_of_day_s") or 0.0
        samples = self._read("sample")
        # Where samples are absent, as when a deployment was down, one entry stands for them all.
        self._holes = np.flatnonzero(np.diff(samples) > 1) + 1
        self.sample = np.insert(samples, self._holes, samples[self._holes - 1] + 1).astype(np.intp)
        time = self._read("time_s")
        self.time: Floats = np.insert(time, self._holes, time[self._holes - 1] + self.period)
        self.until: Floats = np.append(self.time[1:], self.time[-1:] + self.period)
        self.gap: Mask = self.values("coalesce(gap, 0)") != 0

    def values(self, expression: str) -> Floats:
        """A column, or an SQL expression of columns, with NaN for no value."""
        return np.insert(self._read(expression), self._holes, np.nan)

    def row(self, entry: int) -> dict[str, Any]:
        """One entry's columns of the timeline, all None for absent samples."""
        query = f"SELECT {', '.join(COLUMNS)} FROM timeline WHERE sample = ?"
        found = self.database.execute(query, [int(self.sample[entry])]).fetchone()
        return dict(zip(COLUMNS, found, strict=True)) if found else dict.fromkeys(COLUMNS)

    def clock(self, time_s: float) -> str:
        return clock_of(self.meta, int(self.sample[-1]) + 1, time_s)

    @cached_property
    def positions(self) -> Floats:
        """Tap numbers and the capacitors' shares, entries by controls."""
        return np.insert(read_positions(self.database, self.controls), self._holes, np.nan, axis=0)

    @cached_property
    def collapsed(self) -> Mask:
        return self.values("solvable") == 0

    @cached_property
    def outage(self) -> Mask:
        return self.values("dark_buses") > 0

    @cached_property
    def has_truth(self) -> bool:
        return bool(np.isfinite(self.values("coalesce(solvable, loading_true)")).any())

    @cached_property
    def agents(self) -> NDArray[np.int8]:
        """The worst state that any agent was in."""
        return self._levels(f"max({_LEVEL.format('state')}, coalesce(alarm, 0) * {WARNING})")

    @cached_property
    def delivered(self) -> NDArray[np.int8]:
        """The same, of the estimates that reached the coordinator."""
        return self._levels(_LEVEL.format("coalesce(state_delivered, state)"))

    @cached_property
    def by_consensus(self) -> NDArray[np.int8]:
        return self._levels(_LEVEL.format("state_vsia"))

    @cached_property
    def coordinator(self) -> NDArray[np.int8]:
        return self._levels(_LEVEL.format("central_state"))

    @cached_property
    def truth(self) -> NDArray[np.int8]:
        """The state that a perfect monitor would have been in."""
        warning, critical = map(float, self.meta["alarm"]["loading"])
        return self._levels(
            f"""CASE WHEN solvable = 0 OR loading_true >= {critical} THEN {CRITICAL}
                WHEN loading_true >= {warning} OR contingency_loading_true >= {critical} THEN {WARNING}
                WHEN solvable = 1 AND loading_true IS NOT NULL THEN {SAFE} END"""
        )

    @cached_property
    def worst(self) -> NDArray[np.int8]:
        """The gravest of the truth and the two monitors. Any of them can raise it; the agents say "safe"."""
        others = np.maximum(self.truth, self.coordinator)
        return np.maximum(self.agents, np.where(others >= WARNING, others, SAFE)).astype(np.int8)

    @cached_property
    def limits(self) -> NDArray[np.int8]:
        """A warning where the truth or the agents have a limit broken, and unknown where neither can tell.

        Where nobody judged the limits, there is only the lowest voltage to go by.
        """
        undervoltage = float(self.meta["alarm"]["undervoltage"])
        return self._levels(
            f"""CASE WHEN limits_true IN {BREACH_KINDS} OR limits_agents IN {BREACH_KINDS} THEN {WARNING}
                WHEN limits_true IS NULL AND limits_agents IS NULL AND vmin_pu < {undervoltage} THEN {WARNING}
                WHEN limits_true IS NULL AND limits_agents = 'unknown' THEN {UNKNOWN} ELSE {SAFE} END"""
        )

    @cached_property
    def overall(self) -> NDArray[np.int8]:
        """The level that colours a sample: never safe over a broken limit, and critical in an outage."""
        return np.where(self.outage, CRITICAL, np.maximum(self.worst, self.limits)).astype(np.int8)

    def _levels(self, expression: str) -> NDArray[np.int8]:
        return np.nan_to_num(self.values(expression), nan=UNKNOWN).astype(np.int8)

    def _read(self, expression: str) -> Floats:
        rows = self.database.execute(f"SELECT {expression} FROM timeline ORDER BY sample")
        return np.fromiter((value for (value,) in rows), float)
