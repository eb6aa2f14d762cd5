"""Feeders that are out of the ordinary, against OpenDSS's own solution of the same text."""

import numpy as np
import pytest

from voltswarm import InputError, assess, load_grid
from voltswarm.grid.feeder import feeder_of
from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.readers.grids.opendss.engine import build_engine
from voltswarm.readers.grids.opendss.first_build import build_grid
from voltswarm.readers.grids.opendss.script import flatten
from voltswarm.readers.grids.opendss.state import EngineState, node_names
from voltswarm.scenarios.connections import prepared
from voltswarm.scenarios.plants.three_phase.plant import ThreePhasePlant
from voltswarm.scenarios.reader import load_scenario

FEEDER = """\
new circuit.c bus1=a basekv=12.47 r1=0.01 x1=0.05 r0=0.01 x0=0.05
new line.ab a b length=1 r1=1 x1=2 r0=2 x0=4 c1=0 c0=0
{}
set voltagebases=[12.47 4.16 0.48]
calcvoltagebases
"""
TOWN = "new load.town bus1=b kv=12.47 kw=900 vminpu=0.5\n"
DELTA = "new transformer.t buses=[b d] conns=[delta delta] kvs=[12.47 0.48] kvas=[1000 1000] xhl=5\n"
AUTO = "new autotrans.t buses=[b d] conns=[s w] kvs=[12.47 4.16] kvas=[5000 5000] xhx=5\n"
EAST = """new vsource.east bus1=e basekv=12.47 pu=1.02 r1=0 x1=1e-4 r0=0 x0=1e-4
new line.ef e f length=1 r1=3 x1=4 r0=3 x0=4 c1=0 c0=0
new load.hill bus1=f kv=12.47 kw=6000 pf=1 vminpu=0.5
"""
SERVICE = """\
new transformer.pole phases=1 windings=3 buses=[b.1 s.1.0 s.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
new line.drop phases=2 bus1=s.1.2 bus2=house.1.2 r1=0.4 x1=0.1 r0=0.6 x0=0.3 length=0.03
new load.lamp phases=1 bus1=house.1 kv=0.12 kw=4
new load.stove phases=1 bus1=house.1.2 kv=0.24 kw=3
"""
STAR = "new load.m phases=1 bus1=b.1.4 kv=7.2 kw=100\nnew load.l bus1=b.1.2.3.4 kv=12.47 kw=900"
EXACT = {
    "no load": "",
    "only a generator": "new generator.g bus1=b kv=12.47 kw=500",
    "second source apart": TOWN + EAST,
    "second source behind an open tie": TOWN + EAST + "new line.tie b f switch=yes\nopen line.tie 1",
    "second source in parallel": TOWN + EAST + "new line.tie b f r1=1 x1=1 length=1",
    "second source of one phase": TOWN
    + "new vsource.v phases=1 bus1=e.2 basekv=7.2\nnew line.l phases=1 bus1=e.2 bus2=f.2\n"
    + "new load.f phases=1 bus1=f.2 kv=7.2 kw=300",
    "autotransformer": AUTO + "new load.l bus1=d kv=4.16 kw=500\nnew load.m phases=1 bus1=d.2 kv=2.4 kw=90",
    "autotransformer with a tertiary": "new autotrans.t windings=3 buses=[b d e] conns=[s w d] "
    "kvs=[12.47 4.16 0.48] kvas=[5000 5000 1000]\nnew load.l bus1=d kv=4.16 kw=500",
    "autotransformer of one phase": "new autotrans.t phases=1 buses=[b.2 d.2] conns=[s w] kvs=[7.2 2.4] "
    "kvas=[900 900]\nnew load.l phases=1 bus1=d.2 kv=2.4 kw=200",
    "regulated autotransformer": AUTO
    + "new load.l bus1=d kv=4.16 kw=2000\nnew regcontrol.r transformer=t winding=2 vreg=122 ptratio=20",
    "neutral through a reactor": STAR + "\nnew reactor.n phases=1 bus1=b.4 r=10 x=2",
    "solid neutral": "new load.l phases=1 bus1=b.1.4 kv=7.2 kw=300 rneut=0",
    "floating neutral": "new load.l bus1=b.1.2.3.4 kv=12.47 kw=1000 kvar=400",
    "wye load behind a grounding transformer": DELTA
    + "new transformer.g buses=[d x] conns=[wye delta] kvs=[.48 .48] kvas=[500 500] xhl=3\n"
    + "new load.l phases=1 bus1=d.1 kv=0.277 kw=30",
    "admittances": TOWN + "new generator.g bus1=b kv=12.47 kw=200\nset loadmodel=admittance loadmult=3",
    "variables": 'var @kv=12.47 @n=l @b=b @ln="@kv 3 sqrt /" @w=100\nvar @copy=@w\nvar @w=7\n'
    "new load.@n phases=1 bus1=@b.2 kv=@ln kw=5\nedit load.@n kw=(@copy @w +)\n"
    "new transformer.t buses=[@b d] kvs=[@kv 0.48]",
    "duplicates": "set allowduplicates=yes\nnew load.l bus1=b kw=100\nnew load.l bus1=b\n~ kw=300",
    "a class set aside": TOWN + "set class=line\n~ kw=400",
    "quotes in names": 'new linecode.3/4" r1=1 x1=1\nnew line.l b "c d" linecode=3/4"\n'
    "new load.l bus1='c d' conn=delta kw=100",
}


def read(folder, text):
    """In this process, which is quicker than the reader's own child."""
    (folder / "master.dss").write_text(text)
    return build_grid(flatten(folder / "master.dss"), "master.dss", "feeder", lambda place: None)


def own_solution(text, tolerance=1e-7):
    feeder = build_engine(f"{text}\nset tolerance={tolerance} maxiterations=500\nsolve").ActiveCircuit
    assert feeder.Solution.Converged
    return dict(zip(feeder.AllNodeNames, feeder.AllBusVolts.view(complex), strict=True))


def volts(grid, voltage):
    base = grid.base_kv[grid.circuit.node_bus] * 1000 / np.sqrt(3)
    return dict(zip(node_names(grid.bus_ids, grid.circuit), voltage * base, strict=True))


def first_sample(grid):
    scenario = load_scenario({"grid": "case33bw", "duration": "1h", "sample_period": "1h"})
    return next(ThreePhasePlant(scenario, feeder_of(prepared(scenario, grid))).samples())


def states(grid):
    """What an assessment and a run make of it."""
    found = assess(grid)
    sample = first_sample(grid)
    assert not found.collapsed
    assert sample.solvable
    assert sample.loading == pytest.approx(1 / (found.loadability or np.inf), rel=1e-3)
    return volts(grid, found.flow.voltage), volts(grid, sample.voltage)


@pytest.mark.parametrize("name", EXACT)
def test_assessment_and_run_have_the_voltages_of_opendss(tmp_path, name):
    text = FEEDER.format(EXACT[name])
    expected = own_solution(text)
    if name == "floating neutral":
        del expected["b.4"]
    for state in states(read(tmp_path, text)):
        assert state == pytest.approx(expected, rel=2e-5, abs=1e-3)


def test_a_loads_neutral_impedance_is_a_reactor(tmp_path):
    """OpenDSS itself iterates the current through that impedance away."""
    expected = own_solution(FEEDER.format(EXACT["neutral through a reactor"]))
    for state in states(read(tmp_path, FEEDER.format(f"{STAR} rneut=10 xneut=2"))):
        assert state == pytest.approx(expected, rel=2e-5)


def test_the_circuit_follows_an_autotransformers_tap(tmp_path):
    grid = read(tmp_path, FEEDER.format(EXACT["regulated autotransformer"]))
    engine = build_engine(f"{grid.circuit.script}\nset controlmode=off\nautotrans.t.wdg=2 tap=0.92\nsolve")
    state = EngineState(engine, grid)
    load, _ = state.powers()
    assert solve_flow(grid.circuit, load, state.settings()) == pytest.approx(state.voltage(), rel=1e-5)


def test_the_weaker_of_two_feeders_sets_the_loading(tmp_path):
    found = assess(read(tmp_path, FEEDER.format(TOWN + EAST)))
    assert found.weakest_bus == "f"
    assert 1 / found.loadability == pytest.approx(2 * (5 + 3) * 6 / (1.02 * 12.47) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    "device",
    [
        "load.shop bus1=d kv=0.48 kw=300",
        "load.shop bus1=d.1.2.3.4 kv=0.48 kw=300 model=2",
        "pvsystem.roof bus1=d kv=0.48 kva=300 pmpp=250",
        "generator.set bus1=d kv=0.48 kw=200",
    ],
)
def test_a_wye_device_with_no_ground_is_taken_between_its_phases(tmp_path, device):
    text = FEEDER.format(f"{DELTA}new load.lights bus1=d.1.2 phases=1 kv=0.48 kw=20\nnew {device}")
    grid = read(tmp_path, text)
    assert f"star point to ground: {device.split()[0]}" in grid.notes[-1]
    expected = own_solution(text, 1e-4)
    for state in states(grid):
        for one, other in [("d.1", "d.2"), ("d.2", "d.3"), ("d.3", "d.1")]:
            assert state[one] - state[other] == pytest.approx(expected[one] - expected[other], rel=3e-3)


def test_a_feeder_that_rounding_keeps_from_a_tight_tolerance(tmp_path):
    breaker = "new line.breaker d unit r1=1e-3 r0=1e-3 x1=1e-3 x0=1e-3 c1=0 c0=0 length=0.001\n"
    farm = "new load.farm phases=1 bus1=b.2 kv=7.2 kw=310\n"
    text = FEEDER.format(
        TOWN + farm + DELTA + breaker + "new generator.set bus1=unit conn=delta kv=0.48 kw=100"
    )
    expected = own_solution(text, 1e-4)
    for state in states(read(tmp_path, text)):
        assert state["b.2"] == pytest.approx(expected["b.2"], rel=1e-4)


@pytest.mark.parametrize("bases", ["12.47 0.24", "12.47", "7.2 0.12", "12.47 0.208"])
def test_a_base_that_fits_nothing_gives_way_to_the_rating(tmp_path, bases):
    text = FEEDER.format(SERVICE).replace("12.47 4.16 0.48", bases)
    grid = read(tmp_path, text)
    lowest = abs(own_solution(text)["house.1"]) / 120
    assert assess(grid).vmin_pu == pytest.approx(lowest, rel=1e-3)
    assert np.nanmin(first_sample(grid).magnitudes) == pytest.approx(lowest, rel=1e-3)
    assert any("fits nothing" in note for note in grid.notes) == (bases != "12.47 0.208")


def test_a_winding_too_low_for_its_loads_is_an_undervoltage(tmp_path):
    lines = "new transformer.t buses=[b d] kvs=[12.47 0.4] kvas=[500 500]\nnew load.l bus1=d kv=0.48 kw=1"
    assert assess(read(tmp_path, FEEDER.format(lines))).vmin_pu == pytest.approx(0.4 / 0.48, rel=1e-3)


def test_a_late_base_frequency_holds_for_the_whole_feeder(tmp_path):
    cable = "new line.cable b c c1=300 length=20\nnew load.l bus1=c kw=100\n"
    expected = own_solution("set defaultbasefrequency=50\n" + FEEDER.format(cable))
    for state in states(read(tmp_path, FEEDER.format(cable + "set defaultbasefrequency=50"))):
        assert state == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (TOWN + "set cktmodel=positive", "positive-sequence"),
        (TOWN + "solve\nmakeposseq", "positive-sequence"),
        (TOWN + "set frequency=50", "frequency of 60 Hz is not the solution's 50 Hz"),
        (TOWN + "vsource.source.pu=0", "no source gives a voltage"),
        (TOWN + "disable vsource.source", "no source gives a voltage"),
        (DELTA + "new load.one phases=1 bus1=d.1 kv=0.277 kw=9", "load.one back to the source"),
        ("".join(f"new load.p{k} phases=1 bus1=b.{k}.4 kv=7.2\n" for k in "123"), "load.p1, load.p2"),
        (
            "new storage.s bus1=x state=discharging controlmode=gfm\nnew load.l bus1=x kw=9",
            "load.l draws power",
        ),
        ("new line.l b c\nopen line.l 1 2\nnew load.l bus1=c kw=150", "load.l back to the source"),
        ("edit load.@nothing kw=1", "the variable @nothing has no value"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, FEEDER.format(lines))


def test_a_master_may_be_named_txt(tmp_path):
    (tmp_path / "Master.txt").write_text("! Saved by Notepad\n" + FEEDER.format(TOWN), "utf-16")
    assert load_grid(tmp_path / "Master.txt").load.sum().real == pytest.approx(0.9)


@pytest.mark.parametrize(
    "shape",
    [
        "npts=9\n~ mult=(file=day.csv)",
        "npts=9 pmult=(file=day.csv, col=2)",
        "npts=(3 3 *) csvfile=day.csv",
        "npts=9 pqcsvfile=day.csv",
        "npts=9 interval=0 csvfile=day.csv",
        "npts=2 mult=(file=day.csv) qmult=(file=day.csv col=2)",
        "npts=4 mult=[1 2]",
    ],
)
def test_a_shape_has_the_points_that_opendss_gives_it(tmp_path, shape):
    (tmp_path / "day.csv").write_text("1,0.4\n2,0.5\n3,0.6\n")
    text = FEEDER.format(f"{TOWN}new loadshape.s {shape}")
    found = []
    for script in (f'set datapath="{tmp_path}"\n{text}', read(tmp_path, text).circuit.script):
        shapes = build_engine(script).ActiveCircuit.LoadShapes
        shapes.Name = "s"
        found.append([shapes.Pmult.tolist(), shapes.Qmult.tolist(), shapes.TimeArray.tolist()])
    assert found[1] == found[0]


def test_a_file_that_many_shapes_share_counts_once(tmp_path):
    (tmp_path / "year.csv").write_text(f"0.5{' ' * 2000}\n" * 1000)
    shapes = "".join(f"new loadshape.s{number} npts=1000 mult=(file=year.csv)\n" for number in range(60))
    script = read(tmp_path, FEEDER.format(TOWN + shapes)).circuit.script
    assert len(script) < 10_000
    shapes = build_engine(script).ActiveCircuit.LoadShapes
    shapes.Name = "s59"
    assert shapes.Pmult.tolist() == [0.5] * 1000
