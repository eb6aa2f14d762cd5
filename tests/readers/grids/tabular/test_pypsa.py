"""PyPSA 1.4.0 exported pypsa_village, a made-up grid. voltages.json has its `pf()` at the second snapshot."""

import cmath
import json
import math
import shutil
from pathlib import Path

import pytest

from voltswarm import InputError, load_grid, power_flow

VILLAGE = Path(__file__).with_name("pypsa_village")
FEEDER = {
    "buses": "name,v_nom\n1,11\n2,11\n3,11\n",
    "lines": "name,bus0,bus1,r,x\na,1,2,1.0,0.8\nb,2,3,1.5,1.0\n",
    "loads": "name,bus,p_set,q_set\nc,2,2.0,0.9\nd,3,3.0,1.5\n",
}


@pytest.fixture
def read(tmp_path):
    def load(**files):
        for name, text in (FEEDER | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return load_grid(tmp_path)

    return load


@pytest.mark.parametrize("file", ["", "buses.csv", "lines.csv"])
def test_voltages_equal_those_of_pypsa(file):
    grid = load_grid(VILLAGE / file)
    voltage = power_flow(grid).voltage
    for bus, (magnitude, degrees) in json.loads((VILLAGE / "voltages.json").read_text()).items():
        assert voltage[grid.index(bus)] == pytest.approx(
            cmath.rect(magnitude, math.radians(degrees)), abs=1e-8
        )
    assert "snapshot 2 of 3" in grid.notes[0]


def test_a_tap_on_the_far_side_of_a_pi_model(tmp_path):
    folder = shutil.copytree(VILLAGE, tmp_path / "village")
    (folder / "transformers.csv").write_text(
        "name,bus0,bus1,model,x,b,s_nom,tap_ratio,tap_side\na,grid,1,pi,0.1,-0.02,20,1.25,1\nb,3,low,t,0.04,0,1,1,0\n"
    )
    grid = load_grid(folder)
    own = 20 * (1 / 0.1j - 0.01j)
    expected = [own, -200 / 1j / 1.25, -200 / 1j / 1.25, own / 1.25**2]
    assert [part[-2] for part in grid.branch_admittances] == pytest.approx(expected)


def test_the_slack_is_marked_or_else_first(read):
    grid = read()
    assert abs(power_flow(grid).voltage[2]) == pytest.approx(0.880010, abs=1e-6)  # pandapower's
    assert "bus 1 is the slack" in grid.notes[0]
    grid = read(buses="name,v_nom,control\n3,11,PQ\n2,11,PQ\n1,11,Slack\n")
    assert (grid.slack.tolist(), grid.notes) == ([2], ())


def test_a_folder_that_was_edited_by_hand(read):
    grid = read(
        buses="name,v_nom,v_mag_pu_max\n1,11,inf\n2,11,1.05\n3,11,inf\n",
        loads="Loads in May\n\nName;Bus;P Set;Q Set\nc;2;2,0;0,9\nd;3;3,0;1,5\n",
    )
    assert grid.load.tolist() == [0, 2 + 0.9j, 3 + 1.5j]
    assert grid.v_max.tolist() == [1.1, 1.05, 1.1]


def test_a_standard_line_type(read):
    pytest.importorskip("pandapower")
    grid = read(
        lines="name,bus0,bus1,type,length\na,1,2,94-AL1/15-ST1A 10.0,2\nb,2,3,94-AL1/15-ST1A 10.0,1\n"
    )
    assert grid.impedance * 121 == pytest.approx([0.612 + 0.66j, 0.306 + 0.33j])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"loads": "name,bus,p_set\nc,2,NaN\nd,3,inf\n"}, "2 problems"),
        ({"loads": ""}, "loads.csv is empty"),
        ({"links": "name,bus0,bus1\nl,1,3\n"}, "links are not read"),
        ({"loads": "name,bus,p_set\nc,9,1\n"}, "loads.csv line 2: its bus is not in buses.csv"),
        ({"loads": "name,bus,p_set\nc,2,much\n"}, "loads.csv line 2, column 'p_set': 'much'"),
        ({"loads": "name,bus,P [kW]\nc,2,100\n"}, "must be 'p_set'"),
        (
            {"lines": "name,bus0,bus1,type,length\na,1,2,ours,1\nb,2,3,ours,1\n"},
            "'ours' is not in line_types",
        ),
        ({"lines": "name,bus0,bus1,r,x\na,1,2,1,1\n"}, "bus 3 is an island"),
        ({"transformers": "name,bus0,bus1,x\nt,1,2,0.1\n"}, "needs its s_nom"),
        ({"transformers": "name,bus0,bus1,type\nt,1,2,40 MVA 110/20 kV\n"}, "transformer_types.to_csv"),
    ],
)
def test_faults_name_their_cause(read, files, cause):
    with pytest.raises(InputError, match=cause):
        read(**files)
