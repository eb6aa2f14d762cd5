"""`headroom`, against bisection in OpenDSS with its controls acting, and against `find_nose`.

Both sides take every load at constant power. The peer starts each trial from its last good state. For
accuracy it has tight tolerances, and it reaches the first limit by 200 steps, since a tap that moves late
mends a breach which plain bisection would miss. For speed it gets plain bisection to 0.5%, and the quickest
of its settings that finds collapse within 1%. Reading the feeder is not timed.

IEEE 123 is overloaded as it comes, so there is no limit to search for. It is also taken without its ratings.
"""

import subprocess
import sys
from functools import partial
from itertools import product

import numpy as np

from benchmarks.harness import Comparison, timed
from tests.opendss_growth import Growing, without_ratings
from tests.public_feeders import feeder_path, public_feeder
from voltswarm import Grid, find_nose, headroom, load_grid
from voltswarm.scenarios.reader import bundled_scenarios

_BUSES = 12  # that the peer does of each feeder, evenly spread
_PEER_SETTINGS = list(product((1e-3, 1e-4), (15, 50, 200)))  # tolerance, and most iterations
_PEER_ACCURACY = 5e-3
_MEMORY = """
import resource, sys, voltswarm
grid = voltswarm.load_grid(sys.argv[1])
voltswarm.headroom(grid, buses=grid.bus_ids[:: int(sys.argv[2])])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _sample(rows: list[dict]) -> list[dict]:
    return [rows[place] for place in np.linspace(0, len(rows) - 1, _BUSES).round().astype(int)]


def _error(work: str, ours: list[float], peer: str, theirs: list[float], allowed: float) -> Comparison:
    errors = 100 * np.abs(np.divide(ours, theirs) - 1)
    note = f"the worst of {len(errors)} against {peer}; {np.count_nonzero(errors > allowed)} are over"
    return Comparison(work, errors.max(), "allowed", allowed, "%", 1, "at most", note)


def accuracy(title: str, grid: Grid) -> list[Comparison]:
    result = headroom(grid, contingencies=False)
    rows = [result.summary() | {"bus": None}, *_sample(result.buses)]
    peer = Growing(grid)
    collapses = [peer.choose(row["bus"], result.power_factor).collapse_kw(first_share=0.01) for row in rows]
    limits = [peer.choose(row["bus"], result.power_factor).limit_kw(row["limit_kw"] / 200.5) for row in rows]
    return [
        _error(f"kW to collapse, {title}", [row["collapse_kw"] for row in rows], "OpenDSS", collapses, 1),
        _error(f"kW to a limit, {title}", [row["limit_kw"] for row in rows], "OpenDSS", limits, 1),
    ]


def balanced(name: str) -> Comparison:
    grid = load_grid(name)
    result = headroom(grid, contingencies=False)
    kw = 1000 * grid.base_mva
    theirs = [(find_nose(grid).step - 1) * grid.load.real.sum() * kw]
    for row in result.buses:
        direction = np.zeros(grid.size, complex)
        direction[grid.index(row["bus"])] = -grid.load.sum() / grid.load.real.sum()
        theirs.append(find_nose(grid, direction).step * kw)
    ours = [result.collapse_kw, *(row["collapse_kw"] for row in result.buses)]
    return _error(f"kW to collapse, {name}", ours, "find_nose", theirs, 0.1)


def speed(title: str, grid: Grid) -> Comparison:
    headroom(grid, buses="none", contingencies=False)  # which loads the kernels
    ours, result = timed(partial(headroom, grid, contingencies=False))
    rows = _sample(result.buses)

    def bisect(peer: Growing) -> list[float]:
        found = []
        for row in rows:
            found.append(peer.choose(row["bus"], result.power_factor).collapse_kw(_PEER_ACCURACY))
            if not result.breaches:
                peer.choose(row["bus"], result.power_factor).limit_kw(found[-1] / 2, _PEER_ACCURACY)
        return found

    accurate = {}
    for settings in _PEER_SETTINGS:
        seconds, found = timed(partial(bisect, Growing(grid, *settings)))
        if np.allclose(found, [row["collapse_kw"] for row in rows], rtol=0.01):
            accurate[settings] = seconds
    tolerance, iterations = min(accurate, key=accurate.__getitem__)
    theirs = accurate[tolerance, iterations] * len(result.buses) / len(rows)
    note = f"the peer did {len(rows)} buses, with a tolerance of {tolerance:g} and {iterations} iterations"
    return Comparison(f"all buses, {title}", ours, "bisection in OpenDSS", theirs, "s", 10, note=note)


def memory(every: int = 1) -> Comparison:
    """Of a process of its own, which does one bus in `every`."""
    command = [sys.executable, "-c", _MEMORY, str(feeder_path("8500")), str(every)]
    kilobytes = int(subprocess.run(command, capture_output=True, check=True).stdout)
    return Comparison("memory, IEEE 8500", kilobytes / 1024, "budget", 2000, "MB", 1, "at most")


def measure() -> list[Comparison]:
    regulated = bundled_scenarios()["regulated-day"].with_name("regulated.dss")
    unrated = without_ratings(public_feeder("123Bus"))
    return [
        *accuracy("regulated feeder", load_grid(regulated)),
        *accuracy("IEEE 34", public_feeder("34Bus")),
        *accuracy("IEEE 123 without ratings", unrated),
        *map(balanced, ("case33bw", "case69", "case141")),
        speed("IEEE 123", public_feeder("123Bus")),
        speed("IEEE 123 without ratings", unrated),
        memory(),
    ]
