"""Recorded readings as their meters would send them: one for each meter and sample.

The earliest row is sample 0. For each sample, a bus takes the rows of its nearest time within the span that a
live meter is allowed. Regulators and other devices report to the meter of the zone that they are in.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import floor
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from voltswarm.broker.messages import LineReading, Output, PhaseFlow, PhaseReading, Reading
from voltswarm.broker.messages.fields import EARLIEST, LATEST
from voltswarm.grid.errors import InputError, raise_problems
from voltswarm.grid.model import Grid
from voltswarm.readers.values import DAY
from voltswarm.replay.rows import BUS_VALUES, LINE_VALUES, OUTPUT_VALUES, VALUES, WHAT
from voltswarm.replay.spool import Spool
from voltswarm.replay.trees import Sensors, Tree
from voltswarm.scenarios.schema import MOST_SAMPLES

_Row: TypeAlias = tuple[Any, ...]  # of the spool
_Values: TypeAlias = dict[str, float]
_ROUNDING = 1e-9  # of a period


class Recording:
    """A file of readings on that grid, whose samples are `period` seconds apart.

    `trees` has what the monitors know from sample 0, and from each later one at which that changes.
    """

    def __init__(self, path: Path, grid: Grid, period: float, trees: Mapping[int, Tree]) -> None:
        self._path = path
        self._spool = Spool(path, grid, Sensors(trees))
        self._three_phase = grid.circuit is not None
        self._period = period
        self._meter_of = {first: tree.meter_of() for first, tree in sorted(trees.items())}
        self._has_solar = any(unit.daylight for zone in trees[0].zones.values() for unit in zone.units)
        moments = self._spool.seconds / period
        if moments.max() >= MOST_SAMPLES:
            raise InputError(f"{path} spans more than {MOST_SAMPLES:,} samples of {period:g} s, the limit")
        self._in_order = np.argsort(moments, kind="stable")
        self._moments = moments[self._in_order]
        self.samples = floor(moments.max() + 1 - LATEST) + 1
        self.start_of_day = self._spool.start_of_day
        self.notes = [*self._spool.notes, *self._survey()]

    def readings(self, sample: int) -> list[Reading]:
        """Of the meters that have rows for that sample, in the grid's order."""
        time = sample * self._period
        time_of_day = self._time_of_day(sample)
        return [
            replace(
                sheet.reading(bus, time, self._three_phase), outputs=sheet.outputs(), time_of_day=time_of_day
            )
            for bus, sheet in self._sheets(sample, self._nearest(sample)).items()
        ]

    def _time_of_day(self, sample: int) -> float | UnsetType:
        """It tells the agents what the sun can give. Without it they allow for full sun at any hour."""
        if self._spool.local_times is None or not self._has_solar:
            return UNSET
        before = int(np.searchsorted(self._moments, sample, "right")) - 1
        since = (sample - self._moments[before]) * self._period
        return float((self._spool.local_times[self._in_order[before]] + since) % DAY)

    def _survey(self) -> Iterator[str]:
        """Go through all samples once, to refuse contradictions and to say what is lacking or left over."""
        expected = present = used = 0
        has_strangers = False
        before: set[int] = set()
        for sample in range(self.samples):
            meter_of = self._meters_in(sample)
            meters = set(meter_of.values())
            rows_of = self._nearest(sample)
            self._sheets(sample, rows_of)
            expected += len(meters)
            present += len(meters & rows_of.keys())
            has_strangers |= not meters >= rows_of.keys()
            lines = {row[0] for rows in rows_of.values() for row in rows}
            used += len(lines - before)  # a late row also stands in for the next sample
            before = lines
        name = self._path.name
        if present < expected:
            yield f"{name} lacks {expected - present:,} of the {expected:,} readings of its span."
        if has_strangers:
            yield f"{name} has rows of buses with no meter. Only their devices' values are used."
        if unused := self._spool.size - used:
            yield f"{name} is finer than samples of {self._period:g} s, so {unused:,} rows go unused."

    def _meters_in(self, sample: int) -> dict[str, str]:
        return self._meter_of[max(first for first in self._meter_of if first <= sample)]

    def _nearest(self, sample: int) -> dict[str, list[_Row]]:
        """Each bus's rows. Of two times that are equally near, the earlier serves."""
        start, end = np.searchsorted(self._moments, [sample + EARLIEST + _ROUNDING, sample + LATEST])
        offsets = (self._moments[start:end] - sample).tolist()
        times = zip(offsets, self._in_order[start:end].tolist(), strict=True)
        chosen: dict[str, float] = {}
        rows_of: dict[str, list[_Row]] = defaultdict(list)
        for offset, number in sorted(times, key=lambda time: abs(time[0])):
            for row in self._spool.rows_at(number):
                if chosen.setdefault(row[1], offset) == offset:
                    rows_of[row[1]].append(row)
        return rows_of

    def _sheets(self, sample: int, rows_of: Mapping[str, list[_Row]]) -> dict[str, "_Sheet"]:
        sheets: dict[str, _Sheet] = defaultdict(_Sheet)
        for bus, meter in self._meters_in(sample).items():
            for row in rows_of.get(bus, ()):
                self._enter(sheets[meter], row, is_own=bus == meter)
        return sheets

    def _enter(self, sheet: "_Sheet", row: _Row, *, is_own: bool) -> None:
        """Rows of one bus and time may repeat a value or leave it empty, but not contradict it."""
        line, _, to, phase, device, *cells = row
        of_bus = sheet.phases[phase] if is_own else None
        of_line = sheet.lines[to][phase] if is_own and to else None
        for key, value in zip(VALUES, cells, strict=True):
            if value is None:
                continue
            if key in BUS_VALUES:
                values, sensor = of_bus, (key, phase, "")
            elif key in LINE_VALUES:
                values, sensor = of_line, (key, phase, to)
            else:
                values, sensor = sheet.devices[device], (key, "", device)
            if values is None:
                continue
            earlier = sheet.first_lines.setdefault(sensor, line)
            if values.setdefault(key, value) != value:
                word = self._spool.row_word
                header = self._spool.headers.get(key, "tap")
                problem = (
                    f"{self._path} {word} {line}, column '{header}': {word} {earlier} has another value for "
                    "this time; if the clocks went back, add UTC offsets"
                )
                raise_problems(WHAT, [problem])


class _Sheet:
    """One meter's values in one sample, by phase. A balanced grid has the one phase ""."""

    def __init__(self) -> None:
        self.phases: dict[str, _Values] = defaultdict(dict)
        self.lines: dict[str, dict[str, _Values]] = defaultdict(lambda: defaultdict(dict))
        self.devices: dict[str, _Values] = defaultdict(dict)
        self.first_lines: dict[tuple[str, str, str], int] = {}  # where the file gave each value

    def outputs(self) -> dict[str, Output] | UnsetType:
        units = {name: values for name, values in self.devices.items() if "setting" not in values}
        return {name: Output(*map(values.get, OUTPUT_VALUES)) for name, values in units.items()} or UNSET

    def reading(self, bus: str, time: float, three_phase: bool) -> Reading:
        if not three_phase:
            own = self.phases[""]
            return Reading(
                bus=bus,
                time=time,
                voltage=own.get("voltage"),
                p=own.get("p"),
                q=own.get("q"),
                lines={to: LineReading(*_flow(phases[""])) for to, phases in self.lines.items()},
                generator_q=own.get("generator_q", UNSET),
            )
        return Reading(
            bus=bus,
            time=time,
            lines={
                to: LineReading(phases={key: PhaseFlow(*_flow(each)) for key, each in phases.items() if key})
                for to, phases in self.lines.items()
            },
            phases={
                key: PhaseReading(voltage=each.get("voltage"), p=each.get("p"), q=each.get("q"))
                for key, each in self.phases.items()
                if key
            },
            controls={name: each["setting"] for name, each in self.devices.items() if "setting" in each},
        )


def _flow(values: _Values) -> tuple[float | None, float | None, float | None]:
    return values.get("line_p"), values.get("line_q"), values.get("line_current")
