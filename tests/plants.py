"""Plants from a few lines of OpenDSS."""

from functools import cache
from pathlib import Path

from voltswarm.readers.grids.opendss.first_build import build_grid
from voltswarm.readers.grids.opendss.script import flatten
from voltswarm.scenarios.reader import load_scenario
from voltswarm.simulation.plan import make_plan

TWO_LINES = """\
new circuit.c bus1=a basekv=12.47 pu=1.0 r1=0.01 x1=0.05 r0=0.01 x0=0.05
new line.ab bus1=a bus2=b length=1 r1=1 x1=2 r0=2 x0=4 c1=0 c0=0
new line.bc bus1=b bus2=c length=1 r1=1 x1=2 r0=2 x0=4 c1=0 c0=0
{}
set voltagebases=[12.47]
calcvoltagebases
"""


def read(path):
    """In this process, which is quicker than the reader's own child."""
    return build_grid(flatten(path), str(path), "feeder", lambda place: None)


@cache
def regulated():
    return read(Path(load_scenario("regulated-day").grid))


def grid_of(folder, script):
    path = folder / "feeder.dss"
    path.write_text(script)
    return read(path)


def plant_of(folder, script, **keys):
    plan = make_plan({"grid": "feeder", "alarm": {"vsia_threshold": -1}} | keys, grid=grid_of(folder, script))
    return plan.plant(), plan.grid


def truths_of(folder, devices, hours=1, **keys):
    """An hourly run of two lines with these devices."""
    plant, _ = plant_of(folder, TWO_LINES.format(devices), duration=f"{hours}h", sample_period="1h", **keys)
    return list(plant.samples())
