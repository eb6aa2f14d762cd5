from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from made_grids import make_grid

from voltswarm import InputError
from voltswarm.readers.tables import injections
from voltswarm.readers.tables.injections import read_injections
from voltswarm.readers.tables.shear import read_shear

GRID = replace(
    make_grid([(0, 1, 0.1j), (1, 2, 0.1j)], [0, 0.1 + 0.05j, 0.2 + 0.1j], generation=[0, 0, 0.03]),
    base_mva=10.0,
    bus_ids=(1, 18, "Pump A"),
)
EXPECTED = [[0, -0.05 - 0.05j, -0.17 - 0.02j], [0, 0.15 - 0.05j, -0.17 + 0.04j]]


@pytest.fixture
def read(tmp_path):
    def call(text, grid=GRID, **options):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return read_injections(tmp_path / "in.csv", grid, **options)

    return call


@pytest.mark.parametrize(
    "text",
    [
        "scenario,P:18 [kW],Q:Pump A [kvar]\nnight,-500,-200\nnoon,1500,400\n",
        "Name;p18_mw;Pump A q_mvar\nnight;-0,5;-0,2\nnoon;1,5;0,4\n",
        "time,18 (pu),Q at bus pump a (p.u.)\nnight,-0.05,-0.02\nnoon,0.15,0.04\n",
        "case,load_18_p_kw,Qd Pump A [kvar]\nnight,500,200\nnoon,-1500,-400\n",
        "scenario,PV 18 [kW],dQ Pump A [kvar]\nnight,500,800\nnoon,2500,1400\n",
        "scenario,Pd18 [MW],Pg18 [MW],Pump A [Mvar]\nnight,0.5,0,-0.2\nnoon,0.5,2,0.4\n",
        "run,probability,18 [kW],Pump A [kvar]\nnight,0.9,-500,-200\nnoon,0.1,1500,400\n",
        "id,bus,p_mw,q_mvar\nnight,18,-0.5,-0.5\nnoon,18,1.5,-0.5\n"
        "night,Pump A,-1.7,-0.2\nnoon,Pump A,-1.7,0.4\n",
        "scenario,bus,p_mw,q_mvar\nnight,18,-0.5,-0.5\nnoon,18,1.5,-0.5\n"
        "night,Pump A,-1.7,-0.2\nnoon,pump a,-1.7,0.4\n",
    ],
)
def test_every_layout_gives_the_same_injections(read, text):
    found = read(text)
    assert found.values == pytest.approx(np.array(EXPECTED))
    assert found.labels == ("night", "noon")


def test_a_workbook_with_bare_bus_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["scenario", 18], [1, -500], [2, 1500]):
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    assert read_injections(tmp_path / "in.xlsx", GRID, unit="kW").values[:, 1].real == pytest.approx(
        [-0.05, 0.15]
    )


def test_generation_replaces_the_cases_and_pv_adds_to_it(read):
    assert read("bus,P gen [MW]\nPump A,1\n").values[0, 2].real == pytest.approx(-0.1)
    assert read("bus,PV [MW]\nPump A,1\n").values[0, 2].real == pytest.approx(-0.07)


def test_intervals_become_two_scenarios(read):
    found = read("bus,P min [MW],P max [MW],Q [Mvar]\n18,-2,1,0\n")
    assert found.values[:, 1] == pytest.approx([-0.2, 0.1])


def test_scenarios_that_list_different_buses_are_pointed_out(read):
    found = read("scenario,bus,P [MW]\na,18,-3\nb,Pump A,-4\n")
    assert found.values.real[:, 1:] == pytest.approx(np.array([[-0.3, -0.17], [-0.1, -0.4]]))
    assert "Not every scenario" in found.notes[0]


def test_merged_buses_add_up(read):
    found = read("P18 [MW],P19 [MW]\n-1,-2\n", replace(GRID, merged={"19": 18}))
    assert found.values[0, 1].real == pytest.approx(-0.3)
    assert "merged" in found.notes[0]


def test_positive_power_at_load_buses_is_pointed_out(read):
    assert "consumption" in read("bus,P [kW]\n18,500\n").notes[0]
    assert read("bus,P load [kW]\n18,500\n").notes == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P18,Q18\n1,2\n", "no unit is given for 'P18', 'Q18'.*--unit"),
        ("P18 [kW],P99 [kW]\n1,2\n", "'P99 .kW.' names no bus"),
        ("bus,P [kW]\n18,1\n99,2\n", "line 3.*has no bus '99'"),
        ("bus,P [kW]\n18,1\n18,2\n", "bus 18 is twice"),
        ("bus,P [kW],Q [kvar]\n18,1,2\n1,3,\n", "line 3.*empty"),
        ("bus,P [kW],S [kVA]\n18,1,2\n", "'S .kVA.' is not understood"),
        ("P18 [kW],P18 load [kW]\n1,2\n", "give the same power"),
        ("bus,P min [kW]\n18,1\n", "no column for the other end"),
        ("scenario,bus,P [kW]\na,18,1\n,1,2\n", "line 3: the scenario has no name"),
        ("bus,zone\n18,1\n", "no column holds a power"),
        ("bus,P load [kW],EV\n18,1,9000\n", "'EV' is not understood"),
        ("bus,P load [kW],cos phi\n18,1,0.5\n", "'cos phi' is not understood"),
        ("bus,type,P [kW]\nPump A,PV,1\n18,Load,4000\n", "line 3.*a positive P is generation"),
        ("P18 [kW]\n1\ninf\n2\n", "line 3.*inf"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=f"in.csv.*{message}"):
        read(text)


def test_too_many_scenarios_are_refused(read, monkeypatch):
    monkeypatch.setattr(injections, "MOST_ENTRIES", 6)
    with pytest.raises(InputError, match="the limit is 2"):
        read("P18 [kW]\n1\n2\n3\n")


def test_a_shearing_matrix_follows_the_buses_not_the_files_order(tmp_path):
    path = tmp_path / "shear.csv"
    path.write_text("bus,weight\nb,2\na,3\n")
    assert read_shear(path, ["a", "b"]).tolist() == [3, 2]
    path.write_text("bus,b,a\na,-1,4\nb,5,0\n")
    assert read_shear(path, ["a", "b"]).tolist() == [[4, -1], [0, 5]]
    path.write_text("bus,weight\nb,2\nc,3\n")
    with pytest.raises(InputError, match=r"(?s)bus c has a row but is no load bus.*bus a has no row"):
        read_shear(path, ["a", "b"])


@pytest.mark.parametrize("name", ["run", "day", "hour", "trial_no"])
def test_scenarios_at_different_buses_stay_apart(read, name):
    assert read(f"{name},bus,P [MW]\n1,18,-3\n2,Pump A,-4\n").labels == ("1", "2")
