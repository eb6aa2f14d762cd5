import os
from dataclasses import replace

import numpy as np
import pytest

from voltswarm import InputError, load_grid
from voltswarm.readers.grids.opendss import reader
from voltswarm.readers.grids.opendss.conversion import current_mismatch
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.script import flatten
from voltswarm.readers.grids.opendss.state import EngineState

SMALL = """\
New Circuit.small basekv=12.47 bus1=Head
New Line.main Head Far length=2 units=km
New Load.town bus1=Far kv=12.47 kw=900 kvar=300
"""
# It sets no voltage bases and never solves.
EVERYTHING = """\
New Circuit.all basekv=12.47 bus1=head
New Transformer.reg phases=1 buses=[head.1 r.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1 ppm=0
New RegControl.reg transformer=reg winding=2 vreg=124 ptratio=60
New Line.bypass phases=2 bus1=head.2.3 bus2=r.2.3 switch=yes
New Line.main r a length=3 units=km
New Line.spare head a length=5 units=km
Open Line.spare 2
New Line.tie head a switch=yes enabled=no
New Line.cut a island
Open Line.cut 1
New Load.dark bus1=island kw=10
New Capacitor.steps bus1=a kv=12.47 numsteps=2 kvar=[100 300] states=[1 0]
New Capacitor.off bus1=a kv=12.47 kvar=200 conn=delta states=[0]
New Reactor.shunt bus1=a kv=12.47 kvar=50
New Load.delta bus1=a conn=delta kv=12.47 kw=600 pf=0.9 model=2
New Load.open bus1=a.1.2.3 phases=2 conn=delta kv=12.47 kw=60
New Load.zip bus1=a conn=delta kv=12.47 kw=90 model=8 zipv=[.2 .3 .5 .2 .3 .5 .5]
New Generator.hydro bus1=a conn=delta kv=12.47 kw=120 pf=1
New PVSystem.roof bus1=a.2 phases=1 kv=7.2 kva=60 pmpp=50
New Storage.store bus1=a kv=12.47 kwrated=30 kva=30 kwhrated=100 state=discharging
New Transformer.pole phases=1 windings=3 buses=[a.1 s.1.0 s.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
New Load.stove bus1=s.1.2 phases=1 kv=.24 kw=8
New Transformer.four buses=[a n.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] kvas=[300 300]
New Reactor.earth phases=1 bus1=n.4 r=5 x=0
New Load.shop bus1=n.1.4 phases=1 kv=.277 kw=20
New Transformer.dd buses=[a d] conns=[delta delta] kvs=[12.47 4.16] kvas=[300 300]
New Load.pump bus1=d.1.2 phases=1 conn=delta kv=4.16 kw=40
New Transformer.ow1 phases=1 buses=[a.1 o.1.2] kvs=[7.2 4.16] kvas=[100 100]
New Transformer.ow2 phases=1 buses=[a.2 o.2.3] kvs=[7.2 4.16] kvas=[100 100]
New Load.mill bus1=o conn=delta kv=4.16 kw=50
"""


def master(folder, text):
    path = folder / "Master.dss"
    path.write_text(text)
    return path


def commands(path):
    return [command.text for command in flatten(path).commands]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return load_grid(master(tmp_path_factory.mktemp("all"), EVERYTHING))


@pytest.mark.parametrize(("encoding", "noted"), [("utf-8", False), ("utf-16", False), ("cp1252", True)])
def test_a_guessed_code_page_is_noted(tmp_path, encoding, noted):
    path = tmp_path / "Master.dss"
    path.write_text(SMALL.replace("Far", "mühle"), encoding)
    assert any("mühle" in command for command in commands(path))
    assert any("Windows-1252: Master.dss" in note for note in flatten(path).notes) == noted


def test_every_kind_of_element_is_read(everything):
    circuit = everything.circuit
    setting = dict(zip((each.name for each in circuit.elements), circuit.settings, strict=True))
    assert {each.name for each in circuit.elements if not each.closed} == {"line.spare", "line.tie"}
    assert (setting["capacitor.steps"], setting["capacitor.off"]) == (0.5, 0)
    assert circuit.generation.sum().real == pytest.approx(0.2, abs=1e-3)
    assert "island" not in everything.bus_ids
    assert "island.1" in " ".join(everything.notes)
    assert everything.base_kv[everything.bus_ids.index("s")] == pytest.approx(0.208, abs=1e-3)


def test_splitting_delta_loads_changes_no_voltage(everything):
    whole = build_engine(EVERYTHING + "set tolerance=1e-8 maxiterations=100\nsolve").ActiveCircuit
    split = build_engine(everything.circuit.script).ActiveCircuit
    assert split.TotalPower == pytest.approx(whole.TotalPower, rel=1e-7)


def test_the_circuit_holds_at_other_taps_and_steps(everything):
    changes = "set controlmode=off\ntransformer.reg.wdg=2 tap=0.93\ncapacitor.steps.states=[1 1]\n"
    engine = build_engine(f"{everything.circuit.script}\n{changes}capacitor.off.states=[1]\nsolve")
    state = EngineState(engine, everything)
    load, generation = state.powers()
    moved = replace(everything.circuit, settings=state.settings(), load=load, generation=generation)
    assert sorted(moved.settings[moved.controls]) == [0.93, 1, 1]
    assert current_mismatch(moved, state.voltage()).max() < 1e-6


def test_a_run_script_from_windows_loads_and_leaves_nothing(tmp_path):
    (tmp_path / "Model").mkdir()
    shape = "New Loadshape.day npts=24 interval=1 csvfile=DAY.CSV action=dblsave\n"
    (tmp_path / "Model" / "Feeder.DSS").write_text(f"! Größe\n{SMALL}{shape}", "utf-16", newline="\r\n")
    (tmp_path / "Model" / "day.csv").write_text("0.5\n1\n")
    (tmp_path / "Model" / "xy.csv").write_text("FAR, 3, 4\n")
    path = master(
        tmp_path, "Compile (model\\feeder.dss)\nsolve\nBusCoords XY.csv\nsh voltages\nexport y\nsave circuit"
    )
    before = sorted(tmp_path.rglob("*")), os.getcwd()
    grid = load_grid(path)
    assert (sorted(tmp_path.rglob("*")), os.getcwd()) == before
    assert "show (Master.dss, line 4)" in grid.notes[0]
    assert grid.circuit.coordinates[grid.bus_ids.index("far")].tolist() == [3, 4]
    shapes = build_engine(grid.circuit.script).ActiveCircuit.LoadShapes
    shapes.Name = "day"
    assert np.array_equal(shapes.Pmult, [0.5, 1])


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ("DOScmd echo hello", []),
        ("set editor=notepad recorder=yes demand=true", []),
        ("solve mode=yearly number=8760", ["solve"]),
        ("New Generator.g userm=model.dll debugtrace=yes kw=5", ["new generator.g kw=5"]),
        ("New Monitor.m line.main 1 0 save", ["new monitor.m element=line.main terminal=1 mode=0"]),
        ("var @p=7\nLoad.town.kw=@p", ["edit load.town kw=7"]),
        ("/* show\nplot */\n~kw=3 ! more", ["edit load.town kw=3"]),
    ],
)
def test_only_the_model_is_passed_on(tmp_path, line, kept):
    assert commands(master(tmp_path, SMALL + line))[3:] == kept


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Redirect master.DSS", "redirects to itself"),
        ("Redirect gone.dss", "no such file"),
        ("New Lode.x", "did you mean 'load'"),
        ("New Load.x kilowatts=3", "no property 'kilowatts'"),
        ("New Line.x Far End linecode=unknown", "unknown"),
    ],
)
def test_errors_name_file_and_line(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"Master.dss, line 4: .*{cause}"):
        load_grid(master(tmp_path, SMALL + line))


def test_the_engine_is_stopped_at_the_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "TIME_LIMIT_S", 0.001)
    with pytest.raises(InputError, match="ran past the limit"):
        load_grid(master(tmp_path, SMALL))
