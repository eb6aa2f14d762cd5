"""The pictures of the method pages and of the studies.

A method's picture is computed here. A study takes minutes, so its picture is drawn from its folder,
runs/NAME-sweep, which `voltswarm sweep NAME` must have written.
"""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

import voltswarm
from voltswarm.analysis.figures import COLOURS, saved_figure
from voltswarm.sweeps.results import Sweep

NOISE = {"voltage": 0.005, "power": 0.01, "current": 0.01}
BLUE, RED = COLOURS[:2]
ONE_PANEL = (8, 4)
TWO_PANELS = (9.5, 3.8)


def vsi(path: Path) -> None:
    voltswarm.assess("case33bw", scale=3).plot(path)


def brouwer(path: Path) -> None:
    voltswarm.screen("case33bw", scale=2.5, scenarios=500).plot(path)


def dc_distance(path: Path) -> None:
    voltswarm.distance("case33bw").plot(path)


def margin(path: Path) -> None:
    voltswarm.margin("case33bw", scale=3.3).plot(path)


def boundary(path: Path) -> None:
    voltswarm.boundary("case9", "P:2", "P:5", vmin=0.9, vmax=1.1).plot(path)


def loading(path: Path) -> None:
    ramp = _ramp()
    with saved_figure(path, ONE_PANEL) as figure:
        axes = figure.subplots()
        _draw_ramp(axes, ramp, "The agents' loading")
        axes.set_title("case33bw under a rising load, with noisy sensors")
        axes.legend(loc="lower right")


def passes(path: Path) -> None:
    wrong_lines = {"impedance_bias": -0.2}
    checked = _ramp(model=wrong_lines)
    trusting = _ramp(model=wrong_lines, detection={"enabled": False})
    with saved_figure(path, ONE_PANEL) as figure:
        axes = figure.subplots()
        _draw_ramp(axes, checked, "With the thorough passes")
        axes.plot(trusting.minute, trusting.loading_agents, "s", color=RED, label="Line data taken on trust")
        axes.set_title("case33bw, when the agents' line impedances are 20% too low")
        axes.legend(loc="lower right")


def coordinator(path: Path) -> None:
    fault = {"kind": "bias", "bus": 6, "quantity": "voltage", "value": 0.1, "start": "30min"}
    ramp = _ramp(fault=[fault], coordinator={"checks": ["brouwer"]})
    with saved_figure(path, TWO_PANELS) as figure:
        fit, checks = figure.subplots(1, 2)
        fit.plot(ramp.minute, ramp.chi2_ratio, "o-")
        fit.axhline(1, color=RED, linestyle=":", label="Bad data above this")
        fit.set(title="State estimation", ylabel="Misfit (chi2_ratio)", ylim=(0, None))
        checks.plot(ramp.minute, ramp.loading_true, color="black", label="True loading")
        checks.plot(ramp.minute, ramp.certified_fraction, "o-", label="Near-future loads proved solvable")
        checks.set(title="Brouwer screening", ylabel="Share", ylim=(0, 1.05))
        for axes in (fit, checks):
            axes.set_xlabel("Time (min)")
            axes.legend(loc="lower left")


def _ramp(**changes: Any) -> pd.DataFrame:
    scenario = {
        "grid": "case33bw",
        "duration": "75min",
        "sample_period": "5min",
        "load": {"scale": 2.0, "ramp_to": 3.6},
        "sensors": {"noise": NOISE},
        "coordinator": {"checks": []},
    }
    with TemporaryDirectory() as folder:
        run = voltswarm.run(scenario | changes, transport="sim", out=Path(folder, "run"), report=False)
        return run.timeline.assign(minute=5 * run.timeline.index)


def _draw_ramp(axes: Axes, ramp: pd.DataFrame, label: str) -> None:
    for level, name in ((0.8, "warning"), (0.9, "critical"), (1.0, "collapse")):
        axes.axhline(level, color="grey", linestyle=":")
        axes.text(0, level + 0.005, name, color="dimgrey")
    axes.plot(ramp.minute, ramp.loading_true, color="black", label="True loading")
    axes.plot(ramp.minute, ramp.loading_agents, "o", color=BLUE, label=label)
    axes.fill_between(
        ramp.minute, ramp.loading_agents, ramp.loading_high, alpha=0.2, label="Up to their upper bound"
    )
    axes.set(xlabel="Time (min)", ylabel="Loading (share of the collapse limit)")


def convergence(path: Path) -> None:
    with saved_figure(path, ONE_PANEL) as figure:
        axes = figure.subplots()
        for algorithm in ("tree", "push-sum", "gossip", "metropolis"):
            result = voltswarm.consensus("case12da", algorithm=algorithm, scale=3, loss=0.3)
            # An exact zero has no place on a log axis.
            error = result.history["error"].clip(min=result.tolerance / 10)
            axes.loglog(range(1, len(error) + 1), error, marker="o", markevery=[-1], label=algorithm)
        axes.axhline(result.tolerance, color="grey", linestyle=":", label="tolerance")
        axes.set(xlabel="Rounds", ylabel="Worst agent's error in VSIA")
        axes.set_title("case12da, with 30% of the messages lost")
        axes.legend(loc="lower left")


def alarm_study(path: Path) -> None:
    titles = {
        "collapse_missed": "Collapse missed",
        "any_false_safe": 'A false "safe"',
        "any_false_alarm": "A false alarm",
    }
    runs = _study("alarm-comparison").table
    by_kind = runs.groupby(runs.feeder == "regulated")
    groups = [group.groupby("alarm", sort=False)[list(titles)].mean() for _, group in by_kind]
    with saved_figure(path, (9.5, 4.8)) as figure:
        rows = figure.subfigures(2)
        names = ("Six feeders without regulators", "The regulated feeder")
        for row, name, shares in zip(rows, names, groups, strict=True):
            row.suptitle(name, x=0.01, ha="left", weight="bold")
            panels = row.subplots(1, 3, sharey=True)
            for axes, title, column in zip(panels, titles.values(), shares, strict=True):
                bars = axes.barh(shares.index, 100 * shares[column], color=RED)
                axes.bar_label(bars, fmt="{:.0f}%", padding=3)
                axes.set(xlabel=f"{title} (share of ramps)", xlim=(0, 120), xticks=[])
                axes.grid(visible=False)
            panels[0].invert_yaxis()


def sensor_study(path: Path) -> None:
    columns = ["failure", "failed", "detection", "minutes"]
    runs = _study("failed-sensors").table
    warnings = runs[["failure", "fault.1.random_buses", "detection.enabled", "warning_time_s"]]
    warnings = warnings.assign(warning_time_s=runs.warning_time_s / 60).set_axis(columns, axis=1)
    with saved_figure(path, TWO_PANELS) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (failure, group) in zip(panels, warnings.groupby("failure"), strict=True):
            means = group.pivot_table("minutes", index="failed", columns="detection")
            axes.plot(means[True], "o-", label="Detection on")
            axes.plot(means[False], "s--", label="Detection off")
            axes.set(title=failure.capitalize(), xlabel="Buses with failed sensors, of 33")
            axes.set_xticks(means.index)
        panels[0].set(ylabel="Mean warning before collapse (min)", ylim=(0, None))
        panels[1].legend(loc="lower left")


def meter_study(path: Path) -> None:
    study = _study("how-many-meters")
    statistics = study.statistics(by=["meters.count"])
    means = statistics[statistics.metric == "loading_error_mean"].set_index("meters.count")["value"]
    largest = study.table.groupby("meters.count").loading_error_max.max()
    counts = means.index.astype(int)
    with saved_figure(path, ONE_PANEL) as figure:
        axes = figure.subplots()
        axes.plot(counts, means.to_numpy(), "o-", label="Mean")
        axes.plot(counts, largest.to_numpy(), "s--", label="Largest in any ramp")
        axes.set(xlabel="Meters, the substation's included", xticks=counts)
        axes.set(ylabel="Error of the loading", ylim=(0, None))
        axes.legend()


def loss_study(path: Path) -> None:
    runs = _study("convergence-under-loss").table
    rounds = runs.pivot_table("rounds_to_converge", index="consensus.algorithm", columns="links.loss")
    with saved_figure(path, ONE_PANEL) as figure:
        axes = figure.subplots()
        for algorithm, series in rounds.iterrows():
            label = str(algorithm)
            if series.isna().any():
                label += " (never, where no point is drawn)"
            axes.semilogy(100 * rounds.columns, series, "o-", label=label)
        axes.set(xlabel="Messages lost (%)", ylabel="Rounds to reach the true VSIA")
        axes.legend(loc="center right")


def _study(name: str) -> Sweep:
    return Sweep(Path("runs", f"{name}-sweep"))


PICTURES: dict[str, Callable[[Path], None]] = {
    "method-vsi": vsi,
    "method-brouwer": brouwer,
    "method-dc-distance": dc_distance,
    "method-margin": margin,
    "method-boundary": boundary,
    "method-loading": loading,
    "method-passes": passes,
    "method-coordinator": coordinator,
    "convergence": convergence,
    "study-alarms": alarm_study,
    "study-failed-sensors": sensor_study,
    "study-meters": meter_study,
    "study-loss": loss_study,
}
