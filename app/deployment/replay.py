"""Recorded readings as the field sends them: one for each bus and sample."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from math import isnan
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from msgspec import UNSET

from voltswarm.broker.messages import LineReading, PhaseFlow, PhaseReading, Reading
from voltswarm.deployment.replay_table import BUS_VALUES, LINE_VALUES, read_rows
from voltswarm.deployment.sampler import LATEST, ON_TIME
from voltswarm.estimation.zones.partition import zone_tops
from voltswarm.grid.arrays import Floats, Indices
from voltswarm.grid.errors import InputError
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import names_of
from voltswarm.record.columns import Row
from voltswarm.scenarios.schema import MOST_SAMPLES

RECORDING = "readings"
ByPhase: TypeAlias = dict[str, dict[str, float]]  # a balanced grid has the one phase ""


class Frame(NamedTuple):
    """One sample of the field, on the scenario's clock."""

    sample: int
    readings: list[Reading]
    truth: Row
    voltage: list[float | None] | None
    controls: list[float] | None = None
    phases: list[float | None] | None = None


def recording_in(folder: Path) -> Path | None:
    return next(folder.glob(f"{RECORDING}.*"), None)


class Recording:
    """The earliest row is sample 0. Each bus's time for a sample is chosen as a live meter's would be."""

    def __init__(
        self, path: Path, feeder: Feeder, period: float, meters: Collection[int] | None = None
    ) -> None:
        """`meters` are the buses that have one, if not all do."""
        self._rows = read_rows(path, feeder)
        self._zone_of = zone_tops(feeder, range(feeder.grid.size) if meters is None else meters)
        self._names = names_of(feeder.grid.bus_ids)
        self._circuit = feeder.grid.circuit
        self._period = period
        moments = self._rows.seconds / period
        if moments.max() >= MOST_SAMPLES:
            raise InputError(f"{path} spans more than {MOST_SAMPLES:,} samples of {period:g} s, the limit")
        self._sample_of_used, self._used = _rows_by_sample(moments, self._rows.bus)
        self.samples = int(self._sample_of_used.max()) + 1
        self.start_of_day = self._rows.start_of_day
        self.notes = [*self._rows.notes, *self._omissions(path.name)]

    def _omissions(self, name: str) -> Iterator[str]:
        size = len(self._names)
        buses = self._rows.bus[self._used]
        metered = self._zone_of[buses] == buses
        present = len(np.unique((self._sample_of_used * size + buses)[metered]))
        expected = self.samples * len(np.unique(self._zone_of))
        if present < expected:
            yield f"{name} lacks {expected - present:,} of the {expected:,} readings of its span."
        if not metered.all():
            yield f"{name} has rows of buses with no meter. Only their taps and capacitors are used."
        if unused := len(self._rows.bus) - len(np.unique(self._used)):
            yield f"{name} is finer than samples of {self._period:g} s, so {unused:,} rows go unused."

    def frames(self, first: int) -> Iterator[Frame]:
        for sample in range(first, self.samples):
            start, end = np.searchsorted(self._sample_of_used, [sample, sample + 1])
            rows_of: dict[int, list[int]] = defaultdict(list)
            for row in self._used[start:end].tolist():
                rows_of[int(self._zone_of[self._rows.bus[row]])].append(row)
            readings = [self._reading(bus, sample * self._period, rows) for bus, rows in rows_of.items()]
            yield Frame(sample, readings, {}, None)

    def _reading(self, bus: int, time: float, rows: list[int]) -> Reading:
        own, lines = self._gathered([row for row in rows if self._rows.bus[row] == bus])
        if self._circuit is None:
            return Reading(
                bus=self._names[bus],
                time=time,
                voltage=own[""].get("voltage"),
                p=own[""].get("p"),
                q=own[""].get("q"),
                lines={to: LineReading(*_flow(phases[""])) for to, phases in lines.items()},
                generator_q=own[""].get("generator_q", UNSET),
            )
        controls = {
            self._circuit.elements[self._rows.control[row]].name: values["setting"]
            for row in rows
            if (values := self._cells(row, ("setting",)))
        }
        return Reading(
            bus=self._names[bus],
            time=time,
            lines={
                to: LineReading(phases={key: PhaseFlow(*_flow(each)) for key, each in phases.items() if key})
                for to, phases in lines.items()
            },
            phases={
                key: PhaseReading(voltage=each.get("voltage"), p=each.get("p"), q=each.get("q"))
                for key, each in own.items()
                if key
            },
            controls=dict(controls),
        )

    def _gathered(self, rows: list[int]) -> tuple[ByPhase, dict[str, ByPhase]]:
        """The values in one bus's rows: its own, and those of each line by the bus at its far end."""
        own: ByPhase = defaultdict(dict)
        lines: dict[str, ByPhase] = defaultdict(lambda: defaultdict(dict))
        for row in rows:
            phase = self._rows.phase[row]
            own[phase] |= self._cells(row, BUS_VALUES)
            if (fed := self._rows.fed[row]) >= 0:
                lines[self._names[fed]][phase] |= self._cells(row, LINE_VALUES)
        return own, lines

    def _cells(self, row: int, keys: tuple[str, ...]) -> dict[str, float]:
        cells = {key: float(self._rows.values[key][row]) for key in keys}
        return {key: value for key, value in cells.items() if not isnan(value)}


def _flow(values: dict[str, float]) -> tuple[float | None, float | None, float | None]:
    return values.get("line_p"), values.get("line_q"), values.get("line_current")


def _rows_by_sample(moments: Floats, buses: Indices) -> tuple[Indices, Indices]:
    """Samples in order, and beside each a row that serves it. `moments` are the rows' times in periods."""
    nearest = np.floor(moments + (1 - LATEST)).astype(np.intp)
    stands_in = np.flatnonzero((moments - nearest > ON_TIME) & (nearest < nearest.max()))
    rows = np.concatenate([np.arange(len(moments)), stands_in])
    samples = np.concatenate([nearest, nearest[stands_in] + 1])
    offsets = moments[rows] - samples
    order = np.lexsort((offsets, np.abs(offsets), buses[rows], samples))
    rows, samples, offsets = rows[order], samples[order], offsets[order]
    begins = np.r_[True, (np.diff(samples) != 0) | (np.diff(buses[rows]) != 0)]
    is_nearest = offsets == offsets[begins][np.cumsum(begins) - 1]
    return samples[is_nearest], rows[is_nearest]
