"""The scenario is laid on top of an OpenDSS file, whose own definitions keep their meaning."""

import gc

import numpy as np
import pytest
from dss import IDSS
from plants import TWO_LINES, grid_of, plant_of, truths_of

from voltswarm.grid.three_phase.flow import solve_flow
from voltswarm.grid.three_phase.nose import find_fold
from voltswarm.simulation.plan import make_plan

LOAD = "new load.l bus1=c kv=12.47 kw=1000 kvar=400 vminpu=0.5\n"
DAY = "new loadshape.d npts=4 interval=1 mult=[1 0.5 0.25 0.75]\n"
OWN_SHAPES = {"profile": "grid"}


def each(truths, field):
    return [getattr(truth, field) for truth in truths]


def port_kw(truths):
    return [1000 * truth.demand.real.sum() for truth in truths]


def test_engines_do_not_pile_up(tmp_path):
    def engines():
        gc.collect()
        return sum(isinstance(each, IDSS) for each in gc.get_objects())

    keys = {"duration": "2h", "sample_period": "1h", "load": {"model": "constant-power", "ramp_to": 50}}
    plan = make_plan({"grid": "feeder"} | keys, grid=grid_of(tmp_path, TWO_LINES.format(LOAD)))

    def run():
        assert each(plan.plant().samples(), "solvable") == [True, False]

    run()
    before = engines()
    for _ in range(5):
        run()
    assert engines() == before


def test_an_engine_that_serves_again_forgets_its_last_feeder(tmp_path):
    cable = LOAD + "new line.cd bus1=c bus2=d c1=9000 c0=9000\n"
    first = truths_of(tmp_path, cable)[0].voltage
    list(
        plant_of(tmp_path, "set defaultbasefrequency=50\n" + TWO_LINES.format(cable), duration=1)[0].samples()
    )
    gc.collect()
    assert truths_of(tmp_path, cable)[0].voltage == pytest.approx(first, abs=1e-9)


@pytest.mark.parametrize("shape", ["mult=[1 0.9]", f"mult=[7.19956 {0.9 * 7.19956}] useactual=yes"])
def test_the_loading_follows_the_sources_voltage_also_into_collapse(tmp_path, shape):
    devices = f"new loadshape.v npts=2 interval=1 {shape}\nedit vsource.source daily=v\n{LOAD}"
    limit = find_fold(grid_of(tmp_path, TWO_LINES.format(devices)).circuit).multiple
    for loading in (0.5, 0.95):
        load = OWN_SHAPES | {"model": "constant-power", "scale": loading * limit}
        truths = truths_of(tmp_path, devices, hours=2, start="01:00", load=load)
        assert each(truths, "loading") == pytest.approx([loading, loading / 0.9**2], rel=1e-4)
    assert each(truths, "solvable") == [True, False]


def test_a_yearly_shape_plays_the_date(tmp_path):
    days = " ".join(str(day / 1000) for day in range(1, 366))
    devices = f"new loadshape.y npts=365 interval=24 mult=[{days}]\n{LOAD}~ yearly=y"
    [truth] = truths_of(tmp_path, devices, start="2023-07-14 01:00", load=OWN_SHAPES)
    assert truth.load_mw == pytest.approx(0.194)


@pytest.mark.parametrize("protection", ["fuse.f ratedcurrent=1", "recloser.f phasetrip=1"])
def test_protection_does_not_act(tmp_path, protection):
    step = {"step": {"at": "1h", "factor": 3}}
    truths = truths_of(tmp_path, f"{LOAD}new {protection} monitoredobj=line.bc\nsolve", hours=2, load=step)
    assert each(truths, "load_mw") == pytest.approx([1, 3])


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize("reactive", ["", "qmult=[100 200]"])
def test_a_shape_in_kw_is_scaled_by_the_scenario_and_not_by_loadmult(tmp_path, connection, reactive):
    devices = (
        f"new loadshape.kw npts=2 interval=1 mult=[300 600] {reactive} useactual=yes\n"
        f"new load.l bus1=c kv=12.47 pf={3 / np.sqrt(10)} conn={connection} daily=kw\nset loadmult=0.5"
    )
    load = OWN_SHAPES | {"scale": 0.5, "step": {"at": "1h", "factor": 4, "phase": 1}}
    truths = truths_of(tmp_path, devices, hours=2, start="01:00", load=load)
    assert [truth.demand.sum() for truth in truths] == pytest.approx([0.15 + 0.05j, 0.6 + 0.2j], rel=1e-5)


@pytest.mark.parametrize(("status", "load_mw"), [("variable", 0.5), ("exempt", 1), ("fixed", 2)])
def test_the_scale_multiplies_a_load_of_any_status(tmp_path, status, load_mw):
    devices = f"{DAY}{LOAD}~ daily=d status={status}\nset loadmult=0.5"
    [truth] = truths_of(tmp_path, devices, start="02:00", load=OWN_SHAPES | {"scale": 2})
    assert truth.load_mw == pytest.approx(load_mw, rel=1e-5)


@pytest.mark.parametrize("setting", ["year=10", "loadmult=0.5", "loadmodel=admittance"])
def test_the_files_settings_spare_the_scenarios_pv(tmp_path, setting):
    [truth] = truths_of(
        tmp_path, f"{LOAD}set {setting}", start="13:00", pv={"buses": "b", "peak_kw": 600, "phase": 1}
    )
    assert truth.demand[-1] == pytest.approx(-0.6, rel=1e-5)


def test_admittance_loads_follow_the_scenario(tmp_path):
    step = {"step": {"at": "1h", "factor": 3}}
    ours = truths_of(tmp_path, f"{LOAD}set loadmodel=admittance", hours=2, load=step)
    for truth, rated_mw in zip(ours, (1, 3), strict=True):
        assert truth.load_mw == pytest.approx(rated_mw * truth.magnitudes[2] ** 2, rel=1e-5)
    [held] = truths_of(tmp_path, f"{LOAD}set loadmodel=admittance", load={"model": "constant-power"})
    assert held.load_mw == pytest.approx(1)


def test_another_profile_leaves_every_element_as_in_the_files_snapshot(tmp_path):
    devices = (
        f"{DAY}{LOAD}~ yearly=d\nedit vsource.source pu=1.03 daily=d\n"
        "new loadshape.kw npts=2 interval=1 mult=[300 600] useactual=yes\n"
        "new load.metered bus1=b kv=12.47 pf=0.9 daily=kw\n"
        "new generator.g bus1=b kv=12.47 kw=200 daily=kw\n"
        "new tshape.t npts=2 interval=1 temp=[0 70]\n"
        "new xycurve.heat npts=2 xarray=[0 100] yarray=[1.2 0.6]\n"
        "new pvsystem.p bus1=c kv=12.47 pmpp=500 kva=600 temperature=40 p-tcurve=heat daily=d tdaily=t"
    )
    snapshot = solve_flow(grid_of(tmp_path, TWO_LINES.format(devices)).circuit)
    for truth in truths_of(tmp_path, devices, hours=3):
        assert truth.voltage == pytest.approx(snapshot, abs=1e-7)


def test_time_passes_for_controls_and_storage_without_the_files_shapes(tmp_path):
    devices = (
        f"{DAY}{LOAD}~ daily=d\nnew capacitor.k bus1=c kv=12.47 kvar=600\n"
        "new capcontrol.k capacitor=k element=line.bc type=time onsetting=1 offsetting=3\n"
        "new storage.s bus1=b kv=12.47 kwrated=100 kva=100 kwhrated=190 %reserve=0 %effdischarge=100 "
        "%idlingkw=0 state=discharging"
    )
    truths = truths_of(tmp_path, devices, hours=4)
    assert np.ravel(each(truths, "controls")).tolist() == [0, 1, 1, 0]
    assert port_kw(truths) == pytest.approx([900, 900, 1000, 1000], abs=0.1)


def test_a_generator_runs_out_of_fuel(tmp_path):
    generator = "new generator.g bus1=c kv=12.47 kw=400 usefuel=yes fuelkwh=700 %reserve=0"
    assert port_kw(truths_of(tmp_path, LOAD + generator, hours=3)) == pytest.approx([600, 600, 1000], abs=0.1)


def test_an_empty_store_gives_nothing_in_a_collapse(tmp_path):
    store = "new storage.s bus1=c kv=12.47 kwrated=3000 kva=3000 kwhrated=1000 state=discharging"
    load = {"model": "constant-power", "step": {"at": "1h", "factor": 10}}
    with_store = truths_of(tmp_path, f"{LOAD}{store} %idlingkw=0", hours=2, load=load)[1]
    assert with_store.solvable is False
    assert with_store.loading == pytest.approx(
        truths_of(tmp_path, LOAD, hours=2, load=load)[1].loading, rel=1e-4
    )


def test_a_driven_generator_keeps_its_reactive_limits(tmp_path):
    devices = f"{LOAD}new generator.g bus1=c kv=12.47 kw=800 model=3 vpu=1 maxkvar=2000 minkvar=-2000"
    truths = truths_of(tmp_path, devices, hours=3, start="06:00", load={"generation": {"buses": "c"}})
    assert [truth.magnitudes[2] for truth in truths] == pytest.approx([1] * 3, abs=1e-3)
    assert each(truths, "pv_mw") == pytest.approx(0.8 * np.sin(np.pi * np.arange(3) / 14) ** 1.5, abs=1e-4)


def test_a_driven_solar_plant_keeps_its_inverter_and_drops_its_shape(tmp_path):
    plant = f"{DAY}new pvsystem.p bus1=c kv=12.47 pmpp=500 kva=600 kvar=300 %cutin=0 %cutout=0 daily=d"
    load = OWN_SHAPES | {"generation": {}}
    [truth] = truths_of(tmp_path, LOAD + plant, start="07:00", load=load)
    output = 0.5 * np.sin(np.pi / 14) ** 1.5
    assert truth.pv_mw == pytest.approx(output, rel=1e-4)
    assert truth.demand.sum() == pytest.approx(1 - output + 0.1j, abs=1e-5)


def test_pv_mw_counts_the_files_solar_plants_alone(tmp_path):
    devices = (
        f"{DAY}{LOAD}new generator.g bus1=c kv=12.47 kw=100\n"
        "new pvsystem.p bus1=c kv=12.47 pmpp=500 kva=600 daily=d"
    )
    truths = truths_of(tmp_path, devices, hours=2, start="01:00", load=OWN_SHAPES)
    assert each(truths, "pv_mw") == pytest.approx([0.5, 0.25], rel=1e-4)
