import json
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pytest
from dss import DSS
from made_grids import make_grid
from scipy.optimize import brentq
from three_phase_copy import three_phase_copy

import voltswarm
from voltswarm import assess, load_grid


def solved(net, multiple=1.0):
    net.load["scaling"] = multiple
    pandapower.runpp(net, tolerance_mva=1e-9, numba=False)
    return net


def first_limit(found):
    return found.first_limit_multiple, found.first_limit, found.first_limit_bus


def test_an_undervoltage_is_met_where_pandapower_meets_it(cli):
    net = pandapower.networks.case33bw()
    expected = brentq(lambda multiple: solved(net, multiple).res_bus.vm_pu.min() - 0.9, 1, 2, xtol=1e-7)
    found = json.loads(cli("assess", "case33bw", "--json").stdout)
    assert found["first_limit_multiple"] == pytest.approx(expected, rel=1e-4)
    assert (found["first_limit"], found["first_limit_bus"]) == ("undervoltage", 18)
    assert (found["limits"], found["breaches"], found["limits_no_load"]) == ("ok", [], "ok")
    for scale in (0.01, 2, 5):
        assert assess("case33bw", scale=scale).first_limit_multiple * scale == pytest.approx(expected, 1e-4)
    text = " ".join(cli("assess", "case33bw", "--scale", 2).stdout.split())
    assert "but with UNDERVOLTAGE" in text
    assert "BROKEN: undervoltage at bus 18 (0.808 p.u.)" in text


@pytest.mark.parametrize("lines", [[(0, 1, 0.1j)], [(1, 0, 0.1j)], [(0, 1, 0.2j), (1, 0, 0.2j)]])
def test_an_overload_is_judged_at_the_sending_end(lines):
    """A load P behind a reactance X takes the current S at 1 p.u., so S² = P² + (X S²)²."""
    grid = replace(make_grid(lines, [0, 1]), rating=np.full(len(lines), 2 / len(lines)))
    expected = pytest.approx(np.sqrt(4 - 0.4**2), rel=1e-5)
    assert first_limit(assess(grid)) == (expected, "overload", grid.bus_ids[1])
    assert [breach["kind"] for breach in assess(grid, scale=4.5).breaches] == ["undervoltage", "overload"]


def test_a_substation_outside_its_band_of_no_width_breaks_nothing():
    grid = make_grid([(0, 1, 0.1j)], [0, 1])
    grid = replace(grid, v_min=np.array([1.02, 0.0]), v_max=np.array([1.02, 1.1]))
    for scale in (1, 6):
        assert "collapses before" in assess(grid, scale=scale).reasons["first_limit"]
    assert (assess(grid).limits, assess(grid, scale=6).limits) == ("ok", "undervoltage")


def test_a_limit_that_is_broken_at_no_load():
    grid = replace(make_grid([(0, 1, 0.1)], [0, 1]), v_min=np.full(2, 0.8), v_max=np.full(2, 0.95))
    found = assess(grid)
    assert (found.limits, found.limits_no_load) == ("ok", "overvoltage")
    assert found.first_limit_multiple == pytest.approx(0.8 * 0.2 / 0.1, rel=1e-4)
    assert first_limit(assess(grid, scale=0.1)) == (0, "overvoltage", grid.bus_ids[1])


@pytest.mark.parametrize(("amperes", "kind"), [(1000, "undervoltage"), (100, "overload")])
def test_a_three_phase_limit_is_met_where_opendss_meets_it(amperes, kind, tmp_path):
    path = three_phase_copy(load_grid("case33bw"), tmp_path, zero_sequence=3, scale=0.5)
    edits = f"batchedit line..* normamps={amperes}\n"
    edits += "new load.one bus1=33.2 phases=1 kv=7.309 kw=150 kvar=50 vminpu=0 vlowpu=0 vmaxpu=9\n"
    path.write_text(path.read_text().replace("set voltagebases", f"{edits}set voltagebases"))
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Command = f'redirect "{path}"'
    circuit = engine.ActiveCircuit

    def room(multiple):
        engine.Text.Command = f"solve loadmult={multiple} tolerance=1e-10 maxiterations=200"
        most = max(circuit.ActiveCktElement.CurrentsMagAng[::2].max() for _ in circuit.Lines)
        return min(circuit.AllBusVmagPu.min() - 0.9, 1 - most / amperes)

    found = assess(path)
    assert found.first_limit_multiple == pytest.approx(brentq(room, 0.5, 2.5), rel=1e-4)
    assert (found.first_limit, found.first_limit_bus) == (kind, "2" if kind == "overload" else "33")


def test_every_analysis_takes_dependent_loads_at_the_power_that_they_draw(tmp_path):
    net = pandapower.networks.case33bw()
    net.load[[name for name in net.load if name.startswith("const_z")]] = 60.0
    path = tmp_path / "net.json"
    pandapower.to_json(net, path)
    solved(net, 1.5)
    assert assess(path, scale=1.5).vmin_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)
    results = [
        voltswarm.margin(path, scale=1.5),
        voltswarm.screen(path, scale=1.5, scenarios=2),
        voltswarm.distance(path, scale=1.5),
        voltswarm.boundary(path, "P:17", "P:32", scale=1.5, vmin=0.8, accuracy=0.01),
    ]
    for result in results:
        drawn = result.grid.load.real.sum() * result.grid.base_mva
        assert drawn == pytest.approx(net.res_load.p_mw.sum(), rel=1e-6)


@pytest.mark.parametrize("case", ["case33bw", "case30", "case24_ieee_rts"])
def test_the_limit_is_met_just_beyond_the_multiple(case):
    """On case24_ieee_rts generators sit at their upper limit of voltage all the while."""
    result = assess(case)
    multiple = result.first_limit_multiple
    assert assess(case, scale=multiple * (1 - 1e-6)).limits == "ok"
    assert assess(case, scale=multiple * (1 + 1e-6)).limits == result.first_limit
