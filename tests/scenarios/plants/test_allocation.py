"""A profile that was measured at the feeder's head."""

import numpy as np
import pytest
from plants import TWO_LINES, plant_of, regulated

from voltswarm import load_grid, load_scenario
from voltswarm.grid.errors import InputError
from voltswarm.inspection.scenario_view import describe_run
from voltswarm.scenarios.plants.allocation import UNMATCHED
from voltswarm.simulation.plan import make_plan


@pytest.fixture
def at_head(tmp_path):
    def keys(kw, kvar=None, **load):
        columns = {"time": [f"{hour}:00" for hour in range(11, 11 + len(kw))], "P [kW]": kw, "Q [kvar]": kvar}
        rows = zip(*([name, *values] for name, values in columns.items() if values is not None), strict=True)
        path = tmp_path / "head.csv"
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
        load |= {"profile": {"file": str(path)}, "measured_at": "head"}
        return {"duration": f"{len(kw)}h", "sample_period": "1h", "load": load}

    return keys


def head_kva(plant, truth, base_mva):
    """By the substation's own meter."""
    [reading] = plant.read(truth, [0])
    flows = [flow for line in reading.lines.values() for flow in (line.phases or {0: line}).values()]
    return 1000 * base_mva * sum(complex(flow.p, flow.q) for flow in flows)


@pytest.mark.parametrize("with_kvar", [False, True])
@pytest.mark.parametrize(
    ("grid", "bus", "kw", "kvar"),
    [
        ("case33bw", 18, [3000, 900, 17000], [1500, 0, 11500]),
        ("regulated", "m4", [2500, 900, 4500], [400, 0, 1500]),
    ],
)
def test_the_heads_flow_is_the_profiles(at_head, grid, bus, kw, kvar, with_kvar):
    keys = at_head(kw, kvar if with_kvar else None, unevenness=0.1)
    plan = make_plan(
        {"grid": grid, "pv": {"buses": bus, "peak_kw": 500}} | keys,
        grid=regulated() if grid == "regulated" else None,
    )
    plant = plan.plant()
    flows = np.array([head_kva(plant, truth, plan.grid.base_mva) for truth in plant.samples()])
    assert flows.real == pytest.approx(kw, abs=0.5)
    if with_kvar:
        assert flows.imag == pytest.approx(kvar, abs=0.5)
    assert UNMATCHED not in plant.notes


def test_the_grids_own_flow_gives_its_own_load(at_head):
    # The losses of this case are known to be 202.7 kW and 135.1 kvar.
    [truth, _] = make_plan({"grid": "case33bw"} | at_head([3917.7] * 2, [2435.1] * 2)).plant().samples()
    assert truth.load_mw == pytest.approx(3.715, abs=2e-4)
    assert truth.magnitudes.min() == pytest.approx(0.9131, abs=1e-4)


@pytest.mark.parametrize("three_phase", [False, True])
def test_steps_come_on_top(at_head, tmp_path, three_phase):
    keys = at_head([3000] * 3, step={"at": "1h", "until": "2h", "factor": 1.5})
    plant = make_plan({"grid": "case33bw"} | keys).plant()
    if three_phase:
        plant, _ = plant_of(
            tmp_path, TWO_LINES.format("new load.l bus1=c kv=12.47 kw=2000 vminpu=0.5"), **keys
        )
    before, during, after = (truth.load_mw for truth in plant.samples())
    assert 2.5 < before < 2.95
    assert [during, after] == pytest.approx([1.5 * before, before], rel=1e-4)


def test_a_flow_that_the_feeder_cannot_take_is_a_collapse(at_head):
    plant = make_plan({"grid": "case33bw"} | at_head([3000, 30000, 3000])).plant()
    assert [truth.solvable for truth in plant.samples()] == [True, False, True]
    assert UNMATCHED in plant.notes


def test_inspect_shows_the_measured_flow(at_head):
    scenario = load_scenario({"grid": "case33bw"} | at_head([3000, 2000], scale=2))
    assert describe_run(scenario, load_grid("case33bw"))["load_mw"] == pytest.approx([6, 4])


def test_a_profile_that_is_no_flow_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a profile file"):
        make_plan({"grid": "case33bw", "load": {"profile": "residential", "measured_at": "head"}})
    path = tmp_path / "shares.csv"
    path.write_text("time,share\n00:00,0.5\n12:00,0.6\n")
    with pytest.raises(InputError, match="column of kW or MW"):
        make_plan(
            {"grid": "case33bw", "load": {"profile": {"file": str(path)}, "measured_at": "head"}}
        ).plant()
