"""The profile files that a scenario names, and the load and generation that it makes of them."""

from collections.abc import Iterator
from typing import Any

from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.readers.values import format_time
from voltswarm.scenarios.drive import Drive
from voltswarm.scenarios.schema import Scenario

_MOST_SAMPLES = 2000


def profile_files(scenario: Scenario) -> Iterator[tuple[str, ProfileFile]]:
    """Each with the key of the section that it drives."""
    if isinstance(scenario.load.profile, ProfileFile):
        yield "load", scenario.load.profile
    for key, groups in (("pv", scenario.pv), ("load.generation", scenario.load.generation or ())):
        for number, group in enumerate(groups, 1):
            if group.profile is not None:
                yield f"{key}[{number}]", group.profile


def describe_run(scenario: Scenario, grid: Grid) -> dict[str, Any]:
    """The totals that a run would apply at nominal voltage. A long run is sampled more coarsely."""
    stride = -(-scenario.samples // _MOST_SAMPLES)
    period = stride * scenario.sample_period
    drive = Drive(scenario.model_copy(update={"sample_period": period}), grid)
    series: dict[str, list[float]] = {"times_s": [], "load_mw": [], "pv_mw": [], "generation_mw": []}
    for moment in drive.moments():
        # A step of one phase is taken to move a third of its bus's load.
        own_load = moment.own_load.real @ moment.phase_factor[:, 1:].mean(axis=1)
        if moment.measured is not None:  # only a power flow can allocate it, so the head's flow stands in
            own_load *= moment.measured.flow[0] / moment.measured.moment.own_load.real.sum()
        series["times_s"].append(moment.time)
        series["load_mw"].append(float(own_load + moment.charging.sum()) * grid.base_mva)
        series["pv_mw"].append(float(moment.solar.sum()) * grid.base_mva)
        series["generation_mw"].append(float(moment.generation.real.sum()) * grid.base_mva)
    return {
        "start": f"{drive.day or ''} {format_time(drive.clock)}".strip(),
        "start_of_day_s": drive.clock,
        "duration_s": scenario.duration,
        "sample_period_s": scenario.sample_period,
        **series,
        "notes": drive.notes,
    }
