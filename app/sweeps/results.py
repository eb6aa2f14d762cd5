"""Reading a sweep's folder: its tidy table and its statistics."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from voltswarm.grid.arrays import Indices
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.record.columns import spreadsheet_cell
from voltswarm.record.database import read_meta
from voltswarm.record.jsontext import to_json
from voltswarm.reporting.frame import replacing
from voltswarm.sweeps.axes import Label
from voltswarm.sweeps.intervals import Estimate, difference, estimate
from voltswarm.sweeps.metrics import DEFAULT_METRICS, METRICS, Metric
from voltswarm.sweeps.sweep_store import DIFFERENCES, RECORD, RUNS, STATISTICS, opened

_Runs: TypeAlias = dict[tuple[Any, ...], int]  # rows of the table, by seed and the pooled axes' values


class Sweep:
    """A finished, killed or still running sweep, as far as it had got when it was opened.

    `table` has a row for each run: the varied keys, `seed`, `error` and the scores.
    """

    def __init__(self, folder: str | Path, *, resumed: int = 0) -> None:
        self._resumed = resumed
        self.folder = Path(folder).parent if Path(folder).name == RECORD else Path(folder)
        with opened(self.folder) as database:
            self.meta = read_meta(database)
            combinations = database.execute("SELECT labels, scenario FROM combinations ORDER BY combination")
            self._labels, self._scenarios = zip(*combinations, strict=True)
            self._runs = database.execute("SELECT * FROM runs ORDER BY combination, seed").fetchall()
        self.axes: dict[str, list[Label]] = self.meta["axes"]
        self.metrics: dict[str, Metric] = METRICS[self.meta["job"]]
        self.table = self._tidy()

    def __repr__(self) -> str:
        return f"Sweep({str(self.folder)!r}, {len(self.table)} runs)"

    @property
    def summary(self) -> dict[str, int]:
        return {
            "combinations": len(self._labels),
            "seeds": len(self.meta["seeds"]),
            "planned": len(self._labels) * len(self.meta["seeds"]),
            "runs": len(self.table),
            "failed": int(self.table["error"].notna().sum()),
            "resumed": self._resumed,  # runs that an earlier call had finished
        }

    @property
    def compared(self) -> list[str]:
        """The axes that have several values and are not pooled."""
        return [
            name for name, labels in self.axes.items() if len(labels) > 1 and name not in self.meta["pool"]
        ]

    @property
    def shown(self) -> list[str]:
        """The scores that the study asks for, or else those of the usual ones that any run has."""
        usual = [name for name in DEFAULT_METRICS[self.meta["job"]] if self.table[name].notna().any()]
        return list(dict.fromkeys(self.meta["metrics"] or usual))

    def statistics(
        self, *, by: Sequence[str] | None = None, metrics: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """A row for each group of runs and score: its value, 95% interval, and the n runs that have it.

        `by` names the axes to tell apart, by default all; the rest are pooled like seeds.
        """
        by, metrics = _chosen(by, list(self.axes), "axis"), _chosen(metrics, list(self.metrics), "score")
        groups = self.table.groupby(by, sort=False).indices if by else {(): self.table.index.to_numpy()}
        values = {name: self.table[name].to_numpy(float) for name in metrics}
        rows = []
        for members in sorted((group for group in groups.values() if len(group)), key=min):
            labels = [self.table[axis].iat[members[0]] for axis in by]
            for name in metrics:
                metric = self.metrics[name]
                rows.append(
                    [*labels, name, metric.statistic, *estimate(values[name][members], metric), len(members)]
                )
        return pd.DataFrame(rows, columns=[*by, "metric", "statistic", *Estimate._fields, "runs"])

    def differences(
        self, *, by: Sequence[str] | None = None, metrics: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """How each group differs from the one with an `axis` at its first value, which is the `baseline`.

        Runs are paired by their seed and by the axes that `by` pools. A row has the mean difference, or for
        an error the ratio, with its 95% interval and the n pairs in which both runs have the score.
        """
        by = _chosen(by, list(self.axes), "axis")
        metrics = _chosen(metrics, list(self.metrics), "score")
        values = {name: self.table[name].to_numpy(float) for name in metrics}
        groups = self._groups(by)
        rows = []
        for labels, runs in groups.items():
            for place, axis in enumerate(by):
                first = self.axes[axis][0]
                baseline = groups.get((*labels[:place], first, *labels[place + 1 :]))
                if baseline is None or baseline is runs:
                    continue
                own, other = _paired(runs, baseline)
                for name, scores in values.items():
                    found = difference(scores[own], scores[other], self.metrics[name])
                    rows.append([*labels, axis, first, name, self.metrics[name].contrast, *found])
        return pd.DataFrame(rows, columns=[*by, "axis", "baseline", "metric", "statistic", *Estimate._fields])

    def difference(self, metric: str, group: Mapping[str, Label], baseline: Mapping[str, Label]) -> Estimate:
        """The paired difference of any two groups, each given by its values of the same axes."""
        by = _chosen(list(group), list(self.axes), "axis")
        _chosen(metric, list(self.metrics), "score")
        groups = self._groups(by)
        keys = [tuple(labels.get(axis) for axis in by) for labels in (group, baseline)]
        if absent := [key for key in keys if key not in groups]:
            raise InputError(f"this sweep has no run with {dict(zip(by, absent[0], strict=True))}")
        own, other = _paired(groups[keys[0]], groups[keys[1]])
        scores = self.table[metric].to_numpy(float)
        return difference(scores[own], scores[other], self.metrics[metric])

    def _groups(self, by: list[str]) -> dict[tuple[Any, ...], _Runs]:
        rest = [axis for axis in self.axes if axis not in by]
        labels = [json.loads(each) for each in self._labels]
        groups: dict[tuple[Any, ...], _Runs] = {}
        for row, (combination, seed, *_) in enumerate(self._runs):
            own = labels[combination]
            runs = groups.setdefault(tuple(own[axis] for axis in by), {})
            runs[seed, *(own[axis] for axis in rest)] = row
        return groups

    def scenario(self, row: int) -> dict[str, Any]:
        """The scenario of one row of `table`, to repeat that run in full with `voltswarm.run`."""
        combination, seed, *_ = self._runs[row]
        return json.loads(self._scenarios[combination]) | {"seed": seed}

    def write_tables(self) -> None:
        tables = {RUNS: self.table, STATISTICS: self.statistics(), DIFFERENCES: self.differences()}
        for name, table in tables.items():
            texts = {
                column: table[column].map(spreadsheet_cell)
                for column in table.select_dtypes(exclude="number")
            }
            with replacing(self.folder / name) as draft:
                table.assign(**texts).rename(columns=spreadsheet_cell).to_csv(draft, index=False)

    def _tidy(self) -> pd.DataFrame:
        labels = [json.loads(each) for each in self._labels]
        rows = []
        for combination, seed, scores, error in self._runs:
            cells = {
                name: _cell(value) for name, value in json.loads(scores).items() if name not in self.axes
            }
            rows.append({**labels[combination], "seed": seed, "error": error, **cells})
        columns = dict.fromkeys(
            [*self.axes, "seed", "error", *self.metrics, *(key for row in rows for key in row)]
        )
        table = pd.DataFrame(rows, columns=list(columns), dtype=object)
        if "weakest_bus" in table:  # an id, which a gap in its column must not turn into a float
            table["weakest_bus"] = table["weakest_bus"].astype("string")
        # Numbers in every score's column, with NaN for no value, however many runs have none.
        return table.astype(dict.fromkeys(self.metrics, float)).infer_objects()


def sweep_table(folder: str | Path) -> pd.DataFrame:
    """One row for each finished run of the sweep in that folder."""
    return Sweep(folder).table


def _paired(runs: _Runs, others: _Runs) -> tuple[Indices, Indices]:
    pairs = np.array([(row, others[key]) for key, row in runs.items() if key in others], np.intp).reshape(
        -1, 2
    )
    return pairs[:, 0], pairs[:, 1]


def _cell(value: Any) -> Any:
    return to_json(value) if isinstance(value, list | dict) else value


def _chosen(names: Sequence[str] | None, known: list[str], what: str) -> list[str]:
    if names is None:
        return known
    if isinstance(names, str):
        names = [names]
    names = list(names)
    for name in names:
        if name not in known:
            raise InputError(f"this sweep has no {what} '{name}'{suggestion(name, known)}")
    return names
