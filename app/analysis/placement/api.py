"""`place`: choose meters, predict the error that they leave, and check that by simulation."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from math import inf
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from voltswarm.analysis.placement.trials import Monitors, Sampler, Trial, error_p95, hidden_by
from voltswarm.analysis.scaled_case import collapsed_case, ignored_limits, load_case
from voltswarm.estimation.placement.greedy import (
    CANDIDATES,
    check_count,
    given_meters,
    linear_feeder,
    ranked_meters,
)
from voltswarm.estimation.placement.linear import LinearFeeder
from voltswarm.estimation.placement.meters import USUAL_LOADING, USUAL_NOISE, LinearMeters
from voltswarm.estimation.placement.prediction import predicted_errors
from voltswarm.estimation.verdict import LIGHTEST_LOADING, UNCHECKED_METER
from voltswarm.estimation.zones.partition import layout_for_zones
from voltswarm.estimation.zones.zone import LEAST_NOISE, Noise
from voltswarm.grid.arrays import Floats
from voltswarm.grid.continuation import loading_of
from voltswarm.grid.errors import InputError, NotApplicableError
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.model import BusId, Grid
from voltswarm.grid.notes import WARNING, warnings_first

Progress = Callable[[int, int], None]

_MOST_PREDICTED = 2 * CANDIDATES  # meters; the cost grows with the square
_MOST_BUSES = 20_000
_USUAL_TRIALS = 200
_FEWEST_TRIALS = 8
_TOO_FEW_FOR_A_PERCENTILE = 20
_MOST_TRIALS = 100_000
_NODES_IN_ALL_TRIALS = 60_000  # sets the default between those two
_MOST_ATTEMPTS = 5
_HIGHEST_LOADING = 0.99
_NOISIEST = 0.1


@dataclass(frozen=True, eq=False)
class PlacementResult:
    """Errors are of the loading, where 1 is collapse, and 95% of samples lie within them."""

    grid: Grid = field(repr=False)
    buses: tuple[BusId, ...]  # substations, kept meters, and then the most useful first
    kept: tuple[BusId, ...]  # the substations too
    loading: float  # at which the errors hold
    load_spread: float
    noise: Noise
    error_p95: float  # in the trials; infinite if over 5% of them gave no loading
    predicted_error_p95: float
    failed_meter: float | None  # how much higher the loading may be if one fails; None if nothing bounds it
    grown_section: float | None  # likewise if one section has taken its zone's growth
    curve: dict[int, float] = field(repr=False)  # the prediction by the number of meters
    errors: Floats = field(repr=False)  # of each trial: above zero is too high, and infinite is no loading
    notes: tuple[str, ...]
    _ranking: "_Ranking" = field(repr=False)

    def section(self) -> str:
        """The `[meters]` section of a scenario."""
        names = [json.dumps(bus, ensure_ascii=False).replace(" ", "\0") for bus in self.buses]
        line = f"buses = [{', '.join(names)}]"
        lines = fill(line, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
        return "\n".join(["[meters]", lines.replace("\0", " "), f"load_spread = {self.load_spread!r}"])

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = "buses", "kept", "error_p95", "predicted_error_p95", "loading", "load_spread"
        return {name: getattr(self, name) for name in (*names, "failed_meter", "grown_section")} | {
            "meters": len(self.buses),
            "noise": self.noise._asdict(),
            "trials": len(self.errors),
            "trials_without_loading": int(np.isinf(self.errors).sum()),
            "curve": [{"meters": count, "predicted_error_p95": each} for count, each in self.curve.items()],
            "notes": self.notes,
        }

    def plot(self, path: str | Path) -> None:
        """Save the error by the number of meters, beside random placement, and the meters on the feeder."""
        from voltswarm.analysis.placement.plot import plot_placement

        plot_placement(
            self._ranking.meters,
            buses=self._ranking.first(len(self.buses)),
            kept=len(self.kept),
            curve=self.curve,
            simulated=self.error_p95,
            path=path,
        )


def place(
    case: Grid | str | Path,
    meters: int | None = None,
    *,
    accuracy: float | None = None,
    keep: Iterable[BusId] = (),
    scale: float | None = None,
    load_spread: float = 0.3,
    voltage_noise: float = USUAL_NOISE.voltage,
    power_noise: float = USUAL_NOISE.power,
    trials: int | None = None,
    seed: int = 0,
    reactive_limits: bool = True,
    three_phase: bool = False,
    progress: Progress | None = None,
) -> PlacementResult:
    """Choose the buses of a radial feeder at which meters bound its loading most tightly.

    Args:
        case: A grid, a grid file or a MATPOWER case name.
        meters: How many, with the substations' and those to keep. Give this or `accuracy`.
        accuracy: Take the fewest meters that have the loading within this in 95% of samples; 1 is collapse.
        keep: The ids of buses that have a meter already.
        scale: Give the error at this multiple of the case's load, and not at a loading of 0.85.
        load_spread: How far each load strays from its nominal value, as a relative standard deviation.
        voltage_noise: The relative standard deviation of a voltage reading.
        power_noise: That of a power or current reading.
        trials: How many load patterns to simulate. By default 200, and down to 8 on large feeders.
        seed: Of the trials' loads and noise.
        reactive_limits: Whether a generator gives up its voltage at its limits of reactive power.
        three_phase: Whether to take a pandapower net in three phases.
        progress: Is called with the trials done and their total.

    Returns:
        The `buses`, and the `error_p95` of the loading in the trials beside its prediction.

    Examples:
        >>> from voltswarm import place
        >>> result = place("case69", meters=4, trials=20)
        >>> len(result.buses), result.error_p95 < 0.04
        (4, True)
    """
    if (meters is None) == (accuracy is None):
        raise InputError("give either the number of meters (--meters) or the accuracy wanted (--accuracy)")
    _check_range("the accuracy", accuracy, 1e-4, 1)
    _check_range("the load spread", load_spread, 0.01, 2)
    _check_range("the voltage noise", voltage_noise, LEAST_NOISE.voltage, _NOISIEST)
    _check_range("the power noise", power_noise, LEAST_NOISE.power, _NOISIEST)
    _check_range("the number of trials", trials, 1, _MOST_TRIALS)
    _check_range("the seed", seed, 0, 2**32)
    grid, _ = load_case(case, three_phase, scale=1.0, reactive_limits=reactive_limits)
    if grid.size > _MOST_BUSES:
        raise NotApplicableError(f"{grid.name} has {grid.size:,} buses, and `place` takes {_MOST_BUSES:,}")
    layout = layout_for_zones(feeder_of(grid))
    given = given_meters(layout, [grid.index(bus) for bus in ([keep] if isinstance(keep, str) else keep)])
    if meters is not None:
        check_count(layout, meters, given)
    linear = linear_feeder(layout, load_spread)
    loading = USUAL_LOADING if scale is None else _loading_at(linear, scale, reactive_limits)
    noise = Noise(voltage=voltage_noise, power=power_noise, current=power_noise)
    ranking = _Ranking(LinearMeters(linear, loading, noise), given)
    sampler = Sampler(layout, load_spread, noise, seed, reactive_limits)
    total = trials or int(np.clip(_NODES_IN_ALL_TRIALS // layout.circuit.size, _FEWEST_TRIALS, _USUAL_TRIALS))

    def simulate(count: int) -> list[Trial]:
        return list(_trials(sampler, ranking.first(count), loading, total, progress))

    if accuracy is not None:
        meters, tried = _fewest(ranking, accuracy, simulate)
    else:
        assert meters is not None
        tried = simulate(meters)
    notes = (*grid.notes, *collapsed_case(grid), *_doubts(tried, meters, accuracy))
    if not reactive_limits:
        notes += ignored_limits(grid)
    curve = ranking.curve(max(meters * 5 // 4, len(given) + 10))
    return PlacementResult(
        grid=grid,
        buses=tuple(grid.bus_ids[bus] for bus in ranking.first(meters)),
        kept=tuple(grid.bus_ids[bus] for bus in given),
        loading=loading,
        load_spread=load_spread,
        noise=noise,
        error_p95=error_p95(tried),
        predicted_error_p95=ranking.error(meters),
        failed_meter=hidden_by("meter", tried),
        grown_section=hidden_by("section", tried),
        curve=curve,
        errors=np.array([trial.error for trial in tried]),
        notes=warnings_first(notes),
        _ranking=ranking,
    )


class _Ranking:
    """The buses in their order of use, and the predicted errors, as far as either was asked for."""

    def __init__(self, meters: LinearMeters, given: list[int]) -> None:
        self.meters = meters
        self._fewest = min(len(given), _MOST_PREDICTED)
        self._given = len(given)
        self._most = min(meters.feeder.layout.feeder.grid.size, _MOST_PREDICTED)
        self._waiting = ranked_meters(meters.feeder, given)
        self._ranked: list[int] = []
        self._errors: dict[int, float] = {}

    def first(self, count: int) -> list[int]:
        self._ranked += islice(self._waiting, max(count - len(self._ranked), 0))
        return self._ranked[:count]

    def curve(self, count: int) -> dict[int, float]:
        counts = range(self._fewest, min(count, self._most) + 1)
        if counts[-1] not in self._errors:
            errors = predicted_errors(self.meters, self.first(counts[-1]), counts)
            self._errors = dict(zip(counts, errors.tolist(), strict=True))
        return {each: self._errors[each] for each in counts}

    def error(self, count: int) -> float:
        return self.curve(count)[min(count, self._most)]

    def fewest_within(self, error: float, beyond: int = 0) -> int | None:
        """The least count above `beyond` that is predicted to reach this error."""
        for reach in (CANDIDATES // 2, _MOST_PREDICTED):
            for count, predicted in self.curve(self._fewest + reach).items():
                if max(count, self._given) > beyond and predicted <= error:
                    return max(count, self._given)
        return None


def _fewest(
    ranking: _Ranking, accuracy: float, simulate: Callable[[int], list[Trial]]
) -> tuple[int, list[Trial]]:
    """Start from the prediction, and add meters while the trials fall short of it."""
    count = ranking.fewest_within(accuracy)
    if count is None:
        most, least = ranking.curve(_MOST_PREDICTED).popitem()
        raise NotApplicableError(
            f"{ranking.meters.feeder.layout.feeder.grid.name}: an accuracy of {accuracy:g} is out of reach "
            f"with these sensors. {most} meters leave an error of {least:.2g}."
        )
    tried = simulate(count)
    for _ in range(_MOST_ATTEMPTS - 1):
        if error_p95(tried) <= accuracy:
            break
        more = ranking.fewest_within(accuracy * ranking.error(count) / error_p95(tried), beyond=count)
        if more is None:
            break
        count = more
        tried = simulate(count)
    return count, tried


def _trials(
    sampler: Sampler, buses: list[int], loading: float, total: int, progress: Progress | None
) -> Iterator[Trial]:
    monitors = Monitors(sampler, buses)
    for sample in range(total):
        yield Trial(loading, monitors.conclude(sampler.readings(sample, loading)))
        if progress:
            progress(sample + 1, total)


def _loading_at(linear: LinearFeeder, scale: float, reactive_limits: bool) -> float:
    grid = linear.layout.feeder.grid
    given = linear.fold.loading
    if len(grid.pv):  # the circuit takes their power as fixed, though they hold a voltage
        given = loading_of(grid, grid.generation - grid.load, reactive_limits=reactive_limits) or given
    if not LIGHTEST_LOADING <= scale * given <= _HIGHEST_LOADING:
        raise InputError(
            f"{grid.name}: the scale must be from {LIGHTEST_LOADING / given:.3g} to "
            f"{_HIGHEST_LOADING / given:.3g}, just short of collapse, not {scale:g}"
        )
    return scale * given


def _check_range(what: str, value: float | None, lowest: float, highest: float) -> None:
    if value is not None and not lowest <= value <= highest:
        raise InputError(f"{what} must be from {lowest:,} to {highest:,}, not {value}")


def _doubts(tried: Sequence[Trial], count: int, accuracy: float | None) -> Iterator[str]:
    if count == 1:
        yield f"{WARNING}{UNCHECKED_METER}"
    if accuracy is not None and error_p95(tried) > accuracy:
        yield f"{WARNING}the trials did not reach an accuracy of {accuracy:g}, though the prediction does."
    if lost := sum(trial.error == inf for trial in tried):
        yield f"In {lost} of {len(tried)} trials the agents found no loading. Those count as misses."
    if len(tried) <= _TOO_FEW_FOR_A_PERCENTILE:
        yield f"{len(tried)} trials are a rough check, and the error is their largest. --trials runs more."
    if count > _MOST_PREDICTED:
        yield f"The prediction counts only the first {_MOST_PREDICTED} meters. The trials have them all."
