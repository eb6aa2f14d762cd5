"""A run gives what OpenDSS's own daily or yearly solution gives. DRAWS=500 tries more scripts."""

import os
from datetime import datetime, timedelta

import numpy as np
import pytest
from drawn_scripts import draw, own_solution
from dss import DSSException
from plants import plant_of

from voltswarm.readers.grids.opendss.state import node_names


@pytest.mark.parametrize("seed", range(int(os.environ.get("DRAWS", "20"))))
def test_a_drawn_script_is_stepped_as_opendss_steps_it(seed, tmp_path):
    drawn = draw(seed)
    start = datetime(2023, 1, 1) + timedelta(days=drawn.day, hours=drawn.first_hour)
    plant, grid = plant_of(
        tmp_path,
        drawn.script.replace("set voltagebases", f"{drawn.protection}\nset voltagebases"),
        start=f"{start:%Y-%m-%d %H:%M}",
        sample_period=drawn.period_s,
        duration=drawn.samples * drawn.period_s,
        load={"profile": "grid"},
    )
    truths = list(plant.samples())
    assert all(truth.solvable for truth in truths)
    try:
        expected = own_solution(drawn, node_names(grid.bus_ids, grid.circuit))
    except DSSException as error:
        assert "Max Control Iterations" in str(error)
        pytest.skip("the drawn controls hunt, so OpenDSS itself has no solution")
    assert np.abs([truth.voltage for truth in truths]) == pytest.approx(expected, abs=1e-4)
