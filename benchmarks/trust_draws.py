"""The runs of the trust benchmark: drawn feeders, meters, loadings, faults and wrong line data.

A seed gives one run: a first sample without faults, and then a step or a ramp of the load under faults, so
that a frozen or late reading is far from the truth.
"""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from public_feeders import public_feeder

from tests.simulated import NOISE, PATTERNS, at_loading, patterned
from voltswarm import load_grid
from voltswarm.estimation.placement.greedy import choose_meters
from voltswarm.estimation.zones.partition import layout_for_zones
from voltswarm.grid.feeder import feeder_of
from voltswarm.simulation.plan import make_plan

SAMPLES = 4  # of a run
CALM = 0.7  # a loading below this
_PERIOD = 300
_BALANCED = ("case10ba", "case12da", "case15da", "case18", "case22", "case28da", "case33bw")
REGULATED = str(files("voltswarm.scenarios") / "bundled" / "regulated.dss")
_THREE_PHASE_SHARE = 0.12
_THREE_PHASE_SCALE = 1.3  # about where that feeder collapses
_TROUBLES = ("none", "lines", "sensor", "sensor", "two", "two", "two", "link", "lines and sensor", "noise")
_READINGS = (None, "voltage", "current", "power", "active_power", "reactive_power")
_TRANSFORMERS = ("voltage_transformer", "current_transformer")
# Each kind, and the range of its value.
_SENSOR_FAULTS = {
    "noise": (0.01, 0.2),
    "bias": (-0.3, 0.3),
    "gain": (0.0, 2.0),
    "offset": (-0.2, 0.2),
    "drift": (-1.0, 1.0),
    "stuck": None,
    "dropout": None,
    "nan": None,
    "spikes": (0.1, 0.9),
    "quantisation": (0.005, 0.2),
    "saturation": (0.01, 0.9),
    "reversed": None,
    "late": (300, 900),
    "impedance": (-0.8, 2.0),
    "lie": (0.1, 1.0),
}
_LINK_FAULTS = {
    "loss": (0.1, 0.9),
    "delay": (0.1, 30),
    "jitter": (0.1, 10),
    "reorder": (0.1, 0.5),
    "duplicate": (0.1, 0.5),
    "bandwidth": (2e3, 1e5),
    "cut": None,
    "partition": None,
    "outage": None,
    "crash": None,
    "clock_offset": (-400, 400),
    "clock_drift": (-0.05, 0.05),
}
_WHOLE_METER = ("reversed", "impedance", "lie")

_FEW_TROUBLES = (
    "none",
    "section",
    "sensor",
    "section",
    "sensor",
    "source",
    "sensor",
    "link",
    "two",
    "lines",
    "noise",
)
_FEEDERS_WITH_FEW = {
    "case15da": 0.1,
    "case22": 0.1,
    "case33bw": 0.2,
    "case69": 0.2,
    "case85": 0.1,
    "case141": 0.1,
    REGULATED: 0.1,
    "34Bus": 0.06,
    "123Bus": 0.04,
}


class Draw(NamedTuple):
    trouble: str
    grid: Any
    keys: dict[str, Any]  # of the scenario
    layout: str = "every bus"  # "recommended" is a tenth of the buses and at least 4, as `place` has them


@cache
def feeder_named(name: str) -> Any:
    return public_feeder(name) if name.endswith("Bus") else load_grid(name)


@cache
def placed_meters(name: str) -> list[int]:
    grid = feeder_named(name)
    return choose_meters(layout_for_zones(feeder_of(grid)), max(round(grid.size / 10), 4))


def collapse_scale(name: str, seed: int) -> float:
    """Of the seed's uneven load, with taps that follow it."""
    scale = 1.0
    for _ in range(3 if feeder_named(name).circuit else 1):
        scenario = {"grid": "given", "seed": seed, "load": uneven_load(scale), "meters": {"count": 1}}
        scale *= 0.97 / make_plan(scenario, grid=feeder_named(name)).plant().step(0).loading
    return scale / 0.97


def uneven_load(scale: float) -> dict[str, Any]:
    return {"scale": scale, "unevenness": 0.3, "model": "constant-power"}


def with_every_meter(seed: int) -> Draw:
    random = np.random.default_rng(seed)
    trouble = _TROUBLES[seed % len(_TROUBLES)]
    keys: dict[str, Any] = {"seed": seed, "load": _load(random, trouble)}
    if random.random() < _THREE_PHASE_SHARE:
        grid = feeder_named(REGULATED)
        keys["load"]["model"] = "constant-power"
        for key in {"scale", "ramp_to"} & set(keys["load"]):
            keys["load"][key] *= _THREE_PHASE_SCALE
    else:
        grid = feeder_named(str(random.choice(_BALANCED)))
        pattern = random.choice(["own", *PATTERNS[:3]])
        grid = at_loading(grid, grid.load if pattern == "own" else patterned(grid, pattern, random), 1.0)
    if trouble != "noise" and random.random() < 0.85:
        keys["sensors"] = NOISE
    if trouble.startswith("lines"):
        keys["model"] = _wrong_lines(random)
    keys["fault"] = _faults(random, trouble, grid)
    return Draw(trouble, grid, keys)


def with_few_meters(seed: int, loading: float | None = None) -> Draw:
    """Each load is off its nominal value by 30%. `loading` is that at the end, in place of a drawn one."""
    random = np.random.default_rng([seed, 1])
    trouble = _FEW_TROUBLES[seed % len(_FEW_TROUBLES)]
    name = str(random.choice(list(_FEEDERS_WITH_FEW), p=list(_FEEDERS_WITH_FEW.values())))
    grid = feeder_named(name)
    meters, layout = _meters(random, name)
    keys: dict[str, Any] = {"seed": seed, "start": "12:00", "duration": SAMPLES * _PERIOD}
    keys["load"] = uneven_load(1.0) | {"variation": 0.002}
    loaded = [grid.bus_ids[bus] for bus in np.flatnonzero(grid.load.real > 0)]
    step = {"at": 2 * _PERIOD, "factor": random.uniform(1.5, 3.5)}
    grows = trouble == "section" or (trouble == "two" and random.random() < 0.5)
    if grows:
        step |= {
            "buses": _section(random, grid),
            "factor": float(np.exp(random.uniform(np.log(2), np.log(35)))),
        }
    keys["load"]["step"] = [step]
    if random.random() < 0.25:
        peak_kw = 1000 * grid.base_mva * grid.load.real.sum() * random.uniform(0.05, 0.3)
        buses = [loaded[each] for each in random.choice(len(loaded), 2, replace=False)]
        keys["pv"] = [{"buses": buses, "peak_kw": peak_kw}]
    if trouble == "source" or random.random() < 0.25:
        keys["event"] = [{"at": 0, "kind": "source_voltage", "value": random.uniform(0.95, 1.06)}]
    is_calm = random.random() < (0.6 if trouble in ("none", "source") else 0.15)
    drawn = random.uniform(0.03, CALM) if is_calm else random.uniform(0.9, 0.995)
    _scale_to(loading or drawn, grid, keys)

    keys["meters"] = {"buses": [grid.bus_ids[bus] for bus in meters]}
    if trouble != "noise" and random.random() < 0.8:
        keys["sensors"] = NOISE
    if trouble == "lines":
        keys["model"] = _wrong_lines(random)
    failed = {"sensor": 1, "link": 1, "two": 2 - grows}.get(trouble, 0)
    kinds = _LINK_FAULTS if trouble == "link" else _SENSOR_FAULTS
    keys["fault"] = [_fault(random, kinds, grid, bus) for bus in random.choice(meters, failed)]
    if trouble == "noise":
        buses = keys["meters"]["buses"]
        keys["fault"] = [{"kind": "noise", "buses": buses, "value": random.uniform(0.003, 0.015)}]
    return Draw(trouble, grid, keys, layout)


def _meters(random: np.random.Generator, name: str) -> tuple[Sequence[int], str]:
    placed = placed_meters(name)
    count = int(random.choice([1, 2, 4, len(placed)], p=[0.05, 0.2, 0.25, 0.5]))
    if random.random() < 0.6:
        return placed[:count], "recommended" if count == len(placed) else f"{count} placed"
    others = random.choice(feeder_of(feeder_named(name)).lines, count - 1, replace=False)
    return [placed[0], *others.tolist()], f"{count} at random"


def _section(random: np.random.Generator, grid: Any) -> list[Any]:
    """The loaded buses of any subtree that has some, whether or not it has a meter."""
    feeder = feeder_of(grid)
    while True:
        place = int(random.integers(1, grid.size))
        buses = feeder.order[place : place + feeder.subtree_size[feeder.order[place]]]
        if loaded := [grid.bus_ids[bus] for bus in buses if grid.load[bus].real > 0]:
            return loaded


def _scale_to(loading: float, grid: Any, keys: dict[str, Any]) -> None:
    """Loads and solar power together, so that the last sample has about this loading."""
    only_substation = {"grid": "given", "meters": {"buses": [grid.bus_ids[grid.slack[0]]]}}
    for _ in range(2 if grid.circuit else 1):  # taps move with the load
        probe = keys | only_substation | {"duration": _PERIOD}
        probe["load"] = keys["load"] | {"step": [keys["load"]["step"][0] | {"at": 0}]}
        found = make_plan(probe, grid=grid).plant().step(0).loading
        factor = loading / found if found else 1.0
        keys["load"]["scale"] *= factor
        for plant in keys.get("pv", ()):
            plant["peak_kw"] *= factor


def _load(random: np.random.Generator, trouble: str) -> dict[str, Any]:
    first = random.uniform(0.25, 0.65)
    last = random.uniform(0.9, 0.995)
    if random.random() < 0.4:
        last = random.uniform(0.15, CALM)
    elif random.random() < (0.6 if trouble == "lines" else 0.15):
        return {"scale": random.uniform(0.6, 0.7), "ramp_to": 1.06}
    return {"scale": first, "variation": 0.002, "step": [{"at": 2 * _PERIOD, "factor": last / first}]}


def _wrong_lines(random: np.random.Generator) -> dict[str, float]:
    """Together, or line by line with 19 in 20 lines within 20%."""
    if random.random() < 0.5:
        return {"impedance_spread": 0.1}
    return {"impedance_bias": float(random.choice([-0.2, 0.2, random.uniform(-0.2, 0.2)]))}


def _faults(random: np.random.Generator, trouble: str, grid: Any) -> list[dict[str, Any]]:
    if trouble in ("none", "lines"):
        return []
    first, second = _two_buses(random, grid)
    kinds = _LINK_FAULTS if trouble == "link" else _SENSOR_FAULTS
    faults = [_fault(random, kinds, grid, first)]
    if trouble == "two":
        if random.random() < 0.3:  # one bad batch of devices, or one installer's mistake
            twin = faults[0] | {"bus": grid.bus_ids[second]}
            faults.append(twin if _fits(twin, grid, second) else _fault(random, kinds, grid, second))
        else:
            kinds = _LINK_FAULTS if random.random() < 0.15 else kinds
            faults.append(_fault(random, kinds, grid, second))
    if trouble == "noise":
        faults.append({"kind": "noise", "buses": list(grid.bus_ids), "value": random.uniform(0.003, 0.015)})
    return faults


def _two_buses(random: np.random.Generator, grid: Any) -> tuple[int, int]:
    """Often the substation and often neighbours, since those are hardest to outvote."""
    if random.random() < 0.25:
        return tuple(random.choice(len(grid.bus_ids), 2, replace=False))
    feeder = feeder_of(grid)
    fed = feeder.order[1] if random.random() < 0.45 else random.choice(feeder.order[1:])
    return tuple(random.permutation([feeder.parent[fed], fed]))


def _fault(random: np.random.Generator, kinds: dict[str, Any], grid: Any, bus: int) -> dict[str, Any]:
    while True:
        kind = str(random.choice(list(kinds)))
        fault: dict[str, Any] = {"kind": kind, "start": _PERIOD}
        if kind != "outage":
            fault["bus"] = grid.bus_ids[bus]
        if kinds[kind]:
            fault["value"] = random.uniform(*kinds[kind])
        if kind in _SENSOR_FAULTS and kind not in _WHOLE_METER:
            quantities = _READINGS + (2 * _TRANSFORMERS if kind in ("bias", "gain", "drift") else ())
            if quantity := quantities[random.integers(len(quantities))]:
                fault["quantity"] = quantity
        if _fits(fault, grid, bus):
            return fault


def _fits(fault: dict[str, Any], grid: Any, bus: int) -> bool:
    """A bus that feeds no line has neither a current sensor nor line data to spoil."""
    needs_a_line = fault["kind"] == "impedance" or fault.get("quantity") == "current"
    return bus in feeder_of(grid).parent or not needs_a_line
