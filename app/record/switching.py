"""Switching, as a run's record tells it. A record without switches has no `stages` in its `meta`."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from voltswarm.grid.arrays import Mask
from voltswarm.grid.errors import listing
from voltswarm.grid.model import Grid
from voltswarm.record.grid_data import grid_from_data
from voltswarm.scenarios.stages import Stage
from voltswarm.scenarios.topology import Topology, closed_in_file, links_of

OUTAGE_FIGURES = {
    "outage_samples": "count(*) FILTER (WHERE dark_buses > 0)",
    "dark_buses_max": "max(dark_buses)",
    "unserved_mw_max": "max(unserved_mw)",
    "unserved_mwh": "sum(unserved_mw) * :period / 3600",
}


def stages_to_data(stages: Sequence[Stage]) -> list[dict[str, Any]]:
    """Each stage's first sample, and how it differs from the grid's file. Bus ids are text."""
    grid = stages[0].real.whole
    links = links_of(grid)
    in_file = closed_in_file(grid)

    def lines(chosen: Mask) -> list[list[str]]:
        ends = dict.fromkeys(tuple(links[link]) for link in np.flatnonzero(chosen).tolist())
        return [[str(grid.bus_ids[bus]) for bus in buses] for buses in ends if len(buses) == 2]

    return [
        {
            "sample": stage.first,
            "opened": lines(in_file & ~stage.real.closed),
            "closed": lines(stage.real.closed & ~in_file),
            "dark": [str(bus) for bus in stage.real.dark_ids],
            "known": bool((stage.real.closed == stage.known.closed)[[len(each) > 1 for each in links]].all()),
        }
        for stage in stages
    ]


def stage_number(meta: dict[str, Any], sample: int) -> int | None:
    if "stages" not in meta:
        return None
    return bisect_right(meta["stages"], sample, key=lambda stage: stage["sample"]) - 1


def grid_at(meta: dict[str, Any], sample: int) -> Grid:
    """The part of the record's grid that is fed in one sample, with its lines as they then are."""
    grid = grid_from_data(meta["grid"])
    number = stage_number(meta, sample)
    if number is None:
        return grid
    stage = meta["stages"][number]
    switched = {
        tuple(map(grid.index, ends)): key == "closed" for key in ("opened", "closed") for ends in stage[key]
    }
    in_file = closed_in_file(grid)
    links = zip(links_of(grid), in_file.tolist(), strict=True)
    closed = np.array([switched.get(tuple(buses), as_in_file) for buses, as_in_file in links])
    return Topology(grid, closed, closed != in_file).cut(grid)


def line_names(lines: Iterable[Sequence[str]]) -> str:
    return listing(["–".join(buses) for buses in lines])


def switchings(meta: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each stage that differs from the one before, and how, as in "opened 8–21, closed 2–3"."""
    before: dict[str, Any] = {"opened": [], "closed": [], "known": True}
    for stage in meta.get("stages", ()):
        steps = []
        for done, undone in (("opened", "closed"), ("closed", "opened")):
            lines = [line for line in stage[done] if line not in before[done]]
            lines += [line for line in before[undone] if line not in stage[undone]]
            if lines:
                steps.append(f"{done} {line_names(lines)}")
        if steps or stage["known"] != before["known"]:
            yield stage, ", ".join(steps) or "the monitors were told"
        before = stage
