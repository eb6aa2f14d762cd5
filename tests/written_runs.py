"""Records written sample by sample with chosen values, and a browser to open their pages in."""

import json
import re
import shutil
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
from playwright.sync_api import sync_playwright
from prerequisites import skip_except_in_ci

from voltswarm import synthetic_feeder
from voltswarm.record.store import RunWriter
from voltswarm.simulation.plan import make_plan
from voltswarm.simulation.recording import run_meta

HOSTILE = (
    "=1+1",
    "<script>window.hacked = 1</script>",
    "<img src=x onerror='window.hacked = 1'>",
    "<b>bold</b> &amp; %{x}",
    "</script><!--",
    "$title $\\alpha$",
    'Süd, "7"',
    "@SUM(A1)",
)
TRUTH = ("solvable", "loading_true", "vsi_true", "vsia_true", "vmin_pu")


@cache
def _meta(names):
    grid = replace(synthetic_feeder(len(names)), bus_ids=names)
    return run_meta(make_plan({"grid": "given", "sample_period": 60}, grid=grid), "sim", [])


def start(folder, names=tuple(range(1, 9)), overwrite=False, **meta):
    return RunWriter.create(folder, _meta(names) | {"start_of_day_s": 6 * 3600} | meta, overwrite=overwrite)


def row(sample, loading=0.5, **changes):
    """A sample on which the truth and both monitors agree."""
    state = "safe" if loading < 0.8 else "warning" if loading < 0.9 else "critical"
    values = {"time_s": 60.0 * sample, "gap": 0, "solvable": int(loading < 1), "loading_true": loading}
    values |= {"state": state, "central_state": state, "alarm": int(state != "safe"), "messages_sent": 40}
    if loading < 1:
        indices = ("vsi_true", "vsia_true", "vsia_agents_min", "vsia_agents_max", "vsi_agents")
        values |= dict.fromkeys(indices, -loading / 2) | {"loading_agents": loading}
        values |= {"vmin_pu": 1 - loading / 10}
    return values | changes


def blind(values):
    """The sample as a deployment on real devices records it."""
    return values | dict.fromkeys(TRUTH)


def gap(sample):
    return {"time_s": 60.0 * sample, "gap": 1}


def append(writer, values, flags=(), size=8):
    loading = values.get("loading_agents")
    voltage = None if loading is None else np.linspace(1, 1 - loading / 10, size)
    vsia = None if loading is None else np.full(size, -loading / 2)
    writer.append(round(values["time_s"] / 60), values, voltage, vsia, flags)


def write_run(folder, rows, names=tuple(range(1, 9)), flags=(), finished=True, **meta):
    with closing(start(folder, names, **meta)) as writer:
        for values in rows:
            append(writer, values, flags, len(names))
        writer.note(finished=finished)
    return folder


def write_hostile_run(folder):
    fault = {"kind": "bias", "measurement": True, "buses": HOSTILE, "links": [], "quantity": "voltage"}
    return write_run(
        folder,
        [row(sample, weakest_bus=HOSTILE[sample]) for sample in range(8)],
        HOSTILE,
        [(bus, "voltage", "agents") for bus in HOSTILE],
        faults=[fault | {"value": 0.1, "start": 60, "end": None}],
        notes=[HOSTILE[2]],
    )


def drawings(path):
    """What a saved page draws: its feeder under "feeder", and each chart under its title."""
    text = path.read_text(encoding="utf-8")
    found = json.loads(re.search(r'id="data" type="application/json">(.*?)</script>', text)[1])["drawings"]
    titles = re.findall(
        r'<figcaption>([^<]*)</figcaption>(?:<p class="note">[^<]*</p>)?<div id="(.*?)"', text
    )
    return {title: found[key] for title, key in titles} | {"feeder": found.get("s0-0")}


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        skip_except_in_ci("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        with closing(browser):
            yield browser
