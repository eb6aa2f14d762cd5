"""Check the readers on SimBench, which is too large for the test suite.

pip install simbench
python -m benchmarks.check_simbench [CODE…]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandapower
import simbench
from pandapower.timeseries import OutputWriter, run_timeseries

from tests.pandapower_reference import voltage_error
from voltswarm import Grid, load_grid, load_scenario
from voltswarm.grid.feeder import feeder_of, is_radial
from voltswarm.readers.profiles.reader import read_profile
from voltswarm.scenarios.plants.balanced import BalancedPlant

CODES = ("1-MV-rural--0-sw", "1-MV-urban--2-sw", "1-LV-rural1--2-sw", "1-LV-semiurb4--0-no_sw")
TOLERANCE = 1e-6


def grid_matches(code: str, folder: Path) -> bool:
    net = simbench.get_simbench_net(code)
    pandapower.to_json(net, str(folder / f"{code}.json"))
    grid = load_grid(folder / f"{code}.json")
    error = max(voltage_error(net, grid), voltage_error(net, load_grid(net)))
    shape = f"radial with {len(feeder_of(grid).lines)} lines" if is_radial(grid) else "meshed"
    print(f"{code}: {grid.size} buses, {shape}, voltages within {error:.0e} p.u. of pandapower's")
    return error < TOLERANCE and (not is_radial(grid) or day_matches(net, grid))


def day_matches(net: pandapower.pandapowerNet, grid: Grid) -> bool:
    """A summer day on the grid's own profiles, against pandapower's time series."""
    keys = {"start": "2016-06-21", "sample_period": "15min", "load": {"profile": "grid"}}
    plant = BalancedPlant(load_scenario({"grid": grid.name, **keys}), feeder_of(grid))
    ours = np.array([truth.magnitudes for truth in plant.samples()])
    first = net.profiles["load"].time.tolist().index("21.06.2016 00:00")
    simbench.apply_const_controllers(net, simbench.get_absolute_values(net, True))
    writer = OutputWriter(net, output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, range(first, first + len(ours)), verbose=False, numba=False, recycle=False)
    theirs = writer.output["res_bus.vm_pu"].dropna(axis=1)
    error = np.abs(ours[:, [grid.index(bus) for bus in theirs.columns]] - theirs.to_numpy()).max()
    print(f"  21 June on its own profiles: within {error:.0e} p.u. of pandapower's time series")
    return error < TOLERANCE


def profile_is_regular() -> bool:
    """The year has both clock changes and no zone, yet every step is a quarter of an hour."""
    path = min(Path(simbench.__file__).parent.glob("networks/*/RESProfile.csv"))
    profile = read_profile(path)
    steps = np.unique(np.diff(profile.times_s)).tolist()
    print(f"{path.name}: {len(profile.times_s)} rows of {len(profile.columns)} columns, steps of {steps} s")
    return steps == [900] and len(profile.times_s) == 366 * 96


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        passed = [grid_matches(code, Path(scratch)) for code in sys.argv[1:] or CODES]
    sys.exit(0 if all([*passed, profile_is_regular()]) else 1)
