"""A profile's columns may be named after the loads of an OpenDSS file."""

import pytest

from voltswarm import InputError
from voltswarm.broker.messages import channels_of
from voltswarm.simulation.plan import make_plan

FEEDER = """new circuit.tiny bus1=sub basekv=12.47
new line.trunk bus1=sub bus2=mid r1=1.5 x1=3 r0=3 x0=7 length=1
new line.spur bus1=mid bus2=end r1=1.5 x1=3 r0=3 x0=7 length=1
new load.House_A phases=1 bus1=mid.1 kv=7.2 kw={a} pf=0.9
new load.house_b phases=1 bus1=mid.2 kv=7.2 kw={b} kvar={q} model=2
new load.end bus1=end conn=delta kv=12.47 kw={end} pf=0.95
set loadmult={loadmult}
set voltagebases=[12.47]
calcvoltagebases
solve
"""


def readings(folder, profile=None, keys=None, **powers):
    (folder / "tiny.dss").write_text(
        FEEDER.format(**{"a": 100, "b": 200, "q": 50, "end": 600, "loadmult": 1} | powers)
    )
    load = {"step": {"at": 0, "phase": 1, "factor": 1.2}, "scale": 0.9}
    if profile:
        (folder / "meters.csv").write_text(profile)
        load["profile"] = {"file": str(folder / "meters.csv"), **(keys or {})}
    plant = make_plan({"grid": str(folder / "tiny.dss"), "duration": "15min", "load": load}).plant()
    found = plant.read(plant.step(300))
    return {(each.bus, channel): value for each in found for channel, value in channels_of(each).items()}


@pytest.mark.parametrize(
    ("header", "keys", "loadmult"),
    [
        ("Load.House_A [kW],Load.house_b [kW],Load.house_b [kvar],Load.end [kW]", {}, 1),
        ("HOUSE_A kW,house_b kW,house_b kvar,end kW", {"by": "load"}, 0.8),
    ],
)
def test_each_column_moves_its_own_load_as_if_the_file_said_so(tmp_path, header, keys, loadmult):
    profile = f"time,{header}\n00:00,200,0,10,800\n00:10,400,80,30,1000\n"
    seen = readings(tmp_path, profile, keys, loadmult=loadmult)
    assert seen == pytest.approx(readings(tmp_path, a=300, b=40, q=20, end=900), abs=1e-6)


def test_a_load_and_its_bus_cannot_both_have_a_column(tmp_path):
    with pytest.raises(InputError, match="bus mid and its load house_a both have a column"):
        readings(tmp_path, "time,house_a kW,mid kW\n00:00,100,300\n00:10,100,300\n")
