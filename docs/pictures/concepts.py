"""The pictures of the README and the concepts page, each from a run or an assessment."""

import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib.axes import Axes
from playwright.sync_api import sync_playwright

import voltswarm
from voltswarm.analysis.figures import COLOURS, saved_figure
from voltswarm.broker.messages import Estimate, Message, Peer, Reading, Result, Subtree, Telemetry
from voltswarm.broker.network import Network
from voltswarm.broker.topics import Addressed

BLUE, RED, GREEN, AMBER = COLOURS[:4]
LINK_DELAY_MS = 10
FOUR_BUSES = """\
# base voltage = 11 kV
from, to, R [ohm], X [ohm], P [kW], Q [kvar]
1,    2,  3.0,     2.5,     900,    400
2,    3,  4.5,     3.0,     700,    250
3,    4,  6.0,     3.5,     500,    200
"""
ARROWS = {
    Telemetry: ("darkgrey", "telemetry: the reading, passed on"),
    Subtree: (BLUE, "up: what the feeder below can carry"),
    Result: (RED, "down: the loading and the weakest bus"),
    Estimate: (GREEN, "estimate: the agent's verdict"),
}


def nose_curve(path: Path) -> None:
    result = voltswarm.assess("case33bw")
    load = np.array(result.curve.load_mw)
    voltage = np.array(result.curve.voltage_pu)
    nose = result.curve.nose
    upper = slice(nose + 1)
    limit = load[nose]
    marks = [
        (result.load_mw, "The case's own load:\nloading {:.2f}", (-100, -32)),
        (result.load_mw * result.first_limit_multiple, "Below 0.9 p.u. from\nloading {:.2f}", (8, 8)),
        (0.8 * limit, "Warning:\nloading {:.1f}", (8, 8)),
        (limit, "The nose:\nloading {:.0f}", (10, -10)),
    ]
    with saved_figure(path, (8, 4.2)) as figure:
        axes = figure.subplots()
        axes.plot(load[upper], voltage[upper], color=BLUE, label="Where the feeder runs")
        axes.plot(load[nose:], voltage[nose:], "--", color="grey", label="Low-voltage solutions")
        axes.axvspan(limit, 1.2 * limit, color=RED, alpha=0.12, linewidth=0)
        axes.text(1.1 * limit, 0.9, "No solution:\ncollapse", ha="center", color=RED)
        for at, text, offset in marks:
            point = (at, np.interp(at, load[upper], voltage[upper]))
            axes.plot(*point, "o", color="black")
            axes.annotate(text.format(at / limit), point, offset, textcoords="offset points")
        axes.set(xlabel="Total load of case33bw (MW)", xlim=(0, 1.2 * limit))
        axes.set(ylabel=f"Voltage at bus {result.weakest_bus} (p.u.)", ylim=(0, 1.05))
        axes.legend(loc="center left", bbox_to_anchor=(0, 0.4))


def demo(path: Path) -> None:
    with TemporaryDirectory() as folder:
        day = voltswarm.run("regulated-day", transport="sim", out=Path(folder, "run"), report=False).timeline
    hour = day.time_s / 3600
    alarm = hour[day.alarm == 1]
    with saved_figure(path, (9.5, 3.6)) as figure:
        relay, agents = figure.subplots(1, 2, sharex=True)
        relay.plot(hour, day.vmin_pu, color="black")
        _level(relay, 0.9, "an undervoltage relay's setting")
        relay.set(title="A relay sees a normal day", ylabel="Lowest voltage (p.u.)", ylim=(0.85, 1.06))
        agents.plot(hour, day.loading_true, color="black", label="Truth")
        agents.plot(hour, day.loading_agents, ".", color=BLUE, label="The agents' estimate")
        agents.axvspan(alarm.min(), alarm.max(), color=AMBER, alpha=0.3, linewidth=0, label="Their alarm")
        _level(agents, 0.8, "warning")
        _level(agents, 1.0, "collapse")
        agents.set(title="The agents see collapse come near", ylim=(0, 1.1))
        agents.set_ylabel("Load, as a share of the collapse limit")
        agents.legend(loc="lower left", frameon=False, labelspacing=0.2)
        for axes in (relay, agents):
            axes.set(xlabel="Hour of the day", xlim=(0, 24), xticks=range(0, 25, 6))


def rescue(path: Path) -> None:
    with TemporaryDirectory() as folder:
        idle, acting = (
            voltswarm.run(name, transport="sim", out=Path(folder, name), report=False).timeline
            for name in ("regulated-collapse", "regulated-rescue")
        )
    minute = idle.time_s / 60
    dark = minute[idle.solvable == 0]
    with saved_figure(path, (9.5, 3.6)) as figure:
        loading, load = figure.subplots(1, 2, sharex=True)
        loading.plot(minute, idle.loading_true.where(idle.solvable == 1), color="black", label="No action")
        loading.plot(minute, acting.loading_true, color=BLUE, label="The agents act")
        loading.axvspan(
            dark.min(), dark.max(), color=RED, alpha=0.12, linewidth=0, label="Blackout with no action"
        )
        _level(loading, 0.8, "warning")
        _level(loading, 1.0, "collapse")
        loading.set(
            title="Relief holds the margin", ylabel="Load, as a share of the collapse limit", ylim=(0, 1.1)
        )
        loading.legend(loc="lower left", frameon=False, labelspacing=0.2)
        load.plot(minute, idle.load_mw * idle.solvable, color="black", label="No action")
        load.plot(minute, acting.load_mw, color=BLUE, label="The agents act")
        wanted = acting.load_mw + acting.curtailed_kw / 1000
        load.fill_between(
            minute, acting.load_mw, wanted, color=AMBER, alpha=0.4, linewidth=0, label="Curtailed"
        )
        load.set(title="and keeps most of the load served", ylabel="Load served (MW)")
        load.legend(loc="lower left", frameon=False, labelspacing=0.2)
        for axes in (loading, load):
            axes.set(xlabel="Minutes into the ramp", xlim=(0, minute.max()))


def _level(axes: Axes, level: float, name: str) -> None:
    axes.axhline(level, color=RED, linestyle=":")
    axes.annotate(name, (0, level), (4, 3), textcoords="offset points", color=RED)


def messages(path: Path) -> None:
    lanes = {"1": 0, "2": 1, "3": 2, "4": 3, None: -1.2}
    names = ["Agent 1\n(substation)", "Agent 2", "Agent 3", "Agent 4\n(far end)", "Coordinator"]
    with saved_figure(path, (9.5, 4.4)) as figure:
        axes = figure.subplots()
        for arrival, receiver, message in _one_sample():
            if type(message) is Reading:  # telemetry is a kind of reading
                axes.plot(arrival, lanes[receiver], "o", color="black", zorder=3)
                continue
            sender = message.sender if isinstance(message, Peer) else message.bus
            kind = type(message.body if isinstance(message, Peer) else message)
            if kind in ARROWS:
                width = 2.5 if isinstance(message, Peer) else 1
                style = {"arrowstyle": "-|>", "color": ARROWS[kind][0], "linewidth": width}
                start = (arrival - LINK_DELAY_MS, lanes[sender])
                axes.annotate("", (arrival, lanes[receiver]), start, arrowprops=style)
        axes.plot([], "o", color="black", label="a reading from the bus's meter")
        for colour, label in ARROWS.values():
            axes.plot([], color=colour, label=label)
        axes.set_yticks(list(lanes.values()), names)
        axes.set(xlim=(-3, 73), ylim=(3.4, -1.6))
        axes.set_xlabel(f"Time since the readings (ms), on links that take {LINK_DELAY_MS} ms")
        axes.grid(axis="x", visible=False)
        figure.legend(loc="outside lower center", ncols=3, frameon=False)


def _one_sample() -> list[tuple[float, str | None, Message]]:
    """When each message of a sample arrived in ms, and where. The coordinator is None."""
    heard = []
    deliver = Network._arrive

    def overhear(network: Network, batch: list[Addressed], now: float) -> None:
        heard.extend((1000 * now, receiver, message) for receiver, message in batch)
        deliver(network, batch, now)

    with TemporaryDirectory() as folder, patch.object(Network, "_arrive", overhear):
        grid = Path(folder, "feeder.csv")
        grid.write_text(FOUR_BUSES)
        scenario: dict[str, Any] = {"grid": str(grid), "duration": "5min"}
        scenario["links"] = {"delay": f"{LINK_DELAY_MS}ms"}
        voltswarm.run(scenario, transport="sim", out=Path(folder, "run"), report=False)
    return heard


def report(path: Path) -> None:
    """The top of the demo's report, down to the end of the feeder's map."""
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        run = voltswarm.run("regulated-day", out=Path(folder, "run"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1180, "height": 1400})
        page.goto((run.folder / "report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        feeder = page.locator("section", has=page.locator(".drawing")).bounding_box()
        bottom = feeder["y"] + feeder["height"] + 16
        page.screenshot(path=path, clip={"x": 0, "y": 0, "width": 1180, "height": bottom})
        browser.close()


PICTURES: dict[str, Callable[[Path], None]] = {
    "nose-curve": nose_curve,
    "demo": demo,
    "rescue": rescue,
    "messages": messages,
    "report": report,
}
